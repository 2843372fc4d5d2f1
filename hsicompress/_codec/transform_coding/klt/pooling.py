"""The energy of a coding residual, pooled over areas of several sizes and blocks of bands.

Scale 0 is the pixels themselves. Each further scale blurs the one before by [1 2 1] both ways,
which amounts to a tent of twice the reach; from scale 2 on, only every second place is kept.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hsicompress._jit import inlined, kernel
from hsicompress._jit.aligned import aligned_zeros
from hsicompress._jit.lanes import (
    LANES,
    as_int16,
    as_int32,
    load16,
    maximum,
    minimum,
    pair_shuffler,
    shuffler,
    store,
)
from hsicompress._jit.scalars import integer

BLOCK_BANDS = 16
GRAINS_PER_STEP = 256  # of a residual that is kept in int16, which is quicker to read again
MOST_GRAINS = 2**15 - 1
SCALES = 6  # the widest tent is 63 pixels across

_even_lanes = shuffler(list(range(0, LANES, 2)))
_one_on, _two_on = (pair_shuffler(list(range(n, n + LANES))) for n in (1, 2))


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


def pooled_energies(
    planes: np.ndarray, restored: np.ndarray, holes: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the residual's pooled energy by (block of bands, place), and the residual in grains.

    For unit white noise each energy is chi-squared, with a degree for each band. The residual is 0
    in holes, and its rows end in room for lanes that hang over.
    """
    bands, height, width = planes.shape
    pyramid = pyramid_of((height, width))
    energies = np.zeros((-(-bands // BLOCK_BANDS), len(pyramid.gains) + LANES), np.float32)
    images = aligned_zeros((SCALES + 1, height + 2, width + -width % LANES + LANES), np.float32)
    inside = np.zeros((SCALES, width + LANES), np.float32)
    inside[np.arange(width + LANES) < pyramid.shapes[:, 1:]] = 1
    residual = np.empty((bands, height, width + LANES), np.int16)
    gains = (GRAINS_PER_STEP / steps).astype(np.float32)
    _pool((planes, restored, holes), pyramid, inside, gains, images, energies, residual)
    return energies[:, :-LANES] * pyramid.gains, residual


@inlined
def _rounded(grains: Any) -> Any:
    """Round float32 lanes to int16, and keep them within its range."""
    raised = as_int32(grains + np.float32(MOST_GRAINS + 0.5))  # positive, so truncation rounds down
    return as_int16(maximum(minimum(raised, 2 * MOST_GRAINS), 0) - MOST_GRAINS)


@inlined
def _blur_down(image: np.ndarray, start: int) -> Any:
    """Return sixteen columns of an image, blurred over the three rows from flat index `start`."""
    level = load16(image, start + image.shape[1])
    return load16(image, start) + load16(image, start + 2 * image.shape[1]) + (level + level)


@inlined
def _blur_row(
    images: np.ndarray, scale: int, y: int, pyramid: Pyramid, inside: np.ndarray, energy: np.ndarray
) -> None:
    """Blur a row of a scale's image, add the squares to `energy`, and thin it for the next."""
    image, thinned, columns = images[scale], images[scale + 1], pyramid.shapes[scale, 1]
    source, target = y * image.shape[1], (y // 2 + 1) * image.shape[1] + 1
    place, mask = pyramid.starts[scale] + y * columns, inside[scale]
    left = _blur_down(image, source)
    for x in range(0, columns, LANES):
        following = _blur_down(image, source + x + LANES)
        middle, right = _one_on(left, following), _two_on(left, following)
        blurred, left = (left + right + (middle + middle)) * load16(mask, x), following
        store(energy, place + x, load16(energy, place + x) + blurred * blurred)
        if y % 2 == 0:
            store(thinned, target + x // 2, _even_lanes(blurred))


@kernel
def _pool(
    tile: tuple[np.ndarray, np.ndarray, np.ndarray],
    pyramid: Pyramid,
    inside: np.ndarray,
    gains: np.ndarray,
    images: np.ndarray,
    energies: np.ndarray,
    residual: np.ndarray,
) -> None:
    """Add each band's squared, pooled residual to its block's row of `energies` (block, place).

    `tile` is the planes, as they were and as restored, and their holes. `residual` gets their
    difference, times `gains`. `inside` (scale, x) is 1 up to a row's end, then 0. `images` is
    zeroed scratch: for each scale, what it blurs, with a border.
    """
    planes, restored, holes = tile
    bands, height, width = planes.shape
    for band in range(bands):
        energy = energies[band // BLOCK_BANDS]
        for y in range(height + 1):  # the blur follows a row behind, while the next is fetched
            if y < height:
                before, after, marks = planes[band, y], restored[band, y], holes[band, y]
                row, total = images[1, y + 1, 1:], energy[y * width :]
                for x in range(width):
                    difference = before[x] - after[x]
                    error = np.float32(0) if marks[x] else difference
                    row[x] = error
                    total[x] += error * error
                for x in range(0, width, LANES):
                    store(residual[band, y], x, _rounded(load16(row, x) * gains[band]))
            if y:
                _blur_row(images, integer(1), y - 1, pyramid, inside, energy)
        for scale in range(2, SCALES):
            for y in range(pyramid.shapes[scale, 0]):
                _blur_row(images, scale, y, pyramid, inside, energy)
