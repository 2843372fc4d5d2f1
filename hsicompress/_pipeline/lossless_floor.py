"""A low estimate of the size that lossless mode gives a tile, made without its kernels.

It errs low wherever it can: it predicts from all earlier bands, fits to the very samples that it
judges, ignores large residuals, and counts nothing for repeated pixels or for the model.
"""

from functools import reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

BANDS, ROWS, COLUMNS = 200, 20, 64  # of the part that is judged
REACH = 2  # of the neighbours that predict a pixel
TELLING_BANDS = 8  # that tell pixels apart
BANDS_AT_ONCE = 8  # their neighbours stay in the processor's cache
RIDGE = 1e-9
MIXER = np.uint64(0x9E3779B97F4A7C15)
GAUSSIAN_BITS = 2.6  # the entropy of normal noise, less log2 of its median magnitude


def lossless_floor(block: np.ndarray, enough: float = np.inf) -> float:
    """Return the bytes that a (band, y, x) tile is likely to need at least; 0 if it cannot say.

    The count stops once it is past `enough`.
    """
    height, width = block.shape[1:]
    top, left = max(height - ROWS, 0) // 2, max(width - COLUMNS, 0) // 2
    with np.errstate(all="ignore"):
        part = block[:, top : top + ROWS, left : left + COLUMNS].astype(np.float64)
        deviations = part.std((1, 2)) * (np.ptp(part, (1, 2)) > 0)
    live = np.flatnonzero(np.isfinite(deviations) & (deviations > 0))[:BANDS]
    if not len(live) or min(height, width) < 4 * REACH:
        return 0
    part = (part[live] - part[live].mean((1, 2), keepdims=True)) / deviations[live, None, None]
    residuals, pixels, size = _less_earlier_bands(part), _distinct_pixels(block, live), 0.0
    for first in range(0, len(live), BANDS_AT_ONCE):
        some = slice(first, first + BANDS_AT_ONCE)
        spreads = np.median(abs(_less_neighbours(residuals[some])), 1)
        steps = _median_steps(part[some])  # of a lattice, if there is one
        size += np.log2(np.maximum(spreads / steps * 2**GAUSSIAN_BITS, 1)).sum() / 8 * pixels
        if size > enough:
            break
    return float(size)


def _median_steps(planes: np.ndarray) -> np.ndarray:
    """The median distance between each plane's neighbouring distinct values."""
    steps = np.sort(np.diff(np.sort(planes.reshape(len(planes), -1))))
    middles = (np.count_nonzero(steps == 0, axis=1) + steps.shape[1]) // 2
    return steps[np.arange(len(steps)), middles]


def _less_earlier_bands(planes: np.ndarray) -> np.ndarray:
    """What least squares on the bands before it leaves of each band."""
    flat = planes.reshape(len(planes), -1)
    factor = np.linalg.cholesky(flat @ flat.T / flat.shape[1] + RIDGE * np.eye(len(flat)))
    return (np.linalg.inv(factor / factor.diagonal()) @ flat).reshape(planes.shape)


def _less_neighbours(planes: np.ndarray) -> np.ndarray:
    """What least squares on the pixels above and to the left leaves of each (band, pixel)."""
    side, own = 2 * REACH + 1, 2 * REACH * (REACH + 1)
    windows = sliding_window_view(planes, (REACH + 1, side), (1, 2))
    windows = windows.reshape(len(planes), -1, (REACH + 1) * side)
    known, wanted = windows[..., :own], windows[..., own, None]
    products = known.mT @ known + RIDGE * np.eye(own)
    return (wanted - known @ np.linalg.solve(products, known.mT @ wanted))[..., 0]


def _distinct_pixels(block: np.ndarray, live: np.ndarray) -> int:
    """How many pixels differ in a few bands. Fill and resampling make copies, which are free."""
    few = block[live[:: -(-len(live) // TELLING_BANDS)]]
    bits = few.reshape(len(few), -1).view(f"u{few.itemsize}").astype(np.uint64)
    hashes = np.sort(reduce(lambda mixed, band: mixed * MIXER + band, bits))
    return 1 + int(np.count_nonzero(np.diff(hashes)))  # a collision errs low, too
