"""An estimate of the share of noise that a quantiser lets through.

Where a run of levels is all zero none does, and where none is zero all does. Between, the
share is 1 - (1 - nonzero share) ** exponent. The exponents were fitted on images with simulated
noise, where the rule is off by 0.02 (trellis) to 0.05 (rounding) RMS.
"""

import numpy as np

from hsicompress._jit import kernel
from hsicompress._jit.lanes import LANES, absolute, load16, minimum, sign_bits, store, zeros_like
from hsicompress._jit.scalars import bit_count

RUN_LENGTH = 16
ROUNDING_EXPONENT = 8.0
TRELLIS_EXPONENT = 6.5  # over the root of the step


def level_shares(levels: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """Return (2, plane): the share of nonzero levels, and of noise passed, in each row."""
    if levels.shape[1] < RUN_LENGTH:
        levels = np.tile(levels, (1, RUN_LENGTH))
    runs = np.zeros((len(levels), RUN_LENGTH + 1), np.int64)
    _count_row_runs(levels, runs)
    return _shares(runs, exponents)


def stack_shares(levels: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """Do as `level_shares`, for as many lanes of (area, LANES) levels as there are exponents."""
    if len(levels) < RUN_LENGTH:
        levels = np.tile(levels, (RUN_LENGTH, 1))
    runs = np.zeros((LANES, RUN_LENGTH + 1), np.int64)
    _count_runs(levels, np.empty(LANES, np.int32), runs)
    return _shares(runs[: len(exponents)], exponents)


def _shares(runs: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    counts, nonzero = runs / runs[0].sum(), np.arange(RUN_LENGTH + 1) / RUN_LENGTH
    passed = (counts * (1 - (1 - nonzero) ** exponents[:, None])).sum(1)
    return np.array([counts @ nonzero, passed])


@kernel
def _count_row_runs(levels: np.ndarray, runs: np.ndarray) -> None:
    """Add to `runs[plane, n]` the runs of (plane, area) levels that have n nonzero ones."""
    for plane in range(len(levels)):
        for run in range(levels.shape[1] // RUN_LENGTH):
            sizes = absolute(load16(levels, plane * levels.shape[1] + run * RUN_LENGTH))
            runs[plane, bit_count(sign_bits(zeros_like(sizes) - sizes))] += 1


@kernel
def _count_runs(levels: np.ndarray, nonzero: np.ndarray, runs: np.ndarray) -> None:
    """Add to `runs[lane, n]` the runs of (area, LANES) levels that have n nonzero ones.

    `nonzero` is scratch for a count in each lane.
    """
    for run in range(len(levels) // RUN_LENGTH):
        total = zeros_like(load16(levels, 0))
        for position in range(run * RUN_LENGTH, (run + 1) * RUN_LENGTH):
            total = total + minimum(absolute(load16(levels, position * LANES)), 1)
        store(nonzero, 0, total)
        for lane in range(LANES):
            runs[lane, nonzero[lane]] += 1
