"""The subspace of a tile's spectra that rises above the noise, and its pixels' scores in it.

A covariance of all bands over all pixels is the encoder's dearest step. So the tiles of a large
cube find their subspace in a sketch, in which each few lines are summed. Unlike a sample, that
hides no pixel, however rare, and it favours smooth signals, which pay even when they are weak.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hsicompress._codec.predictive.engine.covariance import ROWS, covariances
from hsicompress._codec.transform_coding.klt.eigenvectors import strongest, strongest_in_haste
from hsicompress._jit import kernel, summing_kernel

SUMMED_LINES = 4
SCRAMBLED_SHARE = 0.25  # of the sums, whose lines get random signs: no pattern cancels in those
FEWEST_TO_SKETCH = 32  # pixels for each band
CHUNK = 2048  # pixels
IMPUTING_SWEEPS = 3
LEVELS_PER_DEVIATION = 2  # of a sketch in integers: rounding adds a 48th to the noise
LARGEST_LEVEL = 12000  # past it, sums fill int32 so soon that floats are quicker
MOST_POWER_FOR_FLOAT32 = 2e6  # its errors then stay near a hundredth of the noise's power


class Principal(NamedTuple):
    """Some principal components of a tile, strongest first."""

    powers: np.ndarray
    vectors: np.ndarray  # (component, band)
    scores: np.ndarray  # float32 (component, pixel)


class Subspace(NamedTuple):
    """Orthonormal vectors that span a tile's signal, roughly strongest first."""

    vectors: np.ndarray  # (vector, band)
    scores: np.ndarray  # float32 (vector, pixel)
    covariance: np.ndarray  # of the scores

    def principal(self, floor: float, most: int) -> Principal:
        """Return at most so many components, of a power above the floor."""
        powers, turn = (part[:most] for part in strongest(self.covariance, floor))
        return Principal(powers, turn @ self.vectors, turn.astype(np.float32) @ self.scores)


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
    solve = strongest_in_haste if sketching else strongest
    vectors = solve(covariance, least_power * noise_ceiling(bands, sketched))[1]
    scores = vectors.astype(np.float32) @ pixels
    return Subspace(vectors, scores, _scatter(scores) / (height * width))


@lru_cache(maxsize=4)
def _sketch_weights(height: int, width: int, lines: int) -> np.ndarray:
    """Return each pixel's weight in its sum. Noise keeps its level."""
    if lines == 1:
        return np.ones((height, width), np.float32)
    random, sums = np.random.default_rng(0), np.arange(height) // lines
    scrambled = (random.random((height, width)) < SCRAMBLED_SHARE)[sums]
    signs = np.where(scrambled & (random.random((height, width)) < 0.5), -1, 1)
    return (signs / np.sqrt(np.bincount(sums))[sums, None]).astype(np.float32)


def _sketch(planes: np.ndarray, lines: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the sums of each so many lines, as (band, place), and their scatter."""
    bands, height, width = planes.shape
    if lines == 1:
        return planes.reshape(bands, -1), _scatter(planes.reshape(bands, -1))
    sketch = np.empty((bands, -(-height // lines) * width), np.float32)
    levels, places = np.empty(sketch.shape, np.int16), sketch.shape[1]
    peak = _sum_lines(planes, _sketch_weights(height, width, lines), lines, sketch, levels)
    if peak > LARGEST_LEVEL:
        return sketch, _scatter(sketch)
    means, lower = covariances(levels, np.arange(places), np.zeros(bands, np.int64), bands + ROWS)
    lower = lower[:bands, :bands]
    moments = np.where(np.tri(bands, dtype=bool), lower, lower.T) + np.outer(means, means)
    moments.flat[:: bands + 1] -= 1 / 12  # what rounding adds
    return sketch, moments * (places / LEVELS_PER_DEVIATION**2)


@kernel
def _sum_lines(
    planes: np.ndarray, weights: np.ndarray, lines: int, sketch: np.ndarray, levels: np.ndarray
) -> int:
    """Write the sums of `planes` (band, y, x), times `weights` (y, x), to `sketch` (band, place).

    `levels` gets them in integers. Return the largest magnitude of those, before it wraps.
    """
    (height, width), peak = weights.shape, np.int32(0)
    for band in range(len(planes)):
        sums, rounded = sketch[band], levels[band]
        for y in range(height):
            total, line, factors = sums[y // lines * width :], planes[band, y], weights[y]
            for x in range(width):
                total[x] = factors[x] * line[x] + (total[x] if y % lines else np.float32(0))
        for place in range(len(sums)):
            level = np.int32(np.rint(sums[place] * np.float32(LEVELS_PER_DEVIATION)))
            rounded[place], peak = level, max(peak, np.int32(abs(level)))
    return peak


def _imputed_scatter(planes: np.ndarray, holes: np.ndarray, lines: int) -> np.ndarray:
    """Return the sketch's scatter, after filling each pixel's missing bands from its others."""
    (bands, height, width), (sketch, total) = planes.shape, _sketch(planes, lines)
    pixels, holes = planes.reshape(bands, -1), holes.reshape(bands, -1)
    holed = np.flatnonzero(holes.any(1))
    holes = holes[holed]
    partial = np.flatnonzero(holes.any(0) & ~(holes.all(0) & (len(holed) == bands)))
    if not len(partial):
        return total
    y, x = np.divmod(partial, width)
    spoilt, places = np.unique(y // lines * width + x, return_inverse=True)
    sums = sketch.take(spoilt, 1).astype(np.float64)
    others = total - sums @ sums.T
    trusted = others if sketch.shape[1] - len(spoilt) > 4 * bands else total
    unit = np.eye(bands)
    precision = np.linalg.solve(trusted + 0.1 * sketch.shape[1] * unit, unit[:, holed]).T.copy()
    weights = _sketch_weights(height, width, lines)[y, x]
    scratch = np.empty(bands), np.empty(bands, np.int64)
    _impute(pixels, (holed, holes, precision), (partial, places, weights), scratch, sums)
    return others + sums @ sums.T


@summing_kernel
def _impute(
    pixels: np.ndarray,
    holed: tuple[np.ndarray, np.ndarray, np.ndarray],
    partial: tuple[np.ndarray, np.ndarray, np.ndarray],
    scratch: tuple[np.ndarray, np.ndarray],
    sums: np.ndarray,
) -> None:
    """Write to the holes of `pixels` (band, pixel) their likeliest values, by Gauss and Seidel.

    `holed` lists the bands that have any, with their holes and their rows of the precision matrix.
    `partial` lists the pixels, with the place and weight of each in `sums`, which are updated.
    """
    (bands, holes, precision), (chosen, places, weights), (spectrum, gaps) = holed, partial, scratch
    for index, pixel in enumerate(chosen):
        count = 0
        for band in range(len(pixels)):
            spectrum[band] = pixels[band, pixel]
        for gap in range(len(bands)):
            gaps[count] = gap
            count += holes[gap, pixel]
        for _ in range(IMPUTING_SWEEPS):
            for gap in gaps[:count]:
                surprise, row = 0.0, precision[gap]
                for band in range(len(spectrum)):
                    surprise += row[band] * spectrum[band]
                spectrum[bands[gap]] -= surprise / row[bands[gap]]
        for gap in gaps[:count]:
            band = bands[gap]
            sums[band, places[index]] += weights[index] * (spectrum[band] - pixels[band, pixel])
            pixels[band, pixel] = spectrum[band]


def _scatter(pixels: np.ndarray, precision: type = np.float32) -> np.ndarray:
    total = np.zeros((len(pixels), len(pixels)))
    for start in range(0, pixels.shape[1], CHUNK):
        chunk: np.ndarray = pixels[:, start : start + CHUNK].astype(precision, copy=False)
        total += chunk @ chunk.T
        if precision is np.float32 and total.trace() > MOST_POWER_FOR_FLOAT32 * pixels.shape[1]:
            return _scatter(pixels, np.float64)
    return total
