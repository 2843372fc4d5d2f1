"""The Zarr 3 codec "hsicompress", found by its entry point. See docs/2-compress/zarr.md."""

import asyncio
import json
import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec

from hsicompress._analysis.screen import choose_nodata
from hsicompress._codec.modes import MODES
from hsicompress._core.errors import DataError, UsageError
from hsicompress._core.fields import fits
from hsicompress._core.options import NoiseTable, Options, band_positions
from hsicompress._pipeline import in_memory
from hsicompress._plugins.zarr_creation import NewArray, array_being_created

NAME = "hsicompress"
_NOT_FINITE = {"NaN": math.nan, "Infinity": math.inf, "-Infinity": -math.inf}  # as Zarr spells them


@dataclass(frozen=True)
class HsicompressCodec(ArrayBytesCodec):
    """A Zarr serializer that stores each chunk as the bytes of `hsicompress.encode`."""

    is_fixed_size = False
    configuration: str  # as JSON, so that the codec hashes

    def __init__(self, mode: str = "lossless", band_axis: int | None = None, **given: Any) -> None:
        options = _options(mode=mode, **given)
        settings: dict[str, Any] = {"mode": mode, "band_axis": band_axis}
        settings |= {name: getattr(options, name) for name in given}
        if isinstance(options.noise, NoiseTable):  # a path would mean nothing on another machine
            settings["noise"] = [[band, *row] for band, row in options.noise.rows.items()]
        known = {name: _as_json(name, it) for name, it in settings.items() if it is not None}
        object.__setattr__(self, "configuration", json.dumps(known, allow_nan=False))

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(**data.get("configuration") or {})

    def to_dict(self) -> dict[str, Any]:
        return {"name": NAME, "configuration": json.loads(self.configuration)}

    @cached_property
    def _settings(self) -> tuple[Options, int | None]:
        given = json.loads(self.configuration)
        band_axis = given.pop("band_axis", None)
        return _options(**given), band_axis

    def evolve_from_array_spec(self, array_spec: Any) -> Self:
        """Take a new array's band axis and `_FillValue`, or refuse one that breaks a promise."""
        if not (array := array_being_created()):
            return self
        options, band_axis = self._settings
        dtype, found = array_spec.dtype.to_native_dtype(), dict[str, Any]()
        names = array.dimension_names
        named = [axis for axis, name in enumerate(names) if name in in_memory.BAND_NAMES]
        axis = in_memory.choose_band_axis(len(array.shape), band_axis)
        # The name outranks band_axis, which xarray keeps in `encoding` through a transposition.
        if len(named) == 1 and named != [axis] and array.order[named[0]] == named[0]:
            axis, found["band_axis"] = named[0], named[0] - len(names)
        if not array.filters:
            in_memory.check_type(dtype, options)
        if _is_lossy(options):
            _check_filters(options, array, axis)
            _check_bands(options, array, axis)
            choose_nodata(dtype, None, options.nodata)
            fill = array.attributes.get("_FillValue")
            if options.nodata is None and isinstance(fill, Real) and fits(float(fill), dtype):
                found["nodata"] = fill
        return type(self)(**json.loads(self.configuration) | found)

    def validate(self, *, shape: tuple[int, ...], dtype: Any, chunk_grid: Any) -> None:
        """Check what Zarr itself shows. It does not call this for a codec inside a shard."""
        options, band_axis = self._settings
        in_memory.check_type(dtype.to_native_dtype(), options)
        axis = in_memory.choose_band_axis(len(shape), band_axis)
        if axis is not None:
            _check_chunk(options, shape[axis], getattr(chunk_grid, "chunk_shape", shape)[axis])

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError("the size of a chunk depends on its samples")

    def _encode_sync(self, chunk: Any, spec: Any) -> Any:
        array, fill = chunk.as_numpy_array().reshape(spec.shape), spec.fill_value
        if not np.can_cast(np.asarray(fill).dtype, array.dtype):
            fill = None  # a filter has changed the samples' type, and Zarr has not converted it
        data = in_memory.encode_array(array, *self._settings, 1, fill)
        return spec.prototype.buffer.from_bytes(data)

    def _decode_sync(self, data: Any, spec: Any) -> Any:
        array, dtype = in_memory.decode_array(data.to_bytes(), 1), spec.dtype.to_native_dtype()
        if array.shape == (math.prod(spec.shape),):  # as some filters hand it over
            array = array.reshape(spec.shape)
        if array.shape != spec.shape or not np.can_cast(array.dtype, dtype, "equiv"):
            raise DataError(
                f"a chunk holds {array.shape} {array.dtype}, where its array has chunks of "
                f"{spec.shape} {dtype}. It belongs to another array: restore the store from a copy."
            )
        return spec.prototype.nd_buffer.from_numpy_array(array)

    # The kernels release the GIL, so Zarr's chunks run side by side on its threads.
    async def _encode_single(self, chunk: Any, spec: Any) -> Any:
        return await asyncio.to_thread(self._encode_sync, chunk, spec)

    async def _decode_single(self, data: Any, spec: Any) -> Any:
        return await asyncio.to_thread(self._decode_sync, data, spec)


def _options(nodata: Any = None, **given: Any) -> Options:
    number = _NOT_FINITE.get(nodata, nodata) if isinstance(nodata, str) else nodata
    return in_memory.array_options(nodata=number, **given)


def _as_json(name: str, value: Any) -> Any:
    """Return an option's value as JSON can hold it, which has no NaN and no NumPy types."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return [_as_json(name, item) for item in value]
    if isinstance(value, int | str):
        return value
    if isinstance(value, Real):
        return float(value) if math.isfinite(value) else json.dumps(float(value))
    raise UsageError(f"{name} is {value!r}, which Zarr's metadata cannot hold. Give a number.")


def _is_lossy(options: Options) -> bool:
    return MODES[options.mode].default_qs is not None or bool(options.drop_bands)


def _names_bands(options: Options) -> bool:
    return bool(options.noise or options.exact_bands or options.drop_bands)


def _check_filters(options: Options, array: NewArray, axis: int | None) -> None:
    """Refuse the filters after which a loss would not be the one that the options promise."""
    if array.filters:
        raise UsageError(
            f"the filter {array.filters[0]} changes the samples before they are coded, so a lossy "
            "mode cannot keep its promise about the error. Remove it, or use lossless mode."
        )
    is_moved = axis is not None and array.order[axis] != axis
    if is_moved and (options.max_error is None or _names_bands(options)):
        raise UsageError(
            "the transpose filter moves the band axis, so rows or columns could be taken for "
            "bands. Remove that filter, and give the array's own band_axis."
        )


def _check_bands(options: Options, array: NewArray, axis: int | None) -> None:
    bands, chunk = (1, 1) if axis is None else (array.shape[axis], array.chunk[axis])
    _check_chunk(options, bands, chunk)
    for name in ("drop_bands", "exact_bands"):
        if named := getattr(options, name):
            band_positions(named, range(1, chunk + 1), name)


def _check_chunk(options: Options, bands: int, chunk: int) -> None:
    if _names_bands(options) and chunk < bands:
        raise UsageError(
            f"a chunk holds {chunk} of the {bands} bands and cannot know which, so options that "
            "name bands do not apply. Use chunks of all bands, in a shard too; check band_axis."
        )
