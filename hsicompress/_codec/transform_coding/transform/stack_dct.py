"""The block DCT of a stack (see stack.py). The inverse gives block_dct.py's, bit for bit."""

import numpy as np

from hsicompress._codec.transform_coding.transform import stack
from hsicompress._codec.transform_coding.transform.block_dct import transform_dc
from hsicompress._codec.transform_coding.transform.matrix import (
    FOLDED_COSINES,
    ROWS_AT_ONCE,
    TRANSPOSED_COSINES,
    basis,
    dct_down,
    multiply,
)
from hsicompress._codec.transform_coding.transform.partition import (
    LARGEST_SIDE,
    Partition,
    block_at,
)
from hsicompress._jit import kernel
from hsicompress._jit.lanes import LANES, load16, store
from hsicompress._jit.scalars import integer

# Coefficients end in room for the last block's overrun.
SPARE = ROWS_AT_ONCE


def forward(
    planes: np.ndarray, members: np.ndarray, gains: np.ndarray, partition: Partition
) -> np.ndarray:
    """Return the (area, LANES) coefficients of the `members` of the planes, times their gains."""
    _, height, width = planes.shape
    canvas, half = _buffers(height, width)
    starts = stack.lanes_for(members) * (height * width)
    stack.interleave(planes.reshape(-1), starts, width, canvas[:height])
    coefficients = stack.empty(height * width + SPARE, dtype=np.float32)
    _forward(canvas, stack.lanes_for(gains), partition, FOLDED_COSINES, half, coefficients)
    transform_dc(coefficients[None], partition, undo=False)
    return coefficients[: height * width]


def inverse(
    coefficients: np.ndarray,
    gains: np.ndarray,
    partition: Partition,
    members: np.ndarray,
    planes: np.ndarray,
) -> None:
    """Write the `members` of the planes, times their gains. The coefficients are used up."""
    _, height, width = planes.shape
    canvas, half = _buffers(height, width)
    transform_dc(coefficients[None], partition, undo=True)
    _inverse(coefficients, stack.lanes_for(gains), partition, TRANSPOSED_COSINES, half, canvas)
    starts = stack.lanes_for(members) * (height * width)
    stack.deinterleave(canvas[:height], width, starts, planes.reshape(-1))


def _buffers(height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Make scratch for a whole stack and for one block.

    Rows of odd length keep a column from crowding the cache.
    """
    canvas = stack.empty(height + ROWS_AT_ONCE, width | 1, dtype=np.float32)
    return canvas, stack.empty(LARGEST_SIDE + 1, LARGEST_SIDE + 1, dtype=np.float32)


@kernel
def _forward(
    canvas: np.ndarray,
    gains: np.ndarray,
    partition: Partition,
    cosines: np.ndarray,
    half: np.ndarray,
    coefficients: np.ndarray,
) -> None:
    """Write the (area + SPARE, LANES) `coefficients` of a (y, x, LANES) canvas, times `gains`.

    `half` is scratch for a block.
    """
    stride, lanes, position = canvas.shape[1] * LANES, integer(LANES), integer(0)
    for index in range(partition.counts[0]):
        top, left, height, width = block_at(partition.blocks, integer(0), index)
        pitch = (width | 1) * LANES
        for x in range(width):
            column = canvas, top * stride + (left + x) * LANES, stride
            dct_down((half, x * LANES, pitch), cosines, column, height, lanes)
        for y in range(height):  # each row's overrun is covered by the next
            dct_down(
                (coefficients, position, lanes), cosines, (half, y * pitch, lanes), width, lanes
            )
            for _ in range(width):
                store(coefficients, position, load16(coefficients, position) * load16(gains, 0))
                position += LANES


@kernel
def _inverse(
    coefficients: np.ndarray,
    gains: np.ndarray,
    partition: Partition,
    transposed: np.ndarray,
    half: np.ndarray,
    canvas: np.ndarray,
) -> None:
    """Write the (y, x, LANES) `canvas` from (area, LANES) coefficients, times `gains`.

    `half` is scratch for a block.
    """
    stride, lanes, position = canvas.shape[1] * LANES, integer(LANES), integer(0)
    for index in range(partition.counts[0]):
        top, left, height, width = block_at(partition.blocks, integer(0), index)
        pitch = (width | 1) * LANES
        for y in range(height):
            target, row = (half, y * pitch, lanes), (coefficients, position, lanes)
            multiply(target, basis(transposed, width), row, width, width, lanes)
            position += width * LANES
        for x in range(width):  # what spills below falls on blocks that are still to come
            start, column = top * stride + (left + x) * LANES, (half, x * LANES, pitch)
            multiply(
                (canvas, start, stride), basis(transposed, height), column, height, height, lanes
            )
            for y in range(height):
                place = start + y * stride
                store(canvas, place, load16(canvas, place) * load16(gains, 0))
