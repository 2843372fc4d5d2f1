"""Decoding a tile of near-lossless mode: a block of levels, and then their bins."""

from collections.abc import Sequence

import numpy as np

from hsicompress._codec.near_lossless.bins import bin_table
from hsicompress._codec.near_lossless.levels import is_narrow, level_type, marker_of, to_samples
from hsicompress._codec.predictive.exceptions import unpack_runs
from hsicompress._core.bytestream import BrokenStream, Reader, inflate
from hsicompress._core.plan import Box, Plan
from hsicompress._legacy.version2.predicted.block import decode_streams

AS_IT_IS = -1  # in place of the number of a plane's markers: it holds samples, and no levels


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
