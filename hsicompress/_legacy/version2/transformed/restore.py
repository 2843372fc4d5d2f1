"""Turning decoded planes into samples: the inverse stabiliser, dither and rounding."""

from dataclasses import dataclass, replace

import numpy as np

from hsicompress._codec.transform_coding.transform.stabilise import NO_DITHER, Dither, Stabiliser
from hsicompress._legacy.version2.transformed.parameters import TransformPlan

OFFSETS_TO_A_STEP = 256  # a plane's mean is stored in these
# The dither moves by these parts of a period from one band, row and column to the next. They are
# far from all simple fractions, so that even a few neighbours round up in the right proportion.
DITHER_PERIOD, DITHER_STRIDES = 65536, (40503, 37345, 49471)


def stabiliser_of(plan: TransformPlan, bands: np.ndarray) -> Stabiliser:
    parts = plan.curvature[bands], plan.knee[bands], plan.deviation[bands]
    return Stabiliser(plan.transform == "log", *parts)


def offset_units(plan: TransformPlan, bands: np.ndarray) -> np.ndarray:
    return plan.step[bands] / OFFSETS_TO_A_STEP


def correct(plane: np.ndarray, places: np.ndarray, amounts: np.ndarray, step: np.ndarray) -> None:
    plane.reshape(-1)[places] += (amounts * step).astype(np.float32)


@dataclass
class Restorer:
    """The inverse stabiliser, dither and rounding of some bands of a tile.

    All arrays are by band.
    """

    plan: TransformPlan
    bands: np.ndarray
    offsets: np.ndarray
    dithered: np.ndarray

    @property
    def stabiliser(self) -> Stabiliser:
        """The bands' stabiliser with the plan's lift added, and so for the inverse only."""
        plain = stabiliser_of(self.plan, self.bands)
        return replace(plain, knee=plain.knee + self.plan.lift[self.bands])

    @property
    def units(self) -> np.ndarray:
        return offset_units(self.plan, self.bands)

    @property
    def means(self) -> np.ndarray:
        return self.offsets * self.units

    def samples(self, planes: np.ndarray, corner: tuple[int, int] = (0, 0)) -> np.ndarray:
        """Return the samples of planes that start at `corner` of the tile's box."""
        plan = self.plan
        lowest, highest = plan.lowest[self.bands], plan.highest[self.bands]
        dither = self._dither(planes.shape[1:], corner)
        samples = self.stabiliser.inverse(planes, self.means, lowest, highest, dither)
        for value in plan.reserved:
            above = np.nextafter(value, np.inf) if plan.dtype.kind == "f" else int(value) + 1
            for index in np.flatnonzero((lowest < value) & (value < highest)):
                samples[index][samples[index] == value] = above
        return samples

    def _dither(self, shape: tuple[int, ...], corner: tuple[int, int]) -> Dither:
        if not self.dithered.any():
            return NO_DITHER
        rows, columns = (start + np.arange(side) for start, side in zip(corner, shape, strict=True))
        by_band, by_row, by_column = DITHER_STRIDES
        pattern = (by_row * rows[:, None] + by_column * columns) % DITHER_PERIOD + 0.5
        phases = np.where(self.dithered, by_band * self.bands % DITHER_PERIOD, -1)
        return Dither(pattern.ravel() / DITHER_PERIOD, phases / DITHER_PERIOD)
