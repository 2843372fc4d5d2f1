"""The engine's entropy coder: interleaved rANS (Duda 2013, Giesen 2014), a row at a time.

A cell's context is its table, plus 256 times the number of low bits that go as they are. The
first four of those share a step with the symbol. A row that has more, or an escape, ends with a
second step for each cell. States are 32 bits wide and read 16-bit words, and column x uses state
x modulo their number. That number, and the rows' width, are multiples of LANES.

Tables are looked up in loops of their own: that is quicker than gathering into lanes.
"""

from typing import NamedTuple

import numpy as np

from hsicompress._codec.predictive.engine.distributions import (
    ENTRIES,
    ESCAPE,
    FINE_FROM,
    PRECISION,
    RUN_BITS,
    RUNS,
    SYMBOLS,
    TOTAL,
    ZERO,
)
from hsicompress._jit import inlined
from hsicompress._jit.aligned import aligned_empty
from hsicompress._jit.lanes import (
    LANES,
    as_float32,
    as_int32,
    compress_words,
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
def encode_row(
    contexts: np.ndarray,
    residuals: np.ndarray,
    first: int,
    tables: np.ndarray,
    coder: RowCoder,
    end: int,
) -> int:
    """Code a row of the int16 `contexts` and `residuals`, from the flat index `first` on.

    Rows are coded last first. Words are written backwards from `end`, and the new end returned.
    """
    width, states, most_bits = len(coder.values), coder.states, zeros_like(load8(coder.states, 0))
    for x in range(0, width, _STEP):
        context = as_int32(load8(contexts, first + x))
        low_bits = context >> TABLE_BITS
        value = as_int32(load8(residuals, first + x)) + _middle(low_bits)
        symbol = minimum(maximum((value >> low_bits) + ZERO, 0), SYMBOLS - 1)
        store(coder.indices, x, (context & _TABLE) * SYMBOLS + symbol)
        store(coder.values, x, value)
        most_bits = maximum(most_bits, low_bits)
    _look_up(tables, coder, 0, width)
    if _has_late_bits(coder.entries, most_bits):
        for start in range((width - 1) // len(states) * len(states), -1, -len(states)):
            for x in range(min(start + len(states), width) - _STEP, start - 1, -_STEP):
                low_bits = as_int32(load8(contexts, first + x)) >> TABLE_BITS
                count = _late_bits(load8(coder.entries, x), low_bits)
                bits = load8(coder.values, x) >> minimum(low_bits, EARLY_BITS) & _ones(count)
                state = load8(states, x - start)
                over = shift_unsigned(shift_unsigned(state, WORD), full_like(count, WORD) - count)
                state, end = _drain(state, less(zeros_like(over), over), coder.words, end)
                store(states, x - start, state << count | bits)
    for start in range((width - 1) // len(states) * len(states), -1, -len(states)):
        stop = min(start + len(states), width)
        for x in range(stop - _STEP, start - 1, -_STEP):
            count = minimum(as_int32(load8(contexts, first + x)) >> TABLE_BITS, EARLY_BITS)
            state, most = load8(states, x - start), load8(coder.entries, x) >> PRECISION & _SLOT
            full = less(most, shift_unsigned(state, full_like(count, 32 - PRECISION) - count))
            state, end = _drain(state, full, coder.words, end)
            store(states, x - start, state << count | load8(coder.values, x) & _ones(count))
        for x in range(stop - _STEP, start - 1, -_STEP):
            entry, state = load8(coder.entries, x), load8(states, x - start)
            frequency = (entry >> PRECISION & _SLOT) + 1
            rise = _quotient(state, frequency) * (full_like(entry, TOTAL) - frequency)
            store(states, x - start, state + (entry & _SLOT) + rise)
    return end


@inlined
def decode_row(contexts: np.ndarray, tables: np.ndarray, coder: RowCoder, position: int) -> int:
    """Decode a row's residuals, modulo 65536, into `coder.values`, given its int16 `contexts`.

    Returns the next word's position. It reads under 2 * width + 16 words.
    """
    width, states, most_bits = len(contexts), coder.states, zeros_like(load8(coder.states, 0))
    for start in range(0, width, len(states)):
        stop = min(start + len(states), width)
        for x in range(start, stop, _STEP):
            table, slot = as_int32(load8(contexts, x)) & _TABLE, load8(states, x - start) & _SLOT
            place = maximum(slot >> RUN_BITS, slot - (FINE_FROM - RUNS))
            store(coder.indices, x, table * ENTRIES + place)
        _look_up(tables, coder, start, stop)
        for x in range(start, stop, _STEP):
            entry, low_bits = load8(coder.entries, x), as_int32(load8(contexts, x)) >> TABLE_BITS
            state, count = load8(states, x - start), minimum(low_bits, EARLY_BITS)
            rest = state - entry & _SLOT  # the slot, less the symbol's start
            state = shift_unsigned(state, PRECISION) * ((entry >> PRECISION & _SLOT) + 1) + rest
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
def _drain(state: int, full: int, words: np.ndarray, end: int) -> tuple[int, int]:
    """Write the low words of the `full` lanes before `end`; return the states, and the new end."""
    store(words, end - _STEP, compress_words(state, full))
    return shift_unsigned(state, full & WORD), end - bit_count(sign_bits(full))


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


@inlined
def _quotient(state: int, frequency: int) -> int:
    """Return state // frequency, under 2**20, for unsigned lanes.

    Floats come within one, on any processor.
    """
    guess = as_int32(as_float32(shift_unsigned(state, 1)) * 2 / as_float32(frequency) + 0.5)
    rest = state - guess * frequency
    return guess + (rest >> 31) - less(frequency - 1, rest)
