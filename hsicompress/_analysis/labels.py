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
LEAST_STEPS = 0.05  # of the changes along a line: the smallest, which are of one step
MOST_BLIPS = 0.35  # of the changes along a line, those that last one sample; noise has over half
PREDICTING_BANDS, MOST_UNPREDICTED = 4, 0.05  # they leave this share of a coarse band's variance
VALLEY_DEPTH = 2.5  # the counts on either side of a value, over its own
ZERO_SHARE = 0.1  # Poisson counts with a mean of 2.3 have this share of zeros
FEW_COUNTS = 3
# Variance over mean, which is 1 for photons, and more for wider noise that was clipped at zero:
LEAST_DISPERSION, MOST_DISPERSION = 0.7, 2.5
LEAST_FALL = 5  # of a histogram, from one photon to seven; clipped noise that is as wide falls less
TOP_SHARE, LEAST_PLATEAU = 1 / 20, 0.04  # of a band's range, and of its samples
FEWEST_RESOLVED = 1 << 16  # values that float64 must tell apart in a band's range


def find_exact_bands(survey: Survey) -> np.ndarray:
    """Which bands hold labels or sparse photons, and so have no noise to hide an error in."""
    shares = survey.totals.tails.counts[LOW, :, 0] / np.maximum(survey.counts, 1)
    values = np.count_nonzero(np.diff(survey.ordered) > 0, axis=1) + 1
    found = _unless_usual(_flat_areas(survey) | _repeating_neighbours(survey), survey)
    others = np.flatnonzero(survey.live & ~found)
    for band in np.flatnonzero(found & (values > MOST_CODES)).tolist():
        found[band] = not _is_predicted(survey, band, others)
    for band in np.flatnonzero(survey.live & (shares >= ZERO_SHARE)).tolist():
        found[band] |= _is_few_counts(survey, band)
    # Among more values than codes have, only a histogram that is cut off at its top can be classes.
    top = np.count_nonzero(survey.ordered == np.fmax.reduce(survey.ordered, 1)[:, None], axis=1)
    few = values <= np.where(top > 1, MOST_CLASSES, MOST_CODES)
    for band in np.flatnonzero(survey.live & few).tolist():
        found[band] |= _is_classes(survey, band)
    if np.count_nonzero(survey.live) >= FEWEST_SPECTRAL_BANDS:
        unsmooth = np.zeros(len(found), bool)
        ends = survey.totals.tails.counts[..., 0].min(0) >= survey.counts / (4 * MOST_FLAGS)
        likely = survey.live & ~found & (values <= MOST_FLAGS) & (ends | (shares > 0.4))
        for band in np.flatnonzero(likely).tolist():
            unsmooth[band] = _has_sharp_histogram(survey.pixels.usable(band))
        found |= _unless_usual(unsmooth, survey)
    return found | _unless_usual(_have_plateaus(survey), survey) | _are_unresolved(survey)


def _have_plateaus(survey: Survey) -> np.ndarray:
    """Which bands saturate at many values, since a dark level was taken off each line or column.

    Neighbours are then equal near the top of the band's range, and seldom elsewhere.
    """
    found = np.zeros_like(survey.live)
    lowest, highest = survey.lowest.astype(float), survey.highest.astype(float)
    level = (highest - TOP_SHARE * highest + TOP_SHARE * lowest)[:, None, None]
    for way in (np.s_[:, :, 0], np.s_[..., 0]):  # each patch's first line, and its first column
        values, unusable = (array[way] for array in survey.patches)
        equal, values = values[..., 1:] == values[..., :-1], values[..., 1:]
        usable = ~unusable[..., 1:] & (values < highest[:, None, None])
        top, rest = usable & (values > level), usable & (values <= level)
        tops, rests, flat_tops, flat_rests = (
            np.count_nonzero(pairs, (1, 2)) for pairs in (top, rest, top & equal, rest & equal)
        )
        large = flat_tops >= np.maximum(LEAST_PLATEAU * (tops + rests), 2 * FEWEST_TO_A_CLASS)
        found |= large & (flat_tops > FLAT_SHARE * tops) & (flat_rests < EQUAL_SHARE * rests)
    return found


def _are_unresolved(survey: Survey) -> np.ndarray:
    """Which bands are 64-bit integers so large that float64 would lose their noise."""
    if survey.lowest.dtype.kind == "f":
        return np.zeros_like(survey.live)
    lowest, highest = survey.lowest.astype(float), survey.highest.astype(float)
    gaps = np.spacing(np.maximum(np.abs(lowest), np.abs(highest)))
    return survey.live & (gaps > 1) & (highest - lowest < FEWEST_RESOLVED * gaps)


def _unless_usual(found: np.ndarray, survey: Survey) -> np.ndarray:
    """Clear a finding that most bands of a spectral cube share: it comes from processing."""
    live = np.count_nonzero(survey.live)
    return found & (live < FEWEST_SPECTRAL_BANDS or 2 * np.count_nonzero(found) <= live)


def _is_predicted(survey: Survey, band: int, others: np.ndarray) -> bool:
    """Whether the nearest of the `others` predict a band, as they do one of coarse counts."""
    if len(others) < FEWEST_SPECTRAL_BANDS:
        return False
    bands = [band, *others[np.argsort(np.abs(others - band), kind="stable")[:PREDICTING_BANDS]]]
    values = survey.pixels.values[bands][:, ~survey.pixels.unusable[bands].any(0)].astype(float)
    if values.shape[1] < FEWEST_TO_A_CLASS * len(bands):
        return False
    values -= values.mean(1, keepdims=True)
    left = values[0] - np.linalg.lstsq(values[1:].T, values[0])[0] @ values[1:]
    return bool(left.var() < MOST_UNPREDICTED * values[0].var())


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
    if not common or variances[dim].sum() < LEAST_DISPERSION * means[dim].sum():
        return False
    # Texture and a detector's gain widen photon counts too, but leave their histogram steep.
    steep = counts[1] > LEAST_FALL * counts[-1]
    return bool(steep or np.median(variances[dim] / means[dim]) <= MOST_DISPERSION)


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
        # Clipped samples are equal too. Later processing may have left a few samples below them.
        known, counts = np.unique(lines[band], return_counts=True)
        lowest, highest = float(survey.lowest[band]), float(survey.highest[band])
        mode = float(known[counts.argmax()])
        piles = lowest, highest, mode if mode - lowest <= (highest - lowest) / 8 else lowest
        values[np.isin(values, piles)] = np.nan
        steps = np.abs(np.diff(values))
        if not (steps > 0).any():
            continue
        # Calibration by line moves coarse counts off any one grid, so a step is measured along it.
        steps /= np.quantile(steps[steps > 0], LEAST_STEPS, method="lower")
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
        values, (above, left) = patches[band], survey.repeated
        varied = (values != values[:, :1, :1]).any((1, 2))
        varied &= ~survey.patches.unusable[band].any((1, 2))
        ways = (values[varied], left[varied]), (values[varied].mT, above[varied].mT)
        found[band] = varied.any() and all(_has_clean_edges(*way) for way in ways)
    return found


def _has_clean_edges(patches: np.ndarray, repeated: np.ndarray) -> bool:
    """Whether values seldom change along the lines, but for `repeated` pixels, and then stay."""
    changes = patches[..., 1:] != patches[..., :-1]
    blips = np.count_nonzero(changes[..., 1:] & changes[..., :-1])
    flat = np.count_nonzero(changes) <= (1 - FLAT_SHARE) * np.count_nonzero(~repeated)
    return bool(flat and blips <= MOST_BLIPS * np.count_nonzero(changes[..., 1:]))
