"""The 8x8 DCT of a chain's planes, with smaller blocks at their right and lower edges.

A block's 64 frequencies come in two parts, which are coded apart: the 4x4 lowest, and the rest.
A part is an array (band, cell), with the cells of one block after another.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hsicompress._codec.transform_coding.transform.dct8 import Rows, dct_columns, idct_columns
from hsicompress._core.plan import Box
from hsicompress._jit import inlined, kernel
from hsicompress._jit.aligned import aligned_empty, aligned_zeros
from hsicompress._jit.lanes import LANES, as_float32, load8, pair_shuffler, store, zeros_like
from hsicompress._jit.scalars import at, integer, prefetch, put

SIDE = 8
AREA = SIDE * SIDE
LOW, HIGH = WIDTHS = 16, 48  # a block's cells in each part

Parts = tuple[np.ndarray, np.ndarray]

_left_halves = pair_shuffler([0, 1, 2, 3, 8, 9, 10, 11])
_right_halves = pair_shuffler([4, 5, 6, 7, 12, 13, 14, 15])
_left_pairs = pair_shuffler([0, 1, 8, 9, 4, 5, 12, 13])
_right_pairs = pair_shuffler([2, 3, 10, 11, 6, 7, 14, 15])
_left_ones = pair_shuffler([0, 8, 1, 9, 4, 12, 5, 13])
_right_ones = pair_shuffler([2, 10, 3, 11, 6, 14, 7, 15])


class Blocks(NamedTuple):
    """Some blocks of a plane, in the order of their cells."""

    tops: np.ndarray
    lefts: np.ndarray
    heights: np.ndarray
    widths: np.ndarray

    @classmethod
    def covering(cls, shape: tuple[int, ...]) -> "Blocks":
        """Down the first column of blocks, up the second, and so on: each touches the last."""
        down, across = -(-shape[0] // SIDE), -(-shape[1] // SIDE)
        column, row = np.divmod(np.arange(down * across), down)
        tops, lefts = SIDE * np.where(column % 2, down - 1 - row, row), SIDE * column
        return cls(tops, lefts, (shape[0] - tops).clip(max=SIDE), (shape[1] - lefts).clip(max=SIDE))

    def select(self, which: np.ndarray) -> "Blocks":
        return Blocks(*(array[which] for array in self))

    def abreast(self, count: int) -> "Blocks":
        """Cut the blocks into so many stretches, and take one of each in turn. Empty ones pad."""
        padding = 0, -len(self.tops) % count
        return Blocks(*(np.pad(array, padding).reshape(count, -1).T.ravel() for array in self))

    def touching(self, box: Box, order: np.ndarray) -> np.ndarray:
        """List the blocks that have a sample in the box, in this order of all blocks."""
        rows, columns = box
        inside = (self.tops < rows.stop) & (self.tops + SIDE > rows.start)
        inside &= (self.lefts < columns.stop) & (self.lefts + SIDE > columns.start)
        return order[inside[order]]

    def by_rows(self) -> np.ndarray:
        """List the blocks along the plane's rows, the order in which memory is quickest."""
        return np.argsort(self.tops, kind="stable")

    def marks(self) -> Parts:
        """Return int16 (cell,) for each part: -1, or 0 for a frequency that a small block lacks."""
        has = np.asarray(_matrices()[:, 0].any(2))
        marks = -(has[self.heights, :, None] & has[self.widths, None]).astype(np.int16)
        high = marks[:, :4, 4:].reshape(-1, LOW), marks[:, 4:].reshape(-1, HIGH - LOW)
        return marks[:, :4, :4].ravel(), np.concatenate(high, 1).ravel()


class Walk(NamedTuple):
    """Some blocks in the order in which the kernels visit them, with those kernels' tables."""

    blocks: Blocks
    order: np.ndarray
    matrices: np.ndarray
    scratch: np.ndarray

    @classmethod
    def of(cls, blocks: Blocks, order: np.ndarray) -> "Walk":
        return cls(blocks, order, _matrices(), aligned_zeros((2 * AREA,), np.float32))


def forward(planes: np.ndarray, gains: np.ndarray, blocks: Blocks) -> Parts:
    """Return the float32 coefficients of the planes, each times its gain."""
    count = len(blocks.tops)
    low, high = (aligned_empty((len(planes), count * width), np.float32) for width in WIDTHS)
    _forward(planes, gains.astype(np.float32), Walk.of(blocks, blocks.by_rows()), low, high)
    return low, high


def inverse(
    levels: Parts,
    rows: np.ndarray,
    spacings: np.ndarray,
    walk: Walk,
    members: np.ndarray,
    planes: np.ndarray,
) -> None:
    """Write the walk's blocks of `planes[members]`, from these `rows` of the int16 levels."""
    _inverse(*levels, rows, spacings.astype(np.float32), walk, members, planes)


@cache
def _matrices() -> np.ndarray:
    """Return float32 (side, 2, SIDE, SIDE): each side's DCT matrix, and its transpose.

    A short side's frequencies take the rows of the nearest lower ones of a full side.
    """
    matrices = aligned_zeros((SIDE + 1, 2, SIDE, SIDE), np.float32)
    for side in range(1, SIDE + 1):
        frequencies = np.arange(side)
        waves = np.cos(np.pi / side * frequencies[:, None] * (frequencies + 0.5))
        waves /= np.linalg.norm(waves, axis=1, keepdims=True)
        matrices[side, 0, frequencies * SIDE // side, :side] = waves
        matrices[side, 1] = matrices[side, 0].T
    return matrices


@inlined
def _load_block(array: np.ndarray, start: int, stride: int) -> Rows:
    """Load eight rows of eight lanes."""
    return (
        load8(array, start),
        load8(array, start + stride),
        load8(array, start + 2 * stride),
        load8(array, start + 3 * stride),
        load8(array, start + 4 * stride),
        load8(array, start + 5 * stride),
        load8(array, start + 6 * stride),
        load8(array, start + 7 * stride),
    )


@inlined
def _store_block(array: np.ndarray, start: int, stride: int, rows: Rows) -> None:
    """Store eight rows of eight lanes."""
    for row in range(SIDE):
        store(array, start + row * stride, rows[row])


@inlined
def _copy_row(target: np.ndarray, place: int, source: np.ndarray, start: int, width: int) -> None:
    """Copy a block's row, of up to eight values."""
    if width == SIDE:
        store(target, place, load8(source, start))
    else:
        for x in range(width):
            put(target, place + x, at(source, start + x))


@inlined
def _transposed(rows: Rows) -> Rows:
    """Transpose a block."""
    a, b, c, d, e, f, g, h = rows
    a, b, c, d = _left_ones(a, b), _right_ones(a, b), _left_ones(c, d), _right_ones(c, d)
    e, f, g, h = _left_ones(e, f), _right_ones(e, f), _left_ones(g, h), _right_ones(g, h)
    a, b, c, d = _left_pairs(a, c), _right_pairs(a, c), _left_pairs(b, d), _right_pairs(b, d)
    e, f, g, h = _left_pairs(e, g), _right_pairs(e, g), _left_pairs(f, h), _right_pairs(f, h)
    upper = _left_halves(a, e), _left_halves(b, f), _left_halves(c, g), _left_halves(d, h)
    lower = _right_halves(a, e), _right_halves(b, f), _right_halves(c, g), _right_halves(d, h)
    return upper + lower


@inlined
def _product_row(left: np.ndarray, start: int, right: Rows) -> Any:
    """Multiply the row of eight at `start` by a matrix."""
    even = right[0] * at(left, start) + right[2] * at(left, start + 2)
    even = even + right[4] * at(left, start + 4) + right[6] * at(left, start + 6)
    odd = right[1] * at(left, start + 1) + right[3] * at(left, start + 3)
    return even + (odd + right[5] * at(left, start + 5) + right[7] * at(left, start + 7))


@inlined
def _multiply(matrices: np.ndarray, left: int, right: int, scratch: np.ndarray) -> None:
    """Replace the block B at the start of `scratch` by L B R. `left` and `right` number matrices.

    This serves the small blocks. Whole ones take the fast DCT.
    """
    block = _load_block(scratch, integer(0), integer(SIDE))
    for row in range(SIDE):
        store(scratch, AREA + row * SIDE, _product_row(matrices, left * AREA + row * SIDE, block))
    matrix = _load_block(matrices, right * AREA, integer(SIDE))
    for row in range(SIDE):
        store(scratch, row * SIDE, _product_row(scratch, AREA + row * SIDE, matrix))


@inlined
def _fetch_share(plane: np.ndarray, place: int) -> None:
    """Fetch a block's worth of the next plane: a processor does not foresee blocks' rows."""
    for start in range(0, AREA, LANES):
        prefetch(plane, place * AREA + start)


@kernel
def _forward(
    planes: np.ndarray, gains: np.ndarray, walk: Walk, low: np.ndarray, high: np.ndarray
) -> None:
    """Write `low` and `high` (plane, cell), from `planes` (plane, y, x)."""
    for index in range(len(planes)):
        following = planes[min(index + 1, len(planes) - 1)]
        forward_plane(planes[index], following, at(gains, index), walk, low[index], high[index])


@inlined
def forward_plane(
    plane: np.ndarray,
    following: np.ndarray,
    gain: float,
    walk: Walk,
    low: np.ndarray,
    high: np.ndarray,
) -> None:
    """Write a plane's coefficients times the gain to `low` and `high` (cell,)."""
    (blocks, order, matrices, scratch), stride = walk, plane.shape[1]
    for place, number in enumerate(order):
        _fetch_share(following, place)
        height, width = at(blocks.heights, number), at(blocks.widths, number)
        start = at(blocks.tops, number) * stride + at(blocks.lefts, number)
        if height * width == AREA:
            across = dct_columns(_transposed(_load_block(plane, start, stride)))
            _store_block(scratch, integer(0), integer(SIDE), dct_columns(_transposed(across)))
        else:
            for cell in range(0, AREA, SIDE):
                store(scratch, cell, zeros_like(load8(scratch, 0)))
            for y in range(height):
                _copy_row(scratch, y * SIDE, plane, start + y * stride, width)
            _multiply(matrices, 2 * height, 2 * width + 1, scratch)
        for half in range(0, LOW, SIDE):
            upper, lower = load8(scratch, 2 * half) * gain, load8(scratch, 2 * half + SIDE) * gain
            store(low, number * LOW + half, _left_halves(upper, lower))
            store(high, number * HIGH + half, _right_halves(upper, lower))
        for cell in range(LOW, HIGH, SIDE):
            store(high, number * HIGH + cell, load8(scratch, LOW + cell) * gain)


@kernel
def _inverse(
    low: np.ndarray,
    high: np.ndarray,
    rows: np.ndarray,
    spacings: np.ndarray,
    walk: Walk,
    members: np.ndarray,
    planes: np.ndarray,
) -> None:
    """Write `planes` (plane, y, x), from `low` and `high` (row, cell). See `inverse`."""
    for index, row in enumerate(rows):
        plane, following = planes[members[index]], planes[members[min(index + 1, len(rows) - 1)]]
        inverse_plane(low[row], high[row], at(spacings, index), walk, plane, following)


@inlined
def inverse_plane(
    low: np.ndarray,
    high: np.ndarray,
    spacing: float,
    walk: Walk,
    plane: np.ndarray,
    following: np.ndarray,
) -> None:
    """Write a plane's blocks, from the int16 levels `low` and `high` (cell,)."""
    (blocks, order, matrices, scratch), stride = walk, plane.shape[1]
    for place, number in enumerate(order):
        _fetch_share(following, place)
        for half in range(0, LOW, SIDE):
            left = as_float32(load8(low, number * LOW + half)) * spacing
            right = as_float32(load8(high, number * HIGH + half)) * spacing
            store(scratch, 2 * half, _left_halves(left, right))
            store(scratch, 2 * half + SIDE, _right_halves(left, right))
        for cell in range(LOW, HIGH, SIDE):
            store(scratch, LOW + cell, as_float32(load8(high, number * HIGH + cell)) * spacing)
        height, width = at(blocks.heights, number), at(blocks.widths, number)
        start = at(blocks.tops, number) * stride + at(blocks.lefts, number)
        if height * width == AREA:
            down = idct_columns(_load_block(scratch, integer(0), integer(SIDE)))
            _store_block(plane, start, stride, _transposed(idct_columns(_transposed(down))))
        else:
            _multiply(matrices, 2 * height + 1, 2 * width, scratch)
            for y in range(height):
                _copy_row(plane, start + y * stride, scratch, y * SIDE, width)
