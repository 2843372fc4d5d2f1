"""A cube's map grid and CRS, from CF's x and y coordinates and grid mapping."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from hsicompress._core.errors import warn
from hsicompress._core.fields import as_string
from hsicompress._core.metadata import Metadata
from hsicompress._io.carrier import without_places
from hsicompress._io.formats.cf import names
from hsicompress._io.formats.cf.attributes import as_tags, unpacked
from hsicompress._io.formats.cf.grid_mapping import (
    axis_of,
    control_points,
    crs_in,
    geographic,
    in_units_of,
    is_degrees,
    is_geographic,
    is_mapping,
    is_rotated,
    parsed_transform,
    transform_in,
)
from hsicompress._io.formats.cf.names import Coordinate, Labels

_EVEN, _MOST_ROUNDED = 1e-3, 0.1  # of a pixel
_NO_GRID = (0, 1, 0, 0, 0, 1)
# The first value and the step of x and y, where they only count pixels.
_PIXEL_COUNTS = [((start, 1), (start, 1)) for start in (0, 0.5, 1)]
_PIXEL_COUNTS += [((0.5, 1), (-0.5, step)) for step in (1, -1)]  # ours, of one line or more


def with_grid(metadata: Metadata, labels: Labels, band_count: int, name: str) -> Metadata:
    """Return the metadata with its CRS and grid, and remove their coordinates from `labels`.

    Coordinates outrank GeoTransform, which selections leave stale.
    """
    coordinates = labels.coordinates
    mapping = _take_mapping(coordinates, as_string(labels.attrs.get("grid_mapping", "")), name)
    text = mapping.get("GeoTransform", mapping.get(names.EXACT_TRANSFORM, ""))
    declared = parsed_transform(text)
    metadata = replace(metadata, projection=_projection(mapping), transform=declared)
    if "gcps" in mapping and not metadata.control_points:  # rioxarray's
        points = control_points(mapping["gcps"])
        metadata = replace(metadata, control_points=points, control_crs=mapping.pop("crs", None))
    crs = mapping.get("crs")
    if all(key in coordinates for key in names.POSITIONS.values()):
        was_tied = _is_tied(metadata)
        rows, columns = (_spacing(coordinates.pop(k).values, 1) for k in names.POSITIONS.values())
        metadata = _cropped(metadata, rows, columns, band_count)
        if was_tied and not _is_tied(metadata):
            warn(f"{name} is not a plain window, so its control points and RPCs are left out.")
    if _counts_pixels(coordinates) and not _are_centres(coordinates, declared):
        del coordinates["x"], coordinates["y"]
        declared = None if declared == _NO_GRID else declared
        metadata = replace(metadata, transform=declared and metadata.transform)
    keys = [_axis_key(coordinates, role) for role in "xy"]
    if keys[0] and keys[1] and not is_rotated(declared):
        x, y = (coordinates[key] for key in keys if key)
        crs = crs or crs_in(labels.attrs)
        in_degrees = is_degrees(x, keys[0]) and is_degrees(y, keys[1])
        crs = geographic(crs) if crs and in_degrees else crs
        exact = declared or transform_in(labels.attrs)
        exact = None if is_rotated(exact) else exact
        transform = _from_centres(x, y, crs, in_degrees or is_geographic(crs), mapping, exact)
        metadata = replace(metadata, transform=transform)
        if metadata.transform:
            del coordinates[keys[0]], coordinates[keys[1]]
            if not crs and in_degrees:
                warn(f"{name} gives latitude and longitude but no datum, so WGS 84 is assumed.")
                crs = "EPSG:4326"
            elif not crs:
                metadata = _with_units(metadata, x, y)
    if not metadata.transform and (declared or all(keys)):
        warn(
            f"the pixels of {name} are not evenly spaced, so it has no map grid. Its coordinates "
            "are kept: decompress to .nc to see them."
        )
    return replace(metadata, crs=crs)


def is_placed(metadata: Metadata, labels: Labels) -> bool:
    """Tell whether a cube has control points, or a grid that its own coordinates vouch for."""
    coordinates = labels.coordinates
    has_axes = all(_axis_key(coordinates, role) for role in "xy")
    is_traced = all(key in coordinates for key in names.POSITIONS.values())
    is_vouched = is_traced or (has_axes and not _counts_pixels(coordinates))
    return bool(metadata.control_points or (metadata.transform and is_vouched))


def _spacing(
    values: np.ndarray, lone_step: float | None, rounding: float = 0
) -> tuple[float, float] | None:
    """Return a coordinate's first value and step, if its steps are even but for `rounding`."""
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        return None
    first, last = float(values[0]), float(values[-1])
    step = (last - first) / (len(values) - 1) if len(values) > 1 else lone_step
    if not step:
        return None
    error = np.abs(values - (first + step * np.arange(len(values)))).max()
    return (first, step) if error <= _EVEN * abs(step) + 2 * rounding else None


def _rounding(values: np.ndarray) -> float:
    """Return how far storing a coordinate as float32, or with few decimals, may have moved it."""
    single, least = float(np.spacing(np.abs(values).max().astype("f4"))), 0.0
    if values.dtype == "f4":
        values, least = values.astype(str).astype(float), single
    decimals = next((n for n in range(10) if np.array_equal(values, values.round(n))), 16)
    found = max(10.0**-decimals / 2, single * np.array_equal(values, values.astype("f4")))
    # Round numbers may be exact, and must not hide a step that is missing.
    step = np.abs(np.diff(values)).min() if len(values) > 1 else 0
    return max(least, min(found, _MOST_ROUNDED * step))


def _on_axis(
    centres: np.ndarray, rounding: float, origin: float, size: float
) -> tuple[float, float] | None:
    """Return the edge and step of centres that are every nth pixel of an axis, or else None."""
    if not size:
        return None
    pixels, count = (centres - origin) / size - 0.5, np.arange(len(centres))
    stride = round((pixels[-1] - pixels[0]) / count[-1]) if count[-1] else 1
    for start in (0, round(np.mean(pixels - stride * count))):
        if stride and np.abs(pixels - start - stride * count).max() <= 1e-6 + rounding / abs(size):
            return origin + size * (start + (1 - stride) / 2), size * stride
    return None


def _take_mapping(coordinates: dict[str, Coordinate], wanted: str, name: str) -> dict[str, Any]:
    """Remove the grid mapping from the coordinates; return its attributes and its "crs"."""
    keys = [key for key, item in coordinates.items() if is_mapping(item)]
    if not keys:
        return {}
    wanted = wanted.partition(":")[0].rpartition("/")[2].strip()
    key = wanted if wanted in keys else keys[0]  # a Dataset gives each variable all its mappings
    attrs = coordinates[key].attrs
    crs = crs_in(attrs)
    if crs or not any(as_string(attrs.get(name, "")) for name in ("grid_mapping_name", "crs_wkt")):
        del coordinates[key]
    else:
        warn(
            f"the grid mapping {key!r} of {name} is not understood, so the cube has no CRS. "
            "Its parameters are kept: decompress to .nc to see them."
        )
    return {**attrs, "crs": crs}


def _projection(mapping: dict[str, Any]) -> tuple[str, ...] | None:
    try:
        return tuple(map(as_string, json.loads(as_string(mapping[names.PROJECTION])))) or None
    except (KeyError, ValueError, TypeError):
        return None


def _axis_key(coordinates: dict[str, Coordinate], role: str) -> str | None:
    """Name the coordinate of the x or y axis: its own, or else one such as lat(row)."""
    along = [key for key, item in coordinates.items() if item.dimension == role]
    if role in along:
        return role
    return next((key for key in along if axis_of(key, coordinates[key].attrs) == role), None)


def _with_units(metadata: Metadata, x: Coordinate, y: Coordinate) -> Metadata:
    """Keep the units of x and y, which alone say what the numbers are if there is no CRS."""
    axes = {role: item.attrs for role, item in (("x", x), ("y", y)) if "units" in item.attrs}
    units = {role: as_tags({"units": attrs["units"]}, role, {}) for role, attrs in axes.items()}
    return replace(metadata, coordinate_attrs=metadata.coordinate_attrs | units)


def _counts_pixels(coordinates: dict[str, Coordinate]) -> bool:
    """Tell whether x and y merely number the pixels."""
    axes = [coordinates[key] for key in "xy" if key in coordinates]
    steps = tuple(_spacing(unpacked(item.values, item.attrs), 1) for item in axes)
    units = {as_string(item.attrs.get("units", "")).lower() for item in axes}
    has_units = units - {"", "1", "none", "pixel", "pixels"}
    return steps in _PIXEL_COUNTS and not (has_units or any(is_degrees(item, "") for item in axes))


def _are_centres(coordinates: dict[str, Coordinate], declared: tuple[float, ...] | None) -> bool:
    """Tell whether x and y are centres of the declared grid's pixels, as for one of 1 m."""
    if not declared or declared == _NO_GRID or is_rotated(declared):
        return False
    return (abs(declared[1]), abs(declared[5])) == (1, 1) and all(
        _on_axis(unpacked(coordinates[key].values, coordinates[key].attrs), 0, *axis)
        for key, axis in (("x", declared[:2]), ("y", declared[3::2]))
    )


def _is_tied(metadata: Metadata) -> bool:
    """Tell whether control points or RPCs tie pixel positions to the ground."""
    has_keys = {"geo points", "rpc info"} & metadata.extra.keys()
    return bool(metadata.control_points or "RPC" in metadata.domains or has_keys)


def _cropped(
    metadata: Metadata, rows: tuple | None, columns: tuple | None, band_count: int
) -> Metadata:
    """Adjust the metadata to a selection of the source's rows and columns, each (first, step)."""
    if rows and columns and rows[1] == columns[1] == 1:
        return metadata.select(range(band_count), band_count, int(rows[0]), int(columns[0]))
    extra = {key: value for key, value in metadata.extra.items() if key not in names.POSITION_KEYS}
    metadata = without_places(metadata)
    if not (rows and columns and metadata.transform):
        return replace(metadata, extra=extra, transform=None)
    row, column = (first + 0.5 - step / 2 for first, step in (rows, columns))
    transform: list[float] = []
    for origin, by_column, by_row in (metadata.transform[:3], metadata.transform[3:]):
        corner = origin + column * by_column + row * by_row
        transform += [corner, by_column * columns[1], by_row * rows[1]]
    return replace(metadata, extra=extra, transform=tuple(transform))


def _from_centres(
    x: Coordinate,
    y: Coordinate,
    crs: str | None,
    in_degrees: bool,
    mapping: dict[str, Any],
    declared: tuple[float, ...] | None,
) -> tuple[float, ...] | None:
    """Return the transform whose pixel centres are x and y, if both are evenly spaced."""
    edges = []
    axes = (declared[:2], declared[3::2]) if declared else (None, None)
    for item, axis in zip((x, y), axes, strict=True):
        values = unpacked(item.values, item.attrs)
        if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
            return None
        factor = in_units_of(crs, item, mapping)
        rounding = _rounding(values) * factor
        centres = values.astype(str).astype(float) * factor  # float32's 0.1 stays 0.1
        if item is x and in_degrees:
            centres = _unwrapped(centres)
        if exact := axis and _on_axis(centres, rounding, *axis):
            edges.append(exact)
        elif even := _spacing(centres, axis[1] if axis else None, rounding):
            first, step = even
            edges.append((float(f"{first - step / 2:.14g}"), float(f"{step:.14g}")))
        else:
            return None
    (left, width), (top, height) = edges
    return (left, width, 0.0, top, 0.0, height)


def _unwrapped(longitudes: np.ndarray) -> np.ndarray:
    """Remove the jump where longitudes pass from 180 to -180, or from 360 to 0."""
    if not (np.abs(np.diff(longitudes)) > 180).any():
        return longitudes
    longitudes = np.unwrap(longitudes, period=360)
    return longitudes - 360 * (longitudes.max() > 360) + 360 * (longitudes.min() < -180)
