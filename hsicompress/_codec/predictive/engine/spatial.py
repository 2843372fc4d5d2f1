"""What a band's earlier rows add to its spectral prediction, and how wrong that is likely to be.

Encoder and decoder share these steps. Each works on the 16 cells from one `place` of a padded
plane, in units of 1/16 level. Rows are the image's diagonals (see `layout`), so the row before
holds the neighbour above and the one to the left, and no cell waits for another in its row.
"""

from typing import NamedTuple

import numpy as np

from hsicompress._codec.predictive.engine.distributions import SCALES
from hsicompress._codec.predictive.engine.model import (
    EDGE,
    FRACTION,
    LEVEL_SHIFT,
    MIX,
    TAPS,
    UNIT,
)
from hsicompress._codec.predictive.engine.rans import LANES, TABLE_BITS
from hsicompress._codec.predictive.engine.spectral import LARGEST_PREDICTION
from hsicompress._jit import inlined
from hsicompress._jit.aligned import aligned_zeros
from hsicompress._jit.integer_lanes import (
    as_int16,
    choose,
    filled,
    greater,
    in_order,
    pair_products,
    shift_down,
    splat,
)
from hsicompress._jit.lanes import load16, minimum, quarter_octaves, store
from hsicompress._jit.lanewise import magnitudes_of
from hsicompress._jit.scalars import at, bit_length, put

TAP_BITS = 6  # of a tap's weight, below 1
MIX_BITS = 5  # of a weight in the scale's mix
USUAL_BITS = 8  # the scale's features are about 2**USUAL_BITS where an error is 2**UNIT
LARGEST_FEATURE = (1 << 14) - 1  # so that their mix stays under 2**24
SIZE_BITS, LARGEST_SIZE = USUAL_BITS - 1, LARGEST_FEATURE >> 1  # so that eight add up in 16 bits
MEMORY = 4  # running means forget over 2**MEMORY rows or bands
TOP_ROWS = 2
MOST_LOW_BITS = 13
HALF = 1 << FRACTION - 1


class Planes(NamedTuple):
    """Scratch for one tile. The first four are padded: TOP_ROWS above, and LANES between rows."""

    rests: np.ndarray  # int32: the level, less its spectral prediction
    errors: np.ndarray  # int32: the level, less its whole prediction; below, the last band's
    sizes: np.ndarray  # int16: the error's magnitude, relative to the band's unit
    surprises: np.ndarray  # int16: the running mean, over bands, of each cell's size
    columns: np.ndarray  # int32 (width,): the running mean of each column's rests
    mix: np.ndarray  # int32 (2,): the band's weights of the scale's features, in pairs
    rows: int

    @classmethod
    def blank(cls, rows: int, width: int) -> "Planes":
        shape = 2, (rows + TOP_ROWS) * (width + LANES) + LANES
        rests, errors = aligned_zeros(shape, np.int32)
        sizes, surprises = aligned_zeros(shape, np.int16)
        surprises[:] = 1 << USUAL_BITS
        columns, mix = aligned_zeros((width,), np.int32), np.zeros(2, np.int32)
        return cls(rests, errors, sizes, surprises, columns, mix, rows)


class BandModel(NamedTuple):
    """A band's fields as scalars, which stay in registers."""

    taps: tuple[int, ...]
    unit: int
    level_shift: int


@inlined
def band_model(fields: np.ndarray) -> BandModel:
    """From one band's `fields` (FIELDS,)."""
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
    """The place of a row's first cell in a padded plane."""
    return (row + TOP_ROWS) * (len(planes.columns) + LANES) + LANES


@inlined
def begin_rests(planes: Planes) -> None:
    """Write zeros to `columns`, and to the `rests` above the first row."""
    for place in range(0, row_start(planes, 0), LANES):
        store(planes.rests, place, splat(0))
    for x in range(0, len(planes.columns), LANES):
        store(planes.columns, x, splat(0))


@inlined
def begin_sizes(planes: Planes, fields: np.ndarray) -> None:
    """Write the `sizes` above the first row: those of errors of 2**EDGE."""
    size = min(1 << at(fields, EDGE) + SIZE_BITS >> at(fields, UNIT), LARGEST_SIZE)
    for place in range(0, row_start(planes, 0), LANES):
        store(planes.sizes, place, as_int16(splat(size)))


@inlined
def end_rests(planes: Planes, row: int) -> None:
    """Repeat the ends of a row's `rests` outwards, and the first row upwards."""
    start, width = row_start(planes, row), len(planes.columns)
    repeat_ends(planes.rests, start, width)
    if row == 0:
        for place in range(start, start + width, LANES):
            store(planes.rests, place - width - LANES, load16(planes.rests, place))
        repeat_ends(planes.rests, start - width - LANES, width)


@inlined
def repeat_ends(plane: np.ndarray, start: int, width: int) -> None:
    """Repeat the ends of the row at `start` outwards."""
    put(plane, start - 2, at(plane, start))
    put(plane, start - 1, at(plane, start))
    put(plane, start + width, at(plane, start + width - 1))


@inlined
def neighbours(planes: Planes, place: int, x: int) -> tuple[int, ...]:
    """The eight taps' lanes. The first six are the rests at N, W, NW, NN, WW and NNE."""
    above, rests = place - len(planes.columns) - LANES, planes.rests
    higher = above - len(planes.columns) - LANES
    return (
        load16(rests, above),
        load16(rests, above - 1),
        load16(rests, higher - 1),
        load16(rests, higher),
        load16(rests, higher - 2),
        load16(rests, above + 1),
        load16(planes.columns, x),
        load16(planes.errors, place),
    )


@inlined
def predict(planes: Planes, place: int, x: int, spectral: int, band: BandModel) -> int:
    """The whole prediction, from the spectral one."""
    near, taps = neighbours(planes, place, x), band.taps
    total = near[0] * taps[0] + near[1] * taps[1] + near[2] * taps[2] + near[3] * taps[3]
    total = total + near[4] * taps[4] + near[5] * taps[5] + near[6] * taps[6] + near[7] * taps[7]
    prediction = spectral + (total + (1 << TAP_BITS - 1) >> TAP_BITS)
    return minimum(greater(prediction, 0), LARGEST_PREDICTION)


@inlined
def remember_rest(planes: Planes, place: int, x: int, row: int, rest: int) -> None:
    """Write `rests` and `columns`."""
    store(planes.rests, place, rest)
    store(planes.columns, x, _running_mean(load16(planes.columns, x), rest, row + 1))


@inlined
def remember_size(planes: Planes, place: int, coded: int, band: BandModel) -> None:
    """Write `sizes`, from `errors`. A cell that is not `coded` repeats the one above."""
    size = magnitudes_of(load16(planes.errors, place)) << SIZE_BITS >> band.unit
    above = load16(planes.sizes, place - len(planes.columns) - LANES)
    store(planes.sizes, place, choose(coded, as_int16(minimum(size, LARGEST_SIZE)), above))


@inlined
def remember_surprise(planes: Planes, place: int, number: int) -> None:
    """Write `surprises`, from the `sizes` of the band with this number."""
    size = load16(planes.sizes, place) << USUAL_BITS - SIZE_BITS
    store(planes.surprises, place, _running_mean(load16(planes.surprises, place), size, number + 2))


@inlined
def scale_features(planes: Planes, place: int, prediction: int, band: BandModel) -> tuple[int, ...]:
    """In int16, what an error grows with: the level (the noise law), its past, its neighbours'."""
    above, sizes = place - len(planes.columns) - LANES, planes.sizes
    higher = above - len(planes.columns) - LANES
    near = load16(sizes, above) + load16(sizes, above - 1) << 1
    near = near + load16(sizes, higher - 1) + load16(sizes, higher)
    near = near + load16(sizes, higher - 2) + load16(sizes, above + 1)
    return (
        as_int16(minimum(prediction << USUAL_BITS >> band.level_shift, LARGEST_FEATURE)),
        load16(planes.surprises, place),
        shift_down(near, 3 - (USUAL_BITS - SIZE_BITS)),
    )


@inlined
def begin_mix(planes: Planes, fields: np.ndarray) -> None:
    """Write `mix`, from a band's `fields`."""
    for pair in range(2):
        put(planes.mix, pair, at(fields, MIX + 2 * pair) + (at(fields, MIX + 2 * pair + 1) << 16))


@inlined
def scale_of(planes: Planes, place: int, prediction: int, band: BandModel) -> int:
    """In int16, the expected error in quarter octaves from 1/16 level."""
    level, surprise, near = scale_features(planes, place, prediction, band)
    size = pair_products(filled(level, 1 << USUAL_BITS), level, at(planes.mix, 0))
    size = size + pair_products(surprise, near, at(planes.mix, 1)) + 1
    return as_int16(in_order(quarter_octaves(size))) + 4 * (band.unit - USUAL_BITS - MIX_BITS)


@inlined
def context_of(scale: int, fraction: int, coded: int) -> int:
    """int16 contexts for `rans`: the expected error's table, and how many bits go plain."""
    scale = minimum(greater(scale, 0), SCALES - 1 + 4 * MOST_LOW_BITS)
    low_bits = greater(scale - (SCALES - 4) >> 2, 0)
    centre = greater((magnitudes_of(fraction) + HALF // 2 >> FRACTION - 1) - low_bits, 0)
    return (scale - (low_bits << 2) << 1) + centre + 1 + (low_bits << TABLE_BITS) & coded


@inlined
def rounded(prediction: int) -> int:
    """The nearest level."""
    return prediction + HALF >> FRACTION


@inlined
def oriented(residual: int, fraction: int) -> int:
    """Negate int16 residuals where the prediction is below its nearest level, or undo that."""
    downward = fraction >> 15
    return (residual ^ downward) - downward


@inlined
def fraction_of(prediction: int) -> int:
    """In int16, how far the prediction lies above its nearest level."""
    return (as_int16(prediction & 2 * HALF - 1) ^ HALF) - HALF


@inlined
def _running_mean(mean: int, value: int, count: int) -> int:
    """The mean moved towards the value that is its count-th."""
    shift = min(bit_length(count) - 1, MEMORY)
    return mean + (value - mean + (1 << shift >> 1) >> shift)
