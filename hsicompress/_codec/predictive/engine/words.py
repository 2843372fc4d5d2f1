"""The rANS words of a tile's bands: writing them all, and opening them to be read in order."""

import numpy as np

from hsicompress._codec.predictive.engine.model import SHAPE
from hsicompress._codec.predictive.engine.rans import LEAST_STATE, RowCoder, encode_row
from hsicompress._core.bytestream import BrokenStream, Reader
from hsicompress._jit import kernel
from hsicompress._jit.lanes import LANES
from hsicompress._jit.scalars import prefetch

ROWS_AHEAD = 3  # rows are coded last first, which a processor does not foresee


def write_words(
    contexts: np.ndarray,
    residuals: np.ndarray,
    rows: int,
    width: int,
    state_count: int,
    fields: np.ndarray,
    tables: np.ndarray,
) -> tuple[bytes, np.ndarray, np.ndarray]:
    """Code the cells (band, cell) with about so many states.

    Returns those states as bytes, the words, and where each band's words start and end.
    """
    turns = -(-width // state_count)
    states = np.full(-(-width // (turns * LANES)) * LANES, LEAST_STATE, np.int32)
    words, starts = (
        np.empty(2 * contexts.size + LANES, "<u2"),
        np.empty(len(contexts) + 1, np.int64),
    )
    _encode(contexts, residuals, rows, fields, tables, RowCoder.of(states, words, width), starts)
    return bytes([len(states) // LANES]) + states.astype("<i4").tobytes(), words, starts


def open_words(head: Reader, data: list[bytes], width: int) -> tuple[RowCoder, int]:
    """Return a coder for the states in `head` and the words in `data`, and the words' number."""
    count = LANES * head.take(1)[0]
    if not 0 < count <= width or any(len(part) % 2 for part in data):
        raise BrokenStream("a tile has an impossible number of states or words")
    states = head.array(count, np.dtype(np.int32))
    words = np.frombuffer(b"".join([*data, bytes(4 * width + 4 * LANES)]), np.uint16)
    return RowCoder.of(states, words, width), sum(map(len, data)) // 2


def check_end(coder: RowCoder, position: int, count: int, *, all_bands: bool) -> None:
    """Raise BrokenStream unless all words were read, and the last band left the states empty."""
    if position != count or (all_bands and (coder.states != LEAST_STATE).any()):
        raise BrokenStream("a tile's words do not end where they should")


@kernel
def _encode(
    contexts: np.ndarray,
    residuals: np.ndarray,
    rows: int,
    fields: np.ndarray,
    tables: np.ndarray,
    coder: RowCoder,
    starts: np.ndarray,
) -> None:
    """Code the cells (band, cell) into the end of the words, and write each band's `starts`."""
    width = len(coder.values)
    end = starts[len(contexts)] = len(coder.words)
    for band in range(len(contexts) - 1, -1, -1):
        for y in range(rows - 1, -1, -1):
            first = band * contexts.shape[1] + y * width
            for x in range(0, width, 2 * LANES):
                prefetch(contexts, first - ROWS_AHEAD * width + x)
                prefetch(residuals, first - ROWS_AHEAD * width + x)
            end = encode_row(contexts, residuals, first, tables[fields[band, SHAPE]], coder, end)
        starts[band] = end
