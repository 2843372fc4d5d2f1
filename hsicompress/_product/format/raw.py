"""Reading and writing a box of an array that lies raw, in blocks, among a file's other bytes."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hsicompress._core.positioned import read_at, write_at
from hsicompress._product.format.arrays import Box, StoredArray, sides

_GAP_BYTES = 16 << 10  # copying this much costs about as much as one more system call
_SPAN_BYTES = 16 << 20


def read_box(path: Path, array: StoredArray, box: Box, out: np.ndarray | None = None) -> np.ndarray:
    """Read a box of the array. Samples that no block holds stay as they are in `out`."""
    out = np.empty(sides(box), array.dtype) if out is None else out
    with path.open("rb", buffering=0) as file:
        for offset, steps, part in _pieces(array, box, out):
            if part.flags.c_contiguous and _span(part, steps) == part.nbytes:
                read_at(file, part, offset)
            else:
                read_at(file, span := np.empty(_span(part, steps), np.uint8), offset)
                part[...] = np.ndarray(part.shape, part.dtype, span, 0, steps)
    return out


def write_box(path: Path, array: StoredArray, box: Box, samples: np.ndarray) -> None:
    """Write a box of the array. Bytes between samples may be rewritten too, so lock the file."""
    with path.open("r+b", buffering=0) as file:
        for offset, steps, part in _pieces(array, box, samples):
            if _span(part, steps) == part.nbytes:
                write_at(file, np.ascontiguousarray(part), offset)
            else:
                read_at(file, span := np.empty(_span(part, steps), np.uint8), offset)
                np.ndarray(part.shape, part.dtype, span, 0, steps)[...] = part
                write_at(file, span, offset)


def same_bits(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two arrays have the same bits: a NaN equals itself, and 0.0 differs from -0.0."""
    bits = f"u{one.itemsize}"
    return one.dtype == other.dtype and np.array_equal(one.view(bits), other.view(bits))


def _pieces(
    array: StoredArray, box: Box, samples: np.ndarray
) -> Iterator[tuple[int, tuple[int, ...], np.ndarray]]:
    """Views of the box's `samples`, each with its offset and its steps in the file."""
    blocks, corner = array.blocks, [span.start for span in box]
    firsts = np.maximum(blocks[:, 3:6], corner)
    lasts = np.minimum(blocks[:, 3:6] + blocks[:, 6:], [span.stop for span in box])
    for index in np.flatnonzero((firsts < lasts).all(1)):
        steps = (*blocks[index, 1:3].tolist(), samples.itemsize)
        offset = int(blocks[index, 0] + (firsts[index] - blocks[index, 3:6]) @ steps)
        part = samples[tuple(map(slice, firsts[index] - corner, lasts[index] - corner))]
        yield from _split(offset, steps, part)


def _split(
    offset: int, steps: tuple[int, ...], part: np.ndarray
) -> Iterator[tuple[int, tuple[int, ...], np.ndarray]]:
    """Plane by plane, or line by line, where the gaps are too wide to be worth copying."""
    axis = 0 if len(part) > 1 else 1
    span, count = _span(part, steps), part.shape[axis]
    if span == part.nbytes or (span <= _SPAN_BYTES and span - part.nbytes < count * _GAP_BYTES):
        yield offset, steps, part
        return
    for index, inner in enumerate(np.split(part, count, axis)):
        yield from _split(offset + index * steps[axis], steps, inner)


def _span(part: np.ndarray, steps: tuple[int, ...]) -> int:
    """How many bytes of the file lie from the first sample to the end of the last."""
    return part.itemsize + sum((n - 1) * step for n, step in zip(part.shape, steps, strict=True))
