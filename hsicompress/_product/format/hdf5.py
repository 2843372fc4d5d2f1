"""Finding the chunks of an HDF5 dataset, and writing compressed ones back.

That serves NetCDF-4, HDF-EOS5 and MATLAB 7.3 too.

Filtered chunks are cut out and their index is left in place. HDF5 itself takes the new chunks,
and moves those whose size has changed.
"""

import bz2
import io
import math
import tempfile
import zlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hsicompress._io.formats.hdf5 import Hdf5Store, open_h5
from hsicompress._io.samples.axes import full_index, kept_axes
from hsicompress._product.format.arrays import (
    MAX_PIECES,
    Box,
    StoredArray,
    View,
    box_at,
    box_count,
    chunk_blocks,
    merged,
    one_block,
)

DEFLATE, SHUFFLE, FLETCHER32, SZIP, BZIP2, LZF, ZSTANDARD = 1, 2, 3, 4, 307, 32000, 32015
_IN_H5PY = {DEFLATE, SHUFFLE, FLETCHER32, SZIP, LZF}  # those of its filters that lose nothing
_BATCH_BYTES = 16 << 20

# From a chunk to its mask of skipped filters, and its bytes.
Encode = Callable[[np.ndarray], tuple[int, bytes]]


def locate(path: Path, name: str, shape: tuple[int, ...], view: View) -> StoredArray:
    with open_h5(path) as file:
        dataset = _dataset(file, name)
        dtype, chunk = dataset.dtype, _kept(dataset, dataset.chunks, 1)
        chunks: list[Any] = []
        if dataset.id.get_type() != h5py.h5t.py_create(dtype):
            raise ValueError("its samples have a type of their own")
        if box_count(chunk, shape) > MAX_PIECES:
            raise ValueError("it has too many chunks")
        dataset.id.chunk_iter(chunks.append)
        if not chunks:
            raise ValueError("none of its chunks is written")
        offsets = np.array([info.byte_offset for info in chunks]) + _base(path, dataset, chunks[0])
        if not _filters(dataset):
            corners = np.array([_kept(dataset, info.chunk_offset, 0) for info in chunks])
            blocks = chunk_blocks(offsets, corners, chunk, shape, dtype)
            return StoredArray(shape, dtype, view, blocks, chunk=chunk)
        _encoder(dataset)
    packed = merged(np.stack([offsets, np.add(offsets, [info.size for info in chunks])], 1))
    return StoredArray(shape, dtype, view, one_block(0, shape, dtype), "hdf5", name, packed, chunk)


def read(path: Path, array: StoredArray, box: Box) -> np.ndarray:
    return Hdf5Store(path, array.name, array.shape, array.dtype).take(box)


def refill(
    path: Path,
    array: StoredArray,
    chunks: Sequence[int],
    take: Callable[[Box], np.ndarray],
    workers: int,
) -> None:
    """Write the chunks with these numbers, whose samples `take` gives."""
    size = path.stat().st_size
    open_h5(path, "r+").close()
    if path.stat().st_size < size:
        raise ValueError("HDF5 would drop the bytes that follow its own")
    with open_h5(path, "r+") as file, ThreadPoolExecutor(workers) as pool:
        dataset = _dataset(file, array.name)
        own_shape, own_chunk, encode = dataset.shape, dataset.chunks, _encoder(dataset)
        padding = np.asarray(dataset.fillvalue).astype(array.dtype)

        def encoded(box: Box) -> tuple[int, bytes]:
            samples, chunk = take(box), np.full(array.chunk, padding, array.dtype)
            chunk[tuple(map(slice, samples.shape))] = samples
            return encode(chunk.reshape(own_chunk))

        count = _BATCH_BYTES // (math.prod(own_chunk) * array.dtype.itemsize)
        waiting = (box_at(number, array.chunk, array.shape) for number in chunks)
        while batch := list(islice(waiting, min(max(count, 1), 256))):
            for box, (mask, content) in zip(batch, list(pool.map(encoded, batch)), strict=True):
                corner = [span.start for span in full_index(own_shape, box)]
                dataset.id.write_direct_chunk(corner, content, mask)


def _dataset(file: h5py.File, name: str) -> h5py.Dataset:
    """Open a chunked dataset by hard links alone: any other kind might lead to another file."""
    item = file
    for part in name.strip("/").split("/"):
        if not isinstance(item.get(part, getlink=True), h5py.HardLink):
            raise ValueError("it is reached through a link")
        item = item[part]
    if not item.chunks:
        raise ValueError("it is neither flat nor in chunks")
    return item


def _kept(dataset: h5py.Dataset, values: tuple[int, ...], first: int) -> tuple[int, ...]:
    """Pick the array's three of a dataset's values for each axis. An image's first is `first`."""
    return (first, *(values[axis] for axis in kept_axes(dataset.shape, dataset.name)))[-3:]


def _base(path: Path, dataset: h5py.Dataset, info: Any) -> int:
    """The offset that chunks are counted from: in some versions of HDF5, the user block's end."""
    content = dataset.id.read_direct_chunk(info.chunk_offset)[1]
    with path.open("rb") as file:
        for base in (0, dataset.file.userblock_size):
            file.seek(base + info.byte_offset)
            if file.read(len(content)) == content:
                return base
    raise ValueError("its chunks are not where its index says")


def _filters(dataset: h5py.Dataset) -> list[tuple[int, tuple[int, ...]]]:
    properties = dataset.id.get_create_plist()
    return [properties.get_filter(n)[0:3:2] for n in range(properties.get_nfilters())]


def _encoder(dataset: h5py.Dataset) -> Encode:
    """Choose how to filter a chunk: by our own steps if we can, since h5py serves one thread."""
    filters = _filters(dataset)
    codes = {code for code, _ in filters}
    if codes <= _STEPS.keys():
        return partial(_through_steps, filters)
    if codes <= _IN_H5PY:
        return partial(_through_h5py, dataset.id.get_create_plist())
    raise ValueError(f"it uses HDF5's filter {min(codes - _IN_H5PY - _STEPS.keys(), default=3)}")


def _through_steps(
    filters: list[tuple[int, tuple[int, ...]]], chunk: np.ndarray
) -> tuple[int, bytes]:
    content = chunk.tobytes()
    for code, values in filters:
        content = _STEPS[code](content, *values[:1])
    return 0, content


def _through_h5py(properties: Any, chunk: np.ndarray) -> tuple[int, bytes]:
    with h5py.File(io.BytesIO(), "w") as file:
        kind, space = h5py.h5t.py_create(chunk.dtype), h5py.h5s.create_simple(chunk.shape)
        twin = h5py.h5d.create(file.id, b"chunk", kind, space, dcpl=properties)
        twin.write(h5py.h5s.ALL, h5py.h5s.ALL, chunk)
        twin.flush()
        return twin.read_direct_chunk((0,) * chunk.ndim)


def _shuffled(content: bytes, width: int = 1) -> bytes:
    return np.frombuffer(content, np.uint8).reshape(-1, width).T.tobytes()


def _zstandard(content: bytes, level: int = 3) -> bytes:
    """Compress bytes through netCDF4, which has the filter, and take the chunk out with h5py."""
    import netCDF4

    from hsicompress._io.formats.netcdf.library import LOCK

    level = int(np.uint32(level).view(np.int32)) or 3
    with tempfile.TemporaryDirectory(prefix="hsicompress-") as folder:
        path = Path(folder, "chunk.nc")
        with LOCK, netCDF4.Dataset(path, "w") as file:
            file.createDimension("bytes", len(content))
            options: Any = {"compression": "zstd", "complevel": level, "shuffle": False}
            twin = file.createVariable("chunk", "u1", "bytes", chunksizes=[len(content)], **options)
            twin[:] = np.frombuffer(content, np.uint8)
        with open_h5(path) as file:
            return file["chunk"].id.read_direct_chunk((0,))[1]


_STEPS: dict[int, Callable[..., bytes]] = {
    SHUFFLE: _shuffled,
    DEFLATE: zlib.compress,
    BZIP2: bz2.compress,
    ZSTANDARD: _zstandard,
}
