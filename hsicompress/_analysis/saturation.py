"""Finds saturated samples and wild outliers, among each band's outermost values.

Saturation is a band's highest value, if far more samples have it than have the values next to it,
and the data runs up to it. Fill is such a pile too, but lies apart: `fill` shares these measures.
"""

from typing import NamedTuple

import numpy as np

from hsicompress._analysis.survey import Survey, quantiles
from hsicompress._analysis.tails import HIGH, LOW, Tails

MOST_CODES = 4  # distinct values beyond a gap; more are a spread of values, and so data
FEWEST_REPEATS, FEWEST_SUSPECTED = 4, 3
APART_STEPS = 16  # a gap of so many steps between the data's outermost values sets a value apart
WILD_SPREADS = 8  # a lone value so far out is stored exactly, lest it upset a transform
LONGEST_CLIPPED_TAIL = 4  # spreads that clipped samples would cover, as dense as those below
FEWEST_AGREEING_BANDS = 3
FEWEST_NEAR = 32  # samples, for a value near the data to be fill
MOST_DEAD_SHARE = 0.05  # of a band: dead detectors, where more would be a border of fill
FULL_SCALES = frozenset(2**bits - 1 for bits in range(8, 33))


class Ends(NamedTuple):
    """How each of a band's outermost values stands to the data further in: (end, band, rank)."""

    gaps: np.ndarray  # to the next value; NaN where there is none
    steps: np.ndarray  # the usual step between the values after it
    usual_counts: np.ndarray  # the most samples that any of the next three values has
    spreads: np.ndarray  # of the band's samples further in, from 5% to 95%


def measure_ends(survey: Survey) -> Ends:
    tails = survey.totals.tails
    values = np.where(tails.counts > 0, tails.values.astype(float), np.nan)
    gaps = np.abs(np.diff(values))
    steps, usual, spreads = np.zeros((3, *gaps.shape[:2], MOST_CODES))
    inner = values[:, :, 1 : MOST_CODES + 1]
    for rank in range(MOST_CODES):
        later = np.sort(gaps[..., rank + 1 :])
        middle = np.count_nonzero(later > 0, axis=2, keepdims=True) // 2
        steps[..., rank] = np.take_along_axis(later, middle, 2)[..., 0]
        usual[..., rank] = tails.counts[..., rank + 1 : rank + 4].max(2)
    # float64 may not tell the largest 64-bit integers apart.
    steps = np.where(steps == 0, np.spacing(np.abs(inner)), steps)
    # Marks at the other end must not widen the spread either.
    innermost = np.where(np.isnan(inner[..., -1]), values[..., 0], inner[..., -1])
    low, high = quantiles(survey.ordered, innermost[LOW], innermost[HIGH], 0.05, 0.95)
    spreads[:] = np.fmax((high - low)[:, None], steps)
    return Ends(gaps[..., :MOST_CODES], steps, usual, spreads)


def is_piled(counts: np.ndarray | int, usual: np.ndarray | int) -> np.ndarray:
    """Whether a value has more samples than chance, or pixels repeated by resampling, explains."""
    return counts >= 2 * usual + 4 * np.sqrt(usual) + FEWEST_REPEATS


def clipped_bands(survey: Survey, ends: Ends) -> np.ndarray:
    """The bands whose data plainly runs up to a pile at their highest value."""
    counts, at_top = survey.totals.tails.counts[HIGH], np.s_[HIGH, :, 0]
    tail = counts[:, 0] * ends.steps[at_top] / np.maximum(counts[:, 1:].mean(1), 1)
    near = ends.gaps[at_top] <= APART_STEPS / 2 * ends.steps[at_top]
    dense = tail <= LONGEST_CLIPPED_TAIL * ends.spreads[at_top]
    return is_piled(counts[:, 0], ends.usual_counts[at_top]) & near & dense


class Ordinary(NamedTuple):
    """Each band's range without its saturated samples and wild outliers."""

    floor: np.ndarray
    ceiling: np.ndarray
    saturated: np.ndarray  # how many samples are


def find_ordinary(survey: Survey) -> Ordinary:
    """Find each band's ordinary range, from a survey that has left out the fill."""
    tails, ends = survey.totals.tails, measure_ends(survey)
    saturated = _saturated_bands(survey, ends)
    wild = (ends.gaps > WILD_SPREADS * ends.spreads) & (ends.gaps > APART_STEPS * ends.steps)
    # What may be fill or a slanted dead detector is kept in the same way, and draws no warning.
    counts, total = tails.counts[..., :MOST_CODES], survey.counts[:, None]
    loose, outer = counts - survey.totals.stuck[:, None], np.cumsum(counts, 2)
    wild[LOW] |= is_piled(loose[LOW], ends.usual_counts[LOW])
    wild &= outer <= total / 100
    apart = ends.gaps > np.clip(ends.spreads, 2 * ends.steps, APART_STEPS * ends.steps)
    few = outer <= np.maximum(MOST_DEAD_SHARE * total, FEWEST_NEAR * survey.copies)
    wild |= apart & few & (loose >= FEWEST_REPEATS)
    skipped = (wild * np.arange(1, MOST_CODES + 1)).max(2)
    # A pile too small to be sure of is not called saturation, but it is kept as if it were.
    repeats, usual = tails.counts[HIGH, :, 0], ends.usual_counts[HIGH, :, 0]
    suspected = (repeats >= FEWEST_SUSPECTED) & (repeats > np.minimum(usual, usual / 2 + 8))
    skipped[HIGH] = np.maximum(skipped[HIGH], (saturated | suspected) & survey.live)
    floor, ceiling = np.take_along_axis(tails.values, skipped[..., None], 2)[..., 0]
    sound = (floor <= ceiling) & (survey.counts > 0)
    floor, ceiling = np.where(sound, floor, survey.lowest), np.where(sound, ceiling, survey.highest)
    return Ordinary(floor, ceiling, np.where(saturated, tails.counts[HIGH, :, 0], 0))


def _saturated_bands(survey: Survey, ends: Ends) -> np.ndarray:
    """The bands whose highest value is saturation, by their own pile or another band's."""
    tails, highest, valid = survey.totals.tails, survey.highest, survey.counts > 0
    # Among few values, a common highest one shows nothing: it may be a class, or a flat field.
    varied = (tails.counts[HIGH, :, -1] > 0) & (
        tails.values[LOW, :, -1] < tails.values[HIGH, :, -1]
    )
    if not varied.any():
        return varied
    piled = varied & is_piled(tails.counts[HIGH, :, 0], ends.usual_counts[HIGH, :, 0])
    top = highest[varied].max()
    at_top = varied & (highest == top)
    clips = piled[at_top].any() or top.item() in FULL_SCALES
    if clips or _piled_over_bands(tails, at_top):
        piled |= valid & (highest == top)
    values, bands = np.unique(highest[piled], return_counts=True)
    if len(values) >= FEWEST_AGREEING_BANDS:  # each band has a ceiling of its own
        piled |= survey.live & (tails.counts[HIGH, :, 0] > ends.usual_counts[HIGH, :, 0])
    return piled | (valid & np.isin(highest, values[bands >= FEWEST_AGREEING_BANDS]))


def _piled_over_bands(tails: Tails, at_top: np.ndarray) -> bool:
    """Whether bands that end at one value agree too well for chance, and are not just copies."""
    values, counts = tails.values[HIGH, at_top], tails.counts[HIGH, at_top]
    if len(np.unique(values[:, 1:], axis=0)) < FEWEST_AGREEING_BANDS:
        return False
    distinct, places = np.unique(values, return_inverse=True)
    pooled = np.bincount(places.ravel(), counts.ravel(), len(distinct))
    return bool(pooled[-1] >= 2 * pooled[-4:-1].max() + 1)
