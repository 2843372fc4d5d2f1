"""The planes of a chain to a head and a payload for each, and back."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hsicompress._codec.transform_coding.chain.blocks import (
    SIDE,
    WIDTHS,
    Blocks,
    Parts,
    Walk,
    forward_plane,
    inverse,
    inverse_plane,
)
from hsicompress._codec.transform_coding.chain.levels import decode_levels, encode_levels
from hsicompress._codec.transform_coding.chain.trellis import SPACING, quantise
from hsicompress._core.bytestream import BrokenStream, Reader, deflate, inflate, sized, varint
from hsicompress._core.plan import Box
from hsicompress._jit import kernel
from hsicompress._jit.aligned import aligned_empty, staggered_empty

NOISE_EXPONENT = 4.5  # a frequency passes 1 - (its share of zero levels) ** this of its noise
COUNTED_BLOCKS = 16  # in which zero levels are counted
# Blocks to a row, in haste: a wide row keeps the processor busy, and costs about 1% in size.
ABREAST, FEWEST_ROWS = 4, 48


class Effort(NamedTuple):
    """How the encoder weighs its time against the size."""

    fitted_cells: int  # to which a chain's weights are fitted
    in_haste: bool


class CodedChain(NamedTuple):
    """A chain's bytes, and the share of each band's noise that they hold."""

    head: bytes
    payloads: list[bytes]
    retained_noise: np.ndarray

    @property
    def size(self) -> int:
        return len(self.head) + sum(map(len, self.payloads))


class _Cells(NamedTuple):
    """The blocks of a chain's planes, and which of their cells are coded."""

    blocks: Blocks
    by_rows: np.ndarray
    marks: Parts
    abreast: int


@lru_cache(maxsize=8)  # most tiles of a scene have the same
def _cells_of(shape: tuple[int, ...], left_out: bytes, abreast: int) -> _Cells:
    """Lay out a plane's blocks, but for those that `left_out`, a deflated bit for each, names."""
    blocks = Blocks.covering(shape)
    if left_out:
        size = -(-len(blocks.tops) // 8)
        bits = np.frombuffer(Reader(inflate(left_out, size)).take(size), np.uint8)
        blocks = blocks.select(np.unpackbits(bits, count=len(blocks.tops)) == 0)
    if not abreast or not len(blocks.tops):
        raise BrokenStream("a chain has no blocks")
    blocks = blocks.abreast(abreast)
    return _Cells(blocks, blocks.by_rows(), blocks.marks(), abreast)


def blocks_with_samples(holes: np.ndarray) -> tuple[Blocks, np.ndarray]:
    """Return a plane's blocks, and mark those in which some band (band, y, x) has a sample."""
    blocks = Blocks.covering(holes.shape[1:])
    if not holes[0].any():
        return blocks, np.ones(len(blocks.tops), bool)
    used = ~np.asarray(holes.all(0))
    for axis in (0, 1):
        used = np.logical_or.reduceat(used, np.arange(0, used.shape[axis], SIDE), axis)
    return blocks, used[blocks.tops // SIDE, blocks.lefts // SIDE]


def encode_chain(
    planes: np.ndarray,
    members: np.ndarray,
    steps: np.ndarray,
    used: np.ndarray,
    effort: Effort,
    restored: np.ndarray,
) -> CodedChain:
    """Code the `used` blocks of `planes[members]`, and write what they decode to in `restored`."""
    abreast = ABREAST if effort.in_haste and used.sum() >= ABREAST * FEWEST_ROWS else 1
    left_out = b"" if used.all() else deflate(np.packbits(~used).tobytes())
    if left_out:
        restored[members] = 0
    cells = _cells_of(planes.shape[1:], left_out, abreast)
    levels, marks = _quantise(planes, members, steps * SPACING, cells, restored), cells.marks
    parts = zip(levels, marks, WIDTHS, strict=True)
    heads, words = zip(
        *(encode_levels(*part, abreast, effort.fitted_cells) for part in parts), strict=True
    )
    head = varint(len(members)) + varint(abreast) + sized(left_out) + b"".join(heads)
    payloads = [sized(first) + second for first, second in zip(*words, strict=True)]
    return CodedChain(head, payloads, _retained_noise(levels, marks))


def _quantise(
    planes: np.ndarray,
    members: np.ndarray,
    spacings: np.ndarray,
    cells: _Cells,
    restored: np.ndarray,
) -> Parts:
    """Return the levels of `planes[members]`, and write what they stand for in `restored`."""
    low, high = (staggered_empty(len(members), len(marks), np.int16) for marks in cells.marks)
    lows, highs = (aligned_empty(marks.shape, np.float32) for marks in cells.marks)
    scratch = (lows, highs), aligned_empty((2, len(cells.marks[1])), np.int16)
    factors = np.stack([1 / spacings, spacings], 1).astype(np.float32)
    layout = Walk.of(cells.blocks, cells.by_rows), cells.marks, cells.abreast
    _quantise_planes(planes, members, factors, *layout, *scratch, (low, high), restored)
    return low, high


@kernel
def _quantise_planes(
    planes: np.ndarray,
    members: np.ndarray,
    factors: np.ndarray,
    walk: Walk,
    marks: Parts,
    abreast: int,
    coefficients: Parts,
    scratch: np.ndarray,
    levels: Parts,
    restored: np.ndarray,
) -> None:
    """Write `levels` and `restored`, a band at a time: its `coefficients` then stay in the cache.

    A row of `factors` is the inverse of a band's spacing, and that spacing.
    """
    for index, member in enumerate(members):
        following, (gain, spacing) = members[min(index + 1, len(members) - 1)], factors[index]
        forward_plane(planes[member], planes[following], gain, walk, *coefficients)
        for part, width in enumerate(WIDTHS):
            quantise(coefficients[part], marks[part], abreast * width, scratch, levels[part][index])
        own = levels[0][index], levels[1][index]
        inverse_plane(*own, spacing, walk, restored[member], restored[following])


def decode_chain(
    head: bytes,
    payloads: list[bytes],
    most_bands: int,
    rows: np.ndarray,
    steps: np.ndarray,
    crop: Box,
    members: np.ndarray,
    planes: np.ndarray,
) -> None:
    """Write a crop of `planes[members]`: these `rows` of the chain's first payloads."""
    reader = Reader(head)
    bands, abreast, left_out = reader.varint(most_bands), reader.varint(ABREAST), reader.sized()
    if bands < len(payloads):
        raise BrokenStream("a chain has more bands than its head says")
    if left_out:
        planes[members] = 0
    blocks, order, marks, _ = _cells_of(planes.shape[1:], left_out, abreast)
    readers = [Reader(payload) for payload in payloads]
    words = [part.sized() for part in readers], [part.rest() for part in readers]
    parts = zip(words, marks, WIDTHS, strict=True)
    low, high = (decode_levels(reader, bands, *part, abreast) for part in parts)
    reader.finish()
    walk = Walk.of(blocks, blocks.touching(crop, order))
    inverse((low, high), rows, steps * SPACING, walk, members, planes)


def _retained_noise(levels: Parts, marks: Parts) -> np.ndarray:
    """Estimate the share of each band's noise that passes the quantiser."""
    stride = len(marks[0]) // WIDTHS[0] // COUNTED_BLOCKS | 1
    passed, total = np.zeros(len(levels[0])), 0
    for part, marked, width in zip(levels, marks, WIDTHS, strict=True):
        counts = -marked.reshape(-1, width)[::stride].sum(0)
        counted = part[:, : len(marked)].reshape(len(part), -1, width)[:, ::stride]
        nonzero = (counted != 0).sum(1, np.int16)
        zeros = (counts - nonzero).astype(np.float32) / np.maximum(counts, 1).astype(np.float32)
        passed += (1 - zeros ** np.float32(NOISE_EXPONENT)) @ counts
        total += counts.sum()
    return passed / total
