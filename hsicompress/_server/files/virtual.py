"""A virtual file: a format's own structure, and between it blocks of samples made on demand."""

import io
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from hsicompress._container.cube import CompressedCube
from hsicompress._core.plan import Grid, overlap

PAGE_BYTES = 4096
BAND_SEQUENTIAL, PIXEL_INTERLEAVED = (0, 1, 2), (1, 2, 0)  # a block's axes, of (band, y, x)


class SparseFile(io.RawIOBase):
    """A file in memory whose zeros take no room, so that it can be as long as any cube."""

    def __init__(self, start: bytes = b"") -> None:
        self._pages: dict[int, bytearray] = {}
        self.size = self._position = 0
        self.write(start)

    def at(self, start: int, stop: int) -> bytes:
        """A range of the bytes. Unlike `read`, this serves several threads."""
        blank = bytes(PAGE_BYTES)
        return b"".join(self._pages.get(page, blank)[part] for page, part in _pages(start, stop))

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = self.at(self._position, self.seek(len(view), io.SEEK_CUR))
        return len(view)

    def write(self, data: Any) -> int:
        source = io.BytesIO(data := bytes(data))
        for page, part in _pages(self._position, self.seek(len(data), io.SEEK_CUR)):
            piece = source.read(part.stop - part.start)
            if page in self._pages or piece.strip(b"\0"):
                self._pages.setdefault(page, bytearray(PAGE_BYTES))[part] = piece
        self.size = max(self.size, self._position)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size


def _pages(start: int, stop: int) -> Iterator[tuple[int, slice]]:
    """Each page that a range touches, by its start, and the part of it that is in the range."""
    for page in range(start - start % PAGE_BYTES, stop, PAGE_BYTES):
        yield page, overlap(slice(page, page + PAGE_BYTES), slice(start, stop))


class VirtualFile:
    """The bytes of `structure`, except where a block of the cube's samples lies.

    Blocks hold all bands, cover the image as `grid` says, and lie at `offsets`. Each has the axes
    in `order`, is little-endian, and is padded with zeros where it reaches past the image.
    """

    def __init__(
        self,
        cube: CompressedCube,
        structure: SparseFile,
        grid: Grid,
        offsets: Sequence[int],
        order: tuple[int, int, int],
    ) -> None:
        self.cube, self.structure, self.grid, self.order = cube, structure, grid, order
        self.size = structure.size
        self._shape = [(cube.shape[0], *grid.tile)[axis] for axis in order]
        self._block_bytes = math.prod(self._shape) * cube.dtype.itemsize
        self._blocks = sorted(range(len(offsets)), key=offsets.__getitem__)
        self._starts = sorted(offsets)

    def blocks_in(self, start: int, stop: int) -> list[int]:
        """The blocks that a range of bytes touches, by their numbers in the grid."""
        first = bisect_right(self._starts, start - self._block_bytes)
        return self._blocks[first : bisect_left(self._starts, stop)]

    def tiles_of(self, block: int) -> list[int]:
        """The compressed tiles that a block is made from."""
        tiles = self.cube.plan.grid
        return list(chain(*tiles.runs(*self.grid.bounds(block), tiles.counts[1])))

    def piece(self, start: int, stop: int) -> bytes:
        """The first bytes of a range, as far as they lie in one block or between two."""
        place = bisect_right(self._starts, start - self._block_bytes)
        offset = self._starts[place] if place < len(self._starts) else stop
        if start < offset:
            return self.structure.at(start, min(stop, offset))
        start, stop = start - offset, min(stop - offset, self._block_bytes)
        step = self._block_bytes // self._shape[0]
        samples = self._samples(self._blocks[place], slice(start // step, -(-stop // step)))
        return samples.reshape(-1).view(np.uint8)[start % step :][: stop - start].tobytes()

    def _samples(self, block: int, outer: slice) -> np.ndarray:
        """A part of a block, cut along its first axis."""
        top, left = (side.start for side in self.grid.bounds(block))
        height, width = self.grid.tile
        box = [slice(0, self.cube.shape[0]), slice(top, top + height), slice(left, left + width)]
        first = box[self.order[0]].start
        box[self.order[0]] = slice(first + outer.start, first + outer.stop)
        (bands, rows, columns), dtype = box, self.cube.dtype.newbyteorder("<")
        samples = np.zeros((outer.stop - outer.start, *self._shape[1:]), dtype)
        target = samples.transpose(np.argsort(self.order))
        for tile in self.tiles_of(block):
            own_rows, own_columns = self.cube.plan.grid.bounds(tile)
            lines = target[:, overlap(rows, own_rows), overlap(columns, own_columns)]
            if lines.size:
                decoded = self.cube.whole_tile(tile)
                part = decoded[bands, overlap(own_rows, rows), overlap(own_columns, columns)]
                for line in range(part.shape[1]):  # a line is transposed within the CPU's cache
                    lines[:, line] = part[:, line].copy()
        return samples
