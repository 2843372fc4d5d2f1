"""The order in which a tile's pixels are coded, and the repeated pixels that are not.

A pixel that repeats an earlier one in every band is only pointed to. Fill does so, and so do the
pixels that map projection by nearest neighbour has doubled.

The rest are coded along diagonals: column x is turned downwards by x rows, wrapping round. The
pixels above and to the left are then both in the row before, and a whole row can be coded at once.
"""

from dataclasses import dataclass

import numpy as np

from hsicompress._core.bytestream import BrokenStream, Reader, inflate
from hsicompress._jit import inlined, kernel
from hsicompress._jit.aligned import aligned_empty
from hsicompress._jit.lanes import LANES, load16, pair_shuffler, store
from hsicompress._jit.scalars import at
from hsicompress._legacy.version2.predicted.model import CodedCells

# Each takes runs of so many lanes from two values in turn.
_by_ones, _by_twos, _by_fours, _by_eights = (
    pair_shuffler([lane + LANES * bool(lane & run) for lane in range(LANES)])
    for run in (1, 2, 4, 8)
)


@dataclass(frozen=True)
class Layout:
    """The mapping between a tile's pixels and a band's cells."""

    shape: tuple[int, int]  # of the tile

    @property
    def transposed(self) -> bool:
        """Whether columns serve as rows, as most lanes would otherwise be idle."""
        return self.shape[1] < min(self.shape[0], LANES)

    @property
    def rows(self) -> int:
        return self.shape[self.transposed]

    @property
    def width(self) -> int:
        return -(-self.shape[not self.transposed] // LANES) * LANES

    def to_cells(self, planes: np.ndarray, bands: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Return these `bands` of uint16 `planes` (band, pixel), plus `offsets`, as int16 cells."""
        if self.transposed or self.width != self.shape[1]:
            padded = np.zeros((len(planes), self.rows * self.width), np.uint16)
            self._upright(padded)[:] = planes.reshape(-1, *self.shape)
            planes = padded
        # An odd number of cache lines to a band, or all bands would compete for the same few.
        cells = aligned_empty((len(bands), -(-planes.shape[1] // 64) * 64 + 32), np.uint16)
        cells[:, planes.shape[1] :] = 0
        self._turn(planes, bands, offsets, -1, cells)
        return cells.view(np.int16)

    def to_pixels(self, cells: np.ndarray, bands: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Undo `to_cells`, but for the sign of `offsets`."""
        planes = aligned_empty((len(bands), self.rows * self.width), np.uint16)
        self._turn(cells.view(np.uint16), bands, offsets, 1, planes)
        return np.ascontiguousarray(self._upright(planes)).reshape(len(bands), -1)

    def coded_cells(self, own: np.ndarray, masks: list[np.ndarray | None]) -> CodedCells:
        """Return the cells of the `own` pixels, less those that each band's mask marks."""
        chosen = [own, *(own & ~mask for mask in masks if mask is not None)]
        marks = -np.array(chosen, np.uint16)
        masked = np.array([mask is not None for mask in masks])
        order = np.arange(len(marks))
        return CodedCells(self.to_cells(marks, order, 0 * order), masked.cumsum() * masked)

    def _upright(self, padded: np.ndarray) -> np.ndarray:
        planes = padded.reshape(len(padded), self.rows, self.width)
        return (planes.swapaxes(1, 2) if self.transposed else planes)[
            :, : self.shape[0], : self.shape[1]
        ]

    def _turn(
        self, source: np.ndarray, bands: np.ndarray, offsets: np.ndarray, way: int, out: np.ndarray
    ) -> None:
        wrapped = np.arange(-self.width, self.rows + self.width) % self.rows
        between = aligned_empty((self.rows, self.width + 2 * LANES), np.uint16)
        source = source.view()
        source.flags.writeable = False  # or numba would compile the kernel for either kind
        _turn_columns(source, bands, offsets.astype(np.uint16), wrapped, way, between, out)


def unpack_copies(data: bytes, count: int) -> np.ndarray:
    """Return, for each pixel, the first pixel that has its spectrum."""
    sources = np.arange(count)
    if data:
        reader = Reader(inflate(data, 9 * count + 2))
        copies = np.flatnonzero(reader.bits(count))
        distances = reader.shuffled(len(copies))
        reader.finish()
        if ((distances < 1) | (distances > copies)).any():
            raise BrokenStream("a pixel repeats one outside its tile")
        sources[copies] -= distances
        while (sources != (earlier := sources[sources])).any():
            sources = earlier
    return sources


@kernel
def _turn_columns(
    source: np.ndarray,
    bands: np.ndarray,
    offsets: np.ndarray,
    wrapped: np.ndarray,
    way: int,
    between: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write out[n, y, x] = source[bands[n], y + way * x, x] + offsets[n], for flat planes.

    Rows wrap round: row y is number wrapped[y + width]. A column is turned by x modulo four into
    the scratch `between` (y, x), and then by the rest.
    """
    rows, pitch = between.shape
    width = (len(wrapped) - rows) // 2
    for number in range(len(bands)):
        plane, turned, offset = source[bands[number]], out[number], at(offsets, number)
        for y in range(rows):
            starts = _four_starts(wrapped, width + y, way, width)
            for x in range(0, width, LANES):
                a, b, c, d = _four_rows(plane, starts, x)
                store(between, y * pitch + x, _by_twos(_by_ones(a, b), _by_ones(c, d)) + offset)
        for y in range(rows):
            for x in range(0, width, LANES):
                starts = _four_starts(wrapped, width + y + way * x, 4 * way, pitch)
                a, b, c, d = _four_rows(between, starts, x)
                store(turned, y * width + x, _by_eights(_by_fours(a, b), _by_fours(c, d)))


@inlined
def _four_starts(wrapped: np.ndarray, row: int, step: int, pitch: int) -> tuple[int, ...]:
    """Return where four rows start that are `step` apart."""
    return (
        at(wrapped, row) * pitch,
        at(wrapped, row + step) * pitch,
        at(wrapped, row + 2 * step) * pitch,
        at(wrapped, row + 3 * step) * pitch,
    )


@inlined
def _four_rows(plane: np.ndarray, starts: tuple[int, ...], x: int) -> tuple[int, ...]:
    """Load the lanes from column x on, in four rows."""
    a, b, c, d = starts
    return load16(plane, a + x), load16(plane, b + x), load16(plane, c + x), load16(plane, d + x)
