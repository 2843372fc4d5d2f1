"""Finds fill that nothing declares, and words the warning about it.

Fill is a value that lies apart from the data, and that far more samples have than chance allows.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hsicompress._analysis.saturation import (
    APART_STEPS,
    FEWEST_AGREEING_BANDS,
    FEWEST_NEAR,
    FEWEST_REPEATS,
    MOST_CODES,
    MOST_DEAD_SHARE,
    WILD_SPREADS,
    Ends,
    clipped_bands,
    is_piled,
    measure_ends,
)
from hsicompress._analysis.scan import Limits
from hsicompress._analysis.survey import Survey, quantiles
from hsicompress._analysis.tails import HIGH, LOW, RANKED_VALUES
from hsicompress._core.metadata import Metadata
from hsicompress._core.options import band_positions, format_bands

NEAR_SPREADS = 1 / 16  # a value within this share of the data's spread is near it
MOST_BANDS_DEAD = 1 / 8  # the share with a dead detector; a spectrometer's edge is in more
CLIFF_STEPS, FEWEST_EDGES = 6, 16  # at a border, in usual steps between neighbouring samples
LEAST_MINGLING = 0.04  # of neighbouring samples, those that differ
MOST_NAMED_VALUES = 4
HYPERION_BANDS, HYPERION_FILL = 242, (-32767, 0)  # which is documented, and as good as declared
COMMON_ZEROS = 0.05  # of the valid samples: with so many, a pixel of zeros is only a dark one
FILL_RECORD = "fill"  # the key of `fill_record` in a file's record


class FoundFill(NamedTuple):
    """The undeclared fill that was found: its values, and how many samples have them."""

    values: frozenset[np.generic]
    counts: np.ndarray  # of each band's samples

    def plus(self, values: Iterable[np.generic], counts: np.ndarray) -> "FoundFill":
        if not counts.any():
            return self
        return FoundFill(self.values.union(values), self.counts + counts)

    def warning(self, numbers: tuple[int, ...]) -> str | None:
        """The warning that names this fill, or None if there is none."""
        if not self.counts.any():
            return None
        names = [str(value).removesuffix(".0") for value in np.sort(np.array(list(self.values)))]
        if len(names) == 1:
            flag = f"--nodata{'=' if names[0].startswith('-') and 'e' in names[0] else ' '}"
            named, remedy = f"the value {names[0]}", f" To declare it, give {flag}{names[0]}."
        elif len(names) <= MOST_NAMED_VALUES:
            named, remedy = f"the values {', '.join(names)}", ""
        else:
            named, remedy = f"values from {names[0]} to {names[-1]}", ""
        bands = format_bands(np.array(numbers)[self.counts > 0])
        return (
            f"{self.counts.sum()} samples of band {bands} look like undeclared fill, with {named}. "
            "They are left out of every statistic, and compression keeps them exactly, but they "
            f"are not declared as nodata.{remedy}"
        )


def declared_fill(metadata: Metadata, bands: int, nodata: float | None) -> list[float]:
    """The values that the user, the source or the sensor's documents give as fill."""
    values = [nodata, metadata.nodata, *metadata.missing_values]
    if bands == HYPERION_BANDS or metadata.extra.get("sensor type") == "Hyperion":
        values += HYPERION_FILL
    return [value for value in values if value is not None]


def customary_fill(
    survey: Survey, reserved: np.ndarray, metadata: Metadata, nodata: float | None
) -> FoundFill:
    """Count the undeclared fill that needs no search: the usual nodata values, and zero pixels."""
    totals, typed = survey.totals, reserved.dtype.type
    declared = declared_fill(metadata, len(totals.counts), nodata)
    low, high = metadata.valid_range or (None, None)

    def is_undeclared(value: float) -> bool:
        outside = (low is not None and value < low) or (high is not None and value > high)
        return not (outside or np.isclose(value, declared, 1e-6, 0).any())

    fill = FoundFill(frozenset(), np.zeros(len(totals.counts), np.int64))
    for value, counts in zip(reserved, totals.repeats.T, strict=True):
        if is_undeclared(value.item()):
            fill = fill.plus([value], counts)
    if totals.huge.any():
        ends = [typed(end) for end in totals.huge_ends * (1, -1) if is_undeclared(end)]
        fill = fill.plus(ends, totals.huge * bool(ends))
    if survey.live.any() and is_undeclared(0):
        zeros = np.where(survey.lowest == 0, totals.tails.counts[LOW, :, 0], 0)
        if np.median(zeros[survey.live] / survey.counts[survey.live]) < COMMON_ZEROS:
            fill = fill.plus([typed(0)], totals.blank * survey.live)
    return fill


def find_fill(
    survey: Survey, limits: Limits, searched: np.ndarray, declared: list[float]
) -> Limits | None:
    """Add the fill found in the `searched` bands to the limits. None if there is none."""
    tails, ends = survey.totals.tails, measure_ends(survey)
    found = _outer_fill(survey, ends, searched, declared) | _inner_fill(survey, searched)
    found |= _borders(survey, searched)
    saturated = set(survey.highest[clipped_bands(survey, ends)].tolist())
    found = {(band, value) for band, value in found if value not in saturated}
    if not found:
        return None
    # What is fill in one band is fill in another too, unless that band has data round it.
    piled = is_piled(tails.counts[..., :MOST_CODES], ends.usual_counts)
    for value in {value for _, value in found}:
        crossed = (value == 0) & (survey.lowest < 0)[:, None]  # noise about 0 has true zeros
        alone = ~(ends.gaps <= np.where(crossed, APART_STEPS, 2) * ends.steps) | piled
        alone &= ~(ends.gaps <= ends.steps) | (tails.values.dtype.kind == "f")
        there = (tails.values == value) & (tails.counts > 0)
        there &= (survey.live | (value != 0))[:, None]  # a band of zeros is dead, and not empty
        bands = np.flatnonzero((there[..., :MOST_CODES] & alone).any((0, 2)) & searched)
        found |= {(band, value) for band in bands.tolist()}
    return with_fill(limits, found, _fill_spectra(survey, found))


def with_fill(limits: Limits, found: set[tuple[int, float]], spectra: np.ndarray) -> Limits:
    """The limits with more fill, given as (band, value) pairs and as (spectrum, band)."""
    lengths = limits.fill_lengths.copy()
    longest = max(Counter(band for band, _ in found).values(), default=0)
    fill = np.pad(limits.fill, ((0, 0), (0, longest)))
    for band, value in sorted(found):
        fill[band, lengths[band]] = value
        lengths[band] += 1
    spectra = np.concatenate([limits.fill_spectra, spectra])
    return limits._replace(fill=fill, fill_lengths=lengths, fill_spectra=spectra)


def fill_record(limits: Limits) -> dict[str, list]:
    """Put the limits' fill into JSON's terms, so that a file's readers need not search for it."""
    bands_with = defaultdict(list)
    for band, place in np.argwhere(limits.is_fill).tolist():
        bands_with[limits.fill[band, place].item()].append(band + 1)
    spectra = [[v if np.isfinite(v) else None for v in row] for row in limits.fill_spectra.tolist()]
    values = [[v, format_bands(bands)] for v, bands in bands_with.items() if np.isfinite(v)]
    return {"values": values, "spectra": spectra}


def recorded_fill(
    record: Any, bands: int, dtype: np.dtype
) -> tuple[list[list[float]], list[np.ndarray]] | None:
    """Return each band's fill values and the spectra of a `fill_record`; None if it is not one."""
    values: list[list[float]] = [[] for _ in range(bands)]
    try:
        for value, numbers in record["values"]:
            for band in band_positions(numbers, range(1, bands + 1), FILL_RECORD):
                values[band].append(dtype.type(value))
        return values, [np.array(row, dtype).reshape(bands) for row in record["spectra"]]
    except (TypeError, ValueError, KeyError, OverflowError):
        return None


class _Candidate(NamedTuple):
    """A value beyond a gap in one band."""

    repeats: int
    usual_count: int  # of the values on the data's side of the gap
    gap: float
    spreads: float  # the gap, in spreads of the data


def _outer_fill(
    survey: Survey, ends: Ends, searched: np.ndarray, declared: list[float]
) -> set[tuple[int, float]]:
    """Find fill beyond a gap at either end of a band's values, as (band, value)."""
    tails, totals = survey.totals.tails, survey.totals
    counts = tails.counts[..., :MOST_CODES]
    apart = ends.gaps > APART_STEPS * ends.steps
    apart[HIGH] &= ends.gaps[HIGH] > ends.spreads[HIGH] / 4  # less may be a gap below saturation
    far = (ends.gaps > ends.spreads) & (ends.gaps > 2 * ends.steps)
    # A thin tail has small gaps by chance, and may end in a few samples that were clipped.
    near = ends.gaps <= APART_STEPS / 2 * np.minimum(ends.steps, survey.resolution[:, None])
    near |= ends.gaps < NEAR_SPREADS * ends.spreads
    telling = (apart | far) & ~(near & (counts.cumsum(2) < FEWEST_NEAR * survey.copies))
    candidates: dict[tuple[int, float], _Candidate] = {}
    for end, band in np.argwhere(telling.any(2) & searched).tolist():
        gap = int(np.flatnonzero(telling[end, band])[-1])
        values, repeats = tails.values[end, band, : gap + 1], counts[end, band, : gap + 1]
        beyond = (
            measure[end, band, gap] for measure in (ends.gaps, ends.spreads, ends.usual_counts)
        )
        width, spread, usual = beyond
        spreads, step = float(width) / float(spread), ends.steps[end, band, gap]
        if not _is_spread(values, repeats, step, survey.patches.values[band]):
            for value, count in zip(values.tolist(), repeats.tolist(), strict=True):
                candidates[band, value] = _Candidate(count, usual, width, spreads)
    bands_with, strays = Counter(value for _, value in candidates), _strays(survey, candidates)
    few_valued = tails.values[LOW, :, -1] >= tails.values[HIGH, :, -1]
    few_valued |= tails.counts[LOW, :, -1] == 0
    found, outlying, live = set(), len({band for band, _ in candidates}), survey.live.sum()
    for (band, value), (count, usual, _, spreads) in candidates.items():
        widespread, wild = bands_with[value] >= FEWEST_AGREEING_BANDS, spreads > WILD_SPREADS
        repeated = count >= FEWEST_REPEATS * survey.copies and (wild or is_piled(count, usual))
        # A bright target is far out in many bands too, but has one value in few of them.
        recurs = repeated or (wild and widespread and 2 * bands_with[value] > outlying)
        recurs |= value in strays
        # In a map-projected swath, a dead detector's documented value lies in no one column.
        slanted = value in declared and bands_with[value] <= MOST_BANDS_DEAD * live
        dead = slanted or (count <= totals.stuck[band] and 2 * bands_with[value] <= live)
        dead &= count <= MOST_DEAD_SHARE * totals.counts[band]
        # A band of few values may be a map of classes, whose numbers can be anything.
        if recurs and not dead and (widespread or not few_valued[band]):
            found.add((band, value))
    return found


def _strays(survey: Survey, candidates: dict[tuple[int, float], _Candidate]) -> set[float]:
    """The candidates that recur, if only over several bands, and near which no band's data ends."""
    tails, by_value = survey.totals.tails, defaultdict(list)
    for (_, value), candidate in candidates.items():
        by_value[value].append(candidate)
    known, strays = np.unique(tails.values[tails.counts > 0]).astype(float), set()
    for value, seen in by_value.items():
        repeats, usual, gaps, spreads = np.array(seen).T
        wild = len(seen) > 1 and spreads.min() > WILD_SPREADS
        unusual = spreads.min() > 1 or repeats.sum() > 2 * usual.min()
        copies = survey.copies if len(seen) < FEWEST_AGREEING_BANDS else 1
        if wild or (unusual and repeats.sum() >= FEWEST_REPEATS * copies):
            near = np.count_nonzero(np.abs(known - value) < gaps.min() / 4)
            if near == 1 and np.median(spreads) > 1 / 4:
                strays.add(value)
    return strays


def _is_spread(values: np.ndarray, counts: np.ndarray, step: float, patches: np.ndarray) -> bool:
    """Whether outlying values are one level with noise on it, and so data.

    They are then close together, and commonest in the middle or mingled in the band's `patches`.
    """
    if len(values) < 2 or np.abs(np.diff(values.astype(float))).max() > step:
        return False
    among = np.isin(patches, values)
    pairs = among[..., 1:] & among[..., :-1]
    changes = np.count_nonzero(pairs & (patches[..., 1:] != patches[..., :-1]))
    mingled = changes >= max(LEAST_MINGLING * np.count_nonzero(pairs), FEWEST_EDGES)
    return bool(mingled or 0 < counts.argmax() < len(counts) - 1)


def _inner_fill(survey: Survey, searched: np.ndarray) -> set[tuple[int, float]]:
    """Find fill in a gap within a band's values, as when faulty samples lie beyond it."""
    ordered, run, found = survey.ordered, 2 * FEWEST_REPEATS, set()
    gaps = np.diff(ordered)
    middle = quantiles(ordered, survey.lowest, survey.highest, 0.02, 0.98)
    wide = gaps > (middle[1] - middle[0])[:, None] / 8
    repeated = ordered[:, run:] == ordered[:, :-run]
    starts = (repeated[:, :-1] & wide[:, run:]) | (repeated[:, 1:] & wide[:, :-run])
    for band in np.flatnonzero(starts.any(1) & searched).tolist():
        values, counts = np.unique(survey.pixels.usable(band), return_counts=True)
        steps = np.diff(values.astype(float))
        if len(values) <= 2 * RANKED_VALUES:
            continue
        nearest = np.minimum(steps[:-1], steps[1:])
        for index in np.flatnonzero((counts[1:-1] >= run) & (nearest > 0)) + 1:
            if nearest[index - 1] <= APART_STEPS * np.median(steps):
                continue
            rest = np.repeat(np.delete(values, index), np.delete(counts, index)).astype(float)
            usual = np.delete(counts, index)[max(index - 3, 0) : index + 3].max()
            apart = nearest[index - 1] > np.ptp(np.quantile(rest, [0.05, 0.95])) / 4
            if apart and is_piled(counts[index], usual) and counts[index] >= run * survey.copies:
                found.add((band, values[index].item()))
    return found


def _borders(survey: Survey, searched: np.ndarray) -> set[tuple[int, float]]:
    """Find borders of fill: areas of a band's lowest value, or of 0, that end in a cliff.

    No gap need set it apart, for the darkest data may be as low. Clipped data slopes down to it.
    """
    ordered, found = survey.ordered, set()
    for values in (survey.lowest, np.where(survey.lowest < 0, 0, survey.lowest)):
        level = values.astype(float)[:, None]
        repeats, below = (np.count_nonzero(a, axis=1) for a in (ordered == level, ordered < level))
        above = np.count_nonzero(ordered > level, axis=1)
        likely = (repeats >= 2 * FEWEST_REPEATS) & (below <= above / 20) & searched & survey.live
        for band in np.flatnonzero(likely).tolist():
            patches = survey.patches.values[band].astype(float)
            if _is_border(np.where(survey.patches.unusable[band], np.nan, patches) - level[band]):
                found.add((band, values[band].item()))
    return found


def _is_border(patches: np.ndarray) -> bool:
    """Whether the zeros of (patch, y, x) lie together, and the noisy rest is cut off at them."""
    if min(patches.shape[1:]) < 2:
        return False
    one, other = (
        np.concatenate([patches[:, part].ravel(), patches[..., part].ravel()])
        for part in (np.s_[1:], np.s_[:-1])
    )
    steps, zeros = np.abs(one - other), (one == 0).astype(int) + (other == 0)
    inside, edges, within = (steps[(zeros == count) & (steps >= 0)] for count in range(3))
    if min(len(inside), len(edges)) < FEWEST_EDGES or len(within) < 2 * len(edges):
        return False
    return bool(np.mean(inside == 0) < 0.25 and np.median(edges) > CLIFF_STEPS * np.median(inside))


def _fill_spectra(survey: Survey, found: set[tuple[int, float]]) -> np.ndarray:
    """The spectrum that fill pixels share, if any, so that they are known in every band."""
    pixels = survey.pixels.values
    none = np.zeros((0, len(pixels)), pixels.dtype)
    hits = np.zeros(pixels.shape[1], np.int64)
    for band, value in found:
        hits += pixels[band] == value
    if len(pixels) < 2 or not hits.any():
        return none
    suspects = pixels[:, 2 * hits > hits.max()][:, :1024]
    spectrum = np.sort(suspects)[:, suspects.shape[1] // 2]
    same = ((suspects == spectrum[:, None]) | np.isnan(suspects)).all(0)
    if np.count_nonzero(same) < max(FEWEST_REPEATS, len(same) / 2):
        return none
    return spectrum[None]
