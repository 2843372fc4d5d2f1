"""Fitting the spectral weights by least squares.

Only the encoder runs it, so it may use floats. One Cholesky factor of a window's covariance holds
the regression of every band in it on those before. The weights are rounded nearest band first, and
each one's rounding error is passed on to the rest (Babai's nearest plane), so that two or three
bits a weight are enough.
"""

import numpy as np

from hsicompress._codec.predictive.engine.covariance import covariances, sampled_cells
from hsicompress._codec.predictive.engine.model import (
    BATCH,
    BIAS,
    COARSEST_WEIGHTS,
    FINEST_WEIGHTS,
    FRACTION,
    LEVEL_SHIFT,
    LONGEST_REACH,
    LONGEST_SPAN,
    WEIGHT_BITS,
    CodedCells,
    TileModel,
)
from hsicompress._codec.predictive.engine.spectral import LEVEL_OFFSET
from hsicompress._jit import inlined, kernel
from hsicompress._jit.scalars import at, put

QUICK_PIXELS, QUICK_REACH = 1 << 13, 32  # for a whole scene, a longer reach gains about 0.1%
PIXELS_TO_A_WEIGHT = 48  # with fewer, a weight costs more bits than it saves
RIDGE = 0.01  # a variance, in levels, far under that of rounding
ROUNDING = 0.35  # under a half: a weight of 0 is the cheapest to send
LARGEST_WEIGHT = 2**15 - 1


def fit_spectral(levels: np.ndarray, coded: CodedCells, most_pixels: int) -> TileModel:
    """Fit the weights, the bias and the level's shift to a sample of the cells."""
    levels, cells = sampled_cells(levels, coded, most_pixels)
    bands, count = len(levels), len(cells)
    farthest = QUICK_REACH if most_pixels < QUICK_PIXELS else LONGEST_REACH
    reach = min(count // PIXELS_TO_A_WEIGHT // 2 * 2 + 2, farthest)
    span = LONGEST_SPAN if reach >= LONGEST_SPAN else BATCH
    model = TileModel.blank(bands, span, reach, max(round(np.log2(count / 12) - 0.5), 0))
    firsts, window = model.firsts(), span + reach
    means, products = covariances(levels, cells, firsts, window)
    means += LEVEL_OFFSET
    model.fields[:, LEVEL_SHIFT] = np.rint(np.log2(np.maximum(means, 1))) + FRACTION
    outputs = model.spreads, model.multiples, model.fields
    scratch = np.empty((window, window)), np.empty(window)
    _fit_spans(products, means, firsts, span, model.fineness, *scratch, *outputs)
    return model


@kernel
def _fit_spans(
    products: np.ndarray,
    means: np.ndarray,
    firsts: np.ndarray,
    span: int,
    fineness: int,
    factor: np.ndarray,
    scratch: np.ndarray,
    spreads: np.ndarray,
    multiples: np.ndarray,
    fields: np.ndarray,
) -> None:
    """Write a model's `spreads`, `multiples` and `fields`, from the covariances `products`."""
    done = 0  # rows of the factor. The first spans' windows all start at band 0, and share theirs
    for start in range(0, len(fields), span):
        first, stop = firsts[start], min(start + span, len(fields))
        for row in range(done if first == 0 else 0, stop - first):
            _factor_row(products[first + row], first - firsts[first + row], row, factor, scratch)
        done, own = stop, spreads[start // span]
        for place in range(stop - first):
            own[place] = np.rint(2 * np.log2(factor[place, place]))
        for band in range(start, stop):
            outputs = multiples[band], fields[band]
            _round_weights(factor, band - first, own, fineness, means[first:], scratch, *outputs)


@inlined
def _factor_row(
    products: np.ndarray, skipped: int, row: int, factor: np.ndarray, rest: np.ndarray
) -> None:
    """Write a row of the Cholesky `factor` from its band's covariances, less the first `skipped`.

    The factor is held on both sides of its diagonal, so that these loops run along rows.
    """
    width = len(factor)
    for place in range(row + 1):
        put(rest, place, at(products, skipped + place))
    variance = rest[row] * (1 + 1e-11) + RIDGE
    for place in range(row):
        share = factor[row, place] = factor[place, row] = rest[place] / factor[place, place]
        variance -= share * share
        for later in range(place + 1, row):
            put(rest, later, at(rest, later) - share * at(factor, place * width + later))
    factor[row, row] = np.sqrt(max(variance, RIDGE))


@inlined
def _round_weights(
    factor: np.ndarray,
    own: int,
    spreads: np.ndarray,
    fineness: int,
    means: np.ndarray,
    wanted: np.ndarray,
    multiples: np.ndarray,
    fields: np.ndarray,
) -> None:
    """Write the `multiples`, WEIGHT_BITS and BIAS of the band at a window's place `own`.

    `factor` is (place, place); `spreads`, `means`, `multiples` and the scratch `wanted` (place,).
    """
    for bits in range(FINEST_WEIGHTS, COARSEST_WEIGHTS - 1, -2):
        for place in range(own):
            wanted[place] = factor[own, place]
        bias, clipped = means[own], False
        for place in range(own - 1, -1, -1):
            shift = bits + (spreads[own] - spreads[place] - fineness >> 1)
            shift = min(max(shift, 0), bits - 1)
            step, row = (1 << shift) / (1 << bits), factor[place]
            exact = wanted[place] / (row[place] * step)
            size = int(min(abs(exact) + ROUNDING, LARGEST_WEIGHT + 1))
            clipped |= size > LARGEST_WEIGHT >> shift
            size = min(size, LARGEST_WEIGHT >> shift)
            multiples[place] = size if exact > 0 else -size
            if size:
                weight = multiples[place] * step
                bias -= weight * means[place]
                for earlier in range(place):
                    wanted[earlier] -= weight * row[earlier]
        fields[WEIGHT_BITS] = bits
        fields[BIAS] = int(np.floor(bias * (1 << FRACTION) + 0.5))
        if not clipped:
            break
