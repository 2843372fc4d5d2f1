"""Validation of Metadata's JSON form, field by field."""

import re
from collections.abc import Callable
from typing import Any

from hsicompress._core.metadata_types import ControlPoint, PixelMask, Vector, unpack

INTERLEAVES = ("bsq", "bil", "bip")
_NOT_FINITE = ("nan", "inf", "-inf")  # strict JSON has no such numbers, so nodata spells them
_NUMERIC_TYPE = re.compile(r"[iu][1248]|f[48]")

Check = Callable[[Any], bool]


def checked_fields(values: dict[str, Any], band_count: int) -> dict[str, Any]:
    """The arguments of Metadata; raise ValueError if one is unknown or malformed."""
    checks = _checks(band_count)
    for name, value in values.items():
        if name not in checks or not checks[name](value):
            raise ValueError(f"the metadata's {name[:40]!r} is unknown or malformed")
    fields = _with_tuples(values)
    if fields.get("nodata") in _NOT_FINITE:
        fields["nodata"] = float(fields["nodata"])
    if "control_points" in fields:
        fields["control_points"] = tuple(ControlPoint(*item) for item in fields["control_points"])
    if "vectors" in fields:
        fields["vectors"] = {name: Vector(*item) for name, item in fields["vectors"].items()}
    if "mask" in fields:
        fields["mask"] = PixelMask(*fields["mask"])
    return fields


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_tuples(item) for key, item in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value


def _checks(band_count: int) -> dict[str, Check]:
    numbers, texts = _list_of(_is_number, band_count), _list_of(_is_text, band_count)
    flags = _list_of(lambda v: type(v) is int and v in (0, 1), band_count)
    tags = _dict_of(_is_text)
    return {
        **dict.fromkeys(("wavelengths", "fwhm", "gains", "offsets"), numbers),
        **dict.fromkeys(("wavelength_units", "description", "units"), _is_text),
        **dict.fromkeys(("crs", "control_crs"), _is_text),
        **dict.fromkeys(("history", "projection", "comments"), _list_of(_is_text)),
        **dict.fromkeys(("good_bands", "label_bands"), flags),
        **dict.fromkeys(("band_names", "colours"), texts),
        **dict.fromkeys(("domains", "groups", "coordinate_attrs"), _dict_of(tags)),
        "band_numbers": _list_of(lambda v: _is_count(v) and v > 0, band_count),
        "nodata": lambda v: _is_number(v) or v in _NOT_FINITE,
        "implied_fill": _is_number,
        "missing_values": _list_of(_is_number),
        "valid_range": _list_of(lambda v: v is None or _is_number(v), 2),
        "transform": _list_of(_is_number, 6),
        "interleave": lambda v: v in INTERLEAVES,
        **dict.fromkeys(("extra", "tiff_fields"), tags),
        "band_extra": _dict_of(texts),
        "band_domains": _dict_of(_dict_of(texts)),
        "numeric_types": _dict_of(_is_numeric_type),
        "palette": _list_of(_list_of(lambda v: _is_count(v) and v < 256, 4)),
        "control_points": _list_of(_record(*[_is_number] * 5, _is_text, _is_text)),
        "vectors": _dict_of(
            _record(
                lambda v: v in ("y", "x", None),
                lambda v: v == "U" or _is_numeric_type(v),
                lambda v: _list_of(_is_text)(v) and bool(v),
                tags,
            )
        ),
        "mask": _is_mask,
        "leading_bytes": lambda v: _is_text(v) and bool(unpack(v)),
    }


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= 1.7976931348623157e308


def _is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**31


def _is_text(value: Any) -> bool:
    return isinstance(value, str)


def _is_numeric_type(value: Any) -> bool:
    return _is_text(value) and bool(_NUMERIC_TYPE.fullmatch(value))


def _is_mask(value: Any) -> bool:
    if not _record(_is_text, *[_is_count] * 4)(value):
        return False
    mask = PixelMask(*value)
    return len(unpack(mask.bits)) == mask.rows * -(-mask.columns // 8) > 0


def _list_of(check: Check, length: int | None = None) -> Check:
    return lambda v: isinstance(v, list) and length in (None, len(v)) and all(map(check, v))


def _dict_of(check: Check) -> Check:
    return lambda v: isinstance(v, dict) and all(map(check, v.values()))


def _record(*checks: Check) -> Check:
    return lambda v: (
        isinstance(v, list)
        and len(v) == len(checks)
        and all(check(item) for check, item in zip(checks, v, strict=True))
    )
