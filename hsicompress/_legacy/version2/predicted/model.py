"""The predictors that are fitted to a tile and stored with it: each band's weights."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsicompress._core.bytestream import BrokenStream, Reader, inflate
from hsicompress._legacy.version2.predicted.distributions import SHAPES

FRACTION = 4  # bits of a prediction below the level
BATCH = 8  # bands whose sums over all earlier batches are made in one pass
LONGEST_SPAN, LONGEST_REACH = 32, 64
FINEST_WEIGHTS, COARSEST_WEIGHTS = 14, 6  # bits of a spectral weight below 1
# The columns of `fields`. `spatial` explains those from TAPS on.
WEIGHT_BITS, BIAS, TAPS, EDGE, UNIT, LEVEL_SHIFT, MIX, SHAPE = 0, 1, 2, 10, 11, 12, 13, 17
FIELDS = 18
LARGEST_TAP, LARGEST_MIX, LARGEST_UNIT = 127, 255, 20
_LEAST = [COARSEST_WEIGHTS, -(2**31), *[-LARGEST_TAP] * 8, 0, 0, 0, *[0] * 4, 0]
_MOST = [
    *(FINEST_WEIGHTS, 2**31 - 1, *[LARGEST_TAP] * 8),
    *(*[LARGEST_UNIT] * 3, *[LARGEST_MIX] * 4, len(SHAPES) - 1),
]


class CodedCells(NamedTuple):
    """The cells that each band codes. Most bands share one row of marks."""

    marks: np.ndarray  # int16 (row, cell): -1, or 0 for a cell that is left out
    rows: np.ndarray  # (band,)


class Predictors(NamedTuple):
    """A tile's model as the kernels take it."""

    firsts: np.ndarray  # (band,): the first band that each is predicted from
    pairs: np.ndarray  # (band, pair): int32, each the int16 weights of two bands, from the first
    fields: np.ndarray  # (band, FIELDS)


@dataclass
class TileModel:
    """A tile's predictors, in the form in which they are stored.

    Bands come in spans. Each is predicted from the bands before it in its span's window: the span
    itself, and `reach` more before that.
    """

    span: int
    reach: int
    fineness: int  # log2 of how finely the weights are rounded, squared
    # (span, place in the window): in half octaves, what the bands before leave unexplained.
    spreads: np.ndarray
    multiples: np.ndarray  # (band, place in the window): the weights, in their own steps
    fields: np.ndarray

    @classmethod
    def blank(cls, bands: int, span: int, reach: int, fineness: int) -> "TileModel":
        spreads = np.zeros((-(-bands // span), span + reach), np.int64)
        multiples = np.zeros((bands, span + reach), np.int64)
        return cls(span, reach, fineness, spreads, multiples, np.zeros((bands, FIELDS), np.int32))

    def firsts(self) -> np.ndarray:
        return np.maximum(np.arange(len(self.fields)) // self.span * self.span - self.reach, 0)

    def predictors(self) -> Predictors:
        bands, firsts = np.arange(len(self.fields)), self.firsts()
        spreads, bits = self.spreads[bands // self.span], self.fields[:, WEIGHT_BITS, None]
        own = spreads[bands, bands - firsts, None]
        steps = np.clip(bits + (own - spreads - self.fineness >> 1), 0, bits - 1)
        weights = np.zeros((-(-len(bands) // BATCH) * BATCH, self.span + self.reach), np.int16)
        weights[: len(bands)] = self.multiples << steps
        return Predictors(firsts, weights.view(np.int32), self.fields)

    @classmethod
    def unpack(cls, reader: Reader, bands: int) -> "TileModel":
        span, reach, fineness = reader.take(3)
        if span % BATCH or reach % 2 or not 0 < span <= LONGEST_SPAN or reach > LONGEST_REACH:
            raise BrokenStream("a tile's predictors have an impossible reach")
        model = cls.blank(bands, span, reach, fineness)
        reader = Reader(inflate(reader.sized(), 2000 * bands + 2000))
        fields = np.array([reader.shuffled(bands) for _ in range(FIELDS)]).T
        if (fields < _LEAST).any() or (fields > _MOST).any():
            raise BrokenStream("a band's predictor is out of range")
        model.fields[:] = fields
        used = model._used_spreads()
        model.spreads[used] = reader.shuffled(used.sum()).cumsum()
        for used in model._lag_masks():
            model.multiples[used] = reader.shuffled(used.sum())
        reader.finish()
        return model

    def _used_spreads(self) -> np.ndarray:
        lengths = np.minimum(np.arange(1, len(self.spreads) + 1) * self.span, len(self.fields))
        return np.arange(self.span + self.reach) < (lengths - self.firsts()[:: self.span])[:, None]

    def _lag_masks(self) -> list[np.ndarray]:
        places = np.arange(self.span + self.reach)
        lags = (np.arange(len(self.fields)) - self.firsts())[:, None] - places
        far = (lags > 8) & (places > 4)
        return [(lags > 0) & ~far, far]
