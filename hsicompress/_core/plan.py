"""The grid of tiles, and the plan: all that decoding needs besides the streams."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

Box = tuple[slice, slice]  # rows and columns

MAX_TILE_SAMPLES = 1 << 23
LARGEST_TILE_SIDE = 512
WHOLE_TILE = LARGEST_TILE_SIDE, LARGEST_TILE_SIDE
SMALL_CUBE_SAMPLES = 6 << 20
FEW_BANDS = 16
BLOCK_SIDE = 8  # a transform's part blocks cost time and bytes
STRIP_TILE = 64, 256  # a 64x64 window of a whole scene touches under 4% of such tiles


@dataclass(frozen=True)
class Grid:
    """A cube's division into tiles of one size; those at the bottom and right may be smaller."""

    shape: tuple[int, int, int]
    tile: tuple[int, int]

    @classmethod
    def for_shape(cls, shape: tuple[int, int, int]) -> "Grid":
        """The default grid: large tiles for a small cube, and strips for a whole scene."""
        bands, height, width = shape
        small = bands * height * width <= SMALL_CUBE_SAMPLES or bands < FEW_BANDS
        rows, columns = WHOLE_TILE if small else STRIP_TILE
        while bands * min(rows, height) * min(columns, width) > MAX_TILE_SAMPLES:
            rows, columns = (rows // 2, columns) if rows > columns else (rows, columns // 2)
        return cls(shape, (_even_part(height, rows), _even_part(width, columns)))

    @property
    def counts(self) -> tuple[int, int]:
        """How many tiles there are down and across."""
        return -(-self.shape[1] // self.tile[0]), -(-self.shape[2] // self.tile[1])

    def bounds(self, number: int) -> tuple[slice, slice]:
        """The rows and columns of a tile. Tiles are numbered row by row."""
        row, column = divmod(number, self.counts[1])
        (height, width), (_, bottom, right) = self.tile, self.shape
        rows = slice(row * height, min((row + 1) * height, bottom))
        return rows, slice(column * width, min((column + 1) * width, right))

    def span(self, run: range) -> tuple[slice, slice]:
        """The bounds of a run of tiles side by side."""
        rows, first = self.bounds(run[0])
        return rows, slice(first.start, self.bounds(run[-1])[1].stop)

    def runs(self, rows: slice, columns: slice, longest: int) -> Iterator[range]:
        """The tiles that a window touches, in side-by-side runs of at most `longest`."""
        (height, width), across = self.tile, self.counts[1]
        first, last = columns.start // width, -(-columns.stop // width)
        for row in range(rows.start // height, -(-rows.stop // height)):
            for start in range(first, last, longest):
                yield range(row * across + start, row * across + min(start + longest, last))


def overlap(own: slice, other: slice) -> slice:
    """What an interval shares with another, counted from its own start."""
    start = max(own.start, other.start)
    return slice(start - own.start, max(min(own.stop, other.stop), start) - own.start)


def _even_part(length: int, longest: int) -> int:
    """Return a side for about equal tiles of whole blocks, of which the last is no sliver."""
    even = -(-length // -(-length // longest))
    whole = min(even + -even % BLOCK_SIDE, length, longest)
    sides = *range(whole, whole // 2, -BLOCK_SIDE), *range(even, even // 2, -1)
    return next((side for side in sides if not 0 < length % side < BLOCK_SIDE), even)


@dataclass(frozen=True)
class Plan:
    """What is settled before a cube's tiles are coded: the grid, the mode and its parameters."""

    grid: Grid
    dtype: np.dtype
    mode: str
    coder: str
    transform: str
    group_size: int  # how many bands share a stream, and so decode and are lost together
    parameters: Mapping[str, np.ndarray]  # the mode's own arrays; a file keeps them by name

    @property
    def streams_to_a_tile(self) -> int:
        """How many streams a tile has: one that all bands need, and one for each group."""
        return 1 + -(-self.grid.shape[0] // self.group_size)

    def checked(self, name: str, dtype: DTypeLike, shape: tuple[int, ...]) -> np.ndarray:
        """A parameter from a file. ValueError unless it is there, with this type and shape."""
        array = self.parameters.get(name)
        if array is None or array.dtype != np.dtype(dtype) or array.shape != shape:
            raise ValueError(f"decoding/{name} is missing, or has the wrong shape or type")
        return array
