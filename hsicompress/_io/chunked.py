"""Chunking a lazy DataArray with dask, so that a small window of it is still quick to read.

dask takes longer to plan and schedule the reading of a few small tiles than they take to decode.
So a slice remembers which samples it stands for, and NumPy gets a small one straight from the cube.
Every other operation sees an ordinary dask array.
"""

import math
from numbers import Integral
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr
from dask.array.core import Array

DIRECT_SAMPLES = 1 << 22  # in the chunks that a window touches; with more, dask's threads pay


def chunked(lazy: xr.DataArray, chunks: Any) -> xr.DataArray:
    """Do as `DataArray.chunk`."""
    array = lazy.chunk(chunks, token=uuid4().hex)
    if type(data := array.data) is Array:  # dask may be set up to make arrays of another kind
        array.data = _ReadableSlice.of(data, lazy.variable, math.prod(data.chunksize))
    return array


class _ReadableSlice(Array):
    """A dask array that knows its samples as a lazy variable too."""

    _lazy: xr.Variable
    _chunk_samples: int
    _first_name: str  # assigning to an array renames it, and then only dask knows its samples

    @classmethod
    def of(cls, array: Array, lazy: xr.Variable, chunk_samples: int) -> "_ReadableSlice":
        new = cls(array.dask, array.name, array.chunks, dtype=array.dtype, meta=array)
        new._lazy, new._chunk_samples, new._first_name = lazy, chunk_samples, array.name
        return new

    def __getitem__(self, index: Any) -> Any:
        part, keys = super().__getitem__(index), index if isinstance(index, tuple) else (index,)
        if self.name != self._first_name or not all(map(_is_basic, keys)):
            return part
        return self.of(part, self._lazy[keys], self._chunk_samples)

    def __array__(self, dtype: Any = None, copy: bool | None = None, **kwargs: Any) -> np.ndarray:
        if self.name != self._first_name or self.npartitions * self._chunk_samples > DIRECT_SAMPLES:
            return np.asarray(self.compute(), dtype)
        return np.array(self._lazy.values, dtype)


def _is_basic(key: Any) -> bool:
    """Whether NumPy, dask and xarray all read this key alike."""
    if isinstance(key, slice):
        return key.step in (None, 1)
    return key is Ellipsis or (isinstance(key, Integral) and not isinstance(key, bool))
