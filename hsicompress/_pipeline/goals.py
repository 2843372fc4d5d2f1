"""The search for the steps that meet --target-mse or --target-ratio."""

from collections.abc import Callable

import numpy as np

from hsicompress._analysis.study import Study
from hsicompress._codec.modes.interface import Mode
from hsicompress._container.contents import Contents
from hsicompress._core.errors import warn
from hsicompress._core.options import DEFAULT_QS, LARGEST_QS, SMALLEST_QS, Options, format_bands

MOST_TRIALS = 10
AIM, TOLERANCE = 0.02, 0.03  # a search stops within the first; beyond the second it has missed
LONGEST_STRIDE = np.log(8)
LEAST_SLOPE = 0.1

Trial = Callable[[np.ndarray], Contents]  # codes the cube with one step, or one for each band


def has_target(options: Options, study: Study) -> bool:
    """Whether there is a step to search for. An MSE means nothing where no band has noise."""
    has_noise = bool(np.isfinite(study.noise.variance).any())
    return options.target_ratio is not None or (options.target_mse is not None and has_noise)


def meet_ratio(
    goal: float, trial: Trial, mode: Mode, study: Study, size_of: Callable[[Contents], int]
) -> Contents:
    """Code the cube at the step that gives this ratio, or warn and come as near as can be."""
    valid_samples = study.counts[np.isfinite(study.noise.variance)].sum()
    last: list[Contents] = []

    def ratio_at(steps: np.ndarray) -> np.ndarray:
        last[:] = [contents := trial(steps)]
        return np.array([valid_samples * contents.plan.dtype.itemsize / size_of(contents)])

    ratio = search_steps(ratio_at, goal, np.array([mode.default_qs]), mode.ratio_slope)
    if missed(ratio, goal):
        warn(f"--target-ratio {goal:g} cannot be reached. The nearest is {ratio[0]:.3g}.")
    return last[0]


def meet_mse(goal: float, trial: Trial, mode: Mode, study: Study) -> Contents:
    """Code the cube at the steps that give this MSE over the noise variance, or warn.

    Where one step serves all bands, the goal is for their mean.
    """
    variance = study.noise.variance
    last: list[Contents] = []
    searches = len(variance) if mode.has_step_for_each_band else 1

    def shares_at(steps: np.ndarray) -> np.ndarray:
        last[:] = [contents := trial(steps)]
        shares = contents.measures["mse"] / variance
        return shares if searches > 1 else shares[np.isfinite(variance)].mean(keepdims=True)

    shares = search_steps(shares_at, goal, np.full(searches, step_for_mse(goal)), mode.mse_slope)
    if (misses := missed(shares, goal)).any():
        numbers = np.array(last[0].metadata.numbers(len(variance)))
        where = f" in band {format_bands(numbers[misses])}" if searches > 1 else ""
        low, high = shares[misses].min(), shares[misses].max()
        nearest = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
        warn(f"--target-mse {goal:g} cannot be reached{where}. The nearest is {nearest}.")
    return last[0]


def search_steps(
    trial: Callable[[np.ndarray], np.ndarray], goal: float, start: np.ndarray, slope: float
) -> np.ndarray:
    """Find, for each of several values that grow with their own step, the step that gives `goal`.

    `trial` maps steps to values; NaN is a value with no goal. `slope` is a first guess at
    d log value / d log step. The last trial is of the best steps, and its values are returned.
    """
    steps = np.log(start)
    slopes = np.full(len(steps), slope)
    low, high = np.full(len(steps), -np.inf), np.full(len(steps), np.inf)
    best, best_miss = steps, np.full(len(steps), np.inf)
    before: tuple[np.ndarray, np.ndarray] | None = None
    for _ in range(MOST_TRIALS):
        tried, values = steps, trial(np.exp(steps))
        miss = np.nan_to_num(np.log(np.maximum(values, 1e-3 * goal) / goal))
        better = np.abs(miss) < best_miss - 1e-3
        best, best_miss = np.where(better, steps, best), np.where(better, np.abs(miss), best_miss)
        low, high = np.where(miss < 0, steps, low), np.where(miss > 0, steps, high)
        if before is not None:
            moved = steps != before[0]
            rise = (miss - before[1])[moved] / (steps - before[0])[moved]
            slopes[moved] = np.maximum(rise, np.maximum(LEAST_SLOPE, slopes[moved] / 4))
        before = steps, miss
        guess = steps - (miss / slopes).clip(-LONGEST_STRIDE, LONGEST_STRIDE)
        outside = (guess <= low) | (guess >= high)
        guess[outside] = (low[outside] + high[outside]) / 2
        guess = guess.clip(np.log(SMALLEST_QS), np.log(LARGEST_QS))
        steps = np.where((best_miss <= AIM) | (high - low < 1e-3), best, guess)
        if (steps == tried).all():
            break
    return values if (best == tried).all() else trial(np.exp(best))


def step_for_mse(share: float) -> float:
    """A first guess at the step: a uniform quantiser's error grows as its square."""
    return float(np.clip(DEFAULT_QS * np.sqrt(share), SMALLEST_QS, LARGEST_QS))


def missed(values: np.ndarray, goal: float) -> np.ndarray:
    return np.abs(values / goal - 1) > TOLERANCE
