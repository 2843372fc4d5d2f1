"""The engine's decoder: rANS words to planes of levels."""

from typing import NamedTuple

import numpy as np

from hsicompress._codec.predictive.engine import spatial
from hsicompress._codec.predictive.engine.distributions import decoding_table
from hsicompress._codec.predictive.engine.model import (
    BATCH,
    FRACTION,
    SHAPE,
    CodedCells,
    Predictors,
    TileModel,
)
from hsicompress._codec.predictive.engine.rans import RowCoder, decode_row
from hsicompress._codec.predictive.engine.scale import begin_mix, oriented, scale_of
from hsicompress._codec.predictive.engine.spatial import Planes
from hsicompress._codec.predictive.engine.spectral import LEVEL_OFFSET, predict_band
from hsicompress._codec.predictive.engine.words import check_end, open_words
from hsicompress._core.bytestream import Reader
from hsicompress._jit import kernel
from hsicompress._jit.aligned import aligned_empty
from hsicompress._jit.lanes import LANES, as_int16, as_int32, load16, store


class _Scratch(NamedTuple):
    sums: np.ndarray  # int32 (BATCH, cell)
    predictions: np.ndarray  # int32 (width,)
    fractions: np.ndarray  # int16 (width,)
    contexts: np.ndarray  # int16 (width,)


def decode_planes(
    head: Reader, bands: int, data: list[bytes], coded: CodedCells, rows: int, width: int
) -> np.ndarray:
    """Decode the levels of the first of a tile's `bands`, as many as `coded` has.

    `data` holds just their words. The levels are as `encode_planes` takes them.
    """
    model = TileModel.unpack(head, bands)
    coder, count = open_words(head, data, width)
    levels = aligned_empty((len(coded.rows), coded.marks.shape[1]), np.int16)
    scratch = _Scratch(
        aligned_empty((BATCH, levels.shape[1]), np.int32),
        aligned_empty((width,), np.int32),
        *aligned_empty((2, width), np.int16),
    )
    tables, planes = (
        (model.predictors(), decoding_table(spatial.CENTRES)),
        Planes.blank(rows, width),
    )
    end = _decode(coder, count, coded, *tables, planes, scratch, levels)
    check_end(coder, end, count, all_bands=len(levels) == bands)
    return levels


@kernel
def _decode(
    coder: RowCoder,
    most: int,
    coded: CodedCells,
    model: Predictors,
    tables: np.ndarray,
    planes: Planes,
    scratch: _Scratch,
    levels: np.ndarray,
) -> int:
    """Write `levels` (band, cell), and return how many words were read. It stops past `most`."""
    width, position = len(planes.columns), 0
    for number in range(len(levels)):
        own, marked, fields = levels[number], coded.marks[coded.rows[number]], model.fields[number]
        spectral = scratch.sums[predict_band(levels, number, model, scratch.sums) // len(own)]
        band = spatial.band_model(fields)
        spatial.begin_spectral_errors(planes)
        spatial.begin_sizes(planes, fields)
        begin_mix(planes.mix, fields)
        for y in range(planes.rows):
            start, cell = spatial.row_start(planes, y), y * width
            for x in range(0, width, LANES):
                prediction = spatial.predict(planes, start + x, x, load16(spectral, cell + x), band)
                store(scratch.predictions, x, prediction)
            for x in range(0, width, LANES):
                prediction = load16(scratch.predictions, x)
                features = spatial.scale_features(planes, start + x, prediction, band)
                store(scratch.contexts, x, scale_of(features, planes.mix, band.unit))
                store(scratch.fractions, x, spatial.fraction_of(prediction))
            for x in range(0, width, LANES):
                scale, fraction = load16(scratch.contexts, x), load16(scratch.fractions, x)
                context = spatial.context_of(scale, fraction, load16(marked, cell + x))
                store(scratch.contexts, x, context)
            position = decode_row(scratch.contexts, tables[fields[SHAPE]], coder, position)
            if position > most:
                return position
            for x in range(0, width, LANES):
                nearest = as_int16(spatial.rounded(load16(scratch.predictions, x)) - LEVEL_OFFSET)
                residual, fraction = as_int16(load16(coder.values, x)), load16(scratch.fractions, x)
                store(own, cell + x, nearest + oriented(residual, fraction))
            for x in range(0, width, LANES):
                level = as_int32(load16(own, cell + x)) + LEVEL_OFFSET << FRACTION
                spectral_error = level - load16(spectral, cell + x)
                spatial.record_spectral_error(planes, start + x, x, y, spectral_error)
                store(planes.errors, start + x, level - load16(scratch.predictions, x))
                spatial.record_size(planes, start + x, load16(marked, cell + x), band)
                spatial.record_past_size(planes, start + x, number)
            spatial.pad_spectral_errors(planes, y)
            spatial.repeat_ends(planes.sizes, start, width)
    return position
