"""Inpainting: smooth values for the samples that are not coded, so that they cost few bits."""

import numpy as np

from hsicompress._jit import kernel

SWEEPS = 3


def fill_holes(planes: np.ndarray, holes: np.ndarray) -> None:
    """Grow each plane's known samples into its holes, in place."""
    holed_rows = np.asarray(holes.any(2))
    if len(holed := np.flatnonzero(holed_rows.any(1))):
        _grow(planes, holes, holed, holed_rows, np.empty(planes.shape[1:], np.float32))


@kernel
def _grow(
    planes: np.ndarray,
    holes: np.ndarray,
    holed: np.ndarray,
    holed_rows: np.ndarray,
    known: np.ndarray,
) -> None:
    """Write each hole of `planes` (plane, y, x) as the mean of its known neighbours, in sweeps.

    `holed` lists the planes that have any, and `holed_rows` is (plane, y). `known` is scratch.
    """
    _, height, width = planes.shape
    for index in holed:
        plane, hole = planes[index], holes[index]
        for y in range(height):
            for x in range(width):
                known[y, x] = not hole[y, x]
        for sweep in range(SWEEPS):  # forwards, backwards, forwards
            for row in range(height):
                y = height - 1 - row if sweep & 1 else row
                if not holed_rows[index, y]:
                    continue
                up, down = max(y - 1, 0), min(y + 1, height - 1)
                for column in range(width):
                    x = width - 1 - column if sweep & 1 else column
                    if not hole[y, x]:
                        continue
                    left, right = max(x - 1, 0), min(x + 1, width - 1)
                    # A sample that is not known yet is still 0.
                    weight = known[up, x] + known[down, x] + known[y, left] + known[y, right]
                    if weight:
                        total = plane[up, x] + plane[down, x] + plane[y, left] + plane[y, right]
                        plane[y, x], known[y, x] = total / weight, 1
