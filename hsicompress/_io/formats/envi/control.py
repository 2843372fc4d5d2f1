"""ENVI's `geo points` and `rpc info`, to and from the control points and RPCs that GDAL has."""

from hsicompress._core.fields import numbers_in
from hsicompress._core.metadata import Metadata, Tags
from hsicompress._core.metadata_types import ControlPoint
from hsicompress._core.text import finite_numbers
from hsicompress._io.crs import parse_crs

_AXES = ("LINE", "SAMP", "LAT", "LONG", "HEIGHT")
_SINGLE = [f"{axis}_{kind}" for kind in ("OFF", "SCALE") for axis in _AXES]
_POLYNOMIALS = [f"{axis}_{part}_COEFF" for axis in _AXES[:2] for part in ("NUM", "DEN")]
_TERMS = 20
_WGS84 = "EPSG:4326"


def keys_for(metadata: Metadata) -> Tags:
    keys = {
        "geo points": _geo_points(metadata),
        "rpc info": _rpc_info(metadata.domains.get("RPC", {})),
    }
    return {key: "{" + ", ".join(map(repr, found)) + "}" for key, found in keys.items() if found}


def points_of(metadata: Metadata) -> tuple[tuple[ControlPoint, ...], str | None]:
    """Return the control points and their CRS. ENVI counts from 1 at the image's corner."""
    numbers = numbers_in(metadata.extra.get("geo points", ""))
    if metadata.control_points or len(numbers) % 4:
        return metadata.control_points, metadata.control_crs
    fours = zip(*[iter(numbers)] * 4, strict=True)
    return tuple(ControlPoint(y - 1, x - 1, lon, lat) for x, y, lat, lon in fours), _WGS84


def rpcs_of(metadata: Metadata) -> Tags:
    numbers = numbers_in(metadata.extra.get("rpc info", ""))
    if "RPC" in metadata.domains or len(numbers) < len(_SINGLE) + _TERMS * len(_POLYNOMIALS):
        return metadata.domains.get("RPC", {})
    texts = list(map(repr, numbers))
    starts = enumerate(_POLYNOMIALS)
    terms = {key: " ".join(texts[len(_SINGLE) + _TERMS * at :][:_TERMS]) for at, key in starts}
    return dict(zip(_SINGLE, texts, strict=False)) | terms


def _geo_points(metadata: Metadata) -> list[float]:
    points = metadata.control_points
    crs = parse_crs(metadata.control_crs) if points and metadata.control_crs else None
    if not crs or not (crs.is_geographic or crs.is_projected):
        return []
    lons, lats = [point.x for point in points], [point.y for point in points]
    if crs.is_projected:
        import pyproj

        system = pyproj.CRS(crs.to_wkt())
        to_degrees = pyproj.Transformer.from_crs(system, system.geodetic_crs, always_xy=True)
        lons, lats = to_degrees.transform(lons, lats)
    places = zip(points, lats, lons, strict=True)
    return [float(n) for point, *at in places for n in (point.column + 1, point.row + 1, *at)]


def _rpc_info(tags: Tags) -> list[float]:
    items = [tags.get(key, "").strip().partition(" ")[0] for key in _SINGLE]  # a unit may follow
    items += [item for key in _POLYNOMIALS for item in tags.get(key, "").split()]
    numbers = finite_numbers(items) or ()
    is_whole = len(numbers) == len(_SINGLE) + _TERMS * len(_POLYNOMIALS)
    return [*numbers, 0.0, 0.0, 1.0] if is_whole else []  # not a chip of a larger image
