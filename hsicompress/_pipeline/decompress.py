"""Decompressing: decode the wanted tiles and hand them to the output format's writer."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsicompress._container.cube import CompressedCube, Damage, listed_damages
from hsicompress._container.reader import Container
from hsicompress._core.errors import warn
from hsicompress._core.fields import fits
from hsicompress._core.options import Restoring, band_positions, window_slices
from hsicompress._io.writing import write_cube
from hsicompress._pipeline.runner import Runner

SAMPLES_TO_A_TASK = 1 << 23


def decompress_file(
    source: Any,
    output: Path,
    restoring: Restoring,
    runner: Runner,
    overwrite: bool,
) -> tuple[int, int, int]:
    """Write the chosen part of a compressed file to `output`, and return its shape."""
    bands, window, salvage = restoring.bands, restoring.window, restoring.salvage
    container = Container(
        source,
        whole=not salvage,
        measured=salvage or restoring.add_noise,
        storage_options=restoring.storage_options,
    )
    cube = CompressedCube(container, restoring.add_noise)
    count, grid = cube.shape[0], cube.plan.grid
    numbers = cube.metadata.numbers(count)
    positions = list(range(count)) if bands is None else band_positions(bands, numbers, "--bands")
    rows, columns = window_slices(window, *cube.shape[1:])
    metadata, mark = cube.metadata.select(positions, count, rows.start, columns.start), None
    if salvage:
        mark = _mark_for_lost(cube)
        if next(cube.damages(), None):
            note = f"salvaged from a damaged file: lost samples are {mark}"
            metadata = replace(metadata, nodata=mark, history=(*metadata.history, note))
    shape = len(positions), rows.stop - rows.start, columns.stop - columns.start
    longest = max(SAMPLES_TO_A_TASK // (shape[0] * grid.tile[0] * grid.tile[1]), 1)
    spans = map(grid.span, grid.runs(rows, columns, longest))
    parts = [(_clip(down, rows), _clip(across, columns)) for down, across in spans]
    damages: list[Damage] = []
    with write_cube(
        output, shape, cube.dtype, metadata, overwrite=overwrite, inputs=cube.files
    ) as put:

        def collect(result: tuple[np.ndarray, int, int, list[Damage]]) -> None:
            block, row, column, lost = result
            put(block, row - rows.start, column - columns.start)
            damages.extend(lost)

        runner.run(
            "restoring", partial(_read_part, cube, np.array(positions), mark), parts, collect
        )
    if damages:
        warn(
            f"{container.name} is damaged. These parts are lost, and marked {mark}:"
            + listed_damages(damages)
        )
    elif container.faults:
        faults = "; ".join(container.faults)
        warn(f"{container.name} is damaged: {faults}. All that was asked for is restored.")
    return shape


def _clip(part: slice, window: slice) -> slice:
    return slice(max(part.start, window.start), min(part.stop, window.stop))


def _read_part(
    cube: CompressedCube, positions: np.ndarray, mark: float | None, part: tuple[slice, slice]
) -> tuple[np.ndarray, int, int, list[Damage]]:
    ascending = np.sort(positions)
    block, damages = cube.salvage(ascending, *part, mark)
    if (ascending != positions).any():
        block = block[np.searchsorted(ascending, positions)]
    return block, part[0].start, part[1].start, damages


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
