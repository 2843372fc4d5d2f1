"""Simulates the instrument: its gains, its noise and its faults."""

from collections.abc import Iterator

import numpy as np

from hsicompress._io.sensors.hyperion.bands import VNIR_BANDS, WAVELENGTHS
from hsicompress._simulation import spectra
from hsicompress._simulation.land import Land

BANDS, COLUMNS = len(WAVELENGTHS), 256
CALIBRATED = np.r_[7:57, 76:224]  # bands 8-57 and 77-224
COUNTS_TO_A_RADIANCE = np.where(np.arange(BANDS) < VNIR_BANDS, 40.0, 80.0)
SEPARATOR = -32767
STRIP_LINES = 64
DEAD_DETECTORS = 6
MANY_PHOTONS = 100  # from here on a Gaussian stands in for the Poisson law, at a fifth of the cost
ROUNDING_VARIANCE = 1 / 12
# The noise's trend: (wavelength in nanometres, k, sigma_a2).
VNIR_NOISE = (420, 0.75, 1900), (520, 0.5, 620), (680, 0.35, 260), (930, 0.6, 700)
SWIR_NOISE = (910, 1.0, 1500), (1150, 0.6, 520), (1650, 0.3, 130), (2400, 0.12, 45)


class Sensor:
    """A simulated Hyperion. Its `k` and `sigma_a2` are the true noise, NaN where uncalibrated."""

    def __init__(self, seed: int) -> None:
        self.seed, random = seed, np.random.default_rng([seed, 1])
        wavelengths = np.array(WAVELENGTHS)
        self.k, self.sigma_a2 = np.full((2, BANDS), np.nan)
        for column, values in enumerate((self.k, self.sigma_a2), 1):
            vnir, swir = (
                np.interp(wavelengths, trend[:, 0], np.log(trend[:, column]))
                for trend in map(np.array, (VNIR_NOISE, SWIR_NOISE))
            )
            scatter = np.convolve(random.uniform(-0.07, 0.07, BANDS), [0.6, 1, 0.6], "same")
            trend = np.where(np.arange(BANDS) < VNIR_BANDS, vnir, swir)
            values[CALIBRATED] = np.exp(trend + scatter)[CALIBRATED]
        white, haze = (light * COUNTS_TO_A_RADIANCE for light in spectra.daylight(wavelengths))
        self._materials = (spectra.reflectances(wavelengths) * white).astype(np.float32)
        self._haze = haze.astype(np.float32)
        self._dead_bands = random.choice(CALIBRATED, DEAD_DETECTORS, replace=False)
        self._dead_columns = random.integers(COLUMNS, size=DEAD_DETECTORS)

    def strips(self, lines: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each strip's first row, its int16 samples and their float32 noise-free values."""
        for top in range(0, lines, STRIP_LINES):
            rows = range(top, min(top + STRIP_LINES, lines))
            shares = Land(rows, COLUMNS, self.seed).shares
            truth = np.zeros((BANDS, len(rows), COLUMNS), np.float32)
            samples = np.zeros(truth.shape, np.int16)
            random = np.random.default_rng([self.seed, 2, top])
            for band in CALIBRATED:
                # Unlike a matrix product, einsum gives the same bits for any number of threads.
                reflected = np.einsum("m,myx->yx", self._materials[:, band], shares)
                truth[band] = reflected + self._haze[band]
                samples[band] = self._measure(band, truth[band], random)
            for block in (samples, truth):
                block[self._dead_bands, :, self._dead_columns] = 0
                block[:, np.isin(rows, (0, lines - 1))] = SEPARATOR
            yield top, samples, truth

    def _measure(self, band: int, signal: np.ndarray, random: np.random.Generator) -> np.ndarray:
        k, additive = float(self.k[band]), float(self.sigma_a2[band]) - ROUNDING_VARIANCE
        dark = signal < k * MANY_PHOTONS
        deviation = np.sqrt(np.where(dark, additive, k * signal + additive))
        measured = signal.copy()
        measured[dark] = k * random.poisson(signal[dark] / k)
        measured += deviation * random.standard_normal(signal.shape, np.float32)
        return np.rint(measured).clip(max=np.iinfo(np.int16).max)
