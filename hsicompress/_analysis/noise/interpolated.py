"""Estimates the noise of a cube of floats whose bands were interpolated from fewer.

Neighbouring bands then determine one another, noise and all, and regression leaves nothing. So
each band's nearest neighbours are withheld, more and more, until the rest no longer determine it.
What they leave is mostly the noise of the nearest source band, times its weight.
"""

from typing import NamedTuple

import numpy as np

from hsicompress._analysis.noise.factors import RIDGE, without_copies
from hsicompress._analysis.noise.line import Line, fit_lines
from hsicompress._analysis.noise.spectral import PIXELS_TO_A_BAND, complete_core
from hsicompress._analysis.sampling import Sample
from hsicompress._core.options import FEWEST_SPECTRAL_BANDS

PROBED_BANDS, FITTED_PIXELS = 48, 4096
# What regression leaves of a band, over what the ridge alone would: nothing, and clearly something.
DETERMINED, UNDETERMINED = 1, 1000
# Of the residual's variance. It also holds the other bands' noise, and whatever signal only the
# withheld bands would have predicted.
TRUSTED_SHARE = 1 / 8
DARK_QUANTILE, LEAST_DARK_SHARE = 0.1, 1 / 32  # of a band's values, and of its mean variance
COMPARED_REACH = 2  # bands on either side


class Regression(NamedTuple):
    """Weights that turn a pixel into its residuals. It serves the checks as a Predictor does."""

    bands: np.ndarray
    inputs: np.ndarray  # the bands that predict
    means: np.ndarray
    weights: np.ndarray  # (band, input)

    def residuals(self, sample: Sample, units: np.ndarray) -> np.ndarray:
        """The residuals of each of `bands`, in its `units`, with NaN where they are unknown."""
        values, unusable = (array[self.inputs].reshape(len(self.inputs), -1) for array in sample)
        with np.errstate(all="ignore"):  # unusable samples may be anything
            left = self.weights / units[:, None] @ (values - self.means[:, None])
            left[:, unusable.any(0)] = np.nan
            return left.astype(np.float32).reshape(len(left), *sample.values.shape[1:])


def estimate(
    pixels: Sample, bands: np.ndarray, power: int
) -> tuple[dict[int, Line], list[Regression]]:
    """Fit variance against signal ** power in the bands that allow it, if they are interpolated."""
    if pixels.values.dtype.kind != "f" or not _is_interpolated(pixels, bands):
        return {}, []
    inputs, values = _complete(pixels, bands, FITTED_PIXELS)
    if not len(inputs):
        return {}, []
    scales, covariance = _scaled_covariance(values)
    precision = _precision(covariance)
    rows = {}
    for band in range(len(inputs)):
        # A wider gap would mean too few source bands, or a cube denoised to a few components.
        for reach in range(len(inputs) // FEWEST_SPECTRAL_BANDS + 1):
            gap = np.arange(max(band - reach, 0), min(band + reach + 1, len(inputs)))
            row = np.linalg.solve(precision[np.ix_(gap, gap)], gap == band) @ precision[gap]
            if _over_ridge(row, covariance) > UNDETERMINED:
                rows[band] = row * scales[band] / scales
                break
    if 2 * len(rows) < len(inputs):
        return {}, []
    found, means = list(rows), values.mean(1)
    model = Regression(inputs[found], inputs, means, np.array(list(rows.values())))
    centred = values - means[:, None]
    residuals = model.weights @ centred
    units = residuals.std(1, keepdims=True)
    signal = ((centred[found] - residuals) / units).astype(np.float32)
    lines = fit_lines(signal, (residuals / units) ** 2, power, means[found] / units[:, 0])
    fitted = zip(model.bands.tolist(), lines, units[:, 0], strict=True)
    return {band: line.in_units(unit, power) for band, line, unit in fitted}, [model]


def trusted(lines: dict[int, Line], pixels: Sample, power: int) -> dict[int, Line]:
    """Cut the fitted lines down to a constant variance that is safely noise.

    Unpredicted signal is greatest in bright samples, and differs much from band to band. So a band
    gets a share of the least variance that it and its neighbours have where they are dark.
    """
    dark = []
    for band, line in lines.items():
        level = max(float(np.quantile(pixels.usable(band), DARK_QUANTILE)), 0)
        variance = line.slope * level**power + line.intercept
        dark.append(min(max(variance, LEAST_DARK_SHARE * line.variance), line.variance))
    safe = {}
    for place, (band, line) in enumerate(lines.items()):
        least = min(dark[max(place - COMPARED_REACH, 0) : place + COMPARED_REACH + 1])
        safe[band] = line._replace(slope=0, intercept=least, variance=least).times(TRUSTED_SHARE)
    return safe


def _is_interpolated(pixels: Sample, bands: np.ndarray) -> bool:
    """Whether most of the middle bands are determined by their neighbours."""
    middle = bands[max(len(bands) - PROBED_BANDS, 0) // 2 :][:PROBED_BANDS]
    inputs, values = _complete(pixels, middle, 2 * PIXELS_TO_A_BAND * PROBED_BANDS)
    if not len(inputs):
        return False
    covariance = _scaled_covariance(values)[1]
    return bool(np.median(_over_ridge(_precision(covariance), covariance)) < DETERMINED)


def _complete(pixels: Sample, bands: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Distinct bands, and about `count` pixels that are usable in all. No bands, if too few are."""
    core, places = complete_core(pixels.unusable[bands])
    places = places[:: max(len(places) // max(count, PIXELS_TO_A_BAND * len(core)), 1)]
    values = pixels.values[np.ix_(bands[core], places)].astype(float)
    enough = len(core) >= FEWEST_SPECTRAL_BANDS and len(places) >= 2 * len(core)
    distinct = without_copies(np.cov(values)) if enough else core[:0]
    return bands[core[distinct]], values[distinct]


def _scaled_covariance(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each band's root mean square, which sets its rounding, and the covariance in those units."""
    scales = np.sqrt(np.mean(values**2, 1))
    return scales, np.atleast_2d(np.cov(values / scales[:, None]))


def _precision(covariance: np.ndarray) -> np.ndarray:
    """The inverse with a ridge. Through the eigenvectors, its weak directions stay accurate."""
    powers, vectors = np.linalg.eigh(covariance)
    return vectors / (np.maximum(powers, 0) + RIDGE) @ vectors.T


def _over_ridge(rows: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The variance of the bands' sum with each row of weights, over what the ridge would give."""
    return (rows @ covariance * rows).sum(-1) / (RIDGE * (rows**2).sum(-1))
