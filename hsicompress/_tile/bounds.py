"""Bounds on the error of single samples: the guard for rare spectra, and --max-error."""

import numpy as np

from hsicompress._plan import Plan
from hsicompress._tile.restore import offset_units, stabiliser_of

GUARD_STEPS = 6 / 3.5  # six noise deviations at the default step
# Another platform's float32 planes differ by less than this share of the largest value in them,
# and of a step: some hundred last bits.
PLATFORM_SLACK = 2.0**-17
LEAST_SLACK_STEPS = 2.0**-10
STEPS_TO_A_BOUND = 1.3  # the step under a bound: about one sample in a hundred is then corrected


def allowed_error(max_error: float, dtype: np.dtype) -> float:
    """How far a sample may be off before it is rounded to its type."""
    return max_error if dtype.kind == "f" else np.floor(max_error) + 0.5


def unsafe_places(
    plan: Plan,
    band: int,
    source: np.ndarray,
    plane: np.ndarray,
    offset: float,
    peak_steps: float,
    max_error: float,
) -> np.ndarray:
    """Mark where a restored plane might, on some platform, end up beyond the bound."""
    bands = np.array([band])
    stabiliser, (low, high) = (
        stabiliser_of(plan, bands),
        np.float64([plan.lowest[bands], plan.highest[bands]]),
    )
    restored = stabiliser.inverse(plane[None], offset * offset_units(plan, bands), low, high)[0]
    slack = (PLATFORM_SLACK * peak_steps + LEAST_SLACK_STEPS) * plan.step[band]
    slack = slack * stabiliser.deviation_at(restored)
    # The type's own rounding, and the step away from a reserved value, are a last bit each.
    resolution = np.finfo(plan.dtype if plan.dtype.kind == "f" else np.float64).eps
    slack += 2 * float(resolution) * np.abs(restored)
    allowed = allowed_error(max_error, plan.dtype)
    with np.errstate(invalid="ignore", over="ignore"):
        errors = np.abs(restored - source) + slack
    if plan.dtype.kind != "f":
        for value in plan.reserved[(low < plan.reserved) & (plan.reserved < high)]:
            errors[np.abs(restored - value) < 1] += len(plan.reserved)
    return errors >= allowed
