"""Spectral prediction: a band's levels as a weighted sum of the same cells in earlier bands.

Levels are held as int16, less LEVEL_OFFSET. Sums wrap in 32 bits, so their order is immaterial.
"""

import numpy as np

from hsicompress._jit import inlined
from hsicompress._jit.lanes import (
    LANES,
    full16,
    in_order,
    load16,
    maximum,
    minimum,
    pair_products,
    store,
)
from hsicompress._jit.scalars import at, prefetch
from hsicompress._legacy.version2.predicted.model import (
    BATCH,
    BIAS,
    FRACTION,
    WEIGHT_BITS,
    Predictors,
)

LEVEL_OFFSET = 1 << 15
LARGEST_LEVEL = (1 << 16) - 1
LARGEST_PREDICTION = LARGEST_LEVEL << FRACTION
CHUNK = 64  # cells whose earlier bands stay in the first cache for a whole batch


@inlined
def predict_band(levels: np.ndarray, band: int, model: Predictors, sums: np.ndarray) -> int:
    """Write the band's predictions, with FRACTION bits, to a row of `sums`; return where it starts.

    `levels` is (band, cell) and `sums` (BATCH, cell). Bands must come in order: the first of a
    batch begins the sums of all its bands.
    """
    stride, first, leader = levels.shape[1], at(model.firsts, band), band - band % BATCH
    if band == leader:
        for chunk in range(0, stride, CHUNK):
            for four in range(leader, min(leader + BATCH, len(levels)), 4):
                for cell in range(chunk, min(chunk + CHUNK, stride), LANES):
                    _sum_four(levels, cell, first, leader, four, model.pairs, sums)
    weights, total = band * model.pairs.shape[1], 0
    for pair in range(model.pairs.shape[1]):
        both = at(model.pairs, weights + pair)
        total += (both << 48 >> 48) + (both >> 16)
    shift = model.fields[band, WEIGHT_BITS] - FRACTION
    constant = full16(total * LEVEL_OFFSET + (model.fields[band, BIAS] << shift))
    start = (band - leader) * stride
    for cell in range(0, stride, LANES):
        lanes = load16(sums, start + cell) + constant
        for earlier in range(leader, band, 2):
            one = load16(levels, earlier * stride + cell)
            other = load16(levels, (earlier + 1) * stride + cell)
            both = at(model.pairs, weights + (earlier - first >> 1))
            lanes = lanes + pair_products(one, other, both)
        store(sums, start + cell, minimum(maximum(in_order(lanes) >> shift, 0), LARGEST_PREDICTION))
    return start


@inlined
def _sum_four(
    levels: np.ndarray,
    cell: int,
    first: int,
    leader: int,
    four: int,
    pairs: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Write to `sums` what bands first..leader add to 16 cells of the bands from `four` on."""
    stride, length = levels.shape[1], pairs.shape[1]
    a = b = c = d = full16(0)
    place, weights = first * stride + cell, four * length
    ahead = CHUNK + (four - leader) // 4 * stride  # each half of a batch fetches half the bands
    for pair in range(weights, weights + (leader - first >> 1)):
        prefetch(levels, place + ahead)
        one, other = load16(levels, place), load16(levels, place + stride)
        a = a + pair_products(one, other, at(pairs, pair))
        b = b + pair_products(one, other, at(pairs, pair + length))
        c = c + pair_products(one, other, at(pairs, pair + 2 * length))
        d = d + pair_products(one, other, at(pairs, pair + 3 * length))
        place += 2 * stride
    place = (four - leader) * stride + cell
    store(sums, place, a)
    store(sums, place + stride, b)
    store(sums, place + 2 * stride, c)
    store(sums, place + 3 * stride, d)
