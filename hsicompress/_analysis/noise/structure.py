"""Checks each noise estimate in space, and lowers it where the residuals have a structure.

A first estimate calls noise what the other bands cannot predict, or what is fine in a band alone.
Content that one band has to itself, the offsets of detectors and a mosaic of filters all pass for
that. Where one of them shows, the band gets a lower figure. It is doubtful only if that may still
be too high: stripes can be measured round, and what most bands share is a property of the product.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hsicompress._analysis.noise import lags, spatial, spectral
from hsicompress._analysis.noise.factors import regression_residuals
from hsicompress._analysis.noise.interpolated import Regression
from hsicompress._analysis.noise.line import CLIP, Line
from hsicompress._analysis.noise.predictor import Predictor
from hsicompress._analysis.sampling import Sample

# The shares of a band's residual beyond which it is not all noise. In the public test cubes they
# reach 0.1 and 0.2; lines reach 0.4, where a scanner's dark level wanders from line to line.
MOST_SMOOTH, MOST_IN_COLUMNS, MOST_IN_LINES = 0.2, 0.25, 0.4
MOST_NEAR = 0.25
USUALLY_IN_LINES = 0.15  # in the median band: its lines are then judged as columns are
SMOOTH_BY_CHANCE = 0.35  # of the stripes' share: they are few, so neighbouring ones may agree
# The finest detail of a band's own content cannot be told from noise. So that it is not erased,
# such a band's noise is never taken for more than this share of its spread.
MOST_OF_SPREAD = 1 / 20
# A band that the others hardly predict has either no signal or its own, so less structure tells.
MOSTLY_UNPREDICTED, MOST_SMOOTH_IF_UNPREDICTED = 0.8, 0.08
# In a reference frame, the variance down a column over that from one line to the next, and the
# variance of the columns' means over what noise would give:
MOST_DRIFT, LEAST_UNEVENNESS = 1.15, 1.5
SHORTEST_REFERENCE, JUDGED_BANDS = 16, 16
SHARE_IN_REFERENCE = 1 / 4  # of the variance, so that the mean of a hundred lines keeps its worth
LEAST_SHARE_LEFT = 1 / 256
# Where this quantile of the patches is so much quieter than the band, its noise is not one law's.
QUIET_QUANTILE, QUIET, FEWEST_BOXES = 0.2, 0.1, 20
BORNE_OUT = 0.4  # where it has this share of the variance, the estimate is not much too high
# Bit errors in some of the bands are noise of a kind, and only make those doubtful, until they
# leave the usual sample less than this share of the variance.
IMPULSIVE = 1 / 64
SAMPLES_TO_A_BAND, FEWEST_DETAILS, DETAILED_SAMPLES = 64, 64, 1024
MEDIAN_SQUARE = 0.455  # of unit noise
DISAGREEMENT = 0.7  # a second estimate below this share of the first

Lines = dict[int, Line]  # by band
Predictors = Sequence[Predictor | Regression]


class Evidence(NamedTuple):
    """The samples and figures that the checks in space need."""

    patches: Sample
    windows: Sample
    spreads: np.ndarray  # each band's standard deviation, without outliers
    power: int  # of the signal, in the noise's law


def check_spectral(lines: Lines, predictors: Predictors, evidence: Evidence) -> Lines:
    """The lines of the predictors' bands, lowered where their residuals have a structure."""
    for predictor in predictors:
        lines = lines | _check_residuals(lines, predictor, evidence)
    return lines


def _check_residuals(lines: Lines, predictor: Predictor | Regression, evidence: Evidence) -> Lines:
    # A cube that fits in one window has few patches.
    boxes = evidence.windows if evidence.windows.values.shape[1] == 1 else evidence.patches
    first = {band: lines[band] for band in predictor.bands.tolist()}
    deviations, checked = np.sqrt([line.variance or np.inf for line in first.values()]), first
    if boxes.values.size:
        residuals = predictor.residuals(boxes, deviations)
        shares = lags.structured_shares(_clipped(residuals))
        quiet = _quiet_shares(first, residuals, boxes, evidence.power)
        # A fit that went badly is no reason for doubt, if even quiet boxes have the noise it gives.
        for band in predictor.bands[quiet >= BORNE_OUT].tolist():
            first[band] = first[band]._replace(doubtful=False)
        checked = first | _without_stripes(first, shares, boxes, evidence.power)
        for band, line in _without_own_content(first, shares, residuals, boxes, evidence).items():
            checked[band] = _lowest(line, checked[band])._replace(doubtful=line.doubtful, own=True)
        checked |= _in_quiet_parts(first, quiet, checked)
    if evidence.windows.values.size:
        residuals = _clipped(predictor.residuals(evidence.windows, deviations))
        periods, mosaics = lags.periods(residuals), {}
        for index in np.flatnonzero(periods.max(1) > 1):
            band = int(predictor.bands[index])
            flat = _without_mosaic(residuals[index], periods[index], False) * deviations[index]
            second = _in_residuals(flat, evidence.windows.values[band], evidence.power)
            if second and second.variance < DISAGREEMENT * checked[band].variance:
                mosaics[band] = _careful(evidence.spreads[band], second)
        checked = checked | _excused(mosaics, checked)
    return checked


def _without_own_content(
    lines: Lines, shares: lags.Shares, residuals: np.ndarray, boxes: Sample, evidence: Evidence
) -> Lines:
    """Careful lines for the bands whose residuals are smooth, and so hold signal.

    What is about as smooth in the median band comes from the product, and raises no doubt.
    """
    bands, variances = list(lines), np.array([line.variance for line in lines.values()])
    unpredicted = variances > MOSTLY_UNPREDICTED * evidence.spreads[bands] ** 2
    most = np.where(unpredicted, MOST_SMOOTH_IF_UNPREDICTED, MOST_SMOOTH)
    smooth, columns, rows = np.maximum(np.median(shares[:3], 1), 0)
    near, usual = shares.near > MOST_NEAR, smooth + SMOOTH_BY_CHANCE * (columns + rows)
    peculiar = near | unpredicted | (shares.smooth - usual > most)
    lowered = {}
    for index in np.flatnonzero((shares.smooth > most) | near).tolist():
        band = bands[index]
        own = residuals[index].astype(float) * np.sqrt(variances[index])
        rest = _share(lines[band], 1 - max(shares.smooth[index], shares.near[index]))
        second = _in_residuals(own, boxes.values[band], evidence.power)
        line = _careful(evidence.spreads[band], rest, second, _alone(band, evidence))
        lowered[band] = line._replace(doubtful=bool(peculiar[index]))
    return lowered


def _quiet_shares(lines: Lines, residuals: np.ndarray, boxes: Sample, power: int) -> np.ndarray:
    """The variance in each band's quieter boxes over what its line allows, or NaN for too few.

    The residuals are (band, box, y, x), in the lines' deviations.
    """
    flat = residuals.reshape(*residuals.shape[:2], -1)
    slopes, intercepts, variances = np.array([line[:3] for line in lines.values()]).T[..., None]
    with np.errstate(all="ignore"):  # dark water is quiet, as a line with a slope knows
        levels = boxes.values[list(lines)].reshape(flat.shape).mean(2, dtype=float)
        allowed = np.fmin((slopes * levels**power + intercepts) / variances, 1)
    found = np.einsum("bps,bps->bp", flat, flat) / flat.shape[2]
    shares = np.sort(found / np.maximum(allowed, LEAST_SHARE_LEFT))  # NaN comes last
    counts = np.count_nonzero(shares >= 0, axis=1)
    quiet = shares[np.arange(len(flat)), (QUIET_QUANTILE * counts).astype(int)]
    return np.where(np.minimum(counts, flat.shape[2]) >= FEWEST_BOXES, quiet, np.nan)


def _in_quiet_parts(lines: Lines, quiet: np.ndarray, checked: Lines) -> Lines:
    """The lines of the quiet boxes, where those are far lower than the band's."""
    lowered = {}
    for (band, line), share in zip(lines.items(), quiet.tolist(), strict=True):
        if share < QUIET and (lower := _share(line, share)).variance < checked[band].variance:
            lowered[band] = lower._replace(doubtful=True, own=checked[band].own)
    return _excused(lowered, checked)


def _excused(lowered: Lines, lines: Lines) -> Lines:
    """The lowered lines. If they are most of `lines`, their cause adds no doubt to those."""
    if 2 * len(lowered) <= len(lines):
        return lowered
    return {band: line._replace(doubtful=lines[band].doubtful) for band, line in lowered.items()}


def check_spatial(line: Line, band: int, evidence: Evidence) -> Line:
    """The line of a band that was estimated alone, lowered if it is a mosaic of filters."""
    values, unusable = evidence.windows.values[band], evidence.windows.unusable[band]
    if not (values.size and evidence.spreads[band] > 0):
        return line
    windows = np.where(unusable, np.nan, values.astype(float))
    (period,) = lags.periods((windows / evidence.spreads[band])[None])
    if period.max() == 1:
        return line
    patches = spatial.cut_patches(_without_mosaic(windows, period, True))
    second = spatial.estimate(patches, evidence.power) if spatial.is_possible(patches) else line
    if second.variance < DISAGREEMENT * line.variance or period.min() > 1:
        return _careful(evidence.spreads[band], line, second)
    return line


def check_among_few(lines: Lines, evidence: Evidence) -> Lines:
    """The lines of bands that were estimated alone, lowered by what the other bands tell.

    They are too few to give the noise, but the texture that they predict is not noise. A picture
    that is unlike the others, where those are alike, may be all texture.
    """
    bands = np.array(list(lines))
    patches = evidence.patches.values[bands][:, ~evidence.patches.unusable[bands].any((0, 2, 3))]
    if len(bands) < 2 or patches[0].size < SAMPLES_TO_A_BAND * len(bands):
        return lines
    values = patches.astype(float)
    levels = values.mean((2, 3))
    details = regression_residuals(values - levels[..., None, None])
    unexplained = regression_residuals(values - levels.mean(1)[:, None, None, None]).var((1, 2, 3))
    shares = unexplained / np.maximum(values.var((1, 2, 3)), np.finfo(float).tiny)
    checked = dict(lines)
    for index, (band, line) in enumerate(lines.items()):
        if spatial.is_possible(details[index]):
            second = spatial.estimate(details[index], evidence.power, levels[index])
            if second.variance < DISAGREEMENT * line.variance:
                checked[band] = second.times(1, doubtful=True)
        unlike = shares[index] > 0.5 and np.sort(shares)[1] < 1 - MOSTLY_UNPREDICTED
        if unlike and unexplained[index] > 2 * line.variance:
            checked[band] = _careful(evidence.spreads[band], checked[band])._replace(own=True)
    return checked


def check_impulses(lines: Lines, predictors: Predictors, evidence: Evidence) -> Lines:
    """All the lines, lowered where they measure a few wild samples and not the noise of the rest.

    The finest diagonal detail then has the power that the line gives it, but its median has not.
    """
    bands, (values, unusable) = np.array(list(lines)), evidence.patches
    if values.shape[1] * (values.shape[2] // 2) * (values.shape[3] // 2) < FEWEST_DETAILS:
        return lines
    few = Sample(*(a[:, :: max(values[0].size // DETAILED_SAMPLES, 1)] for a in (values, unusable)))
    details, levels = _finest(np.where(few.unusable, np.nan, few.values.astype(float))[bands])
    slopes, intercepts, variances = np.array([line[:3] for line in lines.values()]).T[..., None]
    with np.errstate(all="ignore"):
        expected = np.maximum(slopes * levels**evidence.power + intercepts, variances / 100)
        shares = np.sort(np.where(details == 0, np.nan, details**2 / expected))  # NaN comes last
    counts = np.count_nonzero(np.isfinite(shares), axis=1)
    usual = shares[np.arange(len(bands)), counts // 2] / MEDIAN_SQUARE
    wild = (usual < QUIET) & (np.nansum(shares, 1) > counts / 2) & (counts >= FEWEST_DETAILS)
    if wild.any() and predictors:
        wild &= usual < QUIET * _fine_share(lines, predictors[0], few)
    most = QUIET if wild.mean() > 0.5 else IMPULSIVE
    found = zip(bands[wild].tolist(), usual[wild].tolist(), strict=True)
    lowered = {band: lines[band].times(s if s < most else 1, True) for band, s in found}
    return lines | _excused(lowered, lines)


def _finest(boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal detail and the mean of each 2x2 square in (band, box, y, x): (band, square)."""
    height, width = (side // 2 * 2 for side in boxes.shape[2:])
    a, b, c, d = (
        boxes[..., y:height:2, x:width:2].reshape(len(boxes), -1) for y, x in np.ndindex(2, 2)
    )
    return (a - b - c + d) / 2, (a + b + c + d) / 4


def _fine_share(lines: Lines, predictor: Predictor | Regression, patches: Sample) -> float:
    """The finest detail of the median band's noise, over white noise's. Resampling weakens it."""
    deviations = np.sqrt([lines[band].variance or np.inf for band in predictor.bands.tolist()])
    details = _finest(predictor.residuals(patches, deviations))[0].astype(float)
    counts = np.count_nonzero(np.isfinite(details), axis=1)
    powers = np.where(counts > 0, np.nansum(details**2, 1) / np.maximum(counts, 1), 1)
    return min(float(np.median(powers)), 1)


def check_reference(lines: Lines, windows: Sample) -> Lines:
    """All the lines, lowered if the cube is a white or dark reference.

    Its lines differ only by noise, and its columns by the detectors' responses. Users average the
    lines to find those, which are far smaller than the noise of one sample.
    """
    height, width = windows.values.shape[2:]
    if min(height, width) < SHORTEST_REFERENCE:
        return lines
    judged = sorted(lines)[:: -(-len(lines) // JUDGED_BANDS)]
    whole = np.concatenate([windows.usable(band) for band in judged]).astype(float)
    steps = (np.diff(whole, axis=1) ** 2).mean((1, 2)) / 2
    whole, steps = whole[steps > 0], steps[steps > 0]
    if not len(whole) or np.quantile(whole.var(1, ddof=1).mean(1) / steps, 0.75) > MOST_DRIFT:
        return lines
    # Second differences leave out the lamp's slow fall across the line, and their median its edges.
    bends = np.diff(whole.mean(1), 2) ** 2 / (6 * steps[:, None] / height)
    unevenness = np.median(bends) / MEDIAN_SQUARE
    if unevenness < LEAST_UNEVENNESS * (1 + 2 * lags.SIGNIFICANT / np.sqrt(bends.size)):
        return lines
    return {band: _share(line, SHARE_IN_REFERENCE) for band, line in lines.items()}


def _clipped(residuals: np.ndarray) -> np.ndarray:
    """Residuals in deviations, counted as the first estimate counted them."""
    return residuals.clip(-(CLIP**0.5), CLIP**0.5)


def _share(line: Line, share: float) -> Line:
    return line.times(max(share, LEAST_SHARE_LEFT))


def _lowest(*lines: Line | None) -> Line:
    return min(filter(None, lines), key=lambda line: line.variance)


def _careful(spread: float, *lines: Line | None) -> Line:
    """The lowest of some lines, held to a small share of the band's spread, and doubtful."""
    lowest, most = _lowest(*lines), (MOST_OF_SPREAD * spread) ** 2
    return lowest.times(most / lowest.variance if 0 < most < lowest.variance else 1, doubtful=True)


def _alone(band: int, evidence: Evidence) -> Line | None:
    """The spatial estimate of the band itself, to which no other band has added anything."""
    patches = evidence.patches.usable(band)
    return spatial.estimate(patches, evidence.power) if spatial.is_possible(patches) else None


def _in_residuals(residuals: np.ndarray, samples: np.ndarray, power: int) -> Line | None:
    """The spatial estimate of a band's residuals, which are (box, y, x) like its samples."""
    patches = spatial.cut_patches(residuals)
    if not spatial.is_possible(patches):
        return None
    levels = spatial.cut_patches(np.where(np.isfinite(residuals), samples, np.nan))
    return spatial.estimate(patches, power, levels.mean((1, 2), dtype=float))


def _without_stripes(lines: Lines, shares: lags.Shares, boxes: Sample, power: int) -> Lines:
    """Estimate the striped bands anew, in the differences along their columns or lines."""
    bands = np.array(list(lines))
    most = MOST_IN_COLUMNS if np.median(shares.lines) > USUALLY_IN_LINES else MOST_IN_LINES
    along = {2: shares.columns > MOST_IN_COLUMNS, 3: shares.lines > most}
    both = (shares.columns > 0) & (shares.lines > 0) & (shares.columns + shares.lines > 0.5)
    along = {axis: chosen | both for axis, chosen in along.items()}
    striped = along[2] | along[3]
    if not striped.any():
        return {}
    steps, levels, unusable = boxes.values.astype(float), boxes.values.astype(float), boxes.unusable
    for axis in (axis for axis, chosen in along.items() if chosen.any()):
        first, second = ((slice(None),) * axis + (part,) for part in (np.s_[:-1], np.s_[1:]))
        with np.errstate(invalid="ignore", over="ignore"):
            steps = (steps[second] - steps[first]) / np.sqrt(2)
            levels = (levels[second] + levels[first]) / 2
        unusable = unusable[second] | unusable[first]
    steps, levels, unusable = (array.reshape(len(array), -1) for array in (steps, levels, unusable))
    refitted = spectral.estimate(Sample(steps, unusable), bands, power, levels)[0]
    left = 1 - np.maximum(shares.columns, 0) - np.maximum(shares.lines, 0)
    lowered, widespread = {}, 2 * striped.sum() > len(bands)  # then they upset the rest too
    for index, band in enumerate(bands.tolist()):
        second_line = refitted.get(band, lines[band])._replace(doubtful=lines[band].doubtful)
        if striped[index]:
            lowered[band] = _lowest(second_line, _share(lines[band], left[index]))
        elif widespread and second_line.variance < DISAGREEMENT * lines[band].variance:
            lowered[band] = second_line
    return lowered


def _without_mosaic(windows: np.ndarray, period: np.ndarray, as_gains: bool) -> np.ndarray:
    """Bring each filter's samples to the mean of their window, in (window, y, x)."""
    flat, known = windows.astype(float), np.isfinite(windows)

    def mean(part: tuple[slice, ...]) -> np.ndarray:
        total = np.nansum(windows[part], (1, 2), keepdims=True)
        return total / np.maximum(known[part].sum((1, 2), keepdims=True), 1)

    whole = mean(np.s_[:, :, :])
    for y, x in np.ndindex(*period):
        part = np.s_[:, y :: period[0], x :: period[1]]
        own = mean(part)
        lit = as_gains & (whole > 0) & (own > whole / 8)  # a dark filter's noise must not be raised
        flat[part] = (flat[part] - own) * np.where(lit, whole / np.where(lit, own, 1), 1) + whole
    return flat
