"""Quantised coefficients to bytes and back, with fixed integer tables chosen by context.

A level is a signed multiple of the step. Its index is its magnitude, or under the trellis half
of that, rounded up. An index's high bits are a symbol; its low bits and the sign cost a bit each.
"""

from itertools import pairwise

import numpy as np

from hsicompress._bytes import BrokenStream
from hsicompress._coders import context, model, rans, sketch
from hsicompress._coders.bits import SPARE_BYTES
from hsicompress._coders.context import BASE, CONTEXTS, MARGIN, PLACES, ROW_WEIGHTS, RUN, SIDE
from hsicompress._coders.model import ESCAPE, PLAIN, SYMBOLS
from hsicompress._coders.partition import Partition, block_at
from hsicompress._coders.rans import PROBABILITY_BITS, WORD_BYTES
from hsicompress._jit import inlined, kernel
from hsicompress._jit.lanes import load16, negative_lanes
from hsicompress._jit.scalars import at, bit_count, bit_length, high_product, integer, put

LENGTH_BITS, LONGEST_ESCAPE = 5, 23
WORST_BYTES = 8  # of one coefficient
_NEXT_STATE = model.nibbles(model.NEXT_STATE)

_STARTS = (np.cumsum(model.FREQUENCIES, axis=2) - model.FREQUENCIES).astype(np.int16)
_SPANS = (_STARTS + (model.FREQUENCIES << 16)).astype(np.int32)


def _reciprocal(frequency: int) -> tuple[int, int]:
    """With these the encoder divides by a frequency in one multiplication and a shift."""
    shift = (frequency - 1).bit_length()
    return -(-(1 << 62 + shift) // frequency), shift


_RECIPROCALS = np.array([_reciprocal(f) for f in model.FREQUENCIES.ravel().tolist()], np.int64)


def encode_levels(
    levels: np.ndarray, partition: Partition, *, trellis: bool, linked: bool = False
) -> list[bytes]:
    """Code each row of int32 `levels` into a stream. Linked planes decode only together."""
    weights = model.WEIGHTS[model.weight_set(linked, partition.height)]
    contexts, typical = context.known_contexts(levels, partition, weights, linked)
    data = np.empty(WORST_BYTES * levels.size + 2 * SPARE_BYTES * len(levels), np.uint8)
    ends = np.zeros(len(levels) + 1, np.int64)
    _encode(levels, contexts, typical, trellis, model.RAW_BITS, _SPANS, _RECIPROCALS, data, ends)
    return [data[start:end].tobytes() for start, end in pairwise(ends.tolist())]


def pack(streams: list[bytes]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join streams for the kernels, with room to read past either end. Return their bounds too."""
    margin = bytes(2 * SPARE_BYTES)
    sizes = np.array([len(stream) for stream in streams], np.int64)
    ends = len(margin) + np.cumsum(sizes)
    return np.frombuffer(bytearray().join([margin, *streams, margin]), np.uint8), ends - sizes, ends


def decode_levels(
    data: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    partition: Partition,
    *,
    trellis: bool,
    linked: bool = False,
    spare: int = 0,
) -> np.ndarray:
    """Return the levels of packed streams as float32, each row with `spare` zeros after it."""
    area, typical = partition.height * partition.width, data[starts]
    if (ends - starts <= WORD_BYTES).any() or not partition.counts.all():
        raise BrokenStream("a plane's stream is cut short")
    if typical.max() >= CONTEXTS:
        raise BrokenStream("a plane's stream has an impossible header")
    levels = np.empty((len(starts), area + spare), np.float32)
    levels[:, area:] = 0
    streams = data, starts + 1, ends, typical, trellis
    weights = model.WEIGHTS[model.weight_set(linked, partition.height)]
    tables = weights, sketch.CELL_OF, sketch.SHARES, context.INSIDE
    symbols = model.RAW_BITS, _STARTS, _SPANS
    state = context.walk_state(partition, linked)
    if not _decode(*streams, *partition[:3], *tables, *symbols, *state, levels):
        raise BrokenStream("a plane's stream does not end where it should")
    return levels


@inlined
def _next_state(state: int, index: int) -> int:
    return _NEXT_STATE >> (8 * state + 4 * (index & 1)) & 7


@kernel
def _encode(
    levels: np.ndarray,
    contexts: np.ndarray,
    typical: np.ndarray,
    trellis: bool,
    raw_bits: np.ndarray,
    spans: np.ndarray,
    reciprocals: np.ndarray,
    data: np.ndarray,
    ends: np.ndarray,
) -> None:
    halving, area = integer(trellis), levels.shape[1]
    for plane in range(len(levels)):
        values, tables, state = levels[plane], contexts[plane], integer(0)
        for offset in range(area):  # each context becomes the number of a table
            tables[offset] += CONTEXTS * (state & 1 if trellis else PLAIN)
            state = _next_state(state, (abs(at(values, offset)) + 1) >> 1)
        data[ends[plane]] = typical[plane]
        end, code = ends[plane] + 1, integer(0)
        for offset in range(area - 1, -1, -1):
            level, table = at(values, offset), at(tables, offset)
            index, shift = (abs(level) + halving) >> halving, at(raw_bits, table)
            symbol, signed = index >> shift, integer(index != 0)
            if symbol >= ESCAPE:
                end, code = _push_excess(data, end, code, symbol - ESCAPE)
                symbol = ESCAPE
            entry = table * SYMBOLS + symbol
            start, frequency = at(spans, entry) & 0xFFFF, at(spans, entry) >> 16
            bits = PROBABILITY_BITS + shift + signed
            end, code = rans.make_room(data, end, code, frequency, bits)
            code = code << signed | (level < 0)
            quotient = high_product(4 * code, at(reciprocals, 2 * entry))
            quotient >>= at(reciprocals, 2 * entry + 1)
            code += start + quotient * ((1 << PROBABILITY_BITS) - frequency)
            code = code << shift | index & ((1 << shift) - 1)
        ends[plane + 1] = rans.finish(data, end, code)


@inlined
def _push_excess(data: np.ndarray, end: int, code: int, excess: int) -> tuple[int, int]:
    length = bit_length(excess + 1) - 1
    end, code = rans.push_bits(data, end, code, excess + 1 - (1 << length), length)
    return rans.push_bits(data, end, code, length, integer(LENGTH_BITS))


@inlined
def _pop_excess(data: np.ndarray, start: int, back: int, code: int) -> tuple[int, int, int]:
    back, code, length = rans.pop_bits(data, start, back, code, integer(LENGTH_BITS))
    length = min(length, LONGEST_ESCAPE)
    back, code, low = rans.pop_bits(data, start, back, code, length)
    return back, code, (1 << length) + low - 1


@kernel
def _decode(
    data: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    typical: np.ndarray,
    trellis: bool,
    blocks: np.ndarray,
    counts: np.ndarray,
    plane_height: int,
    weights: np.ndarray,
    cell_of: np.ndarray,
    shares: np.ndarray,
    inside: np.ndarray,
    raw_bits: np.ndarray,
    symbol_starts: np.ndarray,
    spans: np.ndarray,
    memory: np.ndarray,
    magnitudes: np.ndarray,
    edges: np.ndarray,
    earlier: np.ndarray,
    levels: np.ndarray,
) -> bool:
    halving, first_table = integer(trellis), 0 if trellis else PLAIN * CONTEXTS
    for plane in range(len(starts)):
        front = starts[plane]
        back, code = rans.begin(data, front, ends[plane])
        state, position, target = integer(0), integer(MARGIN), plane * levels.shape[1] - MARGIN
        sketch.begin_plane(memory, earlier, typical, plane)
        for number in range(counts[plane]):
            block = _, _, height, width = block_at(blocks, plane, number)
            rows, sketches = context.weight_starts(blocks, plane, number, height * width)
            sketch.weigh(memory, edges, earlier, weights, sketches, cell_of, block, plane_height)
            for row in range(height):
                place = row, at(cell_of, height * SIDE + row), width, position
                start = rows + min(row, PLACES - 1) * ROW_WEIGHTS
                context.begin_row(memory, magnitudes, weights, inside, start, place)
                west = run = 0
                for x in range(width):
                    scale = at(memory, BASE + x) + (run >> 2) * at(weights, start + RUN * SIDE + x)
                    scale += west * at(weights, start + x)
                    odd = state & halving
                    table = first_table + odd * CONTEXTS + context.context_of(scale)
                    shift = at(raw_bits, table)
                    low, code = code & ((1 << shift) - 1), code >> shift
                    slot = code & ((1 << PROBABILITY_BITS) - 1)
                    reached = load16(symbol_starts, table * SYMBOLS) - (slot + 1)
                    symbol = bit_count(negative_lanes(reached)) - 1
                    span = at(spans, table * SYMBOLS + symbol)
                    code = (span >> 16) * (code >> PROBABILITY_BITS) + slot - (span & 0xFFFF)
                    index = symbol << shift | low
                    signed = integer(index != 0)
                    back, code, negative = rans.pop_bits(data, front, back, code, signed)
                    if symbol == ESCAPE:
                        back, code, excess = _pop_excess(data, front, back, code)
                        index += excess << shift
                    magnitude = (index << halving) - (odd & signed)
                    put(levels, target + position, (magnitude ^ -negative) + negative)
                    state = _next_state(state, index)
                    leaving = position - context.RUN_LENGTH - 1
                    run += west - at(magnitudes, leaving) * (x > context.RUN_LENGTH)
                    west = sketch.UNIT * min(magnitude, sketch.MAX_MAGNITUDE)
                    put(magnitudes, position, west)
                    position += 1
                context.end_row(memory, magnitudes, inside, place)
            sketch.record(memory, edges, earlier, cell_of, shares, block, plane_height)
        if back != front or code != 0:
            return False
    return True
