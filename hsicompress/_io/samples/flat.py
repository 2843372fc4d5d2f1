"""Read and write uncompressed arrays in files, in pieces that stay in the processor's cache.

Nothing is memory-mapped: mapped pages count as the process's memory, and a file that shrinks or a
share that drops out would kill it with a signal.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import product
from pathlib import Path
from typing import IO

import numpy as np

from hsicompress._core.errors import DataError, warn
from hsicompress._core.positioned import read_at, write_at
from hsicompress._io.samples.store import Box, Store, StoreCube, spread_lines

_PIECE_BYTES = 1 << 20
_GAP_BYTES = 16 << 10  # reading this much costs about as much as one more system call


class RawStore(Store):
    """An array whose samples lie uncompressed in a file. A file too short for them is refused.

    `steps` are the bytes from one plane to the next and from one line to the next, where other
    bytes lie between them. `spare` counts the file's bytes after the last sample.
    """

    def __init__(
        self,
        path: Path,
        offset: int,
        shape: tuple[int, ...],
        dtype: np.dtype,
        steps: Sequence[int] | None = None,
    ) -> None:
        self.path, self.offset, self.shape, self.dtype = path.absolute(), offset, shape, dtype
        self.steps = tuple(steps or dense_steps(shape, dtype))
        last_line = offset + (shape[0] - 1) * self.steps[0] + (shape[1] - 1) * self.steps[1]
        self.spare = self._check_size(path, last_line + shape[2] * dtype.itemsize)

    def _check_size(self, path: Path, needed: int) -> int:
        return check_size(path, needed)

    def open(self) -> AbstractContextManager[IO[bytes]]:
        """Open the bytes that `offset` counts. Each read does so anew, so nothing is held."""
        return self.path.open("rb", buffering=0)

    def fill(self, out: np.ndarray, box: Box) -> None:
        with self.open() as file:
            start = self.offset + box_offset(box, self.steps, self.dtype)
            read_strided(file, start, self.steps, self.dtype, out)

    def extents(self) -> dict[Path, int]:
        return {self.path: self.offset + self.shape[0] * self.steps[0]}


def axes_of(order: Sequence[int]) -> tuple[int, ...]:
    """Return where band, y and x are in a file that holds those axes in this order."""
    return tuple(order.index(axis) for axis in range(3))


def dense_steps(shape: Sequence[int], dtype: np.dtype) -> tuple[int, int]:
    """Return the bytes from plane to plane and from line to line of an array with no padding."""
    return shape[1] * shape[2] * dtype.itemsize, shape[2] * dtype.itemsize


def box_offset(box: Box, steps: Sequence[int], dtype: np.dtype) -> int:
    """Return the bytes from an array's first sample to the first sample of a box."""
    return box[0].start * steps[0] + box[1].start * steps[1] + box[2].start * dtype.itemsize


def read_strided(
    file: IO[bytes], offset: int, steps: Sequence[int], dtype: np.dtype, out: np.ndarray
) -> None:
    """Fill `out` with the samples at `offset`, whose planes and lines are `steps` bytes apart."""
    for start, size, part in _pieces(offset, steps, dtype, out):
        if part.dtype == dtype and part.flags.c_contiguous and size == part.nbytes:
            read_at(file, part, start)
        else:
            read_at(file, span := np.empty(size, np.uint8), start)
            part[...] = np.ndarray(part.shape, dtype, span, 0, (*steps[:2], dtype.itemsize))


def write_strided(
    file: IO[bytes], offset: int, steps: Sequence[int], dtype: np.dtype, samples: np.ndarray
) -> None:
    """Write samples where `read_strided` would read them.

    Bytes between them may be read and written again, so no other thread may be writing there.
    """
    for start, size, part in _pieces(offset, steps, dtype, samples):
        if size == part.size * dtype.itemsize:
            write_at(file, np.ascontiguousarray(part, dtype), start)
        else:
            read_at(file, span := np.empty(size, np.uint8), start)
            np.ndarray(part.shape, dtype, span, 0, (*steps[:2], dtype.itemsize))[...] = part
            write_at(file, span, start)


def _pieces(
    offset: int, steps: Sequence[int], dtype: np.dtype, samples: np.ndarray
) -> Iterator[tuple[int, int, np.ndarray]]:
    """Split samples into parts worth one system call; yield each one's offset, span and view."""
    if not samples.size:
        return
    planes, lines, items = samples.shape
    line_bytes = items * dtype.itemsize
    plane_bytes = (lines - 1) * steps[1] + line_bytes
    if lines > 1 and steps[1] - line_bytes > _GAP_BYTES:
        depth, height = 1, 1
    elif steps[0] - plane_bytes > _GAP_BYTES or plane_bytes > _PIECE_BYTES:
        depth, height = 1, max(1, _PIECE_BYTES // max(steps[1], 1))
    else:
        depth, height = max(1, _PIECE_BYTES // max(steps[0], 1)), lines
    for plane, line in product(range(0, planes, depth), range(0, lines, height)):
        part = samples[plane : plane + depth, line : line + height]
        size = (len(part) - 1) * steps[0] + (part.shape[1] - 1) * steps[1] + line_bytes
        yield offset + plane * steps[0] + line * steps[1], size, part


def check_size(path: Path, needed: int) -> int:
    """Refuse a file with fewer bytes than its header describes; return how many it has to spare."""
    size = path.stat().st_size
    if size < needed:
        raise DataError(
            f"{path} is too short: it has {size} bytes, and its header describes {needed}. "
            "Fetch it again if it was truncated, or correct the header's sizes and data type."
        )
    return size - needed


def guess_byte_order(cube: StoreCube, header: Path, key: str, settings: tuple[str, str]) -> None:
    """Give a cube's store the byte order in which neighbouring samples are more alike.

    It has this machine's order so far. `settings` are the header's lines that would say
    little-endian and big-endian.
    """
    sample = spread_lines(cube, 64)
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
    cube.store.dtype = np.dtype(order + sample.dtype.str[1:])
