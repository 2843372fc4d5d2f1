"""Trellis-coded quantisation: the Viterbi path with the least error plus priced bits.

Levels fall into four subsets by their magnitude modulo 4 (zero counts as 0 and as 3). Each
branch of the trellis allows one subset, so a table of each subset's best level and its cost, by
context and magnitude, is all that the search needs.
"""

from functools import cache

import numpy as np

from hsicompress._coders import model
from hsicompress._coders.context import MARGIN, contexts_of, known_contexts
from hsicompress._coders.model import ESCAPE, NEXT_STATE, STATES
from hsicompress._coders.partition import LARGEST_SIDE, Partition, block_at
from hsicompress._coders.rans import PROBABILITY_BITS
from hsicompress._coders.rounding import round_with_dead_zone
from hsicompress._coders.sketch import MAX_MAGNITUDE, UNIT
from hsicompress._jit import kernel
from hsicompress._jit.lanes import load4, load8, load16, negative_lanes, shuffler, smaller, store
from hsicompress._jit.scalars import at, integer, put

# Levels lie this many of the coder's steps apart, which gives the error of plain rounding.
SPACING = 0.6
BIT_PRICE = 0.31  # in squared spacings
ROUGH_ROUNDING = 0.8  # rounding up from here leaves about as many levels as the trellis does
NEIGHBOUR_WEIGHT, EMPTY_SCALE = 28 * UNIT, 200
_REACH = LARGEST_SIDE + MARGIN
FINENESS = 16  # table entries to a step
TABLE_STEPS = 12  # larger magnitudes are brought into the table's last four steps
TABLE_CONTEXTS = 48
COST_UNIT, MAX_COST = 256, 3000  # three costs in a row stay well inside int16


def _branches() -> tuple[np.ndarray, np.ndarray]:
    """The two states that lead to each state, and the subsets on those branches."""
    arriving = np.argsort(NEXT_STATE, axis=None, kind="stable").reshape(STATES, 2).T
    origins, parities = np.divmod(arriving, 2)
    return origins, np.where(origins & 1, 3 - 2 * parities, 2 * parities)


_ORIGINS, _SUBSETS = _branches()
_first_origin, _second_origin = (shuffler(row.tolist()) for row in _ORIGINS)
_first_subset, _second_subset = (shuffler(row.tolist()) for row in _SUBSETS)
_ORIGIN_OF, _SUBSET_OF = model.nibbles(_ORIGINS.T), model.nibbles(_SUBSETS.T)


@cache
def _best_levels() -> tuple[np.ndarray, np.ndarray]:
    """(context, magnitude, subset) -> the cost of the best level, and that level."""
    magnitudes = (np.arange(TABLE_STEPS * FINENESS)[:, None] + 0.5) / FINENESS
    costs = np.empty((TABLE_CONTEXTS, len(magnitudes), 4))
    best = np.empty(costs.shape, np.uint8)
    for subset in range(4):
        levels = np.arange(subset - 4 * (subset == 3), TABLE_STEPS + 4, 4).clip(0)
        shifts = model.RAW_BITS[subset & 1, :TABLE_CONTEXTS, None]
        symbols = np.minimum((levels + 1) // 2 >> shifts, ESCAPE)
        frequencies = np.take_along_axis(model.FREQUENCIES[subset & 1, :TABLE_CONTEXTS], symbols, 1)
        bits = PROBABILITY_BITS - np.log2(frequencies) + shifts + (levels > 0)
        options = (magnitudes - levels) ** 2 + BIT_PRICE * bits[:, None]
        costs[..., subset], best[..., subset] = options.min(2), levels[options.argmin(2)]
    costs = np.minimum(COST_UNIT * (costs - costs.min(2, keepdims=True)), MAX_COST)
    return np.rint(costs).astype(np.int16), best


def byte_price(step: float) -> float:
    """The squared error that the trellis would take on to save a byte."""
    return 8 * BIT_PRICE * (SPACING * step) ** 2


def quantise(coefficients: np.ndarray, partition: Partition, linked: bool) -> np.ndarray:
    """Return int32 levels for coefficients that are in units of the spacing."""
    area = partition.height * partition.width
    levels = round_with_dead_zone(coefficients, area, ROUGH_ROUNDING)
    # The true contexts depend on the path, so those of a rough rounding stand in. A guess at
    # them saves a tenth of the coder's time and costs 0.5% in size.
    if linked:
        weights = model.WEIGHTS[model.weight_set(linked, partition.height)]
        contexts, _ = known_contexts(levels, partition, weights, linked)
    else:
        contexts = np.empty((len(levels), area + MARGIN), np.int32)
        _guess_contexts(levels, *partition[:2], np.zeros(area + 2 * _REACH, np.int32), contexts)
    work = np.empty(STATES, np.int16), np.empty(area, np.int32), np.empty(area, np.uint8)
    _viterbi(coefficients, contexts, *_best_levels(), *work, levels)
    return levels


@kernel
def _guess_contexts(
    levels: np.ndarray,
    blocks: np.ndarray,
    counts: np.ndarray,
    rough: np.ndarray,
    contexts: np.ndarray,
) -> None:
    """From the eight neighbours, with no regard for the edges of blocks."""
    for plane in range(len(levels)):
        values = levels[plane]
        for offset in range(len(values)):
            put(rough, _REACH + offset, min(abs(values[offset]), MAX_MAGNITUDE))
        start, target = _REACH, plane * contexts.shape[1] - _REACH
        for index in range(counts[plane]):
            _, _, height, width = block_at(blocks, plane, index)
            for x in range(start, start + height * width, 16):
                total = load16(rough, x - 1) + load16(rough, x + 1)
                for across in range(-1, 2):
                    total = total + load16(rough, x + across - width)
                    total = total + load16(rough, x + across + width)
                store(contexts, target + x, contexts_of(total * NEIGHBOUR_WEIGHT + EMPTY_SCALE))
            start += height * width


@kernel
def _viterbi(
    coefficients: np.ndarray,
    contexts: np.ndarray,
    costs: np.ndarray,
    best: np.ndarray,
    totals: np.ndarray,
    entries: np.ndarray,
    choices: np.ndarray,
    levels: np.ndarray,
) -> None:
    for plane in range(len(levels)):
        values, expected, chosen = coefficients[plane], contexts[plane], levels[plane]
        for offset in range(len(entries)):
            fine = integer(np.int32(abs(values[offset]) * np.float32(FINENESS)))
            skipped = max(fine - (TABLE_STEPS - 4) * FINENESS, 0) & -4 * FINENESS
            table = min(expected[offset], TABLE_CONTEXTS - 1)
            entries[offset] = 4 * (table * TABLE_STEPS * FINENESS + fine - skipped)
            chosen[offset] = skipped // FINENESS
        for state in range(STATES):
            totals[state] = 5 * MAX_COST if state else 0
        paths = load8(totals, 0)
        for offset in range(len(entries)):
            cost = load4(costs, at(entries, offset))
            first = _first_origin(paths) + _first_subset(cost)
            # Totals wrap round, but their differences stay small.
            saving = _second_origin(paths) + _second_subset(cost) - first
            paths = first + smaller(saving, 0)
            put(choices, offset, negative_lanes(saving))
        store(totals, 0, paths)
        store(totals, 0, paths - totals[0])
        state = 0
        for other in range(STATES):
            if totals[other] < totals[state]:
                state = other
        for offset in range(len(entries) - 1, -1, -1):
            branch = 8 * state + 4 * (at(choices, offset) >> state & 1)
            state = _ORIGIN_OF >> branch & 7
            put(choices, offset, at(best, at(entries, offset) + (_SUBSET_OF >> branch & 3)))
        for offset in range(len(entries)):
            level = chosen[offset] + choices[offset]
            chosen[offset] = -level if values[offset] < 0 else level
