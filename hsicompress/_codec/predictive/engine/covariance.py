"""The covariances of a tile's bands with the bands before them, from a sample of the cells.

The sums are made in integers, so they are exact, and four times as quick as BLAS's in float64.
"""

from typing import Any

import numpy as np

from hsicompress._codec.predictive.engine.model import CodedCells
from hsicompress._codec.predictive.engine.sampling import scattered
from hsicompress._jit import inlined, kernel
from hsicompress._jit.aligned import staggered_empty
from hsicompress._jit.lanes import (
    LANES,
    as_int64,
    lane_sum,
    load16,
    maximum,
    neighbour_products,
    store,
    zeros_like,
)
from hsicompress._jit.scalars import at, put

ROWS = 4  # bands that are multiplied by each pair of others at once
LONGEST_STRETCH = 2048  # cells whose window of bands stays in the processor's second cache
LARGEST = 2**15 - 1


def sampled_cells(
    levels: np.ndarray, coded: CodedCells, most_pixels: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return levels (band, cell), and a sample of the cells that every band codes.

    Where those are few, a band's mean stands in for the rest, in a copy of the levels.
    """
    marks = coded.marks[sorted(set(coded.rows.tolist()))]
    complete, partial = marks.max(0) < 0, marks.min(0) < 0
    enough = 4 * np.count_nonzero(complete) > np.count_nonzero(partial)
    cells = np.flatnonzero(complete if enough else partial)
    if len(cells) > most_pixels:  # in runs, each from one line of the cache
        cells = cells[scattered(len(cells), -(-most_pixels // LANES), LANES)]
    if enough:
        return levels, cells
    sample, known = levels.take(cells, 1), coded.marks.take(cells, 1)[coded.rows] < 0
    means = (sample * known).sum(1, keepdims=True) // np.maximum(known.sum(1, keepdims=True), 1)
    return np.where(known, sample, means.astype(np.int16)), np.arange(len(cells))


def covariances(
    levels: np.ndarray, cells: np.ndarray, firsts: np.ndarray, window: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each band's mean at these cells, and its covariances (band, place in its window).

    A band's window begins at its entry in `firsts`, which is even, and the same for ROWS bands.
    """
    padded = len(levels) + -len(levels) % ROWS
    sample = staggered_empty(padded, len(cells), np.int16)
    sample[len(levels) :] = 0
    means, products = np.empty((2, len(levels))), np.zeros((padded, window))
    _covariances(levels, cells, firsts, sample, means, products)
    return means[0], products


@kernel
def _covariances(
    levels: np.ndarray,
    cells: np.ndarray,
    firsts: np.ndarray,
    sample: np.ndarray,
    means: np.ndarray,
    products: np.ndarray,
) -> None:
    """Write `means` (2, band), of the levels and of the scratch `sample`, and then `products`."""
    count, peak = len(cells), 1
    for band in range(len(levels)):
        _gather(levels[band], cells, sample[band])
        middle, reach, total = _centre(sample[band], count)
        means[0, band], means[1, band] = middle + total / count, total / count
        peak = max(peak, reach)
    stretch = min((2**30 - 1) // (peak * peak) * LANES, LONGEST_STRETCH)  # so that sums fit int32
    for start in range(0, count, stretch):
        for band in range(0, len(levels), ROWS):
            for other in range(firsts[band], band + ROWS, 2):
                place = band * products.shape[1] + other - firsts[band]
                add_products(
                    sample, band, other, start, min(start + stretch, count), products, place
                )
    for band in range(len(levels)):
        for place in range(band + 1 - firsts[band]):
            product = means[1, band] * means[1, firsts[band] + place]
            products[band, place] = products[band, place] / count - product


@inlined
def _gather(levels: np.ndarray, cells: np.ndarray, sample: np.ndarray) -> None:
    """Write levels[cells] to `sample`."""
    for start in range(0, len(cells), LANES):
        stop = min(start + LANES, len(cells))
        if stop - start == LANES == at(cells, stop - 1) + 1 - at(cells, start):
            store(sample, start, load16(levels, at(cells, start)))
        else:
            for index in range(start, stop):
                put(sample, index, at(levels, at(cells, index)))


@inlined
def _centre(sample: np.ndarray, count: int) -> tuple[int, int, int]:
    """Take the middle of their range from `count` levels, and write zeros after them.

    Return that middle, the largest magnitude that is left, and the sum.
    """
    low = high = sample[0]
    for index in range(count):
        low, high = min(low, sample[index]), max(high, sample[index])
    middle, total = int(low) + high + 1 >> 1, 0
    for start in range(0, count, LANES):
        # Only a range of all 65536 levels is clipped, by one.
        store(sample, start, maximum(load16(sample, start) - middle, -LARGEST))
    for index in range(count, count + -count % LANES):
        put(sample, index, 0)
    for index in range(count):
        total += at(sample, index)
    return middle, min(middle - low, LARGEST), total


@inlined
def add_products(
    sample: np.ndarray,
    band: int,
    other: int,
    start: int,
    stop: int,
    products: np.ndarray,
    place: int,
) -> None:
    """Add to `products`, from the flat `place`, those of ROWS bands with two others."""
    stride, zero = sample.shape[1], zeros_like(load16(sample, 0))
    a = b = c = d = e = f = g = h = neighbour_products(zero, zero)
    for cell in range(start, stop, LANES):
        one, two = (
            load16(sample, other * stride + cell),
            load16(sample, (other + 1) * stride + cell),
        )
        a, b = _accumulated(a, b, load16(sample, band * stride + cell), one, two)
        c, d = _accumulated(c, d, load16(sample, (band + 1) * stride + cell), one, two)
        e, f = _accumulated(e, f, load16(sample, (band + 2) * stride + cell), one, two)
        g, h = _accumulated(g, h, load16(sample, (band + 3) * stride + cell), one, two)
    for index, sums in enumerate((a, b, c, d, e, f, g, h)):
        own = place + index // 2 * products.shape[1] + index % 2
        put(products, own, at(products, own) + lane_sum(as_int64(sums)))


@inlined
def _accumulated(first: Any, second: Any, row: Any, one: Any, two: Any) -> tuple[Any, Any]:
    """Add a row's products with two others to their sums."""
    return first + neighbour_products(row, one), second + neighbour_products(row, two)
