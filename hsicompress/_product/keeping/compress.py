"""Compressing a whole product: its main cube as asked, and all else without loss."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from hsicompress._codec.modes import MODES
from hsicompress._container.preamble import NO_IDENTITY, BatchIdentity
from hsicompress._container.recognition import is_container
from hsicompress._core.atomic import check_outputs
from hsicompress._core.cube import Cube
from hsicompress._core.errors import UsageError
from hsicompress._core.options import Options
from hsicompress._io.files.scratch import scratch_folder
from hsicompress._pipeline.compress import compress_cube
from hsicompress._pipeline.runner import Runner
from hsicompress._pipeline.snapshot import Snapshot
from hsicompress._product.keeping.listing import product_files
from hsicompress._product.keeping.opening import open_product
from hsicompress._product.keeping.packing import Packer


def compress_product(
    source: Any,
    path: Path,
    options: Options,
    variable: str | None,
    band_axis: int | None,
    runner: Runner,
    overwrite: bool,
    identity: BatchIdentity = NO_IDENTITY,
    snapshot: Snapshot | None = None,
    loose: Sequence[Path] | None = None,
) -> None:
    """Write a product's compressed file. `loose` files around it are kept with it."""
    snapshot = snapshot or Snapshot(source)
    packing = options, variable, band_axis, runner, overwrite, snapshot, loose
    with packed_product(source, [path], *packing) as (cube, kept):
        compress_cube(cube, path, options, runner, overwrite, identity, snapshot, **kept)


@contextmanager
def packed_product(
    source: Any,
    outputs: Sequence[Path],
    options: Options,
    variable: str | None,
    band_axis: int | None,
    runner: Runner,
    overwrite: bool,
    snapshot: Snapshot,
    loose: Sequence[Path] | None = None,
) -> Iterator[tuple[Cube, dict[str, Any]]]:
    """Yield a product's main cube, and the keywords of `compress_cube` that hold all else.

    The job's `outputs` are refused first if they would replace a file of the product.
    """
    source = _checked(source)
    check_outputs(outputs, overwrite, [source, *options.files])
    local, output = Runner(runner.workers, None, runner.progress), next(iter(outputs), None)
    with (
        scratch_folder(source) as scratch,
        open_product(source, output, variable, band_axis, scratch, local, loose) as (listing, cube),
    ):
        check_outputs(outputs, overwrite, listing.files.values())
        snapshot.add(file for name, file in listing.files.items() if name not in listing.members)
        if not (listing.archive or source.is_dir()):
            snapshot.watch(partial(product_files, source, cube.files))
        packer = Packer(source, listing, cube, _is_exact(cube, options), scratch, local)
        (attachments, if_exact), cube = packer.pack(runner), packer.cube_to_code()
        if listing.archive:
            cube.files = (source.absolute(),)  # the record must not name the temporary folder
        totals = {"files": len(packer.entries), "bytes": sum(file.size for file in packer.entries)}
        kept = {"attachments": attachments, "attachments_if_exact": if_exact}
        yield cube, {**kept, "record": {"product": totals}}


def _checked(source: Any) -> Path:
    if is_container(source):
        raise UsageError(
            f"{source} is a compressed file, not a product. Leave out --whole-product, or "
            "`hsicompress restore` its product first."
        )
    if not isinstance(source, str | os.PathLike):
        raise UsageError(
            f"--whole-product keeps files, and a {type(source).__name__} is none. Give the path "
            "of a file, a folder, a zip or a tar."
        )
    return Path(os.fsdecode(source)).expanduser()


def _is_exact(cube: Cube, options: Options) -> bool:
    is_bound_to_nothing = options.max_error == 0 and cube.dtype.kind in "iu"
    return not options.drop_bands and (MODES[options.mode].is_lossless or is_bound_to_nothing)
