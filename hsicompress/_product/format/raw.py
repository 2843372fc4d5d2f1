"""Reading and writing a box of an array that lies raw, in blocks, among a file's other bytes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hsicompress._io.samples.flat import read_strided, write_strided
from hsicompress._product.format.arrays import Box, StoredArray, sides


def read_box(path: Path, array: StoredArray, box: Box, out: np.ndarray | None = None) -> np.ndarray:
    """Read a box of the array. Samples that no block holds stay as they are in `out`."""
    out = np.empty(sides(box), array.dtype) if out is None else out
    with path.open("rb", buffering=0) as file:
        for offset, steps, part in _in_blocks(array, box, out):
            read_strided(file, offset, steps, array.dtype, part)
    return out


def write_box(path: Path, array: StoredArray, box: Box, samples: np.ndarray) -> None:
    """Write a box of the array. Bytes between samples may be rewritten too, so lock the file."""
    with path.open("r+b", buffering=0) as file:
        for offset, steps, part in _in_blocks(array, box, samples):
            write_strided(file, offset, steps, array.dtype, part)


def same_bits(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two arrays have the same bits: a NaN equals itself, and 0.0 differs from -0.0."""
    bits = f"u{one.itemsize}"
    return one.dtype == other.dtype and np.array_equal(one.view(bits), other.view(bits))


def _in_blocks(
    array: StoredArray, box: Box, samples: np.ndarray
) -> Iterator[tuple[int, tuple[int, ...], np.ndarray]]:
    """Yield each block's view of the box's `samples`, with its offset and steps in the file."""
    blocks, corner = array.blocks, [span.start for span in box]
    firsts = np.maximum(blocks[:, 3:6], corner)
    lasts = np.minimum(blocks[:, 3:6] + blocks[:, 6:], [span.stop for span in box])
    for index in np.flatnonzero((firsts < lasts).all(1)):
        steps = (*blocks[index, 1:3].tolist(), samples.itemsize)
        offset = int(blocks[index, 0] + (firsts[index] - blocks[index, 3:6]) @ steps)
        part = samples[tuple(map(slice, firsts[index] - corner, lasts[index] - corner))]
        yield offset, steps, part
