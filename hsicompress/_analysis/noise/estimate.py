"""Estimates each band's noise law: variance = k I + σμ² I² + σa², with k or σμ² at 0."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hsicompress._analysis.noise import interpolated, spatial, spectral, structure
from hsicompress._analysis.noise.line import Line
from hsicompress._analysis.sampling import Sample
from hsicompress._analysis.saturation import WILD_SPREADS, Ordinary
from hsicompress._analysis.survey import Survey, quantiles
from hsicompress._analysis.tails import HIGH, LOW
from hsicompress._core.options import FEWEST_SPECTRAL_BANDS

ROUNDING_VARIANCE = 1 / 12
FLOAT_RESOLUTION = 2.0**-14  # of a band's range: the least noise that a float band is given
FEWEST_PINNED = 4
CLEAREST_PICTURE = 3  # its spread over its rounding, in a band that is more than faint noise
MOST_PULL = 0.05  # of its range: a band's mean that lies further from its sample's has outliers

KnownNoise = Mapping[int, tuple[float, float, float]]  # by position: k, sigma_a2, sigma_mu2


@dataclass
class Noise:
    # ok, additive, doubtful, given; or exact, dead, empty, dropped, with NaN below
    """Each band's status and noise law."""

    status: np.ndarray
    k: np.ndarray
    sigma_a2: np.ndarray
    sigma_mu2: np.ndarray
    variance: np.ndarray  # the mean over the band: the papers' equivalent variance

    def make_exact(self, bands: np.ndarray) -> None:
        """Forget the noise of these bands, which are to be kept bit for bit."""
        self.status[bands & ~np.isin(self.status, ("dead", "empty", "dropped"))] = "exact"
        for figures in (self.k, self.sigma_a2, self.sigma_mu2, self.variance):
            figures[bands] = np.nan


class _Bulk(NamedTuple):
    """The range, mean and deviation of each band, with its outermost hundredths clipped."""

    low: np.ndarray
    high: np.ndarray
    means: np.ndarray
    spreads: np.ndarray


def unmeasured(survey: Survey, dropped: np.ndarray) -> Noise:
    """A Noise with no estimates, in which every live band is exact or dropped."""
    cases = [survey.live & dropped, survey.live, survey.counts > 0]
    status = np.select(cases, ["dropped", "exact", "dead"], "empty").astype("U8")
    return Noise(status, *np.full((4, len(status)), np.nan))


def measure_noise(
    survey: Survey,
    ordinary: Ordinary,
    multiplicative: bool,
    known: KnownNoise,
    dropped: np.ndarray,
    labels: np.ndarray,
) -> Noise:
    """Estimate the noise of the bands that are not `known`. One that has none becomes exact.

    Samples that must stay out of the fit are marked unusable in the survey.
    """
    noise, bulk = unmeasured(survey, dropped), _find_bulk(survey, ordinary)
    status, k, sigma_a2, sigma_mu2 = noise.status, noise.k, noise.sigma_a2, noise.sigma_mu2
    wanted, floor = survey.live & ~dropped & ~labels, _least_variance(survey, bulk)
    for place, row in known.items():
        if wanted[place]:
            status[place], (k[place], sigma_a2[place], sigma_mu2[place]) = "given", row
    if (unknown := wanted & (status != "given")).any():
        # No band has less noise than its rounding, to whole numbers or to counts times a gain.
        rounding = ROUNDING_VARIANCE * np.nan_to_num(survey.resolution, posinf=0) ** 2
        _set_aside(survey, ordinary, bulk, wanted)
        evidence = structure.Evidence(
            survey.patches, survey.windows, bulk.spreads, 1 + multiplicative
        )
        for band, line in _fit(survey.pixels, np.flatnonzero(wanted), evidence).items():
            if unknown[band] and not _is_noiseless(
                survey, band, line, floor[band], bulk.spreads[band]
            ):
                slopes = (0, line.slope) if multiplicative else (line.slope, 0)
                (k[band], sigma_mu2[band]), sigma_a2[band] = slopes, line.intercept
                doubtful = line.doubtful and line.variance > rounding[band]
                status[band] = "doubtful" if doubtful else "ok" if line.slope else "additive"
    variance = _mean_variance(noise, survey, bulk, unknown)
    raised = unknown & (variance < floor)
    k[raised], sigma_mu2[raised], sigma_a2[raised] = 0, 0, floor[raised]
    status[raised & (status == "ok")] = "additive"
    noise.variance = np.where(raised, floor, variance)
    return noise


def at_means_of(survey: Survey, ordinary: Ordinary, noise: Noise) -> Noise:
    """A noise law that was fitted to part of a cube, with the mean variance of the whole."""
    bulk, has_law = _find_bulk(survey, ordinary), np.isfinite(noise.variance)
    estimated = has_law & (noise.status != "given")
    _set_aside(survey, ordinary, bulk, has_law & (noise.sigma_mu2 > 0))
    variance, least = _mean_variance(noise, survey, bulk, estimated), _least_variance(survey, bulk)
    return replace(noise, variance=np.where(estimated, np.maximum(variance, least), variance))


def _mean_variance(noise: Noise, survey: Survey, bulk: _Bulk, estimated: np.ndarray) -> np.ndarray:
    pulled = np.abs(survey.means - bulk.means) > MOST_PULL * (bulk.high - bulk.low)
    means = np.where(pulled & estimated, bulk.means, survey.means)
    # A given slope below zero counts as none, as in the papers.
    variance = np.maximum(noise.k, 0) * means + noise.sigma_a2
    for band in np.flatnonzero(noise.sigma_mu2 > 0).tolist():
        sample = survey.pixels.usable(band).astype(np.float64)
        variance[band] += noise.sigma_mu2[band] * (
            means[band] ** 2 + (sample.var() if len(sample) else 0)
        )
    return variance


def _find_bulk(survey: Survey, ordinary: Ordinary) -> _Bulk:
    ordered, floor, ceiling = survey.ordered, *(end.astype(float) for end in ordinary[:2])
    low, high = quantiles(ordered, floor, ceiling, 0.01, 0.99)
    low, high = np.where(high > low, low, floor), np.where(high > low, high, ceiling)
    drawn_in = ordered.clip(low[:, None], high[:, None])
    count = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=1), 1)
    means = np.nansum(drawn_in, 1) / count
    spreads = np.sqrt(np.nansum((drawn_in - means[:, None]) ** 2, 1) / count)
    return _Bulk(low, high, np.where(spreads > 0, means, survey.means), spreads)


def _least_variance(survey: Survey, bulk: _Bulk) -> np.ndarray:
    """The least noise variance that each band is given: that of its rounding."""
    if survey.lowest.dtype.kind != "f":
        return np.full(len(survey.counts), ROUNDING_VARIANCE)
    typical = np.abs(quantiles(survey.ordered, bulk.low, bulk.high, 0.1, 0.9)).max(0)
    span = bulk.high - bulk.low
    resolution = FLOAT_RESOLUTION * np.where(typical > 0, np.minimum(span, typical), span)
    return np.maximum(resolution, 1e-150) ** 2


def _is_noiseless(survey: Survey, band: int, line: Line, floor: float, spread: float) -> bool:
    """Whether a band is smooth to its last digit: latitudes, angles, or classes in an order."""
    is_float = survey.lowest.dtype.kind == "f"
    if line.own:
        step = survey.resolution[band] if is_float else 1
        floor = max(floor, min(step / 2, spread / CLEAREST_PICTURE) ** 2)
    if not (is_float or line.own) or line.variance >= floor:
        return False
    usable = survey.patches.usable(band)
    return spatial.is_possible(usable) and spatial.usual_fine_power(usable) < floor


def _set_aside(survey: Survey, ordinary: Ordinary, bulk: _Bulk, wanted: np.ndarray) -> None:
    """Mark saturated, pinned and wild samples as unusable."""
    reach = WILD_SPREADS * (bulk.high - bulk.low)
    low = np.maximum(bulk.low - reach, ordinary.floor)
    high = np.minimum(bulk.high + reach, ordinary.ceiling)
    beyond, repeats = (survey.lowest < low) | (survey.highest > high), survey.totals.tails.counts
    for band in np.flatnonzero(wanted):
        lowest, highest = survey.lowest[band], survey.highest[band]
        ends = zip((lowest, highest), repeats[[LOW, HIGH], band, 0], strict=True)
        suspects = [value for value, count in ends if count >= FEWEST_PINNED]
        suspects += [0] * bool(lowest < 0 < highest)
        span = bulk.high[band] - bulk.low[band]
        pinned = [v for v in suspects if _is_pinned(survey.pixels.values[band], v, span)]
        for values, unusable in (survey.pixels, survey.patches, survey.windows):
            for value in pinned:
                unusable[band] |= values[band] == value
            if beyond[band]:
                unusable[band] |= (values[band] < low[band]) | (values[band] > high[band])


def _is_pinned(samples: np.ndarray, value: float, span: float) -> bool:
    """Whether more samples have a value than have all its neighbours: it is clipped, or dead."""
    count = np.count_nonzero(samples == value)
    if count < FEWEST_PINNED:
        return False
    reach = span / 1000 if samples.dtype.kind == "f" else 2
    low, high = float(value) - reach, float(value) + reach
    near = np.count_nonzero((samples >= low) & (samples <= high)) - count
    return bool(count >= near + FEWEST_PINNED)


def _fit(pixels: Sample, bands: np.ndarray, evidence: structure.Evidence) -> dict[int, Line]:
    """Fit each band's line from the other bands, or else from itself, and check it in space."""
    lines, regressions = interpolated.estimate(pixels, bands, evidence.power)
    lines = structure.check_spectral(lines, regressions, evidence)
    lines = interpolated.trusted(dict(sorted(lines.items())), pixels, evidence.power)
    predictors: structure.Predictors = []
    if len(lines) < len(bands):
        fitted, predictors = spectral.estimate(pixels, bands, evidence.power)
        lines = structure.check_spectral(fitted, predictors, evidence) | lines
    alone = {}
    for band in bands.tolist():
        if band in lines:
            continue
        if spatial.is_possible(patches := evidence.patches.usable(band)):
            line = spatial.estimate(patches, evidence.power)
        else:
            line = spatial.estimate_roughly(pixels.usable(band))
        alone[band] = structure.check_spatial(line, band, evidence)
    for group in np.array_split(list(alone), -(-len(alone) // FEWEST_SPECTRAL_BANDS) or 1):
        if len(group):
            lines |= structure.check_among_few({b: alone[b] for b in group.tolist()}, evidence)
    lines = structure.check_impulses(lines, predictors, evidence)
    return structure.check_reference(lines, evidence.windows)
