"""Georeferencing from the rest of a cube's file: a global geotransform, or lat/lon images."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from hsicompress._core.errors import warn
from hsicompress._core.fields import as_string
from hsicompress._core.metadata_types import ControlPoint
from hsicompress._core.text import finite_numbers
from hsicompress._io.formats.catalogue import Catalogue, Entry, nearness
from hsicompress._io.formats.cf.attributes import unpacked
from hsicompress._io.formats.cf.grid_mapping import crs_in
from hsicompress._io.named_arrays.labels import inherited_attributes
from hsicompress._io.samples.store import StoreCube

_POINTS_A_SIDE = 9
_NAMES = {"longitude": r"lon|long|longitudes?", "latitude": r"lat|latitudes?"}
_FLAT = 0.01  # of a pixel: how far from a regular grid its pixels may lie


def place_by_file(cube: StoreCube, catalogue: Catalogue, name: str, attrs: dict[str, Any]) -> None:
    """Give a grid or control points to a cube that has neither.

    `attrs` are the cube's attributes and those of its groups.
    """
    metadata, entry = cube.metadata, catalogue.entries[name]
    if metadata.transform or metadata.control_points:
        return
    is_swath = "transform" in entry.fields and not entry.fields["transform"]
    inherited = {k.lower(): value for k, value in inherited_attributes(catalogue, name).items()}
    numbers = as_string(inherited.get("geotransform", "")).strip("{}[]()").replace(",", " ")
    transform = entry.fields.get("transform") or finite_numbers(numbers.split())
    if transform and len(transform) == 6 and not is_swath:
        cube.metadata = replace(metadata, transform=transform, crs=metadata.crs or crs_in(attrs))
    elif points := _sampled_positions(cube, catalogue, name):
        if not is_swath and not metadata.crs and (transform := _regular_grid(points)):
            warn(f"{cube.name} has latitudes and longitudes but no datum, so WGS 84 is assumed.")
            cube.metadata = replace(metadata, transform=transform, crs="EPSG:4326")
        else:
            cube.metadata = replace(metadata, control_points=points, control_crs="EPSG:4326")


def _sampled_positions(
    cube: StoreCube, catalogue: Catalogue, name: str
) -> tuple[ControlPoint, ...]:
    """Sample control points from the arrays of every pixel's longitude and latitude."""
    is_turned = cube.axes[1] > cube.axes[2]
    shape = cube.shape[:0:-1] if is_turned else cube.shape[1:]
    keys = [_find(catalogue, name, kind, shape) for kind in _NAMES]
    if not (keys[0] and keys[1]):
        return ()
    first, second = (np.unique(np.linspace(0, n - 1, _POINTS_A_SIDE).astype(int)) for n in shape)
    lon, lat = (_lattice(catalogue.entries[key], first, second) for key in keys if key)
    valid = (np.abs(lat) <= 90) & (np.abs(lon) <= 360)
    if valid.sum() < 3 or not (np.ptp(lon[valid]) and np.ptp(lat[valid])):
        return ()
    if np.ptp(lon[valid]) > 180 > np.ptp(lon[valid] % 360):  # across the date line
        lon = lon % 360
    points = []
    for i, j in np.argwhere(valid):
        row, column = (second[j], first[i]) if is_turned else (first[i], second[j])
        place = (row + 0.5, column + 0.5, lon[i, j], lat[i, j])
        points.append(ControlPoint(*(float(str(number)) for number in place)))  # type: ignore[arg-type]
    return tuple(points)


def _find(catalogue: Catalogue, name: str, kind: str, shape: tuple[int, ...]) -> str | None:
    detector = name.rpartition("/")[2].partition("_")[0]  # PRISMA has Latitude_VNIR for VNIR_Cube
    pattern = rf"({_NAMES[kind]})(_{re.escape(detector)})?"
    keys = [
        key
        for key, entry in catalogue.entries.items()
        if entry.store and entry.load and entry.shape == shape and key != name
        if re.fullmatch(pattern, key.rpartition("/")[2], re.IGNORECASE)
        or as_string(entry.attrs.get("standard_name", "")) == kind
    ]
    return max(keys, key=lambda key: nearness(key, name), default=None)


def _lattice(entry: Entry, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    assert entry.store
    store, across = entry.store(), slice(0, entry.shape[1])
    lines = [store.take((slice(0, 1), slice(at, at + 1), across)) for at in first.tolist()]
    return unpacked(np.array([line[0, 0, second] for line in lines]), entry.attrs)


def _regular_grid(points: tuple[ControlPoint, ...]) -> tuple[float, ...] | None:
    """Return the transform of the unrotated grid on which all the points lie, if there is one."""
    rows, columns, x, y = np.array([point[:4] for point in points]).T
    edges = []
    for pixels, degrees in ((columns, x), (rows, y)):
        if len(set(pixels)) < 2:
            return None
        step, start = np.polyfit(pixels, degrees, 1)
        if np.abs(start + step * pixels - degrees).max() >= _FLAT * abs(step):
            return None
        edges.append([float(f"{number:.12g}") for number in (start, step)])
    (left, width), (top, height) = edges
    return (left, width, 0.0, top, 0.0, height)
