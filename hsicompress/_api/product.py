"""Restoring a whole product."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hsicompress._core.options import PathName
from hsicompress._jobs.jobs import Run, restore_files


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

    They get their own names in `folder`, which is made if need be. Whatever was kept without loss
    is checked against its recorded SHA-256, and unless all is well nothing is written. After a
    lossy mode, a note beside the files says whose samples differ.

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
    return list(restore_files(path, folder, salvage, storage_options, run))
