"""Estimates a band's noise from itself alone: the finest detail of its flattest patches.

Patches are ranked by their coarse DCT coefficients and measured by their fine ones, so the
choice does not bias the measure. No offset of a column or a line is in the fine ones. It reads high
on texture, and low on resampled images.
"""

from functools import cache

import numpy as np

from hsicompress._analysis.noise.line import Line, fit_line
from hsicompress._analysis.sampling import PATCH_SIDE

# The sum of a coefficient's two frequencies, as a share of the highest sum:
COARSE_FROM, FINE_FROM = 0.2, 0.6
FEWEST_PATCHES = 4
FEWEST_SAMPLES = 8  # in a patch
PATCHES_TO_A_BIN, MOST_BINS = 100, 16
FLATTEST_SHARE = 0.15
ROUGHEST_TRUSTED = 3.0  # coarse over fine power, which is 1 for white noise alone


def is_possible(patches: np.ndarray) -> bool:
    """Whether there are enough patches, and large enough, for an estimate."""
    return len(patches) >= FEWEST_PATCHES and patches[0].size >= FEWEST_SAMPLES


def estimate(patches: np.ndarray, power: int, levels: np.ndarray | None = None) -> Line:
    """Fit variance against signal ** power in (patch, y, x) usable patches.

    Where the patches are residuals, `levels` gives each one's signal.
    """
    means, coarse, fine, terms = _powers(patches)
    means = means if levels is None else levels
    bins = np.array_split(np.argsort(means), np.clip(len(means) // PATCHES_TO_A_BIN, 1, MOST_BINS))
    flattest = [b[np.argsort(coarse[b])[: max(int(FLATTEST_SHARE * len(b)), 4)]] for b in bins]
    # A bin of edges and texture has no flat patch to offer.
    roughness = np.array([coarse[b].sum() / (fine[b].sum() or np.inf) for b in flattest])
    smooth = roughness <= 1.4 * max(np.median(roughness), 1)
    chosen = np.concatenate([b for b, keep in zip(flattest, smooth, strict=True) if keep])
    unit = np.sqrt(fine[chosen].mean()) or 1.0
    signal, measured = means[chosen] / unit, fine[chosen] / unit**2
    # Patches may overlap by half each way, so they are worth fewer terms than they hold.
    line = fit_line(signal, measured, power, terms=terms / 2)
    doubtful = np.median(roughness) > ROUGHEST_TRUSTED or len(bins) == 1
    return line.in_units(unit, power).times(1, bool(doubtful))


def usual_fine_power(patches: np.ndarray) -> float:
    """The variance that the median patch's finest detail would have, were it white noise."""
    return float(np.median(_powers(patches)[2]))


def estimate_roughly(pixels: np.ndarray) -> Line:
    """Estimate a band that has no whole patch, from the steps between successive samples."""
    steps = np.abs(np.diff(pixels.astype(np.float64)))
    quartile = np.quantile(steps, 0.25) if len(steps) >= PATCH_SIDE else 0.0
    variance = (quartile / 0.4506) ** 2  # 0.4506 is that quartile for unit noise
    return Line(0.0, variance, variance, True)


def cut_patches(windows: np.ndarray) -> np.ndarray:
    """The patches of (window, y, x) that have no NaN."""
    shape = tuple(min(PATCH_SIDE, side) for side in windows.shape[1:])
    views = np.lib.stride_tricks.sliding_window_view(windows, shape, (1, 2))  # type: ignore[call-overload]
    patches = views[:, :: PATCH_SIDE // 2, :: PATCH_SIDE // 2].reshape(-1, *shape)
    return patches[np.isfinite(patches).all((1, 2))]


def _powers(patches: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Each patch's mean and its coarse and fine power, and how many coefficients are fine."""
    coarse, fine = _bases(*patches.shape[1:])
    flat = patches.reshape(len(patches), -1)
    means = flat.mean(1, dtype=np.float64)
    centred = flat - means[:, None]
    return means, ((centred @ coarse) ** 2).mean(1), ((centred @ fine) ** 2).mean(1), fine.shape[1]


@cache
def _bases(height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The coarse and the fine DCT functions of a patch: (sample, function)."""
    basis = np.kron(_cosines(height), _cosines(width)).T
    down, across = np.divmod(np.arange(height * width), width)
    order = (down + across) / (height + width - 2)
    unpatterned = ((down > 0) | (height == 1)) & ((across > 0) | (width == 1))
    coarse = (order > COARSE_FROM) & (order < FINE_FROM)
    return basis[:, coarse], basis[:, (order >= FINE_FROM) & unpatterned]


def _cosines(side: int) -> np.ndarray:
    frequency, sample = np.ogrid[:side, :side]
    cosines = np.cos(np.pi * frequency * (sample + 0.5) / side)
    return cosines / np.linalg.norm(cosines, axis=1, keepdims=True)
