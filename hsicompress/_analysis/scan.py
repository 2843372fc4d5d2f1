"""Screening's kernels, which total each column of a block and mark its invalid samples."""

from typing import NamedTuple

import numpy as np

from hsicompress._jit import inlined, kernel

SHORTEST_STUCK_COLUMN = 16
# Fewer lines, as in a scene's last tile, are enough where few other columns are constant by chance.
FEWEST_TELLING_LINES, COLUMNS_TO_A_STUCK_ONE = 6, 16


class Limits(NamedTuple):
    """The range and the fill values that tell each band's valid samples, in the cube's type."""

    floor: np.ndarray  # (band,): what is below it, above the ceiling, or NaN
    ceiling: np.ndarray
    fill: np.ndarray  # (band, value): the first `fill_lengths` of each row
    fill_lengths: np.ndarray
    fill_spectra: np.ndarray  # (spectrum, band): pixels that have one of these in every band

    @property
    def is_fill(self) -> np.ndarray:
        """Which places of `fill` are in use."""
        return np.arange(self.fill.shape[1]) < self.fill_lengths[:, None]

    def has_fill_of(self, other: "Limits") -> bool:
        """Whether these limits know of all the fill that the others do."""
        same = (other.fill[..., None] == self.fill[:, None]) & self.is_fill[:, None]
        spectra = {spectrum.tobytes() for spectrum in self.fill_spectra}
        has_spectra = all(spectrum.tobytes() in spectra for spectrum in other.fill_spectra)
        return has_spectra and bool(same.any(2)[other.is_fill].all())


class Screened(NamedTuple):
    """What screening finds in a block: its invalid samples, and totals of the valid ones."""

    invalid: np.ndarray  # (band, y, x)
    marked: np.ndarray  # (band,): whether it has an invalid sample
    repeats: np.ndarray  # (band, reserved value): how many samples have it
    blank: np.ndarray  # (band,): the samples that are invalid only because their pixel is fill
    huge: np.ndarray  # (band,): whether it has a float that is too large for a measurement
    # Of the valid samples in each column, (band, x):
    counts: np.ndarray
    sums: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    stuck: np.ndarray  # whether it is constant, as dead and saturated detectors are
    # Of the valid samples in each band:
    ends: np.ndarray  # (end, band): the lowest and the highest
    valid_samples: np.ndarray
    stuck_samples: np.ndarray


@kernel
def column_totals(block: np.ndarray, screened: Screened) -> None:
    """Total each column of a (band, y, x) block, as if all samples were valid.

    A NaN shows in its column's sum only.
    """
    for band in range(len(block)):
        total, low, high = screened.sums[band], screened.lowest[band], screened.highest[band]
        for y in range(block.shape[1]):
            values = block[band, y]
            for x in range(len(values)):
                value = values[x]
                total[x] += value
                low[x] = value if value < low[x] else low[x]
                high[x] = value if value > high[x] else high[x]
        _total_band(screened, band)


@inlined
def _total_band(screened: Screened, band: int) -> None:
    """Write a band's totals, and which of its columns are stuck, from those of the columns."""
    counts, low, high = screened.counts[band], screened.lowest[band], screened.highest[band]
    stuck, lowest, highest = screened.stuck[band], low[0], high[0]
    valid_samples = stuck_samples = lines = telling = constant = 0
    for x in range(len(counts)):
        lines, is_telling = max(lines, counts[x]), counts[x] >= FEWEST_TELLING_LINES
        telling, constant = telling + is_telling, constant + (is_telling & (low[x] == high[x]))
    is_short = lines < SHORTEST_STUCK_COLUMN and constant * COLUMNS_TO_A_STUCK_ONE <= telling
    shortest = FEWEST_TELLING_LINES if is_short else SHORTEST_STUCK_COLUMN
    for x in range(len(counts)):
        stuck[x] = is_stuck = (low[x] == high[x]) & (counts[x] >= shortest)
        valid_samples += counts[x]
        stuck_samples += counts[x] if is_stuck else 0
        lowest = low[x] if low[x] < lowest else lowest
        highest = high[x] if high[x] > highest else highest
    screened.ends[0, band], screened.ends[1, band] = lowest, highest
    screened.valid_samples[band], screened.stuck_samples[band] = valid_samples, stuck_samples


@kernel
def valid_column_totals(block: np.ndarray, bands: np.ndarray, screened: Screened) -> None:
    """Add the valid samples of some bands to their columns' counts, sums and extremes."""
    for band in bands:
        count, total = screened.counts[band], screened.sums[band]
        low, high = screened.lowest[band], screened.highest[band]
        for y in range(block.shape[1]):
            values, marks = block[band, y], screened.invalid[band, y]
            for x in range(len(values)):
                value, valid = values[x], not marks[x]
                count[x] += valid
                total[x] = total[x] + value if valid else total[x]
            for x in range(len(values)):
                value, valid = values[x], not marks[x]
                low[x] = value if valid & (value < low[x]) else low[x]
                high[x] = value if valid & (value > high[x]) else high[x]
        _total_band(screened, band)


@kernel
def mark(
    block: np.ndarray,
    bands: np.ndarray,
    limits: Limits,
    sought: np.ndarray,
    repeats: np.ndarray,
    invalid: np.ndarray,
) -> None:
    """Write to `invalid` what some bands of a (band, pixel) block have outside their limits.

    `sought` and `repeats` are (band, value). A value whose `repeats` is 1 is marked too, and that
    1 becomes the number of its samples.
    """
    for band in bands:
        values, marks = block[band], invalid[band]
        floor, ceiling = limits.floor[band], limits.ceiling[band]
        for index in range(len(values)):
            marks[index] = not ((values[index] >= floor) & (values[index] <= ceiling))
        for place in range(sought.shape[1]):
            value, count = sought[band, place], np.int32(0)
            for index in range(len(values) * repeats[band, place]):
                same = values[index] == value
                count = np.int32(count + same)
                marks[index] |= same
            repeats[band, place] = count


@kernel
def keep_blank(block: np.ndarray, invalid: np.ndarray, blank: np.ndarray) -> None:
    """Clear `blank` for the pixels of a (band, pixel) block that have a valid sample besides 0."""
    for band in range(len(block)):
        values, marks, left = block[band], invalid[band], False
        for index in range(len(values)):
            still = blank[index] & ((values[index] == 0) | marks[index])
            blank[index] = still
            left |= still
        if not left:
            return
