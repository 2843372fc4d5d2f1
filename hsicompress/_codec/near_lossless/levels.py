"""Rounding samples to levels and back, where a level counts bins from the band's first.

A level is the number of a bin, counted from the band's first. Integers of up to 16 bits go through
a table of each plane's range, and have uint16 levels. Other types are worked out sample by sample,
and have int32 levels.
"""

from typing import NamedTuple

import numpy as np

from hsicompress._codec.near_lossless.bins import bin_at, bins_of, edge, value_of
from hsicompress._jit import inlined, kernel
from hsicompress._jit.scalars import at, integer, put

NARROW_MARKER = (1 << 16) - 1  # the level of a sample that is stored as it is
WIDE_MARKER = (1 << 24) - 1  # float32 holds it too
CHUNK = 1024  # samples whose errors are summed while they are in the first cache


class Rounding(NamedTuple):
    """The samples of a tile that are to be rounded, and their bins.

    All but `bands` have a row for every band.
    """

    bands: np.ndarray
    table: np.ndarray  # of bins
    skipped: np.ndarray  # (band, pixel): these get the marker
    marked: np.ndarray  # whether any is skipped
    lowest: np.ndarray  # no sample that is rounded lies outside these
    highest: np.ndarray


class Errors(NamedTuple):
    """The rounding errors of each band: their sum, the sum of their squares, and the largest."""

    total: np.ndarray
    squared: np.ndarray
    largest: np.ndarray


def is_narrow(dtype: np.dtype) -> bool:
    return dtype.kind != "f" and dtype.itemsize <= 2


def level_type(dtype: np.dtype) -> np.dtype:
    return np.dtype(np.uint16 if is_narrow(dtype) else np.int32)


def marker_of(dtype: np.dtype) -> int:
    return NARROW_MARKER if is_narrow(dtype) else WIDE_MARKER


def to_levels(samples: np.ndarray, rounding: Rounding) -> tuple[np.ndarray, Errors]:
    """Round (band, pixel) samples to levels. Only the rows of `rounding.bands` mean anything."""
    levels = np.empty(samples.shape, level_type(samples.dtype))
    errors = Errors(*np.zeros((3, len(samples))))
    if is_narrow(samples.dtype):
        scratch = np.empty(NARROW_MARKER + 1, np.int32), np.empty(CHUNK, np.int32)
        _narrow_levels(samples, rounding, *scratch, levels, errors)
    else:
        restored = np.empty(samples.shape[1], samples.dtype)
        _wide_levels(samples, rounding, samples.dtype.kind != "f", restored, levels, errors)
    return levels, errors


def to_samples(levels: np.ndarray, rows: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Write the samples that levels stand for to these rows of `out` (row, pixel).

    `table` has the bins of every row. Where a level is the marker, the sample means nothing.
    """
    if is_narrow(out.dtype):
        _narrow_samples(levels, rows, table, np.empty(NARROW_MARKER + 1, out.dtype), out)
    else:
        _wide_samples(levels, rows, table, out.dtype.kind != "f", out)


@kernel
def _narrow_levels(
    samples: np.ndarray,
    rounding: Rounding,
    entries: np.ndarray,
    found: np.ndarray,
    levels: np.ndarray,
    errors: Errors,
) -> None:
    """Round integers of up to 16 bits by table, into `levels` (band, pixel) and `errors`.

    `entries` and `found` are scratch.
    """
    for band in rounding.bands:
        low, high = integer(rounding.lowest[band]), integer(rounding.highest[band])
        _tabulate(rounding.table, band, low, high, entries)
        total = squared = largest = 0
        for start in range(0, samples.shape[1], CHUNK):
            values, out = samples[band, start : start + CHUNK], levels[band, start : start + CHUNK]
            for index in range(len(values)):
                put(found, index, at(entries, at(values, index) - low & NARROW_MARKER))
            if rounding.marked[band]:
                marks = rounding.skipped[band, start : start + CHUNK]
                for index in range(len(values)):
                    found[index] = NARROW_MARKER if marks[index] else found[index]
            part = most = np.int32(0)
            for index in range(len(values)):
                out[index], error = found[index], np.int32(found[index] >> 16)
                part, most = np.int32(part + error), max(most, np.int32(abs(error)))
                squared += integer(np.uint32(error * error))
            total, largest = total + integer(part), max(largest, integer(most))
        errors.total[band], errors.squared[band], errors.largest[band] = total, squared, largest


@inlined
def _tabulate(table: np.ndarray, band: int, low: int, high: int, entries: np.ndarray) -> None:
    """Write to `entries`, for each value from `low` to `high`, its error << 16 | its level."""
    bins = bins_of(table, band)
    value = max(low, integer(bins.inner_low))
    number, end = bin_at(bins, np.float64(value)), min(high, integer(bins.inner_high)) + 1
    while value < end:
        level = number - bins.first
        middle = integer(value_of(bins, level, True))
        stop = integer(min(np.ceil(edge(bins, number + 1)), end))
        while value < stop:
            put(entries, value - low, middle - value << 16 | integer(level))
            value += 1
        number += 1
    if low == bins.lowest:
        entries[0] = 0
    if high == bins.highest:
        entries[high - low] = bin_at(bins, bins.inner_high) + 1 - bins.first


@kernel
def _wide_levels(
    samples: np.ndarray,
    rounding: Rounding,
    whole: bool,
    restored: np.ndarray,
    levels: np.ndarray,
    errors: Errors,
) -> None:
    """Round sample by sample, into `levels` (band, pixel) and `errors`.

    `restored` (pixel,) is scratch.
    """
    for band in rounding.bands:
        values, marks, out = samples[band], rounding.skipped[band], levels[band]
        bins = bins_of(rounding.table, band)
        top = bin_at(bins, bins.inner_high) + 1 - bins.first
        for index in range(len(values)):
            value = bins.lowest if marks[index] else np.float64(values[index])
            level = bin_at(bins, value) - bins.first
            level = 0.0 if value == bins.lowest else top if value == bins.highest else level
            restored[index] = value_of(bins, level, whole)
            out[index] = WIDE_MARKER if marks[index] else np.int32(level)
        total = squared = largest = 0.0
        for index in range(len(values)):
            error = 0.0 if marks[index] else np.float64(restored[index]) - np.float64(values[index])
            total, squared, largest = total + error, squared + error**2, max(largest, abs(error))
        errors.total[band], errors.squared[band], errors.largest[band] = total, squared, largest


@kernel
def _narrow_samples(
    levels: np.ndarray, rows: np.ndarray, table: np.ndarray, middles: np.ndarray, out: np.ndarray
) -> None:
    """Write these `rows` of samples to `out` (row, pixel), by table.

    `middles` is scratch, with room for any level.
    """
    for row in rows:
        own, values, bins = levels[row], out[row], bins_of(table, row)
        low, beyond = np.uint16(NARROW_MARKER), np.uint16(0)
        for index in range(len(own)):  # the marker wraps to 0
            low, beyond = min(low, own[index]), max(beyond, np.uint16(own[index] + 1))
        for level in range(low, beyond):
            put(middles, level, np.int32(value_of(bins, np.float64(level), True)))
        for index in range(len(own)):
            put(values, index, at(middles, at(own, index)))


@kernel
def _wide_samples(
    levels: np.ndarray, rows: np.ndarray, table: np.ndarray, whole: bool, out: np.ndarray
) -> None:
    """Write these `rows` of samples to `out` (row, pixel), sample by sample."""
    for row in rows:
        own, values, bins = levels[row], out[row], bins_of(table, row)
        for index in range(len(own)):
            values[index] = value_of(bins, np.float64(own[index]), whole)


@kernel
def find_bins(table: np.ndarray, values: np.ndarray, numbers: np.ndarray) -> None:
    """Write `numbers`, the bins of `values`. Both are float64 (row, band)."""
    for row in range(len(values)):
        for band in range(len(table)):
            numbers[row, band] = bin_at(bins_of(table, band), values[row, band])
