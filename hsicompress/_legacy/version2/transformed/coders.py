"""Decoding one plane's stream, by the coder `dct`, `dct32`, `walsh` or `btc`."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hsicompress._codec.transform_coding.transform import block_dct, deblock, stack, stack_dct
from hsicompress._codec.transform_coding.transform.partition import (
    Partition,
    grid_partition,
    read_partition,
)
from hsicompress._codec.transform_coding.transform.stack import FEWEST_STACKED
from hsicompress._core.bytestream import BrokenStream, Reader, inflate
from hsicompress._legacy.version2.transformed.levels import decode_levels, decode_stack, pack


class Coder(Protocol):
    """A decoder of streams to float32 planes (plane, y, x), each with a step of its own.

    With `inter_plane`, earlier planes serve as context for later ones.
    """

    def decode(
        self, streams: list[bytes], shape: tuple[int, int], steps: np.ndarray, inter_plane: bool
    ) -> np.ndarray: ...


# Levels lie this many of the coder's steps apart, which gives the error of plain rounding.
SPACING = 0.6


@dataclass(frozen=True)
class DctCoder:
    """The `dct` coder or, with a grid, `dct32`."""

    grid: int = 0  # the side of fixed blocks; 0 to choose them

    def decode(
        self, streams: list[bytes], shape: tuple[int, int], steps: np.ndarray, inter_plane: bool
    ) -> np.ndarray:
        bodies, spacings = [stream[1:] for stream in streams], self._spacings(steps)
        restored = np.empty((len(streams), *shape), np.float32)
        single = list(range(len(streams)))
        if not inter_plane and len(streams) >= FEWEST_STACKED:
            single = self._decode_stacks(bodies, spacings, restored)
        if single:
            data, starts, ends = pack([bodies[plane] for plane in single])
            partition = read_partition(data, starts, ends, shape, self.grid)
            coefficients = decode_levels(
                data,
                starts,
                ends,
                partition,
                trellis=not self.grid,
                inter_plane=inter_plane,
                spare=block_dct.SPARE,
            )
            restored[single] = block_dct.inverse(coefficients, spacings[single], partition)
        deblock.apply(restored, steps, np.array([stream[0] for stream in streams], np.uint8))
        return restored

    def _decode_stacks(
        self, bodies: list[bytes], spacings: np.ndarray, restored: np.ndarray
    ) -> list[int]:
        """Write to `restored` the planes that can be stacked, by their cuts. List the rest."""
        waiting, single = list(range(len(bodies))), []
        while waiting:
            partition, (size,) = self._read_cuts([bodies[waiting[0]]], restored.shape[1:])
            cuts = bodies[waiting[0]][:size]
            sharing = [plane for plane in waiting if bodies[plane].startswith(cuts)]
            waiting = sorted(set(waiting) - set(sharing))
            for members in (sharing[part] for part in stack.parts(len(sharing))):
                if len(members) < FEWEST_STACKED:
                    single += members
                    continue
                streams = [bodies[plane][size:] for plane in members]
                levels = decode_stack(streams, partition, trellis=not self.grid)
                stack_dct.inverse(levels, spacings[members], partition, np.array(members), restored)
        return single

    def _read_cuts(
        self, bodies: list[bytes], shape: tuple[int, int]
    ) -> tuple[Partition, list[int]]:
        """Return the blocks that each body starts with, and how many bytes they take."""
        data, starts, ends = pack(bodies)
        after = starts.copy()
        return read_partition(data, after, ends, shape, self.grid), (after - starts).tolist()

    def _spacings(self, steps: np.ndarray) -> np.ndarray:
        return (steps * (1 if self.grid else SPACING)).astype(np.float32)


SIDE = 16
# Butterflies give Hadamard's order; this is where each sequency lies in it.
_SEQUENCY = np.array([int(f"{n ^ n >> 1:04b}"[::-1], 2) for n in range(SIDE)])


class WalshCoder:
    """The `walsh` coder."""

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


def _decode_blocks(streams: list[bytes], shape: tuple[int, int, int, int]) -> np.ndarray:
    rows, columns, height, width = shape
    partition = grid_partition(len(streams), (rows * height, columns * width), SIDE)
    ordered = decode_levels(*pack(streams), partition, trellis=False)
    levels = np.empty(ordered.shape, np.int64)
    levels[:, _coding_order(shape)] = ordered
    return levels.reshape(len(streams), *shape)


LEVELS_PER_STEP = 4
SIDES = range(8, 17)


class TwoLevelCoder:
    """The `btc` coder: block truncation coding."""

    def decode(
        self, streams: list[bytes], shape: tuple[int, int], steps: np.ndarray, inter_plane: bool
    ) -> np.ndarray:
        restored = np.empty((len(streams), *shape), np.float32)
        for index, (stream, step) in enumerate(zip(streams, steps, strict=True)):
            if not stream or stream[0] not in SIDES:
                raise BrokenStream("a plane's stream has an impossible header")
            side = stream[0]
            blocks = -(-shape[0] // side) * -(-shape[1] // side)
            reader = Reader(inflate(stream[1:], blocks * (side * side // 8 + 20)))
            repeats = reader.bits(blocks)
            if repeats[0]:
                raise BrokenStream("a plane's first block repeats nothing")
            deltas, spans = reader.shuffled(2 * (blocks - int(repeats.sum()))).reshape(2, -1)
            levels = deltas.cumsum()[:, None] + spans[:, None] * [0, 1]
            bits = np.zeros((len(levels), side * side), bool)
            two = spans != 0
            bits[two] = reader.bits(int(two.sum()) * side * side).reshape(-1, side * side)
            reader.finish()
            restored[index] = _reconstruct(repeats, levels, bits, shape, side) * (
                step / LEVELS_PER_STEP
            )
        return restored


def _reconstruct(
    repeats: np.ndarray, levels: np.ndarray, bits: np.ndarray, shape: tuple[int, ...], side: int
) -> np.ndarray:
    blocks = np.take_along_axis(levels, bits.astype(np.intp), 1)[np.cumsum(~repeats) - 1]
    rows = -(-shape[0] // side)
    plane = blocks.reshape(rows, -1, side, side).swapaxes(1, 2).reshape(rows * side, -1)
    return plane[: shape[0], : shape[1]]


CODERS: dict[str, Coder] = {
    "dct": DctCoder(),
    "dct32": DctCoder(grid=32),
    "walsh": WalshCoder(),
    "btc": TwoLevelCoder(),
}
