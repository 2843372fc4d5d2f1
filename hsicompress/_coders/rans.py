"""rANS: a stack of symbols held in one integer, which spills 32-bit words when it is full.

The encoder pushes last symbol first, starting from zero, and ends its stream with the integer.
The decoder pops from the stream's back, and must arrive at zero with no word left.
"""

import numpy as np

from hsicompress._jit import inlined
from hsicompress._jit.scalars import bit_length, choose, integer, put_word, word_at

PROBABILITY_BITS = 15
FLOOR_BITS, WORD_BITS = 24, 32  # once it has spilled, the integer has 25 to 56 bits
WORD_BYTES = WORD_BITS // 8


@inlined
def make_room(out: np.ndarray, end: int, code: int, frequency: int, bits: int) -> tuple[int, int]:
    """Spill if need be before pushing what has the probability frequency / 2**bits."""
    put_word(out, end, code)
    full = code >= frequency << (FLOOR_BITS + WORD_BITS - bits)
    return end + WORD_BYTES * full, choose(full, code >> WORD_BITS, code)


@inlined
def push_bits(out: np.ndarray, end: int, code: int, value: int, bits: int) -> tuple[int, int]:
    end, code = make_room(out, end, code, integer(1), bits)
    return end, code << bits | value


@inlined
def finish(out: np.ndarray, end: int, code: int) -> int:
    """Return the stream's end. The integer takes 4 to 7 bytes, so the size tells how many."""
    put_word(out, end, code)
    return end + max((bit_length(code) + 7) >> 3, WORD_BYTES)


@inlined
def begin(data: np.ndarray, start: int, end: int) -> tuple[int, int]:
    size = WORD_BYTES + ((end - start) & (WORD_BYTES - 1))
    return end - size, word_at(data, end - size) & ((1 << 8 * size) - 1)


@inlined
def refill(data: np.ndarray, start: int, back: int, code: int) -> tuple[int, int]:
    low = (code < 1 << FLOOR_BITS) & (back > start)
    word = word_at(data, back - WORD_BYTES) & ((1 << WORD_BITS) - 1)
    return back - WORD_BYTES * low, choose(low, code << WORD_BITS | word, code)


@inlined
def pop_bits(data: np.ndarray, start: int, back: int, code: int, bits: int) -> tuple[int, int, int]:
    back, rest = refill(data, start, back, code >> bits)
    return back, rest, code & ((1 << bits) - 1)
