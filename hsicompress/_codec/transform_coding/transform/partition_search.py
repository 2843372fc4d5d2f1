"""The encoder's choice of blocks: the cuts under which a plane costs the fewest bits.

Halving makes a binary tree of intervals along each axis, numbered from 1 with 2n and 2n+1 the
halves of n. A block is a pair of intervals. Every allowed block is transformed and its bits are
estimated. Then, from the smallest blocks up, each is kept whole or replaced by its two halves,
whichever is cheaper: dynamic programming, which finds the cheapest tiling.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hsicompress._codec.transform_coding.transform.matrix import (
    FOLDED_COSINES,
    TRANSPOSED_COSINES,
    basis,
    copy_scaled,
    dct_down,
    multiply,
    scratch,
)
from hsicompress._codec.transform_coding.transform.partition import (
    HALVE_COLUMNS,
    HALVE_ROWS,
    KEEP,
    LARGEST_SIDE,
    MAX_DEPTH,
    SHORTEST_HALVED_SIDE,
    SPARE_BYTES,
    forced_cut,
    write_bits,
)
from hsicompress._jit import inlined, kernel
from hsicompress._jit.lanes import LANES, approximate_log2, load16, store, zeros_like
from hsicompress._jit.scalars import at, integer, put

# A coefficient of c steps is taken to cost log2(1 + SHARPNESS c²), in half bits.
SHARPNESS, CUT_COST = 6.0, 12.0
PLANES_PER_SEARCHED, FEWEST_SEARCHED = 16, 2  # of those that share their cuts
SHARED_CUT_COST = 18.0  # a cut that suits the searched planes gains less in the others
SHORTEST, ASPECT = 4, 6.0  # the least side of a block, and the most that one side is of the other
OWN_ASPECT = 2.5  # planes that are searched one by one gain too little from longer blocks
SHORTEST_IN_ROW = 10  # for a plane of one row, whose blocks cannot be square
NEVER = 1e30


class _SearchBuffers(NamedTuple):
    canvas: np.ndarray  # the plane, scaled
    half: np.ndarray  # the plane with its rows transformed
    strip: np.ndarray  # one row of blocks, transformed, and then its columns' costs


def own_cuts(planes: np.ndarray, steps: np.ndarray) -> list[bytes]:
    """Return the best cuts for each plane."""
    return _best_cuts(planes.shape[1:], *_costs(planes, steps, OWN_ASPECT), CUT_COST)


def shared_cuts(planes: np.ndarray, steps: np.ndarray) -> bytes:
    """Return cuts for all the planes. Bands near each other are alike, so a few speak for all."""
    searched = max(len(planes) // PLANES_PER_SEARCHED, FEWEST_SEARCHED)
    chosen = (2 * np.arange(searched) + 1) * len(planes) // (2 * searched)
    costs, means = _costs(planes[chosen], steps[chosen], ASPECT)
    return _best_cuts(planes.shape[1:], costs.mean(0)[None], means[:1], SHARED_CUT_COST)[0]


def _costs(planes: np.ndarray, steps: np.ndarray, aspect: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the cost and first coefficient of each (plane, row interval, column interval)."""
    count, height, width = planes.shape
    rows, columns = _both_intervals(height, width)
    tried = _levels_tried(height, width, aspect)
    costs = np.full((count, len(rows), len(columns)), NEVER, np.float32)
    means = np.zeros_like(costs)
    gains = (np.sqrt(SHARPNESS) / steps).astype(np.float32)
    work = scratch(height, width), scratch(height, width), scratch(LARGEST_SIDE + 1, width)
    bases = FOLDED_COSINES, TRANSPOSED_COSINES
    _block_costs(planes, gains, rows, columns, tried, *bases, _SearchBuffers(*work), costs, means)
    return costs, means


def _best_cuts(
    shape: tuple[int, ...], costs: np.ndarray, means: np.ndarray, cut_cost: float
) -> list[bytes]:
    rows, columns = _both_intervals(*shape)
    cuts = np.zeros(costs.shape, np.uint8)
    _cheapest_cuts(np.float32(cut_cost), costs, means, cuts)
    data = np.zeros((len(costs), costs[0].size // 2 + SPARE_BYTES + 1), np.uint8)
    sizes = np.empty(len(costs), np.int64)
    _write_cuts(rows, columns, cuts, np.empty((MAX_DEPTH, 2), np.int64), data, sizes)
    return [row[:size].tobytes() for row, size in zip(data, sizes, strict=True)]


def _both_intervals(height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    shortest = SHORTEST if height > 1 else SHORTEST_IN_ROW
    return _intervals(height, shortest), _intervals(width, shortest)


@cache
def _intervals(length: int, shortest: int) -> np.ndarray:
    """List (start, length) of each interval that halving makes. Number 0 is unused."""
    intervals = [(0, 0), (0, length)]
    while intervals[-1][1] >= max(1.5 * shortest, SHORTEST_HALVED_SIDE):
        for start, size in intervals[len(intervals) // 2 :]:
            half = (size + 1) // 2
            intervals += [(start, half), (start + half, size - half)]
    return np.array(intervals)


@cache
def _levels_tried(height: int, width: int, aspect: float) -> np.ndarray:
    """Mark the (row level, column level) pairs that are worth trying: the nearly square ones."""
    sides = []
    for intervals in _both_intervals(height, width):
        sides.append(intervals[1 << np.arange(len(intervals).bit_length() - 1), 1])
    heights, widths = sides[0][:, None], sides[1][None, :]
    fits = np.maximum(heights, widths) <= LARGEST_SIDE
    squarish = (heights <= aspect * widths) & (widths <= aspect * heights)
    tried = fits & (squarish | (height == 1))
    tried[-1, -1] = True  # whatever the plane's shape, there is a tiling
    return tried


@kernel
def _block_costs(
    planes: np.ndarray,
    gains: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    tried: np.ndarray,
    cosines: np.ndarray,
    transposed: np.ndarray,
    buffers: _SearchBuffers,
    costs: np.ndarray,
    means: np.ndarray,
) -> None:
    """Write each tried block's estimated bits to `costs`, and its first coefficient to `means`.

    Both are (plane, row interval, column interval). `buffers` are scratch.
    """
    canvas, half, strip = buffers
    count, height, width = planes.shape
    stride = canvas.shape[1]
    totals = (LARGEST_SIDE + 1) * stride  # the row of `strip` that holds its columns' costs
    for plane in range(count):
        source = planes, plane * height * width, width
        copy_scaled((canvas, 0, stride), source, height, width, gains[plane])
        for column_level in range(tried.shape[1]):
            first, last = 1 << column_level, 2 << column_level
            if columns[first, 1] > LARGEST_SIDE:
                continue
            for column in range(first, last):
                left, side = columns[column, 0], columns[column, 1]
                pixels, cosine = (canvas, left, stride), basis(transposed, side)
                multiply((half, left, stride), pixels, cosine, height, side, side)
            for row_level in range(tried.shape[0]):
                if not tried[row_level, column_level]:
                    continue
                for row in range(1 << row_level, 2 << row_level):
                    top, side = rows[row, 0], rows[row, 1]
                    across = half, top * stride, stride
                    dct_down((strip, 0, stride), cosines, across, side, width)
                    found = (plane * len(rows) + row) * len(columns)
                    for column in range(first, last):
                        put(means, found + column, at(strip, at(columns, 2 * column)))
                        put(strip, at(columns, 2 * column), 0)
                    _column_costs(strip, side, width, totals)
                    for column in range(first, last):
                        start, cost = totals + at(columns, 2 * column), np.float32(0)
                        for offset in range(at(columns, 2 * column + 1)):
                            cost += at(strip, start + offset)
                        put(costs, found + column, cost)


@inlined
def _column_costs(strip: np.ndarray, height: int, width: int, totals: int) -> None:
    """Write the summed cost of each column of `strip` into it, from flat index `totals`."""
    for group in range((width + LANES - 1) >> 4):
        total = zeros_like(load16(strip, 0))
        for row in range(height):
            lanes = load16(strip, row * strip.shape[1] + LANES * group)
            total = total + approximate_log2(lanes * lanes + np.float32(1))
        store(strip, totals + LANES * group, total)


@inlined
def _halved(costs: np.ndarray, means: np.ndarray, first: int, second: int) -> tuple[Any, Any]:
    """Return the cost and first coefficient of two halves together, taken as equal in size."""
    one, other, half = at(means, first), at(means, second), np.float32(0.5)
    energy = np.float32(np.float32(1) + (one - other) * (one - other) * half)
    haar_cost = np.float32(energy.view(np.int32)) * np.float32(2**-23) - np.float32(127)  # log2
    return at(costs, first) + at(costs, second) + haar_cost, (one + other) * np.sqrt(half)


@kernel
def _cheapest_cuts(
    cut_cost: np.float32, costs: np.ndarray, means: np.ndarray, cuts: np.ndarray
) -> None:
    """Write each block's best cut to `cuts`, and update `costs` and `means` to match it.

    All three are (plane, row interval, column interval).
    """
    count, rows, columns = costs.shape
    for plane in range(count):
        for row in range(rows - 1, 0, -1):
            start, upper = (plane * rows + row) * columns, (plane * rows + 2 * row) * columns
            for column in range(columns if 2 * row < rows else 0):
                halves = _halved(costs, means, upper + column, upper + columns + column)
                _keep_cheaper(
                    costs, means, cuts, start + column, halves, cut_cost, integer(HALVE_ROWS)
                )
            for column in range(columns // 2 - 1, 0, -1):
                halves = _halved(costs, means, start + 2 * column, start + 2 * column + 1)
                _keep_cheaper(
                    costs, means, cuts, start + column, halves, cut_cost, integer(HALVE_COLUMNS)
                )


@inlined
def _keep_cheaper(
    costs: np.ndarray,
    means: np.ndarray,
    cuts: np.ndarray,
    block: int,
    halves: tuple[Any, Any],
    cut_cost: np.float32,
    cut: int,
) -> None:
    """Write the cost, first coefficient and cut of its `halves` to a block, if they are cheaper."""
    cost, mean, so_far = at(costs, block), at(means, block), at(cuts, block)
    cheaper = halves[0] + cut_cost < cost
    put(costs, block, halves[0] + cut_cost if cheaper else cost)
    put(means, block, halves[1] if cheaper else mean)
    put(cuts, block, cut if cheaper else so_far)


@kernel
def _write_cuts(
    rows: np.ndarray,
    columns: np.ndarray,
    cuts: np.ndarray,
    pending: np.ndarray,
    data: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Write each plane's tree of `cuts` as bits to its row of `data`, and its bytes to `sizes`."""
    for plane in range(len(cuts)):
        out, position, waiting = data[plane], integer(0), 1
        pending[0, 0] = pending[0, 1] = 1
        while waiting:
            waiting -= 1
            row, column = pending[waiting, 0], pending[waiting, 1]
            height, width = rows[row, 1], columns[column, 1]
            cut = forced_cut(height, width, LARGEST_SIDE)
            if cut == KEEP and max(height, width) >= SHORTEST_HALVED_SIDE:
                cut = integer(cuts[plane, row, column])
                has_choice = cut != KEEP and min(height, width) >= SHORTEST_HALVED_SIDE
                bits = (cut != KEEP) + 2 * (has_choice and cut == HALVE_COLUMNS)
                position = write_bits(out, position, bits, 1 + has_choice)
            if cut != KEEP:
                for half in (1, 0):
                    pending[waiting, 0] = 2 * row + half if cut == HALVE_ROWS else row
                    pending[waiting, 1] = 2 * column + half if cut == HALVE_COLUMNS else column
                    waiting += 1
        sizes[plane] = (position + 7) >> 3
