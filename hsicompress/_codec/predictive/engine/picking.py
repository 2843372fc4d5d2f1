"""The same few places from every plane."""

import numpy as np

from hsicompress._jit import kernel
from hsicompress._jit.scalars import at, put


def pick(planes: np.ndarray, places: np.ndarray) -> np.ndarray:
    """planes[:, places], in a third of numpy's time."""
    picked = np.empty((len(planes), len(places)), planes.dtype)
    _pick(planes, places, picked)
    return picked


@kernel
def _pick(planes: np.ndarray, places: np.ndarray, picked: np.ndarray) -> None:
    """Write `picked` (band, len(places))."""
    for band in range(len(planes)):
        plane, out = planes[band], picked[band]
        for index in range(len(places)):
            put(out, index, at(plane, at(places, index)))
