"""Screening: tells a block's valid samples from nodata, NaN and fill."""

import math
from numbers import Real

import numpy as np

from hsicompress._analysis import scan
from hsicompress._analysis.scan import Limits, Screened
from hsicompress._core.errors import UsageError, warn
from hsicompress._core.fields import fits

# Marks that products use whether or not they declare them. -32767 is Hyperion's separator.
USUAL_MARKS = (-32768, -32767, -9999)
LARGEST_MEASUREMENT = 1e30  # beyond it lie only marks, such as the float types' extremes
FEWEST_BANDS_FOR_FILL = 8
BANDS_AT_ONCE = 16


def choose_nodata(dtype: np.dtype, declared: float | None, given: float | None) -> float | None:
    """The user's nodata value, or else the source's."""
    if given is None:
        if declared is not None and not fits(declared, dtype):
            warn(f"the source's nodata value, {declared}, cannot occur in {dtype} and is ignored.")
        return declared
    if not isinstance(given, Real) or not fits(given, dtype):
        raise UsageError(f"--nodata {given} cannot occur in {dtype} data. Give a value that can.")
    return float(given) if dtype.kind == "f" else int(given)


def reserved_values(dtype: np.dtype, *nodata: float | None) -> np.ndarray:
    """The finite values that no measurement has, in ascending order."""
    marks = [mark for mark in (*USUAL_MARKS, *nodata) if mark is not None and fits(mark, dtype)]
    if dtype.kind == "f":
        marks = [mark for mark in marks if abs(mark) <= LARGEST_MEASUREMENT]
    return np.unique(np.array(marks, dtype))


def is_all_fill(block: np.ndarray) -> bool:
    """Whether a block is all zeros (not -0.0), like many tiles of a map-projected scene."""
    bits = block.view(f"u{block.itemsize}")
    return len(block) >= FEWEST_BANDS_FOR_FILL and not bits[:, 0].any() and bits.max() == 0


def widest_limits(
    dtype: np.dtype, bands: int, valid_range: tuple[float | None, float | None] | None = None
) -> Limits:
    """Limits that know of no fill, and pass any measurement inside a declared valid range."""
    low, high = valid_range or (None, None)
    least, most = type_range(dtype)
    ends = []
    for end, widest, whole in ((low, least, math.ceil), (high, most, math.floor)):
        end = widest if end is None or math.isnan(end) else min(max(end, least), most)
        ends.append(np.full(bands, end if dtype.kind == "f" else whole(end), dtype))
    no_fill = np.zeros((bands, 0), dtype), np.zeros(bands, np.int64), np.zeros((0, bands), dtype)
    return Limits(ends[0], ends[1], *no_fill)


def type_range(dtype: np.dtype) -> tuple[float, float]:
    """The least and the most that a measurement of this type can be."""
    if dtype.kind == "f":
        return -LARGEST_MEASUREMENT, LARGEST_MEASUREMENT
    return np.iinfo(dtype).min, np.iinfo(dtype).max


def screen(block: np.ndarray, reserved: np.ndarray, limits: Limits | None = None) -> Screened:
    """Find the invalid samples of a C-ordered block. Pixels of nothing but 0 are fill.

    A column with no valid sample gets a range that is upside down, and as wide as the type.
    """
    bands, height, width = block.shape
    limits, columns = limits or widest_limits(block.dtype, bands), (bands, width)
    kind = np.finfo(block.dtype) if block.dtype.kind == "f" else np.iinfo(block.dtype)
    screened = Screened(
        invalid=np.zeros(block.shape, bool),
        marked=np.zeros(bands, bool),
        repeats=np.zeros((bands, len(reserved)), np.int64),
        blank=np.zeros(bands, np.int64),
        huge=np.zeros(bands, bool),
        counts=np.zeros(columns, np.int32),
        sums=np.zeros(columns, np.int32 if block.itemsize <= 2 and height < 1 << 15 else float),
        lowest=np.full(columns, kind.max, block.dtype),
        highest=np.full(columns, kind.min, block.dtype),
        stuck=np.zeros(columns, bool),
        ends=np.array([[kind.max], [kind.min]], block.dtype).repeat(bands, 1),
        valid_samples=np.zeros(bands, np.int64),
        stuck_samples=np.zeros(bands, np.int64),
    )
    if is_all_fill(block):
        screened.invalid[:] = screened.marked[:] = True
        screened.repeats[:, reserved == 0] = height * width
        screened.blank[:] = height * width - screened.repeats.sum(1)
        return screened
    screened.counts[:] = height
    scan.column_totals(block, screened)
    _total_again(block, np.flatnonzero(_mark(block, reserved, limits, screened)), screened)
    return screened


def set_aside(
    block: np.ndarray, screened: Screened, floor: np.ndarray, ceiling: np.ndarray
) -> None:
    """Mark a screened block's samples outside each band's range as invalid too."""
    bands = np.flatnonzero((screened.ends[0] < floor) | (screened.ends[1] > ceiling))
    for band in bands.tolist():
        screened.invalid[band] |= (block[band] < floor[band]) | (block[band] > ceiling[band])
    _total_again(block, bands, screened)


def _total_again(block: np.ndarray, bands: np.ndarray, screened: Screened) -> None:
    """Leave these bands' invalid samples out of their totals."""
    if len(bands):
        kind = np.finfo(block.dtype) if block.dtype.kind == "f" else np.iinfo(block.dtype)
        screened.counts[bands] = screened.sums[bands] = 0
        screened.lowest[bands], screened.highest[bands] = kind.max, kind.min
        scan.valid_column_totals(block, bands, screened)
        screened.marked[bands] = screened.valid_samples[bands] < block[0].size


def _mark(
    block: np.ndarray, reserved: np.ndarray, limits: Limits, screened: Screened
) -> np.ndarray:
    """Mark the invalid samples, given the totals of all. Return the bands that may have some."""
    bands = len(block)
    flat, invalid = block.reshape(bands, -1), screened.invalid.reshape(bands, -1)
    low, high = screened.ends
    sought = np.hstack([np.tile(reserved, (bands, 1)), limits.fill])
    present = (low[:, None] <= sought) & (sought <= high[:, None])
    present[:, len(reserved) :] &= limits.is_fill
    suspect = present.any(1) | (low < limits.floor) | (high > limits.ceiling)
    if block.dtype.kind == "f":
        suspect |= np.isnan(screened.sums).any(1)
        screened.huge[:] = (low < -LARGEST_MEASUREMENT) | (high > LARGEST_MEASUREMENT)
    if suspect.any():
        repeats = present.astype(np.int64)
        scan.mark(flat, np.flatnonzero(suspect), limits, sought, repeats, invalid)
        screened.repeats[:] = repeats[:, : len(reserved)]
    measured_everywhere = (~suspect & ((low > 0) | (high < 0))).any()
    fill = np.full(flat.shape[1], bands >= FEWEST_BANDS_FOR_FILL and not measured_everywhere)
    if fill[0]:
        scan.keep_blank(flat, invalid, fill)
    for spectrum in limits.fill_spectra:
        fill |= _has_spectrum(flat, spectrum)
    if not fill.any():
        return suspect
    screened.blank[:] = np.count_nonzero(fill)
    for band in np.flatnonzero(suspect).tolist():
        screened.blank[band] -= np.count_nonzero(invalid[band] & fill)
    invalid |= fill
    return np.ones(bands, bool)


def _has_spectrum(flat: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Which pixels of (band, pixel) have these values, wherever they are not NaN."""
    same = np.ones(flat.shape[1], bool)
    for start in range(0, len(flat), BANDS_AT_ONCE):
        part, values = flat[start:][:BANDS_AT_ONCE], spectrum[start:][:BANDS_AT_ONCE, None]
        same &= ((part == values) | np.isnan(part)).all(0)
        if not same.any():
            break
    return same
