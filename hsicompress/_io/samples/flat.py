"""Flat binary arrays, read in pieces that stay in the processor's cache.

Nothing is memory-mapped: mapped pages count as the process's memory, and a file that shrinks or
a share that drops out would kill it with a signal.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import IO, NamedTuple, Protocol

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, warn
from hsicompress._core.positioned import read_at
from hsicompress._io.samples.store import Box, Store

_PIECE_BYTES = 1 << 20
_GAP_BYTES = 16 << 10  # reading this much costs about as much as one more system call


class Bytes(Protocol):
    def open(self) -> AbstractContextManager[IO[bytes]]: ...

    def close(self) -> None: ...


class PlainFile:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with self.path.open("rb", buffering=0) as file:
            yield file

    def close(self) -> None:
        """Each read opens the file anew, so nothing is held."""


class RawStore(Store):
    def __init__(self, source: Bytes, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.source, self.offset, self.shape, self.dtype = source, offset, shape, dtype

    def fill(self, out: np.ndarray, box: Box) -> None:
        with self.source.open() as file:
            fill_from(file, self.offset, self.shape, self.dtype, out, box)

    def close(self) -> None:
        self.source.close()


def fill_from(
    file: IO[bytes], offset: int, shape: tuple[int, ...], dtype: np.dtype, out: np.ndarray, box: Box
) -> None:
    """Copy a box of the C-ordered array at `offset` into `out`."""
    planes, lines, items = box
    line_bytes = shape[2] * dtype.itemsize
    plane_bytes = shape[1] * line_bytes
    start = offset + planes.start * plane_bytes + lines.start * line_bytes
    if line_bytes - out.shape[2] * dtype.itemsize > _GAP_BYTES:
        piece = np.empty(out.shape[1:], dtype)
        for plane in range(len(out)):
            at = start + plane * plane_bytes + items.start * dtype.itemsize
            for line in range(len(piece)):
                read_at(file, piece[line], at + line * line_bytes)
            out[plane] = piece
    elif plane_bytes <= _PIECE_BYTES and plane_bytes - out.shape[1] * line_bytes <= _GAP_BYTES:
        step = _PIECE_BYTES // plane_bytes
        piece = np.empty((min(step, len(out)), *shape[1:]), dtype)
        for first in range(0, len(out), step):
            part = piece[: len(out) - first]
            read_at(file, part, offset + (planes.start + first) * plane_bytes)
            out[first : first + step] = part[:, lines, items]
    else:
        step = max(1, _PIECE_BYTES // line_bytes)
        piece = np.empty((min(step, out.shape[1]), shape[2]), dtype)
        direct = out.dtype == dtype and out.shape[2] == shape[2] and out[0].flags.c_contiguous
        for plane in range(len(out)):
            for first in range(0, out.shape[1], step):
                target = out[plane, first : first + step]
                part = target if direct else piece[: len(target)]
                read_at(file, part, start + plane * plane_bytes + first * line_bytes)
                if not direct:
                    target[...] = part[:, items]


def check_size(path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype) -> int:
    """Refuse a file too short for the array; return how many bytes it has to spare."""
    size, needed = path.stat().st_size, offset + math.prod(shape) * dtype.itemsize
    if size < needed:
        raise DataError(
            f"{path} is too short: it has {size} bytes, and its header describes {needed}. "
            "Fetch it again if it was truncated, or correct the header's sizes and data type."
        )
    return size - needed


_PIECE_BYTES = 1 << 20


class FlatLayout(NamedTuple):
    """Where a header or a label says that the samples lie."""

    path: Path
    offset: int  # of the first sample
    shape: tuple[int, ...]  # in the file's order
    order: tuple[int, ...]  # what each axis of the file is: 0 for band, 1 for y, 2 for x
    dtype: np.dtype
    steps: tuple[int, int]  # bytes from one plane to the next, and from one line to the next

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(self.order.index(axis) for axis in range(3))

    @property
    def is_padded(self) -> bool:
        line = self.shape[2] * self.dtype.itemsize
        return self.steps != (self.shape[1] * line, line)

    def store(self) -> Store:
        """Refuses a file that is too short."""
        planes, lines, items = self.shape
        last_line = self.offset + (planes - 1) * self.steps[0] + (lines - 1) * self.steps[1]
        check_size(self.path, last_line, (items,), self.dtype)
        if self.is_padded:
            return PaddedStore(self)
        return RawStore(PlainFile(self.path), self.offset, self.shape, self.dtype)


class PaddedStore(Store):
    def __init__(self, layout: FlatLayout) -> None:
        self.source, self.offset, self.steps = PlainFile(layout.path), layout.offset, layout.steps
        self.shape, self.dtype = layout.shape, layout.dtype

    def fill(self, out: np.ndarray, box: Box) -> None:
        strides = (*self.steps, self.dtype.itemsize)
        corner = sum(side.start * stride for side, stride in zip(box, strides, strict=True))
        count = max(1, _PIECE_BYTES // strides[1])
        with self.source.open() as file:
            for plane in range(len(out)):
                for first in range(0, out.shape[1], count):
                    target = out[plane, first : first + count]
                    size = (len(target) - 1) * strides[1] + out.shape[2] * strides[2]
                    piece = np.empty(size, np.uint8)
                    start = self.offset + corner + plane * strides[0] + first * strides[1]
                    read_at(file, piece, start)
                    target[...] = np.ndarray(target.shape, self.dtype, piece, strides=strides[1:])


def smoother_order(cube: Cube, header: Path, key: str, settings: tuple[str, str]) -> str:
    """The byte order in which neighbouring samples are more alike, on a logarithmic scale.

    `cube` reads its file in this machine's order. `settings` are the header's lines that would say
    little-endian and big-endian.
    """
    bands, rows, columns = cube.shape
    chosen = np.unique(np.linspace(0, bands - 1, 64).astype(int))
    lines = np.unique(np.linspace(0, rows - 1, 9).astype(int))
    sample = np.hstack([cube.read(chosen, slice(y, y + 1), slice(0, columns)) for y in lines])
    roughness = {}
    for order in "<>":
        with np.errstate(all="ignore"):
            values = sample.view(order + sample.dtype.str[1:]).astype(float).ravel()
            steps = np.nan_to_num(np.abs(np.diff(values)), nan=1e300)
            steps = np.log2(steps[steps > 0])
        # Misread floats are absurdly small as often as they are absurdly large.
        roughness[order] = np.abs(steps).sum()
    order = "<" if roughness["<"] <= roughness[">"] else ">"
    warn(
        f"{header} has no {key!r}. The samples are taken as "
        f"{'little' if order == '<' else 'big'}-endian, which makes them smoother. "
        f"If that is wrong, add the line {settings[order == '<']!r}."
    )
    return order
