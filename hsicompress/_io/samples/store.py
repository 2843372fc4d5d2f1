"""`Store`, an array in a file's own order of axes and bytes, and `StoreCube`, its Cube."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, warn
from hsicompress._core.limits import check_shape
from hsicompress._core.metadata import Metadata
from hsicompress._io.files.failures import reading

Box = tuple[slice, ...]
_PIECE_BYTES = 8 << 20
_SPREAD_LINES = 9


class Store(ABC):
    """An array of three axes in a file's own order. It pickles, and threads may share it."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @abstractmethod
    def fill(self, out: np.ndarray, box: Box) -> None:
        """Copy the samples in the box into `out`, which may have any strides and a wider type."""

    def close(self) -> None:  # noqa: B027 - most stores hold nothing open
        """Release handles and scratch files."""

    def extents(self) -> dict[Path, int]:
        """Return the most bytes that the samples and their header explain in each known file."""
        return {}

    def take(self, box: Box) -> np.ndarray:
        out = np.empty([side.stop - side.start for side in box], self.dtype.newbyteorder("="))
        self.fill(out, box)
        return out


class StoreCube(Cube):
    """A Cube that reads a Store, in (band, y, x) order and this machine's byte order."""

    variables: tuple[str, ...] = ()  # the named arrays that it is read from, if its file has any

    def __init__(
        self,
        store: Store,
        axes: Sequence[int],
        metadata: Metadata,
        name: object,
        files: Sequence[Path] = (),
    ) -> None:
        """`axes` says which of the store's axes are band, y and x."""
        self.store, self.axes, self.name = store, tuple(axes), str(name)
        bands, rows, columns = (int(store.shape[axis]) for axis in axes)
        self.shape = (bands, rows, columns)
        self.dtype = sample_type(store.dtype, self.name)
        if self.dtype.kind != store.dtype.kind or self.dtype.itemsize != store.dtype.itemsize:
            warn(f"{name} holds {store.dtype.name} samples, which are widened to {self.dtype}.")
        check_shape(self.shape, self.dtype.itemsize, self.name)
        self.metadata = metadata
        self.files = tuple(file.absolute() for file in files)

    def read(self, bands: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        bands = np.asarray(bands)
        shape = (len(bands), rows.stop - rows.start, columns.stop - columns.start)
        out = np.empty(shape, self.dtype)
        if not out.size:
            return out
        starts = [0, *(np.flatnonzero(np.diff(bands) != 1) + 1), len(bands)]
        with reading(self.name):
            if len(starts) > 2 and self.axes[0] != 0:
                self._pick(out, bands, rows, columns)
                return out
            for start, stop in pairwise(starts):
                run = slice(bands[start], bands[stop - 1] + 1)
                self._fill(out[start:stop], (run, rows, columns))
        return out

    def _pick(self, out: np.ndarray, bands: np.ndarray, rows: slice, columns: slice) -> None:
        """Read scattered bands in one pass over all of them, which is faster if interleaved."""
        span = slice(bands[0], bands[-1] + 1)
        count = int(span.stop - span.start)
        step = max(1, _PIECE_BYTES // (count * out[0, 0].nbytes))
        for top in range(0, out.shape[1], step):
            part = out[:, top : top + step]
            lines = slice(rows.start + top, rows.start + top + part.shape[1])
            piece = np.empty((count, *part.shape[1:]), self.dtype)
            self._fill(piece, (span, lines, columns))
            part[...] = piece[bands - bands[0]]

    def _fill(self, out: np.ndarray, box: Box) -> None:
        order = np.argsort(self.axes)
        plain = tuple(slice(int(box[axis].start), int(box[axis].stop)) for axis in order)
        self.store.fill(out.transpose(order), plain)

    def close(self) -> None:
        self.store.close()


def sample_type(dtype: np.dtype, name: str) -> np.dtype:
    """Return the native type that holds these samples exactly, or refuse them."""
    if dtype.kind == "b":
        return np.dtype("u1")
    if dtype.kind in "iu" or (dtype.kind == "f" and dtype.itemsize <= 8):
        return np.dtype(f"{dtype.kind}{max(dtype.itemsize, 4 if dtype.kind == 'f' else 1)}")
    remedy = "Save its parts as separate real cubes" if dtype.kind == "c" else "Convert it"
    raise DataError(
        f"{name} holds {dtype.name} samples, and only integers, float32 and float64 "
        f"can be compressed. {remedy}."
    )


def spread_lines(cube: Cube, most_bands: int) -> np.ndarray:
    """Read a few whole lines of some bands, spread from the first of each to the last."""
    bands, rows, columns = cube.shape
    chosen = np.unique(np.linspace(0, bands - 1, most_bands).astype(int))
    lines = np.unique(np.linspace(0, rows - 1, _SPREAD_LINES).astype(int))
    return np.hstack([cube.read(chosen, slice(y, y + 1), slice(0, columns)) for y in lines])
