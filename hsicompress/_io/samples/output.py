"""Flat binary arrays, written in place by any number of threads."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from hsicompress._core.metadata import Metadata
from hsicompress._core.positioned import read_at, write_at

Put = Callable[[np.ndarray, int, int], None]


@dataclass(frozen=True)
class Output:
    path: Path
    shape: tuple[int, int, int]
    dtype: np.dtype
    metadata: Metadata
    overwrite: bool
    inputs: Sequence[Path]


_PIECE_BYTES = 1 << 20
_GAP_BYTES = 16 << 10  # copying this much twice costs about as much as one more system call
_LOCKS = 64


@contextmanager
def raw_samples(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, order: tuple[int, ...]
) -> Iterator[Put]:
    """Write the array at `offset`; `order` lists its (band, y, x) axes as the file holds them."""
    with path.open("r+b", buffering=0) as file:
        array = _FlatArray(file, offset, tuple(shape[axis] for axis in order), dtype)

        def put(block: np.ndarray, row: int, column: int) -> None:
            array.write(block.transpose(order), [(0, int(row), int(column))[a] for a in order])

        yield put


class _FlatArray:
    def __init__(self, file: IO[bytes], offset: int, shape: tuple[int, ...], dtype: np.dtype):
        self.file, self.offset, self.shape, self.dtype = file, offset, shape, dtype
        self.line_bytes = shape[2] * dtype.itemsize
        self.plane_bytes = shape[1] * self.line_bytes
        self.locks = [threading.Lock() for _ in range(_LOCKS)]
        file.truncate(max(file.seek(0, os.SEEK_END), offset + shape[0] * self.plane_bytes))

    def write(self, block: np.ndarray, corner: list[int]) -> None:
        start = self.offset + corner[0] * self.plane_bytes + corner[1] * self.line_bytes
        if block.shape[1:] == self.shape[1:]:
            step = max(1, _PIECE_BYTES // self.plane_bytes)
            for first in range(0, len(block), step):
                self._write(block[first : first + step], start + first * self.plane_bytes)
            return
        for index, plane in enumerate(block):
            at = start + index * self.plane_bytes
            if plane.shape[1] == self.shape[2]:
                self._write(plane, at)
            else:
                with self.locks[(corner[0] + index) % _LOCKS]:
                    self._write_part_lines(plane, at, corner[2])

    def _write_part_lines(self, plane: np.ndarray, start: int, first: int) -> None:
        if self.line_bytes - plane.shape[1] * self.dtype.itemsize > _GAP_BYTES:
            for index, line in enumerate(plane):
                self._write(line, start + index * self.line_bytes + first * self.dtype.itemsize)
            return
        lines = np.empty((len(plane), self.shape[2]), self.dtype)  # cheaper than a call a line
        read_at(self.file, lines, start)
        lines[:, first : first + plane.shape[1]] = plane
        self._write(lines, start)

    def _write(self, samples: np.ndarray, offset: int) -> None:
        write_at(self.file, np.ascontiguousarray(samples, self.dtype), offset)
