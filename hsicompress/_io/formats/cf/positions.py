"""Georeferencing from images of every pixel's position: latitude and longitude, or x and y."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from hsicompress._core.errors import warn
from hsicompress._core.fields import as_string
from hsicompress._core.metadata import Metadata
from hsicompress._core.metadata_types import ControlPoint

_POINTS_A_SIDE = 9
_KINDS = {
    "longitude": r"lon|long|longitudes?|degrees?_?e(ast)?",
    "latitude": r"lat|latitudes?|degrees?_?n(orth)?",
    "x": r"xc|projection_x_coordinate",  # rioxarray gives a rotated grid xc and yc
    "y": r"yc|projection_y_coordinate",
}
_FLAT = 0.01  # of a pixel: how far from a regular grid its pixels may lie
_NEAR = 1.0  # pixels between a declared grid and the positions, which may be of corners
_WGS84 = "EPSG:4326"


def kind_of_position(name: str, attrs: Mapping[str, Any]) -> str | None:
    """Tell whether an image holds "longitude", "latitude", or a map's "x" or "y"."""
    words = [name, *(as_string(attrs.get(key, "")) for key in ("standard_name", "units"))]
    kinds = (kind for kind in _KINDS for word in words if re.fullmatch(_KINDS[kind], word, re.I))
    return next(kinds, None)


def lattice(side: int) -> np.ndarray:
    """Return the few rows, or columns, at which positions are sampled."""
    return np.unique(np.linspace(0, side - 1, _POINTS_A_SIDE).astype(int))


def with_positions(
    metadata: Metadata,
    sampled: Mapping[str, np.ndarray],
    shape: tuple[int, ...],
    name: str,
    is_swath: bool = False,
) -> Metadata:
    """Return the metadata with the grid or the control points that the positions give.

    `sampled` holds each kind's values at the `lattice` of rows and columns. A transform that the
    metadata has already is kept only if they agree with it: it may belong to another grid.
    """
    crs, has_degrees = metadata.crs, {"longitude", "latitude"} <= sampled.keys()
    if {"x", "y"} <= sampled.keys() and (crs or not has_degrees):
        points = _points(sampled["x"], sampled["y"], shape)
    elif has_degrees:
        points, crs = _points(*_degrees(sampled["longitude"], sampled["latitude"]), shape), _WGS84
    else:
        return metadata
    if not len(points) or _are_on_grid(points, crs, metadata, _NEAR if crs == _WGS84 else _FLAT):
        return metadata
    transform = None if is_swath else _fitted(points, may_rotate=crs == metadata.crs)
    if transform and metadata.crs in (None, crs):
        if crs != metadata.crs:
            warn(f"{name} has latitudes and longitudes but no datum, so WGS 84 is assumed.")
        return replace(metadata, transform=transform, crs=crs)
    return replace(
        metadata,
        transform=None,
        crs=None if metadata.transform else metadata.crs,
        control_points=tuple(ControlPoint(*point) for point in points.tolist()),
        control_crs=crs,
    )


def _degrees(longitudes: np.ndarray, latitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mark fill as NaN, and spell the longitudes so that they do not jump inside the image."""
    valid = (np.abs(latitudes) <= 90) & (np.abs(longitudes) <= 360)
    if valid.any() and np.ptp(longitudes[valid]) > 180:
        spellings = (longitudes % 360, (longitudes + 180) % 360 - 180)
        longitudes = next((it for it in spellings if np.ptp(it[valid]) < 180), longitudes)
    return np.where(valid, longitudes, np.nan), latitudes


def _points(x: np.ndarray, y: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the row, column, x and y of each pixel centre; none unless they span an area."""
    rows, columns = np.meshgrid(lattice(shape[1]) + 0.5, lattice(shape[2]) + 0.5, indexing="ij")
    places = (values.astype(str).astype(float) for values in (x, y))  # float32's 0.1 stays 0.1
    points = np.stack([rows, columns, *places], -1).reshape(-1, 4)
    points = points[np.isfinite(points).all(1)]
    return points if len(points) > 2 and np.ptp(points[:, 2:], axis=0).all() else points[:0]


def _are_on_grid(points: np.ndarray, crs: str | None, metadata: Metadata, tolerance: float) -> bool:
    """Tell whether the points lie within so many pixels of where the metadata's grid puts them."""
    if not metadata.transform:
        return False
    import pyproj

    matrix = np.reshape(metadata.transform, (2, 3))
    rows, columns = points[:, :2].T
    centres, beside = (matrix @ [np.ones_like(rows), columns + n, rows + n] for n in (0, 1))
    if metadata.crs not in (None, crs):
        try:
            project = pyproj.Transformer.from_crs(metadata.crs, crs, always_xy=True).transform
        except pyproj.exceptions.ProjError:
            return False
        centres, beside = np.array(project(*centres)), np.array(project(*beside))
    with np.errstate(invalid="ignore"):
        error, diagonal = points[:, 2:].T - centres, beside - centres
        if crs == _WGS84:
            error[0], diagonal[0] = ((east + 180) % 360 - 180 for east in (error[0], diagonal[0]))
        rounding = np.abs(points[:, 2:]).max() * 2.0**-23 * (crs == _WGS84)  # often float32
        return bool((np.hypot(*error) <= tolerance * np.hypot(*diagonal) + rounding).all())


def _fitted(points: np.ndarray, may_rotate: bool) -> tuple[float, ...] | None:
    """Return the transform of the grid on which all the points lie, if there is one."""
    rows, columns, x, y = points.T
    terms = np.stack([np.ones_like(rows), columns, rows], 1)
    for used in ([(0, 1), (0, 2)], [(0, 1, 2)] * 2)[: 1 + may_rotate]:
        matrix = np.zeros((2, 3))
        for line, values, which in zip(matrix, (x, y), map(list, used), strict=True):
            line[which] = np.linalg.lstsq(terms[:, which], values - values[0])[0]
            line[0] += values[0]
        error = np.abs(matrix @ terms.T - [x, y]).max(1)
        if np.linalg.matrix_rank(terms) == 3 and (error < _FLAT * np.hypot(*matrix.T[1:])).all():
            return tuple(float(f"{number:.12g}") for number in matrix.flat)
    return None
