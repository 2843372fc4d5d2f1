"""The Viterbi algorithm (Forney, 1973): the cheapest path through the quantiser's trellis.

Going forwards, it keeps only the cheapest path into each of the eight states, and notes which of
two branches that came by. Going backwards from the cheapest last state, those notes give the
levels. A stack of sixteen planes is searched at a time, one in each lane.

The branches follow from model.NEXT_STATE. State t is reached from an even state if t < 4 and from
an odd one otherwise; its first branch allows subset 0 or 1 accordingly, and its second 2 or 3.
"""

from typing import Any

import numpy as np

from hsicompress._codec.transform_coding.entropy.model import NEXT_STATE, STATES
from hsicompress._codec.transform_coding.transform import stack
from hsicompress._jit import inlined, kernel
from hsicompress._jit.lanes import (
    LANES,
    absolute,
    as_int16,
    as_int32,
    bits_as,
    gather,
    less,
    load16,
    minimum,
    store,
    where,
    zeros_like,
)

SUBSTEP_BITS = 4
SUBSTEPS = 1 << SUBSTEP_BITS  # table entries to a spacing
TABLE_STEPS = 12  # larger magnitudes are brought into the table's last four spacings
TABLE_CONTEXTS = 48
UNREACHED = 2000  # the cost of the states that a plane does not start in

# Where the first branch into each state comes from, a nibble each. The second flips bit 2 of that.
_FIRST_ORIGINS = sum(state << 4 * int(NEXT_STATE[state, state & 1]) for state in range(STATES))


def best_paths(
    coefficients: np.ndarray, contexts: np.ndarray, options: np.ndarray, joining: bool = False
) -> np.ndarray:
    """Return the int32 levels of (area, LANES) coefficients. Their contexts are used up.

    With `joining`, paths end in the state that they start in, so that one can follow another.
    `options` is int32 by (context, magnitude), and has a byte for each subset: the cost of its
    best level, odd if that level lies above the magnitude.
    """
    choices = stack.empty(len(coefficients), dtype=np.int16)
    _look_up(coefficients, options, contexts)
    _search(coefficients, joining, choices, contexts)
    return contexts


@kernel
def _look_up(coefficients: np.ndarray, options: np.ndarray, contexts: np.ndarray) -> None:
    """Replace each of the (area, LANES) `contexts` with its coefficient's options."""
    for place in range(0, coefficients.size, LANES):
        fine = absolute(as_int32(load16(coefficients, place) * np.float32(SUBSTEPS)))
        skipped = (fine - minimum(fine, (TABLE_STEPS - 4) * SUBSTEPS)) & -4 * SUBSTEPS
        table = minimum(load16(contexts, place), TABLE_CONTEXTS - 1) * (TABLE_STEPS * SUBSTEPS)
        store(contexts, place, gather(options, table + fine - skipped))


@inlined
def _survivor(first: Any, second: Any, choices: Any) -> tuple[Any, Any]:
    """Return the lesser of two totals, and `choices` with a bit appended: 1 for the second."""
    return minimum(first, second), choices + choices - less(second, first)


@inlined
def _advance(totals: tuple[Any, ...], options: Any) -> tuple[tuple[Any, ...], Any]:
    """Take one step forwards. Return the states' new totals, and a bit for each one's branch."""
    s0, s1, s2, s3, s4, s5, s6, s7 = totals
    low, high = as_int16(options), as_int16(options >> 16)
    # Taking one state's total off every cost keeps all totals small.
    c0, c1, c2, c3 = (
        (low & 255) - s0,
        (low >> 8 & 255) - s0,
        (high & 255) - s0,
        (high >> 8 & 255) - s0,
    )
    t7, choices = _survivor(s5 + c1, s1 + c3, zeros_like(s0))
    t6, choices = _survivor(s7 + c1, s3 + c3, choices)
    t5, choices = _survivor(s1 + c1, s5 + c3, choices)
    t4, choices = _survivor(s3 + c1, s7 + c3, choices)
    t3, choices = _survivor(s6 + c0, s2 + c2, choices)
    t2, choices = _survivor(s4 + c0, s0 + c2, choices)
    t1, choices = _survivor(s2 + c0, s6 + c2, choices)
    t0, choices = _survivor(s0 + c0, s4 + c2, choices)
    return (t0, t1, t2, t3, t4, t5, t6, t7), choices


@kernel
def _search(
    coefficients: np.ndarray, joining: bool, choices: np.ndarray, levels: np.ndarray
) -> None:
    """Replace the options in (area, LANES) `levels` with the levels. `choices` is scratch."""
    start = zeros_like(load16(choices, 0))
    far = start + UNREACHED
    totals = start, far, far, far, far, far, far, far
    for place in range(0, levels.size, LANES):
        totals, chosen = _advance(totals, load16(levels, place))
        store(choices, place, chosen)
    least = totals[0] * STATES
    for last in range(1, 1 if joining else STATES):
        least = minimum(least, minimum(totals[last], UNREACHED) * STATES + last)
    state = as_int32(least) & (STATES - 1)
    zero = zeros_like(state)
    for place in range(levels.size - LANES, -1, -LANES):
        second = as_int32(load16(choices, place)) >> state & 1
        subset = (state >> 2) + second + second
        state = ((zero + _FIRST_ORIGINS) >> (state << 2) ^ second << 2) & (STATES - 1)
        value = load16(coefficients, place)
        whole, above = absolute(as_int32(value)), load16(levels, place) >> (subset << 3) & 1
        magnitude = whole - ((whole - subset) & 3) + (above << 2)
        magnitude = magnitude - minimum(magnitude, 0)  # zero stands in for -1 in subset 3
        store(levels, place, where(bits_as(value, np.int32), zero - magnitude, magnitude))
