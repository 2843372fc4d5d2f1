"""Fitting the scale's mix, and the distribution's shape, to a sample of a band's errors.

For the encoder.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from hsicompress._codec.predictive.engine.distributions import SHAPES
from hsicompress._codec.predictive.engine.model import LARGEST_MIX, MIX, SHAPE
from hsicompress._codec.predictive.engine.scale import MIX_BITS, USUAL_BITS, Features
from hsicompress._jit import inlined
from hsicompress._jit.aligned import aligned_empty
from hsicompress._jit.lanes import (
    LANES,
    absolute,
    as_float32,
    as_int32,
    lane_sum,
    less,
    load16,
    minimum,
    store,
    where,
    zeros_like,
)
from hsicompress._jit.scalars import at, integer

MIX_COUNT = 4
SWEEPS = 24  # of coordinate descent, for a mix with no negative weight
GAINS = (0.88, 1.0, 1.12)  # tried on the fitted scale, with each shape
BINS, BINS_TO_A_SCALE = 128, 8  # of an error over its scale
USUAL = np.float32(1 << USUAL_BITS)


class ErrorSample(NamedTuple):
    """Some of a band's errors with their features, and the scratch of the fit."""

    rows: np.ndarray  # float32 (MIX_COUNT + 1, cell): a constant, the features, the error; weighted
    gram: np.ndarray  # float64 (MIX_COUNT + 2, MIX_COUNT + 2)
    bins: np.ndarray  # int32 (LANES,)
    totals: np.ndarray  # float32 (LANES,)
    costs: np.ndarray

    @classmethod
    def blank(cls, cells: int) -> "ErrorSample":
        rows = aligned_empty((MIX_COUNT + 1, cells), np.float32)
        lanes = np.empty(LANES, np.int32), np.empty(LANES, np.float32)
        return cls(rows, np.empty((MIX_COUNT + 2, MIX_COUNT + 2)), *lanes, _costs())


@cache
def _costs() -> np.ndarray:
    """Tabulate an error's code length by (bin, candidate), for each shape and gain.

    The last bin is free.
    """
    errors = (np.arange(4 * BINS) + 0.5) / BINS_TO_A_SCALE
    costs = np.zeros((BINS + 1, LANES), np.float32)
    for number, (power, width) in enumerate(SHAPES):
        for place, gain in enumerate(GAINS, number * len(GAINS)):
            density = (1 + 16 * (errors / gain) ** 2 / width) ** -power
            costs[:BINS, place] = np.minimum(-np.log2(density / density.sum())[:BINS], 22)
    return costs


@inlined
def record_errors(
    sample: ErrorSample, place: int, features: Features, errors: int, coded: int, unit: int
) -> None:
    """Write sixteen cells to the sample. Those that are not `coded` get no weight."""
    cells = sample.rows.shape[1]
    # An error's own spread grows with its size, so the likely large ones count for less.
    weight = as_float32(as_int32(coded) & 1) / (as_float32(features[1] + features[2]) + USUAL / 4)
    store(sample.rows, place, weight * USUAL)
    for number, lanes in enumerate(features):
        store(sample.rows, (number + 1) * cells + place, weight * as_float32(lanes))
    size = as_float32(absolute(errors)) * (USUAL / np.float32(1 << unit))
    store(sample.rows, MIX_COUNT * cells + place, weight * size)


@inlined
def fit_mix(sample: ErrorSample, fields: np.ndarray) -> None:
    """Write MIX and SHAPE in a band's `fields`, from a sample that is full."""
    clear(sample.gram)
    accumulate(sample.rows, integer(MIX_COUNT + 1), sample.gram)
    mix = sample.gram[MIX_COUNT + 1]  # a row that is free, and clear
    _solve_mix(sample.gram, mix)
    best, carried = _cheapest_candidate(sample, mix), 0.0
    fields[SHAPE] = best // len(GAINS)
    for number in range(MIX_COUNT - 1, -1, -1):
        exact = mix[number] * GAINS[best % len(GAINS)] * (1 << MIX_BITS) + carried
        fields[MIX + number] = min(max(int(exact + 0.5), 0), LARGEST_MIX)
        carried = min(exact - fields[MIX + number], 0.5)


@inlined
def _cheapest_candidate(sample: ErrorSample, mix: np.ndarray) -> int:
    """Return the column of `costs`, a shape and a gain, that codes the sample most cheaply."""
    rows, cells = sample.rows, sample.rows.shape[1]
    totals = zeros_like(load16(sample.totals, 0))
    for place in range(0, cells, LANES):
        constant = load16(rows, place)
        scale = constant * (mix[0] + 1 / USUAL) + 1e-9
        for number in range(1, MIX_COUNT):
            scale = scale + load16(rows, number * cells + place) * mix[number]
        error = load16(rows, MIX_COUNT * cells + place)
        bins = minimum(as_int32(error * BINS_TO_A_SCALE / (scale + error / 1024)), BINS - 1)
        uncoded = less(as_int32(constant * 1024), 1)
        store(sample.bins, 0, where(uncoded ^ -1, bins, BINS) * LANES)
        part = zeros_like(totals)
        for lane in range(LANES):
            part = part + load16(sample.costs, at(sample.bins, lane))
        totals = totals + part
    store(sample.totals, 0, totals)
    best = 0
    for candidate in range(len(SHAPES) * len(GAINS)):
        best = candidate if sample.totals[candidate] < sample.totals[best] else best
    return best


@inlined
def clear(gram: np.ndarray) -> None:
    """Fill a Gram matrix with zeros."""
    for row in range(len(gram)):
        for column in range(len(gram)):
            gram[row, column] = 0


@inlined
def accumulate(features: np.ndarray, count: int, gram: np.ndarray) -> None:
    """Add the products of the first `count` features (feature, x) to the lower half of `gram`."""
    width = features.shape[1]
    for row in range(count):
        for column in range(row + 1):
            total = zeros_like(load16(features, 0))
            for x in range(0, width, LANES):
                one, other = load16(features, row * width + x), load16(features, column * width + x)
                total = total + one * other
            gram[row, column] += lane_sum(total)


@inlined
def _solve_mix(gram: np.ndarray, mix: np.ndarray) -> None:
    """Move `mix` (MIX_COUNT,) to the least squares solution that has no negative weight."""
    for _ in range(SWEEPS):
        for number in range(MIX_COUNT):
            rest = gram[MIX_COUNT, number]
            for other in range(MIX_COUNT):
                rest -= gram[max(number, other), min(number, other)] * mix[other]
            mix[number] = max(mix[number] + rest / (gram[number, number] + 1e-9), 0.0)
