"""The survey: one pass that collects each band's totals, outermost values and samples."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hsicompress._analysis.sampling import Portion, Sample, draw_samples
from hsicompress._analysis.scan import Limits, Screened
from hsicompress._analysis.screen import LARGEST_MEASUREMENT, screen
from hsicompress._analysis.tails import HIGH, LOW, Tails
from hsicompress._core.options import FEWEST_SPECTRAL_BANDS

SORTED_PIXELS = 1024
MOST_COPIES_IN_A_ROW = 4
COMPARED_BANDS = 32  # in so many, noise never leaves two pixels equal


class Totals(NamedTuple):
    """Counts of each band's samples, which add up to the same in any order of blocks."""

    counts: np.ndarray
    stuck: np.ndarray  # how many are in stuck columns
    tails: Tails
    # Of the invalid ones, as in `Screened`:
    repeats: np.ndarray
    blank: np.ndarray
    huge: np.ndarray  # finite floats that are too large for a measurement
    huge_ends: np.ndarray  # the least of all those, and the negative of the greatest

    @classmethod
    def empty(cls, reserved: np.ndarray, bands: int) -> "Totals":
        counts, stuck, blank, huge = np.zeros((4, bands), np.int64)
        tails, repeats = Tails.empty(bands, reserved.dtype), np.zeros((bands, len(reserved)), int)
        return cls(counts, stuck, tails, repeats, blank, huge, np.full(2, np.inf))

    def plus(self, other: "Totals") -> "Totals":
        return Totals(
            self.counts + other.counts,
            self.stuck + other.stuck,
            self.tails.plus(other.tails),
            self.repeats + other.repeats,
            self.blank + other.blank,
            self.huge + other.huge,
            np.minimum(self.huge_ends, other.huge_ends),
        )


class Drawn(NamedTuple):
    """A block's sums and samples, which must be joined in the blocks' order."""

    sums: np.ndarray
    pixels: Sample
    patches: Sample
    windows: Sample


@dataclass
class Survey:
    """The totals of a whole cube, and the pixels, patches and windows drawn from it."""

    totals: Totals
    sums: np.ndarray
    pixels: Sample
    patches: Sample
    windows: Sample

    @property
    def counts(self) -> np.ndarray:
        return self.totals.counts

    @property
    def means(self) -> np.ndarray:
        return self.sums / np.maximum(self.counts, 1)

    @cached_property
    def lowest(self) -> np.ndarray:
        return np.where(self.counts > 0, self.totals.tails.values[LOW, :, 0], 0)

    @cached_property
    def highest(self) -> np.ndarray:
        return np.where(self.counts > 0, self.totals.tails.values[HIGH, :, 0], 0)

    @property
    def live(self) -> np.ndarray:
        return self.highest > self.lowest

    @cached_property
    def ordered(self) -> np.ndarray:
        """About 1,000 usable samples of each band, sorted, then NaN: (band, place)."""
        few = np.s_[:, :: max(self.pixels.values.shape[1] // SORTED_PIXELS, 1)]
        values = np.where(self.pixels.unusable[few], np.nan, self.pixels.values[few].astype(float))
        return np.sort(np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan))

    @cached_property
    def resolution(self) -> np.ndarray:
        """The least step between two of each band's values, or infinity where none was seen."""
        steps = np.diff(self.ordered)
        return np.where(steps > 0, steps, np.inf).min(1, initial=np.inf)

    @cached_property
    def repeated(self) -> tuple[np.ndarray, np.ndarray]:
        """Which pixels of the patches equal the one above, and the one to the left, in all bands.

        Nearest-neighbour resampling makes such copies. With few bands, chance does: none count.
        """
        live = np.flatnonzero(self.live)
        values = self.patches.values[live[:: max(len(live) // COMPARED_BANDS, 1)]]
        telling, bits = len(values) >= FEWEST_SPECTRAL_BANDS, values.view(f"u{values.itemsize}")
        above, left = bits[:, :, 1:] == bits[:, :, :-1], bits[..., 1:] == bits[..., :-1]
        return above.all(0) & telling, left.all(0) & telling

    @cached_property
    def copies(self) -> int:
        """How many times resampling may have repeated one pixel."""
        varied = ~(self.repeated[0].all((1, 2)) & self.repeated[1].all((1, 2)))
        if not (varied.any() and all(same.size for same in self.repeated)):
            return 1
        # The median patch is not on the edge of a border of fill.
        new = [1 - np.median(same[varied].mean((1, 2))) for same in self.repeated]
        return math.prod(math.ceil(1 / max(share, 1 / MOST_COPIES_IN_A_ROW)) for share in new)


def quantiles(ordered: np.ndarray, low: np.ndarray, high: np.ndarray, *shares: float) -> np.ndarray:
    """Quantiles of the rows of `Survey.ordered`, from `low` to `high`: (share, band), or NaN."""
    first = np.count_nonzero(ordered < low[:, None], axis=1)
    count = np.count_nonzero(ordered <= high[:, None], axis=1) - first
    places = first + (np.array(shares)[:, None] * np.maximum(count - 1, 0) + 0.5).astype(int)
    return np.where(count > 0, ordered[np.arange(len(ordered)), places], np.nan)


Surveyed = tuple[Totals, dict[int, Drawn]]  # some blocks' totals, and each one's samples


class PartSurvey:
    """The survey of some of a cube's blocks.

    The tails that are `known` from other blocks save time: what lies within them is not ranked.
    """

    def __init__(self, reserved: np.ndarray, limits: Limits, known: Tails) -> None:
        self._reserved, self._limits, self._known = reserved, limits, known
        self._totals, self._drawn = Totals.empty(reserved, len(limits.floor)), dict[int, Drawn]()
        self._tails = Tails(known.values.copy(), known.counts.copy())

    def add(self, block: np.ndarray, portion: Portion) -> Screened:
        """Take in a C-ordered block, and return its screening."""
        screened, totals = screen(block, self._reserved, self._limits), self._totals
        self._tails.add(block, screened)
        totals.counts[:] += screened.valid_samples
        totals.stuck[:] += screened.stuck_samples
        totals.repeats[:] += screened.repeats
        totals.blank[:] += screened.blank
        _count_huge(block, np.flatnonzero(screened.huge), totals)
        samples = draw_samples(block, screened, portion)
        self._drawn[portion.number] = Drawn(screened.sums.sum(1, np.float64), *samples)
        return screened

    def result(self) -> Surveyed:
        return self._totals._replace(tails=self._tails.without(self._known)), self._drawn


def survey_blocks(
    blocks: Iterable[tuple[np.ndarray, Portion]], reserved: np.ndarray, limits: Limits, known: Tails
) -> Surveyed:
    part = PartSurvey(reserved, limits, known)
    for block, portion in blocks:
        part.add(block, portion)
    return part.result()


def _count_huge(block: np.ndarray, bands: np.ndarray, totals: Totals) -> None:
    for band in bands.tolist():
        values = block[band][np.abs(block[band]) > LARGEST_MEASUREMENT]
        if len(values := values[np.isfinite(values)]):
            totals.huge[band] += len(values)
            np.minimum(totals.huge_ends, (values.min(), -values.max()), out=totals.huge_ends)


def assemble(totals: Totals, parts: list[Drawn]) -> Survey:
    """Join the blocks' sums and samples into the survey of their cube."""
    sums, *kinds = zip(*parts, strict=True)
    joined = (
        Sample(*(np.concatenate(arrays, 1) for arrays in zip(*samples, strict=True)))
        for samples in kinds
    )
    return Survey(totals, np.sum(sums, 0), *joined)
