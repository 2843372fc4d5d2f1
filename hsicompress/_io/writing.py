"""Writing a cube in any output format, a region at a time, and putting it in place when whole.

No output changes how another file reads, and none is read through what an older file left behind.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from hsicompress._core.atomic import check_outputs, link_target, uninterrupted
from hsicompress._core.errors import DataError, UsageError, warn
from hsicompress._core.metadata import Metadata
from hsicompress._io import sidecars
from hsicompress._io.files import suffixes
from hsicompress._io.files.suffixes import ENVI_SUFFIXES
from hsicompress._io.formats.envi.writer import file_names
from hsicompress._io.formats.table import writer_for
from hsicompress._io.nodata import with_one_nodata
from hsicompress._io.samples.output import Output, Put

ELSEWHERE = "Choose another name or folder for the output."


@contextmanager
def write_cube(
    path: Path,
    shape: Sequence[int],
    dtype: DTypeLike,
    metadata: Metadata,
    *,
    overwrite: bool,
    inputs: Sequence[Path] = (),
    deflate: bool = False,
    cog: bool = False,
    workers: int = 1,
) -> Iterator[Put]:
    """Yield `put(block, row, column)`; the suffix chooses the format.

    A block is a (band, y, x) array of all the bands. Blocks must tile the output, and may come in
    any order and from several threads.
    """
    path = Path(path)
    stale: list[Path] = []
    if not (write := writer_for(path)):
        raise UsageError(
            f"cannot tell the format of {path} from its suffix. End the name in "
            f"{', '.join(ENVI_SUFFIXES)} (ENVI), .tif, .nc or .npy; or .png for a picture."
        )
    is_tiff = path.suffix.lower() in suffixes.TIFF
    if cog and not is_tiff:
        raise UsageError("--cog makes a GeoTIFF. End the output's name in .tif.")
    if deflate and not (is_tiff or path.suffix.lower() == ".nc"):
        raise UsageError("--deflate is for GeoTIFF and NetCDF. End the name in .tif or .nc.")
    if path.suffix.lower() in ENVI_SUFFIXES:
        path, stale = _place_envi(path)
        written = list(file_names(path))
    else:
        written = [path]
    check_outputs(written, overwrite, inputs)
    if path.suffix.lower() != ".npy":
        metadata = with_one_nodata(metadata, path)
        for raster in dict.fromkeys([written[0], link_target(written[0])]):
            stale += _stale_sidecars(raster, metadata)
    if stale and not overwrite:
        raise DataError(
            f"{stale[0]} is left from an older file, and would be believed of {written[0].name}. "
            "Pass --overwrite to remove it."
        )
    check_outputs(stale, overwrite, inputs)
    inodes = {file: file.lstat().st_ino for file in stale}
    bands, rows, columns = map(int, shape)
    cube = (bands, rows, columns), np.dtype(dtype), metadata
    output = Output(path, *cube, overwrite, inputs, deflate or cog, cog, workers)
    with ExitStack() as ending:
        with write(output) as put:
            yield put
            if stale:  # they must go if the output arrives
                ending.enter_context(uninterrupted())
        for file, inode in inodes.items():
            if file.exists() and file.lstat().st_ino == inode:  # else the writer made it anew
                file.unlink()


def _place_envi(path: Path) -> tuple[Path, list[Path]]:
    """Choose an ENVI output's name, and list the old headers that would contradict it."""
    data, header = file_names(path)
    partner = data if path == header else header
    if path.is_symlink() and not (partner.exists() or partner.is_symlink()):
        target = link_target(path)
        is_alike = target.suffix.lower() == path.suffix.lower()
        if is_alike and all(map(Path.exists, file_names(target))):
            return _place_envi(target)  # the link stands for a whole cube that lies elsewhere
    stale = []
    for old in dict.fromkeys([*sidecars.headers_of(data), header]):
        if not (others := _other_users(old, data)):
            stale += [] if sidecars.is_same(old, header) else [old]
        elif path == old or (not data.exists() and sidecars.could_pass_for_its_data(old, data)):
            raise DataError(
                f"{data.name} would share the header {old} with {others[0].name}, and one of them "
                f"would be misread. {ELSEWHERE}"
            )
        elif old.stem.lower() == header.stem.lower() == data.stem.lower():
            own = data.with_name(data.name + header.suffix)
            warn(f"{old} belongs to {others[0].name}, so the header of {data.name} is {own.name}.")
            return _place_envi(own)
    for label in sidecars.labels_of(data):
        raise DataError(f"{label} describes another {data.name}, and would misread it. {ELSEWHERE}")
    _check_links(data, header)
    return path, stale


def _other_users(header: Path, data: Path) -> list[Path]:
    return [file for file in sidecars.described_by(header) if not sidecars.is_same(file, data)]


def _check_links(data: Path, header: Path) -> None:
    """Refuse an output that is a link to only the data, or only the header, of another cube."""
    real_data, real_header = link_target(data), link_target(header)
    partners = {}
    if real_data != data:
        partners[real_data] = sidecars.headers_of(real_data)[:1]
    if real_header != header:
        partners[real_header] = sidecars.described_by(real_header)
    for target, files in partners.items():
        for file in files:
            if file.resolve() not in (real_data.resolve(), real_header.resolve()):
                raise DataError(
                    f"the output leads to {target}, which is read together with {file.name}. "
                    "Link to both, or give the cube's own name as the output."
                )


def _stale_sidecars(raster: Path, metadata: Metadata) -> list[Path]:
    own, shared = sidecars.sidecars(raster)
    if shared and not metadata.transform and raster.suffix.lower() in suffixes.TIFF:
        world, user = shared.popitem()
        raise DataError(
            f"{world} may belong to {user.name}, and would put {raster.name} on the map too. "
            + ELSEWHERE
        )
    for file in sidecars.vendors_notes(raster):
        warn(f"{file} is kept, and may be taken to describe {raster.name}. Check that it does.")
    return own
