"""Finding a raw array by its content, in a file whose library does not say where it is."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, product
from pathlib import Path
from typing import IO

import numpy as np

from hsicompress._io.samples.store import Store
from hsicompress._product.format.arrays import (
    MAX_PIECES,
    StoredArray,
    View,
    chunk_blocks,
    one_block,
)

_PROBES, _PROBE_SAMPLES = 7, 128
_PIECE_BYTES = 1 << 20
_MOST_MATCHES = 256

Probe = tuple[int, bytes]  # a distance from the array's start, and the bytes expected there


def search(
    store: Store, view: View, path: Path, orders: Sequence[Sequence[int]]
) -> StoredArray | None:
    """Find the store's samples as one raw array, in any of these orders of axes and of bytes."""
    slack = path.stat().st_size - math.prod(store.shape) * store.dtype.itemsize
    if slack < 0:
        return None
    with path.open("rb") as file:
        for order, mark in product(orders, "<>"):
            dtype = store.dtype.newbyteorder(mark)  # type: ignore[arg-type]
            if (offset := _find(file, _probes(store, order, dtype), 0, slack)) is not None:
                shape = tuple(store.shape[axis] for axis in order)
                blocks = one_block(offset, shape, dtype)
                return StoredArray(shape, dtype, tuple(view[axis] for axis in order), blocks)
    return None


def search_tiles(store: Store, view: View, path: Path, tile: tuple[int, int]) -> StoredArray | None:
    """Find the store's samples as ISIS and ERDAS tile them: band by band, and row by row."""
    chunk = (1, *tile)
    counts = [-(-side // n) for side, n in zip(store.shape, chunk, strict=True)]
    tile_bytes, tiles = math.prod(tile) * store.dtype.itemsize, counts[1] * counts[2]
    slack = path.stat().st_size - math.prod(counts) * tile_bytes
    for mark in "<>" if slack >= 0 and math.prod(counts) <= MAX_PIECES else "":
        dtype, starts, end = store.dtype.newbyteorder(mark), [], 0  # type: ignore[arg-type]
        with path.open("rb") as file:
            for band in range(store.shape[0]):
                last = slack + band * tiles * tile_bytes
                start = _find(file, _tile_probes(store, band, tile, dtype), end, last)
                if start is None:
                    break
                starts.append(start)
                end = start + tiles * tile_bytes
            else:
                offsets = np.add.outer(starts, np.arange(tiles) * tile_bytes).ravel()
                corners = np.indices(counts).reshape(3, -1).T * chunk
                blocks = chunk_blocks(offsets, corners, chunk, store.shape, dtype)
                return StoredArray(tuple(store.shape), dtype, view, blocks, chunk=chunk)
    return None


def _find(file: IO[bytes], probes: Iterable[Probe], first: int, last: int) -> int | None:
    """Return the first offset from `first` to `last` at which the file has every probe."""
    telling, *others = sorted(probes, key=lambda probe: -len(set(probe[1])))
    for offset in islice(_matches(file, *telling, first, last), _MOST_MATCHES):
        if all(_read(file, offset + at, len(text)) == text for at, text in others):
            return offset
    return None


def _tile_probes(
    store: Store, band: int, tile: tuple[int, int], dtype: np.dtype
) -> Iterator[Probe]:
    """Take probes along a band's diagonal: lines of tiles, with their offsets in the band."""
    _, height, width = store.shape
    for share in np.linspace(0, 1, _PROBES):
        line, across = int(share * (height - 1)), int(share * (width - 1)) // tile[1]
        columns = slice(across * tile[1], min((across + 1) * tile[1], width))
        samples = store.take((slice(band, band + 1), slice(line, line + 1), columns))
        number = line // tile[0] * -(-width // tile[1]) + across
        at = (number * tile[0] + line % tile[0]) * tile[1] * dtype.itemsize
        yield at, samples.astype(dtype).tobytes()


def _probes(store: Store, order: Sequence[int], dtype: np.dtype) -> Iterator[Probe]:
    """Take probes from all over the array: short runs of samples, with their offsets in it."""
    planes, lines, items = (store.shape[axis] for axis in order)
    for share in np.linspace(0, 1, _PROBES):
        plane, line = int(share * (planes - 1)), int(share * (lines - 1))
        spans = slice(plane, plane + 1), slice(line, min(line - -_PROBE_SAMPLES // items, lines))
        box = dict(zip(order, (*spans, slice(0, items)), strict=True))
        samples = store.take((box[0], box[1], box[2])).transpose(order)
        yield (plane * lines + line) * items * dtype.itemsize, samples.astype(dtype).tobytes()


def _matches(file: IO[bytes], at: int, text: bytes, first: int, last: int) -> Iterator[int]:
    """Yield each offset from `first` to `last` that has `text` at the distance `at` after it."""
    for start in range(first, last + 1, _PIECE_BYTES):
        piece = _read(file, start + at, min(_PIECE_BYTES, last + 1 - start) + len(text) - 1)
        found = -1
        while (found := piece.find(text, found + 1)) >= 0:
            yield start + found


def _read(file: IO[bytes], offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)
