"""The covariance of a tile's bands, where some may be missing at some pixels."""

import numpy as np

CHUNK = 2048  # pixels
IMPUTING_SWEEPS = 3


def impute_and_measure(pixels: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Put into a pixel's missing bands what its others predict, and return the covariance."""
    missing = np.count_nonzero(holes, axis=0) if holes.any() else np.zeros(pixels.shape[1])
    partial = np.flatnonzero((missing > 0) & (missing < len(pixels)))
    total = _scatter(pixels)
    if len(partial):
        values, gaps = pixels[:, partial].astype(np.float64), holes[:, partial]
        others = total - values @ values.T
        trusted = others if pixels.shape[1] - len(partial) > 4 * len(pixels) else total
        precision = np.linalg.inv(trusted + 0.1 * pixels.shape[1] * np.eye(len(pixels)))
        for _ in range(IMPUTING_SWEEPS):
            for band in np.flatnonzero(gaps.any(1)):
                surprise = precision[band] @ values / precision[band, band]
                values[band] -= surprise * gaps[band]
        pixels[:, partial], total = values, others + values @ values.T
    return total / pixels.shape[1]


def _scatter(pixels: np.ndarray) -> np.ndarray:
    """In float64: the noise is a millionth of the first component's power, or less."""
    total = np.zeros((len(pixels), len(pixels)))
    for start in range(0, pixels.shape[1], CHUNK):
        chunk = pixels[:, start : start + CHUNK].astype(np.float64)
        total += chunk @ chunk.T
    return total
