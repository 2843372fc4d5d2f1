"""Nodata that one exact number does not describe: it differs by band, or lost digits as text."""

import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.errors import warn
from hsicompress._core.fields import fits, nodata_value
from hsicompress._core.metadata import Metadata
from hsicompress._io.formats.cf.missing import DEFAULT_FILLS
from hsicompress._io.samples.store import spread_lines

BAND_NODATA = "band nodata"  # the per-band list that holds it, and so follows a selection
_PRINTED_DIGITS = 6  # C's %g, the commonest way to lose them
_SURE_DIGITS = 5  # with fewer, a number near a type's limit may be meant: R writes -3.4e38
_SAMPLED_BANDS, _FEWEST_REPEATS = 4, 3

Mark = float | int | None


def with_band_nodata(metadata: Metadata, values: Sequence[Mark | str]) -> Metadata:
    """Give each band its own nodata. Compression keeps all of the values exactly, in any band."""
    marks = [nodata_value(value, BAND_NODATA) for value in values]
    nodata = next((mark for mark in marks if mark is not None), metadata.nodata)
    texts = tuple("" if mark is None else str(mark) for mark in marks)
    if len(set(texts)) == 1:
        return replace(metadata, nodata=nodata)
    others = (mark for mark in marks if mark is not None and math.isfinite(mark))
    return replace(
        metadata,
        nodata=nodata,
        missing_values=tuple(dict.fromkeys((*metadata.missing_values, *others))),
        band_extra=metadata.band_extra | {BAND_NODATA: texts},
    )


def other_bands_nodata(metadata: Metadata, band_count: int) -> list[set[Mark]]:
    """Return, for each band, the values that are nodata in other bands but measurements in it."""
    texts = metadata.band_extra.get(BAND_NODATA, ("",) * band_count)
    marks = [nodata_value(text, BAND_NODATA) for text in texts]
    every = set(marks)
    return [every - {mark} for mark in marks]


def with_one_nodata(metadata: Metadata, output: object) -> Metadata:
    """Choose the nodata of an output, which has one for all its bands. Warn if that is untrue."""
    if not (texts := metadata.band_extra.get(BAND_NODATA)):
        return metadata
    lists = {key: items for key, items in metadata.band_extra.items() if key != BAND_NODATA}
    if metadata.nodata not in metadata.missing_values and str(metadata.nodata) not in texts:
        return replace(metadata, band_extra=lists)  # the user gave one for all bands
    bare = replace(metadata, nodata=None, missing_values=(), band_extra=lists)
    metadata = with_band_nodata(bare, texts)
    if BAND_NODATA in metadata.band_extra:
        values = ", ".join(text or "none" for text in list(dict.fromkeys(texts))[:6])
        warn(
            f"nodata differs by band ({values}), but {output} can declare it only for all bands "
            f"at once, so other programs will mask the wrong samples. Each band's is in the list "
            f"{BAND_NODATA!r}. Pass --scale for NaN in every band, or --bands for those that agree."
        )
    return metadata


def with_exact_nodata(cube: Cube) -> Metadata:
    """Return a cube's metadata, with a rounded nodata replaced by the value that it stands for.

    A header says -3.40282e+38 of samples that hold -3.4028235e+38, or 4.29497e+09 of 2**32 - 1.
    """
    metadata, nodata, dtype = cube.metadata, cube.metadata.nodata, cube.dtype
    if texts := metadata.band_extra.get(BAND_NODATA):  # as a plain list, from an output of ours
        return with_band_nodata(metadata, texts)
    if not nodata or not math.isfinite(nodata):
        return metadata
    written = Decimal(repr(float(nodata))).normalize()
    digits = len(written.as_tuple().digits)
    last_digit = 10.0 ** (written.adjusted() + 1 - digits)
    typed = dtype.type(nodata).item() if fits(nodata, dtype) else None
    limits = [n for n in _usual_marks(dtype) if digits > 1 and abs(n - nodata) < last_digit]
    if abs(nodata) < 10**_PRINTED_DIGITS:  # then every digit of a whole number is printed
        limits = []
    can_lose_digits = dtype.kind == "f" or last_digit > 1
    may_be_cut = can_lose_digits and digits in (_PRINTED_DIGITS, _PRINTED_DIGITS + 1)
    is_widened = dtype == "f8" and abs(nodata) < 1e38 and float(np.float32(nodata)) != nodata
    if typed in limits or not (limits or may_be_cut or is_widened):
        return metadata
    values, counts = np.unique(spread_lines(cube, _SAMPLED_BANDS), return_counts=True)
    found = dict(zip(values.tolist(), counts.tolist(), strict=True))
    if typed in found:
        return metadata
    widened = [float(np.float32(nodata))] if is_widened else []
    meant = [value for value in (*limits, *widened) if value in found]
    if may_be_cut:
        common = (value for value, count in found.items() if count >= _FEWEST_REPEATS)
        meant += [value for value in common if abs(value - nodata) <= last_digit / 2]
    if meant:
        return replace(metadata, nodata=meant[0])
    if limits and (typed is None or digits >= _SURE_DIGITS):  # not seen, so either may be there
        missing = (*metadata.missing_values, *([] if typed is None else [typed]))
        return replace(metadata, nodata=limits[0], missing_values=missing)
    return metadata


def _usual_marks(dtype: np.dtype) -> list[float | int]:
    """Return the long numbers that programs use as nodata: the types' limits and NetCDF's fill."""
    integers = [np.iinfo(name) for name in ("i4", "u4", "i8", "u8")]
    marks: list[float | int] = [end for kind in integers for end in (kind.min, kind.max)]
    marks += [sign * float(np.finfo(name).max) for name in ("f4", "f8") for sign in (-1, 1)]
    marks += DEFAULT_FILLS.values()
    return [dtype.type(mark).item() for mark in marks if fits(mark, dtype)]
