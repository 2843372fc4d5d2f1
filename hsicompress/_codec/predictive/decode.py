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

# As plain integers: NumPy is slow to compare an array with a member of an Enum.
CONSTANT, LINEAR, LAST_SCALING = int(Scaling.CONSTANT), int(Scaling.LINEAR), int(max(Scaling))
CACHED_SAMPLES = 1 << 14


def decode_predicted(
    head: Reader,
    groups: Sequence[bytes],
    group_size: int,
    layout: Layout,
    shape: tuple[int, int, int],
    dtype: np.dtype,
    bands: np.ndarray,
    part: Box,
) -> np.ndarray:
    """Decode `part` of these ascending bands.

    `groups` are the first streams, up to the last band's.
    """
    count, kind = shape[1] * shape[2], key_type(dtype)
    scalings, lows, steps = _unpack_bands(head, shape[0], kind)
    sources = unpack_copies(head.sized(), count)
    own = sources == np.arange(count)
    has_copies = not own.all()
    masked, marks, exceptions = unpack_exceptions(head, (shape[0], count), kind)
    masks = dict(zip(masked.tolist(), marks, strict=True))
    extras, words = _split_groups(groups, group_size, scalings)

    varies = scalings != CONSTANT
    live = np.flatnonzero(varies[: len(groups) * group_size])
    quick = (steps == 1) & (kind.itemsize == 2)  # these bands' keys are their levels plus `low`
    if len(live):
        coded, total = layout.coded_cells(own, masks, live), int(varies.sum())
        levels = decode_planes(head, total, words, coded, layout.rows, layout.width)
        head.finish()
        rows = np.minimum(live.searchsorted(bands), len(live) - 1)
        offsets = (lows * quick ^ LEVEL_OFFSET)[bands]
        keys = layout.to_pixels(levels, rows, offsets).astype(kind, copy=False)
    else:
        keys = np.empty((len(bands), count), kind)

    constant = ~varies[bands]
    keys[constant] = lows[bands[constant], None]
    for place in np.flatnonzero((varies & ~quick)[bands]).tolist():
        row, band = keys[place], int(bands[place])  # it still holds levels
        if band in extras:
            pixels = own & ~masks[band] if band in masks else own if has_copies else slice(None)
            scaling = int(scalings[band])
            row[pixels] = unscale(scaling, row[pixels].astype(np.uint16), extras[band], dtype)
        else:
            row[:] = row * steps[band] + lows[band]
    places, start = dict(zip(bands.tolist(), range(len(bands)), strict=True)), 0
    for band, mask in masks.items():
        stop = start + int(np.count_nonzero(mask))
        if band in places:
            keys[places[band]][mask] = exceptions[start:stop]
        start = stop
    wanted = sources.reshape(shape[1:])[part]
    if has_copies:
        keys = pick(keys, wanted.ravel()).reshape(len(bands), *wanted.shape)
    else:
        keys = keys.reshape(-1, *shape[1:])[:, part[0], part[1]]
    if dtype.kind != "f":
        return samples_of(keys, dtype)
    at_once = max(CACHED_SAMPLES // max(wanted.size, 1), 1)
    for first in range(0, len(keys), at_once):  # in place, and in the cache
        some = keys[first : first + at_once]
        some.view(dtype)[:] = samples_of(some, dtype)
    return keys.view(dtype)


def _unpack_bands(head: Reader, count: int, kind: np.dtype) -> tuple[np.ndarray, ...]:
    """Read each band's scaling, low and step."""
    reader = Reader(inflate(head.sized(), 17 * count))
    scalings = reader.array(count, np.dtype(np.uint8))
    if scalings.max() > LAST_SCALING:
        raise BrokenStream("a band has an unknown scaling")
    lows, steps = np.zeros((2, count), kind)
    for values, given in (steps, scalings == LINEAR), (lows, scalings <= LINEAR):
        values[given] = read_byte_planes(reader, int(given.sum()), kind)
    reader.finish()
    return scalings, lows, steps


def _split_groups(
    groups: Sequence[bytes], group_size: int, scalings: np.ndarray
) -> tuple[dict[int, bytes], list[bytes]]:
    """Split the groups' streams into the bands' extra bytes and the entropy coder's words."""
    readers: dict[int, Reader] = {}
    extras, words = {}, list(groups)
    for band in np.flatnonzero(scalings[: len(groups) * group_size] > LINEAR).tolist():
        reader = readers.setdefault(band // group_size, Reader(groups[band // group_size]))
        extras[band] = reader.sized()
    for number, reader in readers.items():
        words[number] = reader.rest()
    return extras, words
