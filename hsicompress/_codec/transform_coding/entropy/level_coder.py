"""Quantised coefficients to bytes and back, with fixed integer tables chosen by context.

A level is a signed multiple of the step. Its index is its magnitude, or under the trellis half
of that, rounded up. Folded, indices run 0, -1, 1, -2, 2... as 0, 1, 2, 3, 4... The high bits of
that are a symbol, and the low bits go raw.
"""

from collections.abc import Callable

import numpy as np

from hsicompress._codec.transform_coding.entropy import (
    context,
    model,
    rans_decode,
    rans_encode,
    stack_context,
    stack_decode,
    stack_encode,
)
from hsicompress._codec.transform_coding.entropy.context import CONTEXTS, MARGIN
from hsicompress._codec.transform_coding.entropy.rans import WORD_BYTES
from hsicompress._codec.transform_coding.transform import stack
from hsicompress._codec.transform_coding.transform.partition import SPARE_BYTES, Partition
from hsicompress._core.bytestream import BrokenStream
from hsicompress._core.errors import DataError

WORST_BYTES = 8  # of one level
SLACK = 200  # after each stream: for its header and state, and to stagger the streams in the cache
FEWEST_IN_LANES = 8  # fewer streams are encoded sooner in turn


class OutOfRange(DataError):
    """The error for planes that a coder cannot hold. Nothing was coded."""

    def __init__(self, *_: object) -> None:
        super().__init__(
            "The samples span too many steps for the coder. Use a larger --qs, or --mode lossless."
        )


def encode_levels(
    levels: np.ndarray, partition: Partition, *, trellis: bool, inter_plane: bool = False
) -> list[bytes]:
    """Code each row of int32 `levels` into a stream. Inter-plane ones decode together."""
    weights = model.WEIGHTS[model.weight_set(inter_plane, partition.height)]
    contexts, mean_contexts = context.known_contexts(levels, partition, weights, inter_plane)
    streams = []
    for part in stack.parts(len(levels)):
        encoder, arrays = rans_encode.encode, [levels[part], contexts[part]]
        if part.stop - part.start >= FEWEST_IN_LANES:
            encoder = stack_encode.encode
            arrays = [stack.from_rows(rows, levels.shape[1]) for rows in arrays]
        streams += _encode(encoder, arrays[0], arrays[1], mean_contexts[part], partition, trellis)
    return streams


def encode_stack(
    levels: np.ndarray, count: int, partition: Partition, *, trellis: bool
) -> list[bytes]:
    """Code the first `count` lanes of int32 (area, LANES) `levels`, each into a stream."""
    contexts, mean_contexts = stack_context.known_contexts(levels, partition)
    return _encode(stack_encode.encode, levels, contexts, mean_contexts[:count], partition, trellis)


def _encode(
    encoder: Callable[..., bool],
    levels: np.ndarray,
    contexts: np.ndarray,
    mean_contexts: np.ndarray,
    partition: Partition,
    trellis: bool,
) -> list[bytes]:
    """Return a stream for each mean context.

    The levels and contexts are laid out for the encoder.
    """
    count, room = len(mean_contexts), WORST_BYTES * partition.height * partition.width + SLACK
    data, ends = np.empty(room * count, np.uint8), np.arange(1, room * count, room)
    data[::room] = mean_contexts
    if not encoder(levels, int(trellis), contexts, ends, data):
        raise OutOfRange
    return [data[room * lane : end].tobytes() for lane, end in enumerate(ends.tolist())]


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
