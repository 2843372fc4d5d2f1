"""PSNR-HVS-M (Ponomarenko, Silvestri, Egiazarian, Carli, Astola and Lukin, 2007).

The error of each 8x8 block's DCT, less what the block's own texture would hide, is weighted by the
eye's contrast sensitivity. Blocks that are incomplete, or hold a NaN, are left out.
"""

import math

import numpy as np
from scipy.fft import dct

SIDE = 8
# Both of the measure's tables follow from JPEG's luminance steps (ITU-T T.81, table K.1).
_JPEG_STEPS = np.array(
    [
        [16, 11, 10, 16, 24, 40, 51, 61],
        [12, 12, 14, 19, 26, 58, 60, 55],
        [14, 13, 16, 24, 40, 57, 69, 56],
        [14, 17, 22, 29, 51, 87, 80, 62],
        [18, 22, 37, 56, 68, 109, 103, 77],
        [24, 35, 55, 64, 81, 104, 113, 92],
        [49, 64, 78, 87, 103, 121, 120, 101],
        [72, 92, 95, 98, 112, 100, 103, 99],
    ]
).ravel()
_SENSITIVITY = 25.735088 / _JPEG_STEPS
_MASKING = (_JPEG_STEPS.min() / _JPEG_STEPS) ** 2
_IS_TEXTURE = np.arange(SIDE**2) > 0  # a block's mean neither masks nor is masked
_MASK_DIVISOR = 32
_COSINES = dct(np.eye(SIDE), norm="ortho")
_TRANSFORM = np.kron(_COSINES, _COSINES)
_HALVES = np.eye(2).repeat(SIDE // 2, axis=0)
_QUARTERS = np.kron(_HALVES, _HALVES)  # (sample, quarter)


class PsnrHvsM:
    def __init__(self, width: int) -> None:
        self._waiting = np.empty((2, 0, width // SIDE * SIDE))
        self._error, self._samples = 0.0, 0

    def add(self, strip: np.ndarray) -> None:
        width = self._waiting.shape[2]
        rows = np.concatenate([self._waiting, strip[:, :, :width]], axis=1)
        down, across = rows.shape[1] // SIDE, width // SIDE
        self._waiting = rows[:, down * SIDE :].copy()
        blocks = rows[:, : down * SIDE].reshape(2, down, SIDE, across, SIDE).swapaxes(2, 3)
        errors = _visible_errors(blocks.reshape(2, down * across, SIDE**2))
        self._error += float(np.nansum(errors))
        self._samples += int(np.count_nonzero(~np.isnan(errors))) * SIDE**2

    def value(self) -> float:
        """PSNR-HVS-M in decibels: infinite if no error is visible, and NaN with no whole block."""
        if not self._samples:
            return math.nan
        return 10 * math.log10(self._samples / self._error) if self._error else math.inf


def _visible_errors(blocks: np.ndarray) -> np.ndarray:
    coefficients = blocks @ _TRANSFORM
    hidden = _masks(blocks, coefficients).max(0)[:, None] * (_IS_TEXTURE / _MASKING)
    visible = np.maximum(abs(coefficients[0] - coefficients[1]) - hidden, 0)
    return visible**2 @ _SENSITIVITY**2


def _masks(blocks: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """How much error each block hides. An edge, whose quarters vary less than it, hides little."""
    size, quarter = SIDE**2, SIDE**2 // 4
    energies = coefficients**2
    whole = energies @ _IS_TEXTURE.astype(float)  # the squared deviations from the block's mean
    offsets = blocks @ (_QUARTERS / quarter - 1 / size)
    within = np.maximum(whole - quarter * (offsets**2).sum(-1), 0)
    unbiased = (quarter / (quarter - 1)) / (size / (size - 1))
    evenness = unbiased * within / np.where(whole > 0, whole, 1)
    return np.sqrt(energies @ (_MASKING * _IS_TEXTURE) * evenness) / _MASK_DIVISOR
