"""The context model of context.py and envelope.py, for a stack: a plane in each lane.

Every index here counts whole sets of lanes. Stacked planes are never coded inter-plane.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hsicompress._codec.transform_coding.entropy import envelope
from hsicompress._codec.transform_coding.entropy.context import (
    COLUMN,
    DC_CLASSES,
    DIAGONAL,
    NEAR,
    NORTH,
    PLACES,
    POSITION_CLASSES,
    RUN,
    RUN_LENGTH,
    TERMS,
    WEST,
    WIDE,
    contexts_of,
    size_class,
)
from hsicompress._codec.transform_coding.entropy.envelope import (
    CELLS,
    ENVELOPE,
    MAX_MAGNITUDE,
    PATCH_BITS,
    UNIT,
)
from hsicompress._codec.transform_coding.transform import stack
from hsicompress._codec.transform_coding.transform.partition import LARGEST_SIDE as SIDE
from hsicompress._codec.transform_coding.transform.partition import NEW_CUTS, Partition, block_at
from hsicompress._jit import inlined
from hsicompress._jit.aligned import aligned_zeros
from hsicompress._jit.lanes import LANES, load16, minimum, store, zeros_like
from hsicompress._jit.scalars import at, integer
from hsicompress._legacy.version2.transformed import model

TERM_COUNT = len(TERMS)
RECENT_TERM, ONE_TERM = TERMS.index("recent"), TERMS.index("one")
# The working memory: three envelopes, then rows of magnitudes and of their fading means. Even and
# odd rows of a block take turns at those, and each has zeros before it and room after it.
SUMS, PRIOR, RECENT, ROWS = range(0, 4 * ENVELOPE, ENVELOPE)
BEFORE = RUN_LENGTH + 1
FADING = BEFORE + SIDE + 2
ROW_PAIR = 2 * FADING
MEMORY = ROWS + 2 * ROW_PAIR


class StackModel(NamedTuple):
    """The context model's tables and memory, for a stack."""

    weights: np.ndarray  # (size class, position class, term)
    cell_of: np.ndarray  # see envelope.CELL_OF
    memory: np.ndarray  # (MEMORY, LANES)
    edges: np.ndarray  # the last envelope in each row and column of patches


@cache
def _weights() -> np.ndarray:
    weights = model.PLAIN_WEIGHTS[0].astype(np.int32)
    weights[:, :PLACES, NORTH:NEAR] = 0  # what lies above a first row is left from another block
    return weights


def stack_model(partition: Partition, mean_contexts: np.ndarray) -> StackModel:
    memory = aligned_zeros((MEMORY, LANES), np.int32)
    memory[RECENT : RECENT + ENVELOPE] = envelope.LOWEST_SCALES[mean_contexts] >> 8
    patches = sum(-(-side >> PATCH_BITS) for side in (partition.height, partition.width))
    edges = stack.empty(patches, ENVELOPE, dtype=np.int32)
    return StackModel(_weights(), envelope.CELL_OF, memory, edges)


@inlined
def _get(array: np.ndarray, index: int) -> Any:
    """Load one set of lanes."""
    return load16(array, index * LANES)


@inlined
def _set(array: np.ndarray, index: int, lanes: Any) -> None:
    """Store one set of lanes."""
    store(array, index * LANES, lanes)


@inlined
def model_magnitude(magnitude: Any) -> Any:
    """Return the magnitudes of levels in the model's units."""
    return minimum(magnitude, MAX_MAGNITUDE) * UNIT


@inlined
def _edge_mean(edges: np.ndarray, first: int, count: int, cell: int) -> Any:
    """Return the mean of one cell over `count` envelopes."""
    total = _get(edges, first * ENVELOPE + cell)
    for patch in range(first + 1, first + count):
        total = total + _get(edges, patch * ENVELOPE + cell)
    return (total >> 2) * (np.uint32(4096) // np.uint32(count)) >> 10


@inlined
def begin_block(model: StackModel, partition: Partition, index: int) -> int:
    """Write to `memory[PRIOR:]` what the envelopes say of a block. Return where its weights are."""
    weights, cell_of, memory, edges = model
    top, left, height, width = block_at(partition.blocks, integer(0), index)
    (row, rows), (column, columns) = envelope.patches(top, height), envelope.patches(left, width)
    column += -(-partition.height >> PATCH_BITS)
    start = size_class(height * width) * POSITION_CLASSES * TERM_COUNT
    new_cuts = min(integer(partition.blocks[0, index, NEW_CUTS]), DC_CLASSES - 1)
    for u in range(min(height, CELLS)):
        for v in range(min(width, CELLS)):
            down = at(cell_of, height * SIDE + u) if height < CELLS else u
            across = at(cell_of, width * SIDE + v) if width < CELLS else v
            cell, place = down * CELLS + across, PLACES * min(u, PLACES - 1) + min(v, PLACES - 1)
            if cell == 0 and new_cuts:
                place = PLACES**2 - 1 + new_cuts
            recent, weight = _get(memory, RECENT + cell), start + place * TERM_COUNT
            near = _edge_mean(edges, row, rows, cell) if left else recent
            if top:
                north = _edge_mean(edges, column, columns, cell)
                near = (near + north) >> 1 if left else north
            prior = near * at(weights, weight + NEAR) + recent * at(weights, weight + RECENT_TERM)
            _set(memory, PRIOR + cell, prior + at(weights, weight + ONE_TERM))
            _set(memory, SUMS + cell, zeros_like(prior))
    return start


@inlined
def row_places(model: StackModel, start: int, row: int, height: int) -> tuple[int, int, int, int]:
    """Return the places of a row's weights, cells and magnitudes, and of the magnitudes above."""
    weights = start + min(row, PLACES - 1) * PLACES * TERM_COUNT
    own, above = ROWS + BEFORE + (row & 1) * ROW_PAIR, ROWS + BEFORE + (~row & 1) * ROW_PAIR
    return weights, at(model.cell_of, height * SIDE + row) * CELLS, own, above


@inlined
def context_at(
    model: StackModel, places: tuple[int, int, int, int], x: int, width: int, west: Any, run: Any
) -> Any:
    """Return the contexts at column x of a row, given the magnitudes and their run to the west."""
    weights, cell_of, memory, _ = model
    start, cells, _, above = places
    weight, north, fading = start + min(x, PLACES - 1) * TERM_COUNT, above + x, above + FADING + x
    wide = _get(memory, fading - 2) + _get(memory, fading - 1)
    wide = wide + _get(memory, fading + 1) + _get(memory, fading + 2)
    diagonal = _get(memory, north - 1) + _get(memory, north + 1)
    scale = _get(memory, PRIOR + cells + at(cell_of, width * SIDE + x))
    scale = scale + _get(memory, north) * at(weights, weight + NORTH)
    scale = scale + diagonal * at(weights, weight + DIAGONAL)
    scale = scale + _get(memory, fading) * at(weights, weight + COLUMN)
    scale = scale + (wide >> 2) * at(weights, weight + WIDE)
    scale = scale + (run >> 2) * at(weights, weight + RUN)
    return contexts_of(scale + west * at(weights, weight + WEST))


@inlined
def record(
    model: StackModel,
    places: tuple[int, int, int, int],
    x: int,
    width: int,
    magnitude: Any,
    run: Any,
) -> Any:
    """Write the magnitudes at column x of a row to `memory`. Return the next column's run."""
    _, cell_of, memory, _ = model
    _, cells, own, above = places
    _set(memory, own + x, magnitude)
    fading = (_get(memory, above + FADING + x) * 3 + magnitude) >> 2 if cells else magnitude
    _set(memory, own + FADING + x, fading)
    sums = SUMS + cells + at(cell_of, width * SIDE + x)
    _set(memory, sums, _get(memory, sums) + magnitude)
    return run + _get(memory, own + x - 1) - _get(memory, own + x - BEFORE)


@inlined
def end_row(model: StackModel, places: tuple[int, int, int, int], width: int) -> None:
    """Write to `memory` what lies right of a row: no magnitude, and its last fading mean."""
    memory, end = model.memory, places[2] + width
    last = _get(memory, end + FADING - 1)
    _set(memory, end, zeros_like(last))
    _set(memory, end + FADING, last)
    _set(memory, end + FADING + 1, last)


@inlined
def end_block(model: StackModel, partition: Partition, index: int) -> None:
    """Make a block's envelope from its SUMS, and write it to `memory[RECENT:]` and `edges`."""
    _, cell_of, memory, edges = model
    top, left, height, width = block_at(partition.blocks, integer(0), index)
    (row, rows), (column, columns) = envelope.patches(top, height), envelope.patches(left, width)
    column += -(-partition.height >> PATCH_BITS)
    pull = envelope.pull_of(top, left, height * width)
    for u in range(CELLS):
        sums = SUMS + at(cell_of, envelope.SOURCES + height * SIDE + u) * CELLS
        row_share = at(cell_of, envelope.SOURCE_SHARES + height * SIDE + u)
        for v in range(CELLS):
            total = _get(memory, sums + at(cell_of, envelope.SOURCES + width * SIDE + v))
            share = at(cell_of, envelope.SOURCE_SHARES + width * SIDE + v)
            own, cell = (total * share >> 8) * row_share >> 8, u * CELLS + v
            recent = _get(memory, RECENT + cell)
            _set(memory, RECENT + cell, recent + ((own - recent) * pull >> 8))
            for patch in range(row, row + rows):
                _set(edges, patch * ENVELOPE + cell, own)
            for patch in range(column, column + columns):
                _set(edges, patch * ENVELOPE + cell, own)
