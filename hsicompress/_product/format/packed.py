"""Arrays that their file holds compressed: reading them, writing them back, and their digest."""

import hashlib
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np

from hsicompress._product.format.arrays import Box, StoredArray, box_count
from hsicompress._product.format.raw import read_box, same_bits


def packing_of(array: StoredArray) -> ModuleType:
    """The module that reads and refills this array. Each is slow to import, so it waits."""
    if array.packing == "tiff":
        from hsicompress._product.format import tiff

        return tiff
    from hsicompress._product.format import hdf5

    return hdf5


def read_packed(path: Path, array: StoredArray, box: Box) -> np.ndarray:
    """Read a box of a compressed array through the library of its file's format."""
    return packing_of(array).read(path, array, box).astype(array.dtype, copy=False)


def refill(path: Path, array: StoredArray, flat: Path, workers: int) -> str:
    """Compress the samples in the file `flat` into `path`; return the digest of what reads back."""
    read_flat = partial(read_box, flat, array)
    chunks = range(box_count(array.chunk, array.shape))
    packing_of(array).refill(path, array, chunks, read_flat, workers)

    def read_back(box: Box) -> bytes:
        if not same_bits(found := read_packed(path, array, box), read_flat(box)):
            raise ValueError("its library does not read back what was written")
        return slab_digest(found)

    return array_digest(map(read_back, array.slabs()))


def slab_digest(samples: np.ndarray) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(samples).view(np.uint8).data).digest()


def array_digest(slab_digests: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(slab_digests)).hexdigest()
