"""Plain quantisation, with a wider bin round zero."""

import numpy as np

from hsicompress._codec.transform_coding.transform import stack
from hsicompress._jit import kernel


def round_with_dead_zone(coefficients: np.ndarray, area: int, round_up_from: float) -> np.ndarray:
    """Return int32 levels for the first `area` of each row of coefficients."""
    levels = np.empty((len(coefficients), area), np.int32)
    _round(coefficients, np.float32(1 - round_up_from), levels)
    return levels


def round_stack(coefficients: np.ndarray, round_up_from: float) -> np.ndarray:
    """Return int32 levels for (area, LANES) coefficients."""
    levels = stack.empty(len(coefficients), dtype=np.int32)
    _round(coefficients.reshape(1, -1), np.float32(1 - round_up_from), levels.reshape(1, -1))
    return levels


@kernel
def _round(coefficients: np.ndarray, bias: np.float32, levels: np.ndarray) -> None:
    """Write (plane, area) `levels`: each coefficient moved `bias` away from zero, and truncated."""
    for plane in range(len(levels)):
        values, rounded = coefficients[plane], levels[plane]
        for offset in range(len(rounded)):
            value = values[offset]
            rounded[offset] = np.int32(value + (bias if value > 0 else -bias))
