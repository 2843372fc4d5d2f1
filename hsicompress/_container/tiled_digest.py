"""The SHA-256 that a lossless file records, taken from its decoded tiles."""

import hashlib
import threading
from tempfile import SpooledTemporaryFile
from typing import IO

import numpy as np

from hsicompress._core.errors import DataError
from hsicompress._core.plan import Grid

HELD_BYTES = 32 << 20  # of one row of tiles; a wider row waits on the disk


class TiledDigest:
    """A SHA-256 of a cube's little-endian samples, in the order line, band, sample.

    Tiles come in any order and from any thread, so each waits until its row's turn has come.
    """

    def __init__(self, grid: Grid, dtype: np.dtype) -> None:
        self._grid, self._dtype = grid, dtype.newbyteorder("<")
        self._hash, self._lock, self._next_row = hashlib.sha256(), threading.Lock(), 0
        self._files: dict[int, IO[bytes]] = {}  # by row of tiles
        self._places: dict[int, dict[int, tuple[int, int]]] = {}  # each tile's start and line size

    def add(self, tile: int, lines: np.ndarray) -> None:
        """Take in one tile, given as (y, band, x)."""
        across, lines = self._grid.counts[1], np.ascontiguousarray(lines, self._dtype)
        row = tile // across
        with self._lock:
            if row not in self._files:
                self._files[row], self._places[row] = SpooledTemporaryFile(HELD_BYTES), {}  # noqa: SIM115
            try:
                self._places[row][tile] = self._files[row].tell(), lines[0].nbytes
                self._files[row].write(lines.data)
                while len(self._places.get(self._next_row, ())) == across:
                    self._hash_row(self._next_row)
                    self._next_row += 1
            except OSError as error:
                raise DataError(
                    f"cannot write a scratch file: {error.strerror}. "
                    "Set TMPDIR to a folder with free space."
                ) from error

    def hexdigest(self) -> str:
        return self._hash.hexdigest()

    def close(self) -> None:
        for file in self._files.values():
            file.close()

    def _hash_row(self, row: int) -> None:
        places, bands = sorted(self._places.pop(row).items()), self._grid.shape[0]
        rows = self._grid.bounds(places[0][0])[0]
        with self._files.pop(row) as file:
            for line in range(rows.stop - rows.start):
                pieces = []
                for _, (start, size) in places:
                    file.seek(start + line * size)
                    pieces.append(np.frombuffer(file.read(size), np.uint8).reshape(bands, -1))
                self._hash.update(np.hstack(pieces).data)
