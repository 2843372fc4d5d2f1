"""The fixed frequency tables of residuals: Student's t, by shape, scale and centre.

They are built in integers alone, so every machine has the same ones. Each shape's table 0 holds
the one symbol 0, and so costs nothing: it is for the cells that are not coded. A centre is how far
the prediction lies above its nearest integer, in 1/128.
"""

from functools import cache

import numpy as np

PRECISION = 12
TOTAL = 1 << PRECISION
SYMBOLS = 256
ZERO = 128  # the symbol of a residual of 0
ESCAPE = 0  # the symbol after which a residual follows in full
# For each shape, (v + 1) / 2 and 16 v / E|t|², where v is its degrees of freedom.
SHAPES = ((32, 1546), (8, 340), (4, 139), (3, 89), (2, 39))
SCALES = 26  # quarter octaves of the mean absolute residual, from 1/16 up to 6
_ONE = 30  # bits of the densities' fixed point


@cache
def frequencies(centres: tuple[int, ...]) -> np.ndarray:
    """Return the symbols' frequencies (shape, table, symbol); each row sums to TOTAL."""
    octave, quarter = np.divmod(np.arange(SCALES, dtype=np.int64), 4)
    mean_size = ((9 + 2 * quarter) << octave)[:, None, None]  # in 1/128
    distance = 128 * (np.arange(SYMBOLS, dtype=np.int64) - ZERO) - np.array(centres)[:, None]
    densities = []
    for power, width in SHAPES:
        spread = width * mean_size**2
        density = base = (spread << _ONE) // (spread + 16 * distance**2)
        for _ in range(power - 1):
            density = density * base >> _ONE
        densities.append(density.reshape(-1, SYMBOLS))
    density = np.concatenate(densities)
    density[:, [ESCAPE, -1]] = 0  # larger residuals are clipped to the two ends
    whole = density.sum(1, keepdims=True)
    counts = (density * TOTAL + whole // 2) // whole
    counts[:, [ZERO - 1, ZERO + 1]] = np.maximum(counts[:, [ZERO - 1, ZERO + 1]], 1)
    counts[:, ESCAPE] = 1 + (density * (counts == 0)).sum(1) * TOTAL // whole[:, 0]
    counts[:, ZERO] += TOTAL - counts.sum(1)
    certain = TOTAL * (np.arange(SYMBOLS) == ZERO)
    return np.insert(counts.reshape(len(SHAPES), -1, SYMBOLS), 0, certain, axis=1)


def _entries(starts: np.ndarray, counts: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    return (starts + ((counts - 1) << PRECISION) + (symbols << 2 * PRECISION)).astype(np.int32)


@cache
def encoding_table(centres: tuple[int, ...]) -> np.ndarray:
    """Return, by (shape, table, symbol), the start, frequency - 1 and symbol; ESCAPE if rare."""
    counts = frequencies(centres)
    entries = _entries(counts.cumsum(2) - counts, counts, np.arange(SYMBOLS))
    return np.where(counts > 0, entries, entries[:, :, [ESCAPE]])


@cache
def decoding_table(centres: tuple[int, ...]) -> np.ndarray:
    """Return, by (shape, table, slot), the place in its symbol, frequency - 1 and symbol."""
    counts = frequencies(centres)
    entries = _entries(counts - counts.cumsum(2), counts, np.arange(SYMBOLS))
    slots = np.repeat(entries.ravel(), counts.ravel()).reshape(len(SHAPES), -1, TOTAL)
    slots += np.arange(TOTAL, dtype=np.int32)
    return slots
