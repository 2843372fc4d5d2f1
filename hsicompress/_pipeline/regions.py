"""Regions, the parts in which a source is read: runs of tiles side by side."""

from collections.abc import Iterator

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.plan import Grid

REGION_BYTES = 48 << 20


def regions(grid: Grid, itemsize: int) -> list[range]:
    bands, height, width = grid.shape
    longest = max(REGION_BYTES // (bands * grid.tile[0] * grid.tile[1] * itemsize), 1)
    return list(grid.runs(slice(0, height), slice(0, width), longest))


def read_region(cube: Cube, grid: Grid, tiles: range) -> np.ndarray:
    return cube.read(np.arange(cube.shape[0]), *grid.span(tiles))


def split_into_tiles(region: np.ndarray, grid: Grid) -> Iterator[np.ndarray]:
    """Each tile of a region in turn, C-ordered."""
    for start in range(0, region.shape[2], grid.tile[1]):
        yield np.ascontiguousarray(region[:, :, start : start + grid.tile[1]])
