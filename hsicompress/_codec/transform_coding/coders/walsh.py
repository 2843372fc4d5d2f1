"""The Walsh coder: 16x16 blocks in integer arithmetic, their lowest coefficients coded apart.

A stream is the plane of lowest coefficients, each less its neighbour, and then the rest.
"""

import numpy as np

from hsicompress._codec.transform_coding.coders.interface import Coded, check_range
from hsicompress._codec.transform_coding.entropy import level_coder
from hsicompress._codec.transform_coding.quantise.retained_noise import (
    ROUNDING_EXPONENT,
    level_shares,
)
from hsicompress._codec.transform_coding.transform.partition import grid_partition
from hsicompress._core.bytestream import Reader, sized

SIDE = 16
PARTS = 64  # samples become whole numbers of this part of a step
UNIT = SIDE * PARTS  # a step, after the transform's gain
ROUNDING_OFFSET = UNIT * 2 // 5  # levels round up from 0.6
# Butterflies give Hadamard's order; this is where each sequency lies in it.
_SEQUENCY = np.array([int(f"{n ^ n >> 1:04b}"[::-1], 2) for n in range(SIDE)])


class WalshCoder:
    """The `walsh` coder."""

    def encode(self, planes: np.ndarray, steps: np.ndarray, inter_plane: bool) -> Coded:
        check_range(planes, steps)
        count, height, width = planes.shape
        levels = quantise(forward(planes, steps))
        _, passed = level_shares(levels.reshape(count, -1), np.full(count, ROUNDING_EXPONENT))
        restored = _inverse(levels, steps, (height, width))
        lowest = levels[..., 0, 0].copy()
        levels[..., 0, 0] = 0
        lowest[:, :, 1:] = np.diff(lowest, axis=2)
        lowest[:, 1:, 0] = np.diff(lowest[:, :, 0], axis=1)
        parts = zip(encode_blocks(lowest[:, None, None]), encode_blocks(levels), strict=True)
        streams = [sized(low) + rest for low, rest in parts]
        return Coded(streams, restored, passed)

    def decode(
        self, streams: list[bytes], shape: tuple[int, int], steps: np.ndarray, inter_plane: bool
    ) -> np.ndarray:
        rows, columns = (-(-side // SIDE) for side in shape)
        readers = [Reader(stream) for stream in streams]
        lowest = _decode_blocks([reader.sized() for reader in readers], (1, 1, rows, columns))[
            :, 0, 0
        ]
        levels = _decode_blocks([reader.rest() for reader in readers], (rows, columns, SIDE, SIDE))
        lowest[:, :, 0] = lowest[:, :, 0].cumsum(1)
        levels[..., 0, 0] = lowest.cumsum(2)
        return _inverse(levels, steps, shape)


def forward(planes: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return (plane, block row, block column, u, v) coefficients. Edge blocks are mirrored out."""
    count, height, width = planes.shape
    whole = np.rint(planes * (PARTS / steps[:, None, None])).astype(np.int64)
    whole = np.pad(whole, ((0, 0), (0, -height % SIDE), (0, -width % SIDE)), "symmetric")
    blocks = whole.reshape(count, -1, SIDE, whole.shape[2] // SIDE, SIDE).swapaxes(2, 3)
    return _walsh(blocks)


def quantise(coefficients: np.ndarray) -> np.ndarray:
    return (np.sign(coefficients) * ((abs(coefficients) + ROUNDING_OFFSET) // UNIT)).astype(
        np.int32, order="C"
    )


def _inverse(levels: np.ndarray, steps: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    count, rows = levels.shape[:2]
    whole = _walsh(levels.astype(np.int64)).swapaxes(2, 3).reshape(count, rows * SIDE, -1)
    scaled = whole[:, : shape[0], : shape[1]] * (steps[:, None, None] / SIDE)
    return scaled.astype(np.float32, order="C")


def _walsh(blocks: np.ndarray) -> np.ndarray:
    """Transform the last two axes with additions alone. Twice over, it multiplies by 256."""
    values = np.ascontiguousarray(np.moveaxis(blocks, (-2, -1), (0, 1)))
    shape = values.shape
    for stage in range(8):
        first, second = values.reshape(1 << stage, 2, -1).swapaxes(0, 1)
        difference = first - second
        first += second
        second[:] = difference
    return np.moveaxis(values.reshape(shape)[_SEQUENCY[:, None], _SEQUENCY], (0, 1), (-2, -1))


def _coding_order(shape: tuple[int, ...]) -> np.ndarray:
    """Return the flat positions of a (block row, block column, u, v) array in coding order."""
    rows, _, height, _ = shape
    grid = np.arange(np.prod(shape)).reshape(shape).swapaxes(1, 2).reshape(rows * height, -1)
    partition = grid_partition(1, grid.shape, SIDE)
    blocks = partition.blocks[0, : partition.counts[0], :4].tolist()
    return np.concatenate([grid[y : y + h, x : x + w].ravel() for y, x, h, w in blocks])


def encode_blocks(levels: np.ndarray) -> list[bytes]:
    count, rows, columns, height, width = levels.shape
    ordered = levels.reshape(count, -1).take(_coding_order(levels.shape[1:]), axis=1)
    partition = grid_partition(count, (rows * height, columns * width), SIDE)
    return level_coder.encode_levels(ordered, partition, trellis=False)


def _decode_blocks(streams: list[bytes], shape: tuple[int, int, int, int]) -> np.ndarray:
    rows, columns, height, width = shape
    partition = grid_partition(len(streams), (rows * height, columns * width), SIDE)
    ordered = level_coder.decode_levels(*level_coder.pack(streams), partition, trellis=False)
    levels = np.empty(ordered.shape, np.int64)
    levels[:, _coding_order(shape)] = ordered
    return levels.reshape(len(streams), *shape)
