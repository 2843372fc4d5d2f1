"""Keeping an archive: compressing many scenes, checking and restoring them, and setting up."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsicompress._codec.modes import checked_options
from hsicompress._core.atomic import check_outputs, make_folder, staged
from hsicompress._core.errors import DataError, warn
from hsicompress._core.options import PathName
from hsicompress._jobs import jobs
from hsicompress._jobs.jobs import Run, restore_files
from hsicompress._pipeline.destination import check_spares_cubes, local_output

if TYPE_CHECKING:
    import xarray as xr


def batch(
    sources: Iterable[PathName],
    out_dir: PathName,
    *,
    recursive: bool = False,
    html: PathName | None = None,
    variable: str | None = None,
    band_axis: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    quiet: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Compress many files into `out_dir`, with the options of `compress`.

    Returns a row for each input, whose status is "compressed", "skipped" (already done and
    intact) or "failed", with its `verdict` and `warnings`. A scene that fails raises nothing: see
    `attrs["failed"]` and `message`.

    With `recursive`, a folder is searched for products and mirrored in `out_dir`, and
    `attrs["passed_over"]` lists, as JSON, the files that no output holds. `html` names a page to
    write for the whole batch.
    """
    from hsicompress._batch.job import run_batch
    from hsicompress._batch.scene import Request

    given = [sources] if isinstance(sources, str | PathLike) else sources
    paths, folder = [Path(path) for path in given], local_output(out_dir)
    request = Request(checked_options(**options), variable, band_axis)
    page, inputs = None if html is None else local_output(html), [*paths, *request.options.files]
    if page:
        make_folder(folder)  # the page may be meant to go there
        check_outputs([page], overwrite, inputs)
        check_spares_cubes(page, replaces_compressed=False)
    run = jobs.Run(workers, scheduler, overwrite, quiet)
    table = run_batch(paths, folder, request, run, recursive)
    if page:
        from hsicompress._report.pages.batch_page import render_batch_page

        check_spares_cubes(page, replaces_compressed=False)  # a scene may have taken its name
        with staged([page], overwrite, inputs) as (part,):
            part.write_text(render_batch_page(table, str(folder)), encoding="utf-8")
    return table.to_dataset()


def verify(
    path: Any,
    *,
    decode: bool = False,
    against: PathName | None = None,
    identical: bool = False,
    storage_options: dict[str, Any] | None = None,
    workers: int | None = None,
) -> xr.Dataset | None:
    """Check every checksum of a compressed file, or of each one in a folder.

    `path` may also be an fsspec URL, with its `storage_options`, or a binary file object. With
    `decode`, every tile is decoded too. DataError names the damaged files, bands and rows.

    With `against`, a file or a folder, both sides are read in full, and DataError is raised
    unless that source may be deleted: every file of it must be held, and with `identical` must
    come back byte for byte. A row for each is returned, with `attrs["freed_bytes"]`.

    Examples
    --------
    >>> numpy.save("kept.npy", numpy.random.default_rng(0).poisson(900, (3, 64, 64)))
    >>> report = hsicompress.compress("kept.npy", "kept.h5", mode="lossless", band_axis=0)
    >>> hsicompress.verify("kept.h5", against="kept.npy").status.item()
    'equivalent'
    """
    from hsicompress._jobs.inventory import check_identical, take_inventory

    check_identical(identical, against)
    with jobs.Run(workers).runner() as runner:
        inventory = take_inventory([path], storage_options)
        if against is not None:
            from hsicompress._jobs.against.job import refusals, verify_against

            table = verify_against(inventory, against, runner, identical=identical, decode=decode)
            if not table.summary["may_go"]:
                lines = [*table.summary["damaged"], *refusals(table), table.summary["conclusion"]]
                raise DataError("\n".join(lines))
            for fault in table.summary["damaged"]:
                warn(fault)
            return table.to_dataset()
        rows = inventory.verify(decode, runner)
    if errors := [row["error"] for row in rows if "error" in row]:
        raise DataError("\n".join(errors))
    return None


def restore(
    path: Any,
    folder: PathName,
    *,
    salvage: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    quiet: bool = True,
) -> list[Path]:
    """Write the files that `compress(..., whole_product=True)` kept, and return their paths.

    They get their own names, dates and permissions in `folder`, which is made if need be. Whatever
    was kept without loss is checked against its recorded SHA-256, and unless all is well nothing
    is written. After a lossy mode, a note beside the files says whose samples differ.

    Parameters
    ----------
    path
        A compressed file: a path, an fsspec URL (with `storage_options`) or a binary file object.
    salvage
        From a damaged file, write what is intact, with a note on what is not.
    workers, scheduler, overwrite, quiet
        As for `compress`.

    Examples
    --------
    >>> numpy.save("cube.npy", numpy.random.default_rng(0).poisson(900, (3, 64, 64)))
    >>> options = {"mode": "lossless", "band_axis": 0, "whole_product": True}
    >>> report = hsicompress.compress("cube.npy", "product.h5", **options)
    >>> [path.name for path in hsicompress.restore("product.h5", "restored")]
    ['cube.npy']
    """
    run = Run(workers, scheduler, overwrite, quiet)
    return list(restore_files(path, folder, salvage, storage_options, run).written)


def prepare(*, workers: int | None = None, quiet: bool = True) -> None:
    """Compile all that any job can need, for this processor, so that none has to later.

    It is for building an image or setting up a cluster, and takes about a minute on two cores.
    Without it, each job compiles what it lacks. DataError if the result cannot be saved.

    Parameters
    ----------
    workers, quiet
        As for `compress`.
    """
    jobs.prepare(Run(workers, quiet=quiet))
