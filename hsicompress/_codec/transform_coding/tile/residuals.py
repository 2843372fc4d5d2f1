"""Summing each band's coding errors in one pass, for the guard and for the correction of bias."""

from typing import NamedTuple

import numpy as np

from hsicompress._codec.transform_coding.transform.stabilise import Stabiliser
from hsicompress._jit import inlined, summing_kernel


class Residuals(NamedTuple):
    """Each band's coding errors, summed.

    Sums are over coded samples that are within the guard's limit.
    """

    counts: np.ndarray
    squares: np.ndarray  # the sum of squared errors, in noise variances
    shortfall: np.ndarray  # the sum of source less restored, in the band's own units
    slopes: np.ndarray  # what raising the plane by 1 would take off the shortfall
    beyond: np.ndarray  # how many samples are past the limit
    darkest: np.ndarray  # of the whole restored plane
    brightest: np.ndarray


def summarise(
    planes: np.ndarray,
    restored: np.ndarray,
    holes: np.ndarray,
    stabiliser: Stabiliser,
    means: np.ndarray,
    limits: np.ndarray,
) -> Residuals:
    count = len(planes)
    at_mean = stabiliser.slope_at(means[:, None])[:, 0]
    # The slope as a share of that at the mean is a line, which levels off at the knee.
    gains = stabiliser.curvature / 2 / at_mean * (not stabiliser.logarithmic)
    knees = -np.maximum(means, -1e30).clip(max=1e30)
    lines = np.stack([gains, knees, 1 - gains * np.maximum(knees, 0), limits], 1)
    before, after, marks = (array.reshape(count, -1) for array in (planes, restored, holes))
    sums, ends = np.empty((5, count)), np.empty((2, count), np.float32)
    _sum_errors(before, after, marks, lines.astype(np.float32), sums, ends.view(np.int32))
    sums[2:4] *= at_mean
    return Residuals(*sums, *ends.astype(np.float64))


@inlined
def _ordered(bits: np.int32) -> np.int32:
    """Invert the lower bits of a negative float32, so that floats order as integers do."""
    return np.int32(bits ^ (bits >> 31 & 0x7FFFFFFF))


@summing_kernel
def _sum_errors(
    planes: np.ndarray,
    restored: np.ndarray,
    holes: np.ndarray,
    lines: np.ndarray,
    sums: np.ndarray,
    ends: np.ndarray,
) -> None:
    """Write `sums` (5, band): the first fields of Residuals, in slopes at the band's mean.

    The first three arrays are (band, sample). A row of `lines` is gain, knee, base and limit: at a
    level x the slope is base + gain * max(x, knee). `ends` gets the bits of the last two fields.
    """
    zero, half, one = np.float32(0), np.float32(0.5), np.float32(1)
    for band in range(len(planes)):
        before, after, marks = planes[band], restored[band], holes[band]
        gain, knee, base, limit = lines[band, 0], lines[band, 1], lines[band, 2], lines[band, 3]
        count = squares = shortfall = slopes = beyond = zero
        least, most = np.int32(0x7FFFFFFF), np.int32(-0x80000000)
        for index in range(len(before)):
            error, middle = before[index] - after[index], half * (before[index] + after[index])
            coded = zero if marks[index] else one
            near = zero if abs(error) > limit else coded
            slope = near * (base + gain * (middle if middle > knee else knee))
            count, beyond = count + near, beyond + (coded - near)
            squares += near * error * error
            shortfall, slopes = shortfall + slope * error, slopes + slope
            rank = _ordered(np.float32(after[index]).view(np.int32))
            least, most = min(least, rank), max(most, rank)
        sums[0, band], sums[1, band], sums[2, band] = count, squares, shortfall
        sums[3, band], sums[4, band] = slopes, beyond
        ends[0, band], ends[1, band] = _ordered(least), _ordered(most)
