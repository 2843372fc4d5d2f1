"""Raw bits, lowest first. Buffers keep eight spare bytes, and are written in order."""

import numpy as np

from hsicompress._jit import inlined
from hsicompress._jit.scalars import at, put_word, word_at

SPARE_BYTES = 8


@inlined
def read_bits(data: np.ndarray, position: int, count: int) -> int:
    """The `count` bits from bit `position` of `data`."""
    return (word_at(data, position >> 3) >> (position & 7)) & ((1 << count) - 1)


@inlined
def write_bits(data: np.ndarray, position: int, value: int, count: int) -> int:
    """Append bits to `data`, whose first byte must start as zero. Return the position after."""
    put_word(data, position >> 3, at(data, position >> 3) | (value << (position & 7)))
    return position + count
