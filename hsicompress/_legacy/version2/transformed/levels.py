"""Checking streams of quantised coefficients, and handing them to an entropy decoder."""

import numpy as np

from hsicompress._codec.transform_coding.entropy import context
from hsicompress._codec.transform_coding.entropy.context import CONTEXTS, MARGIN
from hsicompress._codec.transform_coding.entropy.rans import WORD_BYTES
from hsicompress._codec.transform_coding.transform.partition import SPARE_BYTES, Partition
from hsicompress._core.bytestream import BrokenStream
from hsicompress._legacy.version2.transformed import model, rans_decode, stack_decode


def decode_stack(streams: list[bytes], partition: Partition, *, trellis: bool) -> np.ndarray:
    """Return the float32 (area, LANES) levels of up to LANES streams with the same blocks."""
    mean_contexts = np.array([stream[0] if stream else 0 for stream in streams])
    _check_headers(np.array([len(stream) for stream in streams]), mean_contexts, partition)
    bodies = [stream[1:] for stream in streams]
    levels = stack_decode.decode(bodies, mean_contexts, partition, trellis)
    if levels is None:
        raise BrokenStream("a plane's stream does not end where it should")
    return levels


def _check_headers(sizes: np.ndarray, mean_contexts: np.ndarray, partition: Partition) -> None:
    if sizes.min() <= WORD_BYTES or not partition.counts.all():
        raise BrokenStream("a plane's stream is cut short")
    if mean_contexts.max() >= CONTEXTS:
        raise BrokenStream("a plane's stream has an impossible header")


def pack(streams: list[bytes]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Join streams for the kernels, with room to read past either end. Return their bounds too."""
    margin = bytes(2 * SPARE_BYTES)
    sizes = np.array([len(stream) for stream in streams], np.int64)
    ends = len(margin) + np.cumsum(sizes)
    return np.frombuffer(bytearray().join([margin, *streams, margin]), np.uint8), ends - sizes, ends


def decode_levels(
    data: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    partition: Partition,
    *,
    trellis: bool,
    inter_plane: bool = False,
    spare: int = 0,
) -> np.ndarray:
    """Return the levels of packed streams as float32, each row with `spare` zeros after it."""
    area, mean_contexts = partition.height * partition.width, data[starts]
    _check_headers(ends - starts, mean_contexts, partition)
    levels = np.empty((len(starts), area + spare), np.float32)
    levels[:, area:] = 0
    streams = rans_decode.PackedStreams(data, starts + 1, ends, mean_contexts)
    tables = context.ContextTables(model.WEIGHTS[model.weight_set(inter_plane, partition.height)])
    buffers = context.context_buffers(partition, inter_plane), np.empty(area + 2 * MARGIN, np.int32)
    if not rans_decode.decode_planes(
        streams, trellis, partition, tables, rans_decode.SYMBOL_TABLES, *buffers, levels
    ):
        raise BrokenStream("a plane's stream does not end where it should")
    return levels
