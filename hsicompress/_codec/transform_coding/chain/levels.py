"""One part of a chain's levels to rANS words and back. Levels are int16 (band, cell)."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hsicompress._codec.predictive.engine.distributions import decoding_table, encoding_table
from hsicompress._codec.predictive.engine.model import (
    BIAS,
    FRACTION,
    LEVEL_SHIFT,
    SHAPE,
    TAPS,
    UNIT,
    CodedCells,
    Predictors,
    TileModel,
)
from hsicompress._codec.predictive.engine.rans import RowCoder, decode_row
from hsicompress._codec.predictive.engine.scale import (
    Features,
    begin_mix,
    oriented,
    scale_of,
    unit_of,
)
from hsicompress._codec.predictive.engine.scale_fit import ErrorSample, fit_mix, record_errors
from hsicompress._codec.predictive.engine.spectral import LEVEL_OFFSET, predict_band
from hsicompress._codec.predictive.engine.spectral_fit import fit_spectral
from hsicompress._codec.predictive.engine.words import check_end, open_words, write_words
from hsicompress._codec.transform_coding.chain import model as steps
from hsicompress._codec.transform_coding.chain.model import CENTRES, TAP_BITS, TAPPED, Memory
from hsicompress._codec.transform_coding.chain.trellis import next_state
from hsicompress._core.bytestream import Reader
from hsicompress._jit import inlined, kernel
from hsicompress._jit.aligned import aligned_empty, staggered_empty
from hsicompress._jit.lanes import (
    LANES,
    as_int16,
    as_int64,
    full16,
    lane_sum,
    load16,
    neighbour_products,
    store,
    where,
    zeros_like,
)
from hsicompress._jit.scalars import at

CELLS_TO_A_SAMPLED_ERROR = 4  # of the cells that the weights are fitted to
LEAST_TAP_GAIN = 8.0  # a tap must explain so many rows' variance, or it is likely to be chance


class _Band(NamedTuple):
    """The encoder's scratch for one band."""

    sizes: np.ndarray  # int16 (2, cell): of the predictions, and of their errors
    fractions: np.ndarray  # int16 (cell,)
    features: np.ndarray  # int16 (3, cell)
    sampled: np.ndarray  # the first of each sixteen cells that the scale is fitted to
    sample: ErrorSample


def encode_levels(
    levels: np.ndarray, marks: np.ndarray, block_cells: int, abreast: int, fitted_cells: int
) -> tuple[bytes, list[bytes]]:
    """Return the head that all bands need, and each band's words. A row has `abreast` blocks."""
    width = abreast * block_cells
    bands, cells = len(levels), len(marks)
    model = fit_spectral(levels, CodedCells(marks[None], np.zeros(bands, np.int64)), fitted_cells)
    predictors, memory = steps.centred_predictors(model), Memory.blank(levels, width, block_cells)
    # An odd stride that is no multiple of 3 meets all of a row's lanes in turn.
    stride = max(cells * CELLS_TO_A_SAMPLED_ERROR // fitted_cells // 6 * 6 - 1, 1)
    sampled = np.arange(0, cells, stride * LANES)
    rows = aligned_empty((6, cells), np.int16)
    scratch = _Band(rows[:2], rows[2], rows[3:], sampled, ErrorSample.blank(len(sampled) * LANES))
    contexts, residuals = aligned_empty((2, bands, cells), np.int16)
    _model_cells(levels, marks, predictors, memory, scratch, contexts, residuals)
    model.fields[:] = predictors.fields
    model.fields[:, [BIAS, LEVEL_SHIFT]] = 0
    # More states run faster, and cost three bytes each.
    sizes = cells // width, width, width if abreast > 1 else LANES
    coding = model.fields, encoding_table(CENTRES)
    states, words, starts = write_words(contexts, residuals, *sizes, *coding)
    data, ends = words[starts[0] :].tobytes(), (starts - starts[0]) * words.itemsize
    return model.pack() + states, [data[start:end] for start, end in pairwise(ends.tolist())]


def decode_levels(
    head: Reader, bands: int, data: list[bytes], marks: np.ndarray, block_cells: int, abreast: int
) -> np.ndarray:
    """Decode the levels of the first of a chain's `bands`: those whose words are in `data`."""
    predictors = steps.centred_predictors(TileModel.unpack(head, bands))
    width = abreast * block_cells
    coder, count = open_words(head, data, width)
    levels = staggered_empty(len(data), len(marks), np.int16)
    memory = Memory.blank(levels, width, block_cells)
    scratch = aligned_empty((width,), np.int32), aligned_empty((4, width), np.int16)
    end = _decode(
        coder, count, marks, predictors, decoding_table(CENTRES), memory, *scratch, levels
    )
    check_end(coder, end, count, all_bands=len(data) == bands)
    return levels


@kernel
def _model_cells(
    levels: np.ndarray,
    marks: np.ndarray,
    model: Predictors,
    memory: Memory,
    scratch: _Band,
    contexts: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Write the `contexts` and `residuals` (band, cell), and complete the model's fields."""
    cells, width = len(marks), len(memory.taps)
    for band in range(len(levels)):
        own, fields = levels[band, :cells], model.fields[band]
        sums = memory.sums[predict_band(levels, band, model, memory.sums) // levels.shape[1]]
        _fit_taps(own, sums, memory, fields)
        steps.begin_band(memory, fields)
        _predict(own, marks, sums, memory, scratch, residuals[band])
        unit = fields[UNIT] = _unit(scratch.sizes[1], marks)
        for row in range(cells // width):
            for x in range(0, width, LANES):
                cell = row * width + x
                features = steps.scale_features(memory, cell, x, load16(scratch.sizes, cell), unit)
                for kind, lanes in enumerate(features):
                    store(scratch.features, kind * cells + cell, lanes)
                missed = load16(scratch.sizes, cells + cell)
                steps.record_error(memory, band, row, x, missed, load16(marks, cell), unit)
        for place, cell in enumerate(scratch.sampled):
            found = _features_at(scratch, cell), load16(scratch.sizes, cells + cell)
            record_errors(scratch.sample, place * LANES, *found, load16(marks, cell), unit)
        fit_mix(scratch.sample, fields)
        begin_mix(memory.mix, fields)
        for cell in range(0, cells, LANES):
            scale = scale_of(_features_at(scratch, cell), memory.mix, unit)
            context = steps.context_of(scale, load16(scratch.fractions, cell), load16(marks, cell))
            store(contexts, band * cells + cell, context)


@inlined
def _features_at(scratch: _Band, cell: int) -> Features:
    """Load the features of sixteen cells."""
    kept, cells = scratch.features, len(scratch.fractions)
    return load16(kept, cell), load16(kept, cells + cell), load16(kept, 2 * cells + cell)


@inlined
def _fit_taps(levels: np.ndarray, sums: np.ndarray, memory: Memory, fields: np.ndarray) -> None:
    """Write TAPS in a band's `fields`: how far a spectral error repeats that of the row before."""
    width, block_cells = len(memory.taps), memory.block_cells
    for tap, (first, stop) in enumerate(((0, 1), (1, TAPPED))):
        products, squares, count = 0.0, 1.0, (stop - first) * len(levels) // block_cells
        for start in range(0, width, block_cells):
            for x in range(start + first, start + stop):
                before = 0.0
                for cell in range(x, len(levels), width):
                    error = float((at(levels, cell) + LEVEL_OFFSET << FRACTION) - at(sums, cell))
                    products, squares = products + error * before, squares + error * error
                    before = error
        share = products / squares
        significant = share * share * count > LEAST_TAP_GAIN
        fields[TAPS + tap] = int(np.floor(share * (1 << TAP_BITS) + 0.5)) if significant else 0


@inlined
def _predict(
    levels: np.ndarray,
    marks: np.ndarray,
    sums: np.ndarray,
    memory: Memory,
    scratch: _Band,
    residuals: np.ndarray,
) -> None:
    """Write a band's `residuals` (cell,), and the scratch's `sizes` and `fractions`."""
    width = len(memory.taps)
    for start in range(0, len(levels), width):
        for x in range(0, width, LANES):
            cell = start + x
            level, spectral = load16(levels, cell), steps.load_sums(sums, cell)
            prediction = steps.predict(memory, x, spectral)
            store(memory.spectral_errors, x, steps.error_of(level, spectral))
            error = steps.error_of(level, prediction)
            store(scratch.sizes, cell, steps.size_of(prediction))
            store(scratch.sizes, len(levels) + cell, steps.size_of(error))
            pairs, fraction = steps.pairs_above_nearest(error)
            store(scratch.fractions, cell, fraction)
            store(residuals, cell, oriented(pairs, fraction) & load16(marks, cell))


@inlined
def _unit(sizes: np.ndarray, marks: np.ndarray) -> int:
    """Return the UNIT of a band's errors, from their int16 `sizes`."""
    totals = counts = neighbour_products(zeros_like(load16(marks, 0)), load16(marks, 0))
    for cell in range(0, len(marks), LANES):
        marked = load16(marks, cell)
        totals = totals - neighbour_products(load16(sizes, cell), marked)
        counts = counts + neighbour_products(marked, marked)
    return unit_of(lane_sum(as_int64(totals)), lane_sum(counts))


@kernel
def _decode(
    coder: RowCoder,
    most: int,
    marks: np.ndarray,
    model: Predictors,
    tables: np.ndarray,
    memory: Memory,
    predictions: np.ndarray,
    scratch: np.ndarray,
    levels: np.ndarray,
) -> int:
    """Write `levels` (band, cell), and return how many words were read. It stops past `most`.

    `predictions` is int32 scratch (width,), and `scratch` int16 (4, width).
    """
    width, position = len(memory.taps), 0
    states, contexts, nearests, fractions = scratch[0], scratch[1], scratch[2], scratch[3]
    for band in range(len(levels)):
        own, fields = levels[band], model.fields[band]
        sums, unit = (
            memory.sums[predict_band(levels, band, model, memory.sums) // len(own)],
            at(fields, UNIT),
        )
        table = tables[fields[SHAPE]]
        steps.begin_band(memory, fields)
        begin_mix(memory.mix, fields)
        for x in range(0, width, LANES):
            store(states, x, as_int16(full16(0)))
        for row in range(len(marks) // width):
            # Short loops run faster than one long one, whose steps wait for each other.
            start = row * width
            for x in range(0, width, LANES):
                prediction = steps.predict(memory, x, steps.load_sums(sums, start + x))
                nearest, fraction = steps.nearest_allowed(prediction, load16(states, x) & 1)
                store(predictions, x, prediction)
                store(nearests, x, nearest)
                store(fractions, x, fraction)
            for x in range(0, width, LANES):
                predicted = steps.size_of(load16(predictions, x))
                features = steps.scale_features(memory, start + x, x, predicted, unit)
                store(contexts, x, scale_of(features, memory.mix, unit))
            for x in range(0, width, LANES):
                scale, fraction = load16(contexts, x), load16(fractions, x)
                store(contexts, x, steps.context_of(scale, fraction, load16(marks, start + x)))
            position = decode_row(contexts, table, coder, position)
            if position > most:
                return position
            for x in range(0, width, LANES):
                marked, state = load16(marks, start + x), load16(states, x)
                residual = oriented(as_int16(load16(coder.values, x)), load16(fractions, x))
                level = load16(nearests, x) + (residual << 1) & marked
                store(own, start + x, level)
                store(states, x, where(marked, next_state(state, level), state))
            for x in range(0, width, LANES):
                level, spectral = load16(own, start + x), steps.load_sums(sums, start + x)
                store(memory.spectral_errors, x, steps.error_of(level, spectral))
                missed = steps.size_of(steps.error_of(level, load16(predictions, x)))
                steps.record_error(memory, band, row, x, missed, load16(marks, start + x), unit)
    return position
