"""The order in which a tile's pixels are coded, and the repeated pixels that are not.

A pixel that repeats an earlier one in every band is only pointed to. Fill does so, and so do the
pixels that map projection by nearest neighbour has doubled.

The rest are coded along diagonals: column x is turned downwards by x rows, wrapping round. The
pixels above and to the left are then both in the row before, and a whole row can be coded at once.
"""

from dataclasses import dataclass

import numpy as np

from hsicompress._codec.predictive.engine.model import CodedCells
from hsicompress._core.bytestream import BrokenStream, Reader, deflate, inflate, shuffled
from hsicompress._jit import inlined, kernel
from hsicompress._jit.aligned import aligned_empty, staggered_empty
from hsicompress._jit.lanes import LANES, load16, pair_shuffler, store
from hsicompress._jit.scalars import at

FEWEST_BANDS_FOR_COPIES = 8  # with fewer, a pixel costs less than a pointer
FEWEST_BANDS_FOR_FAR_COPIES = 32
MOST_HASHED_BANDS = 32
_MIXER = 0x9E3779B1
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
        cells = staggered_empty(len(bands), planes.shape[1], np.uint16)
        cells[:, planes.shape[1] :] = 0
        self._turn(planes, bands, offsets, -1, cells)
        return cells.view(np.int16)

    def to_pixels(self, cells: np.ndarray, bands: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """Undo `to_cells`, but for the sign of `offsets`."""
        planes = aligned_empty((len(bands), self.rows * self.width), np.uint16)
        self._turn(cells.view(np.uint16), bands, offsets, 1, planes)
        return np.ascontiguousarray(self._upright(planes)).reshape(len(bands), -1)

    def coded_cells(
        self, own: np.ndarray, masks: dict[int, np.ndarray], bands: np.ndarray
    ) -> CodedCells:
        """Return these ascending bands' cells: the `own` pixels', less any that `masks` mark."""
        masked, rows = sorted(masks.keys() & bands.tolist()), np.zeros(len(bands), np.int64)
        marks = -np.array([own, *(own & ~masks[band] for band in masked)], np.uint16)
        order = np.arange(len(marks))
        rows[bands.searchsorted(masked)] = order[1:]
        return CodedCells(self.to_cells(marks, order, 0 * order), rows)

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


def find_copies(bits: np.ndarray, width: int, varying: np.ndarray) -> np.ndarray:
    """Return, for each pixel of `bits` (band, pixel), how far back the same spectrum lies, or 0.

    `varying` lists the bands that are not constant.
    """
    count = bits.shape[1]
    distances = np.zeros(count, np.int32)
    if len(varying) >= FEWEST_BANDS_FOR_COPIES:
        farthest = count if len(varying) >= FEWEST_BANDS_FOR_FAR_COPIES else width + 1
        latest = np.full(4 << count.bit_length(), -1, np.int32)
        hashed = varying[:: -(-len(varying) // MOST_HASHED_BANDS)].copy()
        _find_copies(bits, hashed, farthest, np.zeros(count, np.uint32), latest, distances)
    return distances


def pack_copies(distances: np.ndarray) -> bytes:
    if not distances.any():
        return b""
    return deflate(np.packbits(distances > 0).tobytes(), shuffled(distances[distances > 0]))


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
def _find_copies(
    bits: np.ndarray,
    hashed: np.ndarray,
    farthest: int,
    hashes: np.ndarray,
    latest: np.ndarray,
    distances: np.ndarray,
) -> None:
    """Write each pixel's distance from its copy to `distances`.

    `hashes` (pixel,) and the hash table `latest` are scratch.
    """
    for band in hashed:
        values = bits[band]
        for pixel in range(len(values)):
            value = np.uint64(values[pixel])
            folded = np.uint32(value ^ value >> np.uint64(29))
            hashes[pixel] = np.uint32(hashes[pixel] + folded) * np.uint32(_MIXER)
    found = 0
    for pixel in range(len(hashes)):
        slot = at(hashes, pixel) * len(latest) >> 32
        while latest[slot] >= 0 and hashes[latest[slot]] != hashes[pixel]:
            slot = slot + 1 & len(latest) - 1
        if 0 <= latest[slot] >= pixel - farthest:
            distances[pixel], found = pixel - latest[slot], found + 1
        latest[slot] = pixel
    copies, found = latest[:found], 0
    for pixel in range(len(hashes)):
        if distances[pixel]:
            copies[found], found = pixel, found + 1
    for band in range(len(bits)):  # equal hashes prove nothing
        values = bits[band]
        for pixel in copies:
            if at(values, pixel) != at(values, pixel - at(distances, pixel)):
                distances[pixel] = 0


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
