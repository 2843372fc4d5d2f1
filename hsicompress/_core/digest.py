"""The SHA-256 of a cube's samples: little-endian, in the order line, band, sample.

That is the order of an ENVI BIL file, so `sha256sum scene.bil` gives the same digest.
"""

import hashlib
import threading
from typing import Any

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.plan import Grid

READ_BYTES = 64 << 20


class SampleDigest:
    """A cube's digest, built from the lines that a job reads anyway; it reads any others itself.

    Any thread may offer lines. A copy that was sent to another process ignores them.
    """

    def __init__(self, cube: Cube) -> None:
        self._cube, self._done = cube, 0
        self._hash, self._lock = hashlib.sha256(), threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Elsewhere, ()

    def offer(self, rows: slice, block: np.ndarray) -> None:
        """Hash a (band, y, x) block of all bands, if it holds whole lines not yet hashed."""
        if block.shape[2] == self._cube.shape[2]:
            with self._lock:
                self._read_up_to(rows.start)
                if self._done == rows.start:
                    self._add(block)
                    self._done = rows.stop

    def keep_up(self, row: int) -> None:
        """Hash up to this row now, while the source is cached, unless another thread is at it."""
        if self._lock.acquire(blocking=False):
            try:
                self._read_up_to(row)
            finally:
                self._lock.release()

    def hexdigest(self) -> str:
        with self._lock:
            self._read_up_to(self._cube.shape[1])
            return self._hash.hexdigest()

    def _read_up_to(self, end: int) -> None:
        bands, _, width = shape = self._cube.shape
        at_once = max(READ_BYTES // (width * self._cube.dtype.itemsize), 1)  # lines of one band
        strip = Grid.for_shape(shape).tile[0]
        while self._done < end:
            strip_end = (self._done // strip + 1) * strip
            stop = min(self._done + max(at_once // bands, 1), strip_end, end)
            for first in range(0, bands, at_once):  # in parts only where one line is too long
                chosen = np.arange(first, min(first + at_once, bands))
                self._add(self._cube.read(chosen, slice(self._done, stop), slice(0, width)))
            self._done = stop

    def _add(self, block: np.ndarray) -> None:
        lines = max((1 << 19) // block[:, 0].nbytes, 1)  # each copy stays in the processor's cache
        for first in range(0, block.shape[1], lines):
            part = block[:, first : first + lines].transpose(1, 0, 2)
            self._hash.update(np.ascontiguousarray(part, block.dtype.newbyteorder("<")).data)


class _Elsewhere:
    """Stands in for a SampleDigest in another process."""

    def offer(self, rows: slice, block: np.ndarray) -> None:
        """Ignore the lines: the digest stays in the process that made it."""
