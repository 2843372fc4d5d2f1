"""Decompressing: decode the wanted tiles and hand them to the output format's writer."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsicompress._container.cube import CompressedCube, Damage, listed_damages
from hsicompress._container.reader import Container
from hsicompress._container.views.bands import chosen_bands
from hsicompress._container.views.part import chosen_window, cut_at_tiles
from hsicompress._container.views.physical import (
    PhysicalCube,
    has_scale,
    of_stored_values,
    with_gains,
)
from hsicompress._core.atomic import staged
from hsicompress._core.errors import UsageError, warn
from hsicompress._core.fields import fits
from hsicompress._core.options import Restoring
from hsicompress._core.plan import Box
from hsicompress._io.files.suffixes import ENVI_SUFFIXES
from hsicompress._io.samples.output import Put
from hsicompress._io.writing import write_cube
from hsicompress._pipeline.compiling import compiling_ahead, decoding
from hsicompress._pipeline.runner import Runner

LOG = logging.getLogger("hsicompress")
SAMPLES_TO_A_TASK = 1 << 23
PICTURE = ".png"


def decompress_file(
    source: Any,
    output: Path,
    restoring: Restoring,
    runner: Runner,
    overwrite: bool,
) -> tuple[int, int, int]:
    """Write the chosen part of a compressed file to `output`, and return its shape."""
    is_picture = output.suffix.lower() == PICTURE
    _check_picture_flags(restoring, is_picture)
    is_physical = restoring.scale or is_picture
    container = Container(
        source,
        whole=not restoring.salvage,
        measured=restoring.salvage or restoring.add_noise or is_physical,
        storage_options=restoring.storage_options,
    )
    cube = CompressedCube(container, restoring.add_noise)
    rows, columns = chosen_window(cube, restoring.window, restoring.bbox, restoring.bbox_crs)
    positions = _bands(cube, restoring, is_picture)
    mark = _mark_for_lost(cube) if restoring.salvage else None
    physical = PhysicalCube(cube, np.float32, mark) if is_physical else None
    shown_mark = np.nan if physical else mark
    is_envi = output.suffix.lower() in ENVI_SUFFIXES
    metadata = physical.metadata if physical else of_stored_values(cube, is_envi)
    metadata = metadata.select(positions.tolist(), cube.shape[0], rows.start, columns.start)
    if restoring.salvage and next(cube.damages(), None):
        note = f"salvaged from a damaged file: lost samples are {shown_mark}"
        metadata = replace(metadata, nodata=shown_mark, history=(*metadata.history, note))
    shape = len(positions), rows.stop - rows.start, columns.stop - columns.start
    writer: AbstractContextManager[Put]
    if is_picture:
        writer = _write_picture(output, shape, overwrite, cube.files)
    else:
        writer = write_cube(
            output,
            shape,
            (physical or cube).dtype,
            metadata,
            overwrite=overwrite,
            inputs=cube.files,
            deflate=restoring.deflate,
            cog=restoring.cog,
            workers=runner.workers,
        )
    damages: list[Damage] = []
    job = decoding(cube.plan.mode, container.format_version)
    with writer as put, compiling_ahead([job], cube.dtype, runner):

        def collect(result: tuple[np.ndarray, Box, list[Damage]]) -> None:
            block, (down, across), lost = result
            put(block, down.start - rows.start, across.start - columns.start)
            damages.extend(lost)

        parts = _parts(cube, len(positions), rows, columns)
        task = _ReadPart(cube, physical, positions, mark)
        runner.run("restoring", task, parts, collect, writes=True)
    if damages:
        warn(
            f"{container.name} is damaged. These parts are lost, and marked {shown_mark}:"
            + listed_damages(damages)
        )
    elif container.faults:
        faults = "; ".join(container.faults)
        warn(f"{container.name} is damaged: {faults}. All that was asked for is restored.")
    if not is_picture:
        _tell_of_scale(output, cube, positions, restoring.scale)
    return shape


def _check_picture_flags(restoring: Restoring, is_picture: bool) -> None:
    if restoring.rgb is not None and not is_picture:
        raise UsageError("--rgb chooses the colours of a picture. End the output's name in .png.")
    if is_picture and (restoring.deflate or restoring.cog):
        raise UsageError("--deflate is for .tif and .nc, and --cog for .tif. Leave it out.")
    if is_picture and (restoring.bands, restoring.wavelengths) != (None, None):
        raise UsageError("a picture has three bands. Choose them with --rgb, like 640,550,460.")


def _bands(cube: CompressedCube, restoring: Restoring, is_picture: bool) -> np.ndarray:
    if not is_picture:
        return chosen_bands(cube, restoring.bands, restoring.good_bands, restoring.wavelengths)
    from hsicompress._container.views.picture import describe_bands, rgb_bands

    positions = rgb_bands(cube, restoring.rgb)
    LOG.info("Red, green and blue are %s.", describe_bands(cube, positions))
    return positions


def _tell_of_scale(output: Path, cube: CompressedCube, positions: np.ndarray, scaled: bool) -> None:
    """Say so if the output's usual readers will not get physical values from it."""
    own = cube.metadata.select(positions.tolist(), cube.shape[0], 0, 0)
    scales, suffix = with_gains(own, len(positions)), output.suffix.lower()
    remedy = "For physical values, give --scale."
    if not has_scale(scales):
        if scaled and cube.dtype.kind != "f":
            LOG.info("The source gave no gain or offset, so the values are the stored ones.")
    elif scaled:
        return
    elif suffix == ".npy":
        warn(f"{output} holds stored values, and .npy has no place for their scale. {remedy}")
    elif suffix == ".nc" and not scales.scales_alike:
        warn(
            f"{output} holds stored values. NetCDF has one scale for a variable and these bands "
            f"differ, so netCDF4, xarray and GDAL will not apply its `gain` and `offset`. {remedy}"
        )
    elif suffix in ENVI_SUFFIXES:
        blind = "spectral" if has_scale(own) else "GDAL"
        LOG.info("The values are the stored ones. %s ignores the header's scale. %s", blind, remedy)


def _parts(cube: CompressedCube, band_count: int, rows: slice, columns: slice) -> list[Box]:
    """Cut the window into runs of tiles, a task's worth each."""
    height, width = cube.plan.grid.tile
    longest = max(SAMPLES_TO_A_TASK // (band_count * height * width), 1)
    runs = cut_at_tiles(columns, longest * width)
    return [(down, across) for down in cut_at_tiles(rows, height) for across in runs]


@dataclass(frozen=True)
class _ReadPart:
    """The task that decodes one part of the output."""

    cube: CompressedCube
    physical: PhysicalCube | None
    positions: np.ndarray
    mark: float | None

    def __call__(self, part: Box) -> tuple[np.ndarray, Box, list[Damage]]:
        ascending, order = np.unique(self.positions, return_inverse=True)
        block, damages = self.cube.salvage(ascending, *part, self.mark)
        if self.physical:
            block = self.physical.convert(block, ascending, *part)
        return block if np.array_equal(ascending, self.positions) else block[order], part, damages


@contextmanager
def _write_picture(
    path: Path, shape: tuple[int, int, int], overwrite: bool, inputs: tuple[Path, ...]
) -> Iterator[Put]:
    """Gather three bands, whose stretch depends on all their samples, and write them as a PNG."""
    from hsicompress._container.views.picture import png_bytes, to_rgba

    planes = np.empty(shape, np.float32)

    def put(block: np.ndarray, row: int, column: int) -> None:
        planes[:, row : row + block.shape[1], column : column + block.shape[2]] = block

    with staged([path], overwrite, inputs) as (part,):
        yield put
        part.write_bytes(png_bytes(to_rgba(planes)))


def _mark_for_lost(cube: CompressedCube) -> float:
    """Choose the value for lost samples: nodata, or else an end of the type, unused if possible."""
    nodata, measures = cube.metadata.nodata, cube.container.contents.measures
    if cube.dtype.kind == "f":
        return np.nan if nodata is None else nodata
    limits = np.iinfo(cube.dtype)
    if nodata is not None and fits(nodata, cube.dtype):
        return int(nodata)
    lowest_is_free = np.fmin.reduce(measures["minimum"], initial=np.inf) > limits.min
    prefer_lowest = (
        cube.dtype.kind == "i" or np.fmax.reduce(measures["maximum"], initial=0) >= limits.max
    )
    return limits.min if lowest_is_free and prefer_lowest else limits.max
