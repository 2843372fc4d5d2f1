"""The scaling of samples that are counts times a gain: (number * gain + offset) / divisor.

The numbers are coded. However the samples were really worked out, a table corrects the formula for
each number that occurs; it is empty where the formula is exact. Each step of the formula is one
rounded operation on float64, which IEEE 754 makes the same on every processor.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hsicompress._codec.predictive.ranges import keys_of, samples_of
from hsicompress._codec.predictive.scaling import floats, wide
from hsicompress._core.bytestream import Reader, deflate, inflate, shuffled, sized

LARGEST_NUMBER = 1 << 31
LEAST_FLOAT_GAIN = 4  # in gaps between floats
LEAST_INTEGER_GAIN = 1.1
CLEAR_OF_SUBNORMALS = 2.0**80  # so that no processor's flags can change what a formula gives
COMMON = 6  # where values are as common as this, one that no sample has is no accident
_PLAIN = 1.0, 0.0, 1.0


class Formula(NamedTuple):
    """The arithmetic that turns whole numbers into samples."""

    gain: float
    offset: float = 0.0
    divisor: float = 1.0

    def samples(self, numbers: np.ndarray, dtype: np.dtype) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = (numbers * self.gain + self.offset) / self.divisor
            if dtype.kind == "f":
                return values.astype(dtype)
            return np.rint(values).clip(-(2**62), 2**62).astype(np.int64).astype(dtype)

    def numbers(self, samples: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.rint((samples.astype(np.float64) * self.divisor - self.offset) / self.gain)


class Lattice(NamedTuple):
    """A formula, and the number that it gives each distinct sample."""

    formula: Formula
    values: np.ndarray  # the distinct samples, ascending
    numbers: np.ndarray  # of those


def find(ordered: np.ndarray) -> Lattice | None:
    """Find the lattice that these ascending, finite samples lie on, if it saves bytes."""
    starts = np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1]))
    values = ordered[starts]
    exact = values.astype(np.float64)
    if len(values) == 1 or not (largest := max(-exact[0], exact[-1])) < 2**52:
        return None
    with np.errstate(all="ignore"):
        if values.dtype.kind != "f":
            gain = integer_gain(values, np.diff(starts, append=len(ordered)))
            return _of_integers(values, exact, gain)
        typical = max(abs(ordered[len(ordered) // 4]), abs(ordered[-1 - len(ordered) // 4]))
        if np.diff(exact).min() < np.spacing(typical) * 2.0 ** floats.unused_bits(values)[0]:
            return None  # the floats' own grid is coarser
        if (exact == np.rint(exact)).all():
            return Lattice(Formula(1.0), values, exact.astype(np.int64))
        return _of_floats(values, exact, float(np.spacing(values.dtype.type(largest))))


def integer_gain(values: np.ndarray, counts: np.ndarray) -> float:
    """Return the mean gap between the common ones of ascending integers; 1 if none is skipped."""
    common = counts >= COMMON
    gaps = np.diff(values.astype(np.float64))[common[1:] & common[:-1]]
    if len(gaps) < 2 * COMMON or gaps.mean() < LEAST_INTEGER_GAIN:
        return 1.0
    gain = float(gaps[gaps <= np.median(gaps) + 1].mean())
    return gain if gain >= LEAST_INTEGER_GAIN else 1.0


def _of_integers(values: np.ndarray, exact: np.ndarray, gain: float) -> Lattice | None:
    if gain == 1:
        return None
    gaps = np.diff(exact)
    steps = np.where(gaps <= np.ceil(gain), 1, np.maximum(np.rint(gaps / gain), 1))
    numbers = np.append(0, steps.cumsum())
    if numbers[-1] > LARGEST_NUMBER:
        return None
    return Lattice(_line(numbers, exact), values, numbers.astype(np.int64))


def _of_floats(values: np.ndarray, exact: np.ndarray, unit: float) -> Lattice | None:
    gaps = np.diff(exact)
    gain = gaps.min()
    if gain < LEAST_FLOAT_GAIN * unit or exact[-1] - exact[0] > LARGEST_NUMBER * gain:
        return None
    if gain < CLEAR_OF_SUBNORMALS * float(np.finfo(values.dtype).tiny):
        return None
    for most in (1, 8, 256):  # short gaps give the gain well enough to count longer ones
        steps = np.rint(gaps / gain)
        gain = gaps[steps <= most].sum() / steps[steps <= most].sum()
    numbers = np.append(0, np.rint(gaps / gain).clip(1).cumsum())  # no two values may share one
    line = _line(numbers, exact)
    if not np.abs(numbers * line.gain + line.offset - exact).max() <= max(8 * unit, gain / 1e4):
        return None
    best, fewest = Lattice(line, values, numbers.astype(np.int64)), len(values) // 8
    start = np.rint(line.offset / line.gain)
    if abs(line.offset / line.gain - start) < 0.05 and abs(start) < LARGEST_NUMBER:
        numbers = numbers + start
        for formula in _through_zero(numbers[numbers != 0], values[numbers != 0]):
            misses = int(np.count_nonzero(formula.samples(numbers, values.dtype) != values))
            if misses <= fewest:
                best, fewest = Lattice(formula, values, numbers.astype(np.int64)), misses
            if not misses:
                break
    return best


def _line(numbers: np.ndarray, exact: np.ndarray) -> Formula:
    centred = numbers - numbers.mean()
    gain = float(centred @ (exact - exact.mean()) / (centred @ centred))
    return Formula(gain, float(np.mean(exact - gain * numbers)))


def _through_zero(numbers: np.ndarray, values: np.ndarray) -> Iterator[Formula]:
    """Yield likely formulas that have no offset."""
    ratios = values / numbers
    if values.dtype == np.float32:  # any gain that rounds to each value will do
        slack = np.abs(np.spacing(values) / numbers) / 2
        yield Formula(float((ratios - slack).max() + (ratios + slack).min()) / 2)
    yield Formula(float(np.median(ratios)))
    yield Formula(1.0, 0.0, float(np.median(numbers / values)))


def split(samples: np.ndarray, lattice: Lattice) -> tuple[np.ndarray, bytes]:
    """Split samples on a lattice into levels and extra bytes."""
    formula, values, numbers = lattice
    if (formula.numbers(values) == numbers).all():  # quicker than a search
        levels, rest = wide.split(formula.numbers(samples).astype(np.int64))
    else:
        levels, rest = wide.split(numbers[np.searchsorted(values, samples)])
    misses = keys_of(values) - keys_of(formula.samples(numbers, values.dtype))
    table = deflate(shuffled(misses.view(f"i{misses.itemsize}"))) if misses.any() else b""
    given = [term != plain for term, plain in zip(formula, _PLAIN, strict=True)]
    terms = b"".join(
        struct.pack("<d", term) for term, one in zip(formula, given, strict=True) if one
    )
    return levels, np.packbits(given).tobytes() + terms + sized(table) + rest


def join(levels: np.ndarray, extra: Reader, dtype: np.dtype) -> np.ndarray:
    """Undo `split`."""
    terms = np.array(_PLAIN)
    given = extra.bits(len(terms))
    terms[given] = extra.array(int(given.sum()), terms.dtype)
    formula, table = Formula(*terms.tolist()), extra.sized()
    numbers = wide.join(levels, extra).view(np.int64)
    if not table:
        return formula.samples(numbers, dtype)
    distinct, places = np.unique(numbers, return_inverse=True)
    reader = Reader(inflate(table, 8 * len(distinct) + 1))
    keys = keys_of(formula.samples(distinct, dtype))
    keys += reader.shuffled(len(distinct)).astype(keys.dtype)
    reader.finish()
    return samples_of(keys, dtype)[places]
