"""Compressing a whole product: its main cube as asked, and all else without loss."""

import os
import tempfile
from pathlib import Path
from typing import Any

from hsicompress._codec.modes import MODES
from hsicompress._container.preamble import NO_IDENTITY, BatchIdentity
from hsicompress._container.recognition import is_container
from hsicompress._core.atomic import check_outputs
from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, UsageError
from hsicompress._core.options import Options
from hsicompress._io.files.archives import is_zip
from hsicompress._io.files.failures import reading, using_scratch
from hsicompress._pipeline.compress import compress_cube
from hsicompress._pipeline.runner import Runner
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
) -> None:
    source = _checked(source)
    check_outputs([path], overwrite, [source, *options.files])
    with using_scratch(source):
        temporary = tempfile.TemporaryDirectory(prefix="hsicompress-", ignore_cleanup_errors=True)
    scratch, local = Path(temporary.name), Runner(runner.workers, None, runner.progress)
    with temporary, open_product(source, path, variable, band_axis, scratch, local) as product:
        listing, cube = product
        check_outputs([path], overwrite, listing.files.values())
        before = _stamps(source, listing.files)
        packer = Packer(source, listing, cube, _is_exact(cube, options), scratch, local)
        attachments, cube = packer.pack(runner), packer.cube_to_code()
        for name in before.items() ^ _stamps(source, listing.files).items():
            raise DataError(f"{name[0]} changed while it was being compressed. Try again.")
        if is_zip(source):
            cube.files = (source.absolute(),)  # the record must not name the temporary folder
        totals = {"files": len(before), "bytes": sum(stamp[0] for stamp in before.values())}
        kept: dict[str, Any] = {"attachments": attachments, "record": {"product": totals}}
        compress_cube(cube, path, options, runner, overwrite, identity, **kept)


def _checked(source: Any) -> Path:
    if is_container(source):
        raise UsageError(
            f"{source} is a compressed file, not a product. Leave out --whole-product, or "
            "`hsicompress restore` its product first."
        )
    if not isinstance(source, str | os.PathLike):
        raise UsageError(
            f"--whole-product keeps files, and a {type(source).__name__} is none. Give the path "
            "of a file, a folder or a zip."
        )
    return Path(os.fsdecode(source)).expanduser()


def _is_exact(cube: Cube, options: Options) -> bool:
    is_bound_to_nothing = options.max_error == 0 and cube.dtype.kind in "iu"
    return not options.drop_bands and (MODES[options.mode].is_lossless or is_bound_to_nothing)


def _stamps(source: Path, files: dict[str, Path]) -> dict[Path, tuple[int, int]]:
    with reading(source):
        found = {path: path.stat() for path in files.values()}
    return {path: (about.st_size, about.st_mtime_ns) for path, about in found.items()}
