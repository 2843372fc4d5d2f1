"""An array in a product's file: which part of a cube it is, and which bytes hold its samples."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from hsicompress._core.cube import Cube

MAX_PIECES = 1 << 20  # blocks, or separate runs of bytes, in one array
PACKINGS = ("hdf5", "tiff")  # modules beside this one, each with a `read` and a `refill`
SPLIT_NODATA = -9999
_SLAB_BYTES = 8 << 20

Box = tuple[slice, ...]


class Direction(NamedTuple):
    """How one axis of an array runs through the cube."""

    axis: int  # 0 for band, 1 for y, 2 for x
    start: int = 0
    backwards: bool = False


class Split(NamedTuple):
    """One of NEON's two arrays: the integer parts, or with a `scale` the fractions times that."""

    scale: float | None
    fill: float | None  # what it holds where the cube has SPLIT_NODATA

    def part_of(self, samples: np.ndarray, dtype: np.dtype) -> np.ndarray:
        values = samples.astype(float).clip(0, None)
        part = np.rint(values % 1 * self.scale) if self.scale else np.floor(values)
        part = part.clip(0, np.iinfo(dtype).max)
        return part if self.fill is None else np.where(samples == SPLIT_NODATA, self.fill, part)


View = tuple[Direction, ...]
PLAIN_VIEW: View = (Direction(0), Direction(1), Direction(2))


def no_ranges() -> np.ndarray:
    return np.empty((0, 2), np.int64)


@dataclass
class StoredArray:
    """Part of a cube as a file holds it: an array of three axes in the file's own order.

    Each row of `blocks` is a box of it that the file holds raw: the byte offset of the box's
    first sample, the steps in bytes along the first two axes, the box's corner, and its shape.
    An array with a `packing` is compressed instead, in chunks that take up the ranges `packed`.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    view: View
    blocks: np.ndarray
    packing: str = ""
    name: str = ""  # by which the packing finds the array in its file
    packed: np.ndarray = field(default_factory=no_ranges)
    chunk: tuple[int, ...] = (1, 1, 1)
    split: Split | None = None
    stream: int | None = None  # the offset of the deflated stream that `blocks` count in
    cube: int = 0  # 0 is the main cube
    slab: tuple[int, ...] = ()  # the box that is checked at a time: whole chunks
    digest: str = ""  # of a packed array's samples, slab by slab

    def __post_init__(self) -> None:
        if not self.slab:
            slab = [min(pair) for pair in zip(self.chunk, self.shape, strict=True)]
            for axis in (2, 1, 0):
                count = max(1, _SLAB_BYTES // (math.prod(slab) * self.dtype.itemsize))
                slab[axis] = min(slab[axis] * count, self.shape[axis])
            self.slab = tuple(slab)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def bands(self) -> slice:
        """The positions of the cube's bands that the array holds."""
        axis = [way.axis for way in self.view].index(0)
        return slice(self.view[axis].start, self.view[axis].start + self.shape[axis])

    @property
    def is_complete(self) -> bool:
        """Whether every sample is in a block: a sparse file leaves some out."""
        return bool(self.blocks[:, 6:].prod(1).sum() == math.prod(self.shape))

    def slabs(self) -> Iterator[Box]:
        return (box_at(n, self.slab, self.shape) for n in range(box_count(self.slab, self.shape)))

    def take(self, cube: Cube, box: Box) -> np.ndarray:
        """Read the cube's samples for a box of the array, in the array's order and type."""
        spans = {}
        for way, side, span in zip(self.view, self.shape, box, strict=True):
            first = way.start + (side - span.stop if way.backwards else span.start)
            spans[way.axis] = slice(first, first + span.stop - span.start)
        block = cube.read(np.arange(spans[0].start, spans[0].stop), spans[1], spans[2])
        return self._arranged(block)

    def share(self, block: np.ndarray, corner: Sequence[int]) -> tuple[np.ndarray, Box]:
        """Return the array's part of a block of the cube, and that part's box in the array."""
        box, spans = [], {}
        for way, side in zip(self.view, self.shape, strict=True):
            shift = corner[way.axis] - way.start
            first = max(shift, 0)
            last = max(min(shift + block.shape[way.axis], side), first)
            spans[way.axis] = slice(first - shift, last - shift)
            box.append(slice(side - last, side - first) if way.backwards else slice(first, last))
        return self._arranged(block[spans[0], spans[1], spans[2]]), tuple(box)

    def _arranged(self, block: np.ndarray) -> np.ndarray:
        samples = block.transpose([way.axis for way in self.view])
        samples = samples[tuple(slice(None, None, -1 if way.backwards else 1) for way in self.view)]
        with np.errstate(all="ignore"):
            samples = self.split.part_of(samples, self.dtype) if self.split else samples
            return samples.astype(self.dtype, copy=False)

    def holes(self) -> np.ndarray:
        """The (start, stop) of each run of the file's bytes that holds the array's samples."""
        if self.packing:
            return self.packed
        offset, plane_step, line_step, *_, planes, lines, items = self.blocks.T
        length = items * self.dtype.itemsize
        joined = (lines == 1) | (line_step == length)
        length, lines = np.where(joined, length * lines, length), np.where(joined, 1, lines)
        joined = (lines == 1) & (plane_step == length)
        length, planes = np.where(joined, length * planes, length), np.where(joined, 1, planes)
        counts = planes * lines
        if counts.sum() > MAX_PIECES:
            raise ValueError("its samples lie in too many pieces")
        block = np.repeat(np.arange(len(counts)), counts)
        run = np.arange(len(block)) - (counts.cumsum() - counts)[block]
        plane, line = np.divmod(run, lines[block])
        starts = offset[block] + plane * plane_step[block] + line * line_step[block]
        return np.stack([starts, starts + length[block]], 1)


def box_count(unit: Sequence[int], shape: Sequence[int]) -> int:
    return math.prod(-(-side // step) for side, step in zip(shape, unit, strict=True))


def box_at(number: int, unit: Sequence[int], shape: Sequence[int]) -> Box:
    """Return box `number`, in C order, of a `shape` that is cut into boxes of the size `unit`."""
    box = []
    for side, step in zip(shape[::-1], unit[::-1], strict=True):
        number, index = divmod(number, -(-side // step))
        box.append(slice(index * step, min((index + 1) * step, side)))
    return tuple(box[::-1])


def sides(box: Box) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)


def one_block(offset: int, shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """Build the table `blocks` for a C-ordered array that lies at `offset` in one piece."""
    return chunk_blocks(np.array([offset]), np.zeros((1, 3), int), shape, shape, dtype)


def chunk_blocks(
    offsets: np.ndarray,
    corners: np.ndarray,
    chunk: Sequence[int],
    shape: Sequence[int],
    dtype: np.dtype,
) -> np.ndarray:
    """Build the table `blocks` for raw chunks, without the padding of those at the edges."""
    steps = np.tile([chunk[1] * chunk[2], chunk[2]], (len(offsets), 1)) * dtype.itemsize
    extents = np.minimum(chunk, np.subtract(shape, corners))
    return np.column_stack([offsets, steps, corners, extents]).astype(np.int64)


def merged(ranges: np.ndarray) -> np.ndarray:
    """Sort ranges of bytes and join those that touch. ValueError if any overlap."""
    if not len(ranges):
        return no_ranges()
    starts, stops = ranges[np.argsort(ranges[:, 0], kind="stable")].T
    if (starts[1:] < stops[:-1]).any() or (stops < starts).any() or starts[0] < 0:
        raise ValueError("two runs of samples share their bytes")
    apart = starts[1:] != stops[:-1]
    return np.stack([starts[np.r_[True, apart]], stops[np.r_[apart, True]]], 1)


def holes_of(arrays: Iterable[StoredArray]) -> np.ndarray:
    return merged(np.concatenate([no_ranges(), *(each.holes() for each in arrays)]))
