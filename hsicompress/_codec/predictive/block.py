"""Lossless coding of a block of samples: predicted, deflated or stored, whichever is smallest."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from hsicompress._codec.predictive.decode import decode_predicted
from hsicompress._codec.predictive.encode import CodedBlock, encode_predicted
from hsicompress._codec.predictive.layout import Layout
from hsicompress._core.bytestream import (
    BrokenStream,
    Reader,
    byte_planes,
    deflate,
    inflate,
    read_byte_planes,
    sized,
)
from hsicompress._core.plan import Box

ALL_PIXELS = 1 << 15  # as many as a fit gains anything from
FEWEST_PREDICTED_PIXELS = 8
PIECES, PIECE = 8, 1 << 10  # samples that are deflated as a trial
PIECE_HANDICAP = 1.1  # where data deflates well, short pieces do worse than the whole would
# Many bands of narrow integers are measurements, which prediction always wins, if they take over
# so many bits a sample and under so many a byte.
FEW_BANDS, NOISY_BITS = 16, (1.5, 6)
# A row of cells waits for the one before, so a patch's tile decodes sooner in fewer, longer rows.
# Among many bands, that costs about 0.3%.
PAIRED_COLUMNS, FEWEST_PAIRED_BANDS = (16, 32), 32


class Method(IntEnum):
    """The ways to code a block. Its first byte says which."""

    PREDICTED = 0
    DEFLATED = 1
    STORED = 2
    DIFFERENCED = 3  # then deflated: for wide numbers with no noise, such as coordinates
    PAIRED = 4  # predicted, with every two rows joined into one


def encode_block(block: np.ndarray) -> bytes:
    """Code a (band, y, x) array of a supported type and of a tile's size or less, exactly."""
    head, body = encode_streams(np.ascontiguousarray(block), len(block)).streams
    return sized(head) + body


def decode_block(data: bytes, shape: tuple[int, int, int], dtype: np.dtype) -> np.ndarray:
    """Decode what `encode_block` wrote. Bad bytes raise BrokenStream, or give wrong samples."""
    reader, whole = Reader(data), (slice(0, shape[1]), slice(0, shape[2]))
    streams = [reader.sized(), reader.rest()]
    return decode_streams(streams, shape[0], shape, np.dtype(dtype), np.arange(shape[0]), whole)


def encode_streams(block: np.ndarray, group_size: int, most_pixels: int = ALL_PIXELS) -> CodedBlock:
    """Code a C-ordered block as a head, then a stream for each group of bands.

    A group needs those before it. The predictors are fitted to `most_pixels` pixels: fewer is
    quicker, and a little larger.
    """
    groups = [block[first : first + group_size] for first in range(0, len(block), group_size)]
    trials: dict[Method, list[bytes]] = {}
    bands, rows, columns = block.shape
    predicted, planes = Method.PREDICTED, block
    if columns in PAIRED_COLUMNS and rows % 2 == 0 and bands >= FEWEST_PAIRED_BANDS:
        predicted, planes = Method.PAIRED, block.reshape(bands, rows // 2, 2 * columns)
    if rows * columns >= FEWEST_PREDICTED_PIXELS:
        trials[predicted], own_bytes = encode_predicted(planes, group_size, most_pixels)
    for method in _worth_deflating(block, min(map(_size, trials.values()), default=block.nbytes)):
        trials[method] = [b"", *(_deflated(group, method) for group in groups)]
    if min(map(_size, trials.values()), default=block.nbytes) >= block.nbytes:
        trials = {Method.STORED: [b"", *map(byte_planes, groups)]}
    method = min(trials, key=lambda method: _size(trials[method]))
    head, *bodies = trials[method]
    if method != predicted:
        own_bytes = np.concatenate(list(map(_shared_out, groups, bodies)))
    return CodedBlock([bytes([method]) + head, *bodies], own_bytes)


def decode_streams(
    streams: Sequence[bytes],
    group_size: int,
    shape: tuple[int, int, int],
    dtype: np.dtype,
    bands: np.ndarray,
    part: Box,
) -> np.ndarray:
    """Decode `part` of these ascending bands, from the streams as far as the last band's."""
    head = Reader(streams[0])
    method = head.take(1)[0]
    if method == Method.PREDICTED or (method == Method.PAIRED and shape[1] % 2 == 0):
        layout = Layout(shape[1:] if method == Method.PREDICTED else (shape[1] // 2, 2 * shape[2]))
        return decode_predicted(head, streams[1:], group_size, layout, shape, dtype, bands, part)
    if method >= Method.PAIRED:
        raise BrokenStream("a tile is coded in an unknown way")
    head.finish()
    blocks = []
    for number in sorted(set((bands // group_size).tolist())):
        first, data = number * group_size, streams[1 + number]
        count = min(group_size, shape[0] - first) * shape[1] * shape[2]
        if method != Method.STORED:
            data = inflate(data, count * dtype.itemsize)
        reader = Reader(data)
        bits = read_byte_planes(reader, count, np.dtype(f"u{dtype.itemsize}"))
        reader.finish()
        if method == Method.DIFFERENCED:
            bits = bits.cumsum(dtype=bits.dtype)
        group = bits.view(dtype).reshape(-1, *shape[1:])
        blocks.append(group[:, part[0], part[1]][bands[bands // group_size == number] - first])
    return np.concatenate(blocks)


def _size(streams: list[bytes]) -> int:
    return sum(map(len, streams))


def _shared_out(group: np.ndarray, stream: bytes) -> np.ndarray:
    """Divide a stream's bytes among its bands, by how often their values change."""
    bits = group.view(f"u{group.itemsize}").reshape(len(group), -1)
    changes = np.array([np.count_nonzero(band[1:] != band[:-1]) for band in bits])
    return len(stream) * changes / max(changes.sum(), 1)


def _deflated(samples: np.ndarray, method: Method) -> bytes:
    bits = samples.view(f"u{samples.itemsize}").ravel()
    if method == Method.DIFFERENCED:
        bits = np.diff(bits, prepend=bits.dtype.type(0))
    planes = byte_planes(bits)
    return deflate(*(planes[start:][: len(bits)] for start in range(0, len(planes), len(bits))))


def _worth_deflating(block: np.ndarray, size: int) -> list[Method]:
    """List the deflating methods that may take under `size` bytes, to judge by a few pieces."""
    methods = [Method.DEFLATED, Method.DIFFERENCED]
    if block.size <= 2 * PIECES * PIECE:
        return methods
    noisy = NOISY_BITS[0] < 8 * size / block.size < NOISY_BITS[1] * block.itemsize
    if noisy and block.itemsize <= 2 and len(block) >= FEW_BANDS:
        return []
    starts = (2 * np.arange(PIECES) + 1) * block.size // (2 * PIECES) - PIECE // 2
    pieces = block.reshape(-1)[starts[:, None] + np.arange(PIECE)]
    sizes = {method: len(_deflated(pieces, method)) for method in methods}
    best = min(sizes, key=sizes.__getitem__)
    goal = PIECE_HANDICAP * size if 2 * size < block.nbytes else min(size, block.nbytes)
    return [best] if sizes[best] * block.size < goal * pieces.size else []
