"""Rotates principal components so that they cost fewer bits.

The KLT decorrelates them over the whole tile, where wide areas and strong edges count most. But a
coder pays for the logarithm of the local variance, so flat places and fine detail count as much.
The components' wavelet details are sorted into classes, and one rotation decorrelates all classes
as well as it can: common principal components (Flury, 1984). Only the encoder knows of it.
"""

import numpy as np

from hsicompress._jit import inlined, kernel
from hsicompress._jit.lanes import LANES, lane_sum, load16, store
from hsicompress._jit.scalars import at, put

MOST_ROTATED = 64  # the strongest; the time grows as the cube of their number
SMALLEST_SIDE = 16
CLASSES = 8, 4  # from the flattest places to the busiest, at each level of a Haar wavelet
JUDGES = 6  # the strongest components tell how busy a place is
SWEEPS, DAMPING, LARGEST_ANGLE = 8, 0.005, 0.3


def cheapest_rotation(planes: np.ndarray, least_variance: float) -> np.ndarray:
    """The orthogonal matrix to apply to (component, y, x). Less than `least_variance` is free."""
    rotation, count = np.eye(len(planes)), min(len(planes), MOST_ROTATED)
    if count < 2 or min(planes.shape[1:]) < SMALLEST_SIDE:
        return rotation
    classes = _classes(np.ascontiguousarray(planes[:count], np.float32))
    # Each class has a lane. Those left over have no share.
    shares, covariances = np.zeros(LANES, np.float32), np.zeros((count, count, LANES), np.float32)
    for lane, members in enumerate(classes):
        shares[lane] = len(members) / planes[0].size
        covariances[..., lane] = members.T @ members / (len(members) * least_variance)
    for _ in range(SWEEPS):
        _sweep(covariances, shares, np.empty((2, LANES), np.float32), rotation)
    return rotation


def _classes(planes: np.ndarray) -> list[np.ndarray]:
    """The Haar coefficients, as (member, component) for each class; the last is the coarse rest."""
    classes, components = [], len(planes)
    for count in CLASSES:
        height, width = (side // 2 for side in planes.shape[1:])
        coarse = np.empty((components, height, width), np.float32)
        details = np.empty((height * width, 3, components), np.float32)
        powers = np.empty((min(components, JUDGES), height * width), np.float32)
        _haar_step(planes, coarse, details, powers)
        busy = 1 / np.maximum(powers.mean(1), 1e-30) @ powers
        classes += np.array_split(details.take(np.argsort(busy), 0), count)
        planes = coarse
    return [*(c.reshape(-1, components) for c in classes), planes.reshape(components, -1).T]


@kernel
def _haar_step(
    planes: np.ndarray, coarse: np.ndarray, details: np.ndarray, powers: np.ndarray
) -> None:
    """Split (component, y, x) `planes` into `coarse` ones and (place, 3, component) `details`.

    `powers` (component, place) gets the details' energy in the first few components.
    """
    (components, height, width), half = coarse.shape, np.float32(0.5)
    for y in range(height):
        for component in range(components):
            upper, lower = planes[component, 2 * y], planes[component, 2 * y + 1]
            for x in range(width):
                a, b = at(upper, 2 * x) * half, at(upper, 2 * x + 1) * half
                c, d = at(lower, 2 * x) * half, at(lower, 2 * x + 1) * half
                across, down, both = (a - b) + (c - d), (a + b) - (c + d), (a - b) - (c - d)
                place = y * width + x
                put(coarse, component * height * width + place, (a + b) + (c + d))
                put(details, 3 * place * components + component, across)
                put(details, (3 * place + 1) * components + component, down)
                put(details, (3 * place + 2) * components + component, both)
                if component < len(powers):
                    powers[component, place] = across * across + down * down + both * both


@inlined
def _turn(array: np.ndarray, one: int, other: int, cosine: np.float32, sine: np.float32) -> None:
    """Rotate the lanes at two flat indices of an array against each other."""
    first, second = load16(array, one), load16(array, other)
    store(array, one, first * cosine + second * sine)
    store(array, other, second * cosine - first * sine)


@kernel
def _sweep(
    covariances: np.ndarray, shares: np.ndarray, variances: np.ndarray, rotation: np.ndarray
) -> None:
    """Turn each pair of components by a Newton step that lowers the sum of log variances.

    `covariances` (component, component, class) and `rotation` are turned with them. A variance
    under 1 is free. `variances` (2, class) is scratch.
    """
    count, one, weights = len(covariances), np.float32(1), load16(shares, 0)
    for i in range(count):
        for j in range(i + 1, count):
            for lane in range(LANES):
                variances[0, lane] = max(covariances[i, i, lane], one)
                variances[1, lane] = max(covariances[j, j, lane], one)
            first, second = load16(variances, 0), load16(variances, LANES)
            gap = (first - second) / first
            pull = lane_sum(weights * gap * load16(covariances, (i * count + j) * LANES) / second)
            curvature = lane_sum(weights * gap * (first - second) / second) + DAMPING
            tangent = min(max(pull / curvature, -LARGEST_ANGLE), LARGEST_ANGLE)
            cosine = 1 / np.sqrt(1 + tangent * tangent)
            sine = tangent * cosine
            c, s = np.float32(cosine), np.float32(sine)
            for k in range(count):
                _turn(covariances, (i * count + k) * LANES, (j * count + k) * LANES, c, s)
            for k in range(count):
                _turn(covariances, (k * count + i) * LANES, (k * count + j) * LANES, c, s)
                a, b = rotation[i, k], rotation[j, k]
                rotation[i, k], rotation[j, k] = a * cosine + b * sine, b * cosine - a * sine
