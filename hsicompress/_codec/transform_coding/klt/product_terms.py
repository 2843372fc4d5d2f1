"""Product terms: products of the leading components, which predict part of the others.

Spectra lie on a curved surface, partly because the stabiliser bends it. A linear transform needs
extra components to follow the bend. A product of components that are already decoded does the
same for the price of its loadings alone.
"""

from itertools import combinations_with_replacement

import numpy as np

from hsicompress._core.bytestream import BrokenStream

MOST_LEADERS = 6
# Each term is the leaders that it multiplies. Streams name terms by their place in this list.
TERMS = [
    term
    for degree, leaders in ((2, MOST_LEADERS), (3, 3), (4, 2))
    for term in combinations_with_replacement(range(leaders), degree)
]


def candidates(leader_count: int) -> list[int]:
    return [number for number, term in enumerate(TERMS) if max(term) < leader_count]


def design(leaders: np.ndarray, terms: list[int]) -> np.ndarray:
    """Return the design matrix, with rows of pixels: ones, the leaders, then the terms."""
    rows = np.empty((1 + len(leaders) + len(terms), leaders[0].size))
    rows[0] = 1
    factors = rows[1 : 1 + len(leaders)]
    factors[:] = leaders.reshape(len(leaders), -1)
    factors /= np.abs(factors).max(1, keepdims=True, initial=1)  # so that products fit float32
    for row, number in zip(rows[1 + len(leaders) :], terms, strict=True):
        first, second, *others = TERMS[number]
        np.multiply(factors[first], factors[second], out=row)
        for leader in others:
            row *= factors[leader]
    return rows


def orthonormal_terms(leaders: np.ndarray, terms: list[int]) -> np.ndarray:
    """Return each term less what the rows before it explain, at a norm of 1, in float32."""
    if not terms:
        return leaders[:0]
    rows = design(leaders, terms)
    gram, norms = _correlations(rows)
    weights = _orthonormalising(gram)[-len(terms) :] / norms
    return (weights @ rows).astype(np.float32).reshape(-1, *leaders.shape[1:])


def _correlations(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    gram = rows @ rows.T
    norms = np.maximum(np.sqrt(np.diag(gram)), 1e-30)
    return gram / np.outer(norms, norms), norms


def _orthonormalising(gram: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.inv(np.linalg.cholesky(gram))
    except np.linalg.LinAlgError as error:
        raise BrokenStream("a tile's terms depend on each other") from error
