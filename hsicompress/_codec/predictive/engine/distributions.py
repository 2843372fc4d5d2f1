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
# The likely symbols own whole runs of slots, so that a decoding table needs one entry for each run.
# All tables then fit the processor's second cache, which costs under 0.1% in size.
RUN_BITS, FINE_FROM = 4, 3840  # from that slot on, each has its own entry
RUNS = FINE_FROM >> RUN_BITS
ENTRIES = RUNS + TOTAL - FINE_FROM
_BY_SIZE = np.argsort(abs(np.arange(SYMBOLS) - (ZERO + 0.25)))  # the order of their slots
_ONE = 30  # bits of the densities' fixed point


def _frequencies(centres: tuple[int, ...]) -> np.ndarray:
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


@cache
def _symbols(centres: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return where the symbols' slots end, and their entries, by (shape, table, rank).

    An entry holds the start, the frequency - 1 and the symbol: ESCAPE's, for one with no slot.
    """
    ends = _frequencies(centres)[:, :, _BY_SIZE].cumsum(2)
    ends = np.where(ends < FINE_FROM, ends + (1 << RUN_BITS - 1) >> RUN_BITS << RUN_BITS, ends)
    counts = np.diff(ends, prepend=0)
    entries = ends - counts + (counts - 1 << PRECISION) + (_BY_SIZE << 2 * PRECISION)
    return ends, np.where(counts > 0, entries, entries[:, :, -1:]).astype(np.int32)


@cache
def encoding_table(centres: tuple[int, ...]) -> np.ndarray:
    """Return the entries by (shape, table, symbol)."""
    return _symbols(centres)[1].take(_BY_SIZE.argsort(), 2)


@cache
def decoding_table(centres: tuple[int, ...]) -> np.ndarray:
    """Return the entries by (shape, table, run or fine slot)."""
    ends, entries = _symbols(centres)
    lengths = np.diff(np.maximum(ends >> RUN_BITS, ends - FINE_FROM + RUNS), prepend=0)
    return np.repeat(entries.ravel(), lengths.ravel()).reshape(len(SHAPES), -1, ENTRIES)
