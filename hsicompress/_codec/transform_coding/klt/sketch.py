"""A tile's sketch, in which each few lines are summed.

A covariance of all bands over all pixels is the encoder's dearest step. So the tiles of a large
cube find their subspace in a sketch. Unlike a sample, that hides no pixel, however rare, and it
favours smooth signals, which pay even when they are weak.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hsicompress._codec.transform_coding.klt.spectra import (
    RoundedSpectra,
    Spectra,
    empty_levels,
    round_row,
)
from hsicompress._jit import kernel
from hsicompress._jit.scalars import integer

SUMMED_LINES = 4
SCRAMBLED_SHARE = 0.25  # of the sums, whose lines get random signs: no pattern cancels in those
# Levels to a noise deviation. Rounding adds a 768th to the pixels' noise, and a 48th to the sums'.
PIXEL_GAIN, SUM_GAIN = 8, 2
LARGEST_ROUNDED = 2000  # deviations: the rounded factors' errors grow as the square of this


class Sketch(NamedTuple):
    """A tile's pixels, their sums, and how each pixel enters those."""

    pixels: Spectra
    sums: Spectra
    places: np.ndarray  # (pixel): its sum
    weights: np.ndarray  # float32 (pixel)


def whole_tile(planes: np.ndarray) -> Sketch:
    """Return the sketch in which each pixel stands alone."""
    pixels, area = Spectra(planes.reshape(len(planes), -1)), planes[0].size
    return Sketch(pixels, pixels, np.arange(area), np.ones(area, np.float32))


def summed_lines(planes: np.ndarray, least_power: float) -> Sketch:
    """Sketch (band, y, x) planes, whose components matter down to `least_power`."""
    (bands, height, width), pixels = planes.shape, planes.reshape(len(planes), -1)
    places, weights = _layout(height, width)
    sums = np.empty((bands, places[-1] + 1), np.float32)
    levels = empty_levels(*pixels.shape), empty_levels(*sums.shape)
    pixel_peak, sum_peak = _sum_lines(planes, weights, sums, *levels)
    if pixel_peak > PIXEL_GAIN * LARGEST_ROUNDED or least_power < 1:
        return Sketch(Spectra(pixels), Spectra(sums), places, weights)
    rounded = (
        RoundedSpectra(pixels, levels[0], PIXEL_GAIN, pixel_peak),
        RoundedSpectra(sums, levels[1], SUM_GAIN, sum_peak),
    )
    return Sketch(*rounded, places, weights)


@lru_cache(maxsize=4)
def _layout(height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each pixel's sum, and its weight there. Noise keeps its level."""
    random, rows = np.random.default_rng(0), np.arange(height) // SUMMED_LINES
    scrambled = (random.random((height, width)) < SCRAMBLED_SHARE)[rows]
    signs = np.where(scrambled & (random.random((height, width)) < 0.5), -1, 1)
    weights = signs / np.sqrt(np.bincount(rows))[rows, None]
    return (rows[:, None] * width + np.arange(width)).ravel(), weights.astype(np.float32).ravel()


@kernel
def _sum_lines(
    planes: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    pixel_levels: np.ndarray,
    sum_levels: np.ndarray,
) -> tuple[int, int]:
    """Write the `sums` (band, place) of `planes` (band, y, x), and the levels of both.

    Return the peaks of those.
    """
    (bands, height, width), pixel_peak, sum_peak = planes.shape, 1, 1
    for band in range(bands):
        for y in range(height):
            total, line = sums[band, y // SUMMED_LINES * width :], planes[band, y]
            factors, levels = weights[y * width :], pixel_levels[band, y * width :]
            for x in range(width):
                total[x] = factors[x] * line[x] + (total[x] if y % SUMMED_LINES else np.float32(0))
            pixel_peak = max(pixel_peak, round_row(line, integer(PIXEL_GAIN), levels))
        sum_peak = max(sum_peak, round_row(sums[band], integer(SUM_GAIN), sum_levels[band]))
    return pixel_peak, sum_peak
