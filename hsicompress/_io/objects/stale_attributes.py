"""Setting aside what a DataArray's `attrs` and `encoding` say of its file, and no longer of it."""

import math
import re
from collections import Counter
from contextlib import suppress
from typing import Any

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.text import finite_numbers
from hsicompress._io.formats.cf.attributes import as_number
from hsicompress._io.formats.cf.band_lists import PACKING
from hsicompress._io.formats.cf.missing import RANGE_NAMES
from hsicompress._io.formats.cf.names import Labels

_BAND_TAG = re.compile(r"wavelength|fwhm|bbl|source_band_number|central_wavelength\w*", re.I)
_APPLIED_BY_GDAL = {"samples", "lines", "bands", "header_offset", "data_type", "interleave"}
_APPLIED_BY_GDAL |= {"byte_order", "map_info", "data_gain_values", "data_offset_values"}


def current_attributes(array: Any) -> dict[str, Any]:
    """Return the array's attributes, setting aside those that no longer describe its samples."""
    attrs = {str(key): value for key, value in array.attrs.items()}
    if "grid_mapping" in array.encoding:
        attrs.setdefault("grid_mapping", array.encoding["grid_mapping"])
    is_scaled = PACKING.keys() & array.encoding.keys()
    if is_scaled or "_Unsigned" in array.encoding:  # xarray leaves the range in packed values
        for key in RANGE_NAMES:
            if key in attrs and (is_scaled or np.min(attrs[key]) < 0):
                attrs[f"packed_{key}"] = attrs.pop(key)
    if "rasterio_dtype" in array.encoding or attrs.keys() & {"AREA_OR_POINT", "header_offset"}:
        attrs = _from_rioxarray(attrs, np.ravel(array.coords.get("band", 1)).tolist() == [1])
    return attrs


def _from_rioxarray(attrs: dict[str, Any], is_first_band: bool) -> dict[str, Any]:
    """Undo rioxarray's mixing of the first band's tags and an ENVI header's keys with the rest."""
    count = as_number(attrs.get("bands", "")) if "header_offset" in attrs else None
    found = {}
    for key, value in attrs.items():
        if count and key in _APPLIED_BY_GDAL:
            continue
        if count and count > 1 and isinstance(value, str) and value.count(",") == count - 1:
            items = [item.strip() for item in value.split(",")]
            if key == "band_names" or (key != "default_bands" and finite_numbers(items)):
                value = items
        is_tag = np.isscalar(value) and _BAND_TAG.fullmatch(key) and not is_first_band
        found[f"first_band_{key}" if is_tag else key] = value
    return found


def bands_in_source(array: Any, cube: Cube) -> int | None:
    """Count the bands of the file that `encoding` describes, which after a join is the first."""
    if "rasterio_dtype" in array.encoding and cube.files:
        from rasterio import RasterioIOError

        from hsicompress._io.formats.gdal.dataset import opened

        with suppress(RasterioIOError), opened(cube.files[0], "GTiff") as file:
            return int(file.count)
    sides = Counter(array.encoding.get("original_shape", ()))
    return math.prod((sides - Counter(cube.shape[1:])).elements()) if sides else None


def drop_spent_scales(array: Any, labels: Labels) -> None:
    """Remove gains and offsets that xarray has applied, or that a join has made vary by pixel."""
    for attribute, name in PACKING.items():
        item = labels.coordinates.get(name)
        if item and np.isin(array.encoding.get(attribute, np.nan), item.values).all():
            del labels.coordinates[name]
        elif name in array.coords and array[name].dims and not (item and item.dimension == "band"):
            labels.attrs.pop(attribute, None)
