"""Bias curves: small shifts of a restored plane, by brightness, that make its means right.

A curve is straight between knots and level beyond them. The knots lie 0, 1, 4, 13, 40... noise
deviations above its origin: closest where the plane is darkest, because there bias changes fastest.
"""

from typing import NamedTuple

import numpy as np

from hsicompress._core.bytestream import BrokenStream, Reader, folded, unfolded, varint
from hsicompress._jit import kernel

KNOTS = (3.0 ** np.arange(10) - 1) / 2
ORIGIN_UNIT = 0.25  # in noise deviations


class Curves(NamedTuple):
    """The bias curves of some planes."""

    origins: np.ndarray  # int64, in ORIGIN_UNITs
    counts: np.ndarray  # int64: how many knots it has, or 0 for no curve
    shifts: np.ndarray  # int64 (plane, knot), in the units of the plane's offset

    @classmethod
    def none(cls, planes: int) -> "Curves":
        origins, counts = np.zeros((2, planes), np.int64)
        return cls(origins, counts, np.zeros((planes, len(KNOTS)), np.int64))

    def select(self, planes: np.ndarray) -> "Curves":
        return Curves(*(array[planes] for array in self))

    def knots(self) -> np.ndarray:
        """Return the knots' levels, as float32 (plane, knot)."""
        return (self.origins[:, None] * ORIGIN_UNIT + KNOTS).astype(np.float32)

    def apply(self, planes: np.ndarray, units: np.ndarray) -> None:
        if self.counts.any():
            flat = planes.reshape(len(planes), -1)
            shifts = (self.shifts * units[:, None]).astype(np.float32)
            _shift(flat, self.knots(), self.counts, shifts, np.empty(flat.shape[1], np.float32))

    def pack(self, plane: int) -> bytes:
        numbers = [int(self.origins[plane]), *self.shifts[plane, : self.counts[plane]].tolist()]
        return bytes([len(numbers) - 1]) + b"".join(varint(folded(number)) for number in numbers)

    def read(self, plane: int, reader: Reader) -> None:
        count = reader.take(1)[0]
        if not 1 <= count <= len(KNOTS):
            raise BrokenStream("a bias curve has an impossible number of knots")
        self.origins[plane], *shifts = (unfolded(reader.varint()) for _ in range(1 + count))
        self.counts[plane], self.shifts[plane, :count] = count, shifts


@kernel
def _shift(
    planes: np.ndarray, knots: np.ndarray, counts: np.ndarray, shifts: np.ndarray, total: np.ndarray
) -> None:
    """Add each curve to its row of `planes` (plane, sample), as a sum of ramps from knot to knot.

    `knots` and `shifts` are (plane, knot). `total` (sample) is scratch.
    """
    zero = np.float32(0)
    for index in range(len(planes)):
        if not counts[index]:
            continue
        plane = planes[index]
        for sample in range(len(plane)):
            total[sample] = shifts[index, 0]
        for knot in range(1, counts[index]):
            start, width = knots[index, knot - 1], np.float32(KNOTS[knot] - KNOTS[knot - 1])
            slope = (shifts[index, knot] - shifts[index, knot - 1]) / width
            for sample in range(len(plane)):
                run = plane[sample] - start
                run = run if run > zero else zero
                total[sample] += slope * (run if run < width else width)
        for sample in range(len(plane)):
            plane[sample] += total[sample]
