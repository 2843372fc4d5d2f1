"""Range asymmetric numeral systems (rANS; Duda, 2013): an entropy coder whose state is one integer.

Encoding a symbol of probability p multiplies the state by about 1/p, in a way that the decoder can
undo. A state that grows too large gives its low 32 bits to the stream.

The coder is last in, first out. The encoder takes the symbols backwards from a state of zero, and
ends the stream with its state. The decoder reads from the stream's end, and must arrive at zero
with no word left.
"""

from typing import Any

import numpy as np

from hsicompress._jit import inlined
from hsicompress._jit.scalars import bit_length, put_word, select, word_at

PROBABILITY_BITS = 15
FLOOR_BITS, WORD_BITS = 24, 32  # once it has spilled, the integer has 25 to 56 bits
WORD_BYTES = WORD_BITS // 8


def state_limit(frequency: Any, bits: Any) -> Any:
    """Return the state from which a word must go out before a symbol of frequency / 2**bits."""
    return frequency << (FLOOR_BITS + WORD_BITS - bits)


@inlined
def renormalise(out: np.ndarray, end: int, state: int, limit: int) -> tuple[int, int]:
    """If the state has reached `limit`, write a word at `out[end]`. Return (end, state)."""
    put_word(out, end, state)  # a word that is not wanted is overwritten by the next
    full = state >= limit
    return end + WORD_BYTES * full, select(full, state >> WORD_BITS, state)


@inlined
def encode_bits(out: np.ndarray, end: int, state: int, value: int, bits: int) -> tuple[int, int]:
    """Encode `bits` raw bits, which may write a word to `out`. Return (end, state)."""
    end, state = renormalise(out, end, state, 1 << (FLOOR_BITS + WORD_BITS - bits))
    return end, state << bits | value


@inlined
def finish(out: np.ndarray, end: int, state: int) -> int:
    """Write the state to `out`, and return the stream's end.

    The state takes 4 to 7 bytes, so the stream's size tells how many.
    """
    put_word(out, end, state)
    return end + max((bit_length(state) + 7) >> 3, WORD_BYTES)


@inlined
def begin(data: np.ndarray, start: int, end: int) -> tuple[int, int]:
    """Read the state from the end of `data[start:end]`. Return (end of the words, state)."""
    size = WORD_BYTES + ((end - start) & (WORD_BYTES - 1))
    return end - size, word_at(data, end - size) & ((1 << 8 * size) - 1)


@inlined
def refill(data: np.ndarray, start: int, back: int, state: int) -> tuple[int, int]:
    """If the state is low, take in the word before `data[back]`. Return (back, state)."""
    if state >= 1 << FLOOR_BITS or back <= start:
        return back, state
    word = word_at(data, back - WORD_BYTES) & ((1 << WORD_BITS) - 1)
    return back - WORD_BYTES, state << WORD_BITS | word


@inlined
def decode_bits(
    data: np.ndarray, start: int, back: int, state: int, bits: int
) -> tuple[int, int, int]:
    """Decode `bits` raw bits. Return (back, state, their value)."""
    back, rest = refill(data, start, back, state >> bits)
    return back, rest, state & ((1 << bits) - 1)
