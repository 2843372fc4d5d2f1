"""Rotates principal components so that they cost fewer bits.

The KLT decorrelates them over the whole tile, where wide areas and strong edges count most. But a
coder pays for the logarithm of the local variance, so flat places and fine detail count as much.
The components' wavelet details are sorted into classes, and one rotation decorrelates all classes
as well as it can: common principal components (Flury, 1984). Only the encoder knows of it.
"""

import numpy as np

MOST_ROTATED = 64  # the strongest; the time grows as the cube of their number
SMALLEST_SIDE = 16
CLASSES = 8, 4  # from the flattest places to the busiest, at each level of a Haar wavelet
JUDGES = 6  # the strongest components tell how busy a place is
ROUNDS, DAMPING, LARGEST_ANGLE = 8, 0.005, 0.3


def cheapest_rotation(planes: np.ndarray, least_variance: float) -> np.ndarray:
    """The orthogonal matrix to apply to (component, y, x). Less than `least_variance` is free."""
    rotation, count = np.eye(len(planes)), min(len(planes), MOST_ROTATED)
    if count < 2 or min(planes.shape[1:]) < SMALLEST_SIDE:
        return rotation
    classes = _classes(planes[:count])
    shares = np.array([members.shape[1] for members in classes]) / planes[0].size
    covariances = np.array([c @ c.T / c.shape[1] for c in classes], np.float64)
    for _ in range(ROUNDS):
        turn = _newton_turn(covariances, shares, least_variance)
        covariances, rotation[:count] = turn @ covariances @ turn.T, turn @ rotation[:count]
    return rotation


def _classes(planes: np.ndarray) -> list[np.ndarray]:
    """The Haar coefficients, as (component, member) for each class; the last is the coarse rest."""
    classes = []
    for count in CLASSES:
        height, width = (side // 2 * 2 for side in planes.shape[1:])
        a, b, c, d = (planes[:, y:height:2, x:width:2] / 2 for y, x in np.ndindex(2, 2))
        details = np.stack([a - b + c - d, a + b - c - d, a - b - c + d], 1)
        details, planes = details.reshape(len(planes), 3, -1), a + b + c + d
        powers = np.square(details[:JUDGES]).sum(1)
        busy = (powers / np.maximum(powers.mean(1, keepdims=True), 1e-30)).sum(0)
        for places in np.array_split(np.argsort(busy), count):
            classes.append(details.take(places, 2).reshape(len(planes), -1))
    return [*classes, planes.reshape(len(planes), -1)]


def _newton_turn(covariances: np.ndarray, shares: np.ndarray, least_variance: float) -> np.ndarray:
    """A rotation that lowers the sum of log variances: one Newton step for each pair's angle."""
    variances = np.maximum(np.einsum("cii->ci", covariances), least_variance)
    weights = shares[:, None] / variances
    pulls, ratios = np.einsum("cij,ci->ij", covariances, weights), weights.T @ variances
    curvatures = ratios + ratios.T - 2 * shares.sum() + DAMPING
    half_angles = ((pulls.T - pulls) / curvatures).clip(-LARGEST_ANGLE, LARGEST_ANGLE) / 2
    unit = np.eye(len(pulls))
    return np.linalg.solve(unit - half_angles, unit + half_angles)  # Cayley's, exactly orthogonal
