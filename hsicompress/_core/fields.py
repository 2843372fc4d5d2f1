"""Checks that turn values found in a source file into fields of Metadata."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from hsicompress._core.errors import warn
from hsicompress._core.metadata import unless_counting
from hsicompress._core.text import decode, finite_numbers

# How many nanometres each unit is, by a pattern for its spellings.
_NANOMETRES = {"pm": 1e-3, "å|angstr.*": 0.1, "nm|nano.*": 1.0, "[uµμ]m|micro.*": 1e3}
_NANOMETRES |= {"mm|milli.*": 1e6, "cm|centi.*": 1e7, "m|met(er|re)s?": 1e9}


def as_string(value: Any) -> str:
    """An attribute of any library as text; several values become a list in braces."""
    if isinstance(value, np.ndarray | list | tuple):
        items = [as_string(item) for item in (value.flat if hasattr(value, "flat") else value)]
        return items[0] if len(items) == 1 else "{" + ", ".join(items) + "}"
    text = decode(value) if isinstance(value, bytes) else str(value)
    return text.replace("\0", "").encode(errors="replace").decode()


def numbers_in(value: Any) -> tuple[float, ...]:
    """Parse a list of finite numbers, in any brackets, with commas or spaces; else return none."""
    return finite_numbers(as_string(value).strip("{}[]()").replace(",", " ").split()) or ()


def nanometres_per(unit: str) -> float | None:
    """Return the size of a unit of length, however it is spelt; None if it is no such unit."""
    unit = unit.strip().lower()
    return next((size for names, size in _NANOMETRES.items() if re.fullmatch(names, unit)), None)


def band_field(field: str, values: Iterable[Any], band_count: int, origin: str) -> tuple | None:
    """A per-band field of Metadata from these values; None, with a warning, if they do not fit."""
    items = tuple(as_string(value) for value in values)  # as text, float32's 0.1 stays 0.1
    if len(items) != band_count:
        warn(f"{origin} has {len(items)} values for {band_count} bands, and is left out.")
        return None
    if field in ("band_names", "colours"):
        return items
    numbers = finite_numbers([{"True": "1", "False": "0"}.get(item, item) for item in items])
    if numbers is None:
        warn(f"{origin} holds something other than finite numbers, and is left out.")
        return None
    if field in ("good_bands", "label_bands"):
        return tuple(int(number != 0) for number in numbers)
    if field == "band_numbers":
        if len(set(numbers)) == band_count and all(n % 1 == 0 and 0 < n < 2**31 for n in numbers):
            return unless_counting(tuple(map(int, numbers)))
        warn(f"{origin} does not hold distinct whole numbers from 1, so bands count from 1.")
        return None
    return numbers


def nodata_value(value: Any, origin: str) -> float | int | None:
    """A declared nodata value, exactly; None if there is none."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    text = "" if value is None else as_string(value).strip().replace("−", "-")
    if not text:
        return None
    try:
        number = float(text)
    except ValueError:
        warn(f"{origin} is {text[:40]!r}, not a number. Give the value with --nodata.")
        return None
    if not number.is_integer() or abs(number) > 2**64:
        return number
    return int(text) if text.lstrip("+-").isdecimal() and len(text) < 30 else int(number)


def fits(nodata: float | int, dtype: np.dtype) -> bool:
    """Whether a sample of this type can have that value."""
    if dtype.kind == "f":  # headers round float32's largest value upwards
        return not np.isfinite(float(nodata)) or abs(nodata) / 1.00000003 <= float(
            np.finfo(dtype).max
        )
    return float(nodata).is_integer() and np.iinfo(dtype).min <= nodata <= np.iinfo(dtype).max
