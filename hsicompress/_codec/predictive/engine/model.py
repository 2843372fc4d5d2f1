"""The predictors that are fitted to a tile and stored with it: each band's weights."""

import zlib
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from hsicompress._codec.predictive.engine.distributions import SHAPES
from hsicompress._core.bytestream import BrokenStream, Reader, deflate, inflate, shuffled, sized
from hsicompress._jit import kernel
from hsicompress._jit.scalars import at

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
_LOW_63 = (1 << 63) - 1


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
        return self._windows().firsts

    def predictors(self) -> Predictors:
        bands, firsts = len(self.fields), self.firsts()
        weights = np.zeros((-(-bands // BATCH) * BATCH, self.span + self.reach), np.int16)
        arrays = self.multiples, self.spreads, self.fields, firsts
        _scale_weights(*arrays, self.span, self.fineness, weights)
        return Predictors(firsts, weights.view(np.int32), self.fields)

    def pack(self) -> bytes:
        windows = self._windows()
        spreads = np.diff(self.spreads.take(windows.spreads), prepend=0)
        columns = _shuffled_columns(self.fields) + shuffled(spreads)
        weights = (shuffled(self.multiples.take(used)) for used in (windows.near, windows.far))
        packed = deflate(columns, *weights, strategy=zlib.Z_RLE)  # nothing repeats
        return bytes([self.span, self.reach, self.fineness]) + sized(packed)

    @classmethod
    def unpack(cls, reader: Reader, bands: int) -> "TileModel":
        span, reach, fineness = reader.take(3)
        if span % BATCH or reach % 2 or not 0 < span <= LONGEST_SPAN or reach > LONGEST_REACH:
            raise BrokenStream("a tile's predictors have an impossible reach")
        model = cls.blank(bands, span, reach, fineness)
        data = np.frombuffer(inflate(reader.sized(), 2000 * bands + 2000), np.uint8)
        _, *places = model._windows()
        ends = np.array([*accumulate([bands] * FIELDS + [len(used) for used in places])])
        values = np.zeros(ends[-1], np.int64)
        if _unshuffle(data, ends, values) != len(data):
            raise BrokenStream("a tile's predictors do not end where they should")
        fields = values[: FIELDS * bands].reshape(FIELDS, bands).T
        if ((fields < _LEAST) | (fields > _MOST)).any():
            raise BrokenStream("a band's predictor is out of range")
        spreads, near, far = (values[start:stop] for start, stop in pairwise(ends[FIELDS - 1 :]))
        model.fields[:], multiples = fields, model.multiples.reshape(-1)
        model.spreads.reshape(-1)[places[0]] = spreads.cumsum()
        multiples[places[1]], multiples[places[2]] = near, far
        return model

    def _windows(self) -> "_Windows":
        return _windows_of(len(self.fields), self.span, self.reach)


def _shuffled_columns(values: np.ndarray) -> bytes:
    """Join what `shuffled` gives for each column, in a fifth of the time."""
    wide = values.T.astype(np.int64, order="C")
    unsigned = (wide << 1 ^ wide >> 63).astype("<u8")
    planes = unsigned.view(np.uint8).reshape(*wide.shape, 8).transpose(0, 2, 1)
    widths = [max((most.bit_length() + 7) // 8, 1) for most in unsigned.max(1).tolist()]
    columns = zip(widths, planes, strict=True)
    return b"".join(bytes([width]) + own[:width].tobytes() for width, own in columns)


class _Windows(NamedTuple):
    """Each band's first predictor, and the flat places of the values that a model stores."""

    firsts: np.ndarray
    spreads: np.ndarray
    near: np.ndarray  # of the multiples: these are larger than the far ones, and deflate apart
    far: np.ndarray


@lru_cache(maxsize=16)
def _windows_of(bands: int, span: int, reach: int) -> _Windows:
    numbers, places = np.arange(bands), np.arange(span + reach)
    firsts = np.maximum(numbers // span * span - reach, 0)
    lengths = np.minimum(numbers[::span] + span, bands) - firsts[::span]
    lags = (numbers - firsts)[:, None] - places
    far = (lags > 8) & (places > 4)
    return _Windows(
        firsts, *map(np.flatnonzero, (places < lengths[:, None], (lags > 0) & ~far, far))
    )


@kernel
def _scale_weights(
    multiples: np.ndarray,
    spreads: np.ndarray,
    fields: np.ndarray,
    firsts: np.ndarray,
    span: int,
    fineness: int,
    weights: np.ndarray,
) -> None:
    """Write the `weights` (band, place): each of the `multiples`, times its own step."""
    for band in range(len(fields)):
        spread, bits, own = spreads[band // span], fields[band, WEIGHT_BITS], band - firsts[band]
        for place in range(own):
            shift = bits + (spread[own] - spread[place] - fineness >> 1)
            weights[band, place] = multiples[band, place] << min(max(shift, 0), bits - 1)


@kernel
def _unshuffle(data: np.ndarray, ends: np.ndarray, values: np.ndarray) -> int:
    """Read shuffled lists into the zeros `values`, each up to one of the `ends`.

    Return how many bytes that took, or -1. It does as `Reader.shuffled`, for many lists at once.
    """
    position = start = 0
    for end in ends:
        width, own = at(data, position) if position < len(data) else 0, values[start:end]
        if not 1 <= width <= 8 or position + width * len(own) >= len(data):
            return -1
        for byte in range(width):
            for index in range(len(own)):
                own[index] |= at(data, position + 1 + byte * len(own) + index) << 8 * byte
        for index in range(len(own)):
            own[index] = own[index] >> 1 & _LOW_63 ^ -(own[index] & 1)
        position, start = position + 1 + width * len(own), end
    return position
