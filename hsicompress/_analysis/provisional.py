"""A study made from a sample of a cube, by which coding starts, and its check against the whole.

Only the noise law is ever taken on trust. Fill, saturation, dead bands and labels are decided
again from a survey of every tile, just as if that had come first.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hsicompress._analysis.noise.estimate import Noise, at_means_of
from hsicompress._analysis.saturation import Ordinary
from hsicompress._analysis.scan import Screened
from hsicompress._analysis.screen import set_aside
from hsicompress._analysis.study import Screening, Study
from hsicompress._analysis.survey import Survey, quantiles
from hsicompress._analysis.tails import HIGH, LOW

RARE_SHARE = 0.01  # of a band's samples: so few cost little to store exactly
FEW_SAMPLES = 32  # of a band in a tile, likewise
DENSE_COUNT = 1.5  # samples to each of the highest values
# A noise law is not trusted this far below the sample's darkest value, in the sample's spreads,
# if more than a rare share of the cube lies there in this share of its bands.
DARK_SPREADS, DARK_BANDS = 1 / 4, 1 / 4


class Provisional:
    """What a sample says of its cube. It pickles, and threads may share it."""

    def __init__(self, study: Study, sample: Survey) -> None:
        self._limits, self._live, self._is_valid = study.limits, sample.live, sample.counts > 0
        self._is_lossy = np.isfinite(study.noise.variance)
        low, high = quantiles(sample.ordered, study.floor, study.ceiling, 0.01, 0.99)
        self._darkest = study.floor - DARK_SPREADS * (high - low)
        self._suspects = _find_suspects(study, sample)
        # A value that the sample ends at may prove to be saturation, which no other sample may be
        # restored as. So the plan's range stops short of it. Tiles widen that range as they need.
        values, counts = (array[..., 1] for array in sample.totals.tails)
        floor = np.maximum(study.floor, values[LOW])
        ceiling = np.minimum(study.ceiling, values[HIGH])
        sound = (floor <= ceiling) & (counts[LOW] > 0)
        ends = np.where(sound, floor, study.floor), np.where(sound, ceiling, study.ceiling)
        self.study = replace(study, limits=study.limits._replace(floor=ends[0], ceiling=ends[1]))

    def set_aside(self, block: np.ndarray, screened: Screened) -> None:
        """Mark the samples of a tile that the whole cube's study is likely to want exact."""
        (any_suspect, outermost, inside), ends = self._suspects, screened.ends
        kept = np.where(any_suspect, inside, ends)
        # Where a tile has many samples past the suspect values, those are no outliers after all.
        for end, is_past in ((LOW, np.less), (HIGH, np.greater)):
            for band in np.flatnonzero(any_suspect[end] & is_past(ends[end], outermost[end])):
                past = is_past(block[band], outermost[end, band]) & ~screened.invalid[band]
                if np.count_nonzero(past) > FEW_SAMPLES:
                    kept[end, band] = ends[end, band]
        set_aside(block, screened, kept[LOW], kept[HIGH])

    def noise_for(self, whole: Screening, ordinary: Ordinary, labels: np.ndarray) -> Noise | None:
        """The sample's noise as the whole cube has it; None if the cube must be coded anew."""
        survey, planned, lossy = whole.survey, self.study, self._is_lossy
        is_narrower = (ordinary.floor > planned.floor) | (ordinary.ceiling < planned.ceiling)
        dark = np.count_nonzero(survey.ordered < self._darkest[:, None], axis=1)
        is_dark = dark > RARE_SHARE * np.count_nonzero(~np.isnan(survey.ordered), axis=1)
        holds = (
            self._limits.has_fill_of(whole.limits)  # what else was set aside is merely exact
            and np.array_equal((survey.live, survey.counts > 0), (self._live, self._is_valid))
            and not (lossy & (labels | is_narrower)).any()
            and np.count_nonzero(lossy & is_dark) <= DARK_BANDS * np.count_nonzero(lossy)
        )
        return at_means_of(survey, ordinary, planned.noise) if holds else None

    def is_stale(self, coded_range: np.ndarray, whole: Study) -> bool:
        """Whether a tile was coded with loss in samples that must be exact, as saturated ones."""
        beyond = (coded_range[LOW] < whole.floor) | (coded_range[HIGH] > whole.ceiling)
        return bool((beyond & self._is_lossy).any())


class _Suspects(NamedTuple):
    """The values at each end of each band that may have to be exact: (end, band)."""

    exist: np.ndarray
    outermost: np.ndarray
    inside: np.ndarray  # the next value that is not one


def _find_suspects(study: Study, sample: Survey) -> _Suspects:
    """Guess which values the whole cube's study will set aside. A miss means coding tiles again."""
    values, counts = sample.totals.tails
    beyond = np.stack([values[LOW] < study.floor[:, None], values[HIGH] > study.ceiling[:, None]])
    ranks = np.count_nonzero(beyond & (counts > 0), axis=2)
    outermost = values[..., 0].copy()
    innermost = np.take_along_axis(values, np.maximum(ranks - 1, 0)[..., None], 2)[..., 0]
    # Where values repeat at an end, the whole cube may have a pile there, if only by chance.
    repeats, is_rare = counts[..., 0] > 1, counts[..., 0] <= RARE_SHARE * sample.counts
    repeats[HIGH] |= counts[HIGH].mean(1) >= DENSE_COUNT
    exist = (ranks > 0) | (is_rare & repeats)
    # Dark data is often clipped at 0.
    at_zero = ~exist[LOW] & ((study.floor > 0) | (is_rare[LOW] & (study.floor == 0)))
    outermost[LOW, at_zero] = innermost[LOW, at_zero] = 0
    exist[LOW] |= at_zero
    if values.dtype.kind == "f":
        inside = np.nextafter(innermost, np.array([[np.inf], [-np.inf]], values.dtype))
    else:
        inside = np.stack([innermost[LOW] + 1, innermost[HIGH] - 1])
    return _Suspects(exist & np.isfinite(study.noise.variance), outermost, inside)
