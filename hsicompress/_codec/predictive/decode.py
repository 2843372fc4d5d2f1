"""The predictive decoder: a block's streams to its samples."""

from collections.abc import Sequence

import numpy as np

from hsicompress._codec.predictive.engine.decode import decode_planes
from hsicompress._codec.predictive.engine.sampling import pick
from hsicompress._codec.predictive.engine.spectral import LEVEL_OFFSET
from hsicompress._codec.predictive.exceptions import unpack_exceptions
from hsicompress._codec.predictive.layout import Layout, unpack_copies
from hsicompress._codec.predictive.ranges import key_type, samples_of
from hsicompress._codec.predictive.scaling import Scaling, unscale
from hsicompress._core.bytestream import (
    BrokenStream,
    Reader,
    inflate,
    read_byte_planes,
)
from hsicompress._core.plan import Box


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
