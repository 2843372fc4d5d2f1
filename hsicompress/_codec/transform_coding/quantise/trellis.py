"""Trellis-coded quantisation (Marcellin and Fischer, 1990), in the form that VVC video uses.

There are two quantisers, one of even multiples of a spacing and one of odd multiples and zero. The
parities of the levels so far drive a state machine, and its state says which one is next. The
encoder searches all paths (see viterbi.py) for the least squared error plus RATE_WEIGHT times the
bits, which gives less error than rounding does at the same rate.

Levels fall into four subsets by their magnitude modulo 4 (zero counts as 0 and as 3). Each branch
of the trellis allows one subset, so a table of each subset's best level and its cost, by context
and magnitude, is all that the search needs.
"""

from functools import cache

import numpy as np

from hsicompress._codec.transform_coding.entropy import context, model
from hsicompress._codec.transform_coding.entropy.context import contexts_of
from hsicompress._codec.transform_coding.entropy.envelope import MAX_MAGNITUDE, UNIT
from hsicompress._codec.transform_coding.entropy.model import ESCAPE
from hsicompress._codec.transform_coding.entropy.rans import PROBABILITY_BITS
from hsicompress._codec.transform_coding.quantise.dead_zone import round_with_dead_zone
from hsicompress._codec.transform_coding.quantise.viterbi import (
    SUBSTEP_BITS,
    SUBSTEPS,
    TABLE_CONTEXTS,
    TABLE_STEPS,
    best_paths,
)
from hsicompress._codec.transform_coding.transform import stack
from hsicompress._codec.transform_coding.transform.partition import (
    LARGEST_SIDE,
    Partition,
    block_at,
)
from hsicompress._jit import kernel
from hsicompress._jit.lanes import LANES, absolute, as_int32, load16, minimum, store, zeros_like
from hsicompress._jit.scalars import integer

# Levels lie this many of the coder's steps apart, which gives the error of plain rounding.
SPACING = 0.6
RATE_WEIGHT = 0.31  # the squared error, in spacings, that one bit is worth
FIRST_PASS_ROUNDING = 0.8  # rounding up from here leaves about as many levels as the trellis does
ROUNDING_BIAS = int((1 - FIRST_PASS_ROUNDING) * SUBSTEPS)
NEIGHBOUR_WEIGHT, EMPTY_SCALE = 34 * UNIT, 1200  # of a guessed scale
SHORTEST_PIECE = 2048  # joining two pieces of a path costs a few bits
COST_UNIT = 64  # to a squared spacing


@cache
def _options() -> np.ndarray:
    """Tabulate the subsets' costs by (context, magnitude), as `best_paths` takes them."""
    magnitudes = (np.arange(TABLE_STEPS * SUBSTEPS)[:, None, None] + 0.5) / SUBSTEPS
    subsets, whole = np.arange(4)[:, None], magnitudes.astype(int)
    levels = whole - (whole - subsets) % 4 + [0, 4]  # (magnitude, subset, below or above)
    levels = np.where(levels < 0, np.where(subsets == 3, 0, subsets), levels)
    tables = subsets & 1, np.arange(TABLE_CONTEXTS)[:, None, None, None]
    shifts = model.RAW_BITS[tables]
    symbols = np.minimum((levels + 1) // 2 * 2 >> shifts, ESCAPE)
    bits = PROBABILITY_BITS - np.log2(model.FREQUENCIES)[(*tables, symbols)] + shifts
    both = (magnitudes - levels) ** 2 + RATE_WEIGHT * bits
    costs, above = both.min(3), both[..., 1] <= both[..., 0]
    # Only differences count, so the cheapest subset's cost can be made exact.
    cheapest = costs.argmin(2, keepdims=True)
    costs = COST_UNIT * (costs - costs.min(2, keepdims=True)) + np.take_along_axis(
        above, cheapest, 2
    )
    packed = 2 * np.rint((costs - above) / 2).clip(0, 127) + above
    return np.ascontiguousarray(packed, np.uint8).view(np.int32)


def distortion_per_byte(step: float) -> float:
    """Return the squared error that the trellis would take on to save a byte."""
    return 8 * RATE_WEIGHT * (SPACING * step) ** 2


def quantise(coefficients: np.ndarray, partition: Partition, inter_plane: bool) -> np.ndarray:
    """Return int32 (plane, area) levels for coefficients that are in units of the spacing.

    Each row of coefficients ends in LANES or more zeros.
    """
    area = partition.height * partition.width
    # The true contexts depend on the path, so those of a plain rounding stand in.
    levels = round_with_dead_zone(coefficients, area, FIRST_PASS_ROUNDING)
    weights = model.WEIGHTS[model.weight_set(inter_plane, partition.height)]
    contexts, _ = context.known_contexts(levels, partition, weights, inter_plane)
    contexts[:, area:] = 0
    for part in stack.parts(len(levels)):
        # Planes too few to fill the lanes are searched in pieces.
        pieces = max(min(LANES // len(levels[part]), area // SHORTEST_PIECE), 1)
        length = -(-area // pieces)
        values, guesses = (
            stack.from_rows(rows[part], length, pieces) for rows in (coefficients, contexts)
        )
        found = best_paths(values, guesses, _options(), joining=pieces > 1)
        stack.to_rows(found, contexts[part], pieces)
    return np.ascontiguousarray(contexts[:, :area])


def quantise_stack(coefficients: np.ndarray, partition: Partition) -> np.ndarray:
    """Do as `quantise`, for (area, LANES) coefficients."""
    # A guess at the contexts takes a third of the time, and costs a fraction of a percent.
    contexts = stack.empty(len(coefficients), dtype=np.int32)
    rough = stack.empty(LARGEST_SIDE + 3, LARGEST_SIDE + 1, dtype=np.int32)
    _guess_contexts(coefficients, partition, rough, contexts)
    return best_paths(coefficients, contexts, _options())


@kernel
def _guess_contexts(
    coefficients: np.ndarray, partition: Partition, rough: np.ndarray, contexts: np.ndarray
) -> None:
    """Write the `contexts` of (area, LANES) coefficients, guessed from their eight neighbours.

    `rough` is scratch for the rounded magnitudes of a block with a border of zeros.
    """
    position, zero = 0, zeros_like(load16(rough, 0))
    for index in range(partition.counts[0]):
        _, _, height, width = block_at(partition.blocks, integer(0), index)
        pitch = (width + 1) * LANES  # one zero ends a row and starts the next
        first, end = pitch + LANES, (height + 1) * pitch + LANES
        for place in range(0, first, LANES):
            store(rough, place, zero)
            store(rough, end + place, zero)
        source = position
        for row in range(first, end, pitch):
            for place in range(row, row + pitch - LANES, LANES):
                fine = absolute(as_int32(load16(coefficients, source) * np.float32(SUBSTEPS)))
                store(rough, place, minimum((fine + ROUNDING_BIAS) >> SUBSTEP_BITS, MAX_MAGNITUDE))
                source += LANES
            store(rough, row + pitch - LANES, zero)
        for row in range(first, end, pitch):
            left = zero
            middle = load16(rough, row - pitch) + load16(rough, row) + load16(rough, row + pitch)
            for place in range(row + LANES, row + pitch, LANES):
                right = (
                    load16(rough, place - pitch)
                    + load16(rough, place)
                    + load16(rough, place + pitch)
                )
                around = left + middle + right - load16(rough, place - LANES)
                store(contexts, position, contexts_of(around * NEIGHBOUR_WEIGHT + EMPTY_SCALE))
                left, middle, position = middle, right, position + LANES
