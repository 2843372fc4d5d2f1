"""The two-level block coder: each block becomes two levels and a bit for each sample.

It cannot follow texture, so on most scenes its error is well above the noise whatever the step.
A stream is the blocks' side in one byte and then, deflated: a flag for each block that repeats
the one before it; the other blocks' levels; and the bits of those whose levels differ.
"""

from dataclasses import dataclass

import numpy as np

from hsicompress._codec.transform_coding.coders.interface import Coded, check_range
from hsicompress._core.bytestream import BrokenStream, Reader, deflate, inflate, shuffled

LEVELS_PER_STEP = 4
SIDES = range(8, 17)
PROBE = 0.5  # in noise deviations


@dataclass(frozen=True)
class TwoLevelCoder:
    """The `btc` coder: block truncation coding."""

    side: int = 8
    keep_moments: bool = False  # split at the mean and keep mean and variance, not the least MSE

    def encode(self, planes: np.ndarray, steps: np.ndarray, inter_plane: bool) -> Coded:
        check_range(planes, steps)
        streams, restored, passed = [], np.empty_like(planes), np.empty(len(planes))
        probe = PROBE * np.random.default_rng(0).standard_normal(planes.shape[1:])
        for index, (plane, step) in enumerate(zip(planes, steps, strict=True)):
            unit = step / LEVELS_PER_STEP
            repeats, levels, bits = self._choose(plane / unit)
            restored[index] = _reconstruct(repeats, levels, bits, plane.shape, self.side) * unit
            two = levels[:, 0] != levels[:, 1]
            spans = np.diff(levels[:, 0], prepend=0), levels[:, 1] - levels[:, 0]
            flags, bit_planes = np.packbits(repeats).tobytes(), np.packbits(bits[two]).tobytes()
            streams.append(
                bytes([self.side]) + deflate(flags + shuffled(np.concatenate(spans)), bit_planes)
            )
            # There is no fixed staircase to read a slope from: add some noise and see what passes.
            again = (
                _reconstruct(*self._choose((plane + probe) / unit), plane.shape, self.side) * unit
            )
            passed[index] = np.sum((again - restored[index]) * probe) / np.sum(probe**2)
        return Coded(streams, restored, passed.clip(0, 1))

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

    def _choose(self, plane: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return which blocks repeat, and the levels and bits of the others."""
        side = self.side
        padded = np.pad(plane, [(0, -length % side) for length in plane.shape], "symmetric")
        tiled = padded.reshape(-1, side, padded.shape[1] // side, side).swapaxes(1, 2)
        blocks = tiled.reshape(-1, side * side).astype(np.float64)
        levels, bits = (_moment_levels if self.keep_moments else _least_error_levels)(blocks)
        # A block may be flat, or repeat its neighbour, if that keeps to the error of the step.
        allowed = LEVELS_PER_STEP**2 / 12
        flat = blocks.var(1) <= allowed
        levels[flat] = blocks[flat].mean(1, keepdims=True)
        levels = np.rint(levels).astype(np.int64)
        rebuilt = np.take_along_axis(levels, bits.astype(np.intp), 1)
        repeats, last = np.zeros(len(blocks), bool), 0
        means = blocks.mean(1).tolist()
        for index in range(1, len(blocks)):
            near = abs(means[index] - means[last]) < LEVELS_PER_STEP
            if near and np.mean((blocks[index] - rebuilt[last]) ** 2) <= allowed:
                repeats[index] = True
            else:
                last = index
        return repeats, levels[~repeats], bits[~repeats]


def _moment_levels(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, deviation = blocks.mean(1), blocks.std(1)
    bits = blocks >= mean[:, None]
    above = bits.sum(1).clip(1, blocks.shape[1] - 1)
    odds = np.sqrt(above / (blocks.shape[1] - above))
    return np.stack([mean - deviation * odds, mean + deviation / odds], 1), bits


def _least_error_levels(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, size = blocks.mean(1, keepdims=True), blocks.shape[1]
    below = np.arange(1, size)
    sums = np.sort(blocks - mean).cumsum(1)[:, :-1]
    best = (sums**2 / (below * (size - below))).argmax(1, keepdims=True)
    levels = mean + np.take_along_axis(sums, best, 1) / np.hstack([best + 1, best + 1 - size])
    return levels, blocks >= levels.mean(1, keepdims=True)


def _reconstruct(
    repeats: np.ndarray, levels: np.ndarray, bits: np.ndarray, shape: tuple[int, ...], side: int
) -> np.ndarray:
    blocks = np.take_along_axis(levels, bits.astype(np.intp), 1)[np.cumsum(~repeats) - 1]
    rows = -(-shape[0] // side)
    plane = blocks.reshape(rows, -1, side, side).swapaxes(1, 2).reshape(rows * side, -1)
    return plane[: shape[0], : shape[1]]
