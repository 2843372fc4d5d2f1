"""Exceptions, the samples that are stored as they are: their places and their values.

A band's mask is stored as its difference from the last one, and values as runs, since fill is
alike from band to band and from pixel to pixel.
"""

import numpy as np

from hsicompress._core.bytestream import (
    BrokenStream,
    Reader,
    byte_planes,
    deflate,
    inflate,
    read_byte_planes,
    shuffled,
    sized,
    varint,
)


def pack_exceptions(bands: np.ndarray, masks: np.ndarray, keys: np.ndarray) -> bytes:
    """Pack the exceptions' `masks` (row, pixel) and `keys`. `bands` marks those with a row."""
    if not len(keys):
        return sized(b"")
    packed = np.packbits(masks, axis=1)
    changes = packed ^ np.concatenate([np.zeros_like(packed[:1]), packed[:-1]])
    changed = changes.any(1)
    flags = np.packbits(bands).tobytes() + np.packbits(changed).tobytes()
    return sized(deflate(flags + changes[changed].tobytes())) + pack_runs(keys)


def unpack_exceptions(
    head: Reader, shape: tuple[int, int], dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the bands that have exceptions, their masks and keys, for (band, pixel) `shape`."""
    if not (data := head.sized()):
        return np.zeros(0, np.int64), np.zeros((0, shape[1]), bool), np.zeros(0, dtype)
    length = -(-shape[1] // 8)
    reader = Reader(inflate(data, shape[0] * (length + 2)))
    bands = np.flatnonzero(reader.bits(shape[0]))
    changed, changes = reader.bits(len(bands)), np.zeros((len(bands), length), np.uint8)
    changes[changed] = reader.array(changed.sum() * length, changes.dtype).reshape(-1, length)
    reader.finish()
    masks = np.unpackbits(np.bitwise_xor.accumulate(changes), axis=1, count=shape[1]).view(bool)
    return bands, masks, unpack_runs(head, int(np.count_nonzero(masks)), dtype)


def pack_runs(keys: np.ndarray) -> bytes:
    """Pack one or more unsigned integers as runs of one value."""
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    lengths = shuffled(np.diff(starts, append=len(keys)) - 1)
    return sized(deflate(varint(len(starts)) + lengths, byte_planes(keys[starts])))


def unpack_runs(head: Reader, count: int, dtype: np.dtype) -> np.ndarray:
    reader = Reader(inflate(head.sized(), 16 * count + 16))
    lengths = reader.shuffled(reader.varint(count))
    keys = read_byte_planes(reader, len(lengths), dtype)
    reader.finish()
    if ((lengths < 0) | (lengths > count)).any() or lengths.sum() + len(lengths) != count:
        raise BrokenStream("runs of values do not fill their places")
    return np.repeat(keys, lengths + 1)
