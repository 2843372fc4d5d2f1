"""The predictive encoder: a block's samples to its streams."""

from typing import NamedTuple

import numpy as np

from hsicompress._codec.predictive.engine.encode import encode_planes
from hsicompress._codec.predictive.engine.spectral import LARGEST_LEVEL, LEVEL_OFFSET
from hsicompress._codec.predictive.exceptions import pack_exceptions
from hsicompress._codec.predictive.layout import Layout, find_copies, pack_copies
from hsicompress._codec.predictive.ranges import Ranges, find_ranges, keys_of
from hsicompress._codec.predictive.scaling import Scaling, scale
from hsicompress._codec.predictive.scaling.lattice import integer_gain
from hsicompress._codec.predictive.spikes import find_spikes
from hsicompress._core.bytestream import byte_planes, deflate, sized

PROBED_BANDS = 3


class CodedBlock(NamedTuple):
    """A block's streams, and what each band costs in them, given the bands before it."""

    streams: list[bytes]  # a head, then one for each group of bands
    own_bytes: np.ndarray  # float64 (band,), without the part of the head that serves all


def encode_predicted(block: np.ndarray, group_size: int, most_pixels: int) -> CodedBlock:
    """Code a block by prediction."""
    layout, keys = Layout(block.shape[1:]), keys_of(block).reshape(len(block), -1)
    keys.flags.writeable = False  # or numba would compile each kernel for either kind
    ranges = find_ranges(keys, block.dtype)
    distances = find_copies(keys, block.shape[2], np.flatnonzero(ranges.spans))
    tile = _Levels(block.reshape(keys.shape), keys, ranges, distances == 0, layout)
    live = np.flatnonzero(tile.scalings != Scaling.CONSTANT)
    head, words, starts = b"", np.zeros(0, np.uint16), np.zeros(1, np.int64)
    if len(live):
        planes = tile.levels, layout.coded_cells(tile.own, tile.masks, live)
        head, words, starts = encode_planes(*planes, layout.rows, layout.width, most_pixels)
    exceptions = tile.pack_exceptions()
    streams = [tile.pack_bands() + sized(pack_copies(distances)) + exceptions + head]
    for first in range(0, len(block), group_size):
        start, stop = np.searchsorted(live, [first, first + group_size])
        extras = [sized(tile.extras[band]) for band in live[start:stop] if band in tile.extras]
        streams.append(b"".join([*extras, words[starts[start] : starts[stop]].data]))
    own_bytes = tile.bytes_beside_levels(len(exceptions))
    own_bytes[live] += words.itemsize * np.diff(starts)
    return CodedBlock(streams, own_bytes)


class _Levels:
    """A tile's samples, sorted into levels for the engine, and all that goes beside them."""

    def __init__(
        self, samples: np.ndarray, keys: np.ndarray, ranges: Ranges, own: np.ndarray, layout: Layout
    ) -> None:
        """Sort the samples. `own` marks the pixels that are no copies."""
        self.samples, self.keys, self.ranges = samples, keys, ranges
        self.own, self.layout = own, layout
        self.scalings = np.full(len(keys), Scaling.CONSTANT, np.uint8)
        self.scalings[ranges.spans > 0] = Scaling.LINEAR
        self.extras: dict[int, bytes] = {}
        self.masks = {  # of the exceptions, by pixel
            band: (keys[band] - ranges.lows[band] > ranges.spans[band]) & own
            for band in np.flatnonzero(ranges.trimmed).tolist()
        }
        for band, pixels in find_spikes(samples, ranges, own).items():
            self._set_aside(band, pixels)
        scaled = {band: self._scale(band) for band in self._awkward_bands().tolist()}
        live = np.flatnonzero(self.scalings != Scaling.CONSTANT)
        self.levels = self._cells(live, scaled)

    def _awkward_bands(self) -> np.ndarray:
        """List the bands that need a scaling: floats, wide integers, or all if some skip values."""
        spans, steps = self.ranges.spans, self.ranges.steps
        varying = np.flatnonzero(spans)
        probed = varying[len(varying) // (2 * PROBED_BANDS) :: len(varying) // PROBED_BANDS + 1]
        if self.samples.dtype.kind == "f" or any(map(self._skips_values, probed)):
            return varying
        return np.flatnonzero(spans // steps > LARGEST_LEVEL)

    def _skips_values(self, band: int) -> bool:
        distances = self.keys[band][self.own] - self.ranges.lows[band]
        if (span := self.ranges.spans[band]) > LARGEST_LEVEL:
            values, counts = np.unique(distances, return_counts=True)
        else:  # quicker than sorting
            counts = np.bincount(np.minimum(distances, span).astype(np.intp))
            values, counts = np.flatnonzero(counts), counts[counts > 0]
        return integer_gain(values, counts) > self.ranges.steps[band]

    def _scale(self, band: int) -> np.ndarray:
        """Settle a band's scaling, extra bytes and exceptions, and return its levels."""
        ordinary = self._ordinary(band)
        scaled = scale(self.samples[band][ordinary])
        self.scalings[band], self.extras[band] = scaled.scaling, scaled.extra
        if not scaled.ordinary.all():
            self._set_aside(band, np.flatnonzero(ordinary)[~scaled.ordinary])
        return scaled.levels

    def _set_aside(self, band: int, pixels: np.ndarray) -> None:
        self.masks.setdefault(band, np.zeros_like(self.own))[pixels] = True

    def _cells(self, live: np.ndarray, scaled: dict[int, np.ndarray]) -> np.ndarray:
        """Return the levels (live band, cell), less LEVEL_OFFSET."""
        lows, steps = self.ranges.lows, self.ranges.steps
        if self.keys.itemsize == 2 and not scaled and (steps[live] == 1).all():
            return self.layout.to_cells(self.keys, live, -lows[live] ^ LEVEL_OFFSET)
        planes = np.zeros((len(live), len(self.own)), np.uint16)
        for row, band in enumerate(live.tolist()):
            if band in scaled:
                planes[row][self._ordinary(band)] = scaled[band]
            else:
                planes[row] = (self.keys[band] - lows[band]) // steps[band]
        return self.layout.to_cells(planes, np.arange(len(live)), np.full(len(live), LEVEL_OFFSET))

    def _ordinary(self, band: int) -> np.ndarray:
        return self.own & ~self.masks[band] if band in self.masks else self.own

    def bytes_beside_levels(self, exception_bytes: int) -> np.ndarray:
        """Return each band's extra bytes, plus its share of those of all exceptions."""
        counts, extra_bytes = np.zeros((2, len(self.keys)))
        counts[list(self.masks)] = list(map(np.count_nonzero, self.masks.values()))
        extra_bytes[list(self.extras)] = list(map(len, self.extras.values()))
        return extra_bytes + exception_bytes * counts / max(counts.sum(), 1)

    def pack_bands(self) -> bytes:
        lows = self.ranges.lows[self.scalings <= Scaling.LINEAR]
        steps = self.ranges.steps[self.scalings == Scaling.LINEAR]
        return sized(deflate(self.scalings.tobytes() + byte_planes(steps) + byte_planes(lows)))

    def pack_exceptions(self) -> bytes:
        bands = sorted(self.masks)
        masks = np.array([self.masks[band] for band in bands])
        keys = np.concatenate([self.keys[0, :0], *(self.keys[n][self.masks[n]] for n in bands)])
        return pack_exceptions(np.isin(np.arange(len(self.keys)), bands), masks, keys)
