"""The rANS encoder for planes that are too few to fill a stack.

It takes a symbol from each plane in turn, so that the processor works on several streams at once.
"""

from functools import cache

import numpy as np

from hsicompress._codec.transform_coding.entropy import model, rans
from hsicompress._codec.transform_coding.entropy.rans import PROBABILITY_BITS
from hsicompress._codec.transform_coding.entropy.symbols import (
    ESCAPED,
    FIELDS,
    SYMBOL_MASK,
    encode_escape,
    symbolise_rows,
)
from hsicompress._jit import kernel
from hsicompress._jit.scalars import at, high_product, put

LIMIT, RECIPROCAL, GAP, START_AND_SHIFT = range(FIELDS)


@cache
def _symbol_table() -> np.ndarray:
    """Tabulate the numbers that encode each symbol with two multiplications and no division."""
    frequencies, shifts = model.FREQUENCIES, model.RAW_BITS[..., None].astype(int)
    table = np.empty((*frequencies.shape, FIELDS), np.int64)
    table[..., LIMIT] = rans.state_limit(frequencies, PROBABILITY_BITS + shifts)
    bits = np.frexp(frequencies - 1)[1].astype(np.int64)
    high, remainder = np.divmod(1 << 31 + bits, frequencies)  # 2**(62 + bits) overflows
    table[..., RECIPROCAL] = (high << 31) - (-(remainder << 31) // frequencies)
    table[..., GAP] = (1 << PROBABILITY_BITS + shifts) - frequencies
    # Less the symbol's own place, so that adding a whole entry adds just its raw bits.
    starts = model.STARTS - FIELDS * np.arange(frequencies.size).reshape(frequencies.shape)
    table[..., START_AND_SHIFT] = starts << 8 | bits
    return table


def encode(
    levels: np.ndarray, trellis_bit: int, contexts: np.ndarray, ends: np.ndarray, data: np.ndarray
) -> bool:
    """Encode (plane, area) levels into `data`, and move `ends`. Return whether all could be.

    The contexts, whose rows may be longer, are used up.
    """
    symbolise_rows(levels, trellis_bit, contexts)
    return _encode(levels, trellis_bit, contexts, _symbol_table(), np.zeros_like(ends), ends, data)


@kernel
def _encode(
    levels: np.ndarray,
    trellis_bit: int,
    entries: np.ndarray,
    symbol_table: np.ndarray,
    states: np.ndarray,
    ends: np.ndarray,
    data: np.ndarray,
) -> bool:
    """Write (plane, area or more) `entries` to `data`, a stream for each of `ends`, and move those.

    Return whether every level could be coded. `states`, one to a stream, is scratch of zeros.
    """
    area, stride = levels.shape[1], entries.shape[1]
    for place in range(area - 1, -1, -1):
        for plane in range(len(ends)):
            end, state, entry = (
                at(ends, plane),
                at(states, plane),
                at(entries, plane * stride + place),
            )
            if entry < 0:
                level = at(levels, plane * area + place)
                end, state = encode_escape(data, (end, state), level, trellis_bit, entry)
                if state < 0:
                    return False
                entry -= ESCAPED
            symbol_at = entry & SYMBOL_MASK
            packed = at(symbol_table, symbol_at + START_AND_SHIFT)
            end, state = rans.renormalise(data, end, state, at(symbol_table, symbol_at + LIMIT))
            product = high_product(4 * state, at(symbol_table, symbol_at + RECIPROCAL))
            growth = (product >> (packed & 63)) * at(symbol_table, symbol_at + GAP)
            put(ends, plane, end)
            put(states, plane, state + (packed >> 8) + entry + growth)
    for plane in range(len(ends)):
        ends[plane] = rans.finish(data, ends[plane], states[plane])
    return True
