"""Multi-scale structural similarity (Wang, Simoncelli and Bovik, 2003).

Windows that leave the image, or hold a NaN, are left out. So are scales with no window, and the
weights of the others then grow to the same total: all five need 161 samples a side.
"""

import math

import numpy as np

from hsicompress._jit import summing_kernel

WEIGHTS = np.array([0.0448, 0.2856, 0.3001, 0.2363, 0.1333])  # from the finest scale
WINDOW, WINDOW_DEVIATION = 11, 1.5
LUMINANCE_FLOOR, CONTRAST_FLOOR = 0.01**2, 0.03**2
_TAPS = np.exp(-0.5 * ((np.arange(WINDOW) - WINDOW // 2) / WINDOW_DEVIATION) ** 2)
_TAPS /= _TAPS.sum()


class MsSsim:
    def __init__(self, height: int, width: int) -> None:
        self._scales = [
            _Scale(-(-height // 2**level), -(-width // 2**level)) for level in range(len(WEIGHTS))
        ]

    def add(self, strip: np.ndarray) -> None:
        for scale in self._scales:
            scale.measure(strip)
            strip = scale.halve(strip)

    @property
    def scales(self) -> int:
        return sum(scale.windows > 0 for scale in self._scales)

    def value(self) -> float:
        """MS-SSIM, from 0 to 1; NaN with no window at all."""
        used = np.array([scale.windows > 0 for scale in self._scales])
        if not used.any():
            return math.nan
        means = np.array([scale.sums / scale.windows for scale in self._scales if scale.windows])
        terms = np.append(means[:-1, 0], means[-1, 1])  # only the coarsest compares luminance
        weights = WEIGHTS[used] * WEIGHTS.sum() / WEIGHTS[used].sum()
        return float(np.prod(terms.clip(0, 1) ** weights))


class _Scale:
    def __init__(self, height: int, width: int) -> None:
        self.sums, self.windows = np.zeros(2), 0  # of contrast and structure; of the whole index
        self._rows_to_come = height
        self._above = self._unpaired = np.empty((2, 0, width))

    def measure(self, strip: np.ndarray) -> None:
        rows = np.concatenate([self._above, strip], axis=1)
        self._above = rows[:, 1 - WINDOW :].copy()
        if min(rows.shape[1:]) >= WINDOW:
            scratch = np.empty((2, 4, rows.shape[2]))
            *sums, windows = _sum_windows(np.ascontiguousarray(rows), _TAPS, *scratch)
            self.sums += sums
            self.windows += windows

    def halve(self, strip: np.ndarray) -> np.ndarray:
        """Average the valid samples of each 2x2 cell. An odd last row or column stands alone."""
        self._rows_to_come -= strip.shape[1]
        rows = np.concatenate([self._unpaired, strip], axis=1)
        ready = rows.shape[1] // 2 * 2 if self._rows_to_come else rows.shape[1]
        self._unpaired = rows[:, ready:].copy()
        halved = np.empty((2, -(-ready // 2), -(-rows.shape[2] // 2)))
        _average_cells(np.ascontiguousarray(rows[:, :ready]), halved)
        return halved


@summing_kernel
def _average_cells(pair: np.ndarray, halved: np.ndarray) -> None:
    """Write into `halved` the mean of the valid samples in each 2x2 cell. Both are (2, y, x)."""
    _, height, width = pair.shape
    for y in range(halved.shape[1]):
        for x in range(halved.shape[2]):
            first, second, count = 0.0, 0.0, 0
            for row in range(2 * y, min(2 * y + 2, height)):
                for column in range(2 * x, min(2 * x + 2, width)):
                    if not math.isnan(pair[0, row, column]):
                        first += pair[0, row, column]
                        second += pair[1, row, column]
                        count += 1
            halved[0, y, x], halved[1, y, x] = first / count, second / count


@summing_kernel
def _sum_windows(
    pair: np.ndarray, taps: np.ndarray, down: np.ndarray, local: np.ndarray
) -> tuple[float, float, int]:
    """Sum structure and the whole index over the windows of `pair`, (2, y, x), and count those.

    It writes `down` and `local`, which are scratch: means of the images' sum, their difference, and
    the squares of both. The difference's variance is what the index falls short by, and so keeps
    its precision.
    """
    _, height, width = pair.shape
    structures, indices, windows = 0.0, 0.0, 0
    for top in range(height - WINDOW + 1):
        for x in range(width):
            total = gap = total_squared = gap_squared = 0.0
            for tap in range(WINDOW):
                first, second = pair[0, top + tap, x], pair[1, top + tap, x]
                total += taps[tap] * (first + second)
                gap += taps[tap] * (first - second)
                total_squared += taps[tap] * (first + second) ** 2
                gap_squared += taps[tap] * (first - second) ** 2
            down[0, x], down[1, x], down[2, x], down[3, x] = total, gap, total_squared, gap_squared
        for moment in range(4):
            for x in range(width - WINDOW + 1):
                mean = 0.0
                for tap in range(WINDOW):
                    mean += taps[tap] * down[moment, x + tap]
                local[moment, x] = mean
        for x in range(width - WINDOW + 1):
            level, offset = local[0, x] ** 2, local[1, x] ** 2
            contrast, error = local[2, x] - level, local[3, x] - offset
            structure = 1 - 2 * error / (contrast + error + 2 * CONTRAST_FLOOR)
            luminance = 1 - 2 * offset / (level + offset + 2 * LUMINANCE_FLOOR)
            whole = not math.isnan(structure)
            structures += structure if whole else 0.0
            indices += structure * luminance if whole else 0.0
            windows += whole
    return structures, indices, windows
