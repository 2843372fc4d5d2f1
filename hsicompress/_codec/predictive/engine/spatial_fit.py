"""Fitting a band's spatial predictor and its model of errors to a sample of its rows.

For the encoder.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from hsicompress._codec.predictive.engine import spatial
from hsicompress._codec.predictive.engine.distributions import SHAPES
from hsicompress._codec.predictive.engine.model import (
    EDGE,
    FRACTION,
    LARGEST_MIX,
    LARGEST_TAP,
    LARGEST_UNIT,
    MIX,
    SHAPE,
    TAPS,
    UNIT,
)
from hsicompress._codec.predictive.engine.spatial import MIX_BITS, TAP_BITS, USUAL_BITS, Planes
from hsicompress._codec.predictive.engine.spectral import LEVEL_OFFSET
from hsicompress._jit import inlined
from hsicompress._jit.lanes import (
    LANES,
    absolute,
    as_float32,
    as_int32,
    full16,
    lane_sum,
    load16,
    minimum,
    store,
    where,
    zeros_like,
)
from hsicompress._jit.scalars import at, bit_length, integer

TAP_COUNT, MIX_COUNT = 8, 4
SWEEPS = 24  # of coordinate descent, for a mix with no negative weight
GAINS = (0.88, 1.0, 1.12)  # tried on the fitted scale, with each shape
BINS, BINS_TO_A_SCALE = 128, 8  # of an error over its scale


class Fitting(NamedTuple):
    """The scratch and the tables with which bands are fitted."""

    row_step: int  # one row in so many is looked at
    features: np.ndarray  # float32 (TAP_COUNT + 1, width): one row's; the last is the target
    gram: np.ndarray  # float64 (TAP_COUNT + 1, TAP_COUNT + 1)
    bins: np.ndarray  # int32 (LANES,)
    totals: np.ndarray  # float32 (LANES,)
    costs: np.ndarray

    @classmethod
    def blank(cls, row_step: int, width: int) -> "Fitting":
        features = np.empty((TAP_COUNT + 1, width), np.float32)
        gram = np.empty((TAP_COUNT + 1, TAP_COUNT + 1))
        lanes = np.empty(LANES, np.int32), np.empty(LANES, np.float32)
        return cls(row_step, features, gram, *lanes, _costs())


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
def fit_taps(
    levels: np.ndarray,
    coded: np.ndarray,
    spectral: np.ndarray,
    planes: Planes,
    fitting: Fitting,
    fields: np.ndarray,
) -> None:
    """Write TAPS and EDGE in a band's `fields`. The first three arrays are (cell,).

    It overwrites the planes' `spectral_errors` and `columns`.
    """
    width, features = len(planes.columns), fitting.features
    _clear(fitting.gram)
    spatial.begin_spectral_errors(planes)
    for y in range(planes.rows):
        start, sampled = spatial.row_start(planes, y), _is_sampled(planes, y, fitting)
        for x in range(0, width, LANES):
            cell = y * width + x
            marks = as_int32(load16(coded, cell))
            level = as_int32(load16(levels, cell)) + LEVEL_OFFSET
            error = (level << FRACTION) - load16(spectral, cell)
            error = where(marks, error, load16(planes.spectral_errors, start + x - width - LANES))
            if sampled:
                for tap, lanes in enumerate(spatial.neighbours(planes, start + x, x)):
                    store(features, tap * width + x, as_float32(where(marks, lanes, 0)))
                store(features, TAP_COUNT * width + x, as_float32(where(marks, error, 0)))
            spatial.record_spectral_error(planes, start + x, x, y, error)
        spatial.pad_spectral_errors(planes, y)
        if sampled:
            _accumulate(features, integer(TAP_COUNT + 1), fitting.gram)
    fields[EDGE] = _typical_size(planes.spectral_errors, planes, coded, integer(0), planes.rows)
    _round_taps(fitting.gram, fields)


@inlined
def fit_scale(
    predictions: np.ndarray, coded: np.ndarray, planes: Planes, fitting: Fitting, fields: np.ndarray
) -> None:
    """Write UNIT, MIX and SHAPE in a band's `fields`, once `planes` holds its errors.

    It writes the planes' `sizes` on the way. The first two arrays are (cell,).
    """
    width, features, step = len(planes.columns), fitting.features, fitting.row_step
    fields[UNIT] = _typical_size(planes.errors, planes, coded, (planes.rows - 1) % step, step)
    band, usual = spatial.band_model(fields), np.float32(1 << USUAL_BITS)
    to_usual = usual / np.float32(1 << band.unit)
    spatial.begin_sizes(planes, fields)
    for y in range(planes.rows):
        start = spatial.row_start(planes, y)
        for x in range(0, width, LANES):
            spatial.record_size(planes, start + x, load16(coded, y * width + x), band)
        spatial.repeat_ends(planes.sizes, start, width)
    _clear(fitting.gram)
    for y in range((planes.rows - 1) % step, planes.rows, step):
        for x in range(0, width, LANES):
            place, cell = spatial.row_start(planes, y) + x, y * width + x
            found = spatial.scale_features(planes, place, load16(predictions, cell), band)
            # An error's own spread grows with its size, so the likely large ones count for less.
            weight = as_float32(as_int32(load16(coded, cell)) & 1)
            weight = weight / (as_float32(found[1] + found[2]) + usual / 4)
            store(features, x, weight * usual)
            for number, lanes in enumerate(found):
                store(features, (number + 1) * width + x, weight * as_float32(lanes))
            error = as_float32(absolute(load16(planes.errors, place))) * to_usual
            store(features, MIX_COUNT * width + x, weight * error)
        _accumulate(features, integer(MIX_COUNT + 1), fitting.gram)
    mix = fitting.gram[TAP_COUNT]  # a row that is free, and clear
    _solve_mix(fitting.gram, mix)
    totals = zeros_like(load16(fitting.totals, 0))
    for y in range((planes.rows - 1) % step, planes.rows, step):
        for x in range(0, width, LANES):
            place, cell = spatial.row_start(planes, y) + x, y * width + x
            found = spatial.scale_features(planes, place, load16(predictions, cell), band)
            scale = as_float32(found[0]) * mix[1] + as_float32(found[1]) * mix[2]
            scale = scale + as_float32(found[2]) * mix[3] + (mix[0] * usual + 1)
            error = as_float32(minimum(absolute(load16(planes.errors, place)), 64 << band.unit))
            bins = minimum(as_int32(error * (to_usual * BINS_TO_A_SCALE) / scale), BINS - 1)
            store(fitting.bins, 0, where(as_int32(load16(coded, cell)), bins, BINS) * LANES)
            part = zeros_like(totals)
            for lane in range(LANES):
                part = part + load16(fitting.costs, at(fitting.bins, lane))
            totals = totals + part
    store(fitting.totals, 0, totals)
    best = 0
    for candidate in range(len(SHAPES) * len(GAINS)):
        best = candidate if fitting.totals[candidate] < fitting.totals[best] else best
    fields[SHAPE], carried = best // len(GAINS), 0.0
    for number in range(MIX_COUNT - 1, -1, -1):
        exact = mix[number] * GAINS[best % len(GAINS)] * (1 << MIX_BITS) + carried
        fields[MIX + number] = min(max(int(exact + 0.5), 0), LARGEST_MIX)
        carried = min(exact - fields[MIX + number], 0.5)


@inlined
def _is_sampled(planes: Planes, row: int, fitting: Fitting) -> bool:
    """Tell whether the taps are fitted to this row. The first has no neighbours."""
    return row > 0 and (planes.rows - 1 - row) % fitting.row_step == 0


@inlined
def _typical_size(
    plane: np.ndarray, planes: Planes, coded: np.ndarray, first: int, step: int
) -> int:
    """Return the rounded log2 of the mean magnitude of the coded cells in some padded rows."""
    width, total, count = len(planes.columns), 0, 0
    for y in range(first, planes.rows, step):
        sizes = counts = full16(0)
        for x in range(0, width, LANES):
            marks = as_int32(load16(coded, y * width + x))
            sizes = sizes + (absolute(load16(plane, spatial.row_start(planes, y) + x)) & marks)
            counts = counts - marks
        total, count = total + lane_sum(sizes), count + lane_sum(counts)
    return min(bit_length(total * 2 // (3 * max(count, 1))), LARGEST_UNIT)


@inlined
def _clear(gram: np.ndarray) -> None:
    """Fill a Gram matrix with zeros."""
    for row in range(len(gram)):
        for column in range(len(gram)):
            gram[row, column] = 0


@inlined
def _accumulate(features: np.ndarray, count: int, gram: np.ndarray) -> None:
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
def _round_taps(gram: np.ndarray, fields: np.ndarray) -> None:
    """Write the TAPS, as `spectral_fit` rounds its weights. `gram` becomes its Cholesky factor."""
    for row in range(TAP_COUNT + 1):
        for column in range(row + 1):
            rest = gram[row, column]
            for earlier in range(column):
                rest -= gram[row, earlier] * gram[column, earlier]
            if column < row:
                gram[row, column] = rest / gram[column, column]
            else:
                gram[row, row] = np.sqrt(max(rest, 0.0) + 1e-6 * gram[row, row] + 1)
    for tap in range(TAP_COUNT - 1, -1, -1):
        exact = gram[TAP_COUNT, tap] / gram[tap, tap] * (1 << TAP_BITS)
        fields[TAPS + tap] = int(np.floor(min(max(exact, -LARGEST_TAP), LARGEST_TAP) + 0.5))
        for earlier in range(tap):
            gram[TAP_COUNT, earlier] -= fields[TAPS + tap] / (1 << TAP_BITS) * gram[tap, earlier]


@inlined
def _solve_mix(gram: np.ndarray, mix: np.ndarray) -> None:
    """Move `mix` (MIX_COUNT,) to the least squares solution that has no negative weight."""
    for _ in range(SWEEPS):
        for number in range(MIX_COUNT):
            rest = gram[MIX_COUNT, number]
            for other in range(MIX_COUNT):
                rest -= gram[max(number, other), min(number, other)] * mix[other]
            mix[number] = max(mix[number] + rest / (gram[number, number] + 1e-9), 0.0)
