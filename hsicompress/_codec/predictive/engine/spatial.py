"""Spatial prediction: a band's earlier rows refine its spectral prediction, and size its error.

Encoder and decoder share these steps. Each works on the 16 cells from one `place` of a padded
plane, in units of 1/16 level. Rows are the image's diagonals (see `layout`), so the row before
holds the neighbour above and the one to the left, and no cell waits for another in its row.
"""

from typing import NamedTuple

import numpy as np

from hsicompress._codec.predictive.engine.model import (
    EDGE,
    FRACTION,
    LEVEL_SHIFT,
    TAPS,
    UNIT,
)
from hsicompress._codec.predictive.engine.rans import TABLE_BITS
from hsicompress._codec.predictive.engine.scale import (
    LARGEST_FEATURE,
    USUAL_BITS,
    running_mean,
    split_scale,
)
from hsicompress._codec.predictive.engine.spectral import LARGEST_PREDICTION
from hsicompress._jit import inlined
from hsicompress._jit.aligned import aligned_zeros
from hsicompress._jit.lanes import (
    LANES,
    absolute,
    as_int16,
    full16,
    load16,
    maximum,
    minimum,
    shift_unsigned,
    store,
    where,
)
from hsicompress._jit.scalars import at, put

TAP_BITS = 6  # of a tap's weight, below 1
SIZE_BITS, LARGEST_SIZE = USUAL_BITS - 1, LARGEST_FEATURE >> 1  # so that eight add up in 16 bits
TOP_ROWS = 2
CENTRES = (12, 44)  # of the distributions
HALF = 1 << FRACTION - 1


class Planes(NamedTuple):
    """The spatial predictor's memory of one tile.

    The first four are padded: TOP_ROWS above, and LANES between rows.
    """

    spectral_errors: np.ndarray  # int32: the level, less its spectral prediction
    errors: np.ndarray  # int32: the level, less its whole prediction; below, the last band's
    sizes: np.ndarray  # int16: the error's magnitude, relative to the band's unit
    past_sizes: np.ndarray  # int16: the running mean, over bands, of each cell's size
    columns: np.ndarray  # int32 (width,): the running mean of each column's spectral errors
    mix: np.ndarray  # int32 (2,): the band's weights of the scale's features, in pairs
    rows: int

    @classmethod
    def blank(cls, rows: int, width: int) -> "Planes":
        shape = 2, (rows + TOP_ROWS) * (width + LANES) + LANES
        spectral_errors, errors = aligned_zeros(shape, np.int32)
        sizes, past_sizes = aligned_zeros(shape, np.int16)
        past_sizes[:] = 1 << USUAL_BITS
        columns, mix = aligned_zeros((width,), np.int32), np.zeros(2, np.int32)
        return cls(spectral_errors, errors, sizes, past_sizes, columns, mix, rows)


class BandModel(NamedTuple):
    """A band's fields as scalars, which stay in registers."""

    taps: tuple[int, ...]
    unit: int
    level_shift: int


@inlined
def band_model(fields: np.ndarray) -> BandModel:
    """Read the spatial predictor from one band's `fields` (FIELDS,)."""
    taps = (
        at(fields, TAPS),
        at(fields, TAPS + 1),
        at(fields, TAPS + 2),
        at(fields, TAPS + 3),
        at(fields, TAPS + 4),
        at(fields, TAPS + 5),
        at(fields, TAPS + 6),
        at(fields, TAPS + 7),
    )
    return BandModel(taps, at(fields, UNIT), at(fields, LEVEL_SHIFT))


@inlined
def row_start(planes: Planes, row: int) -> int:
    """Return the place of a row's first cell in a padded plane."""
    return (row + TOP_ROWS) * (len(planes.columns) + LANES) + LANES


@inlined
def begin_spectral_errors(planes: Planes) -> None:
    """Write zeros to `columns`, and to the `spectral_errors` above the first row."""
    for place in range(0, row_start(planes, 0), LANES):
        store(planes.spectral_errors, place, full16(0))
    for x in range(0, len(planes.columns), LANES):
        store(planes.columns, x, full16(0))


@inlined
def begin_sizes(planes: Planes, fields: np.ndarray) -> None:
    """Write the `sizes` above the first row: those of errors of 2**EDGE."""
    size = min(1 << at(fields, EDGE) + SIZE_BITS >> at(fields, UNIT), LARGEST_SIZE)
    for place in range(0, row_start(planes, 0), LANES):
        store(planes.sizes, place, as_int16(full16(size)))


@inlined
def pad_spectral_errors(planes: Planes, row: int) -> None:
    """Repeat the ends of a row's `spectral_errors` outwards, and the first row upwards."""
    start, width = row_start(planes, row), len(planes.columns)
    repeat_ends(planes.spectral_errors, start, width)
    if row == 0:
        for place in range(start, start + width, LANES):
            store(
                planes.spectral_errors, place - width - LANES, load16(planes.spectral_errors, place)
            )
        repeat_ends(planes.spectral_errors, start - width - LANES, width)


@inlined
def repeat_ends(plane: np.ndarray, start: int, width: int) -> None:
    """Repeat the ends of the row at `start` outwards."""
    put(plane, start - 2, at(plane, start))
    put(plane, start - 1, at(plane, start))
    put(plane, start + width, at(plane, start + width - 1))


@inlined
def neighbours(planes: Planes, place: int, x: int) -> tuple[int, ...]:
    """Return the eight taps' lanes. The first six are spectral errors at N, W, NW, NN, WW, NNE."""
    above, spectral_errors = place - len(planes.columns) - LANES, planes.spectral_errors
    higher = above - len(planes.columns) - LANES
    return (
        load16(spectral_errors, above),
        load16(spectral_errors, above - 1),
        load16(spectral_errors, higher - 1),
        load16(spectral_errors, higher),
        load16(spectral_errors, higher - 2),
        load16(spectral_errors, above + 1),
        load16(planes.columns, x),
        load16(planes.errors, place),
    )


@inlined
def predict(planes: Planes, place: int, x: int, spectral: int, band: BandModel) -> int:
    """Return the whole prediction: the spectral one plus the weighted neighbours."""
    near, taps = neighbours(planes, place, x), band.taps
    total = near[0] * taps[0] + near[1] * taps[1] + near[2] * taps[2] + near[3] * taps[3]
    total = total + near[4] * taps[4] + near[5] * taps[5] + near[6] * taps[6] + near[7] * taps[7]
    prediction = spectral + (total + (1 << TAP_BITS - 1) >> TAP_BITS)
    return minimum(maximum(prediction, 0), LARGEST_PREDICTION)


@inlined
def record_spectral_error(planes: Planes, place: int, x: int, row: int, error: int) -> None:
    """Write the spectral prediction's error to `spectral_errors`, and to its column's mean."""
    store(planes.spectral_errors, place, error)
    store(planes.columns, x, running_mean(load16(planes.columns, x), error, row + 1))


@inlined
def record_size(planes: Planes, place: int, coded: int, band: BandModel) -> None:
    """Write `sizes`, from `errors`. A cell that is not `coded` repeats the one above."""
    size = absolute(load16(planes.errors, place)) << SIZE_BITS >> band.unit
    above = load16(planes.sizes, place - len(planes.columns) - LANES)
    store(planes.sizes, place, where(coded, as_int16(minimum(size, LARGEST_SIZE)), above))


@inlined
def record_past_size(planes: Planes, place: int, number: int) -> None:
    """Move `past_sizes` towards the `sizes` of the band with this number."""
    size = load16(planes.sizes, place) << USUAL_BITS - SIZE_BITS
    store(
        planes.past_sizes, place, running_mean(load16(planes.past_sizes, place), size, number + 2)
    )


@inlined
def scale_features(planes: Planes, place: int, prediction: int, band: BandModel) -> tuple[int, ...]:
    """Return what an error grows with, in int16: the level, past bands' errors, nearby errors."""
    above, sizes = place - len(planes.columns) - LANES, planes.sizes
    higher = above - len(planes.columns) - LANES
    near = load16(sizes, above) + load16(sizes, above - 1) << 1
    near = near + load16(sizes, higher - 1) + load16(sizes, higher)
    near = near + load16(sizes, higher - 2) + load16(sizes, above + 1)
    return (
        as_int16(minimum(prediction << USUAL_BITS >> band.level_shift, LARGEST_FEATURE)),
        load16(planes.past_sizes, place),
        shift_unsigned(near, 3 - (USUAL_BITS - SIZE_BITS)),
    )


@inlined
def context_of(scale: int, fraction: int, coded: int) -> int:
    """Return int16 contexts for `rans`: the expected error's table, and how many bits go plain."""
    scale, low_bits = split_scale(scale)
    centre = maximum((absolute(fraction) + HALF // 2 >> FRACTION - 1) - low_bits, 0)
    return (scale << 1) + centre + 1 + (low_bits << TABLE_BITS) & coded


@inlined
def rounded(prediction: int) -> int:
    """Return the level nearest to a prediction."""
    return prediction + HALF >> FRACTION


@inlined
def fraction_of(prediction: int) -> int:
    """Return how far the prediction lies above its nearest level, in int16."""
    return (as_int16(prediction & 2 * HALF - 1) ^ HALF) - HALF
