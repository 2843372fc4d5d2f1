"""The encoder's choice of product terms: those that predict enough of the other components.

It is a forward selection. A term saves bits by the share of it that the components explain, given
the terms taken before, and all of that follows from one matrix of correlations.
"""

import numpy as np

from hsicompress._codec.transform_coding.klt import product_terms
from hsicompress._jit import inlined, kernel

LEAST_NEW_SHARE = 1e-3  # of a term's power: less would magnify the last bits of its factors
PRICE = 5  # bits that a term must save for each band
PRICE_IN_HASTE = 9  # a quarter of the terms go, with their time, for about 0.3% in size
SAMPLED_PIXELS, EXTREME_PIXELS = 1500, 500
NOTHING_LEFT = 1e-9  # of a row's power: among few pixels the components may explain it all


def choose_terms(leaders: np.ndarray, scores: np.ndarray, bands: int, in_haste: bool) -> list[int]:
    """Take terms, best first, while they pay. `scores` is the other components by pixel."""
    numbers, area = product_terms.candidates(len(leaders)), scores.shape[1]
    if not numbers or not len(scores):
        return []
    factors = leaders.reshape(len(leaders), -1)
    pixels, weights = _sample(factors)
    design = product_terms.design(factors.take(pixels, 1), numbers)
    rows = np.vstack([design, scores.take(pixels, 1)])
    rows *= weights
    gram = rows @ rows.T
    norms = np.maximum(np.sqrt(np.diag(gram)), 1e-30)
    gram /= np.outer(norms, norms)
    given, chosen = 1 + len(leaders), np.empty(len(design), np.int64)
    least_ratio = 2.0 ** min(2 * (PRICE_IN_HASTE if in_haste else PRICE) * bands / area, 99)
    count = _select(gram[: len(design), : len(design)].copy(), gram, given, least_ratio, chosen)
    return [numbers[row - given] for row in chosen[given:count].tolist()]


def _sample(factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pixels that judge the terms, and the root of how many each stands for.

    A few extreme pixels can hold most of a product's power, so none of those is left out.
    """
    area = factors.shape[1]
    stride = area // SAMPLED_PIXELS | 1  # odd, so as not to stay in the same columns
    if stride == 1:
        return np.arange(area), np.ones(area)
    sizes = np.abs(factors)
    sizes /= sizes.max(1, keepdims=True, initial=1)
    sizes *= sizes
    extremity = 1 / np.maximum(sizes.mean(1), 1e-30) @ sizes
    weights = np.zeros(area)
    weights[::stride] = np.sqrt(stride)
    weights[np.argpartition(extremity, -EXTREME_PIXELS)[-EXTREME_PIXELS:]] = 1
    return np.flatnonzero(weights), weights[weights > 0]


@inlined
def _eliminate(gram: np.ndarray, taken: int) -> None:
    """Take from each row of a Gram matrix what the `taken` one explains of it."""
    pivot = gram[taken, taken]
    if pivot > NOTHING_LEFT:
        for row in range(len(gram)):
            share = gram[row, taken] / pivot if row != taken else 0.0
            for column in range(len(gram)):
                gram[row, column] -= share * gram[taken, column]
    gram[taken, taken] = 0


@kernel
def _select(
    new: np.ndarray, unexplained: np.ndarray, given: int, least_ratio: float, chosen: np.ndarray
) -> int:
    """Write to `chosen` the first `given` rows, and then those that pay. Return how many.

    `new` is the rows' correlations, and `unexplained` the same with the components after them. Both
    are used up. A row pays if knowing the components divides its power by `least_ratio`.
    """
    for component in range(len(new), len(unexplained)):
        _eliminate(unexplained, component)
    for turn in range(len(new)):
        best, best_ratio = turn if turn < given else -1, least_ratio
        for row in range(given, len(new) if turn >= given else 0):
            ratio = new[row, row] / max(unexplained[row, row], NOTHING_LEFT)
            if new[row, row] > LEAST_NEW_SHARE and ratio > best_ratio:
                best, best_ratio = row, ratio
        if best < 0 or not new[best, best] > LEAST_NEW_SHARE:
            return turn
        chosen[turn] = best
        _eliminate(new, best)
        _eliminate(unexplained, best)
    return len(new)
