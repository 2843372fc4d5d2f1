"""Finds bands that must be kept exactly: classes, flags, masks and counts of a few photons."""

import numpy as np

from hsicompress._analysis.survey import Survey
from hsicompress._analysis.tails import LOW
from hsicompress._core.options import FEWEST_SPECTRAL_BANDS

MOST_CLASSES = 64  # more are known only by their flat areas
MOST_FLAGS = 256  # the values of eight bits
MOST_CODES = 16  # among more values, gaps may come from a gain
FEWEST_TO_A_CLASS = 8  # samples, on average
COMMON_SHARE = 0.04
FLAT_SHARE = 0.65  # of neighbouring samples that are equal
EQUAL_SHARE = 0.2  # the same, where the others are far apart
MOST_BLIPS = 0.35  # of the changes along a line, those that last one sample; noise has over half
VALLEY_DEPTH = 2.5  # the counts on either side of a value, over its own
ZERO_SHARE = 0.1  # Poisson counts with a mean of 2.3 have this share of zeros
FEW_COUNTS = 3
LEAST_DISPERSION = 0.7  # variance over mean, which is 1 for photons


def find_exact_bands(survey: Survey) -> np.ndarray:
    """Which bands hold labels or sparse photons, and so have no noise to hide an error in."""
    shares = survey.totals.tails.counts[LOW, :, 0] / np.maximum(survey.counts, 1)
    values = np.count_nonzero(np.diff(survey.ordered) > 0, axis=1) + 1
    found = _unless_usual(_flat_areas(survey) | _repeating_neighbours(survey), survey)
    for band in np.flatnonzero(survey.live & (shares >= ZERO_SHARE)).tolist():
        found[band] |= _is_few_counts(survey, band)
    for band in np.flatnonzero(survey.live & (values <= MOST_CLASSES)).tolist():
        found[band] |= _is_classes(survey, band)
    if np.count_nonzero(survey.live) >= FEWEST_SPECTRAL_BANDS:
        unsmooth = np.zeros(len(found), bool)
        ends = survey.totals.tails.counts[..., 0].min(0) >= survey.counts / (4 * MOST_FLAGS)
        likely = survey.live & ~found & (values <= MOST_FLAGS) & (ends | (shares > 0.4))
        for band in np.flatnonzero(likely).tolist():
            unsmooth[band] = _has_sharp_histogram(survey.pixels.usable(band))
        found |= _unless_usual(unsmooth, survey)
    return found


def _unless_usual(found: np.ndarray, survey: Survey) -> np.ndarray:
    """Clear a finding that most bands of a spectral cube share: it comes from processing."""
    live = np.count_nonzero(survey.live)
    return found & (live < FEWEST_SPECTRAL_BANDS or 2 * np.count_nonzero(found) <= live)


def _is_few_counts(survey: Survey, band: int) -> bool:
    """Whether much of a band is a few counts from its lowest value, and varies as photons do."""
    values, counts = (array[LOW, band] for array in survey.totals.tails)
    one = np.diff(values[counts > 0].astype(float)).min(initial=np.inf)
    if not 0 < one < np.inf:
        return False
    patches = (survey.patches.usable(band).astype(float) - float(values[0])) / one
    means, variances = patches.mean((1, 2)), patches.var((1, 2))
    # Patches of nothing but the lowest value may be a border, and patches of an edge vary too much.
    dim = (means > 0) & (means <= FEW_COUNTS) & (variances <= 2 * FEW_COUNTS * (means + 1))
    common = np.count_nonzero(dim) > np.count_nonzero(means > 0) / 4
    return bool(common and variances[dim].sum() >= LEAST_DISPERSION * means[dim].sum())


def _is_classes(survey: Survey, band: int) -> bool:
    """Whether a band has few values, whose counts do not tail off as noise would make them."""
    values, counts = np.unique(survey.pixels.usable(band), return_counts=True)
    if len(values) < 2:  # all but a rare flag is one value, or every column is
        return True
    if len(values) > min(MOST_CLASSES, counts.sum() / FEWEST_TO_A_CLASS):
        return False
    common = counts >= max(min(COMMON_SHARE, 0.5 / len(values)) * counts.sum(), FEWEST_TO_A_CLASS)
    if common[0] and common[-1]:
        return True
    ends_at_mode = counts.argmax() in (0, len(counts) - 1) and counts.max() > counts.sum() / 2
    steps = np.diff(values.astype(float))
    apart = np.concatenate([[True], steps > 2.5 * steps.min(), [True]])
    lonely = np.count_nonzero(common & apart[:-1] & apart[1:])
    return bool(len(values) <= MOST_CODES and (ends_at_mode or lonely))


def _has_sharp_histogram(samples: np.ndarray) -> bool:
    """Whether a histogram has a narrow valley or two cliffs, which noise would have blurred."""
    counts = np.unique(samples, return_counts=True)[1]
    if not 5 <= len(counts) <= min(MOST_FLAGS, len(samples) / FEWEST_TO_A_CLASS):
        return False
    if counts[[0, 1, -2, -1]].min() >= counts.mean() / 2:
        return True
    # An uneven gain or converter leaves valleys too. Flags differ in that most are not raised.
    if counts[0] < len(samples) / 2:
        return False
    padded = np.pad(counts, 2)
    sides = np.minimum(np.maximum(padded[:-4], padded[1:-3]), np.maximum(padded[3:-1], padded[4:]))
    return bool((VALLEY_DEPTH * counts + 4 * np.sqrt(sides) < sides).any())


def _repeating_neighbours(survey: Survey) -> np.ndarray:
    """The bands whose neighbouring samples are often equal, yet seldom one step apart."""
    patches, found = survey.patches.values, np.zeros(len(survey.counts), bool)
    if patches.shape[3] < 2 or not patches.shape[1]:
        return found
    lines, unusable = patches[:, :, ::3], survey.patches.unusable[:, :, ::3]
    equal = lines[..., 1:] == lines[..., :-1]
    likely = survey.live & (equal.reshape(len(found), -1).mean(1) >= EQUAL_SHARE)
    if not likely.any():
        return found
    distinct = ~equal[survey.live].all(0)  # resampling repeats whole pixels
    few = np.count_nonzero(survey.live) < FEWEST_SPECTRAL_BANDS
    for band in np.flatnonzero(likely).tolist():
        values = np.where(unusable[band], np.nan, lines[band].astype(float))
        values[(values == survey.lowest[band]) | (values == survey.highest[band])] = np.nan
        steps = np.abs(np.diff(values)) / survey.resolution[band]
        found[band] = _jumps(steps[distinct], EQUAL_SHARE) or (
            few and _jumps(steps, 2 * EQUAL_SHARE)
        )
    return found


def _jumps(steps: np.ndarray, equal_share: float) -> bool:
    """Whether these distances are often 0, and else mostly far. NaN does not count."""
    equal, near, far = (np.count_nonzero(s) for s in (steps == 0, steps < 1.5, steps > 2.5))
    known, near = np.count_nonzero(steps >= 0), near - equal
    often = equal >= max(equal_share * known, 4 * FEWEST_TO_A_CLASS)
    return bool(often and near <= equal / 4 and far >= max((known - equal) / 2, FEWEST_TO_A_CLASS))


def _flat_areas(survey: Survey) -> np.ndarray:
    """The bands that have areas of one value with clean edges. A mere border does not count."""
    patches, found = survey.patches.values, np.zeros(len(survey.counts), bool)
    if min(patches.shape[2:]) < 3 or not patches.shape[1]:
        return found
    # The first lines are enough to rule out nearly every band.
    likely = (patches[:, :, 0, 1:] == patches[:, :, 0, :-1]).mean((1, 2)) > FLAT_SHARE / 2
    for band in np.flatnonzero(likely & survey.live).tolist():
        usable = survey.patches.usable(band)
        varied = usable[(usable != usable[:, :1, :1]).any((1, 2))]
        found[band] = len(varied) > 0 and _has_clean_edges(varied) and _has_clean_edges(varied.mT)
    return found


def _has_clean_edges(patches: np.ndarray) -> bool:
    changes = patches[..., 1:] != patches[..., :-1]
    blips = np.count_nonzero(changes[..., 1:] & changes[..., :-1])
    flat = 1 - changes.mean() >= FLAT_SHARE
    return bool(flat and blips <= MOST_BLIPS * np.count_nonzero(changes[..., 1:]))
