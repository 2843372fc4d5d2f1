"""The entropy decoder for a stack: sixteen streams that share their blocks, one in each lane."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hsicompress._codec.transform_coding.entropy.context import CONTEXTS
from hsicompress._codec.transform_coding.entropy.rans import (
    FLOOR_BITS,
    PROBABILITY_BITS,
    WORD_BITS,
    WORD_BYTES,
)
from hsicompress._codec.transform_coding.transform import stack
from hsicompress._codec.transform_coding.transform.partition import Partition, block_at
from hsicompress._jit import inlined, kernel
from hsicompress._jit.lanes import (
    LANES,
    as_float32,
    as_int32,
    as_int64,
    count_less,
    gather,
    less,
    load16,
    load32,
    minimum,
    shift_unsigned,
    sign_bits,
    store,
    where,
    zeros_like,
)
from hsicompress._jit.scalars import at, integer, put
from hsicompress._legacy.version2.transformed import model, stack_context
from hsicompress._legacy.version2.transformed.model import (
    ESCAPE,
    LENGTH_BITS,
    LONGEST_ESCAPE,
    PLAIN,
    SYMBOLS,
)
from hsicompress._legacy.version2.transformed.stack_context import StackModel

LARGEST_FOLDED = 1 << 30  # no encoder comes near it, and a broken stream must not wrap round
SLOT_MASK = (1 << PROBABILITY_BITS) - 1
START_SHIFT, SYMBOL_SHIFT = 16, 32  # a span holds a frequency, its start and its symbol


class StackStreams(NamedTuple):
    """The streams of a stack, and how far each has been read."""

    words: np.ndarray  # uint32: a spare one, then those of every stream
    fronts: np.ndarray  # for each lane, the word before its first
    backs: np.ndarray  # its last word, which is used first
    states: np.ndarray


class _SymbolSearch(NamedTuple):
    last_slots: np.ndarray  # (quantiser, context, symbol)
    spans: np.ndarray  # likewise
    queries: np.ndarray  # (2, LANES): scratch for each lane's table and slot
    found: np.ndarray  # (LANES,): scratch for each lane's span


@cache
def _tables() -> tuple[np.ndarray, np.ndarray]:
    last_slots = stack.empty(model.STARTS.size // LANES, dtype=np.int16)
    last_slots[:] = (model.STARTS + model.FREQUENCIES - 1).reshape(-1, LANES)
    spans = model.FREQUENCIES | model.STARTS << START_SHIFT | np.arange(SYMBOLS) << SYMBOL_SHIFT
    return last_slots, spans.astype(np.int64)


def decode(
    bodies: list[bytes], mean_contexts: np.ndarray, partition: Partition, trellis: bool
) -> np.ndarray | None:
    """Return float32 (area, LANES) levels of rANS data, or None if a stream ends out of step."""
    counts = np.array([len(body) // WORD_BYTES - 1 for body in bodies])
    parts = [
        (body, WORD_BYTES * count) for body, count in zip(bodies, counts.tolist(), strict=True)
    ]
    words = bytearray().join([bytes(WORD_BYTES), *(body[:split] for body, split in parts)])
    states = np.array([int.from_bytes(body[split:], "little") for body, split in parts], np.int64)
    backs = stack.lanes_for(np.cumsum(counts)).astype(np.int32)
    fronts = backs - stack.lanes_for(counts).astype(np.int32)
    streams = StackStreams(np.frombuffer(words, np.uint32), fronts, backs, stack.lanes_for(states))
    scratch = stack.empty(2, dtype=np.int32), stack.empty(dtype=np.int64)
    contexts = stack_context.stack_model(partition, stack.lanes_for(mean_contexts))
    levels = stack.empty(partition.height * partition.width, dtype=np.float32)
    _decode(
        streams, integer(trellis), partition, contexts, _SymbolSearch(*_tables(), *scratch), levels
    )
    return levels if np.array_equal(backs, fronts) and not streams.states.any() else None


@inlined
def _refill(streams: StackStreams, back: Any, state: Any) -> tuple[Any, Any]:
    """Give a word to each low state whose stream has one left. Return (back, state)."""
    word = as_int64(gather(streams.words, back))
    left = as_int64(less(load16(streams.fronts, 0), back))
    taking = less(state, 1 << FLOOR_BITS) & left
    return back + as_int32(taking), where(taking, (state << WORD_BITS) + word, state)


@inlined
def _low_bits(values: Any, bits: Any) -> Any:
    """Return the lowest `bits` of each int32 lane."""
    return values & ((zeros_like(bits) + 1 << bits) - 1)


@inlined
def _decode_escapes(streams: StackStreams, back: Any, state: Any, escaped: Any) -> Any:
    """Decode what symbols have beyond ESCAPE. Return (back, state, excess).

    Lanes that are not `escaped` (-1) take no bits, and give 0.
    """
    bits = escaped & LENGTH_BITS
    length = minimum(_low_bits(as_int32(state), bits), LONGEST_ESCAPE)
    back, state = _refill(streams, back, shift_unsigned(state, as_int64(bits)))
    excess = (zeros_like(bits) + 1 << length) + _low_bits(as_int32(state), length) - 1
    back, state = _refill(streams, back, shift_unsigned(state, as_int64(length)))
    return back, state, excess


@inlined
def _find_spans(search: _SymbolSearch, table: Any, slot: Any) -> Any:
    """Find the span that holds each lane's slot in that lane's table.

    Writes the search's scratch.
    """
    last_slots, spans, queries, found = search
    store(queries, 0, table * SYMBOLS)
    store(queries, LANES, slot)
    for lane in range(LANES):
        start = at(queries, lane)
        symbol = count_less(load32(last_slots, start), at(queries, LANES + lane))
        put(found, lane, at(spans, start + symbol))
    return load16(found, 0)


@kernel
def _decode(
    streams: StackStreams,
    trellis_bit: int,
    partition: Partition,
    contexts: StackModel,
    search: _SymbolSearch,
    levels: np.ndarray,
) -> None:
    """Write (area, LANES) `levels`, and leave the streams' `backs` and `states` as they end."""
    back, state, position = load16(streams.backs, 0), load16(streams.states, 0), integer(0)
    zero = trellis_state = zeros_like(back)
    first_table = 0 if trellis_bit else PLAIN * CONTEXTS
    for index in range(partition.counts[0]):
        _, _, height, width = block_at(partition.blocks, integer(0), index)
        start = stack_context.begin_block(contexts, partition, index)
        for row in range(height):
            places = stack_context.row_places(contexts, start, row, height)
            west = run = zero
            for x in range(width):
                context = stack_context.context_at(contexts, places, x, width, west, run)
                odd, slot = trellis_state & trellis_bit, as_int32(state) & SLOT_MASK
                table = context + ((zero - odd) & CONTEXTS) + first_table
                span = _find_spans(search, table, slot)
                shift = model.raw_bits_of(context, trellis_bit)
                low = _low_bits(as_int32(state) >> PROBABILITY_BITS, shift)
                rest = shift_unsigned(state, as_int64(shift + PROBABILITY_BITS))
                offset = (state & SLOT_MASK) - (span >> START_SHIFT & SLOT_MASK)
                back, state = _refill(streams, back, rest * (span & SLOT_MASK) + offset)
                symbol = as_int32(span >> SYMBOL_SHIFT)
                escaped = less(zero + (ESCAPE - 1), symbol)
                if sign_bits(escaped):
                    back, state, excess = _decode_escapes(streams, back, state, escaped)
                    symbol = minimum(symbol + excess, (zero + LARGEST_FOLDED) >> shift)
                folded = (symbol << shift) + low
                number = (folded + 1) >> 1
                magnitude = (number << trellis_bit) - minimum(odd, number)
                level = where(folded << 31, zero - magnitude, magnitude)
                store(levels, position * LANES, as_float32(level))
                trellis_state = model.next_states(trellis_state, number)
                west = stack_context.model_magnitude(magnitude)
                run = stack_context.record(contexts, places, x, width, west, run)
                position += 1
            stack_context.end_row(contexts, places, width)
        stack_context.end_block(contexts, partition, index)
    store(streams.backs, 0, back)
    store(streams.states, 0, state)
