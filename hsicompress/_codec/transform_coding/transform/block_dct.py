"""The DCT of each block of a partition, and its inverse.

Coefficients lie block after block, each row by row. The blocks' means are folded together up
the tree of cuts by an orthonormal Haar step, so a smooth plane has no large coefficient left.
"""

import numpy as np

from hsicompress._codec.transform_coding.transform.matrix import (
    COSINES,
    ROWS_AT_ONCE,
    TRANSPOSED_COSINES,
    basis,
    copy_scaled,
    corner,
    multiply,
    scratch,
)
from hsicompress._codec.transform_coding.transform.partition import (
    DEPTH,
    LARGEST_SIDE,
    MAX_DEPTH,
    Partition,
    block_at,
)
from hsicompress._jit import kernel
from hsicompress._jit.lanes import LANES, load16, store
from hsicompress._jit.scalars import integer

# Rows of coefficients end in room for the last block's overrun.
SPARE = ROWS_AT_ONCE * LARGEST_SIDE + LANES


def forward(planes: np.ndarray, gains: np.ndarray, partition: Partition) -> np.ndarray:
    """Return the coefficients of each plane, times its gain."""
    blocks, counts, height, width = partition
    coefficients = np.empty((len(planes), height * width + SPARE), np.float32)
    work = scratch(height, width), scratch(2 * LARGEST_SIDE, LARGEST_SIDE)
    _forward(planes, gains, blocks, counts, COSINES, TRANSPOSED_COSINES, *work, coefficients)
    coefficients[:, height * width :] = 0
    transform_dc(coefficients[..., None], partition, undo=False)
    return coefficients


def inverse(coefficients: np.ndarray, gains: np.ndarray, partition: Partition) -> np.ndarray:
    """Return the planes, times their gains. The coefficients are used up."""
    blocks, counts, height, width = partition
    planes = np.empty((len(coefficients), height, width), np.float32)
    transform_dc(coefficients[..., None], partition, undo=True)
    work = scratch(height, width), scratch(LARGEST_SIDE, LARGEST_SIDE)
    _inverse(coefficients, gains, blocks, counts, COSINES, TRANSPOSED_COSINES, *work, planes)
    return planes


def transform_dc(coefficients: np.ndarray, partition: Partition, undo: bool) -> None:
    """Apply or undo the Haar steps, in place. `coefficients` is (plane or stack, place, lane)."""
    stack = np.empty((MAX_DEPTH, 3), np.int64)
    merges = np.empty((partition.counts.max(), 3), np.int64)
    _haar_dc(coefficients, partition.blocks, partition.counts, undo, stack, merges)


@kernel
def _forward(
    planes: np.ndarray,
    gains: np.ndarray,
    blocks: np.ndarray,
    counts: np.ndarray,
    cosines: np.ndarray,
    transposed: np.ndarray,
    canvas: np.ndarray,
    half: np.ndarray,
    coefficients: np.ndarray,
) -> None:
    """Write the DCT of each block of (plane, y, x) `planes`, times its gain, to `coefficients`.

    `coefficients` is (plane, area + SPARE). `canvas` and `half` are scratch.
    """
    count, rows, columns = planes.shape
    between = half, 0, half.shape[1]
    for plane in range(count):
        source = planes, plane * rows * columns, columns
        copy_scaled((canvas, 0, canvas.shape[1]), source, rows, columns, gains[plane])
        position = plane * coefficients.shape[1]
        for index in range(counts[plane]):
            top, left, height, width = block_at(blocks, plane, index)
            pixels = corner(canvas, top, left)
            multiply(between, basis(cosines, height), pixels, height, height, width)
            spectrum = half, LARGEST_SIDE * half.shape[1], half.shape[1]
            multiply(spectrum, between, basis(transposed, width), height, width, width)
            for row in range(height):  # each row's overrun is covered by the next
                for group in range((width + LANES - 1) >> 4):
                    lanes = load16(half, spectrum[1] + row * spectrum[2] + LANES * group)
                    store(coefficients, position + LANES * group, lanes)
                position += width


@kernel
def _inverse(
    coefficients: np.ndarray,
    gains: np.ndarray,
    blocks: np.ndarray,
    counts: np.ndarray,
    cosines: np.ndarray,
    transposed: np.ndarray,
    canvas: np.ndarray,
    half: np.ndarray,
    planes: np.ndarray,
) -> None:
    """Write (plane, y, x) `planes`: the inverse DCT of each block, times the plane's gain.

    `coefficients` is (plane, area + SPARE). `canvas` and `half` are scratch.
    """
    count, rows, columns = planes.shape
    between = half, 0, half.shape[1]
    for plane in range(count):
        position = plane * coefficients.shape[1]
        for index in range(counts[plane]):
            top, left, height, width = block_at(blocks, plane, index)
            block = coefficients, position, width
            multiply(between, block, basis(cosines, width), height, width, width)
            # What spills to the right and below falls on blocks that are still to come.
            pixels = corner(canvas, top, left)
            multiply(pixels, basis(transposed, height), between, height, height, width)
            position += height * width
        target = planes, plane * rows * columns, columns
        copy_scaled(target, (canvas, 0, canvas.shape[1]), rows, columns, gains[plane])


@kernel
def _haar_dc(
    coefficients: np.ndarray,
    blocks: np.ndarray,
    counts: np.ndarray,
    undo: bool,
    stack: np.ndarray,
    merges: np.ndarray,
) -> None:
    """Apply, or `undo`, the Haar steps on the blocks' first `coefficients`, in place.

    `stack` and `merges` are scratch, with three columns each.
    """
    for plane in range(len(counts)):
        # Each merge of two halves is (start of the first, start of the second, end of both).
        waiting = merged = end = 0
        for index in range(counts[plane]):
            _, _, height, width = block_at(blocks, plane, index)
            start, depth = end, integer(blocks[plane, index, DEPTH])
            end += height * width
            while waiting and stack[waiting - 1, 1] == depth:
                waiting -= 1
                merges[merged, 0], merges[merged, 1] = stack[waiting, 0], start
                merges[merged, 2] = end
                start, depth, merged = stack[waiting, 0], depth - 1, merged + 1
            stack[waiting, 0], stack[waiting, 1] = start, depth
            waiting += 1
        values = coefficients[plane]
        for step in range(merged):
            merge = merges[merged - 1 - step if undo else step]
            first, second, end = merge[0], merge[1], merge[2]
            share = (second - first) / (end - first)
            a, b = np.sqrt(share), np.sqrt(1 - share)
            ones, others = values[first], values[second]
            for lane in range(len(ones)):
                one, other = ones[lane], others[lane]
                ones[lane], others[lane] = a * one + b * other, b * one - a * other
