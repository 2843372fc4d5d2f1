"""The covariance of a tile's bands, where some may be missing at some pixels."""

import numpy as np

CHUNK = 2048  # pixels
IMPUTING_SWEEPS = 3
MOST_POWER_FOR_FLOAT32 = 2e6  # its errors then stay near a hundredth of the noise's power


def impute_and_measure(pixels: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Put into a pixel's missing bands what its others predict, and return the covariance."""
    holed = np.flatnonzero(holes.any(1))
    missing = holes[holed].sum(0, dtype=np.int16)
    partial = np.flatnonzero((missing > 0) & (missing < len(pixels)))
    total = _scatter(pixels)
    if len(partial):
        values, gaps = pixels.take(partial, 1).astype(np.float64), holes[holed].take(partial, 1)
        others = total - values @ values.T
        trusted = others if pixels.shape[1] - len(partial) > 4 * len(pixels) else total
        unit = np.eye(len(pixels))
        precision = np.linalg.solve(trusted + 0.1 * pixels.shape[1] * unit, unit[:, holed]).T
        for _ in range(IMPUTING_SWEEPS):
            for band, weights, missing in zip(holed.tolist(), precision, gaps, strict=True):
                values[band] -= weights @ values / weights[band] * missing
        pixels[np.ix_(holed, partial)], total = values[holed], others + values @ values.T
    return total / pixels.shape[1]


def _scatter(pixels: np.ndarray, precision: type = np.float32) -> np.ndarray:
    total = np.zeros((len(pixels), len(pixels)))
    for start in range(0, pixels.shape[1], CHUNK):
        chunk: np.ndarray = pixels[:, start : start + CHUNK].astype(precision, copy=False)
        total += chunk @ chunk.T
        if precision is np.float32 and total.trace() > MOST_POWER_FOR_FLOAT32 * pixels.shape[1]:
            return _scatter(pixels, np.float64)
    return total
