"""Scalings: the ways to turn a band's floats or wide integers into 16-bit levels.

Each way gives the levels, and `extra` bytes: its parameters, and the bits below the levels.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from hsicompress._codec.predictive.ranges import key_type, keys_of
from hsicompress._codec.predictive.scaling import floats, lattice, wide
from hsicompress._core.bytestream import Reader

OUTLYING_SHARE = 200  # one sample in so many, at either end, may be an outlier
OUTLYING_WIDTHS = 4  # it is, if it lies so many times the others' range beyond them
FEWEST_REPEATS = 8


class Scaling(IntEnum):
    """The ways in which a band's samples become levels."""

    CONSTANT = 0
    LINEAR = 1  # level = (key - low) / step
    WIDE = 2
    LATTICE = 3
    FLOAT = 4


class Scaled(NamedTuple):
    """One band as levels, with all else that restoring it needs."""

    scaling: Scaling
    ordinary: np.ndarray  # which of the samples have a level; the others are exceptions
    levels: np.ndarray  # of those
    extra: bytes


def scale(samples: np.ndarray) -> Scaled:
    """Choose the scaling for these samples of one band, and apply it."""
    ordinary = np.ones(len(samples), bool)
    if samples.dtype.kind == "f":
        bits = samples.view(f"i{samples.itemsize}")
        ordinary = np.isfinite(samples) & (bits != np.iinfo(bits.dtype).min)  # which is -0.0
    ordered = np.sort(samples[ordinary])
    if not len(ordered):
        return Scaled(Scaling.CONSTANT, ordinary, np.zeros(0, np.uint16), b"")
    low, high = _without_outliers(ordered)
    if low > ordered[0] or high < ordered[-1]:
        ordinary &= (samples >= low) & (samples <= high)
        ordered = ordered[(ordered >= low) & (ordered <= high)]
    if not _has_subnormals(samples) and (found := lattice.find(ordered)):
        return Scaled(Scaling.LATTICE, ordinary, *lattice.split(samples[ordinary], found))
    if samples.dtype.kind != "f":
        return Scaled(Scaling.WIDE, ordinary, *wide.split(samples[ordinary]))
    if (common := _repeated_value(ordered)) is not None:
        ordinary &= samples != common
    return Scaled(Scaling.FLOAT, ordinary, *floats.split(samples[ordinary], ordered))


def unscale(scaling: int, levels: np.ndarray, extra: bytes, dtype: np.dtype) -> np.ndarray:
    """Return the keys of the samples that have these levels."""
    reader = Reader(extra)
    if scaling == Scaling.WIDE:
        keys = wide.join(levels, reader).astype(key_type(dtype))
    else:
        join = lattice.join if scaling == Scaling.LATTICE else floats.join
        keys = keys_of(join(levels, reader, dtype))
    reader.finish()
    return keys


def _has_subnormals(samples: np.ndarray) -> bool:
    """Tell whether any float is subnormal. Arithmetic on those depends on the processor's flags."""
    if samples.dtype.kind != "f":
        return False
    doubled = samples.view(f"u{samples.itemsize}") << 1  # without the sign; 0 wraps round below
    return bool((doubled - 1).min() < (2 << np.finfo(samples.dtype).nmant) - 1)


def _without_outliers(ordered: np.ndarray) -> tuple[np.generic, np.generic]:
    """Return the ends of the range that 16 bits should resolve, which leaves out outliers."""
    margin = -(-len(ordered) // OUTLYING_SHARE) if len(ordered) > 16 else 0
    low, high = float(ordered[margin]), float(ordered[-1 - margin])
    reach = OUTLYING_WIDTHS * (high - low)
    if not reach or (low - reach <= float(ordered[0]) and float(ordered[-1]) <= high + reach):
        return ordered[0], ordered[-1]
    values = ordered.astype(np.float64)
    kept = ordered[(values >= low - reach) & (values <= high + reach)]
    return kept[0], kept[-1]


def _repeated_value(ordered: np.ndarray) -> np.generic | None:
    """Find one value that many samples have where most are unique: a mark inside the range."""
    run = max(len(ordered) // 256, FEWEST_REPEATS)
    repeated = ordered[run:][ordered[run:] == ordered[:-run]]
    if len(repeated) and repeated[0] == repeated[-1] and ordered[0] < ordered[-1]:
        return repeated[0]
    return None
