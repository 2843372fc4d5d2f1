"""Imputing: a pixel's missing bands are filled from its others, so that they cost no component."""

import numpy as np

from hsicompress._codec.transform_coding.klt.sketch import Sketch
from hsicompress._jit import summing_kernel

IMPUTING_SWEEPS = 3


def imputed_scatter(sketch: Sketch, holes: np.ndarray) -> np.ndarray:
    """Fill the `holes` (band, pixel) of a sketch's pixels, and return the scatter of its sums."""
    (bands, count), total = sketch.sums.values.shape, sketch.sums.scatter()
    holed = np.flatnonzero(holes.any(1))
    holes = holes[holed]
    partial = np.flatnonzero(holes.any(0) & ~(holes.all(0) & (len(holed) == bands)))
    if not len(partial):
        return total
    spoilt, places = np.unique(sketch.places[partial], return_inverse=True)
    sums = sketch.sums.values.take(spoilt, 1).astype(np.float64)
    others = total - sums @ sums.T
    trusted, unit = others if count - len(spoilt) > 4 * bands else total, np.eye(bands)
    precision = np.linalg.solve(trusted + 0.1 * count * unit, unit[:, holed]).T.copy()
    values = np.empty((len(holed), len(partial)), np.float32)
    scratch = np.empty(bands), np.empty(bands, np.int64)
    by_band, by_pixel = (holed, holes, precision), (partial, places, sketch.weights[partial])
    _impute(sketch.pixels.values, by_band, by_pixel, scratch, values, sums)
    sketch.pixels.replace(holed, partial, values)
    return others + sums @ sums.T


@summing_kernel
def _impute(
    pixels: np.ndarray,
    holed: tuple[np.ndarray, np.ndarray, np.ndarray],
    partial: tuple[np.ndarray, np.ndarray, np.ndarray],
    scratch: tuple[np.ndarray, np.ndarray],
    values: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Write `values` (holed band, partial pixel), with the likeliest in the holes (Gauss-Seidel).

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
        for gap, band in enumerate(bands):
            sums[band, places[index]] += weights[index] * (spectrum[band] - pixels[band, pixel])
            values[gap, index] = spectrum[band]
