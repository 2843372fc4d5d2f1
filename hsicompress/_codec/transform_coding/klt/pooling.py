"""The energy of a coding residual, pooled over areas of several sizes and blocks of bands.

Scale 0 is the pixels themselves. Each further scale blurs the one before by [1 2 1] both ways,
which amounts to a tent of twice the reach; from scale 2 on, only every second place is kept.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hsicompress._jit import inlined, summing_kernel

BLOCK_BANDS = 16
SCALES = 6  # the widest tent is 63 pixels across


class Pyramid(NamedTuple):
    """The places of all scales of a tile, laid end to end."""

    starts: np.ndarray  # (scale + 1)
    shapes: np.ndarray  # (scale, 2)
    gains: np.ndarray  # float32 (place): 1 over the variance that unit white noise has there

    def scales_of(self, places: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, places, "right") - 1

    def tents_at(self, places: np.ndarray) -> np.ndarray:
        """Return the tents (place, 4) that stand at these places, as Patches holds them."""
        scales = self.scales_of(places)
        y, x = np.divmod(places - self.starts[scales], self.shapes[scales, 1])
        spacing, reach = 1 << np.maximum(scales, 1), 2 << scales
        return np.stack([y * spacing, reach, x * spacing, reach], 1)


@lru_cache(maxsize=8)
def pyramid_of(shape: tuple[int, int]) -> Pyramid:
    variances = list(map(np.outer, *map(_variances, shape)))
    starts = np.cumsum([0, *(variance.size for variance in variances)])
    gains = np.hstack([1 / variance.ravel() for variance in variances]).astype(np.float32)
    return Pyramid(starts, np.array([variance.shape for variance in variances]), gains)


def _variances(length: int) -> list[np.ndarray]:
    """Return unit noise's variance along one axis, at each scale.

    They are smaller near the edges.
    """
    weights, variances = np.eye(length), [np.ones(length)]
    for scale in range(1, SCALES):
        padded = np.pad(weights[:: 1 + (scale > 1)], ((1, 1), (0, 0)))
        weights = padded[:-2] + 2 * padded[1:-1] + padded[2:]
        variances.append((weights**2).sum(1))
    return variances


def pooled_energies(planes: np.ndarray, restored: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Return the residual's pooled energy by (block of bands, place).

    For unit white noise each is chi-squared, with a degree for each band.
    """
    bands, height, width = planes.shape
    pyramid = pyramid_of((height, width))
    energies = np.zeros((-(-bands // BLOCK_BANDS), len(pyramid.gains)), np.float32)
    image = np.zeros((SCALES + 1, height + 2, width + 2), np.float32)
    _pool(planes, restored, holes, pyramid, image, energies)
    energies *= pyramid.gains
    return energies


@inlined
def _blur_row(image: np.ndarray, y: int, blurred: np.ndarray, energy: np.ndarray) -> None:
    """Blur row `y` of a bordered `image` into `blurred`, and add the squares to `energy`."""
    above, level, below = image[y], image[y + 1], image[y + 2]
    for x in range(len(energy)):
        left = above[x] + level[x] + level[x] + below[x]
        middle = above[x + 1] + level[x + 1] + level[x + 1] + below[x + 1]
        right = above[x + 2] + level[x + 2] + level[x + 2] + below[x + 2]
        value = left + middle + middle + right
        blurred[x] = value
        energy[x] += value * value


@summing_kernel
def _pool(
    planes: np.ndarray,
    restored: np.ndarray,
    holes: np.ndarray,
    pyramid: Pyramid,
    images: np.ndarray,
    energies: np.ndarray,
) -> None:
    """Add each band's squared, pooled residual to its block's row of `energies` (block, place).

    The first three arrays are (band, y, x). `images` is zeroed scratch: for each scale, what it
    blurs, with a border.
    """
    bands, height, width = planes.shape
    blurred = images[0, 0]
    for band in range(bands):
        energy = energies[band // BLOCK_BANDS]
        for y in range(height):
            before, after, marks = planes[band, y], restored[band, y], holes[band, y]
            row, total = images[1, y + 1, 1:], energy[y * width :]
            for x in range(width):
                difference = before[x] - after[x]
                error = np.float32(0) if marks[x] else difference
                row[x] = error
                total[x] += error * error
        for scale in range(1, SCALES):
            rows, columns = pyramid.shapes[scale, 0], pyramid.shapes[scale, 1]
            for y in range(rows):
                start = pyramid.starts[scale] + y * columns
                _blur_row(images[scale], y, blurred, energy[start : start + columns])
                if y % 2 == 0:
                    row = images[scale + 1, y // 2 + 1, 1:]
                    for x in range((columns + 1) // 2):
                        row[x] = blurred[2 * x]
