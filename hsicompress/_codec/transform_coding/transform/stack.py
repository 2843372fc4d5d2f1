"""Stacks: sixteen planes interleaved sample by sample, so that each has a SIMD lane.

Coding a plane is a chain of steps that each wait for the last. Planes that share their blocks
take the same steps, so one instruction can take a step for all of them. A stack is only a way
to compute: each plane still gets the stream, and decodes to the values, that it would alone.
"""

from functools import lru_cache

import numpy as np

from hsicompress._codec.transform_coding.transform.dct8 import Rows, transposed
from hsicompress._jit import inlined, kernel
from hsicompress._jit.aligned import aligned_empty
from hsicompress._jit.lanes import LANES, load8, load16, pair_shuffler, shuffler, store
from hsicompress._jit.scalars import at, put

FEWEST_STACKED = 4  # fewer planes are coded sooner one by one
# Planes a power of two apart compete for the cache, so half of them move at a time, in stretches.
HALF, AT_ONCE = LANES // 2, 256

_low_half, _high_half = shuffler(list(range(8))), shuffler(list(range(8, 16)))
_joined = pair_shuffler(list(range(LANES)))


def empty(*shape: int, dtype: type) -> np.ndarray:
    """Make an uninitialised array of shape (*shape, LANES)."""
    return aligned_empty((*shape, LANES), dtype)


def lanes_for(values: np.ndarray) -> np.ndarray:
    """Pad up to LANES values, by repeating the last in the lanes that are left over."""
    return values if len(values) == LANES else values.take(np.arange(LANES), mode="clip")


def parts(count: int) -> list[slice]:
    """Slice so many planes into stacks."""
    return [slice(start, min(start + LANES, count)) for start in range(0, count, LANES)]


def from_rows(rows: np.ndarray, length: int, pieces: int = 1) -> np.ndarray:
    """Make a (length, LANES) stack of the first `pieces` stretches of each row of 32-bit values."""
    stack = empty(1, length, dtype=np.float32)
    interleave(
        rows.reshape(-1).view(np.float32), _starts(rows.shape, length, pieces), length, stack
    )
    return stack[0].view(rows.dtype)


def to_rows(stack: np.ndarray, rows: np.ndarray, pieces: int = 1) -> None:
    """Undo `from_rows`, writing to `rows`."""
    starts = _starts(rows.shape, len(stack), pieces)
    deinterleave(
        stack[None].view(np.float32), len(stack), starts, rows.reshape(-1).view(np.float32)
    )


@lru_cache(maxsize=256)
def _starts(shape: tuple[int, int], length: int, pieces: int) -> np.ndarray:
    row, piece = np.divmod(np.minimum(np.arange(LANES), shape[0] * pieces - 1), pieces)
    return row * shape[1] + piece * length


@inlined
def _load_four(planes: np.ndarray, starts: np.ndarray, lane: int, offset: int) -> Rows:
    """Load sixteen samples from `offset` in the planes of four lanes."""
    return (
        load16(planes, at(starts, lane) + offset),
        load16(planes, at(starts, lane + 1) + offset),
        load16(planes, at(starts, lane + 2) + offset),
        load16(planes, at(starts, lane + 3) + offset),
    )


@inlined
def _load_halves(stack: np.ndarray, start: int) -> Rows:
    """Load eight lanes at four places of a stack, each joined to those eight places on."""
    far = start + HALF * LANES
    return (
        _joined(load8(stack, start), load8(stack, far)),
        _joined(load8(stack, start + LANES), load8(stack, far + LANES)),
        _joined(load8(stack, start + 2 * LANES), load8(stack, far + 2 * LANES)),
        _joined(load8(stack, start + 3 * LANES), load8(stack, far + 3 * LANES)),
    )


@kernel
def interleave(planes: np.ndarray, starts: np.ndarray, width: int, stack: np.ndarray) -> None:
    """Interleave planes into the first `width` columns of a (y, x, LANES) `stack`.

    `planes` is flat. Each lane's plane begins at its entry in `starts`, and has rows of `width`.
    """
    for y in range(len(stack)):
        source, row = y * width, y * stack.shape[1] * LANES
        for first in range(0, width if width >= LANES else 0, AT_ONCE):
            for lane in range(0, LANES, HALF):
                for step in range(first, min(first + AT_ONCE, width), LANES):
                    x = min(step, width - LANES)  # the last step overlaps the one before
                    upper = _load_four(planes, starts, lane, source + x)
                    pairs = transposed(upper + _load_four(planes, starts, lane + 4, source + x))
                    for column in range(HALF):
                        target = row + (x + column) * LANES + lane
                        store(stack, target, _low_half(pairs[column]))
                        store(stack, target + HALF * LANES, _high_half(pairs[column]))
        for x in range(width if width < LANES else 0):
            for lane in range(LANES):
                put(stack, row + x * LANES + lane, at(planes, at(starts, lane) + source + x))


@kernel
def deinterleave(stack: np.ndarray, width: int, starts: np.ndarray, planes: np.ndarray) -> None:
    """Undo `interleave`, writing to `planes`. Lanes with one start must hold one plane."""
    for y in range(len(stack)):
        target, row = y * width, y * stack.shape[1] * LANES
        for first in range(0, width if width >= LANES else 0, AT_ONCE):
            for lane in range(0, LANES, HALF):
                for step in range(first, min(first + AT_ONCE, width), LANES):
                    x = min(step, width - LANES)
                    source = row + x * LANES + lane
                    rows = transposed(
                        _load_halves(stack, source) + _load_halves(stack, source + 4 * LANES)
                    )
                    for member in range(HALF):
                        store(planes, at(starts, lane + member) + target + x, rows[member])
        for x in range(width if width < LANES else 0):
            for lane in range(LANES):
                put(planes, at(starts, lane) + target + x, at(stack, row + x * LANES + lane))
