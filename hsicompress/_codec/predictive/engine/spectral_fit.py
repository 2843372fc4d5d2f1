"""Fitting the spectral weights by least squares.

Only the encoder runs it, so it may use floats. One Cholesky factor of a window's covariance holds
the regression of every band in it on those before. The weights are rounded nearest band first, and
each one's rounding error is passed on to the rest (Babai's nearest plane), so that two or three
bits a weight are enough.
"""

import numpy as np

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
from hsicompress._codec.predictive.engine.sampling import pick, scattered
from hsicompress._codec.predictive.engine.spectral import LEVEL_OFFSET
from hsicompress._jit import kernel

QUICK_PIXELS, QUICK_REACH = 1 << 13, 32  # for a whole scene, a longer reach gains about 0.1%
PIXELS_TO_A_WEIGHT = 48  # with fewer, a weight costs more bits than it saves
RUN = 16  # cells that are sampled side by side, from one line of the cache
RIDGE = 0.01  # a variance, in levels, far under that of rounding
ROUNDING = 0.35  # under a half: a weight of 0 is the cheapest to send
LARGEST_WEIGHT = 2**15 - 1


def fit_spectral(levels: np.ndarray, coded: CodedCells, most_pixels: int) -> TileModel:
    """Fit the weights, the bias and the level's shift to a sample of the cells."""
    sample = _sample(levels, coded, most_pixels)
    bands, count = sample.shape
    centres = sample @ np.ones(count) / count
    means = centres + LEVEL_OFFSET
    farthest = QUICK_REACH if most_pixels < QUICK_PIXELS else LONGEST_REACH
    reach = min(count // PIXELS_TO_A_WEIGHT // 2 * 2 + 2, farthest)
    span = LONGEST_SPAN if reach >= LONGEST_SPAN else BATCH
    model = TileModel.blank(bands, span, reach, max(round(np.log2(count / 12) - 0.5), 0))
    model.fields[:, LEVEL_SHIFT] = np.rint(np.log2(np.maximum(means, 1))) + FRACTION
    covariance = np.empty((0, 0))
    # The first spans' windows all start at band 0, so one factor serves them all.
    firsts, starts = np.unique(model.firsts(), return_index=True)
    for first, start, stop in zip(firsts, starts, [*starts[1:], bands], strict=True):
        kept, size = start - first, stop - first
        covariance, before = np.zeros((size, size)), covariance
        covariance[:kept, :kept] = before[len(before) - kept :, len(before) - kept :]
        products = sample[start:stop] @ sample[first:stop].T  # exact, so alike with any BLAS
        covariance[kept:] = products / count - centres[start:stop, None] * centres[first:stop]
        factor = np.linalg.cholesky(covariance + np.diag(RIDGE + 1e-11 * covariance.diagonal()))
        spreads = np.rint(2 * np.log2(factor.diagonal())).astype(np.int64)
        model.spreads[start // span : -(-stop // span), :size] = spreads
        outputs = model.multiples[start:stop], model.fields[start:stop]
        _round_weights(factor, spreads, model.fineness, means[first:stop], np.empty(size), *outputs)
    return model


def _sample(levels: np.ndarray, coded: CodedCells, most_pixels: int) -> np.ndarray:
    """Return the levels at a sample of the cells that every band codes.

    Where those are few, a band's mean stands in for the rest.
    """
    marks = coded.marks[np.unique(coded.rows)]
    complete, partial = marks.max(0) < 0, marks.min(0) < 0
    enough = 4 * np.count_nonzero(complete) > np.count_nonzero(partial)
    cells = np.flatnonzero(complete if enough else partial)
    if len(cells) > most_pixels:
        cells = cells[scattered(len(cells), -(-most_pixels // RUN), RUN)]
    sample = pick(levels, cells).astype(np.float64)
    if not enough:
        known = coded.marks.take(cells, 1)[coded.rows] < 0
        means = (sample * known).sum(1, keepdims=True) // np.maximum(known.sum(1, keepdims=True), 1)
        sample = np.where(known, sample, means)
    return sample


@kernel
def _round_weights(
    factor: np.ndarray,
    spreads: np.ndarray,
    fineness: int,
    means: np.ndarray,
    wanted: np.ndarray,
    multiples: np.ndarray,
    fields: np.ndarray,
) -> None:
    """Write the `multiples` (band, place), WEIGHT_BITS and BIAS of a window's last bands.

    `factor` is (place, place); `spreads`, `means` and the scratch `wanted` are (place,).
    """
    for band in range(len(fields)):
        own = len(factor) - len(fields) + band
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
                multiples[band, place] = size if exact > 0 else -size
                if size:
                    weight = multiples[band, place] * step
                    bias -= weight * means[place]
                    for earlier in range(place):
                        wanted[earlier] -= weight * row[earlier]
            fields[band, WEIGHT_BITS] = bits
            fields[band, BIAS] = int(np.floor(bias * (1 << FRACTION) + 0.5))
            if not clipped:
                break
