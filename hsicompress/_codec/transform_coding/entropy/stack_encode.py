"""The rANS encoder for a stack, with a stream in each lane.

It gives rans_encode.py's bytes, and suits full stacks. Processors cannot divide integers in lanes,
so the quotient comes from float64 and is then made exact. Nor can they write to sixteen streams at
once: the words that go out wait in a queue.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hsicompress._codec.transform_coding.entropy import model, rans
from hsicompress._codec.transform_coding.entropy.rans import (
    FLOOR_BITS,
    PROBABILITY_BITS,
    WORD_BITS,
    WORD_BYTES,
)
from hsicompress._codec.transform_coding.entropy.symbols import (
    FIELD_BITS,
    RAW_MASK,
    SYMBOL_MASK,
    encode_escape,
    symbolise_stack,
)
from hsicompress._codec.transform_coding.transform import stack
from hsicompress._jit import inlined, kernel
from hsicompress._jit.lanes import (
    LANES,
    as_int64,
    as_uint32,
    bits_as,
    gather,
    less,
    load16,
    shift_unsigned,
    sign_bits,
    store,
    where,
    zeros_like,
)
from hsicompress._jit.scalars import at, bit_count, integer, put, put_word, word_at

START_SHIFT, BITS_SHIFT = 16, 32  # a span holds a frequency, its start, and the bits of both
QUEUE_LENGTH = 128
# An integer below 2**52, added to the bits of that float, adds itself to the float's value.
_TWO_52 = 2.0**52
_TWO_52_BITS = int(np.float64(_TWO_52).view(np.int64))


class _WordQueue(NamedTuple):
    words: np.ndarray  # (QUEUE_LENGTH, LANES): the low word of each state
    wanted: np.ndarray  # uint16 for each row of them: a bit for each word that goes out
    wanted_bytes: np.ndarray  # the same memory


@cache
def _spans() -> np.ndarray:
    bits = PROBABILITY_BITS + model.RAW_BITS[..., None].astype(np.int64)
    return model.FREQUENCIES | model.STARTS << START_SHIFT | bits << BITS_SHIFT


def encode(
    levels: np.ndarray, trellis_bit: int, contexts: np.ndarray, ends: np.ndarray, data: np.ndarray
) -> bool:
    """Do as `rans_encode.encode`, for (area, LANES) levels and contexts."""
    symbolise_stack(levels, trellis_bit, contexts)
    wanted = np.zeros(QUEUE_LENGTH, np.uint16)
    queue = _WordQueue(stack.empty(QUEUE_LENGTH, dtype=np.uint32), wanted, wanted.view(np.uint8))
    states = np.zeros(LANES, np.int64)
    return _encode(levels, trellis_bit, contexts, _spans(), queue, states, ends, data)


@inlined
def _as_floats(values: Any) -> Any:
    """Convert int64 lanes below 2**52 to float64, for which AVX2 has no instruction."""
    return bits_as(values ^ _TWO_52_BITS, np.float64) - _TWO_52


@inlined
def _divide(state: Any, frequency: Any) -> tuple[Any, Any]:
    """Return the exact quotient and remainder in each lane."""
    divisor = _as_floats(frequency)
    reciprocal = (zeros_like(divisor) + 1) / divisor
    high, low = shift_unsigned(state, WORD_BITS), state & (1 << WORD_BITS) - 1
    dividend = _as_floats(high) * 2.0**WORD_BITS + _as_floats(low)
    nearest = bits_as(dividend * reciprocal + _TWO_52, np.int64) ^ _TWO_52_BITS
    remainder = state - nearest * frequency
    too_high = less(remainder, 0)
    return nearest + too_high, remainder + (too_high & frequency)


@inlined
def _send(queue: _WordQueue, rows: int, ends: np.ndarray, data: np.ndarray) -> None:
    """Append the wanted words in the queue's first rows to their streams in `data`."""
    for row in range(0, rows, 4):
        wanted = word_at(queue.wanted_bytes, 2 * row)
        if rows - row < 4:
            wanted &= (1 << (rows - row) * LANES) - 1
        while wanted:
            place = bit_count(~wanted & (wanted - 1))
            wanted &= wanted - 1
            end = at(ends, place & (LANES - 1))
            put_word(data, end, at(queue.words, row * LANES + place))
            put(ends, place & (LANES - 1), end + WORD_BYTES)


@kernel
def _encode(
    levels: np.ndarray,
    trellis_bit: int,
    entries: np.ndarray,
    spans: np.ndarray,
    queue: _WordQueue,
    states: np.ndarray,
    ends: np.ndarray,
    data: np.ndarray,
) -> bool:
    """Write (area, LANES) `entries` to `data`, a stream for each of `ends`, and move those.

    Return whether every level could be coded. `queue` and the (LANES,) zeros `states` are scratch.
    """
    state, used, rows = load16(states, 0), (1 << len(ends)) - 1, integer(0)
    for place in range(entries.size - LANES, -1, -LANES):
        entry = load16(entries, place)
        if sign_bits(entry) or rows == QUEUE_LENGTH:
            _send(queue, rows, ends, data)
            rows = integer(0)
            store(states, 0, state)
            for lane in range(len(ends)):
                own = at(entries, place + lane)
                if own < 0:
                    level, coder = at(levels, place + lane), (ends[lane], states[lane])
                    ends[lane], states[lane] = encode_escape(data, coder, level, trellis_bit, own)
                    if states[lane] < 0:
                        return False
            state = load16(states, 0)
        span = gather(spans, (entry & SYMBOL_MASK) >> FIELD_BITS)
        frequency, bits = span & SYMBOL_MASK, shift_unsigned(span, BITS_SHIFT)
        room = shift_unsigned(state, bits * -1 + (FLOOR_BITS + WORD_BITS)) - frequency
        store(queue.words, rows * LANES, as_uint32(state))
        put(queue.wanted, rows, ~sign_bits(room) & used)
        rows += 1
        state = where(room, state, shift_unsigned(state, WORD_BITS))
        quotient, remainder = _divide(state, frequency)
        start, raw = shift_unsigned(span, START_SHIFT) & SYMBOL_MASK, as_int64(entry & RAW_MASK)
        state = (quotient << bits) + remainder + (start + raw)
    _send(queue, rows, ends, data)
    store(states, 0, state)
    for lane in range(len(ends)):
        ends[lane] = rans.finish(data, ends[lane], states[lane])
    return True
