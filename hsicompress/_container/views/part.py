"""Some bands and a window of a cube, as a cube of their own."""

from typing import Any

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.errors import UsageError
from hsicompress._core.options import Window, window_slices
from hsicompress._core.plan import Box


class CubePart(Cube):
    """The bands at some ascending positions of a cube, within a window."""

    def __init__(self, whole: Cube, bands: np.ndarray, rows: slice, columns: slice) -> None:
        self.whole, self.bands, self.corner = whole, bands, (rows.start, columns.start)
        self.shape = len(bands), rows.stop - rows.start, columns.stop - columns.start
        self.dtype, self.files = whole.dtype, whole.files
        self.metadata = whole.metadata.select(bands.tolist(), whole.shape[0], *self.corner)

    def read(self, bands: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        top, left = self.corner
        return self.whole.read(
            self.bands[bands],
            slice(rows.start + top, rows.stop + top),
            slice(columns.start + left, columns.stop + left),
        )


def chosen_window(cube: Cube, window: Window | None, bbox: Any, bbox_crs: Any) -> Box:
    """The rows and columns that a window or a box on the map asks for; by default all."""
    if bbox is None:
        if bbox_crs is not None:
            raise UsageError("--bbox-crs is the coordinate system of a box. Give --bbox too.")
        return window_slices(window, *cube.shape[1:])
    if window is not None:
        raise UsageError("--window and --bbox each choose the pixels. Give only one of them.")
    from hsicompress._container.views.place import bbox_window

    return bbox_window(bbox, bbox_crs, cube.metadata, *cube.shape[1:])


def cut_at_tiles(side: slice, tile_side: int) -> list[slice]:
    """Split a window's rows or columns where tiles meet."""
    starts = range(side.start - side.start % tile_side, side.stop, tile_side)
    return [slice(max(start, side.start), min(start + tile_side, side.stop)) for start in starts]
