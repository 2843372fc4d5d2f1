"""Predicts each band of a group from the others, by the factors that they share."""

from typing import NamedTuple

import numpy as np

from hsicompress._analysis.sampling import Sample

MOST_GUESSED_SHARE = 0.1  # of a pixel's bands, where some are unusable
GUESSING_ROUNDS = 6


class Predictor(NamedTuple):
    """A fitted factor model, which can be applied to other samples of its bands."""

    core: np.ndarray  # the bands that predict
    means: np.ndarray  # these three are of the core
    deviations: np.ndarray
    factors: np.ndarray
    outsiders: dict[int, np.ndarray]  # each other band's weights for the factors, and a constant

    @property
    def bands(self) -> np.ndarray:
        return np.array([*self.core, *self.outsiders])

    def residuals(self, sample: Sample, units: np.ndarray) -> np.ndarray:
        """The residuals of each of `bands`, in its `units`, with NaN where they are unknown."""
        values, unusable = (array.reshape(len(array), -1) for array in sample)
        core, factors = len(self.core), self.factors.astype(np.float32)
        left = np.empty((len(units), values.shape[1]), np.float32)
        whitened, gaps = left[:core], unusable[self.core]
        with np.errstate(all="ignore"):  # unusable samples may be anything
            np.divide(values[self.core] - self.means[:, None], self.deviations[:, None], whitened)
            if gaps.any():
                _guess(whitened, gaps, factors)
            scores = factors.T @ whitened
            whitened -= factors @ scores
            leverage = (self.factors**2).sum(1)
            whitened *= (self.deviations / units[:core] / (1 - leverage)).astype(np.float32)[
                :, None
            ]
            for row, (band, weights) in enumerate(self.outsiders.items(), core):
                left[row] = (values[band] - weights[:-1] @ scores - weights[-1]) / units[row]
        left[unusable[self.bands]] = np.nan
        return left.reshape(len(left), *sample.values.shape[1:])


def _guess(whitened: np.ndarray, gaps: np.ndarray, factors: np.ndarray) -> None:
    """Fill the gaps of (band, pixel) from the other bands. A pixel with too many becomes NaN."""
    missing = np.count_nonzero(gaps, axis=0) / len(gaps)
    few = np.flatnonzero((missing > 0) & (missing <= MOST_GUESSED_SHARE))
    guessed = np.where(gaps[:, few], 0, whitened[:, few])
    for _ in range(GUESSING_ROUNDS):
        np.copyto(guessed, factors @ (factors.T @ guessed), where=gaps[:, few])
    whitened[:, few] = guessed
    whitened[:, missing > MOST_GUESSED_SHARE] = np.nan
