"""A Cube as a lazy xarray.DataArray. The way back is in `objects.data_array`."""

import os
import sys
import threading
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from hsicompress._core.cube import Cube
from hsicompress._io.formats.cf.encode import to_labels
from hsicompress._io.formats.cf.names import DIMENSIONS, VARIABLE

_GAP = 256  # wanted lines or columns further apart than this are read separately
_PIECE_BYTES = 64 << 20


def to_dataarray(cube: Cube, *, tile: tuple[int, int] | None = None) -> xr.DataArray:
    """Wrap a cube as a lazy DataArray. `tile` is the lines and columns in which it is best read."""
    labels = to_labels(cube.metadata, cube.shape, cube.dtype)
    coordinates = {
        name: xr.Variable((item.dimension or "").split(), item.values, item.attrs)
        for name, item in labels.coordinates.items()
    }
    # Joining arrays keeps only the first one's attributes, but the coordinates of all.
    for name, values in (("gain", cube.metadata.gains), ("offset", cube.metadata.offsets)):
        if values:
            coordinates.setdefault(name, xr.Variable("band", np.array(values)))
    samples: Any = indexing.LazilyIndexedArray(_CubeArray(cube))
    variable = xr.Variable(DIMENSIONS, indexing.CopyOnWriteArray(samples), labels.attrs)
    array = xr.DataArray(variable, coordinates, name=VARIABLE)
    if "grid_mapping" in array.attrs:  # where xarray and rioxarray keep it
        array.encoding["grid_mapping"] = array.attrs.pop("grid_mapping")
    if tile:
        sides = (cube.shape[0], *map(min, tile, cube.shape[1:]))
        array.encoding["preferred_chunks"] = dict(zip(DIMENSIONS, sides, strict=True))
    return array


class _CubeArray(BackendArray):
    """A cube behind xarray's lazy indexing."""

    def __init__(self, cube: Cube) -> None:
        self.cube, self.shape, self.dtype = cube, cube.shape, cube.dtype

    def __deepcopy__(self, memo: dict) -> "_CubeArray":
        return self  # it never changes

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        if isinstance(key, indexing.VectorizedIndexer):
            support = indexing.IndexingSupport.OUTER
            return indexing.explicit_indexing_adapter(key, self.shape, support, self._outer)
        return self._outer(key.tuple)

    def _outer(self, key: tuple) -> np.ndarray:
        wanted = [np.arange(side)[part] for side, part in zip(self.shape, key, strict=True)]
        shape = [positions.size for positions in wanted if positions.ndim]
        if 0 in shape:
            return np.empty(shape, self.dtype)
        ascending = [np.unique(positions) for positions in wanted]
        values = self._gather(*ascending)
        for axis, (positions, read) in enumerate(zip(wanted, ascending, strict=True)):
            if not np.array_equal(positions.ravel(), read):
                values = values.take(np.searchsorted(read, positions.ravel()), axis)
        return values.reshape(shape)

    def _gather(self, bands: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        if _is_run(rows) and _is_run(columns):
            return self.cube.read(bands, _span(rows), _span(columns))
        out = np.empty((len(bands), len(rows), len(columns)), self.dtype)
        for across in _groups(columns, self.shape[2]):
            xs = columns[across]
            line_bytes = len(bands) * int(xs[-1] - xs[0] + 1) * self.dtype.itemsize
            height = 1 << max(_PIECE_BYTES // line_bytes, 64).bit_length() - 1  # whole tiles
            for down in _groups(rows, height):
                ys = rows[down]
                piece = self.cube.read(bands, _span(ys), _span(xs))
                out[:, down, across] = piece[:, (ys - ys[0])[:, None], xs - xs[0]]
        return out


def _span(positions: np.ndarray) -> slice:
    return slice(int(positions[0]), int(positions[-1]) + 1)


def _is_run(positions: np.ndarray) -> bool:
    return bool(positions[-1] - positions[0] == len(positions) - 1)


def _groups(positions: np.ndarray, period: int) -> Iterator[slice]:
    """Split ascending positions at wide gaps and at multiples of the period."""
    breaks = (np.diff(positions) > _GAP) | (np.diff(positions // period) > 0)
    for start, stop in pairwise([0, *(np.flatnonzero(breaks) + 1), len(positions)]):
        yield slice(start, stop)


def _forget_dasks_threads() -> None:
    """Make dask start new threads in a forked child, where it would wait for its parent's."""
    fresh = {"default_pool": None, "pools_lock": threading.Lock()}
    if threaded := sys.modules.get("dask.threaded"):
        vars(threaded).update({name: fresh[name] for name in fresh.keys() & vars(threaded).keys()})
        getattr(threaded, "pools", {}).clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_dasks_threads)
