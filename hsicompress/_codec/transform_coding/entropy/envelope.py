"""A block's spectral envelope: the mean magnitude of its levels in 8x8 cells of frequency.

Nearby blocks have like spectra but may differ in size. Envelopes all have one size, so any block
can predict any other. The context model weighs three: that of the adjoining blocks, that of the
recent ones, and in inter-plane coding that of this place in the earlier planes.
"""

from typing import Any

import numpy as np

from hsicompress._codec.transform_coding.transform.partition import LARGEST_SIDE as SIDE
from hsicompress._jit import inlined
from hsicompress._jit.lanes import load8, load16, minimum, store, zeros_like
from hsicompress._jit.scalars import at, integer, put

UNIT = 64  # magnitudes count 64ths
MAX_MAGNITUDE = 2047
CELLS = 8
ENVELOPE = CELLS * CELLS
CONTEXTS = 68  # four to an octave of scale
LOWEST_SCALES = (4 + np.arange(CONTEXTS) % 4) << (4 + np.arange(CONTEXTS) // 4)  # of each context
PATCH_BITS = 2  # envelopes are kept for patches of 4x4 samples

# Our part of the working memory: for each cell a row of sums and a row of priors, then envelopes.
SUMS, PRIOR_ROWS = 0, CELLS * SIDE
PRIOR = 2 * CELLS * SIDE
OWN, RECENT, MEMORY = PRIOR + ENVELOPE, PRIOR + 2 * ENVELOPE, PRIOR + 3 * ENVELOPE
# After the cell of each frequency, CELL_OF lists the cell that each cell copies, and its share.
SOURCES, SOURCE_SHARES = (SIDE + 1) * SIDE, 2 * (SIDE + 1) * SIDE


def _cell_tables() -> tuple[np.ndarray, np.ndarray]:
    """Tabulate, for each side, the cell of each frequency and its share, of 256, in each cell."""
    side, frequency = np.ogrid[: SIDE + 1, :SIDE]
    inside, cell = frequency < side, np.arange(CELLS)
    # The first two frequencies have a cell each, and the rest share six.
    cells = np.where(frequency < 2, frequency, 2 + (6 * frequency - 9) // np.maximum(side - 2, 1))
    # A short side has fewer frequencies than cells: the empty ones copy another.
    nearest = np.minimum(2 + (2 * cell - 3) * (side - 2) // 12, side - 1)
    has_own = ((cells[..., None] == cell) & inside[..., None]).any(1)
    sources = np.where(has_own, cell, np.take_along_axis(cells, nearest, 1))
    members = (cells[..., None] == sources[:, None]) & inside[..., None]
    shares = 256 // np.maximum(members.sum(1), 1)
    cell_of = np.zeros((3, SIDE + 1, SIDE), np.int32)
    cell_of[0], cell_of[1:, 1:, :CELLS] = cells * inside, (sources[1:], shares[1:])
    return cell_of, (members * shares[:, None]).astype(np.int32)


CELL_OF, SHARES = _cell_tables()


def maps(height: int, width: int, inter_plane: bool) -> tuple[np.ndarray, np.ndarray]:
    """Make room for the last envelope in each row and column of patches, and for each patch's."""
    rows, columns = (-(-side >> PATCH_BITS) for side in (height, width))
    earlier = np.zeros((2 * rows if inter_plane else 0, columns, ENVELOPE), np.int32)
    return np.zeros((rows + columns, ENVELOPE), np.int32), earlier


@inlined
def begin_plane(
    memory: np.ndarray, earlier: np.ndarray, mean_contexts: np.ndarray, plane: int
) -> None:
    """Reset the recent envelope in `memory`, and blend the last plane's into `earlier`.

    `mean_contexts` holds the context of each plane's mean magnitude.
    """
    level = LOWEST_SCALES[at(mean_contexts, plane)]
    for cell in range(ENVELOPE):
        put(memory, RECENT + cell, level >> 8)
    if plane:
        gain = min(64 * level // LOWEST_SCALES[at(mean_contexts, plane - 1)], 255)
        half = earlier.size >> 1
        for group in range(half >> 4):
            last = load16(earlier, half + 16 * group)
            mean = (load16(earlier, 16 * group) + last) >> 1 if plane > 1 else last
            store(earlier, 16 * group, minimum(mean * gain >> 6, UNIT * MAX_MAGNITUDE))


@inlined
def patches(start: int, length: int) -> tuple[int, int]:
    """Return the first patch that an interval of samples touches, and how many it touches."""
    first = start >> PATCH_BITS
    return first, ((start + length - 1) >> PATCH_BITS) - first + 1


@inlined
def pull_of(top: int, left: int, area: int) -> int:
    """Return how far, of 256, a block moves the recent envelope towards its own."""
    return min(16 + (area >> 3), 96) if top or left else 256


@inlined
def _mean(envelopes: np.ndarray, start: int, stride: int, rows: int, columns: int) -> Any:
    """Return the mean of 16 cells over rows x columns of envelopes, from flat index `start`."""
    total = zeros_like(load16(envelopes, start))
    for row in range(rows):
        for column in range(columns):
            total = total + load16(envelopes, start + row * stride + column * ENVELOPE)
    return (total >> 2) * (np.uint32(4096) // np.uint32(rows * columns)) >> 10


@inlined
def predict(
    memory: np.ndarray,
    edges: np.ndarray,
    earlier: np.ndarray,
    weights: np.ndarray,
    start: int,
    cell_of: np.ndarray,
    block: tuple[int, int, int, int],
    plane_height: int,
) -> None:
    """Write to `memory[PRIOR_ROWS:]` what the envelopes say of the block that comes next."""
    top, left, height, width = block
    (row, rows), (column, columns) = patches(top, height), patches(left, width)
    beside, above = row * ENVELOPE, (-(-plane_height >> PATCH_BITS) + column) * ENVELOPE
    one, stride = integer(1), earlier.shape[1] * ENVELOPE
    for cell in range(0, ENVELOPE, 16):
        recent = load16(memory, RECENT + cell)
        west = _mean(edges, beside + cell, stride, one, rows) if left else recent
        north = _mean(edges, above + cell, stride, one, columns) if top else west
        near = (west + north) >> 1 if left else north
        weight = start + cell
        prior = near * load16(weights, weight) + recent * load16(weights, weight + ENVELOPE)
        if len(earlier):
            before = _mean(earlier, row * stride + column * ENVELOPE + cell, stride, rows, columns)
            prior = prior + before * load16(weights, weight + 2 * ENVELOPE)
        store(memory, PRIOR + cell, prior + load16(weights, weight + 3 * ENVELOPE))
    for x in range(width):
        across = PRIOR + at(cell_of, width * SIDE + x)
        for cell in range(CELLS):
            put(memory, PRIOR_ROWS + cell * SIDE + x, at(memory, across + cell * CELLS))


@inlined
def record(
    memory: np.ndarray,
    edges: np.ndarray,
    earlier: np.ndarray,
    cell_of: np.ndarray,
    shares: np.ndarray,
    block: tuple[int, int, int, int],
    plane_height: int,
) -> None:
    """Make a block's envelope from its SUMS; write it to `memory`, `edges` and `earlier`."""
    top, left, height, width = block
    for cell in range(CELLS):
        sums = SUMS + at(cell_of, SOURCES + height * SIDE + cell) * SIDE
        total = zeros_like(load8(memory, 0))
        for x in range(width):
            total = total + load8(shares, (width * SIDE + x) * CELLS) * at(memory, sums + x)
        share = at(cell_of, SOURCE_SHARES + height * SIDE + cell)
        store(memory, OWN + cell * CELLS, (total >> 8) * share >> 8)
    for group in range(CELLS * SIDE // 16):
        store(memory, SUMS + 16 * group, zeros_like(load16(memory, 0)))
    (row, rows), (column, columns) = patches(top, height), patches(left, width)
    above = -(-plane_height >> PATCH_BITS) + column
    pull = pull_of(top, left, height * width)
    for cell in range(0, ENVELOPE, 16):
        own, recent = load16(memory, OWN + cell), load16(memory, RECENT + cell)
        store(memory, RECENT + cell, recent + ((own - recent) * pull >> 8))
        for y in range(rows):
            store(edges, (row + y) * ENVELOPE + cell, own)
        for x in range(columns):
            store(edges, (above + x) * ENVELOPE + cell, own)
        for y in range(rows if len(earlier) else 0):
            start = (earlier.size >> 1) + ((row + y) * earlier.shape[1] + column) * ENVELOPE
            for x in range(columns):
                store(earlier, start + x * ENVELOPE + cell, own)
