"""Splitting levels into symbols and raw bits, as the entries that both rANS encoders take."""

import numpy as np

from hsicompress._codec.transform_coding.entropy import model, rans
from hsicompress._codec.transform_coding.entropy.context import CONTEXTS
from hsicompress._codec.transform_coding.entropy.model import (
    ESCAPE,
    LENGTH_BITS,
    LONGEST_ESCAPE,
    PLAIN,
    RAW_BITS,
    SYMBOLS,
)
from hsicompress._codec.transform_coding.entropy.rans import PROBABILITY_BITS
from hsicompress._jit import inlined, kernel
from hsicompress._jit.lanes import LANES, absolute, less, load16, minimum, store, zeros_like
from hsicompress._jit.scalars import at, bit_length, integer, put

# An entry holds FIELDS times its place among all (quantiser, context, symbol), above that its raw
# bits, and as its sign whether it is an escape.
FIELD_BITS = 2
FIELDS = 1 << FIELD_BITS
SYMBOL_MASK, ESCAPED = (1 << PROBABILITY_BITS) - 1, -1 << 31
RAW_MASK = ~(SYMBOL_MASK | ESCAPED)
_RAW_BITS = RAW_BITS.ravel()
_NEXT_STATE = model.nibbles(model.NEXT_STATE)


@kernel
def symbolise_stack(levels: np.ndarray, trellis_bit: int, entries: np.ndarray) -> None:
    """Replace the context of each of (area, LANES) levels, in `entries`, with its entry."""
    zero = trellis_state = zeros_like(load16(levels, 0))
    first_table = 0 if trellis_bit else PLAIN * CONTEXTS
    for place in range(0, levels.size, LANES):
        level, context = load16(levels, place), load16(entries, place)
        index = (absolute(level) + trellis_bit) >> trellis_bit
        table = context + ((zero - (trellis_state & trellis_bit)) & CONTEXTS) + first_table
        shift, folded = model.raw_bits_of(context, trellis_bit), index + index + (level >> 31)
        high = folded >> shift
        symbol_at = (table * SYMBOLS + minimum(high, ESCAPE)) * FIELDS
        raw, escaped = folded - (high << shift), less(zero + (ESCAPE - 1), high) & ESCAPED
        store(entries, place, symbol_at + (raw << PROBABILITY_BITS) + escaped)
        trellis_state = model.next_states(trellis_state, index)


@kernel
def symbolise_rows(levels: np.ndarray, trellis_bit: int, entries: np.ndarray) -> None:
    """Do as `symbolise_stack`, for (plane, area) levels. The rows of `entries` may be longer."""
    area, first_table = levels.shape[1], 0 if trellis_bit else PLAIN * CONTEXTS
    for plane in range(len(levels)):
        trellis_state, start = integer(0), plane * entries.shape[1]
        for place in range(area):
            level, context = at(levels, plane * area + place), at(entries, start + place)
            index = (abs(level) + trellis_bit) >> trellis_bit
            table = context + (trellis_state & trellis_bit) * CONTEXTS + first_table
            shift, folded = at(_RAW_BITS, table), index + index - (level < 0)
            high = folded >> shift
            symbol_at = (table * SYMBOLS + min(high, ESCAPE)) * FIELDS
            raw, escaped = folded - (high << shift), (high >= ESCAPE) * ESCAPED
            put(entries, start + place, symbol_at + (raw << PROBABILITY_BITS) + escaped)
            trellis_state = _NEXT_STATE >> (8 * trellis_state + 4 * (index & 1)) & 7


@inlined
def encode_escape(
    data: np.ndarray, coder: tuple[int, int], level: int, trellis_bit: int, entry: int
) -> tuple[int, int]:
    """Encode what a level's symbol has beyond ESCAPE into `data`, as Elias gamma.

    `coder` is (end, state), and so is the result. The state is -1 if the level is too large.
    """
    end, state = coder
    folded = 2 * ((abs(level) + trellis_bit) >> trellis_bit) - (level < 0)
    number = (folded >> _RAW_BITS[(entry & SYMBOL_MASK) // (FIELDS * SYMBOLS)]) - ESCAPE + 1
    length = bit_length(number) - 1
    if length > LONGEST_ESCAPE:
        return end, -1
    end, state = rans.encode_bits(data, end, state, number - (1 << length), length)
    return rans.encode_bits(data, end, state, length, integer(LENGTH_BITS))
