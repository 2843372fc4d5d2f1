"""Bounds on the error of single samples: the guard for rare spectra, and --max-error."""

from dataclasses import dataclass

import numpy as np

from hsicompress._codec.tally import is_short
from hsicompress._codec.transform_coding.tile.restore import Restorer, correct

GUARD_STEPS = 6 / 3.5  # six noise deviations at the default step
# Another platform's float32 planes differ by less than this share of the largest value in them,
# and of a step: some hundred last bits.
PLATFORM_SLACK = 2.0**-17
LEAST_SLACK_STEPS = 2.0**-10
SHORT_SLACK = 2.0**-21  # of a band's range: short integers are restored in float32
STEPS_TO_A_BOUND = 1.3  # the step under a bound: about one sample in a hundred is then corrected

Corrections = tuple[np.ndarray, np.ndarray]  # places in a plane, and amounts


def allowed_error(max_error: float, dtype: np.dtype) -> float:
    """Return how far a sample may be off before it is rounded to its type."""
    return max_error if dtype.kind == "f" else np.floor(max_error) + 0.5


@dataclass
class SampleBounds:
    """The checking and correcting of single samples in some coded bands of a tile.

    All arrays are by band.
    """

    restorer: Restorer
    source: np.ndarray
    holes: np.ndarray
    planes: np.ndarray
    restored: np.ndarray
    peaks: np.ndarray  # in steps
    max_error: float | None

    def correct(self, index: int, limit: float, trim: float) -> Corrections:
        """Correct a restored plane where it is off by more than `limit`, or past the bound.

        `trim` is how far its offset has been raised since it was stabilised.
        """
        plan, band = self.restorer.plan, self.restorer.bands[index]
        errors = (self.planes[index] - self.restored[index]).ravel()
        far = np.abs(errors) > np.float32(limit)
        if self.max_error is not None:
            far |= self.unsafe(index).ravel()
        places = far.nonzero()[0]
        places = places[~self.holes[index].take(places)]
        wanted = errors[places] - trim
        if self.max_error is not None:  # its corrections can be fine enough for the lift to count
            stabiliser = self.restorer.select(np.array([index])).stabiliser
            wanted -= plan.lift[band] / stabiliser.deviation_at(self.source[index].take(places))
        amounts = np.rint(wanted / plan.correction_step[band]).astype(np.int64)
        places, amounts = places[amounts != 0], amounts[amounts != 0]
        correct(self.restored[index], places, amounts, plan.correction_step[band])
        return places, amounts

    def unsafe(self, index: int) -> np.ndarray:
        """Mark where a restored plane might, on some platform, end up beyond the bound."""
        assert self.max_error is not None
        restorer = self.restorer.select(np.array([index]))
        plan, band, stabiliser = restorer.plan, restorer.bands, restorer.stabiliser
        low, high = plan.lowest[band].astype(float), plan.highest[band].astype(float)
        restored = stabiliser.inverse(self.restored[index, None], restorer.means, low, high)[0]
        slack = (PLATFORM_SLACK * self.peaks[index] + LEAST_SLACK_STEPS) * plan.step[band]
        slack = slack * stabiliser.deviation_at(restored) + 0.5 * restorer.dithered
        # The type's own rounding, and the step away from a reserved value, are a last bit each.
        resolution = np.finfo(plan.dtype if plan.dtype.kind == "f" else np.float64).eps
        slack += 2 * float(resolution) * np.abs(restored)
        slack += SHORT_SLACK * (high - low) if is_short(plan.dtype) else 0
        with np.errstate(invalid="ignore", over="ignore"):
            errors = np.abs(restored - self.source[index]) + slack
        if plan.dtype.kind != "f":
            for value in plan.reserved[(low < plan.reserved) & (plan.reserved < high)]:
                errors[np.abs(restored - value) < 1] += len(plan.reserved)
        return errors >= allowed_error(self.max_error, plan.dtype)
