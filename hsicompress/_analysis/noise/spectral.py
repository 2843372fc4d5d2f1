"""Estimates each band's noise as what the other bands cannot predict of it."""

from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from hsicompress._analysis.noise.factors import (
    LEAST_SHARE_OF_REGRESSION,
    factor_analysis,
    regression_variances,
    without_blends,
    without_copies,
)
from hsicompress._analysis.noise.line import Line, fit_line, fit_lines
from hsicompress._analysis.noise.predictor import Predictor
from hsicompress._analysis.noise.threads import in_parts
from hsicompress._analysis.sampling import Sample
from hsicompress._core.options import FEWEST_SPECTRAL_BANDS

MOST_BANDS = 512  # in one analysis
PIXELS_TO_A_BAND = 4
HIGHEST_FITTED_LEVERAGE, HIGHEST_TRUSTED_LEVERAGE = 0.75, 0.9
LEAST_SHARE_OF_FIT, MOST_TRUSTED_RISE = 1 / 64, 1.2
PIXELS_AT_ONCE, BANDS_AT_ONCE = 1024, 32
ROUGH_PIXELS = 3000
OUTLIER, MENDED_OUTLIER = 12.0, 5.0  # robust deviations
LEAST_ORDINARY_SHARE = 0.8  # of the pixels, if the others are to be left out
MENDING_ROUNDS, MENDED_PIXELS = 12, 8192


def estimate(
    pixels: Sample, bands: np.ndarray, power: int, levels: np.ndarray | None = None
) -> tuple[dict[int, Line], list[Predictor]]:
    """Fit variance against signal ** power, for each of the `bands` that allows it.

    Where the pixels are differences, `levels` gives the signal that each was taken at.
    """
    count = pixels.values.shape[1]
    groups = -(-len(bands) // max(min(MOST_BANDS, count // PIXELS_TO_A_BAND), 1))
    lines: dict[int, Line] = {}
    predictors = []
    for group in np.array_split(bands, groups) if groups else ():
        if analysis := _analyse_robustly(pixels, group):
            fitted, predictor = _fit(pixels, group, analysis, power, levels)
            lines |= fitted
            predictors.append(predictor)
    return lines, predictors


class _Analysis(NamedTuple):
    """A factor analysis of some bands, with the signal and residuals that it gives each."""

    bands: np.ndarray  # those that took part
    pixels: np.ndarray
    deviations: np.ndarray
    factors: np.ndarray  # orthonormal, of the bands divided by their deviations
    scores: np.ndarray
    # In each band's own deviations: its mean, the rest as the others predict it, and what is left.
    means: np.ndarray
    signal: np.ndarray
    residuals: np.ndarray
    unexplained: dict[int, float]  # the variance that regression leaves, for all but copies


def _analyse_robustly(pixels: Sample, group: np.ndarray) -> _Analysis | None:
    """Analyse a group of bands without its spikes. None if there are too few bands or pixels."""
    if len(group) < FEWEST_SPECTRAL_BANDS:
        return None
    core, complete = complete_core(pixels.unusable[group])
    analysis = _analyse(pixels.values, group[core], complete)
    if analysis is None:
        return None
    robust, heavy = _tails(analysis.residuals)
    if not heavy.any():
        return analysis
    ordinary = (np.abs(analysis.residuals) <= OUTLIER * robust[:, None]).all(0)
    if LEAST_ORDINARY_SHARE < ordinary.mean() < 1:
        return _analyse(pixels.values, group[core], complete[ordinary]) or analysis
    return _without_impulses(pixels.values, analysis) if heavy.mean() > 0.5 else analysis


def _without_impulses(pixels: np.ndarray, analysis: _Analysis) -> _Analysis:
    """Analyse again with wild samples replaced by predictions, where most pixels have one.

    A wild sample spoils the prediction of the rest of its pixel, so that takes several rounds.
    """
    bands, places = analysis.bands, analysis.pixels[:: -(-len(analysis.pixels) // MENDED_PIXELS)]
    mended, ceilings = pixels.take(places, 1).astype(float), analysis.unexplained
    replaced = np.zeros((len(bands), len(places)), bool)
    for _ in range(MENDING_ROUNDS):
        again = _analyse(mended, bands, np.arange(len(places)))
        if again is None or len(again.bands) < len(bands):
            break
        analysis = again._replace(pixels=places, unexplained=ceilings | again.unexplained)
        (robust, heavy), sizes = _tails(again.residuals), np.abs(again.residuals)
        if not heavy.any():
            break
        replaced |= (sizes > MENDED_OUTLIER * robust[:, None]) & (sizes > sizes.max(0) / 3)
        mended[bands] -= replaced * again.residuals * again.deviations[:, None]
    return analysis


def _fit(
    pixels: Sample, group: np.ndarray, analysis: _Analysis, power: int, levels: np.ndarray | None
) -> tuple[dict[int, Line], Predictor]:
    core, deviations, scores = analysis.bands, analysis.deviations, analysis.scores
    predictor = Predictor(core, analysis.means * deviations, deviations, analysis.factors, {})
    if levels is not None:
        signal = levels[core].take(analysis.pixels, 1) / deviations[:, None]
        means = signal.mean(1)
        signal = (signal - means[:, None]).astype(np.float32)
        analysis = analysis._replace(means=means, signal=signal)
    fitted = zip(
        core.tolist(), _fit_lines(analysis, power, levels is None), deviations, strict=True
    )
    lines = {band: line.in_units(deviation, power) for band, line, deviation in fitted}
    for band in np.setdiff1d(group, core).tolist():
        usable = ~pixels.unusable[band, analysis.pixels]
        if usable.sum() >= PIXELS_TO_A_BAND * (len(scores) + 4):
            places = analysis.pixels[usable]
            level = None if levels is None else levels[band, places]
            lines[band], predictor.outsiders[band] = _fit_outsider(
                pixels.values[band, places], scores[:, usable], power, level
            )
    for band, ceiling in analysis.unexplained.items():
        if band in lines and lines[band].variance > 0:
            lines[band] = _held_near(lines[band], ceiling)
    return lines, predictor


def _held_near(line: Line, regression: float) -> Line:
    """Hold a line's variance to at most what regression leaves, and not far less.

    Regression leaves only the noise that a band shares with no other, which is little after
    resampling in wavelength. That figure errs low, so only a line that was raised is doubtful.
    """
    variance = np.clip(line.variance, LEAST_SHARE_OF_REGRESSION * regression, regression)
    share = max(variance / line.variance, LEAST_SHARE_OF_FIT)
    return line.times(share, doubtful=share > MOST_TRUSTED_RISE)


def _analyse(pixels: np.ndarray, bands: np.ndarray, complete: np.ndarray) -> _Analysis | None:
    count = len(complete)
    if len(bands) < FEWEST_SPECTRAL_BANDS or count < 2 * len(bands):
        return None
    values = pixels[bands] if count == pixels.shape[1] else pixels[bands].take(complete, 1)
    mean = values.mean(1, dtype=np.float64)

    def products(part: slice) -> np.ndarray:
        centred = values[:, part] - mean[:, None]
        return centred @ centred.T

    covariance = reduce(add, in_parts(products, count, PIXELS_AT_ONCE)) / (count - 1)
    originals = without_copies(covariance)
    distinct = without_blends(covariance, originals)
    if len(distinct) < FEWEST_SPECTRAL_BANDS:
        return None
    ceilings = regression_variances(covariance[np.ix_(originals, originals)], count)
    unexplained = dict(zip(bands[originals].tolist(), ceilings.tolist(), strict=True))
    deviations, factors = factor_analysis(covariance[np.ix_(distinct, distinct)], count)
    scores, signal, residuals = _separate(values[distinct], mean[distinct], deviations, factors)
    found = deviations, factors, scores, mean[distinct] / deviations, signal, residuals
    return _Analysis(bands[distinct], complete, *found, unexplained)


def _separate(
    values: np.ndarray, means: np.ndarray, deviations: np.ndarray, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The factors' scores, each band as the others predict it, and what is left of it."""
    # float32 is enough from here on: it resolves a thousandth of the noise at an SNR of 10,000.
    signal, residuals = np.empty((2, *values.shape), np.float32)
    scores = np.empty((factors.shape[1], values.shape[1]), np.float32)
    gains = (1 / (1 - (factors**2).sum(1, keepdims=True))).astype(np.float32)
    factors = factors.astype(np.float32)

    def separate(part: slice) -> None:
        whitened = values[:, part] - means[:, None]
        whitened = np.multiply(whitened, 1 / deviations[:, None], whitened).astype(np.float32)
        scores[:, part] = factors.T @ whitened
        np.multiply(whitened - factors @ scores[:, part], gains, residuals[:, part])
        np.subtract(whitened, residuals[:, part], signal[:, part])

    list(in_parts(separate, values.shape[1], PIXELS_AT_ONCE))
    return scores, signal, residuals


def complete_core(unusable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The most bands that are all usable at a good share of the pixels, and those pixels."""
    order = np.argsort(np.count_nonzero(unusable, axis=1), kind="stable")
    complete, enough = np.ones(unusable.shape[1], bool), unusable.shape[1] // 4
    for taken, band in enumerate(order):
        narrowed = complete & ~unusable[band]
        if np.count_nonzero(narrowed) < max(enough, 2 * (taken + 1)):
            return np.sort(order[:taken]), np.flatnonzero(complete)
        complete = narrowed
    return np.sort(order), np.flatnonzero(complete)


def _tails(residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each band's robust deviation, and whether its wild residuals outweigh the rest."""
    sparse = np.sort(np.abs(residuals[:, :: max(residuals.shape[1] // 256, 1)]))
    robust = sparse[:, int(0.68 * sparse.shape[1])]
    return robust, np.einsum("bp,bp->b", residuals, residuals) >= 3 * robust**2 * residuals.shape[1]


def _fit_lines(analysis: _Analysis, power: int, signal_is_factors: bool) -> list[Line]:
    """Fit each band's line to its residuals, less the noise that leaks in from other bands."""
    signal, means, count = analysis.signal, analysis.means, len(analysis.pixels)
    freedom = np.float32(count / (count - len(analysis.scores) - 1))
    projection = analysis.factors @ analysis.factors.T
    leverage = np.diag(projection).copy()
    np.fill_diagonal(projection, 0)
    leaks = (projection / (1 - leverage[:, None])) ** 2 * (1 - leverage)

    def fit_roughly(part: slice) -> list[Line]:
        few = np.s_[part, :: max(count // ROUGH_PIXELS, 1)]
        return fit_lines(signal[few], analysis.residuals[few] ** 2 * freedom, power, means[part])

    rough = reduce(add, in_parts(fit_roughly, len(signal), BANDS_AT_ONCE))
    slopes, variances = np.array([(line.slope, line.variance) for line in rough]).T
    # The leak is a sum of the other bands' lines, or of their tangents, which are close enough.
    weights, terms = leaks * slopes * power * means ** (power - 1), signal
    if signal_is_factors:  # far fewer terms
        weights, terms = weights @ analysis.factors, analysis.scores
    weights, constants = weights.astype(np.float32), (leaks @ variances).astype(np.float32)

    def fit(part: slice) -> list[Line]:
        leak, squares = weights[part] @ terms, np.square(analysis.residuals[part])
        np.maximum(np.add(leak, constants[part, None], leak), 0, out=leak)
        squares *= freedom
        return fit_lines(signal[part], squares, power, means[part], leak)

    lines = reduce(add, in_parts(fit, len(signal), BANDS_AT_ONCE))
    # Where the leak is most of a residual, the difference means little. The factor analysis still
    # gives the noise's size, which is 1 here, unless the band has a factor nearly to itself.
    for band in np.flatnonzero(leverage > HIGHEST_FITTED_LEVERAGE):
        share = 1 / max(rough[band].variance, 1 / (1 - HIGHEST_FITTED_LEVERAGE))
        lines[band] = rough[band].times(share, leverage[band] > HIGHEST_TRUSTED_LEVERAGE)
    return lines


def _fit_outsider(
    values: np.ndarray, scores: np.ndarray, power: int, level: np.ndarray | None
) -> tuple[Line, np.ndarray]:
    """Fit the line of a band that took no part in the analysis, by regression on its factors."""
    predictors = np.vstack([scores, np.ones(len(values))], dtype=np.float64)
    weights = np.linalg.lstsq(predictors @ predictors.T, predictors @ values.astype(float))[0]
    signal = weights @ predictors
    squares = (values - signal) ** 2 * len(values) / (len(values) - len(predictors))
    unit = np.sqrt(squares.mean()) or 1.0
    line = fit_line((signal if level is None else level) / unit, squares / unit**2, power)
    return line.in_units(unit, power), weights
