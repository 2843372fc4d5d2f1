"""The eigenvectors of a covariance that stand out from the noise.

Most of a tile's eigenvectors are noise, and LAPACK finds them all. Lanczos's iteration (1950)
reaches the outstanding ones first, and so can stop early.
"""

from functools import lru_cache

import numpy as np

from hsicompress._jit import summing_kernel

# So many steps for each eigenvalue above the floor, and some more, let the weakest settle.
STEPS_FOR_EACH, SPARE_STEPS = 1.5, 10
STIR = 1e-4  # floors of a random vector join each step, which so never runs out of directions
SURELY_FOUND = 1.25  # floors


def strongest(covariance: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues above the floor, largest first, and their vectors as rows."""
    powers, vectors = np.linalg.eigh(covariance)
    return powers[powers > floor][::-1], vectors.T[powers > floor][::-1]


def strongest_in_haste(covariance: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """Do as `strongest`, but an eigenvalue that is only just above the floor may be missed."""
    basis, images = _random_rows(len(covariance)).copy(), np.empty_like(covariance)
    steps = _lanczos(covariance, floor, basis, images)
    powers, turn = strongest(basis[:steps] @ images[:steps].T, floor)
    vectors = turn @ basis[:steps]
    unexplained = covariance - vectors.T * powers @ vectors
    try:  # this fails if a larger one is left, as the iteration is slow to part equal eigenvalues
        np.linalg.cholesky(SURELY_FOUND * floor * np.eye(len(covariance)) - unexplained)
    except np.linalg.LinAlgError:
        return strongest(covariance, floor)
    return powers, vectors


@lru_cache(maxsize=4)
def _random_rows(size: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((size, size))


@summing_kernel
def _orthonormalise(vector: np.ndarray, basis: np.ndarray) -> float:
    """Take the rows of `basis` out of `vector`, and scale it to 1. Return its norm before that."""
    for _ in range(2):  # the first pass leaves the rounding errors of all that it took
        for row in basis:
            share = 0.0
            for index in range(len(vector)):
                share += row[index] * vector[index]
            for index in range(len(vector)):
                vector[index] -= share * row[index]
    power = 0.0
    for index in range(len(vector)):
        power += vector[index] * vector[index]
    for index in range(len(vector)):
        vector[index] /= np.sqrt(power)
    return np.sqrt(power)


@summing_kernel
def _lanczos(covariance: np.ndarray, floor: float, basis: np.ndarray, images: np.ndarray) -> int:
    """Write orthonormal rows to `basis`, and their products with the covariance to `images`.

    Return how many. `basis` starts as random rows. In the new one the covariance is tridiagonal, so
    the signs of its pivots count the eigenvalues above the floor (Sylvester's law of inertia).
    """
    size, found, pivot = len(covariance), 0, 1.0
    for step in range(size):
        vector, image = basis[step], images[step]
        for index in range(size if step else 0):
            vector[index] = images[step - 1, index] + STIR * floor * vector[index]
        coupling, power = _orthonormalise(vector, basis[:step]), 0.0
        for row in range(size):
            total = 0.0
            for index in range(size):
                total += covariance[row, index] * vector[index]
            image[row], power = total, power + total * vector[row]
        pivot = power - floor - (coupling * coupling / pivot if step else 0.0)
        found += pivot > 0
        if step >= STEPS_FOR_EACH * found + SPARE_STEPS:
            return step + 1
    return size
