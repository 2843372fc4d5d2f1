"""Finding the pixels that a box on the map covers, on any grid and from any coordinate system."""

import math
from typing import Any

import numpy as np
import pyproj

from hsicompress._core.errors import UsageError
from hsicompress._core.metadata import Metadata
from hsicompress._core.plan import Box
from hsicompress._core.text import listed_numbers
from hsicompress._io.formats.envi.keys import portable_crs

Bounds = tuple[float, float, float, float]  # west, south, east, north

POINTS_TO_A_SIDE = 65  # a straight side bends in another coordinate system
GRAZE = 1e-6  # of a pixel: a box that enters it by less only touches its edge


def bbox_window(bbox: Any, bbox_crs: Any, metadata: Metadata, height: int, width: int) -> Box:
    """The smallest window that holds every pixel which the box overlaps."""
    box, grid = _parsed(bbox), _grid(metadata, height, width)
    own, given = _own_crs(metadata), _given_crs(bbox_crs)
    corners = grid @ [[0, width, 0, width], [0, 0, height, height], [1, 1, 1, 1]]
    extent: Bounds = (*corners.min(1), *corners.max(1))
    if given and not own:
        raise UsageError(
            f"--bbox-crs: the cube has no coordinate system. Leave it out: {_where(extent, own)}."
        )
    crs = given or own
    in_degrees = bool(crs and crs.is_geographic)
    if box[1] >= box[3] or box[0] == box[2] or (box[0] > box[2] and not in_degrees):
        raise UsageError(
            f"--bbox {_spelt(box)} is empty. Write WEST,SOUTH,EAST,NORTH: {_where(extent, own)}."
        )
    if given and not (reach := _bounds_in(given, extent, own)):
        raise UsageError(
            f"--bbox-crs: the cube has no place in {given.name}. Leave it out: "
            f"{_where(extent, own)}."
        )
    # Far from the cube its projection may fail, so the box is first cut down to the cube's reach.
    outline = _outline(box, reach if given and reach else extent, in_degrees)
    if given and len(outline):
        to_own = pyproj.Transformer.from_crs(given, own, always_xy=True)
        outline = np.column_stack(to_own.transform(*outline.T))
        if own and own.is_geographic:
            outline[:, 0] -= 360 * np.round((outline[:, 0] - corners[0].mean()) / 360)
    outline = outline[np.isfinite(outline).all(1)]
    pixels = np.linalg.solve(grid[:, :2], (outline - grid[:, 2]).T).T
    if len(pixels := _clipped(pixels, (width, height))):
        left, top = np.floor(pixels.min(0) + GRAZE).astype(int).tolist()
        right, bottom = np.ceil(pixels.max(0) - GRAZE).astype(int).tolist()
        if left < right and top < bottom:
            return slice(top, bottom), slice(left, right)
    turned = " Its grid is rotated, and leaves that box's corners empty." * bool(grid[0, 1])
    raise UsageError(f"--bbox {_spelt(box)} misses the cube: {_where(extent, own)}.{turned}")


def _parsed(bbox: Any) -> Bounds:
    numbers = listed_numbers(bbox)
    if len(numbers) != 4:
        raise UsageError(
            f"--bbox: cannot read {bbox!r}. Write four numbers: WEST,SOUTH,EAST,NORTH."
        )
    return numbers


def _grid(metadata: Metadata, height: int, width: int) -> np.ndarray:
    """The 2x3 matrix that takes (column, row, 1) to (x, y)."""
    if metadata.transform:
        grid = np.reshape(metadata.transform, (2, 3))[:, [1, 2, 0]].astype(float)
        if np.linalg.det(grid[:, :2]):
            return grid
    where = "Nothing in it says where it lies."
    if places := [(point.x, point.y) for point in metadata.control_points]:
        where = f"Its control points lie in {_spelt((*np.min(places, 0), *np.max(places, 0)))}."
    elif metadata.extra.keys() & {"geo points", "rpc info"} or "RPC" in metadata.domains:
        where = "It has only tie points or a camera model."
    raise UsageError(
        f"--bbox needs a map grid, and this cube has none. {where} Choose its lines and samples "
        f"with --window, within 0:{height},0:{width}."
    )


def _own_crs(metadata: Metadata) -> pyproj.CRS | None:
    try:
        return pyproj.CRS(text) if (text := portable_crs(metadata)) else None
    except pyproj.exceptions.CRSError:
        return None


def _given_crs(bbox_crs: Any) -> pyproj.CRS | None:
    try:
        return None if bbox_crs is None else pyproj.CRS.from_user_input(bbox_crs)
    except pyproj.exceptions.CRSError:
        raise UsageError(
            f"--bbox-crs: {bbox_crs!r} is no coordinate system. Give a code like EPSG:4326, or WKT."
        ) from None


def _bounds_in(crs: pyproj.CRS, extent: Bounds, own: pyproj.CRS | None) -> Bounds | None:
    try:
        bounds = pyproj.Transformer.from_crs(own, crs, always_xy=True).transform_bounds(*extent)
    except pyproj.exceptions.ProjError:
        return None
    return bounds if all(map(math.isfinite, bounds)) else None


def _outline(box: Bounds, reach: Bounds, in_degrees: bool) -> np.ndarray:
    """Points round the part of a box that lies within `reach`, as (point, 2); none if no part."""
    (west, south, east, north), (left, bottom, right, top) = box, reach
    if in_degrees:  # either may cross the 180th meridian, or count from 0 to 360
        east, right = east + 360 * (east < west), right + 360 * (right < left)
        turns = 360 * round((left + right - west - east) / 720)
        west, east = (left, right) if east - west >= 360 else (west + turns, east + turns)
    slack = 0.01 * np.array([right - left, top - bottom])  # `reach` was found from few points
    west, south = np.maximum((west, south), np.subtract((left, bottom), slack))
    east, north = np.minimum((east, north), np.add((right, top), slack))
    if west >= east or south >= north:
        return np.empty((0, 2))
    corners = np.array([(west, south), (east, south), (east, north), (west, north)])
    return np.linspace(corners, np.roll(corners, -1, 0), POINTS_TO_A_SIDE, axis=1).reshape(-1, 2)


def _clipped(polygon: np.ndarray, sides: tuple[int, int]) -> np.ndarray:
    """The part of a polygon between 0 and `sides` (Sutherland and Hodgman, 1974)."""
    for axis, side in enumerate(sides):
        for edge, inwards in ((0, 1), (side, -1)):
            kept = []
            for point, following in zip(polygon, np.roll(polygon, -1, 0), strict=True):
                here, there = inwards * (point[axis] - edge), inwards * (following[axis] - edge)
                if here >= 0:
                    kept.append(point)
                if here * there < 0:
                    kept.append(point + (following - point) * here / (here - there))
            polygon = np.reshape(kept, (-1, 2))
    return polygon


def _where(extent: Bounds, own: pyproj.CRS | None) -> str:
    text = f"the cube lies in {_spelt(extent)}"
    if not own:
        return text
    text += f" ({':'.join(own.to_authority() or (own.name,))})"
    degrees = not own.is_geographic and _bounds_in(pyproj.CRS(4326), extent, own)
    if degrees:
        rounded = tuple(round(side, 5) for side in degrees)
        text += f", which is {_spelt(rounded)} with --bbox-crs EPSG:4326"
    return text


def _spelt(bounds: tuple[float, ...]) -> str:
    return ",".join(f"{side:.10g}" for side in bounds)
