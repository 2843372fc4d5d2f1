"""Fits a robust straight line of noise variance against signal."""

from typing import Any, NamedTuple

import numpy as np

from hsicompress._jit import summing_kernel

CLIP = 16.0  # squared residuals count for at most this many variances: four deviations
ROUNDS = 4
SIGNIFICANT = 4.0  # standard errors that a slope must stand out by
# A line that meets zero above a signal of zero (a pedestal) must keep this share of the mean
# variance at the darkest samples.
DARKEST_SHARE = 0.2
LEAST_SWING = 0.25  # a signal that varies less than this share of the noise tells of no slope
LEAST_WEIGHTED_SHARE = 0.1
SORTED_SAMPLES = 1024
LARGEST_ROOT = 1e15  # in deviations: the sums of its square still fit in float32


class Line(NamedTuple):
    """A band's noise variance as a straight line of its signal, or of the signal's square."""

    slope: float  # 0 where the data do not support one
    intercept: float
    variance: float  # at the mean signal
    doubtful: bool  # whether it may be too high
    own: bool = False  # whether the band has content that no other band has

    def times(self, share: float, doubtful: bool = False) -> "Line":
        scaled = self.slope * share, self.intercept * share, self.variance * share
        return Line(*scaled, self.doubtful or doubtful, self.own)

    def in_units(self, unit: float, power: int) -> "Line":
        """Restate a line that was fitted to (signal / unit) ** power."""
        line = self.times(float(unit) ** 2)
        return line._replace(slope=line.slope / float(unit) ** power)


def fit_line(signal: np.ndarray, squares: np.ndarray, power: int, terms: float = 1.0) -> Line:
    """Fit one band's line, as `fit_lines` does, to a signal in float64."""
    centred = (signal - signal[0]).astype(np.float32)  # which resolves it only near its origin
    return fit_lines(centred[None], squares[None], power, signal[:1], terms=terms)[0]


def fit_lines(
    signal: np.ndarray,
    squares: np.ndarray,
    power: int,
    origins: np.ndarray,
    leak: np.ndarray | None = None,
    terms: float = 1.0,
) -> list[Line]:
    """Fit E[squares] = slope * (origin + signal) ** power + intercept + leak, in (band, sample).

    Each of `squares` is the mean of so many squared normal `terms`. `leak` is the part of their
    variance that is known to come from elsewhere.
    """
    few = np.s_[:, :: max(signal.shape[1] // SORTED_SAMPLES, 1)]
    swings = signal[few].var(1, dtype=float)
    if power == 2:
        signal, origins = (a.clip(-LARGEST_ROOT, LARGEST_ROOT) for a in (signal, origins))
        signal, origins = signal * (signal + 2 * origins[:, None].astype(np.float32)), origins**2
    signal, squares = np.ascontiguousarray(signal), np.ascontiguousarray(squares, np.float32)
    ordered = np.sort(signal[few])
    count = ordered.shape[1]
    darkest, brightest = ordered[:, [count // 200, -1 - count // 200]].T
    means = ordered.clip(darkest[:, None], brightest[:, None]).mean(1).astype(float)
    spreads = np.where(brightest > darkest, brightest - darkest, 1).astype(float)
    # The start is high but proof against outliers; clipping brings it down.
    scales = np.sort(squares[few])[:, int(0.8 * count)].astype(float)
    scales[scales == 0] = squares[scales == 0].mean(1)
    measurable = (scales > np.finfo(np.float32).tiny) & (scales < np.inf)
    scales[~measurable] = 1
    # The steepest line allowed meets zero at a signal of zero or, if it is photon noise, above it.
    steepest = 1 / np.where(origins + means > 0, origins + means, np.inf)
    if power == 1:
        above_darkest = np.maximum(means - darkest, 1e-3 * spreads)
        steepest = np.maximum(steepest, (1 - DARKEST_SHARE) / above_darkest)
    frames, fits = np.stack([means, spreads, scales, steepest], 1), np.empty((5, len(signal)))
    leak = np.zeros_like(squares) if leak is None else leak
    _reweighted_fits(signal, squares, leak, frames, 1 + (CLIP - 1) / np.sqrt(terms), fits)
    slopes, levels, free, scatter, plain = np.where(measurable, fits, [[0], [0], [0], [1], [0]])
    error = SIGNIFICANT * np.sqrt(2 / terms / scatter)
    sloped = (free >= error) & (swings >= LEAST_SWING * plain * scales)
    capped = sloped & (free - slopes > np.maximum(error, 0.2 * slopes))
    variances = np.where(sloped, levels, np.maximum(plain, 0)) * scales
    slopes = np.where(sloped, slopes * scales / spreads, 0)
    columns = slopes, variances - slopes * (origins + means), variances, capped
    return [Line(*line) for line in zip(*(column.tolist() for column in columns), strict=True)]


@summing_kernel
def _reweighted_fits(
    signal: np.ndarray,
    squares: np.ndarray,
    leak: np.ndarray,
    frames: np.ndarray,
    clip: float,
    fits: np.ndarray,
) -> None:
    """Fit a line to each row of (band, sample), weighted by the line of the round before.

    `frames` is (band, 4): the signal's mean and spread, the squares' scale, the steepest slope.
    Writes `fits`, (5, band) in those units: the slope, the level at the mean, the slope before
    it was held back, the signal's weighted scatter, and the plain mean of the squares.
    """
    for band in range(len(signal)):
        frame, slope, level = frames[band], 0.0, 1.0
        for _ in range(ROUNDS):
            sums = _weighted_sums(
                signal[band], squares[band], leak[band], frame, slope, level, clip
            )
            weight, x, y, xx, xy, plain_x, plain_y = sums
            scatter = max(xx - x * x / weight, 1e-12)
            free = (xy - x * y / weight) / scatter
            level = max(plain_y - min(max(free, 0.0), slope or np.inf) * plain_x, 0.05 * level)
            slope = min(max(free, 0.0), frame[3] * frame[1] * level)
            fits[0, band], fits[1, band], fits[2, band] = slope, level, free
            fits[3, band], fits[4, band] = scatter, plain_y


@summing_kernel
def _weighted_sums(
    signal: np.ndarray,
    squares: np.ndarray,
    leak: np.ndarray,
    frame: np.ndarray,
    slope: float,
    level: float,
    clip: float,
) -> tuple[Any, ...]:
    """One row's least-squares sums under the weights of the line so far, then two plain means."""
    single, count = np.float32, len(signal)
    mean, x_gain, y_gain = single(frame[0]), single(1 / frame[1]), single(1 / frame[2])
    floor, reach = single(LEAST_WEIGHTED_SHARE * level), single(3)
    w_sum = x_sum = y_sum = xx_sum = xy_sum = plain_x = plain_y = single(0)
    for index in range(count):
        x = min(max((signal[index] - mean) * x_gain, -reach), reach)
        other = leak[index] * y_gain
        expected = max(single(level) + single(slope) * x, floor) + other
        y = min(squares[index] * y_gain, single(clip) * expected) - other
        weight = single(1) / (expected * expected)
        w_sum, x_sum, y_sum = w_sum + weight, x_sum + weight * x, y_sum + weight * y
        xx_sum, xy_sum = xx_sum + weight * x * x, xy_sum + weight * x * y
        plain_x, plain_y = plain_x + x, plain_y + y
    return w_sum, x_sum, y_sum, xx_sum, xy_sum, plain_x / count, plain_y / count
