"""Cache in a scratch file the sources whose chunks cut across strips of lines.

The pipeline asks for all bands of a few lines. A file that compresses each whole band as one chunk
would otherwise be decoded in full for every strip.
"""

import itertools
import math
import threading
from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np

from hsicompress._io.files.scratch import Resource, Scratch
from hsicompress._io.samples.flat import box_offset, dense_steps, read_strided
from hsicompress._io.samples.store import Box, Store, StoreCube

_STRIP_LINES, _STRIP_BYTES, _STRIP_COLUMNS = 64, 48 << 20, 256  # how the pipeline reads
_UNIT_BYTES = 4 << 20
_BULKY_BYTES = 24 << 20  # decoding takes about three times a unit's size in memory
_TOLERATED_WASTE = 2.0


def cache_if_wasteful(
    cube: StoreCube, chunks: Sequence[int], tolerated: float = _TOLERATED_WASTE
) -> StoreCube:
    """Return the cube, cached if reading it in strips would decode its chunks many times.

    `chunks` is the least that the store can read at a time, in its own order of axes.
    """
    chunk = [min(chunks[axis], side) for axis, side in zip(cube.axes, cube.shape, strict=True)]
    bands, _, columns = cube.shape
    fitting = _STRIP_BYTES // (bands * _STRIP_LINES * cube.dtype.itemsize)
    width = columns if fitting >= columns else max(fitting // _STRIP_COLUMNS, 1) * _STRIP_COLUMNS
    strip = (bands, _STRIP_LINES, width)
    waste = math.prod(
        (asked + side - math.gcd(asked, side)) / asked
        for asked, side, whole in zip(strip, chunk, cube.shape, strict=True)
        if asked < whole
    )
    return cached(cube, chunk) if waste > tolerated else cube


def cache_if_transposed(cube: StoreCube) -> StoreCube:
    """Return a cube of a flat array, cached if lines vary fastest: a strip touches all of it."""
    return cache_if_wasteful(cube, (1, 1, cube.store.shape[2])) if cube.axes[1] == 2 else cube


def cached(cube: StoreCube, chunk: Sequence[int]) -> StoreCube:
    """Return a cube that decodes each (band, y, x) `chunk` once, into a scratch file."""
    copy = StoreCube(CachedStore(cube, chunk), (0, 1, 2), cube.metadata, cube.name, cube.files)
    copy.variables, copy.unread = cube.variables, cube.unread
    return copy


class _Units:
    """The scratch file, and which units of the cube have reached it."""

    def __init__(self, name: str) -> None:
        self.scratch = Scratch(name)
        self.is_zero: dict[tuple[int, ...], bool] = {}  # all-zero units take no space
        self.locks: dict[tuple[int, ...], threading.Lock] = defaultdict(threading.Lock)
        self.one_at_a_time = threading.Lock()


class CachedStore(Store):
    """Another cube's samples, copied to a scratch file in units as they are first read."""

    def __init__(self, source: StoreCube, chunk: Sequence[int]) -> None:
        self.source, self.shape, self.dtype = source, source.shape, source.dtype
        self.unit = list(chunk)
        for axis in (2, 1, 0):  # whole chunks, enough of them to make a read worth its call
            count = max(1, _UNIT_BYTES // (math.prod(self.unit) * self.dtype.itemsize))
            self.unit[axis] = min(self.unit[axis] * count, self.shape[axis])
        self.counts = [-(-side // unit) for side, unit in zip(self.shape, self.unit, strict=True)]
        self.is_bulky = math.prod(self.unit) * self.dtype.itemsize > _BULKY_BYTES
        self.units = Resource(partial(_Units, source.name))

    def fill(self, out: np.ndarray, box: Box) -> None:
        units = self.units.get()
        spans = zip(box, self.unit, strict=True)
        touched = list(itertools.product(*(range(s.start // n, -(-s.stop // n)) for s, n in spans)))
        for wait in (False, True):  # first the units that no other thread is busy with
            for index in touched:
                if index not in units.is_zero and units.locks[index].acquire(wait):
                    try:
                        with units.one_at_a_time if self.is_bulky else nullcontext():
                            self._decode(units, index)
                    finally:
                        units.locks[index].release()
        for index in touched:
            extent = self._extent(index)
            common = [
                slice(max(a.start, b.start), min(a.stop, b.stop))
                for a, b in zip(box, extent, strict=True)
            ]
            target = out[_within(common, box)]
            if units.is_zero[index]:
                target[...] = 0
            else:
                steps = dense_steps([side.stop - side.start for side in extent], self.dtype)
                start = self._offset(index) + box_offset(_within(common, extent), steps, self.dtype)
                read_strided(units.scratch.file, start, steps, self.dtype, target)

    def _decode(self, units: _Units, index: tuple[int, ...]) -> None:
        if index in units.is_zero:
            return
        bands, rows, columns = self._extent(index)
        samples = self.source.read(np.arange(bands.start, bands.stop), rows, columns)
        is_zero = not samples.view(np.uint8).max()  # by its bytes, since -0.0 is not 0.0
        if not is_zero:
            units.scratch.write(samples, self._offset(index))
        units.is_zero[index] = is_zero

    def _extent(self, index: tuple[int, ...]) -> Box:
        sides = zip(index, self.unit, self.shape, strict=True)
        return tuple(slice(i * unit, min((i + 1) * unit, side)) for i, unit, side in sides)

    def _offset(self, index: tuple[int, ...]) -> int:
        position = int(np.ravel_multi_index(index, self.counts))
        return position * math.prod(self.unit) * self.dtype.itemsize

    def extents(self) -> dict[Path, int]:
        return self.source.store.extents()

    def close(self) -> None:
        self.units.release()
        self.source.close()


def _within(inner: Sequence[slice], outer: Box) -> Box:
    pairs = zip(inner, outer, strict=True)
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)
