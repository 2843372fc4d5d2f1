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
from hsicompress._codec.transform_coding.transform.stack import DEPTH
from hsicompress._jit import kernel
from hsicompress._jit.lanes import load16, store
from hsicompress._jit.scalars import integer

# Coefficients end in room for the last block's overrun.
SPARE = ROWS_AT_ONCE


def forward(
    planes: np.ndarray, members: np.ndarray, gains: np.ndarray, partition: Partition
) -> np.ndarray:
    """Return the (area, DEPTH) coefficients of the `members` of the planes, times their gains."""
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
    """A whole stack and one block. Rows of odd length keep a column from crowding the cache."""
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
    """Write the (area + SPARE, DEPTH) `coefficients` of a (y, x, DEPTH) canvas, times `gains`.

    `half` is scratch for a block.
    """
    stride, depth, position = canvas.shape[1] * DEPTH, integer(DEPTH), integer(0)
    for index in range(partition.counts[0]):
        top, left, height, width = block_at(partition.blocks, integer(0), index)
        pitch = (width | 1) * DEPTH
        for x in range(width):
            column = canvas, top * stride + (left + x) * DEPTH, stride
            dct_down((half, x * DEPTH, pitch), cosines, column, height, depth)
        for y in range(height):  # each row's overrun is covered by the next
            dct_down(
                (coefficients, position, depth), cosines, (half, y * pitch, depth), width, depth
            )
            for _ in range(width):
                store(coefficients, position, load16(coefficients, position) * load16(gains, 0))
                position += DEPTH


@kernel
def _inverse(
    coefficients: np.ndarray,
    gains: np.ndarray,
    partition: Partition,
    transposed: np.ndarray,
    half: np.ndarray,
    canvas: np.ndarray,
) -> None:
    """Write the (y, x, DEPTH) `canvas` from (area, DEPTH) coefficients, times `gains`.

    `half` is scratch for a block.
    """
    stride, depth, position = canvas.shape[1] * DEPTH, integer(DEPTH), integer(0)
    for index in range(partition.counts[0]):
        top, left, height, width = block_at(partition.blocks, integer(0), index)
        pitch = (width | 1) * DEPTH
        for y in range(height):
            target, row = (half, y * pitch, depth), (coefficients, position, depth)
            multiply(target, basis(transposed, width), row, width, width, depth)
            position += width * DEPTH
        for x in range(width):  # what spills below falls on blocks that are still to come
            start, column = top * stride + (left + x) * DEPTH, (half, x * DEPTH, pitch)
            multiply(
                (canvas, start, stride), basis(transposed, height), column, height, height, depth
            )
            for y in range(height):
                place = start + y * stride
                store(canvas, place, load16(canvas, place) * load16(gains, 0))
