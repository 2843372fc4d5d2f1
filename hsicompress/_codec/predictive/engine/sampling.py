"""Taking a sample of pixels from every band."""

import numpy as np

from hsicompress._jit import kernel
from hsicompress._jit.scalars import at, put

GOLDEN = 0.6180339887


def scattered(length: int, runs: int, run: int) -> np.ndarray:
    """Return runs of indices under `length`: one in each equal part, not all in one column."""
    numbers, slack = np.arange(runs), max(length // runs - run, 0) + 1
    starts = numbers * length // runs + (numbers * GOLDEN % 1 * slack).astype(np.int64)
    return np.minimum(starts[:, None] + np.arange(run), length - 1).ravel()


def pick(planes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return planes[:, places], in a third of numpy's time."""
    picked = np.empty((len(planes), len(places)), planes.dtype)
    _pick(planes, places, picked)
    return picked


@kernel
def _pick(planes: np.ndarray, places: np.ndarray, picked: np.ndarray) -> None:
    """Write planes[:, places] to `picked`."""
    for band in range(len(planes)):
        plane, out = planes[band], picked[band]
        for index in range(len(places)):
            put(out, index, at(plane, at(places, index)))
