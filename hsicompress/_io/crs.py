"""Coordinate reference systems in the spelling that an output needs. GDAL loads only on demand."""

import re
from pathlib import Path
from typing import Any

from hsicompress._core.errors import DataError, warn
from hsicompress._core.text import read_text


def epsg_code(crs: str) -> int | None:
    """Return the EPSG code that a CRS gives for itself as a whole, if it gives one."""
    found = re.search(r'^EPSG:(\d{1,9})$|(?:AUTHORITY|ID)\["EPSG", ?"?(\d{1,9})"?\]\]$', crs)
    return int(found[1] or found[2]) if found else None


def shortest(crs: str) -> str:
    """Return a CRS as "EPSG:n" if it has such a code, and else as it is."""
    code = epsg_code(crs)
    return f"EPSG:{code}" if code else crs


def parse_crs(crs: str) -> Any:
    """Return rasterio's CRS, or None with a warning. The text is never taken for a file or URL."""
    import rasterio
    from rasterio.crs import CRS

    try:
        with rasterio.Env():
            return CRS.from_epsg(int(crs[5:])) if crs.startswith("EPSG:") else CRS.from_wkt(crs)
    except (ValueError, OverflowError):
        warn(f"the coordinate system {crs[:60]!r} is not understood, and is left out.")
        return None


def crs_in_prj(path: Path) -> str | None:
    """Return the CRS in an ESRI .prj file, or None if it holds none."""
    import rasterio
    from rasterio.crs import CRS

    try:
        with rasterio.Env():
            return shortest(CRS.from_wkt(read_text(path, "a projection").strip()).to_wkt())
    except (DataError, ValueError):
        return None


def wkt(crs: str) -> str | None:
    if not crs.startswith("EPSG:"):
        return crs
    parsed = parse_crs(crs)
    return parsed.to_wkt() if parsed else None


def esri_wkt(crs: str) -> str | None:
    """Return a CRS in the WKT dialect that ENVI reads, or in the standard one if that cannot be."""
    if crs.startswith(("PROJCS", "GEOGCS")) and 'DATUM["D_' in crs:
        return crs
    import rasterio

    parsed = parse_crs(crs)
    if not parsed:
        return None
    try:
        with rasterio.Env():
            return parsed.to_wkt(version="WKT1_ESRI")
    except ValueError:
        return parsed.to_wkt()
