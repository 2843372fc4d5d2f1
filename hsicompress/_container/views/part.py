"""Choosing a window of a cube, and cutting it where tiles meet."""

from typing import Any

from hsicompress._core.cube import Cube
from hsicompress._core.errors import UsageError
from hsicompress._core.options import Window, window_slices
from hsicompress._core.plan import Box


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
