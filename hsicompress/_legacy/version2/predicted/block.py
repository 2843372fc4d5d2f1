"""Decoding a block of the predictive coder to its samples."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from hsicompress._codec.predictive.engine.sampling import pick
from hsicompress._codec.predictive.exceptions import unpack_exceptions
from hsicompress._codec.predictive.ranges import key_type, samples_of
from hsicompress._codec.predictive.scaling import Scaling, unscale
from hsicompress._core.bytestream import BrokenStream, Reader, inflate, read_byte_planes
from hsicompress._core.plan import Box
from hsicompress._legacy.version2.predicted.decode import decode_planes
from hsicompress._legacy.version2.predicted.layout import Layout, unpack_copies
from hsicompress._legacy.version2.predicted.spectral import LEVEL_OFFSET


class Method(IntEnum):
    """The ways to code a block. Its first byte says which."""

    PREDICTED = 0
    DEFLATED = 1
    STORED = 2
    DIFFERENCED = 3  # then deflated: for wide numbers with no noise, such as coordinates


def decode_block(data: bytes, shape: tuple[int, int, int], dtype: np.dtype) -> np.ndarray:
    """Decode a block in one piece. Bad bytes raise BrokenStream, or give wrong samples."""
    reader, whole = Reader(data), (slice(0, shape[1]), slice(0, shape[2]))
    streams = [reader.sized(), reader.rest()]
    return decode_streams(streams, shape[0], shape, np.dtype(dtype), np.arange(shape[0]), whole)


def decode_streams(
    streams: Sequence[bytes],
    group_size: int,
    shape: tuple[int, int, int],
    dtype: np.dtype,
    bands: np.ndarray,
    part: Box,
) -> np.ndarray:
    """Decode `part` of these ascending bands, from the streams as far as the last band's."""
    head = Reader(streams[0])
    method = head.take(1)[0]
    if method == Method.PREDICTED:
        return decode_predicted(head, streams[1:], group_size, shape, dtype, bands, part)
    if method > max(Method):
        raise BrokenStream("a tile is coded in an unknown way")
    head.finish()
    blocks = []
    for number in np.unique(bands // group_size).tolist():
        first, data = number * group_size, streams[1 + number]
        count = min(group_size, shape[0] - first) * shape[1] * shape[2]
        if method != Method.STORED:
            data = inflate(data, count * dtype.itemsize)
        reader = Reader(data)
        bits = read_byte_planes(reader, count, np.dtype(f"u{dtype.itemsize}"))
        reader.finish()
        if method == Method.DIFFERENCED:
            bits = bits.cumsum(dtype=bits.dtype)
        group = bits.view(dtype).reshape(-1, *shape[1:])
        blocks.append(group[:, part[0], part[1]][bands[bands // group_size == number] - first])
    return np.concatenate(blocks)


def decode_predicted(
    head: Reader,
    groups: Sequence[bytes],
    group_size: int,
    shape: tuple[int, int, int],
    dtype: np.dtype,
    bands: np.ndarray,
    part: Box,
) -> np.ndarray:
    """Decode `part` of these ascending bands.

    `groups` are the first streams, up to the last band's.
    """
    layout, count, kind = Layout(shape[1:]), shape[1] * shape[2], key_type(dtype)
    scalings, lows, steps = _unpack_bands(head, shape[0], kind)
    sources = unpack_copies(head.sized(), count)
    own = sources == np.arange(count)
    masked, masks, exceptions = unpack_exceptions(head, (shape[0], count), kind)
    ends = np.append(0, np.count_nonzero(masks, 1).cumsum())
    odd = {band: (masks[n], exceptions[ends[n] : ends[n + 1]]) for n, band in enumerate(masked)}
    extras, words = _split_groups(groups, group_size, scalings)

    all_live = np.flatnonzero(scalings != Scaling.CONSTANT)
    live = all_live[all_live < len(groups) * group_size]
    quick = (scalings == Scaling.LINEAR) & (steps == 1) & (kind.itemsize == 2)
    if len(live):
        coded = layout.coded_cells(own, [odd[n][0] if n in odd else None for n in live.tolist()])
        levels = decode_planes(head, len(all_live), words, coded, layout.rows, layout.width)
        head.finish()
        rows = np.searchsorted(live, bands).clip(max=len(live) - 1)
        offsets = (lows * quick ^ LEVEL_OFFSET)[bands]
        keys = layout.to_pixels(levels, rows, offsets).astype(kind, copy=False)
    else:
        keys = np.empty((len(bands), count), kind)

    for place in np.flatnonzero(~quick[bands] | np.isin(bands, masked)).tolist():
        row, band = keys[place], int(bands[place])  # unless quick, it still holds levels
        if scalings[band] == Scaling.CONSTANT:
            row[:] = lows[band]
        elif band in extras:
            pixels = own & ~odd[band][0] if band in odd else own
            row[pixels] = unscale(
                scalings[band], row[pixels].astype(np.uint16), extras[band], dtype
            )
        elif not quick[band]:
            row[:] = row * steps[band] + lows[band]
        if band in odd:
            row[odd[band][0]] = odd[band][1]
    wanted = sources.reshape(shape[1:])[part]
    if own.all():
        keys = np.ascontiguousarray(keys.reshape(-1, *shape[1:])[:, part[0], part[1]])
    else:
        keys = pick(keys, wanted.ravel())
    keys = keys.reshape(len(bands), *wanted.shape)
    if dtype.kind != "f":
        return samples_of(keys, dtype)
    for plane in keys:  # in place, and in the cache
        plane.view(dtype)[:] = samples_of(plane, dtype)
    return keys.view(dtype)


def _unpack_bands(head: Reader, count: int, kind: np.dtype) -> tuple[np.ndarray, ...]:
    """Read each band's scaling, low and step."""
    reader = Reader(inflate(head.sized(), 17 * count))
    scalings = reader.array(count, np.dtype(np.uint8))
    if scalings.max() > max(Scaling):
        raise BrokenStream("a band has an unknown scaling")
    lows, steps = np.zeros((2, count), kind)
    for values, given in (steps, scalings == Scaling.LINEAR), (lows, scalings <= Scaling.LINEAR):
        values[given] = read_byte_planes(reader, int(given.sum()), kind)
    reader.finish()
    return scalings, lows, steps


def _split_groups(
    groups: Sequence[bytes], group_size: int, scalings: np.ndarray
) -> tuple[dict[int, bytes], list[bytes]]:
    """Split the groups' streams into the bands' extra bytes and the entropy coder's words."""
    readers = [Reader(group) for group in groups]
    scaled = np.flatnonzero(scalings[: len(groups) * group_size] > Scaling.LINEAR).tolist()
    extras = {band: readers[band // group_size].sized() for band in scaled}
    return extras, [reader.rest() for reader in readers]
