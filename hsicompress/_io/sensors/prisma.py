"""PRISMA: a cube for each of two detectors, described by the attributes of the file."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from hsicompress._core.fields import band_field
from hsicompress._io.formats.catalogue import Catalogue
from hsicompress._io.formats.cf.attributes import as_number
from hsicompress._io.samples.store import StoreCube
from hsicompress._io.sensors.interface import SensorLayout

_CUBE = re.compile(r"(.*)/(?:(VNIR|SWIR)_Cube|(?<=_PCO/Data Fields/)Cube)")
_FULL_SCALE = 65535
_PAN_PIXELS = 6  # of 5 m, along the side of one of the cubes' pixels


class Prisma(SensorLayout):
    def arrange(self, catalogue: Catalogue) -> None:
        cubes = []
        for name, entry in catalogue.entries.items():
            if not (found := _CUBE.fullmatch(name)) or len(entry.shape) != (3 if found[2] else 2):
                continue
            if found[2]:
                entry.dims = ("y", "band", "x")
                cubes.append(name)
            if "_L2D_" in name:  # on a map grid, with undeclared zeros around the swath
                entry.fields |= {"nodata": 0, **_grid(catalogue.attrs, entry.shape, not found[2])}
        # Level 1 has each cube twice: co-registered (HCO), and as the detector saw it (HRC).
        catalogue.preferred += [name for name in cubes if "_HRC/" not in name] or cubes

    def describe_array(self, cube: StoreCube, catalogue: Catalogue, name: str) -> None:
        if not (found := _CUBE.fullmatch(name)):
            return
        detector, count, attrs = (found[2] or "Pan").title(), cube.shape[0], catalogue.attrs
        fields: dict[str, Any] = _calibration(attrs, detector, count)
        lists = {"wavelengths": f"List_Cw_{detector}", "fwhm": f"List_Fwhm_{detector}"}
        for field, key in lists.items():
            if key in attrs:
                fields[field] = band_field(field, np.ravel(attrs[key]), count, f"{key!r} of {name}")
        if fields.get("wavelengths"):
            fields["wavelength_units"] = "Nanometers"
            fields["good_bands"] = tuple(int(centre > 0) for centre in fields["wavelengths"])
        taken = {key for field, key in lists.items() if fields.get(field)}
        for rest in ("extra", "band_extra"):
            fields[rest] = {k: v for k, v in getattr(cube.metadata, rest).items() if k not in taken}
        cube.metadata = replace(cube.metadata, **fields)


def _calibration(attrs: dict[str, Any], detector: str, count: int) -> dict[str, Any]:
    low, high, divisor, offset = (
        as_number(attrs.get(key.format(detector), ""))
        for key in ("L2Scale{}Min", "L2Scale{}Max", "ScaleFactor_{}", "Offset_{}")
    )
    if low is not None and high is not None:
        return {"gains": ((high - low) / _FULL_SCALE,) * count, "offsets": (low,) * count}
    # Public readers disagree on the sign of level 1's offset, which is 0 in practice.
    return {"gains": (1 / divisor,) * count} if divisor and not offset else {}


def _grid(attrs: dict[str, Any], shape: tuple[int, ...], is_pan: bool) -> dict[str, Any]:
    """Return level 2D's transform and CRS, from the centres of the cubes' corner pixels."""
    keys = (f"Product_{at}corner_{axis}" for at in ("UL", "LR") for axis in ("easting", "northing"))
    parts = _PAN_PIXELS if is_pan else 1
    rows, columns = round(shape[0] / parts), round(shape[-1] / parts)
    corners = [float(np.ravel(attrs[key])[0]) for key in keys if key in attrs]
    if len(corners) < 4 or not np.isfinite(corners).all() or min(rows, columns) < 2:
        return {}
    left, top, right, bottom = corners
    width, height = _pixel_size(right - left, columns - 1), _pixel_size(bottom - top, rows - 1)
    code = as_number(attrs.get("Epsg_Code", ""))
    return {
        "transform": (left - width / 2, width / parts, 0.0, top - height / 2, 0.0, height / parts),
        "crs": f"EPSG:{int(code)}" if code else None,
    }


def _pixel_size(span: float, steps: int) -> float:
    """Return a pixel's side, in whole metres if they fit: float32 northings are that coarse."""
    whole = round(span / steps)
    return float(whole) if whole and abs(span - steps * whole) <= 1 else span / steps
