"""The rANS decoder for planes that are decoded one at a time. See level_coder.py."""

from typing import NamedTuple

import numpy as np

from hsicompress._codec.transform_coding.entropy import context, envelope, model, rans
from hsicompress._codec.transform_coding.entropy.context import (
    BASE,
    CONTEXTS,
    MARGIN,
    PLACES,
    ROW_WEIGHTS,
    RUN,
    SIDE,
    ContextBuffers,
    ContextTables,
)
from hsicompress._codec.transform_coding.entropy.model import (
    ESCAPE,
    LENGTH_BITS,
    LONGEST_ESCAPE,
    PLAIN,
    SYMBOLS,
)
from hsicompress._codec.transform_coding.entropy.rans import PROBABILITY_BITS
from hsicompress._codec.transform_coding.transform.partition import Partition, block_at
from hsicompress._jit import inlined, kernel
from hsicompress._jit.lanes import LANES, bits_as, less, load16, sign_bits
from hsicompress._jit.scalars import at, bit_count, bit_length, integer, put

_NEXT_STATE = model.nibbles(model.NEXT_STATE)
# Tables are found by the quarter octave of any int32 scale, which spares the loop a clamp.
QUARTER_OCTAVES = 144
LAST_SLOTS, STARTS, FREQUENCIES, SHIFT, TABLE_SIZE = range(0, 5 * SYMBOLS, SYMBOLS)


def _tables() -> np.ndarray:
    chosen = (np.arange(QUARTER_OCTAVES) - 8 - context.FIRST_QUARTER_OCTAVE).clip(0, CONTEXTS - 1)
    shifts = np.broadcast_to(model.RAW_BITS[..., None], model.STARTS.shape)
    parts = [model.STARTS + model.FREQUENCIES - 1, model.STARTS, model.FREQUENCIES, shifts]
    return np.ascontiguousarray(np.concatenate(parts, axis=2)[:, chosen], np.int16)


SYMBOL_TABLES = _tables()


class PackedStreams(NamedTuple):
    """Several planes' streams, joined in one array."""

    data: np.ndarray
    starts: np.ndarray  # of each plane's rANS data
    ends: np.ndarray
    mean_contexts: np.ndarray  # from each plane's first byte


@inlined
def _decode_escape(data: np.ndarray, start: int, back: int, state: int) -> tuple[int, int, int]:
    """Decode what a symbol has beyond ESCAPE. Return (back, state, that excess)."""
    back, state, length = rans.decode_bits(data, start, back, state, integer(LENGTH_BITS))
    length = min(length, LONGEST_ESCAPE)
    back, state, low = rans.decode_bits(data, start, back, state, length)
    return back, state, (1 << length) + low - 1


@inlined
def _count_below(tables: np.ndarray, start: int, slot: int) -> int:
    """Count the SYMBOLS entries from `start` that are less than `slot`.

    Masks are read by the byte, and so count twice: packing them would lengthen the decoder's chain.
    """
    first = sign_bits(bits_as(less(load16(tables, start), slot), np.int8))
    second = sign_bits(bits_as(less(load16(tables, start + LANES), slot), np.int8))
    return (bit_count(first) + bit_count(second)) >> 1


@kernel
def decode_planes(
    streams: PackedStreams,
    trellis: bool,
    partition: Partition,
    context_tables: ContextTables,
    tables: np.ndarray,
    buffers: ContextBuffers,
    sign_magnitudes: np.ndarray,
    levels: np.ndarray,
) -> bool:
    """Decode into (plane, area or more) `levels`. Return whether every stream ended as it should.

    `buffers` and `sign_magnitudes`, which is as long as their `magnitudes`, are scratch.
    """
    data, starts, ends, mean_contexts = streams
    blocks, counts, plane_height, _ = partition
    weights, cell_of, shares, inside = context_tables
    memory, magnitudes, edges, earlier = buffers
    for plane in range(len(starts)):
        front, position = starts[plane], integer(MARGIN)
        back, state = rans.begin(data, front, ends[plane])
        trellis_state = integer(0)
        envelope.begin_plane(memory, earlier, mean_contexts, plane)
        for number in range(counts[plane]):
            block = _, _, height, width = block_at(blocks, plane, number)
            rows, envelopes = context.weight_starts(blocks, plane, number, height * width)
            envelope.predict(
                memory, edges, earlier, weights, envelopes, cell_of, block, plane_height
            )
            for row in range(height):
                place = row, at(cell_of, height * SIDE + row), width, position
                start = rows + min(row, PLACES - 1) * ROW_WEIGHTS
                context.begin_row(memory, magnitudes, weights, inside, start, place)
                arrays = data, tables, memory, weights, magnitudes, sign_magnitudes
                coder = front, back, state, trellis_state
                if trellis:  # each branch gets a loop of its own
                    back, state, trellis_state = _decode_row(
                        arrays, coder, start, position, width, integer(1)
                    )
                else:
                    back, state, trellis_state = _decode_row(
                        arrays, coder, start, position, width, integer(0)
                    )
                position += width
                context.end_row(memory, magnitudes, place)
            envelope.record(memory, edges, earlier, cell_of, shares, block, plane_height)
        if back != front or state != 0:
            return False
        values = levels[plane]
        for offset in range(position - MARGIN):
            packed = at(sign_magnitudes, MARGIN + offset)
            values[offset] = np.int32(-(packed >> 1) if packed & 1 else packed >> 1)
    return True


@inlined
def _decode_row(
    arrays: tuple[np.ndarray, ...],
    coder: tuple[int, int, int, int],
    start: int,
    position: int,
    width: int,
    trellis_bit: int,
) -> tuple[int, int, int]:
    """Decode a block's row. Return (back, rANS state, trellis state).

    Writes `magnitudes`, and `sign_magnitudes` as twice the magnitude plus the sign.
    """
    data, tables, memory, weights, magnitudes, sign_magnitudes = arrays
    front, back, state, trellis_state = coder
    west = run = 0
    for x in range(width):
        scale = at(memory, BASE + x) + (run >> 2) * at(weights, start + RUN * SIDE + x)
        scale += context.SMALLEST_SCALE + west * at(weights, start + x)
        length, odd = bit_length(scale), trellis_state & trellis_bit
        octave = 4 * length + (scale >> ((length - 3) & 63))
        table = TABLE_SIZE * (octave + QUARTER_OCTAVES * (odd if trellis_bit else PLAIN))
        slot = state & ((1 << PROBABILITY_BITS) - 1)
        symbol = _count_below(tables, table + LAST_SLOTS, slot)
        shift, state = at(tables, table + SHIFT) & 63, state >> PROBABILITY_BITS
        low = state & ((1 << shift) - 1)
        state = at(tables, table + FREQUENCIES + symbol) * (state >> shift)
        state += slot - at(tables, table + STARTS + symbol)
        back, state = rans.refill(data, front, back, state)
        if symbol == ESCAPE:
            back, state, excess = _decode_escape(data, front, back, state)
            symbol += excess
        folded = symbol << shift | low
        index = (folded + 1) >> 1
        magnitude = (index << trellis_bit) - (odd & (folded != 0))
        put(sign_magnitudes, position + x, 2 * magnitude + (folded & 1))
        trellis_state = _NEXT_STATE >> (8 * trellis_state + 4 * (index & 1)) & 7
        run += west - at(magnitudes, position + x - context.RUN_LENGTH - 1) * (
            x > context.RUN_LENGTH
        )
        west = envelope.UNIT * min(magnitude, envelope.MAX_MAGNITUDE)
        put(magnitudes, position + x, west)
    return back, state, trellis_state
