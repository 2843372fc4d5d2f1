"""Opening NumPy, dask and other arrays as cubes, masked ones included."""

from typing import Any

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, warn
from hsicompress._core.fields import fits
from hsicompress._core.metadata import Metadata
from hsicompress._io.objects.clusters import computed, portable
from hsicompress._io.samples.axes import checked_axis, kept_axes, with_bands_at
from hsicompress._io.samples.cached import cache_if_wasteful
from hsicompress._io.samples.store import Box, Store, StoreCube, sample_type

_NUMPYS_FILL = 1e20


class ArrayStore(Store):
    """A Store over any array that can be sliced. Masked samples are read as `nodata`."""

    def __init__(self, array: Any, nodata: float | int | None = None, dtype: Any = None) -> None:
        """Wrap an array. `dtype` may be wider than its own, or the same with the other sign."""
        self.array, self.nodata = portable(array), nodata
        self.shape, self.dtype = (1, *array.shape)[-3:], np.dtype(dtype or array.dtype)

    def fill(self, out: np.ndarray, box: Box) -> None:
        part = computed(self.array[box[-self.array.ndim :]])
        out[...] = np.asarray(part).astype(self.dtype, copy=False)
        if np.ma.is_masked(part):
            if self.nodata is None and out.dtype.kind != "f":
                raise DataError(
                    "the array gives masked samples, though it does not say that it is masked. "
                    "Pass it through dask.array.ma.masked_array first."
                )
            np.copyto(out, np.nan if self.nodata is None else self.nodata, where=part.mask)


def squeezed(array: Any, name: str) -> Any:
    kept = kept_axes(array.shape, name)
    if len(kept) == array.ndim:
        return array
    return array[tuple(slice(None) if axis in kept else 0 for axis in range(array.ndim))]


def open_array(array: Any, band_axis: int | None) -> Cube:
    name = "the array"
    array = squeezed(array, name)
    sample_type(np.dtype(array.dtype), name)
    store = _masked_store(array)
    axis = checked_axis(band_axis) if band_axis is not None and array.ndim == 3 else 0
    cube = StoreCube(store, with_bands_at(axis), Metadata(nodata=store.nodata), name)
    if hasattr(array, "chunksize"):  # dask would compute a chunk again for each part and pass
        return cache_if_wasteful(cube, [1, *array.chunksize][-3:], tolerated=0)
    return cube


def _masked_store(array: Any) -> ArrayStore:
    """Wrap an array so that its masked samples get a value that no other sample has."""
    if not (np.ma.is_masked(array) or np.ma.isMaskedArray(getattr(array, "_meta", None))):
        return ArrayStore(array)
    dtype = sample_type(np.dtype(array.dtype), "the array")
    if dtype.kind == "f" and not np.ma.isMaskedArray(array):
        nodata: float | int | None = float("nan")
    else:
        nodata, dtype = _free_value(array, dtype)
    if nodata is not None:
        warn(f"the array's masked samples are stored as the nodata value {nodata}.")
    return ArrayStore(array, nodata, None if dtype == sample_type(array.dtype, "") else dtype)


def _free_value(array: Any, dtype: np.dtype) -> tuple[float | int | None, np.dtype]:
    """Find a nodata value that no unmasked sample has, and a type that holds it.

    It is the array's own fill value, or an end of its type, or else the end of a wider type.
    """
    if np.ma.isMaskedArray(array):
        found = [_survey(array, dtype)]
    else:  # one more pass over a dask array
        from dask import compute, delayed

        found = compute(*(delayed(_survey)(part, dtype) for part in array.to_delayed().flat))
    if not any(is_masked for is_masked, _ in found):
        return None, dtype
    first = next(free for is_masked, free in found if is_masked)
    for value in first:
        if value != value or all(value in free for _, free in found):
            return value, dtype
    if dtype.itemsize == 8:
        raise DataError("the array's samples leave no value free for its mask. Fill it yourself.")
    wider = np.dtype(f"{dtype.kind}{2 * dtype.itemsize}")
    warn(f"the array's samples leave no value free for its mask, so they are widened to {wider}.")
    return np.iinfo(wider).min or np.iinfo(wider).max, wider


def _survey(part: np.ndarray, dtype: np.dtype) -> tuple[bool, list[float | int]]:
    """Tell whether any sample is masked, and list the likely fill values that no other has."""
    own = np.ma.asarray(part).fill_value.item() + 0  # a bool becomes a number
    if dtype.kind == "f":
        values = [float("nan")] if own >= _NUMPYS_FILL else [own, float("nan")]
    else:
        limits = np.iinfo(dtype)
        ends = (limits.min, limits.max) if limits.min else (limits.max, 0)
        default = np.array(np.ma.default_fill_value(part.dtype)).astype(part.dtype)
        is_default = own == default or not fits(own, dtype)
        values = [*([] if is_default else [own]), *ends]
    planes = part if part.ndim > 2 else [part]
    free = [v for v in values if not any(np.ma.filled(p == v, False).any() for p in planes)]
    return bool(np.ma.is_masked(part)), free
