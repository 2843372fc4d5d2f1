"""HDF-EOS 2 and 5, whose StructMetadata names each field's dimensions and describes each grid."""

import itertools
import math
import re
from collections.abc import Iterator
from typing import Any

from hsicompress._core.errors import warn
from hsicompress._core.fields import as_string, numbers_in
from hsicompress._core.text import finite_number
from hsicompress._io.formats.catalogue import Catalogue
from hsicompress._io.formats.cf.grid_mapping import from_proj

_STRUCTURE = re.compile(r"GROUP=((?:GRID|SWATH)_\d+)\s(.*?)END_GROUP=\1\s", re.DOTALL)
_FIELD = re.compile(r'(?:Data|Geo)FieldName="([^"]*)"[^()]*?DimList=\(([^)]*)\)')
# GCTP's projections in PROJ's words. {n} is its parameter n; 2 to 5 are mostly packed angles.
_PROJECTIONS = {
    "SNSOID": "+proj=sinu +lon_0={a4} +x_0={6} +y_0={7}",
    "PS": "+proj=stere +lat_0={pole} +lon_0={a4} +lat_ts={a5} +x_0={6} +y_0={7}",
    "LAMAZ": "+proj=laea +lon_0={a4} +lat_0={a5} +x_0={6} +y_0={7}",
    "ALBERS": "+proj=aea +lat_1={a2} +lat_2={a3} +lon_0={a4} +lat_0={a5} +x_0={6} +y_0={7}",
    "LAMCC": "+proj=lcc +lat_1={a2} +lat_2={a3} +lon_0={a4} +lat_0={a5} +x_0={6} +y_0={7}",
    "TM": "+proj=tmerc +k={2} +lon_0={a4} +lat_0={a5} +x_0={6} +y_0={7}",
    "MERCAT": "+proj=merc +lon_0={a4} +lat_ts={a5} +x_0={6} +y_0={7}",
    "CEA": "+proj=cea +lon_0={a4} +lat_ts={a5} +x_0={6} +y_0={7}",
}
_SPHERES = {0: "+ellps=clrk66", 4: "+ellps=intl", 5: "+ellps=WGS72", 8: "+ellps=GRS80"}
_SPHERES |= {12: "+datum=WGS84", 19: "+R=6370997", 20: "+R=6371228", 21: "+R=6371007.181"}
_WGS84 = 12


def apply_structure(catalogue: Catalogue) -> None:
    """Give the fields the names of their dimensions, and those of a grid their place."""
    for found in _STRUCTURE.finditer(_structure(catalogue)):
        keys = dict(reversed(re.findall(r"^\s*(\w+)=(.*?)\s*$", found[2], re.MULTILINE)))
        title = keys.get("GridName", keys.get("SwathName", "")).strip('"')
        place = None
        for field, listed in _FIELD.findall(found[2]):
            dims = [dim.strip().strip('"') for dim in listed.split(",")]
            for name in _fields_named(catalogue, title, field):
                entry = catalogue.entries[name]
                if len(dims) != len(entry.shape):
                    continue
                if not entry.dims or entry.dims[0].startswith("fakeDim"):
                    entry.dims = dims
                sides = dict(zip(dims, map(str, entry.shape), strict=True))
                if all(dim in sides and sides[dim] == keys.get(dim) for dim in ("XDim", "YDim")):
                    place = _place(keys, catalogue) if place is None else place
                    entry.fields |= place


def _structure(catalogue: Catalogue) -> str:
    """Return the StructMetadata text, joined from its parts StructMetadata.0, .1 and so on."""

    def part(number: int) -> str:
        key = f"StructMetadata.{number}"
        entry = catalogue.entries.get(f"HDFEOS INFORMATION/{key}")
        return as_string(entry.load() if entry and entry.load else catalogue.attrs.get(key, ""))

    return "".join(itertools.takewhile(bool, map(part, itertools.count()))) + "\n"


def _fields_named(catalogue: Catalogue, title: str, field: str) -> Iterator[str]:
    for name in catalogue.entries:
        if name == field or (f"/{title}/" in name and name.endswith(f"/{field}")):
            yield name


def _degrees(packed: float) -> float:
    """Convert an angle from the DDDMMMSSS.SS of GCTP, HDF-EOS's projection library."""
    degrees, rest = divmod(abs(packed), 1e6)
    minutes, seconds = divmod(rest, 1e3)
    return math.copysign(degrees + minutes / 60 + seconds / 3600, packed)


def _place(keys: dict[str, str], catalogue: Catalogue) -> dict[str, Any]:
    """Return a grid's transform and CRS, as fields of Metadata.

    Its corners are the outer edges, wherever in a pixel the value is registered.
    """
    projection = keys.get("Projection", "").rpartition("GCTP_")[2]
    upper_left = keys.get("UpperLeftPointMtrs", "")
    corners = (*numbers_in(upper_left), *numbers_in(keys.get("LowerRightMtrs", "")))
    if projection == "GEO" and upper_left == "DEFAULT":
        corners = (-180e6, 90e6, 180e6, -90e6)
    if len(corners) != 4:
        warn(f"the HDF-EOS grid of {catalogue.path} has no corners, so it has no map grid.")
        return {}
    left, top, right, bottom = map(_degrees, corners) if projection == "GEO" else corners
    right += 360 * (projection == "GEO" and right < left)  # across the date line
    origin = keys.get("GridOrigin", "UL")[-2:]  # the corner at which the first sample lies
    top, bottom = (bottom, top) if origin in ("LL", "LR") else (top, bottom)
    left, right = (right, left) if origin in ("UR", "LR") else (left, right)
    width, height = (right - left) / int(keys["XDim"]), (bottom - top) / int(keys["YDim"])
    crs = _crs(projection, keys)
    if not crs:
        warn(
            f"the HDF-EOS projection {projection[:20]!r} of {catalogue.path} is not understood, so "
            "its grid has no CRS. StructMetadata, which describes it, is kept."
        )
    return {"transform": (left, width, 0.0, top, 0.0, height), "crs": crs}


def _crs(projection: str, keys: dict[str, str]) -> str | None:
    parameters = [*numbers_in(keys.get("ProjParams", "")), *[0.0] * 8]
    code = int(finite_number(keys.get("SphereCode", "0")) or 0)  # GCTP's default is Clarke 1866
    zone = int(finite_number(keys.get("ZoneCode", "0")) or 0)
    if projection == "GEO":
        return "EPSG:4326"
    if projection == "UTM":
        if code == _WGS84 and 0 < abs(zone) <= 60:
            return f"EPSG:{(32600 if zone > 0 else 32700) + abs(zone)}"
        south = " +south" * (zone < 0)
        sphere = _SPHERES.get(code)
        return from_proj(f"+proj=utm +zone={abs(zone)}{south} {sphere}") if sphere else None
    sphere = _sphere(*parameters[:2]) if parameters[0] > 0 else _SPHERES.get(code)
    if projection not in _PROJECTIONS or not sphere:
        return None
    angles = {f"a{index}": _degrees(parameters[index]) for index in range(2, 6)}
    pole = math.copysign(90, parameters[5])
    text = _PROJECTIONS[projection].format(*parameters, **angles, pole=pole)
    return from_proj(f"{text} {sphere}")


def _sphere(major: float, minor: float) -> str:
    """Spell GCTP's ellipsoid for PROJ. `minor` is an axis, an eccentricity squared, or 0."""
    if not minor:
        return f"+R={major}"
    return f"+a={major} +{'b' if abs(minor) > 1 else 'es'}={abs(minor)}"
