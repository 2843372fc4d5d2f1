"""What the Zarr codec needs to know of an array that is being created, and Zarr does not tell it.

Zarr shows a codec neither the filters before it nor, inside a shard, the array's shape. Both are
arguments of a call further up the stack, and are read from there.
"""

import inspect
from typing import Any, NamedTuple

from zarr.abc.codec import ArrayArrayCodec
from zarr.codecs import ShardingCodec, TransposeCodec
from zarr.registry import get_codec_class

_CREATOR = "_create_metadata_v3"  # not called to open an array, so no old store is ever refused


class NewArray(NamedTuple):
    """An array's layout, in its own order of axes."""

    shape: tuple[int, ...]
    chunk: tuple[int, ...]  # what the codec gets at a time: the inner chunk of a shard
    order: tuple[int, ...]  # the array's axes as transpositions hand them to the codec
    filters: list[str]  # the other codecs that come before it
    dimension_names: tuple[str | None, ...]
    attributes: dict[str, Any]


def array_being_created() -> NewArray | None:
    """Return the array that the calling thread is creating, if it is creating one."""
    frame = inspect.currentframe()
    while frame and frame.f_back and frame.f_back.f_code.co_name != _CREATOR:
        frame = frame.f_back
    given = frame.f_locals if frame and frame.f_back else {}
    if not {"shape", "chunk_grid", "codecs"} <= given.keys():
        return None
    shape = tuple(given["shape"])
    chunk = tuple(getattr(given["chunk_grid"], "chunk_shape", shape))
    order, filters, pending = tuple(range(len(shape))), [], list(given["codecs"])
    while pending:
        codec = pending.pop(0)
        if isinstance(codec, dict):
            codec = get_codec_class(codec["name"]).from_dict(codec)
        if isinstance(codec, TransposeCodec):
            order = tuple(order[axis] for axis in codec.order)
        elif isinstance(codec, ShardingCodec):
            chunk = tuple(side for _, side in sorted(zip(order, codec.chunk_shape, strict=False)))
            pending = list(codec.codecs)
        elif isinstance(codec, ArrayArrayCodec):
            filters.append(str(codec.to_dict()["name"]))
    names = tuple(given.get("dimension_names") or ())
    return NewArray(shape, chunk, order, filters, names, given.get("attributes") or {})
