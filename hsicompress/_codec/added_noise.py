"""Synthetic noise for `--add-noise`, in the place of that which coding removed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from math import erfc
from typing import Any, NamedTuple, Protocol

import numpy as np

from hsicompress._core.errors import warn
from hsicompress._core.noise_law import LEAST_SHARE_OF_DARK, LEAST_SHARE_OF_VARIANCE

HISTORY_LINE = "synthetic noise added by hsicompress --add-noise"
LEAST_SHARE = 0.02  # of a band's noise variance: the report cannot tell less from none


class RemovesNoise(Protocol):
    """A mode that can say what share of each band's noise it removed."""

    def removed_noise(self, measures: Mapping[str, np.ndarray]) -> np.ndarray | None: ...


@dataclass(frozen=True)
class AddedNoise:
    """The noise law of what is added: constant + linear I + square I² at a level I, or `least`."""

    constant: np.ndarray
    linear: np.ndarray
    square: np.ndarray
    least: np.ndarray

    def for_tile(self, tile: int) -> "TileNoise":
        return TileNoise(self, tile)

    def variance_at(self, band: int, levels: np.ndarray) -> np.ndarray:
        variance = self.constant[band] + levels * (self.linear[band] + self.square[band] * levels)
        return np.maximum(variance, self.least[band])


class TileNoise(NamedTuple):
    """The noise to add to one tile, which is the same at every reading."""

    law: AddedNoise
    tile: int

    def draw(self, band: int, checksum: int, shape: tuple[int, int]) -> np.ndarray:
        """Return unit noise for a whole band of the tile, so that every window of it agrees.

        The checksum of the band's stream keeps two scenes from getting the same noise.
        """
        return np.random.default_rng([self.tile, band, checksum]).standard_normal(shape, np.float32)

    def added_to(
        self,
        samples: np.ndarray,
        draws: np.ndarray,
        band: int,
        ends: tuple[Any, Any],
        reserved: np.ndarray,
    ) -> np.ndarray:
        """Return a band's samples with noise, within its range and never newly at the top of it.

        Noise is cut off alike on both sides, so that it moves no mean. The top is left free because
        a version 1 file does not say whether that value is saturation.
        """
        if not self.law.least[band]:
            return samples
        (lowest, highest), levels = ends, samples.astype(np.float64)
        variance = self.law.variance_at(band, levels)
        if samples.dtype.kind == "f":
            room = np.minimum(levels - float(lowest), float(highest) - levels)
            noisy = (levels + (draws * np.sqrt(variance)).clip(-room, room)).astype(samples.dtype)
            noisy = noisy.clip(lowest, highest)
        else:  # in integers, which wrap and unwrap exactly, as float64 would not for 64 bits
            unsigned = f"u{samples.itemsize}"
            below, above = (samples - lowest).view(unsigned), (highest - samples).view(unsigned)
            room = np.minimum(below, np.maximum(above, 1) - 1).astype(np.float64).clip(max=2.0**53)
            change = np.rint(draws * _deviation_before_rounding(variance)).clip(-room, room)
            noisy = samples + change.astype(np.int64).astype(samples.dtype)
        barred = noisy == highest
        for value in reserved[(lowest <= reserved) & (reserved <= highest)]:
            barred |= noisy == value
        return np.where(barred, samples, noisy)


def plan_noise(
    mode: RemovesNoise, measures: Mapping[str, np.ndarray], settings: Mapping[str, Any]
) -> AddedNoise | None:
    """Return the noise to add to a file with this report, or None; and warn as either needs."""
    shares = mode.removed_noise(measures)
    if shares is None or not (shares >= LEAST_SHARE).any():
        warn("no noise was removed from this file, so --add-noise adds none.")
        return None
    if "max_error" in settings:
        warn(f"with --add-noise the bound of --max-error {settings['max_error']} no longer holds.")
    return noise_of(measures, np.where(shares >= LEAST_SHARE, shares, 0))


def noise_of(measures: Mapping[str, np.ndarray], shares: np.ndarray) -> AddedNoise:
    """Return these shares of each band's noise, by the law that a file's report gives."""
    dark, variance = measures["sigma_a2"], measures["noise_variance"]
    linear, square = (np.maximum(measures[name], 0) for name in ("k", "sigma_mu2"))
    from_zero = (linear > 0) & (variance >= LEAST_SHARE_OF_DARK * dark)
    law = dark, linear, square, np.maximum(LEAST_SHARE_OF_VARIANCE * variance, dark * from_zero)
    return AddedNoise(*(np.where(shares > 0, shares * part, 0) for part in law))


def _deviation_before_rounding(variance: np.ndarray) -> np.ndarray:
    """Return the deviation of normal noise that has this variance once it is rounded to counts."""
    deviations = np.sqrt(np.maximum(variance - 1 / 12, 0))
    variances, small_deviations = _rounded_variances()
    small = variance < variances[-1]
    deviations[small] = np.interp(variance[small], variances, small_deviations)
    return deviations


@cache
def _rounded_variances() -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the variance of rounded noise at small deviations, where it is not 1/12 more."""
    deviations = np.linspace(0.1, 0.6, 51)
    beyond = [[erfc((count - 0.5) / (d * 2**0.5)) for count in (1, 2, 3)] for d in deviations]
    return np.array(beyond) @ [1, 3, 5], deviations
