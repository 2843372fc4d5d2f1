"""Trellis-coded quantisation of a chain's coefficients (Marcellin and Fischer, 1990).

Each frequency runs through Ungerboeck's machine of eight states, from block to block. An even
state allows even levels and an odd one odd levels, so a level costs a bit less to send, while the
best path comes nearly as close as if all were allowed. That saves a sixth of a bit on plain
rounding. The search weighs the error alone: with no dead zone, weak signals are kept on average.
"""

from typing import Any

import numpy as np

from hsicompress._jit import inlined
from hsicompress._jit.lanes import (
    LANES,
    absolute,
    as_int16,
    as_int32,
    full_like,
    less,
    load16,
    minimum,
    sign_bits,
    store,
    where,
    zeros_like,
)

SPACING = 0.575  # of the levels, in steps: the error is then as with the `dct` coder
LARGEST_LEVEL = 32000
STATES = 8
ODD_FLIPS, SECOND_BIT_FLIPS = 0b1011, 0b0100  # what a level's two low bits do to the state
# The search counts in 1/32 level. The paths' costs lie close together, and so fit int16.
FINE_BITS = 5
FINE = 1 << FINE_BITS
UNREACHED = 1 << 14  # more than any three errors, after which each state has a real path
POSITIVE = 1 << 20  # added before truncating, which then rounds down


@inlined
def next_state(state: Any, level: Any) -> Any:
    """Return the states that follow these levels."""
    return (state ^ (level & 1) * ODD_FLIPS ^ (level & 2) * (SECOND_BIT_FLIPS >> 1)) >> 1


@inlined
def _errors(fine: Any, residue: int, least: Any) -> tuple[Any, Any]:
    """Return the squared distances to the nearest levels of residue and residue + 2, modulo 4.

    Taking a path's cost, `least`, from them keeps all costs near 0.
    """
    distance = absolute((fine + (2 - residue) * FINE & 4 * FINE - 1) - 2 * FINE)
    other = distance - 2 * FINE
    return distance * distance - least, other * other - least


@inlined
def _butterfly(
    one: Any, other: Any, errors: tuple[Any, Any], first: int, second: int
) -> tuple[Any, Any, Any]:
    """Extend two states' paths to the two that they lead to, the `first` and the `second`.

    Returns both costs, and those states' bits of the decisions: the second bit of the level.
    """
    plain, crossed = one + errors[0], other + errors[1]
    first_cost, decisions = minimum(plain, crossed), less(crossed, plain) & 1 << first
    plain, crossed = other + errors[0], one + errors[1]
    return first_cost, minimum(plain, crossed), decisions | less(crossed, plain) & 1 << second


@inlined
def _search(fines: np.ndarray, marks: np.ndarray, x: int, width: int, decisions: np.ndarray) -> Any:
    """Run Viterbi's search down sixteen columns. Write `decisions`, and return the best states."""
    c0 = zeros_like(load16(marks, 0))
    c1 = c2 = c3 = c4 = c5 = c6 = c7 = full_like(c0, UNREACHED)
    for cell in range(x, len(marks), width):
        fine, marked = load16(fines, cell), load16(marks, cell)
        even, odd = _errors(fine, 0, c0), _errors(fine, 1, c0)
        n0, n2, a = _butterfly(c0, c4, even, 0, 2)
        n1, n3, b = _butterfly(c2, c6, even, 1, 3)
        n5, n7, c = _butterfly(c1, c5, odd, 5, 7)
        n4, n6, d = _butterfly(c3, c7, odd, 4, 6)
        store(decisions, cell, a | b | c | d)
        if sign_bits(marked ^ -1):
            n0, n1, n2 = where(marked, n0, c0), where(marked, n1, c1), where(marked, n2, c2)
            n3, n4, n5 = where(marked, n3, c3), where(marked, n4, c4), where(marked, n5, c5)
            n6, n7 = where(marked, n6, c6), where(marked, n7, c7)
        c0, c1, c2, c3, c4, c5, c6, c7 = n0, n1, n2, n3, n4, n5, n6, n7
    least, best = c0, zeros_like(c0)
    for state, cost in enumerate((c0, c1, c2, c3, c4, c5, c6, c7)):
        least, best = minimum(least, cost), where(less(cost, least), full_like(best, state), best)
    return best


@inlined
def quantise(
    coefficients: np.ndarray, marks: np.ndarray, width: int, scratch: np.ndarray, levels: np.ndarray
) -> None:
    """Write int16 `levels` for coefficients (cell,) in rows of `width`; 0 where unmarked.

    `scratch` is int16 (2, cell).
    """
    decisions, states = scratch[0], scratch[1]
    fines = states  # the search has read a column's first cell before it writes its state there
    for cell in range(0, len(marks), LANES):
        fine = as_int32(load16(coefficients, cell) * FINE + (POSITIVE + 0.5)) - POSITIVE
        store(fines, cell, as_int16(fine & 4 * FINE - 1))
        store(levels, cell, as_int16(fine >> FINE_BITS))
    for x in range(0, width, LANES):
        store(states, x, _search(fines, marks, x, width, decisions))
    for start in range(len(marks) - width, -1, -width):
        for x in range(0, width, LANES):
            cell, state = start + x, load16(states, x)
            odd, second = state >> 2, load16(decisions, cell) >> state & 1
            residue, marked = odd + (second << 1), load16(marks, cell)
            store(levels, cell, (load16(levels, cell) - residue + 2 & -4) + residue & marked)
            before = state << 1 ^ odd * ODD_FLIPS ^ second * SECOND_BIT_FLIPS
            store(states, x, where(marked, before, state))
