"""The scaling of integers that span more than 16 bits: the top 16 are the level."""

import numpy as np

from hsicompress._core.bytestream import Reader, varint

LEVEL_BITS = 16
_LARGEST = 2**64 - 1


def split(numbers: np.ndarray) -> tuple[np.ndarray, bytes]:
    """Split integers into levels and extra bytes, which hold the lower bits as they are."""
    low = int(numbers.min()) & _LARGEST
    distances = numbers.astype(np.uint64) - np.uint64(low)
    step = 1
    if np.gcd.reduce(distances[:32]) != 1:
        step = max(int(np.gcd.reduce(distances)), 1)
        distances //= np.uint64(step)
    count = max(int(distances.max()).bit_length() - LEVEL_BITS, 0)
    planes = [
        np.packbits((distances >> bit).astype(np.uint8) & 1).tobytes() for bit in range(count)
    ]
    extra = varint(low) + varint(step) + varint(count) + b"".join(planes)
    return (distances >> count).astype(np.uint16), extra


def join(levels: np.ndarray, extra: Reader) -> np.ndarray:
    """Undo `split`. The numbers are uint64, modulo 2**64."""
    low, step = np.uint64(extra.varint(_LARGEST)), np.uint64(extra.varint(_LARGEST))
    count = extra.varint(64 - LEVEL_BITS)
    distances = levels.astype(np.uint64) << count
    for bit in range(count):
        distances |= extra.bits(len(levels)).astype(np.uint64) << bit
    return distances * step + low
