"""Checks that come before samples are cut out of a file: that they are there, and can go back."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._product.format.arrays import Box, StoredArray, box_at, box_count, holes_of
from hsicompress._product.format.packed import packing_of, read_packed, slab_digest
from hsicompress._product.format.raw import read_box, same_bits
from hsicompress._product.format.remainder import copy_without

_TRIED_SHARES = [number * 0.618 % 1 for number in range(1, 17)]  # spread, and in no rhythm


def prove(path: Path, array: StoredArray, cube: Cube, box: Box) -> bytes:
    """Compare a box of the file's array with the cube, bit for bit; ValueError if they differ.

    Returns the box's digest if the array is compressed.
    """
    wanted = array.take(cube, box)
    if array.packing:
        found = read_packed(path, array, box)
    else:
        found = read_box(path, array, box, None if array.is_complete else wanted.copy())
    if not same_bits(found, wanted):
        raise ValueError("its bytes are not the samples as they are read")
    return slab_digest(found) if array.packing else b""


def rehearse(path: Path, arrays: Sequence[StoredArray], trial: Path) -> None:
    """Write a few chunks of each compressed array into a copy of the file, and read them back."""
    copy_without(path, holes_of(arrays), trial)
    for array in arrays:
        original, chunks = partial(read_packed, path, array), _telling_chunks(path, array)
        packing_of(array).refill(trial, array, chunks, original, 1)
        for box in (box_at(number, array.chunk, array.shape) for number in chunks):
            if not same_bits(read_packed(trial, array, box), original(box)):
                raise ValueError("its library does not read back what was written")
    trial.unlink()


def _telling_chunks(path: Path, array: StoredArray) -> list[int]:
    """Number the first chunk, the last, and one that varies: a swath's corners hold only fill."""
    last = box_count(array.chunk, array.shape) - 1
    for share in _TRIED_SHARES if last > 1 else ():
        number = round(share * last)
        samples = read_packed(path, array, box_at(number, array.chunk, array.shape))
        if np.ptp(samples.view(f"u{samples.itemsize}")):
            return sorted({0, number, last})
    return sorted({0, last})
