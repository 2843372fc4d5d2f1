"""The engine's entropy coder: interleaved rANS (Duda 2013, Giesen 2014), a row at a time.

A cell's context is its table, plus 256 times the number of low bits that go as they are. The
first four of those share a step with the symbol. A row that has more, or an escape, ends with a
second step for each cell. States are 32 bits wide and read 16-bit words, and column x uses state
x modulo their number. That number, and the rows' width, are multiples of LANES.

Tables are looked up in loops of their own: that is quicker than gathering into lanes.
"""

from typing import NamedTuple

import numpy as np

from hsicompress._jit import inlined
from hsicompress._jit.aligned import aligned_empty
from hsicompress._jit.lanes import (
    LANES,
    as_int32,
    expand_words,
    full_like,
    less,
    load8,
    maximum,
    minimum,
    shift_unsigned,
    sign_bits,
    store,
    zeros_like,
)
from hsicompress._jit.scalars import at, bit_count, put
from hsicompress._legacy.version2.predicted.distributions import (
    ESCAPE,
    PRECISION,
    SYMBOLS,
    TOTAL,
    ZERO,
)

WORD = 16
LEAST_STATE = 1 << WORD  # also the first that the encoder has, and so the decoder's last
TABLE_BITS = 8
EARLY_BITS = WORD - PRECISION  # so that one word is always enough to refill a state
_STEP = 8  # states that are worked on at once
_TABLE = (1 << TABLE_BITS) - 1
_SLOT = TOTAL - 1


class RowCoder(NamedTuple):
    """The states, words and scratch of the rANS coder."""

    states: np.ndarray  # int32
    words: np.ndarray  # uint16
    indices: np.ndarray  # int32 scratch (width,): each cell's place in the tables
    entries: np.ndarray  # the same: what stands there
    values: np.ndarray  # the same: each cell's residual

    @classmethod
    def of(cls, states: np.ndarray, words: np.ndarray, width: int) -> "RowCoder":
        return cls(states, words, *aligned_empty((3, width), np.int32))


@inlined
def decode_row(contexts: np.ndarray, tables: np.ndarray, coder: RowCoder, position: int) -> int:
    """Decode a row's residuals, modulo 65536, into `coder.values`, given its int16 `contexts`.

    Returns the next word's position. It reads under 2 * width + 16 words.
    """
    width, states, most_bits = len(contexts), coder.states, zeros_like(load8(coder.states, 0))
    for start in range(0, width, len(states)):
        stop = min(start + len(states), width)
        for x in range(start, stop, _STEP):
            table = as_int32(load8(contexts, x)) & _TABLE
            store(coder.indices, x, (table << PRECISION) + (load8(states, x - start) & _SLOT))
        _look_up(tables, coder, start, stop)
        for x in range(start, stop, _STEP):
            entry, low_bits = load8(coder.entries, x), as_int32(load8(contexts, x)) >> TABLE_BITS
            state, count = load8(states, x - start), minimum(low_bits, EARLY_BITS)
            state = shift_unsigned(state, PRECISION) * ((entry >> PRECISION & _SLOT) + 1)
            state = state + (entry & _SLOT)
            high = shift_unsigned(entry, 2 * PRECISION) - ZERO << low_bits
            store(coder.values, x, high + (state & _ones(count)) - _middle(low_bits))
            store(states, x - start, shift_unsigned(state, count))
            most_bits = maximum(most_bits, low_bits)
        position = _refill(coder, stop - start, position)
    if _has_late_bits(coder.entries, most_bits):
        for start in range(0, width, len(states)):
            stop = min(start + len(states), width)
            for x in range(start, stop, _STEP):
                entry, low_bits = (
                    load8(coder.entries, x),
                    as_int32(load8(contexts, x)) >> TABLE_BITS,
                )
                state, count = load8(states, x - start), _late_bits(entry, low_bits)
                value = load8(coder.values, x) + (
                    full_like(entry, ZERO) << low_bits & _escaped(entry)
                )
                bits = (state & _ones(count)) << minimum(low_bits, EARLY_BITS)
                store(coder.values, x, value + bits)
                store(states, x - start, shift_unsigned(state, count))
            position = _refill(coder, stop - start, position)
    return position


@inlined
def _look_up(tables: np.ndarray, coder: RowCoder, start: int, stop: int) -> None:
    """Write the coder's table `entries` from `start` to `stop`, from their `indices`."""
    for first in range(start, stop, LANES):
        for x in range(LANES):
            put(coder.entries, first + x, at(tables, at(coder.indices, first + x)))


@inlined
def _refill(coder: RowCoder, count: int, position: int) -> int:
    """Give a word to each of the first `count` states that is low; return the next position."""
    for place in range(0, count, _STEP):
        state = load8(coder.states, place)
        low = less(shift_unsigned(state, WORD), 1)
        words = as_int32(expand_words(load8(coder.words, position), low))
        store(coder.states, place, state << (low & WORD) | words & low)
        position += bit_count(sign_bits(low))
    return position


@inlined
def _has_late_bits(entries: np.ndarray, most_bits: int) -> bool:
    """Tell whether a row needs its second step, from its table `entries` and most low bits."""
    least = full_like(most_bits, SYMBOLS)
    for x in range(0, len(entries), _STEP):
        least = minimum(least, shift_unsigned(load8(entries, x), 2 * PRECISION))
    return sign_bits(least - (ESCAPE + 1) | full_like(most_bits, EARLY_BITS) - most_bits) != 0


@inlined
def _late_bits(entry: int, low_bits: int) -> int:
    """Count the plain bits of the second step. After an escape, all 16 go plain."""
    return maximum(low_bits, _escaped(entry) & WORD) - minimum(low_bits, EARLY_BITS)


@inlined
def _ones(count: int) -> int:
    """Return lanes with so many low bits set."""
    return (full_like(count, 1) << count) - 1


@inlined
def _middle(low_bits: int) -> int:
    """Return the offset that centres on 0 the residuals which share the symbol of 0."""
    return _ones(low_bits) >> 1


@inlined
def _escaped(entry: int) -> int:
    """Return the mask of the table entries whose symbol is ESCAPE."""
    return less(shift_unsigned(entry, 2 * PRECISION), ESCAPE + 1)
