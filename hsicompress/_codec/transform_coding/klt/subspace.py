"""The subspace of a tile's spectra that rises above the noise, and its pixels' scores in it.

A covariance of all bands over all pixels is the encoder's dearest step. So the tiles of a large
cube find their subspace in a sketch, in which each few lines are summed. Unlike a sample, that
hides no pixel, however rare, and it favours smooth signals, which pay even when they are weak.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hsicompress._jit import kernel

SUMMED_LINES = 4
SCRAMBLED_SHARE = 0.25  # of the sums, whose lines get random signs: no pattern cancels in those
FEWEST_TO_SKETCH = 32  # pixels for each band
CHUNK = 2048  # pixels
IMPUTING_SWEEPS = 3
MOST_POWER_FOR_FLOAT32 = 2e6  # its errors then stay near a hundredth of the noise's power


class Subspace(NamedTuple):
    """A tile's principal components, strongest first."""

    powers: np.ndarray
    vectors: np.ndarray  # (component, band)
    scores: np.ndarray  # float32 (component, pixel)


def noise_ceiling(bands: int, pixels: int) -> float:
    """Return the largest power that a component of unit noise has (Marchenko and Pastur)."""
    return (1 + (bands / pixels) ** 0.5) ** 2


def signal_subspace(
    planes: np.ndarray, holes: np.ndarray, least_power: float, in_haste: bool
) -> Subspace:
    """Find the components that are stronger than noise of `least_power`. Imputes the `holes`."""
    (bands, height, width), pixels = planes.shape, planes.reshape(len(planes), -1)
    sketching = in_haste and height * width >= FEWEST_TO_SKETCH * bands
    lines = SUMMED_LINES if sketching else 1
    sketched = -(-height // lines) * width
    covariance = _imputed_scatter(planes, holes, lines) / sketched
    vectors = strongest(covariance, least_power * noise_ceiling(bands, sketched))[1]
    scores = vectors.astype(np.float32) @ pixels
    floor = least_power * noise_ceiling(bands, height * width)
    powers, turn = strongest(_scatter(scores) / (height * width), floor)
    return Subspace(powers, turn @ vectors, turn.astype(np.float32) @ scores)


def strongest(covariance: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues above the floor, largest first, and their vectors as rows."""
    powers, vectors = np.linalg.eigh(covariance)
    return powers[powers > floor][::-1], vectors.T[powers > floor][::-1]


@lru_cache(maxsize=4)
def _sketch_weights(height: int, width: int, lines: int) -> np.ndarray:
    """Return each pixel's weight in its sum. Noise keeps its level."""
    random, sums = np.random.default_rng(0), np.arange(height) // lines
    scrambled = (random.random((height, width)) < SCRAMBLED_SHARE)[sums]
    signs = np.where(scrambled & (random.random((height, width)) < 0.5), -1, 1)
    return (signs / np.sqrt(np.bincount(sums))[sums, None]).astype(np.float32)


def _sketch(planes: np.ndarray, lines: int) -> np.ndarray:
    """Return (band, place): the sums of each so many lines."""
    bands, height, width = planes.shape
    if lines == 1:
        return planes.reshape(bands, -1)
    sketch = np.zeros((bands, -(-height // lines), width), np.float32)
    _sum_lines(planes, _sketch_weights(height, width, lines), lines, sketch)
    return sketch.reshape(bands, -1)


@kernel
def _sum_lines(planes: np.ndarray, weights: np.ndarray, lines: int, sketch: np.ndarray) -> None:
    """Add `planes` (band, y, x), times `weights` (y, x), to `sketch` (band, y // lines, x)."""
    for band in range(len(planes)):
        for y in range(len(weights)):
            total, line, factors = sketch[band, y // lines], planes[band, y], weights[y]
            for x in range(len(line)):
                total[x] += factors[x] * line[x]


def _imputed_scatter(planes: np.ndarray, holes: np.ndarray, lines: int) -> np.ndarray:
    """Return the sketch's scatter, after filling each pixel's missing bands from its others."""
    bands, sketch = len(planes), _sketch(planes, lines)
    pixels, holes = planes.reshape(bands, -1), holes.reshape(bands, -1)
    holed = np.flatnonzero(holes.any(1))
    missing = holes[holed].sum(0, dtype=np.int16)
    partial, total = np.flatnonzero((missing > 0) & (missing < bands)), _scatter(sketch)
    if not len(partial):
        return total
    y, x = np.divmod(partial, planes.shape[2])
    spoilt = np.unique(y // lines * planes.shape[2] + x)
    sums = sketch.take(spoilt, 1).astype(np.float64)
    others = total - sums @ sums.T
    trusted = others if sketch.shape[1] - len(spoilt) > 4 * bands else total
    unit = np.eye(bands)
    precision = np.linalg.solve(trusted + 0.1 * sketch.shape[1] * unit, unit[:, holed]).T
    values, gaps = pixels.take(partial, 1).astype(np.float64), holes[holed].take(partial, 1)
    precision /= precision[np.arange(len(holed)), holed, None]
    surprises, coupling = precision @ values, precision[:, holed]
    changes = np.zeros_like(surprises)
    for _ in range(IMPUTING_SWEEPS):
        for row, gap in enumerate(gaps):
            changes[row] -= (surprises[row] + coupling[row] @ changes) * gap
    pixels[np.ix_(holed, partial)] = values[holed] + changes
    sums[holed] = _sketch(planes[holed], lines).take(spoilt, 1)
    return others + sums @ sums.T


def _scatter(pixels: np.ndarray, precision: type = np.float32) -> np.ndarray:
    total = np.zeros((len(pixels), len(pixels)))
    for start in range(0, pixels.shape[1], CHUNK):
        chunk: np.ndarray = pixels[:, start : start + CHUNK].astype(precision, copy=False)
        total += chunk @ chunk.T
        if precision is np.float32 and total.trace() > MOST_POWER_FOR_FLOAT32 * pixels.shape[1]:
            return _scatter(pixels, np.float64)
    return total
