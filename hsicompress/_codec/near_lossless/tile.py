"""A near-lossless tile: its samples to streams, and back.

Each plane of the block that the predictive coder gets holds either levels or a band's own samples.
Among levels, a marker stands for a sample that is listed in the head as it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsicompress._analysis.scan import Limits
from hsicompress._analysis.screen import screen
from hsicompress._codec.false_fill import FalseFill, Pixels
from hsicompress._codec.near_lossless.bins import HIGHEST, LOWEST, bin_table
from hsicompress._codec.near_lossless.levels import (
    Errors,
    Rounding,
    is_narrow,
    level_type,
    marker_of,
    to_levels,
    to_samples,
)
from hsicompress._codec.predictive.block import decode_streams, encode_streams
from hsicompress._codec.predictive.exceptions import pack_runs, unpack_runs
from hsicompress._codec.tally import Tally, measure
from hsicompress._core.bytestream import (
    BrokenStream,
    Reader,
    deflate,
    inflate,
    shuffled,
    sized,
)
from hsicompress._core.plan import Box, Plan

AS_IT_IS = -1  # in place of the number of a plane's markers: it holds samples, and no levels
# For finding the planes that rounding would harm, or not make smaller:
PROBED_PIXELS = 48, 256  # the first few rule out nearly every plane
STRIDE = 1_000_003  # a prime above any tile's area, so that no pixel is probed twice
FEWEST_REPEATS = 8
LARGEST_DITHERED_STEP = 2.5  # in deviations; beyond it even a flat field of noise comes back biased
MOST_BIAS = 0.15  # of the root-mean-square error, which is 0.29 steps
STANDARD_ERRORS = 5


@dataclass(frozen=True)
class RoundingEncoder:
    """The tile encoder of near-lossless mode."""

    plan: Plan
    reserved: np.ndarray
    limits: Limits  # with `reserved`, which samples are no measurements
    max_error: float
    dropped: np.ndarray  # for each band
    filler: float  # what a dropped band's valid samples become
    fitted_pixels: int

    def encode(self, block: np.ndarray) -> tuple[list[bytes], Tally]:
        tile = _RoundedTile(self, block)
        tile.round()
        planes, markers, listed = tile.planes()
        coded = encode_streams(planes, self.plan.group_size, self.fitted_pixels)
        streams, tile.tally.own_bytes = coded
        head = sized(deflate(shuffled(markers))) + (pack_runs(listed) if len(listed) else b"")
        return [head + streams[0], *streams[1:]], tile.tally


class _RoundedTile:
    """The state of one tile's encoding. Its arrays are by band, or (band, pixel)."""

    def __init__(self, encoder: RoundingEncoder, block: np.ndarray) -> None:
        self.encoder, self.shape, parameters = encoder, block.shape, encoder.plan.parameters
        screened = screen(block, encoder.reserved, encoder.limits)
        self.samples = block.reshape(len(block), -1)
        self.skipped, self.marked = screened.invalid.reshape(len(block), -1), screened.marked
        self.counts = screened.valid_samples
        self.tally = Tally.untouched(self.counts)
        low, high = screened.ends
        self.varies = (high > low) & ~encoder.dropped
        self.rounded = self.varies & np.isfinite(parameters["qs"])
        self.ends = np.maximum(low, parameters["lowest"]), np.minimum(high, parameters["highest"])
        self.rounded &= self.ends[0] < self.ends[1]
        for band in np.flatnonzero(self.rounded & ((low < self.ends[0]) | (high > self.ends[1]))):
            values = self.samples[band]
            self._skip(band, (values < self.ends[0][band]) | (values > self.ends[1][band]))
        for band in np.flatnonzero(self.rounded & (screened.stuck_samples > 0)):
            self._skip(band, np.tile(screened.stuck[band], block.shape[1]))
        if len(bands := np.flatnonzero(encoder.dropped)):
            source, invalid = self.samples[bands], self.skipped[bands]
            self.samples[bands] = np.where(invalid, source, np.array(encoder.filler, block.dtype))
            self.tally.record(bands, *measure(source, self.samples[bands], invalid))

    def _skip(self, band: np.integer, chosen: np.ndarray) -> None:
        self.skipped[band] |= chosen
        self.marked[band] = True

    def round(self) -> None:
        """Make the levels, and settle which planes keep them."""
        plan, bands = self.encoder.plan, np.flatnonzero(self.rounded)
        rounding = Rounding(bands, bin_table(plan), self.skipped, self.marked, *self.ends)
        self.levels, errors = to_levels(self.samples, rounding)
        if self._skip_false_marks(rounding.table) | self._skip_false_pixels(rounding):
            self.levels, errors = to_levels(self.samples, rounding)
        self.rounded &= ~_is_biased(errors, self.counts, plan.parameters["qs"])
        self.rounded &= errors.largest <= self.encoder.max_error
        coarse = _is_coarse_already(self.samples, self.levels, rounding)
        self.rounded &= ~coarse | (errors.largest == 0)  # then levels lose nothing
        bands = np.flatnonzero(self.rounded)
        found = self.counts[bands], errors.squared[bands], errors.largest[bands]
        self.tally.record(bands, *found, 1.0)

    def _skip_false_marks(self, table: np.ndarray) -> bool:
        """Skip the samples that would come back as nodata or fill. Return whether there are any."""
        encoder, parameters, any_found = self.encoder, self.encoder.plan.parameters, False
        marks = np.hstack([np.tile(encoder.reserved, (len(table), 1)), encoder.limits.fill])
        inside = (marks > parameters["lowest"][:, None]) & (marks < parameters["highest"][:, None])
        inside[:, len(encoder.reserved) :] &= encoder.limits.is_fill
        restored = np.empty_like(self.samples[:1])
        for band in np.flatnonzero(self.rounded & inside.any(1)):
            to_samples(self.levels[band, None], np.zeros(1, np.int64), table[band, None], restored)
            false = np.isin(restored[0], marks[band, inside[band]]) & ~self.skipped[band]
            if false.any():
                self._skip(band, false)
                any_found = True
        return any_found

    def _skip_false_pixels(self, rounding: Rounding) -> bool:
        """Skip a sample of each pixel that would become fill. Return whether there are any."""

        def restored(row: int, pixels: Pixels) -> np.ndarray:
            band, values = rounding.bands[row], np.empty((1, len(pixels[0])), self.samples.dtype)
            levels = self.levels[band][pixels][None]
            to_samples(levels, np.zeros(1, np.int64), rounding.table[band, None], values)
            return values[0]

        false_fill = FalseFill(self.samples, self.skipped, self.varies, self.encoder.limits)
        rows, pixels = false_fill.samples_to_keep(rounding.bands, restored)
        self.skipped[rounding.bands[rows], pixels] = self.marked[rounding.bands[rows]] = True
        return bool(len(rows))

    def planes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the block to code, the number of markers in each plane, and the marked samples."""
        samples, planes, plain = self.samples, self.levels, ~self.rounded
        if is_narrow(samples.dtype):
            planes[plain] = samples[plain].astype(np.uint16, copy=False) + _offset(samples.dtype)
        elif (plain & self.varies).any():
            planes = planes.astype(samples.dtype)
            planes[plain] = samples[plain]
        else:  # flat planes are not worth the slower coding of a block of floats
            planes[plain] = marker_of(samples.dtype)
            self.skipped[plain] = self.marked[plain] = True
            plain[:] = False
        bands, bits = np.flatnonzero(self.marked & ~plain), samples.view(f"u{samples.itemsize}")
        listed = [bits[band][self.skipped[band]] for band in bands]
        markers = np.where(plain, AS_IT_IS, 0)
        markers[bands] = [len(values) for values in listed]
        return planes.reshape(self.shape), markers, np.concatenate([bits[0, :0], *listed])


def _is_biased(errors: Errors, counts: np.ndarray, qs: np.ndarray) -> np.ndarray:
    """Mark the bands whose rounding errors do not average out.

    Noise spreads samples evenly over a bin. Without it, or on a grid of values, they lean.
    """
    beyond = np.maximum(MOST_BIAS**2 * counts, STANDARD_ERRORS**2)
    return (errors.total**2 > beyond * errors.squared) & (qs <= LARGEST_DITHERED_STEP)


def _is_coarse_already(samples: np.ndarray, levels: np.ndarray, rounding: Rounding) -> np.ndarray:
    """Mark the bands of (band, pixel) in which the samples that share a bin are equal anyway.

    So it is where a count times a gain is more than the step, and in a cube that has been restored.
    The two outermost bins may have two more values: what were the extremes of a restored cube.
    """
    bands, coarse = rounding.bands, np.zeros(len(samples), bool)
    for count in PROBED_PIXELS:
        unmerged, repeated = _probe(samples, levels, rounding.table, bands[:, None], count)
        bands, repeated = bands[unmerged], repeated[unmerged]
    coarse[bands] = repeated
    return coarse


def _probe(
    samples: np.ndarray, levels: np.ndarray, table: np.ndarray, bands: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return whether some bands' bins merge next to no values, and whether enough values repeat."""
    area, marker = samples.shape[1], marker_of(samples.dtype)
    places = bands * area + np.sort(np.arange(min(area, count)) * STRIDE % area)
    probed, values = levels.take(places).astype(np.int32), samples.take(places).astype(np.float64)
    binned = (values > table[bands, LOWEST]) & (values < table[bands, HIGHEST])
    binned &= probed != marker
    probed, values = np.where(binned, probed, marker), np.where(binned, values, np.inf)
    last = np.where(binned, probed, 0).max(1, keepdims=True)
    probed.sort()
    values.sort()  # levels rise with values, so the two stay in step
    later, equal = probed[:, 1:], values[:, 1:] == values[:, :-1]
    shared = (later == probed[:, :-1]) & (later != marker)
    merged, inner = shared & ~equal, (later > probed[:, :1]) & (later < last)
    enough = (shared & equal).sum(1) >= np.minimum(FEWEST_REPEATS, binned.sum(1) / 4)
    return ~(merged & inner).any(1) & (merged.sum(1) <= 2), enough


def decode_rounded(
    plan: Plan, streams: Sequence[bytes], bands: np.ndarray, shape: tuple[int, int], part: Box
) -> np.ndarray:
    """Decode `part` of these ascending bands, from the streams as far as the last band's."""
    dtype, count, head = plan.dtype, plan.grid.shape[0], Reader(streams[0])
    markers, listed = _unpack_markers(head, count, shape[0] * shape[1], dtype)
    plain = markers == AS_IT_IS
    kind = dtype if plain.any() and not is_narrow(dtype) else level_type(dtype)
    # A marker's sample is found by counting those before it, in the whole plane.
    needs_all, whole = (markers[bands] > 0).any(), (slice(0, shape[0]), slice(0, shape[1]))
    chain, box = [head.rest(), *streams[1:]], whole if needs_all else part
    block = decode_streams(chain, plan.group_size, (count, *shape), kind, bands, box)
    planes = np.ascontiguousarray(block).reshape(len(bands), -1)
    with np.errstate(invalid="ignore"):
        levels = planes.astype(level_type(dtype), copy=False)
    samples = np.empty(planes.shape, dtype)
    to_samples(levels, np.flatnonzero(~plain[bands]), bin_table(plan)[bands], samples)
    own = planes[plain[bands]]
    samples[plain[bands]] = own - _offset(dtype) if is_narrow(dtype) else own
    ends, bits = markers.clip(0).cumsum(), samples.view(listed.dtype)
    for row in np.flatnonzero(markers[bands] > 0):
        band, marked = bands[row], levels[row] == marker_of(dtype)
        if np.count_nonzero(marked) != markers[band]:
            raise BrokenStream("a plane has the wrong number of markers")
        bits[row][marked] = listed[ends[band] - markers[band] : ends[band]]
    samples = samples.reshape(block.shape)
    return samples[:, part[0], part[1]] if needs_all else samples


def _unpack_markers(
    head: Reader, bands: int, area: int, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray]:
    reader = Reader(inflate(head.sized(), 8 * bands + 1))
    markers, kind = reader.shuffled(bands), np.dtype(f"u{dtype.itemsize}")
    reader.finish()
    if markers.min() < AS_IT_IS or markers.max() > area:
        raise BrokenStream("a plane has an impossible number of markers")
    total = int(markers.clip(0).sum())
    return markers, unpack_runs(head, total, kind) if total else np.zeros(0, kind)


def _offset(dtype: np.dtype) -> np.uint16:
    """Return what a uint16 plane adds to samples of this type, so that they keep their order."""
    return np.uint16(-np.iinfo(dtype).min)
