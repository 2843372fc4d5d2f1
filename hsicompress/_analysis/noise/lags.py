"""Variograms, which show structure in space: white noise differs alike at every distance."""

from typing import NamedTuple

import numpy as np

from hsicompress._jit import summing_kernel

FAR = 3  # pixels: resampling spreads noise less far than this
LONGEST_PERIOD = 16
LEAST_DIP = 0.08  # of the difference at the lags on either side of a period
SIGNIFICANT = 3.5  # standard errors


class Variogram(NamedTuple):
    """Means over the pairs of samples at each lag: (band, lag). NaN where there is no pair."""

    absolute: np.ndarray
    squared: np.ndarray
    pairs: np.ndarray


def variogram(boxes: np.ndarray, lags: list[tuple[int, int]]) -> Variogram:
    """The variogram of (band, box, y, x), NaN where unknown, at lags of (down, across)."""
    sums = np.zeros((3, len(boxes), len(lags)))
    _sum_differences(np.ascontiguousarray(boxes, np.float32), np.array(lags, np.int64), sums)
    pairs = np.where(sums[2] > 0, sums[2], np.nan)
    return Variogram(sums[0] / pairs, sums[1] / pairs, pairs)


class Shares(NamedTuple):
    """The least share of each band's variance that each kind of structure can be shown to have."""

    smooth: np.ndarray  # common to a neighbourhood
    columns: np.ndarray  # common to a column, and not to the columns beside it
    lines: np.ndarray
    near: np.ndarray  # common to adjacent samples, both ways, beyond what the median band has


def structured_shares(residuals: np.ndarray) -> Shares:
    """Measure the structure in zero-mean (band, box, y, x), less its sampling error."""
    down, across = (min(FAR, side - 1) for side in residuals.shape[2:])
    far = [(down, 0), (0, across), (down, across), (down, -across)]
    found = variogram(residuals, [*far, (min(down, 1), 0), (0, min(across, 1))])
    known = np.isfinite(residuals).sum((1, 2, 3))
    with np.errstate(all="ignore"):
        variance = np.nansum(np.square(residuals), (1, 2, 3)) / known
        correlation = 1 - found.squared / (2 * variance[:, None])
        # A structure that leaves little of the variance is measured all the more surely.
        error = SIGNIFICANT * np.sqrt(2 / found.pairs) * np.maximum(1 - correlation, 0.1)
    smooth, doubt = correlation[:, 2:4].mean(1), error[:, 2:4].mean(1) / np.sqrt(2)
    columns, lines = (correlation[:, :2] - np.maximum(smooth, 0)[:, None] - error[:, :2]).T
    # Resampling correlates the noise of adjacent samples too, but that of all bands alike.
    usual = np.maximum(np.median(np.nan_to_num(correlation[:, 4:]), 0), 0)
    near = ((correlation - error)[:, 4:] - usual).min(1)
    # With one line or one column, nothing tells a pattern from the scene.
    shares = smooth - doubt, *(share * bool(down and across) for share in (columns, lines, near))
    return Shares(*(np.nan_to_num(share * bool(down or across)) for share in shares))


def periods(windows: np.ndarray) -> np.ndarray:
    """Each band's period down and across (band, window, y, x), or 1 for none: (band, 2).

    Samples that are a period apart lie behind the same filter, and differ less than nearer ones.
    """
    found = np.ones((len(windows), 2), int)
    for axis, side in enumerate(windows.shape[2:]):
        lags = range(1, min(LONGEST_PERIOD, side // 2 - 1) + 2)
        if len(lags) < 3:
            continue
        sizes, _, pairs = variogram(windows, [(0, lag) if axis else (lag, 0) for lag in lags])
        with np.errstate(all="ignore"):
            dips = 1 - sizes[:, 1:-1] / np.minimum(sizes[:, :-2], sizes[:, 2:])
        dips = np.nan_to_num(dips - SIGNIFICANT / np.sqrt(pairs[:, 1:-1]), neginf=0)
        deepest = dips.max(1, keepdims=True)
        shortest = np.argmax(dips >= 0.7 * deepest, 1) + 2  # its multiples dip as deep
        found[:, axis] = np.where(deepest[:, 0] > LEAST_DIP, shortest, 1)
    return found


@summing_kernel
def _sum_differences(boxes: np.ndarray, lags: np.ndarray, sums: np.ndarray) -> None:
    """Add up the absolute differences, their squares and their number, in `sums` (3, band, lag).

    `boxes` is (band, box, y, x) and `lags` is (lag, 2). A pair with a NaN does not count.
    """
    _, count, height, width = boxes.shape
    for band in range(len(boxes)):
        for lag in range(len(lags)):
            down, across = lags[lag, 0], lags[lag, 1]
            absolute = squared = pairs = np.float32(0)
            for box in range(count):
                for y in range(height - down):
                    here = boxes[band, box, y, max(-across, 0) :]
                    there = boxes[band, box, y + down, max(across, 0) :]
                    for x in range(width - abs(across)):
                        step = abs(here[x] - there[x])
                        known = step < np.inf
                        step = step if known else np.float32(0)
                        absolute, squared = absolute + step, squared + step * step
                        pairs += np.float32(known)
            sums[0, band, lag], sums[1, band, lag], sums[2, band, lag] = absolute, squared, pairs
