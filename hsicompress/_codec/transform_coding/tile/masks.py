"""Masks: pictures of bits that say where a band has one special value, such as saturation.

Each bit is coded by binary arithmetic coding, with odds that are learnt for each pattern of its
neighbours: four in its own mask, and three in the mask before, which is usually much like it.
"""

import numpy as np

from hsicompress._core.bytestream import (
    BrokenStream,
    Reader,
    deflate,
    inflate,
    shuffled,
    sized,
    varint,
)
from hsicompress._jit import inlined, kernel
from hsicompress._jit.scalars import integer

PIXEL_CONTEXTS = 128
CONTEXTS = PIXEL_CONTEXTS + 4  # the last four are for whether a row has any mark
MOST_COUNTED = 4096  # then a context's counts are halved
WORD = 0xFFFFFFFF
LOW, HIGH, CODE, POSITION = range(4)  # the coder's state


def pack_masks(bands: np.ndarray, values: np.ndarray, masks: np.ndarray) -> bytes:
    """Pack a mask, and the bits of the value under it, for each of these ascending bands."""
    padded = _padded(masks.shape)
    padded[1:, 1:-1, 1:-1] = masks
    data = np.empty(masks.size // 4 + 64, np.uint8)
    while (size := _code(padded, data, False)) > len(data):
        data = np.empty(size, np.uint8)
    rises = (np.diff(numbers.astype(np.int64), prepend=0) for numbers in (bands, values))
    head = varint(len(bands)) + b"".join(map(shuffled, rises))
    return sized(deflate(head)) + data[:size].tobytes()


def unpack_masks(
    data: bytes, group_size: int, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    reader = Reader(data)
    head = Reader(inflate(reader.sized(), 16 * group_size + 12))
    count = head.varint(group_size)
    bands, values = head.shuffled(count).cumsum(), head.shuffled(count).cumsum()
    head.finish()
    if not count or bands.min() < 0 or bands.max() >= group_size:
        raise BrokenStream("a mask names an impossible band")
    padded = _padded((count, *shape))
    _code(padded, np.frombuffer(bytearray(reader.rest()), np.uint8), True)
    return bands, values, padded[1:, 1:-1, 1:-1].view(bool)


def _padded(shape: tuple[int, ...]) -> np.ndarray:
    """Make room for masks, with an empty one before the first and an empty border round each."""
    return np.zeros((shape[0] + 1, shape[1] + 2, shape[2] + 2), np.uint8)


def _code(padded: np.ndarray, data: np.ndarray, decoding: bool) -> int:
    """Encode or decode padded masks, and return the stream's length.

    What does not fit in `data` is not written.
    """
    state = np.array([0, WORD, 0, 0], np.int64)
    if decoding:
        state[CODE], state[POSITION] = int.from_bytes(data[:4].tobytes().ljust(4, b"\0"), "big"), 4
    rows = padded.max(2)
    _code_masks(padded, rows, np.zeros((CONTEXTS, 2), np.int64), state, data, decoding)
    return int(state[POSITION])


@inlined
def _code_bit(
    bit: int, counts: np.ndarray, state: np.ndarray, data: np.ndarray, decoding: bool
) -> int:
    """Encode `bit`, or decode one, and return it. Updates `counts` (2) and `state`."""
    low, high = state[LOW], state[HIGH]
    middle = low + (high - low) * (4 * counts[1] + 1) // (4 * (counts[0] + counts[1]) + 2)
    if decoding:
        bit = integer(state[CODE] <= middle)
    low, high = (low, middle) if bit else (middle + 1, high)
    while low >> 24 == high >> 24:
        position = state[POSITION]
        if decoding:
            state[CODE] = state[CODE] << 8 & WORD | (data[position] if position < len(data) else 0)
        elif position < len(data):
            data[position] = low >> 24
        low, high, state[POSITION] = low << 8 & WORD, high << 8 & WORD | 255, position + 1
    state[LOW], state[HIGH] = low, high
    counts[bit] += 1
    if counts[0] + counts[1] >= MOST_COUNTED:
        counts[0], counts[1] = counts[0] + 1 >> 1, counts[1] + 1 >> 1
    return bit


@kernel
def _code_masks(
    masks: np.ndarray,
    rows: np.ndarray,
    counts: np.ndarray,
    state: np.ndarray,
    data: np.ndarray,
    decoding: bool,
) -> None:
    """Code padded `masks` (mask, y, x) to `data`, or from it, in which case they are written.

    `rows` (mask, y) says which rows have a mark. `counts` is (context, 2).
    """
    for index in range(1, len(masks)):
        own, last = masks[index], masks[index - 1]
        for y in range(1, own.shape[0] - 1):
            context = PIXEL_CONTEXTS + rows[index, y - 1] + 2 * rows[index - 1, y]
            marked = _code_bit(integer(rows[index, y]), counts[context], state, data, decoding)
            rows[index, y] = marked
            for x in range(1, marked * (own.shape[1] - 1)):
                context = own[y, x - 1] + 2 * own[y - 1, x - 1] + 4 * own[y - 1, x]
                context += 8 * own[y - 1, x + 1]
                context += 16 * last[y, x] + 32 * last[y, x + 1] + 64 * last[y + 1, x]
                own[y, x] = _code_bit(integer(own[y, x]), counts[context], state, data, decoding)
    if not decoding:  # one more byte, with zeros after it, lands inside the last interval
        if state[POSITION] < len(data):
            data[state[POSITION]] = state[HIGH] >> 24
        state[POSITION] += 1
