"""CF's grid mappings: the CRS that attributes describe, and the roles and units of its axes."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hsicompress._core.fields import as_string, numbers_in
from hsicompress._core.metadata_types import ControlPoint
from hsicompress._io.crs import shortest
from hsicompress._io.formats.cf.attributes import as_number, numeric_type
from hsicompress._io.formats.cf.names import EXACT_TRANSFORM, Coordinate

_CRS_NAMES = ["crs_wkt", "spatial_ref", "esri_pe_string", "crs", "epsg_code", "epsg", "srs"]
_CRS_NAMES += ["proj4", "proj4_string", "proj4text", "proj4_params", "proj_string", "projection"]
_CRS_NAMES += ["proj:wkt2", "proj:code", "proj:epsg"]
_MAPPING_NAMES = {"grid_mapping_name", "geotransform", "gcps", EXACT_TRANSFORM, *_CRS_NAMES}
_EPSG = re.compile(r"(?:(?:\+init=|urn:ogc:def:crs:)?EPSG:(?:[\d.]*:)?)?(\d{4,6})(?:\.0)?", re.I)
_WKT = re.compile(r"[A-Z_]+(CS|CRS) ?\[")
_WGS84 = {"semi_major_axis": 6378137.0, "inverse_flattening": 298.257223563}
_METRES = {"m": 1.0, "meter": 1.0, "metre": 1.0, "km": 1e3, "kilometer": 1e3, "kilometre": 1e3}
_METRES |= {"cm": 1e-2, "ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "us_survey_foot": 1200 / 3937}
_AXES = {
    "x": r"x|lon|longitude|easting|projection_x_coordinate|grid_longitude|degrees?_?e(ast)?",
    "y": r"y|lat|latitude|northing|projection_y_coordinate|grid_latitude|degrees?_?n(orth)?",
    "band": r"bands?|wavelengths?|(sensor_band_central_)?radiation_wave(length|number)"
    r"|nm|nanomet(er|re)s?|cm-1",
}


def is_mapping(item: Coordinate) -> bool:
    return item.dimension is None and any(str(key).lower() in _MAPPING_NAMES for key in item.attrs)


def axis_of(name: str, attrs: Mapping[str, Any]) -> str | None:
    """Tell whether a coordinate is "x", "y" or "band", by its attributes or else its name."""
    words = [as_string(attrs.get(key, "")) for key in ("axis", "standard_name")]
    for word in (*words, name, as_string(attrs.get("units", ""))):
        for role, pattern in _AXES.items():
            if re.fullmatch(pattern, word, re.IGNORECASE):
                return role
    return None


def named_axes(dims: Sequence[str], coordinates: Iterable[tuple[str, str, Any]]) -> list[str]:
    """Return the dimensions' names, with "x", "y" or "band" for those whose role is known.

    `coordinates` has the dimension, name and attributes of each list along one of them.
    """
    said = [(dim, name == dim, axis_of(name, attrs)) for dim, name, attrs in coordinates]
    own = {dim: role for dim, is_own, role in said if is_own and role}
    found = []
    for dim in dims:  # a platform's latitude and longitude both lie along the lines
        roles = {role for along, _, role in said if along == dim and role}
        found.append(own.get(dim) or axis_of(dim, {}) or (roles.pop() if len(roles) == 1 else dim))
    for role, other in ("xy", "yx"):  # with the bands, one axis tells the other
        rest = [axis for axis, word in enumerate(found) if word and word not in (role, "band")]
        if role in found and other not in found and len(rest) == 1:
            found[rest[0]] = other
    return found


def is_degrees(item: Coordinate, key: str) -> bool:
    """Tell whether a coordinate is true latitude or longitude."""
    words = [as_string(item.attrs.get(name, "")) for name in ("units", "standard_name")]
    pattern = r"degrees?_?(e|east|n|north)|lat|latitude|lon|longitude"
    is_named = any(re.fullmatch(pattern, word, re.I) for word in (*words, item.name or key))
    return is_named and words[0].lower().startswith("deg" if words[0] else "")


def crs_in(attrs: Mapping[str, Any]) -> str | None:
    """Return the CRS that attributes name or whose parameters they give, as WKT or EPSG code."""
    texts = {str(key).lower(): as_string(value).strip() for key, value in attrs.items()}
    for text in (texts[key] for key in _CRS_NAMES if key in texts):
        if code := _EPSG.fullmatch(text):
            return f"EPSG:{int(code[1])}"
        if _WKT.match(text):
            return shortest(text)
        if text.startswith("+proj=") and (crs := from_proj(text)):
            return crs
    return _from_parameters(attrs) if "grid_mapping_name" in attrs else None


def transform_in(attrs: Mapping[str, Any]) -> tuple[float, ...] | None:
    """Return the transform in an attribute `geotransform`, spelt in any case."""
    texts = (value for key, value in attrs.items() if str(key).lower() == "geotransform")
    return parsed_transform(next(texts, ""))


def parsed_transform(value: Any) -> tuple[float, ...] | None:
    return numbers if len(numbers := numbers_in(value)) == 6 else None


def is_rotated(transform: tuple[float, ...] | None) -> bool:
    return bool(transform and (transform[2] or transform[4]))


def from_proj(text: str) -> str | None:
    parsed = _parsed(text)
    return parsed and _spelled(parsed)


def _parsed(crs: str) -> Any:
    import pyproj

    try:
        return pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        return None


def _from_parameters(attrs: Mapping[str, Any]) -> str | None:
    import pyproj

    parameters: dict[str, Any] = {}
    for key, value in attrs.items():
        numbers = [as_number(item) for item in np.ravel(value)] if numeric_type(value) else []
        parameters[key] = numbers[0] if len(numbers) == 1 else numbers or as_string(value)
    if all(parameters.get(key) == value for key, value in _WGS84.items()):
        parameters.setdefault("horizontal_datum_name", "World Geodetic System 1984")
    try:
        return _spelled(pyproj.CRS.from_cf(parameters))
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
        return None


def _spelled(crs: Any) -> str:
    if crs.equals("EPSG:4326", ignore_axis_order=True):
        return "EPSG:4326"
    code = crs.to_epsg() if "1984" in crs.datum.name else None  # else it would guess the datum
    return f"EPSG:{code}" if code else crs.to_wkt()


def is_geographic(crs: str | None) -> bool:
    return crs is not None and (crs.startswith("GEOG") or (crs[:6] == "EPSG:4" and len(crs) == 9))


def geographic(crs: str) -> str | None:
    """Return the geographic CRS on the same datum. PACE names a projection beside degrees."""
    if crs == "EPSG:4326" or crs.startswith("GEOG"):
        return crs
    if not (parsed := _parsed(crs)):
        return None
    return _spelled(parsed.geodetic_crs) if parsed.is_projected else crs


def in_units_of(crs: str | None, item: Coordinate, mapping: Mapping[str, Any]) -> float:
    """Return the factor from a coordinate's units, such as kilometres, to those of the CRS."""
    units = as_string(item.attrs.get("units", "")).strip().lower()
    if units.startswith("rad"):  # a geostationary imager's scanning angle
        return as_number(mapping.get("perspective_point_height", "")) or 1.0
    metres = _METRES.get(units.removesuffix("s"))
    if not (crs and metres) or (metres == 1 and re.fullmatch(r"EPSG:32[67]\d\d", crs)):
        return 1.0
    if not ((parsed := _parsed(crs)) and parsed.is_projected):
        return 1.0
    factor = metres / parsed.axis_info[0].unit_conversion_factor
    return 1.0 if abs(factor - 1) < 1e-5 else factor  # "ft" is written for either kind of foot


def control_points(features: Any) -> tuple[ControlPoint, ...]:
    """Parse ground control points from the GeoJSON in which rioxarray keeps them."""
    points = []
    try:
        for item in (json.loads(features) if isinstance(features, str) else features)["features"]:
            about, (x, y, *z) = item["properties"], item["geometry"]["coordinates"]
            place = (about["row"], about["col"], x, y, (z and z[0]) or 0)
            row, column, x, y, z = map(float, place)
            points.append(ControlPoint(row, column, x, y, z, str(about.get("id") or "")))
    except (KeyError, TypeError, ValueError):
        return ()
    return tuple(points)
