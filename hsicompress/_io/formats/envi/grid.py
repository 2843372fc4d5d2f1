"""`map info` to and from an affine transform, with rotation as GDAL understands it."""

import math
import re

from hsicompress._core.metadata import Metadata
from hsicompress._core.text import finite_number, finite_numbers
from hsicompress._io.crs import epsg_code

# ENVI's datum: EPSG codes of its geographic CRS, and of UTM zone 0 north and south; its last zone.
_DATUMS = {
    "WGS-84": (4326, 32600, 32700, 60),
    "WGS-72": (4322, 32200, 32300, 60),
    "North America 1983": (4269, 26900, None, 23),
    "North America 1927": (4267, 26700, None, 22),
}
_GEOGRAPHIC = "Geographic Lat/Lon"
# The units of `map info`, in degrees and in metres.
_ANGLES = {"Degrees": 1.0, "Minutes": 1 / 60, "Seconds": 1 / 3600, "Radians": math.degrees(1)}
_LENGTHS = {"Meters": 1.0, "Km": 1000.0, "Feet": 0.3048, "Yards": 0.9144, "Miles": 1609.344}
_LENGTHS |= {"Nautical Miles": 1852.0}
_SAME_UNIT = 1e-5  # ENVI says Feet of the US survey foot too


def parse_map_info(items: list[str]) -> tuple[tuple[float, ...], tuple[str, ...]] | None:
    """Return the transform and the words that name the projection; None if malformed."""
    numbers = finite_numbers(items[1:7])
    angles = [item for item in items[7:] if item.lower().startswith("rotation")]
    degrees = finite_number(angles[0].partition("=")[2]) if angles else 0.0
    if numbers is None or len(numbers) < 6 or degrees is None:
        return None
    tie_column, tie_row, x, y, width, height = numbers
    x_column, x_row, y_column, y_row = _steps(width, height, degrees)
    x -= (tie_column - 1) * x_column + (tie_row - 1) * x_row
    y -= (tie_column - 1) * y_column + (tie_row - 1) * y_row
    transform = (x, x_column, x_row, y, y_column, y_row)
    if not (width and height and all(map(math.isfinite, transform))):
        return None
    return transform, (items[0], *(item for item in items[7:] if item not in angles))


def in_units_of(
    wkt: str, transform: tuple[float, ...], projection: tuple[str, ...]
) -> tuple[tuple[float, ...], tuple[str, ...]]:
    """Convert a grid from the unit that `map info` names to degrees, or to the unit of its WKT.

    Return the transform, and the projection's words. Without a WKT, lengths keep their unit.
    """
    words = [word for word in projection if re.match(r"(?i)units\s*=", word)]
    unit = " ".join(words[-1].partition("=")[2].split()).title() if words else ""
    lengths = re.findall(r'UNIT\["[^"]*",\s*([\d.eE+-]+)', wkt) if wkt.startswith("PROJC") else []
    metres = finite_number(lengths[-1]) if lengths else None
    is_geographic = wkt.startswith("GEOGC") or projection[0].lower().startswith("geographic")
    if unit in _ANGLES and is_geographic:
        factor, names = _ANGLES[unit], ["Degrees"]
    elif unit in _LENGTHS and metres:
        factor = _LENGTHS[unit] / metres
        names = [name for name, size in _LENGTHS.items() if abs(size / metres - 1) < _SAME_UNIT]
    else:
        return transform, projection
    if abs(factor - 1) < _SAME_UNIT:
        return transform, projection
    others = (word for word in projection if word not in words)
    return tuple(factor * n for n in transform), (*others, *(f"units={name}" for name in names))


def _steps(width: float, height: float, degrees: float) -> tuple[float, float, float, float]:
    if abs(degrees) == 180:  # GDAL's spelling of a south-up grid
        return width, 0.0, 0.0, height
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return cos * width, sin * width + 0.0, sin * height + 0.0, -cos * height


def map_info(transform: tuple[float, ...], projection: tuple[str, ...]) -> list[str] | None:
    """Return the items of `map info`; None for a sheared grid, which they cannot describe."""
    x, x_column, x_row, y, y_column, y_row = transform
    if x_row == y_column == 0:
        south_up = y_row > 0
        width, height, degrees = x_column, abs(y_row), 180.0 * south_up
    else:
        angle = math.atan2(x_row, x_column)
        width, degrees = math.hypot(x_column, x_row), math.degrees(angle)
        height = y_column * math.sin(angle) - y_row * math.cos(angle)
        width, height, degrees = (float(f"{n:.14g}") for n in (width, height, degrees))
        steps = zip(_steps(width, height, degrees), (x_column, x_row, y_column, y_row), strict=True)
        if any(abs(written - true) > 1e-9 * width for written, true in steps):
            return None
    numbers = [repr(float(number)) for number in (x, y, width, height)]
    rotation = [f"rotation={degrees:.15g}"] if degrees else []
    return [projection[0], "1", "1", *numbers, *projection[1:], *rotation]


def crs_of(projection: tuple[str, ...]) -> str | None:
    """Return the EPSG code of one of the commonest projections, which need no library."""
    words = [word.lower().replace(" ", "") for word in projection]
    words = [word for word in words if word not in ("units=meters", "units=degrees")]
    for code, known in _known_projections().items():
        if words == [word.lower().replace(" ", "") for word in known]:
            return f"EPSG:{code}"
    return None


def projection_of(metadata: Metadata) -> tuple[str, ...]:
    if metadata.projection:
        return metadata.projection
    code = epsg_code(metadata.crs) if metadata.crs else None
    return _known_projections().get(code or 0, ("Arbitrary",))


def _known_projections() -> dict[int, tuple[str, ...]]:
    known: dict[int, tuple[str, ...]] = {}
    for datum, (geographic, north, south, last_zone) in _DATUMS.items():
        known[geographic] = (_GEOGRAPHIC, datum)
        for zone in range(1, last_zone + 1):
            known[north + zone] = ("UTM", str(zone), "North", datum)
            if south:
                known[south + zone] = ("UTM", str(zone), "South", datum)
    return known
