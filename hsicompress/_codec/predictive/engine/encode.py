"""The engine's encoder: planes of levels to rANS words."""

import numpy as np

from hsicompress._codec.predictive.engine import spatial
from hsicompress._codec.predictive.engine.distributions import encoding_table
from hsicompress._codec.predictive.engine.model import (
    BATCH,
    FRACTION,
    CodedCells,
    Predictors,
)
from hsicompress._codec.predictive.engine.scale import begin_mix, oriented, scale_of
from hsicompress._codec.predictive.engine.spatial import Planes
from hsicompress._codec.predictive.engine.spatial_fit import Fitting, fit_scale, fit_taps
from hsicompress._codec.predictive.engine.spectral import LEVEL_OFFSET, predict_band
from hsicompress._codec.predictive.engine.spectral_fit import fit_spectral
from hsicompress._codec.predictive.engine.words import write_words
from hsicompress._jit import kernel
from hsicompress._jit.aligned import aligned_empty
from hsicompress._jit.lanes import LANES, as_int16, as_int32, load16, store, where

CELLS_TO_A_STATE = 3 << 12  # more states run faster, and cost three bytes each
FIRST_STATES, CELLS_TO_A_FIRST_STATE = 64, 1 << 11  # the first gain the most speed


def encode_planes(
    levels: np.ndarray, coded: CodedCells, rows: int, width: int, most_pixels: int
) -> tuple[bytes, np.ndarray, np.ndarray]:
    """Return the head that all bands need, the words, and where each band's words start and end.

    `levels` is int16 (band, cell), less LEVEL_OFFSET. A band starts with `rows` of `width` cells;
    that and its length are multiples of LANES. The model is fitted to about `most_pixels` cells.
    Levels that are left out are overwritten.
    """
    model = fit_spectral(levels, coded, most_pixels)
    fitting = Fitting.blank(-(-2 * rows * width // most_pixels), rows, width)
    planes = Planes.blank(rows, width)
    sums = aligned_empty((BATCH, levels.shape[1]), np.int32)
    contexts, residuals = aligned_empty((2, *levels.shape), np.int16)
    _model_cells(levels, coded, model.predictors(), planes, fitting, sums, contexts, residuals)
    first_states = min(levels.size // CELLS_TO_A_FIRST_STATE, FIRST_STATES)
    count = min(max(levels.size // CELLS_TO_A_STATE, first_states, LANES), width)
    coding = model.fields, encoding_table(spatial.CENTRES)
    states, words, starts = write_words(contexts, residuals, rows, width, count, *coding)
    return model.pack() + states, words, starts


@kernel
def _model_cells(
    levels: np.ndarray,
    coded: CodedCells,
    model: Predictors,
    planes: Planes,
    fitting: Fitting,
    sums: np.ndarray,
    contexts: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Write the `contexts` and `residuals` (band, cell) that `encode_row` takes.

    It completes the model's fields, and gives the levels left out the decoder's values.
    """
    width, stride = len(planes.columns), levels.shape[1]
    for number in range(len(levels)):
        own, marked, fields = levels[number], coded.marks[coded.rows[number]], model.fields[number]
        predictions = sums[predict_band(levels, number, model, sums) // stride]
        fit_taps(own, marked, predictions, planes, fitting, fields)
        band = spatial.band_model(fields)
        spatial.begin_spectral_errors(planes)
        for y in range(planes.rows):
            start = spatial.row_start(planes, y)
            for x in range(0, width, LANES):
                spectral = load16(predictions, y * width + x)
                store(planes.spectral_errors, start + x, spectral)  # until it is subtracted below
                prediction = spatial.predict(planes, start + x, x, spectral, band)
                store(predictions, y * width + x, prediction)
            for x in range(0, width, LANES):
                cell = y * width + x
                prediction = load16(predictions, cell)
                nearest = as_int16(spatial.rounded(prediction) - LEVEL_OFFSET)
                held = where(load16(marked, cell), load16(own, cell), nearest)
                store(own, cell, held)
                store(residuals, number * stride + cell, held - nearest)
                level = as_int32(held) + LEVEL_OFFSET << FRACTION
                store(planes.errors, start + x, level - prediction)
                spectral_error = level - load16(planes.spectral_errors, start + x)
                spatial.record_spectral_error(planes, start + x, x, y, spectral_error)
            spatial.pad_spectral_errors(planes, y)
        fit_scale(predictions, marked, planes, fitting, fields)
        band, scales, out = spatial.band_model(fields), contexts[number], residuals[number]
        begin_mix(planes.mix, fields)
        for y in range(planes.rows):
            start, cell = spatial.row_start(planes, y), y * width
            for x in range(0, width, LANES):
                prediction = load16(predictions, cell + x)
                features = spatial.scale_features(planes, start + x, prediction, band)
                store(scales, cell + x, scale_of(features, planes.mix, band.unit))
            for x in range(0, width, LANES):
                scale, marks = load16(scales, cell + x), load16(marked, cell + x)
                fraction = spatial.fraction_of(load16(predictions, cell + x))
                store(scales, cell + x, spatial.context_of(scale, fraction, marks))
                store(out, cell + x, oriented(load16(out, cell + x), fraction))
                spatial.record_past_size(planes, start + x, number)
