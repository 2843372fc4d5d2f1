"""The Zarr 3 codec "hsicompress", which Zarr finds by its entry point. See docs/zarr.md."""

import asyncio
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec

from hsicompress._core.errors import DataError, UsageError
from hsicompress._core.options import NoiseTable, Options
from hsicompress._pipeline import in_memory

NAME = "hsicompress"


@dataclass(frozen=True)
class HsicompressCodec(ArrayBytesCodec):
    """A Zarr serializer that stores each chunk as the bytes of `hsicompress.encode`."""

    is_fixed_size = False
    configuration: str  # as JSON, so that the codec hashes

    def __init__(self, mode: str = "lossless", band_axis: int | None = None, **given: Any) -> None:
        options = in_memory.array_options(mode=mode, **given)
        settings: dict[str, Any] = {"mode": mode, "band_axis": band_axis}
        settings |= {name: getattr(options, name) for name in given}
        if isinstance(options.noise, NoiseTable):  # a path would mean nothing on another machine
            settings["noise"] = [[band, *row] for band, row in options.noise.rows.items()]
        known = {name: value for name, value in settings.items() if value is not None}
        text = json.dumps(known, default=lambda scalar: scalar.item())
        object.__setattr__(self, "configuration", text)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(**data.get("configuration") or {})

    def to_dict(self) -> dict[str, Any]:
        return {"name": NAME, "configuration": json.loads(self.configuration)}

    @cached_property
    def _settings(self) -> tuple[Options, int | None]:
        given = json.loads(self.configuration)
        band_axis = given.pop("band_axis", None)
        return in_memory.array_options(**given), band_axis

    def validate(self, *, shape: tuple[int, ...], dtype: Any, chunk_grid: Any) -> None:
        options, band_axis = self._settings
        in_memory.check_type(dtype.to_native_dtype(), options)
        axis = in_memory.choose_band_axis(len(shape), band_axis)
        chunk = getattr(chunk_grid, "chunk_shape", shape)
        by_band = options.noise or options.exact_bands or options.drop_bands
        if by_band and axis is not None and chunk[axis] < shape[axis]:
            raise UsageError(
                f"a chunk holds {chunk[axis]} of the {shape[axis]} bands and cannot know which, so "
                "options that name bands do not apply. Use chunks of all bands; check band_axis."
            )

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError("the size of a chunk depends on its samples")

    def _encode_sync(self, chunk: Any, spec: Any) -> Any:
        data = in_memory.encode_array(chunk.as_numpy_array(), *self._settings, 1, spec.fill_value)
        return spec.prototype.buffer.from_bytes(data)

    def _decode_sync(self, data: Any, spec: Any) -> Any:
        array, dtype = in_memory.decode_array(data.to_bytes(), 1), spec.dtype.to_native_dtype()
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
