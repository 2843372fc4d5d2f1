"""Sparse layers over the coded planes: samples stored exactly, and corrections."""

import numpy as np

from hsicompress._core.bytestream import (
    BrokenStream,
    Reader,
    deflate,
    folded,
    inflate,
    shuffled,
    unfolded,
    varint,
)

MOST_LISTED = 64  # more corrections than this are deflated


def bits_of(values: np.ndarray) -> np.ndarray:
    """View values as unsigned integers, so that NaNs equal themselves and the two zeros differ."""
    return values.view(f"u{values.itemsize}")


def pack_exact(places: np.ndarray, values: np.ndarray) -> bytes:
    """Pack ascending flat places and their values, as runs of one value."""
    if not len(places):
        return b""
    bits = bits_of(values)
    is_edge = np.ones(len(places) + 1, bool)
    is_edge[1:-1] = (places[1:] != places[:-1] + 1) | (bits[1:] != bits[:-1])
    (edges,) = is_edge.nonzero()
    starts, lengths, gaps = edges[:-1], edges[1:] - edges[:-1], places[edges[:-1]]
    gaps[1:] -= gaps[:-1] + lengths[:-1]
    raw = bits[starts].astype(f"<u{values.itemsize}").view(np.uint8).reshape(len(starts), -1)
    return deflate(varint(len(starts)) + shuffled(gaps) + shuffled(lengths) + raw.T.tobytes())


def unpack_exact(data: bytes, size: int, dtype: np.dtype) -> tuple[np.ndarray, np.ndarray]:
    if not data:
        return np.zeros(0, np.int64), np.zeros(0, dtype)
    reader = Reader(inflate(data, 16 * size + 16))
    count = reader.varint(size)
    gaps, lengths = reader.shuffled(count), reader.shuffled(count)
    raw = reader.array(count * dtype.itemsize, np.dtype(np.uint8)).reshape(dtype.itemsize, count)
    reader.finish()
    _check_places(gaps, lengths, size)
    values = Reader(raw.T.tobytes()).array(count, dtype)
    return np.arange(lengths.sum()) + np.repeat(gaps.cumsum(), lengths), np.repeat(values, lengths)


def pack_corrections(places: np.ndarray, amounts: np.ndarray) -> bytes:
    if len(places) > MOST_LISTED:
        return varint(len(places)) + deflate(
            shuffled(np.diff(places, prepend=-1) - 1), shuffled(amounts)
        )
    parts, before = [varint(len(places))], -1
    for place, amount in zip(places.tolist(), amounts.tolist(), strict=True):
        parts += varint(place - before - 1), varint(folded(amount))
        before = place
    return b"".join(parts)


def unpack_corrections(data: bytes, size: int) -> tuple[np.ndarray, np.ndarray]:
    reader = Reader(data or varint(0))
    count = reader.varint(size)
    if count > MOST_LISTED:
        reader = Reader(inflate(reader.rest(), 16 * count + 2))
        gaps, amounts = reader.shuffled(count), reader.shuffled(count)
    else:
        pairs = [(reader.varint(), unfolded(reader.varint())) for _ in range(count)]
        gaps, amounts = np.array(pairs, np.int64).reshape(-1, 2).T
    reader.finish()
    _check_places(gaps, np.ones_like(gaps), size)
    return (gaps + 1).cumsum() - 1, amounts


def _check_places(gaps: np.ndarray, lengths: np.ndarray, size: int) -> None:
    both = np.concatenate([gaps, lengths])
    if both.min(initial=0) < 0 or both.max(initial=0) > size or both.sum() > size:
        raise BrokenStream("a layer reaches outside its tile")
