"""Context modelling: how large a level is likely to be, from those coded before. Integers only.

Large coefficients cluster. So a weighted sum of the magnitudes nearby, the scale, predicts the next
magnitude, and the scale's logarithm, the context, picks a table of probabilities. The sum takes in
neighbours in the block and three spectral envelopes (see envelope.py).

Encoder and decoder take the same steps. They differ only in how they add the neighbours to the
west, which the decoder learns one at a time.
"""

from typing import Any, NamedTuple

import numpy as np

from hsicompress._codec.transform_coding.entropy import envelope
from hsicompress._codec.transform_coding.entropy.envelope import (
    CELLS,
    ENVELOPE,
    MAX_MAGNITUDE,
    PRIOR_ROWS,
    SUMS,
    UNIT,
)
from hsicompress._codec.transform_coding.transform.partition import LARGEST_SIDE as SIDE
from hsicompress._codec.transform_coding.transform.partition import NEW_CUTS, Partition, block_at
from hsicompress._jit import inlined, kernel
from hsicompress._jit.lanes import load16, minimum, quarter_octaves, store, zeros_like
from hsicompress._jit.scalars import at, bit_length, integer, put

CONTEXTS = envelope.CONTEXTS
SMALLEST_SCALE, LARGEST_SCALE = 64, (1 << 23) - 1  # a scale sums magnitudes weighted in 256ths
FIRST_QUARTER_OCTAVE = 24
TERMS = ("west", "run", "north", "diagonal", "column", "wide", "near", "recent", "earlier", "one")
WEST, RUN, NORTH, DIAGONAL, COLUMN, WIDE, NEAR = range(7)
RUN_LENGTH = 4  # the run is the mean of this many coefficients beyond the west one
SIZE_CLASSES, PLACES, DC_CLASSES = 4, 3, 4  # PLACES: first, second and later rows or columns
POSITION_CLASSES = PLACES**2 + DC_CLASSES - 1
MARGIN = 32  # spare entries at the ends of a plane, for lanes that hang over

# One size class's weights, spread out for whole rows and whole envelopes.
ROW_WEIGHTS = NEAR * SIDE
ENVELOPE_WEIGHTS = PLACES * ROW_WEIGHTS
SET_SIZE = ENVELOPE_WEIGHTS + DC_CLASSES * 4 * ENVELOPE
# INSIDE[MARGIN - n:] masks out its first n lanes.
INSIDE = -(np.arange(MARGIN + SIDE + 16) >= MARGIN).astype(np.int32)
# Rows of working memory, after the envelopes'.
COLUMNS = envelope.MEMORY + 16
BASE = COLUMNS + SIDE + 16
MEMORY = BASE + SIDE


def spread_weights(weights: np.ndarray) -> np.ndarray:
    """Lay out (size class, position class, term) weights as the kernels read them.

    Position classes are 3 * row place + column place, but a block's first coefficient has
    class 0, 9, 10 or 11, by the number of cuts made since the block before.
    """
    by_place = weights[:, : PLACES**2].reshape(SIZE_CLASSES, PLACES, PLACES, len(TERMS))
    places = np.minimum(np.arange(SIDE), PLACES - 1)
    rows = by_place[:, :, places, :NEAR].transpose(0, 1, 3, 2)
    rows[:, :, WEST, 0] = 0
    cells = by_place[:, places[:CELLS, None], places[:CELLS], NEAR:].transpose(0, 3, 1, 2)
    envelopes = np.repeat(cells[:, None], DC_CLASSES, axis=1)
    envelopes[:, 1:, :, 0, 0] = weights[:, PLACES**2 :, NEAR:]
    parts = rows.reshape(SIZE_CLASSES, -1), envelopes.reshape(SIZE_CLASSES, -1)
    return np.concatenate(parts, axis=1, dtype=np.int32)


class ContextTables(NamedTuple):
    """The constant tables of the context model."""

    weights: np.ndarray  # from `spread_weights`
    cell_of: np.ndarray = envelope.CELL_OF
    shares: np.ndarray = envelope.SHARES
    inside: np.ndarray = INSIDE


class ContextBuffers(NamedTuple):
    """The context model's memory of the planes so far."""

    memory: np.ndarray  # (MEMORY,): rows and envelopes of the block at hand
    magnitudes: np.ndarray  # of the plane's levels, with a MARGIN at each end
    edges: np.ndarray  # the last envelope in each row and column of patches
    earlier: np.ndarray  # each patch's envelope in earlier planes, then in this one


def context_buffers(partition: Partition, inter_plane: bool) -> ContextBuffers:
    magnitudes = np.zeros(partition.height * partition.width + 2 * MARGIN, np.int32)
    maps = envelope.maps(partition.height, partition.width, inter_plane)
    return ContextBuffers(np.zeros(MEMORY, np.int32), magnitudes, *maps)


def known_scales(
    levels: np.ndarray, partition: Partition, weights: np.ndarray, inter_plane: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the scale at each of the levels, and the context of each plane's mean magnitude."""
    scales = np.empty((len(levels), levels.shape[1] + MARGIN), np.int32)
    mean_contexts = np.empty(len(levels), np.uint8)
    buffers = context_buffers(partition, inter_plane)
    _compute_scales(levels, partition, ContextTables(weights), buffers, mean_contexts, scales)
    return scales, mean_contexts


def known_contexts(
    levels: np.ndarray, partition: Partition, weights: np.ndarray, inter_plane: bool
) -> tuple[np.ndarray, np.ndarray]:
    scales, mean_contexts = known_scales(levels, partition, weights, inter_plane)
    _scales_to_contexts(scales)
    return scales, mean_contexts


@inlined
def context_of(scale: int) -> int:
    """Return the context of a scale: its logarithm in quarter octaves."""
    scale = min(scale + SMALLEST_SCALE, LARGEST_SCALE)
    octave = bit_length(scale) - 1
    return 4 * octave + (scale >> (octave - 2)) - 4 - FIRST_QUARTER_OCTAVE


@inlined
def contexts_of(scales: Any) -> Any:
    """Do as `context_of`, for lanes."""
    return quarter_octaves(minimum(scales + SMALLEST_SCALE, LARGEST_SCALE)) - FIRST_QUARTER_OCTAVE


@kernel
def _scales_to_contexts(scales: np.ndarray) -> None:
    """Replace each of the (plane, area + MARGIN) `scales` with its context."""
    for group in range(scales.size >> 4):  # what is left over is margin
        store(scales, 16 * group, contexts_of(load16(scales, 16 * group)))


@inlined
def size_class(area: int) -> int:
    """Return the class of weights that a block of this area takes."""
    return (area > 40) + (area > 160) + (area > 640)


@inlined
def weight_starts(blocks: np.ndarray, plane: int, index: int, area: int) -> tuple[int, int]:
    """Return where a block's weights for rows start, and those for envelopes."""
    start = SET_SIZE * size_class(area)
    new_cuts = min(integer(blocks[plane, index, NEW_CUTS]), DC_CLASSES - 1)
    return start, start + ENVELOPE_WEIGHTS + new_cuts * 4 * ENVELOPE


@inlined
def begin_row(
    memory: np.ndarray,
    magnitudes: np.ndarray,
    weights: np.ndarray,
    inside: np.ndarray,
    start: int,
    place: tuple[int, int, int, int],
) -> None:
    """Write to `memory[BASE:]` all of a row's scale that its own levels have no part in.

    `place` is the row's number, its cell, its width and where its magnitudes start.
    """
    row, cell, width, position = place
    for group in range((width + 15) >> 4):
        x = 16 * group
        base = load16(memory, PRIOR_ROWS + cell * SIDE + x)
        if row:
            above, weight = position - width + x, start + x
            left = load16(magnitudes, above - 1) & load16(inside, MARGIN - 1 + x)
            beyond = load16(inside, MARGIN + max(x + 1 - width, -MARGIN))
            right = load16(magnitudes, above + 1)
            diagonal = left + right - (right & beyond)
            wide = load16(memory, COLUMNS + x - 2) + load16(memory, COLUMNS + x - 1)
            wide = wide + load16(memory, COLUMNS + x + 1) + load16(memory, COLUMNS + x + 2)
            base = base + load16(magnitudes, above) * load16(weights, weight + NORTH * SIDE)
            base = base + diagonal * load16(weights, weight + DIAGONAL * SIDE)
            base = base + load16(memory, COLUMNS + x) * load16(weights, weight + COLUMN * SIDE)
            base = base + (wide >> 2) * load16(weights, weight + WIDE * SIDE)
        store(memory, BASE + x, base)


@inlined
def end_row(memory: np.ndarray, magnitudes: np.ndarray, place: tuple[int, int, int, int]) -> None:
    """Add a row to the fading mean of each column and to the block's sums, both in `memory`."""
    row, cell, width, position = place
    last = at(magnitudes, position + width - 1)
    last = (3 * at(memory, COLUMNS + width - 1) + last) >> 2 if row else last
    for group in range((width + 15) >> 4):
        x = 16 * group
        lanes, sums = load16(magnitudes, position + x), SUMS + cell * SIDE + x
        fading = (load16(memory, COLUMNS + x) * 3 + lanes) >> 2 if row else lanes
        store(memory, COLUMNS + x, fading)
        store(memory, sums, load16(memory, sums) + lanes)
    for beyond in range(2):  # past the right edge the last column repeats
        put(memory, COLUMNS + width + beyond, last)


@kernel
def _compute_scales(
    levels: np.ndarray,
    partition: Partition,
    tables: ContextTables,
    buffers: ContextBuffers,
    mean_contexts: np.ndarray,
    scales: np.ndarray,
) -> None:
    """Write the scale at each of the (plane, area) `levels`, and each plane's mean context.

    `scales` is (plane, area + MARGIN), `mean_contexts` is (plane,), and `buffers` are scratch.
    """
    blocks, counts, plane_height, _ = partition
    weights, cell_of, shares, inside = tables
    memory, magnitudes, edges, earlier = buffers
    area = levels.shape[1]
    for plane in range(len(levels)):
        total = 0
        for offset in range(area):
            magnitude = UNIT * min(abs(at(levels, plane * area + offset)), MAX_MAGNITUDE)
            put(magnitudes, MARGIN + offset, magnitude)
            total += magnitude
        mean_contexts[plane] = context_of(256 * total // area)
        envelope.begin_plane(memory, earlier, mean_contexts, plane)
        position, target = integer(MARGIN), plane * scales.shape[1] - MARGIN
        for index in range(counts[plane]):
            block = _, _, height, width = block_at(blocks, plane, index)
            rows, envelopes = weight_starts(blocks, plane, index, height * width)
            envelope.predict(
                memory, edges, earlier, weights, envelopes, cell_of, block, plane_height
            )
            for row in range(height):
                place = row, at(cell_of, height * SIDE + row), width, position
                start = rows + min(row, PLACES - 1) * ROW_WEIGHTS
                begin_row(memory, magnitudes, weights, inside, start, place)
                for group in range((width + 15) >> 4):
                    x = 16 * group
                    run = zeros_like(load16(inside, 0))
                    for back in range(2, 2 + RUN_LENGTH):
                        member = load16(magnitudes, position + x - back)
                        run = run + (member & load16(inside, MARGIN + x - back))
                    west = load16(magnitudes, position + x - 1)
                    scale = load16(memory, BASE + x) + west * load16(weights, start + x)
                    scale = scale + (run >> 2) * load16(weights, start + RUN * SIDE + x)
                    store(scales, target + position + x, scale)
                end_row(memory, magnitudes, place)
                position += width
            envelope.record(memory, edges, earlier, cell_of, shares, block, plane_height)
