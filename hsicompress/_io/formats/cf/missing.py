"""Missing and unsigned samples, as CF and the NetCDF User's Guide mark them."""

import math
from typing import Any

import numpy as np

from hsicompress._core.fields import as_string, fits, nodata_value, numbers_in
from hsicompress._core.metadata import Metadata
from hsicompress._io.formats.cf.attributes import as_number, numeric_type

_NODATA_NAMES = ("_fillvalue", "missing_value", "data_ignore_value", "nodata", "fill_value")
RANGE_NAMES = ("valid_range", "valid_min", "valid_max")
# What the NetCDF library leaves in unwritten cells. Its guide says not to assume one for bytes.
DEFAULT_FILLS: dict[str, float | int] = {"i2": -32767, "u2": 65535, "i4": -2147483647}
DEFAULT_FILLS |= {"u4": 4294967295, "i8": -9223372036854775806, "u8": 18446744073709551614}
DEFAULT_FILLS |= {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36}
DEFAULT_FILL = "_DefaultFill"  # how a reader passes one on among the attributes


def signed_as_declared(dtype: np.dtype, attrs: dict[str, Any]) -> np.dtype:
    """Return the samples' true type by `_Unsigned`, and convert the fill and range in `attrs`."""
    declared = as_string(attrs.pop("_Unsigned", "")).lower()
    kind = {"true": "u", "false": "i"}.get(declared, dtype.kind)
    if dtype.kind not in "iu":
        return dtype
    low, high = _bounds(attrs)
    if dtype == np.int8 and not declared and (low or 0) >= 0 and 127 < (high or 0) <= 255:
        kind = "u"  # the older way to say so
    if kind == dtype.kind:
        return dtype
    true = np.dtype(dtype.str.replace(dtype.kind, kind))
    for key in ("_FillValue", "missing_value", DEFAULT_FILL, *RANGE_NAMES):
        if (numeric_type(attrs.get(key)) or "f")[0] != "f":
            attrs[key] = np.asarray(attrs[key]).astype(true)  # wraps, as the bits do
    return true


def missing_fields(attrs: dict[str, Any], dtype: np.dtype, name: str) -> dict[str, Any]:
    """Return the fields of Metadata that mark missing samples, taking them out of `attrs`."""
    values: list[float | int] = []
    for wanted in _NODATA_NAMES:
        for key in [key for key in attrs if key.lower() == wanted]:
            value = attrs.pop(key)
            for item in np.ravel(value) if numeric_type(value) else [value]:
                if (number := nodata_value(item, f"{key!r} of {name}")) is not None:
                    values.append(number)
    nodata = values[0] if values else None
    defaults = np.ravel(attrs.pop(DEFAULT_FILL, ())).tolist()
    implied = [fill for fill in defaults if fill not in values]
    values += implied
    others = [value for value in values if math.isfinite(value) and value != nodata]
    return {
        "nodata": nodata,
        "missing_values": tuple(dict.fromkeys(value for value in others if fits(value, dtype))),
        "implied_fill": implied[0] if implied else None,
        "valid_range": _valid_range(attrs, dtype),
    }


def missing_attributes(metadata: Metadata, dtype: np.dtype) -> dict[str, Any]:
    """Return the CF attributes that mark a cube's missing samples."""
    attrs: dict[str, Any] = {}
    if metadata.nodata is not None and fits(metadata.nodata, dtype):
        attrs["_FillValue"] = dtype.type(metadata.nodata)
    elif metadata.nodata is not None:
        attrs["data_ignore_value"] = str(metadata.nodata)
    if others := [value for value in declared_missing(metadata) if fits(value, dtype)]:
        attrs["missing_value"] = np.array(others, dtype)[0 if len(others) == 1 else ...]
    low, high = (
        None if bound is None else dtype.type(bound) if fits(bound, dtype) else np.float64(bound)
        for bound in metadata.valid_range or (None, None)
    )
    if low is not None and high is not None:
        return attrs | {"valid_range": np.array([low, high])}
    bounds = {"valid_min": low, "valid_max": high}
    return attrs | {key: bound for key, bound in bounds.items() if bound is not None}


def declared_missing(metadata: Metadata) -> tuple[float | int, ...]:
    """Return the missing values, beside nodata, that an output should declare.

    NetCDF's default fill is left out if it is alone: xarray would turn integers into floats.
    """
    values = tuple(value for value in metadata.missing_values if value != metadata.nodata)
    return () if values == (metadata.implied_fill,) else values


def _bounds(attrs: dict[str, Any]) -> tuple[float | None, float | None]:
    """Return the ends of the valid range, exact in the attribute's own type."""

    def numbers(key: str) -> list[Any]:
        value = attrs.get(key, "")
        if numeric_type(value):
            return [item if math.isfinite(item) else None for item in np.ravel(value).tolist()]
        return list(numbers_in(value))

    if len(both := numbers("valid_range")) == 2:
        return both[0], both[1]
    return next(iter(numbers("valid_min")), None), next(iter(numbers("valid_max")), None)


def _valid_range(attrs: dict[str, Any], dtype: np.dtype) -> tuple | None:
    low, high = bounds = _bounds(attrs)
    if bounds == (None, None) or (low is not None and high is not None and low > high):
        return None
    kinds = {(numeric_type(attrs.pop(key)) or "i")[0] for key in RANGE_NAMES if key in attrs}
    scale, offset = as_number(attrs.get("scale_factor", 1)), as_number(attrs.get("add_offset", 0))
    if kinds == {"f"} and dtype.kind in "iu" and scale and offset is not None:
        # CF wants the range in packed values, but a range of floats is often in unpacked ones.
        packed = [None if bound is None else round((bound - offset) / scale) for bound in bounds]
        are_samples = all(bound is None or fits(bound, dtype) for bound in bounds)
        could_be = all(bound is None or fits(bound, dtype) for bound in packed)
        if (scale, offset) != (1, 0) and (could_be or not are_samples):
            return tuple(packed if scale > 0 else packed[::-1])
    return bounds
