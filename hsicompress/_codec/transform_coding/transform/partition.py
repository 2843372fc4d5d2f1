"""Partitions: a plane cut into blocks by repeated halving, so that blocks always fit its edges.

Large blocks suit smooth ground and small ones suit edges. The cuts form a binary tree, stored depth
first at a bit or two for each node. For example, the bits 1 0, 0, 0 halve the rows of a 32x32 plane
and keep both halves: two blocks of 16x32.
"""

from typing import NamedTuple

import numpy as np

from hsicompress._jit import inlined, kernel
from hsicompress._jit.scalars import at, put_word, word_at

LARGEST_SIDE = 48  # a longer side is always halved
SHORTEST_HALVED_SIDE = 4
KEEP, HALVE_ROWS, HALVE_COLUMNS = 0, 1, 2
# A block's fields. DEPTH counts the cuts above it, NEW_CUTS those since the block before.
TOP, LEFT, HEIGHT, WIDTH, DEPTH, NEW_CUTS = range(6)
FIELDS = 6
MAX_DEPTH = 64
SPARE_BYTES = 8  # after a buffer of bits, which is read and written in words


class Partition(NamedTuple):
    """The blocks of several planes of one shape, in coding order."""

    blocks: np.ndarray  # (plane, block, field)
    counts: np.ndarray
    height: int
    width: int


def read_partition(
    data: np.ndarray, starts: np.ndarray, ends: np.ndarray, shape: tuple[int, int], grid: int = 0
) -> Partition:
    """Follow each plane's cuts from its start, which is moved past them.

    With a `grid` there is nothing to read: blocks have that side, or what the edge leaves.
    A plane whose cuts run past its end gets no blocks.
    """
    height, width = shape
    shortest = grid or SHORTEST_HALVED_SIDE // 2
    capacity = -(-height // shortest) * -(-width // shortest)
    blocks = np.empty((len(starts), capacity, FIELDS), np.int16)
    counts = np.zeros(len(starts), np.int64)
    pending = np.empty((MAX_DEPTH, 5), np.int64)
    _follow_cuts(data, starts, ends, height, width, grid, pending, blocks, counts)
    return Partition(blocks, counts, height, width)


def grid_partition(count: int, shape: tuple[int, int], grid: int) -> Partition:
    nowhere = np.zeros(count, np.int64)
    return read_partition(np.zeros(0, np.uint8), nowhere, nowhere, shape, grid)


@inlined
def forced_cut(height: int, width: int, largest: int) -> int:
    """Return the cut that a block with a side over `largest` must take, or KEEP."""
    if max(height, width) <= largest:
        return KEEP
    return HALVE_ROWS if height >= width else HALVE_COLUMNS


@inlined
def block_at(blocks: np.ndarray, plane: int, index: int) -> tuple[int, int, int, int]:
    """Return (top, left, height, width) of one of the (plane, block, field) `blocks`."""
    row = (plane * blocks.shape[1] + index) * FIELDS
    top, left = at(blocks, row + TOP), at(blocks, row + LEFT)
    return top, left, at(blocks, row + HEIGHT), at(blocks, row + WIDTH)


@inlined
def _read_bits(data: np.ndarray, position: int, count: int) -> int:
    """Read `count` bits, lowest first, from bit `position` of `data`."""
    return (word_at(data, position >> 3) >> (position & 7)) & ((1 << count) - 1)


@inlined
def write_bits(data: np.ndarray, position: int, value: int, count: int) -> int:
    """Append bits to `data`, whose first byte must start as zero. Return the position after."""
    put_word(data, position >> 3, at(data, position >> 3) | (value << (position & 7)))
    return position + count


@inlined
def _read_cut(data: np.ndarray, position: int, height: int, width: int) -> tuple[int, int]:
    """Return (cut, next bit). A bit says whether to cut; another, if need be, which way."""
    if max(height, width) < SHORTEST_HALVED_SIDE:
        return KEEP, position
    bits = _read_bits(data, position, 2)
    if not bits & 1:
        return KEEP, position + 1
    if min(height, width) < SHORTEST_HALVED_SIDE:
        return (HALVE_ROWS if height > width else HALVE_COLUMNS), position + 1
    return HALVE_ROWS + (bits >> 1), position + 2


@kernel
def _follow_cuts(
    data: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    plane_height: int,
    plane_width: int,
    grid: int,
    pending: np.ndarray,
    blocks: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Write (plane, block, field) `blocks` and their `counts`, and move `starts` past the cuts.

    `pending` is scratch: a stack of second halves that wait their turn.
    """
    for plane in range(len(starts)):
        position = 8 * starts[plane]
        top = left = depth = new_cuts = waiting = count = 0
        height, width = plane_height, plane_width
        while position <= 8 * ends[plane]:
            cut = forced_cut(height, width, grid if grid else LARGEST_SIDE)
            if cut == KEEP and not grid:
                cut, position = _read_cut(data, position, height, width)
            if cut != KEEP:
                side = height if cut == HALVE_ROWS else width
                half = (side + 2 * grid - 1) // (2 * grid) * grid if grid else (side + 1) // 2
                down, across = (half, 0) if cut == HALVE_ROWS else (0, half)
                depth, new_cuts = depth + 1, new_cuts + 1
                later = pending[waiting]
                later[TOP], later[LEFT], later[DEPTH] = top + down, left + across, depth
                later[HEIGHT], later[WIDTH] = height - down, width - across
                waiting += 1
                height, width = (half, width) if cut == HALVE_ROWS else (height, half)
                continue
            block = blocks[plane, count]
            block[TOP], block[LEFT], block[HEIGHT], block[WIDTH] = top, left, height, width
            block[DEPTH], block[NEW_CUTS] = depth, new_cuts
            count += 1
            if waiting == 0:
                counts[plane] = count if position <= 8 * ends[plane] else 0
                break
            waiting -= 1
            later = pending[waiting]
            top, left, height, width = later[TOP], later[LEFT], later[HEIGHT], later[WIDTH]
            depth, new_cuts = later[DEPTH], 0
        starts[plane] = (position + 7) >> 3
