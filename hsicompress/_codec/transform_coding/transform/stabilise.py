"""Variance-stabilising transforms: after one, a band's noise has variance 1 at every level.

The generalized Anscombe transform is written from its knee, the level at which the noise has a
given deviation and below which the curve runs on along its tangent:

    X = 2 (I - knee) / (deviation + sqrt(deviation² + k (I - knee)))
    I = knee + deviation X + k X² / 4

It differs from the papers' form by a constant. Unlike theirs it is invertible for every value,
and stays exact as k goes to 0. The logarithmic transform is X = asinh(σμ I / σa) / σμ.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsicompress._codec.tally import is_short
from hsicompress._core.noise_law import LEAST_SHARE_OF_DARK, LEAST_SHARE_OF_VARIANCE
from hsicompress._jit import kernel, summing_kernel


class Dither(NamedTuple):
    """The thresholds at which samples round up: a fraction of 1 - (pattern + phase) % 1."""

    pattern: np.ndarray  # float64, for each sample of a plane; empty if no band is dithered
    phases: np.ndarray  # for each band, in 0..1; below 0 for plain rounding


NO_DITHER = Dither(np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Stabiliser:
    """The variance-stabilising transforms of some bands."""

    logarithmic: bool
    # For each band:
    curvature: np.ndarray  # k, or σμ; 0 for a straight line
    knee: np.ndarray
    deviation: np.ndarray

    def deviation_at(self, levels: np.ndarray) -> np.ndarray:
        """Return the noise deviation at one level of each band."""
        if self.logarithmic:
            return np.hypot(self.deviation, self.curvature * levels)
        return np.sqrt(self.deviation**2 + self.curvature * np.maximum(levels - self.knee, 0))

    def slope_at(self, levels: np.ndarray) -> np.ndarray:
        """Return the inverse's slope, which is the noise deviation, at stabilised (band, level)."""
        curvature, deviation = self.curvature[:, None], self.deviation[:, None]
        if self.logarithmic:
            return deviation * np.cosh((curvature * levels).clip(-300, 300))
        return deviation + curvature / 2 * np.maximum(levels, 0)

    def bend_at(self, slopes: np.ndarray) -> np.ndarray:
        """Return the most that removing noise moves a mean, in deviations, at these slopes."""
        return self.curvature[:, None] / (
            np.full_like(slopes, 2) if self.logarithmic else 4 * slopes
        )

    def forward(
        self, block: np.ndarray, skipped: np.ndarray, units: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return float32 planes less their means, those means in whole `units`, and the peaks.

        Skipped samples become 0.
        """
        count = len(block)
        parameters = self.curvature, self.knee, self.deviation
        if self.logarithmic:
            slope = np.maximum(self.curvature, 1e-100)[:, None, None]
            values = np.where(skipped, 0, block) * (slope / self.deviation[:, None, None])
            block = np.arcsinh(values) / slope
            parameters = np.zeros(count), np.zeros(count), np.ones(count)
        planes, offsets = np.empty((count, block[0].size), np.float32), np.empty(count)
        peaks = np.empty(count, np.float32)
        work = np.empty(0, np.float32 if is_short(block.dtype) else np.float64)
        flat = block.reshape(count, -1), skipped.reshape(count, -1), planes
        _forward(*flat, *parameters, units, work, offsets, peaks.view(np.int32))
        return planes.reshape(block.shape), offsets, peaks

    def inverse(
        self,
        planes: np.ndarray,
        means: np.ndarray,
        lowest: np.ndarray,
        highest: np.ndarray,
        dither: Dither = NO_DITHER,
    ) -> np.ndarray:
        """Return samples of the type of `lowest`, rounded and kept in each band's range."""
        count = len(planes)
        parameters = self.curvature, self.knee, self.deviation
        if self.logarithmic:
            slope = np.maximum(self.curvature, 1e-100)[:, None, None]
            angles = ((planes + means[:, None, None]) * slope).clip(-700, 700)
            with np.errstate(over="ignore"):
                planes = np.sinh(angles) / slope
            means, parameters = np.zeros(count), (np.zeros(count), np.zeros(count), self.deviation)
        block = np.empty(planes.shape, lowest.dtype)
        flat = planes.reshape(count, -1), block.reshape(count, -1)
        ends = _inward(lowest, np.inf), _inward(highest, -np.inf)
        _inverse(*flat, *parameters, means, *ends, dither, lowest.dtype.kind != "f")
        return block


def make_stabiliser(
    transform: str, k: np.ndarray, sigma_a2: np.ndarray, sigma_mu2: np.ndarray, variance: np.ndarray
) -> Stabiliser:
    """Make the stabiliser for each band's noise, which is NaN where a band is not coded.

    The parameters are rounded, to within 0.4% of the deviation, so that they store in few bytes.
    """
    floor = LEAST_SHARE_OF_VARIANCE * variance
    slope = {"anscombe": k, "log": sigma_mu2}.get(transform, np.zeros_like(k))
    curved = slope > 0
    curvature, knee = np.where(curved, slope, 0), np.zeros_like(k)
    if transform == "log":
        curvature, at_knee = np.sqrt(curvature), np.maximum(sigma_a2, floor)
    else:
        at_knee = sigma_a2 + 3 * curvature**2 / 8
        shifted = (at_knee < floor) | (variance < LEAST_SHARE_OF_DARK * sigma_a2)
        np.divide(floor - at_knee, curvature, out=knee, where=curved & shifted)
        grain = shortened(np.divide(floor, curvature, out=np.ones_like(k), where=curved), 1)
        knee = np.ceil(knee / grain) * grain
        at_knee = np.maximum(at_knee + curvature * knee, floor)
    deviation = np.sqrt(np.nan_to_num(np.where(curved, at_knee, variance), nan=1))
    return Stabiliser(transform == "log", shortened(curvature, 7), knee, shortened(deviation, 8))


def shortened(values: np.ndarray, bits: int) -> np.ndarray:
    """Round to so many significant bits."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.rint(mantissa * 2**bits), exponent - bits)


def _inward(ends: np.ndarray, direction: float) -> np.ndarray:
    """Convert a range's ends to float64, rounding inwards so that 64-bit integers stay in range."""
    reals = ends.astype(np.float64)
    if ends.dtype.kind == "f" or ends.itemsize < 8:
        return reals
    return np.where(np.abs(reals) >= 2.0**53, np.nextafter(reals, direction), reals)


@summing_kernel
def _forward(
    block: np.ndarray,
    skipped: np.ndarray,
    planes: np.ndarray,
    curvature: np.ndarray,
    knee: np.ndarray,
    deviation: np.ndarray,
    units: np.ndarray,
    work: np.ndarray,
    offsets: np.ndarray,
    peaks: np.ndarray,
) -> None:
    """Stabilise `block` (band, sample). Writes `planes`, less their means, and those `offsets`.

    It works from a sample of the plane itself, in its deviations: float32 is then enough.
    `work` only gives the type in which that sample is subtracted.
    `peaks` gets the bits of each plane's largest size: sizes order as those do, with NaN on top.
    """
    zero, one, two = np.float32(0), np.float32(1), np.float32(2)
    real = work.dtype.type
    for band in range(len(block)):
        values, marks, plane = block[band], skipped[band], planes[band]
        first = 0
        while marks[first] and first + 1 < len(marks):
            first += 1
        origin, k, low = np.float64(values[first]), curvature[band], deviation[band]
        origin = np.float64(real(max(origin, knee[band]) if k else origin))
        local = np.sqrt(low * low + k * (origin - knee[band]))
        gain, bend, straight = 1 / local, np.float32(k / local), np.float32(local / low)
        corner = np.float32((knee[band] - origin) * gain if k else -np.inf)
        for index in range(len(values)):  # apart, or float64 would halve the next loop's lanes
            plane[index] = (real(values[index]) - real(origin)) * real(gain)
        total = count = zero
        for index in range(len(values)):
            rise = plane[index]
            curved = rise if rise > corner else corner
            square = one + bend * curved
            level = two * curved / (one + np.sqrt(square if square > zero else zero))
            level = zero if marks[index] else level + (rise - curved) * straight
            plane[index], total = level, total + level
            count += zero if marks[index] else one
        start = 2 * (origin - knee[band]) / (low + local)
        offsets[band] = np.rint((start + np.float64(total) / max(count, one)) / units[band])
        mean, peak = np.float32(offsets[band] * units[band] - start), np.int32(0)
        for index in range(len(values)):
            level = np.float32(plane[index] - (zero if marks[index] else mean))
            plane[index], peak = level, max(peak, np.int32(level.view(np.int32) & 0x7FFFFFFF))
        peaks[band] = peak


@kernel
def _inverse(
    planes: np.ndarray,
    block: np.ndarray,
    curvature: np.ndarray,
    knee: np.ndarray,
    deviation: np.ndarray,
    means: np.ndarray,
    lowest: np.ndarray,
    highest: np.ndarray,
    dither: Dither,
    whole: bool,
) -> None:
    """Write `block` (band, sample): `planes` plus `means`, unstabilised, clamped and rounded."""
    for band in range(len(planes)):
        plane, values, mean = planes[band], block[band], means[band]
        quarter, start, slope = curvature[band] / 4, knee[band], deviation[band]
        low, high, pattern = lowest[band], highest[band], dither.pattern
        phase = dither.phases[band] if len(pattern) else -1.0
        for index in range(len(plane)):
            level = plane[index] + mean
            value = start + level * (slope + quarter * (level if level > 0 else 0.0))
            if phase >= 0:
                share = pattern[index] + phase
                value += share - (1.5 if share >= 1 else 0.5)
            value = value if value > low else low
            value = value if value < high else high
            values[index] = np.rint(value) if whole else value
