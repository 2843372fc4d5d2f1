"""All the measures of one band, and the spectral angles of a cube, gathered strip by strip."""

import math

import numpy as np

from hsicompress._report.metrics.hvs import PsnrHvsM
from hsicompress._report.metrics.ssim import MsSsim

MEASURES = "mse", "psnr", "bias", "max_error", "ms_ssim", "psnr_hvs_m"


class BandErrors:
    """One band's errors so far. `black` and `peak` scale it for the visual measures, if not 0."""

    def __init__(self, height: int, width: int, black: float, peak: float) -> None:
        self.black, self.peak = black, peak
        self.similarity, self._visible = MsSsim(height, width), PsnrHvsM(width)
        self.samples, self._sum, self._squares, self._largest = 0, 0.0, 0.0, 0.0

    def add(self, source: np.ndarray, other: np.ndarray, measured: np.ndarray) -> None:
        pair = np.array([source, other], np.float64)
        pair[:, ~measured] = np.nan
        errors = (pair[1] - pair[0])[measured]
        self.samples += errors.size
        self._sum += float(errors.sum())
        self._squares += float(errors @ errors)
        self._largest = max(self._largest, float(abs(errors).max(initial=0)))
        if self.peak:
            pair -= self.black
            pair /= self.peak
            self.similarity.add(pair)
            self._visible.add(pair)

    def values(self) -> tuple[float, ...]:
        """The band's measures, in the order of MEASURES."""
        if not self.samples:
            return (math.nan,) * len(MEASURES)
        mse, psnr = self._squares / self.samples, math.nan
        if self.peak:
            psnr = 20 * math.log10(self.peak / math.sqrt(mse)) if mse else math.inf
        visual = self.similarity.value(), self._visible.value()
        return mse, psnr, self._sum / self.samples, self._largest, *visual


def spectral_angles(source: np.ndarray, other: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """The angles in degrees between (band, pixel) spectra, over their measured samples.

    A pixel with fewer than two of them, or a spectrum of zeros, has no angle and is left out.
    """
    first, second = (np.where(measured, side, 0).astype(np.float64) for side in (source, other))
    lengths = _lengths(first), _lengths(second)
    defined = (lengths[0] > 0) & (lengths[1] > 0) & (measured.sum(0) > 1)
    first /= np.where(defined, lengths[0], 1)
    second /= np.where(defined, lengths[1], 1)
    first -= second  # the chord keeps small angles, which a cosine would round away
    return np.degrees(2 * np.arcsin(np.minimum(_lengths(first)[defined] / 2, 1)))


def _lengths(spectra: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("bp,bp->p", spectra, spectra))
