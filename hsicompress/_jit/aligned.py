"""Arrays that start on a cache line, so that no load of sixteen lanes straddles two."""

import ctypes
from math import prod

import numpy as np

CACHE_LINE = 64


def aligned_empty(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    memory = np.empty(prod(shape) * np.dtype(dtype).itemsize + CACHE_LINE, np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % CACHE_LINE
    return np.ndarray(shape, dtype, memory, start)


def staggered_empty(rows: int, length: int, dtype: type) -> np.ndarray:
    """Return rows of at least this length, each an odd number of cache lines.

    Otherwise the same place in every row would compete for the same few lines of the cache.
    """
    line = CACHE_LINE // np.dtype(dtype).itemsize
    return aligned_empty((rows, -(-length // (2 * line)) * 2 * line + line), dtype)


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    array = aligned_empty(shape, dtype)
    array.fill(0)
    return array
