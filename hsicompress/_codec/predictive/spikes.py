"""Spikes, the samples that stand far out in a band or two: cosmic rays, hot pixels, bit errors.

Left among the levels, a few would spoil the fit, and each would spoil the prediction of its pixel
in dozens of later bands. A bright target stands out in many bands, and is predicted well.
"""

import numpy as np

from hsicompress._codec.predictive.engine.sampling import scattered
from hsicompress._codec.predictive.ranges import Ranges, samples_of

SAMPLED_PIXELS = 128
BULK = 3  # of the sampled pixels, so many at either end lie outside a band's bulk
FAR = 1.5  # in widths of the bulk, beyond its end
ALIKE = 0.3  # of a spike's height, for another band to stand out too
FEWEST_BANDS = 8
MOST_BANDS = 2  # of five in a row, that one spike stands out in
LEAST_WIDTH = 32  # of a bulk of integers
MOST_SHARE = 0.02


def find_spikes(samples: np.ndarray, ranges: Ranges, own: np.ndarray) -> dict[int, np.ndarray]:
    """Return, by band, the `own` pixels of `samples` (band, pixel) that hold a spike."""
    varying, pixels = np.flatnonzero(ranges.spans), np.flatnonzero(own)
    if len(varying) < FEWEST_BANDS or len(pixels) < 2 * SAMPLED_PIXELS:
        return {}
    with np.errstate(all="ignore"):
        middle, far = _bulk(samples.take(pixels[scattered(len(pixels), SAMPLED_PIXELS, 1)], 1))
        ends = samples_of(np.array([ranges.lows, ranges.lows + ranges.spans]), samples.dtype)
        is_far = np.abs(ends - middle) > far
        bounds, found = np.array([middle - far, middle + far]).astype(samples.dtype), {}
        for side, place in np.argwhere(is_far[:, varying]).tolist():
            beyond, band = np.greater if side else np.less, varying[place]
            outside = beyond(samples[band], bounds[side, band]).nonzero()[0]
            if len(outside := outside[own[outside]]) < MOST_SHARE * len(pixels):
                found[side, place] = outside
        if not found:
            return {}
        places = np.repeat([place for _, place in found], list(map(len, found.values())))
        pixels, alike = np.concatenate(list(found.values())), np.zeros(len(places), np.int8)

        def heights(bands: np.ndarray) -> np.ndarray:
            return np.abs(samples.take(bands * len(own) + pixels) - middle[bands]) / far[bands]

        least = ALIKE * heights(varying[places])
        for step in (-2, -1, 1, 2):
            others = (places + step).clip(0, len(varying) - 1)
            alike += (heights(varying[others]) > least) & (others == places + step)
    bands, pixels = varying[places[alike < MOST_BANDS]], pixels[alike < MOST_BANDS]
    return {band: pixels[bands == band] for band in np.unique(bands).tolist()}


def _bulk(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the middle of each band of (band, pixel), and a spike's least distance from it."""
    ordered = np.sort(sample.astype(np.float64))
    low, high = ordered[:, BULK], ordered[:, -1 - BULK]
    width = high - low if sample.dtype.kind == "f" else np.maximum(high - low, LEAST_WIDTH)
    return (high + low) / 2, (0.5 + FAR) * width
