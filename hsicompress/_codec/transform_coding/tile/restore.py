"""Turning decoded planes into samples: the steps that the encoder and the decoder share."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from hsicompress._codec.tally import is_short
from hsicompress._codec.transform_coding.tile.parameters import TransformPlan
from hsicompress._codec.transform_coding.transform.stabilise import NO_DITHER, Dither, Stabiliser
from hsicompress._jit import kernel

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
    stabiliser: Stabiliser = field(init=False)  # with the plan's lift, and so for the inverse only
    units: np.ndarray = field(init=False)  # of the offsets

    def __post_init__(self) -> None:
        plain = stabiliser_of(self.plan, self.bands)
        self.stabiliser = replace(plain, knee=plain.knee + self.plan.lift[self.bands])
        self.units = offset_units(self.plan, self.bands)

    def select(self, which: np.ndarray) -> "Restorer":
        return Restorer(self.plan, self.bands[which], self.offsets[which], self.dithered[which])

    @property
    def means(self) -> np.ndarray:
        return self.offsets * self.units

    def samples(self, planes: np.ndarray, corner: tuple[int, int] = (0, 0)) -> np.ndarray:
        """Return the samples of planes that start at `corner` of the tile's box."""
        samples = np.empty(planes.shape, self.plan.dtype)
        self.write(planes, samples, np.arange(len(planes)), corner)
        return samples

    def write(
        self,
        planes: np.ndarray,
        block: np.ndarray,
        rows: np.ndarray,
        corner: tuple[int, int] = (0, 0),
    ) -> None:
        """Do as `samples`, into these rows of a C-ordered block."""
        plan, stabiliser = self.plan, self.stabiliser
        lowest, highest = plan.lowest[self.bands], plan.highest[self.bands]
        dither = self._dither(planes.shape[1:], corner)
        if is_short(plan.dtype) and not stabiliser.logarithmic:
            curves = stabiliser.curvature, stabiliser.knee, stabiliser.deviation
            by_band = np.stack([*curves, self.means, lowest, highest], 1)
            flat = planes.reshape(len(planes), -1), block.reshape(len(block), -1)
            _restore_short(*flat, rows, by_band, dither.pattern.astype(np.float32), dither.phases)
        else:
            block[rows] = stabiliser.inverse(planes, self.means, lowest, highest, dither)
        for value in plan.reserved:
            above = np.nextafter(value, np.inf) if plan.dtype.kind == "f" else int(value) + 1
            for row in rows[(lowest < value) & (value < highest)]:
                block[row][block[row] == value] = above

    def _dither(self, shape: tuple[int, ...], corner: tuple[int, int]) -> Dither:
        if not self.dithered.any():
            return NO_DITHER
        phases = np.where(self.dithered, DITHER_STRIDES[0] * self.bands % DITHER_PERIOD, -1)
        return Dither(_dither_pattern(shape, corner), phases / DITHER_PERIOD)


@lru_cache(maxsize=4)
def _dither_pattern(shape: tuple[int, ...], corner: tuple[int, int]) -> np.ndarray:
    rows, columns = (start + np.arange(side) for start, side in zip(corner, shape, strict=True))
    _, by_row, by_column = DITHER_STRIDES
    pattern = (by_row * rows[:, None] + by_column * columns) % DITHER_PERIOD + 0.5
    return pattern.ravel() / DITHER_PERIOD


@kernel
def _restore_short(
    planes: np.ndarray,
    block: np.ndarray,
    rows: np.ndarray,
    by_band: np.ndarray,
    pattern: np.ndarray,
    phases: np.ndarray,
) -> None:
    """Do as `Stabiliser.inverse`, into `rows` of a (band, sample) `block` of short integers.

    A row of `by_band` is the stabiliser's three parameters, the mean, and the two ends. Samples are
    found as rises above a whole number near their mean, so that float32 is enough.
    """
    real = np.float32
    for band in range(len(planes)):
        plane, samples, own = planes[band], block[rows[band]], by_band[band]
        quarter, knee, deviation, mean = own[0] / 4, own[1], own[2], own[3]
        bent = max(mean, 0.0)  # the part of the mean that lies above the knee
        centre = knee + mean * (deviation + quarter * bent)
        base = min(max(2 * np.rint(centre / 2), own[4]), own[5])  # even, for ties to round alike
        start, low, high = real(centre - base), real(own[4] - base), real(own[5] - base)
        shift, corner, double = real(mean - bent), real(-bent), real(2 * bent)
        phase = real(phases[band] if len(pattern) else -1)
        for index in range(len(plane)):
            curved = plane[index] + shift
            curved = curved if curved > corner else corner
            bend = real(quarter) * curved * (double + curved)
            rise = start + real(deviation) * plane[index] + bend
            if phase >= 0:
                share = pattern[index] + phase
                rise += share - (real(1.5) if share >= real(1) else real(0.5))
            rise = rise if rise > low else low
            rise = rise if rise < high else high
            samples[index] = np.int32(np.rint(rise) + real(base))
