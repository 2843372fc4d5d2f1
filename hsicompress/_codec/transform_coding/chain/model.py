"""What a chain's level is likely to be: the steps that its encoder and its decoder share.

The predictive engine gives a weighted sum of the same cell in the bands before. The first four
cells of a block are frequencies with no change down the block, so the block before also tells of
those: of a band's own brightness, and of a detector's stripe. Predictions are in 1/16 level.
"""

from typing import Any, NamedTuple

import numpy as np

from hsicompress._codec.predictive.engine.model import (
    BATCH,
    BIAS,
    FRACTION,
    TAPS,
    WEIGHT_BITS,
    Predictors,
    TileModel,
)
from hsicompress._codec.predictive.engine.rans import TABLE_BITS
from hsicompress._codec.predictive.engine.scale import (
    LARGEST_FEATURE,
    USUAL_BITS,
    Features,
    running_mean,
    split_scale,
)
from hsicompress._codec.predictive.engine.spectral import LEVEL_OFFSET
from hsicompress._jit import inlined
from hsicompress._jit.aligned import aligned_empty, aligned_zeros
from hsicompress._jit.lanes import (
    LANES,
    absolute,
    as_int16,
    as_int32,
    full16,
    load16,
    maximum,
    minimum,
    store,
    where,
)
from hsicompress._jit.scalars import at, put

CENTRES = (7, 22, 38, 55)  # of the distributions. At about a bit a level, two would cost 2% more
TAP_BITS = 3  # of a tap's weight, below 1
TAPPED = 4  # cells of a block: the first has one tap, and the others share another
SIZE_SHIFT = 4  # a prediction of 2**SIZE_SHIFT units is a feature of the usual size
LARGEST_SIZE = 2**15 - 1
PAIR_BITS = FRACTION + 1  # the trellis allows every second level


class Memory(NamedTuple):
    """What the model remembers of one part of a chain."""

    sums: np.ndarray  # int32 (BATCH, cell): the spectral predictions
    past_sizes: np.ndarray  # int16 (cell,): the running mean, over bands, of each error's size
    column_sizes: np.ndarray  # int16 (width,): the same, down the band's rows
    spectral_errors: np.ndarray  # int32 (width,): the last row's levels, less their sums
    taps: np.ndarray  # int32 (width,)
    mix: np.ndarray  # int32 (2,)
    block_cells: int  # a row may hold several blocks

    @classmethod
    def blank(cls, levels: np.ndarray, width: int, block_cells: int) -> "Memory":
        cells = levels.shape[1]
        past_sizes = aligned_empty((cells,), np.int16)
        past_sizes[:] = 1 << USUAL_BITS
        sums, sizes = aligned_empty((BATCH, cells), np.int32), aligned_empty((width,), np.int16)
        errors, taps = aligned_zeros((2, width), np.int32)
        return cls(sums, past_sizes, sizes, errors, taps, np.zeros(2, np.int32), block_cells)


def centred_predictors(model: TileModel) -> Predictors:
    """Return a model's predictors, with the bias at which levels of 0 predict 0. It is not sent."""
    predictors, fields = model.predictors(), model.fields.copy()
    bits = fields[:, WEIGHT_BITS].astype(np.int64)
    totals = predictors.pairs.view(np.int16).sum(1, dtype=np.int64)[: len(fields)]
    fields[:, BIAS] = ((1 << bits) - totals) * (LEVEL_OFFSET << FRACTION) >> bits
    return predictors._replace(fields=fields)


@inlined
def load_sums(sums: np.ndarray, cell: int) -> Any:
    """Load sixteen spectral predictions, as signed numbers."""
    return load16(sums, cell) - (LEVEL_OFFSET << FRACTION)


@inlined
def begin_band(memory: Memory, fields: np.ndarray) -> None:
    """Write the band's `taps`, and forget the rows of the band before."""
    for start in range(0, len(memory.taps), memory.block_cells):
        for x in range(TAPPED):
            put(memory.taps, start + x, at(fields, TAPS + min(x, 1)))
    for x in range(0, len(memory.taps), LANES):
        store(memory.spectral_errors, x, full16(0))
        store(memory.column_sizes, x, as_int16(full16(1 << USUAL_BITS)))


@inlined
def predict(memory: Memory, x: int, spectral: Any) -> Any:
    """Return the whole prediction, from the spectral one."""
    return spectral + (load16(memory.spectral_errors, x) * load16(memory.taps, x) >> TAP_BITS)


@inlined
def error_of(level: Any, prediction: Any) -> Any:
    """Return int16 levels less their predictions."""
    return (as_int32(level) << FRACTION) - prediction


@inlined
def size_of(value: Any) -> Any:
    """Return the magnitudes of predictions or errors in int16, in which the scale is worked out."""
    return as_int16(minimum(maximum(absolute(value), 0), LARGEST_SIZE))


@inlined
def scale_features(memory: Memory, cell: int, x: int, predicted: Any, unit: int) -> Features:
    """Return what an error grows with: the `predicted` size, the cell's past, the frequency's."""
    size = _relative(predicted, USUAL_BITS - SIZE_SHIFT - unit)
    return size, load16(memory.past_sizes, cell), load16(memory.column_sizes, x)


@inlined
def record_error(
    memory: Memory, band: int, row: int, x: int, missed: Any, marks: Any, unit: int
) -> None:
    """Write `past_sizes` and `column_sizes`, from the size by which the prediction `missed`."""
    size, cell = _relative(missed, USUAL_BITS - unit), row * len(memory.taps) + x
    store(memory.past_sizes, cell, running_mean(load16(memory.past_sizes, cell), size, band + 2))
    before = load16(memory.column_sizes, x)
    store(memory.column_sizes, x, where(marks, running_mean(before, size, row + 1), before))


@inlined
def _relative(size: Any, bits: int) -> Any:
    """Return sizes times 2**bits, as features."""
    up, down = max(bits, 0), min(max(-bits, 0), 15)
    return minimum(size >> down, LARGEST_FEATURE >> up) << up


@inlined
def nearest_allowed(prediction: Any, odd: Any) -> tuple[Any, Any]:
    """Return in int16 the nearest level that is `odd` or even, and the prediction less that."""
    shifted = prediction - (as_int32(odd) - 1 << FRACTION)
    fraction = as_int16(shifted & (1 << PAIR_BITS) - 1) - (1 << FRACTION)
    return (as_int16(shifted >> PAIR_BITS) << 1) + odd, fraction


@inlined
def pairs_above_nearest(error: Any) -> tuple[Any, Any]:
    """Do as `nearest_allowed` from a level's error. Return how many pairs the level lies above."""
    shifted = full16(1 << FRACTION) - error
    fraction = as_int16(shifted & (1 << PAIR_BITS) - 1) - (1 << FRACTION)
    return as_int16(full16(0) - (shifted >> PAIR_BITS)), fraction


@inlined
def context_of(scale: Any, fraction: Any, marks: Any) -> Any:
    """Return int16 contexts for `rans`, which codes pairs of levels: an octave fewer."""
    scale, low_bits = split_scale(scale - 4)
    centre = minimum(absolute(fraction) >> 2, len(CENTRES) - 1) >> minimum(low_bits, 1) * 2
    return scale * len(CENTRES) + centre + 1 + (low_bits << TABLE_BITS) & marks
