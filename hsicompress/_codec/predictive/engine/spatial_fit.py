"""Fitting a band's spatial predictor and its model of errors to a sample of its rows.

For the encoder.
"""

from typing import NamedTuple

import numpy as np

from hsicompress._codec.predictive.engine import spatial
from hsicompress._codec.predictive.engine.model import (
    EDGE,
    FRACTION,
    LARGEST_TAP,
    TAPS,
    UNIT,
)
from hsicompress._codec.predictive.engine.scale import unit_of
from hsicompress._codec.predictive.engine.scale_fit import (
    ErrorSample,
    accumulate,
    clear,
    fit_mix,
    record_errors,
)
from hsicompress._codec.predictive.engine.spatial import TAP_BITS, Planes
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
    store,
    where,
)
from hsicompress._jit.scalars import integer

TAP_COUNT = 8


class Fitting(NamedTuple):
    """The scratch with which bands are fitted."""

    row_step: int  # one row in so many is looked at
    features: np.ndarray  # float32 (TAP_COUNT + 1, width): one row's; the last is the target
    gram: np.ndarray  # float64 (TAP_COUNT + 1, TAP_COUNT + 1)
    errors: ErrorSample

    @classmethod
    def blank(cls, row_step: int, rows: int, width: int) -> "Fitting":
        features = np.empty((TAP_COUNT + 1, width), np.float32)
        gram = np.empty((TAP_COUNT + 1, TAP_COUNT + 1))
        return cls(row_step, features, gram, ErrorSample.blank(-(-rows // row_step) * width))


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
    clear(fitting.gram)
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
            accumulate(features, integer(TAP_COUNT + 1), fitting.gram)
    fields[EDGE] = _typical_size(planes.spectral_errors, planes, coded, integer(0), planes.rows)
    _round_taps(fitting.gram, fields)


@inlined
def fit_scale(
    predictions: np.ndarray, coded: np.ndarray, planes: Planes, fitting: Fitting, fields: np.ndarray
) -> None:
    """Write UNIT, MIX and SHAPE in a band's `fields`, once `planes` holds its errors.

    It writes the planes' `sizes` on the way. The first two arrays are (cell,).
    """
    width, step = len(planes.columns), fitting.row_step
    fields[UNIT] = _typical_size(planes.errors, planes, coded, (planes.rows - 1) % step, step)
    band, sampled = spatial.band_model(fields), integer(0)
    spatial.begin_sizes(planes, fields)
    for y in range(planes.rows):
        start = spatial.row_start(planes, y)
        for x in range(0, width, LANES):
            spatial.record_size(planes, start + x, load16(coded, y * width + x), band)
        spatial.repeat_ends(planes.sizes, start, width)
    for y in range((planes.rows - 1) % step, planes.rows, step):
        for x in range(0, width, LANES):
            place, cell = spatial.row_start(planes, y) + x, y * width + x
            found = spatial.scale_features(planes, place, load16(predictions, cell), band)
            errors, marks = load16(planes.errors, place), load16(coded, cell)
            record_errors(fitting.errors, sampled, found, errors, marks, band.unit)
            sampled += LANES
    fit_mix(fitting.errors, fields)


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
    return unit_of(total, count)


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
