"""The range of each band's ordinary samples, in one tile.

Fill, saturation and dead detectors lie at the ends of a band's values. They would spoil the
prediction of all around them, so they are left outside the range, and stored as exceptions.
"""

from typing import NamedTuple

import numpy as np

from hsicompress._jit import inlined, kernel
from hsicompress._jit.scalars import integer

MOST_ROUNDS = 3  # each takes one value from either end
FEWEST_PINNED = 8
WIDEST_ORDINARY_GAP = 32


class Ranges(NamedTuple):
    """The range of each band's ordinary keys.

    An ordinary key is low + n * step, no more than low + span, modulo its type.
    """

    lows: np.ndarray
    spans: np.ndarray
    steps: np.ndarray
    trimmed: np.ndarray  # whether any sample lies outside


def keys_of(block: np.ndarray) -> np.ndarray:
    """Return samples as keys: unsigned integers of 16 bits or more that differ as samples do.

    Signed ones wrap.
    """
    bits = block.view(f"u{block.itemsize}")
    if block.dtype.kind == "f":
        return _flipped(bits)
    return block.astype(np.uint16) if block.itemsize == 1 else bits


def samples_of(keys: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Undo `keys_of`."""
    if dtype.kind == "f":
        return _flipped(keys).view(dtype)
    return keys.astype(dtype) if dtype.itemsize == 1 else keys.view(dtype)


def key_type(dtype: np.dtype) -> np.dtype:
    return np.dtype(f"u{max(dtype.itemsize, 2)}")


def _flipped(bits: np.ndarray) -> np.ndarray:
    """Invert all but the sign bit of negative floats, which otherwise order backwards."""
    flips = (bits.view(f"i{bits.itemsize}") >> 8 * bits.itemsize - 1).view(bits.dtype)
    flips >>= 1
    flips ^= bits
    return flips


def find_ranges(keys: np.ndarray, dtype: np.dtype) -> Ranges:
    """Find the range of each band's ordinary `keys` (band, pixel), of samples of this type."""
    lows, spans, steps = np.empty((3, len(keys)), keys.dtype)
    ranges = Ranges(lows, spans, steps, np.empty(len(keys), bool))
    sign = keys.dtype.type((dtype.kind != "u") << 8 * keys.itemsize - 1)
    _find_ranges(keys, sign, ranges)
    return ranges


@kernel
def _find_ranges(keys: np.ndarray, sign: int, ranges: Ranges) -> None:
    """Write `ranges`, from `keys` (band, pixel). Adding `sign` puts keys in their order."""
    key = keys.dtype.type
    for band in range(len(keys)):
        values = keys[band]
        low = high = key(values[0] ^ sign)
        for index in range(len(values)):
            low, high = min(low, key(values[index] ^ sign)), max(high, key(values[index] ^ sign))
        low, span = key(low ^ sign), key(high - low)
        whole = span
        for _ in range(MOST_ROUNDS * (span > 0)):
            rise, fall = _odd_ends(values, low, span)
            low, span = key(low + rise), key(span - rise - fall)
            if not (span and rise | fall):
                break
        ranges.lows[band], ranges.spans[band], ranges.trimmed[band] = low, span, span != whole
        ranges.steps[band] = _common_step(values, low, span)


@inlined
def _odd_ends(values: np.ndarray, low: int, span: int) -> tuple[int, int]:
    """Return how far to move each end of a range inwards, past a value far off or pinned."""
    key = values.dtype.type
    high, one = key(low + span), key(1)
    rise = fall = key(span - one)
    for index in range(len(values)):  # the ends themselves, and all outside them, wrap to large
        rise = min(rise, key(values[index] - low - one))
        fall = min(fall, key(high - one - values[index]))
    rise, fall = key(rise + one), key(fall + one)
    if rise == span:  # two values only
        return (rise if span > WIDEST_ORDINARY_GAP else key(0)), key(0)
    far = 2.0 * key(span - rise - fall) + WIDEST_ORDINARY_GAP
    odd_low = rise > far or _is_pinned(values, low, key(low + rise))
    odd_high = fall > far or _is_pinned(values, high, key(high - fall))
    return (rise if odd_low else key(0)), (fall if odd_high else key(0))


@inlined
def _is_pinned(values: np.ndarray, end: int, neighbour: int) -> bool:
    """Tell whether far more samples have this value than the next, and the rest are spread."""
    count = _count(values, end)
    if count < FEWEST_PINNED:
        return False
    beside = _count(values, neighbour)
    return count >= FEWEST_PINNED + 4 * beside and 16 * beside < len(values) - count


@inlined
def _count(values: np.ndarray, wanted: int) -> int:
    """Count the values that are the wanted one."""
    count = np.uint32(0)
    for index in range(len(values)):
        count = np.uint32(count + np.uint32(values[index] == wanted))
    return integer(count)


@inlined
def _common_step(values: np.ndarray, low: int, span: int) -> int:
    """Return the greatest common divisor of the distances from `low` of the values in range."""
    key = values.dtype.type
    step = span
    for index in range(len(values)):
        if step <= 1:
            break
        distance, mask = key(values[index] - low), key(step - key(1))
        if distance <= span and (distance | step) & mask:  # quick for a power of two
            while distance:
                step, distance = distance, key(step % distance)
    return max(step, key(1))
