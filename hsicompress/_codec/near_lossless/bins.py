"""The quantiser of near-lossless mode: each band's bins, the values that come back as one.

Below the knee all bins are `width` wide. Above it each is `growth` wider than the one before, until
`growing` of them have grown. That is a uniform quantiser after Anscombe's transform, written with
no square root for the decoder to take. The products in `edge` are exact in float64, so a fused
multiply-add changes nothing, and every processor finds the same values.
"""

from typing import NamedTuple

import numpy as np

from hsicompress._core.plan import Plan
from hsicompress._jit import inlined

FARTHEST_BIN = 1 << 22  # with parameters of SIGNIFICANT_BITS, products then fit 53 bits
SIGNIFICANT_BITS = 8
LARGEST_INTEGER = 2.0**50
GOLDEN_SHARE = 79 / 128  # the fractions of its multiples spread evenly over any short run
LARGE_EXCESS = 3 / 8
REALS = ("knee", "width", "growth", "growing", "first")
# The columns of the table that kernels take. The first are REALS; `first` is the bin of level 0.
KNEE, WIDTH, GROWTH, GROWING, FIRST, LOWEST, INNER_LOW, INNER_HIGH, HIGHEST, BAND = range(10)


class BandBins(NamedTuple):
    """One band's bins: a row of `bin_table`."""

    knee: float
    width: float
    growth: float
    growing: float
    first: float
    lowest: float  # a band's two extremes have levels of their own, and so are exact
    inner_low: float  # the values of the cube's type next to them
    inner_high: float
    highest: float
    band: float  # its position, which keeps bands with the same bins from erring alike


def bin_table(plan: Plan) -> np.ndarray:
    """Return all bands' bins as the kernels take them: float64 (band, column)."""
    lowest, highest = plan.parameters["lowest"], plan.parameters["highest"]
    rest = lowest, *inner_range(lowest, highest), highest, np.arange(len(lowest))
    return np.stack([*(plan.parameters[name] for name in REALS), *rest], 1, dtype=np.float64)


def inner_range(lowest: np.ndarray, highest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, as float64, the values of the cube's type next inside each band's extremes."""
    if lowest.dtype.kind == "f":
        ends = np.nextafter(lowest, highest), np.nextafter(highest, lowest)
        return ends[0].astype(np.float64), ends[1].astype(np.float64)
    return lowest.astype(np.float64) + 1, highest.astype(np.float64) - 1


def check_bins(plan: Plan) -> None:
    """Raise ValueError if a plan's bins are not ones that the encoder would have written."""
    if plan.parameters.keys() != {*REALS, "qs", "lowest", "highest"}:
        raise ValueError("its parameters are not those of its mode")
    by_band = plan.grid.shape[:1]
    for name in plan.parameters:
        plan.checked(name, plan.dtype if name in ("lowest", "highest") else np.float64, by_band)
    table = bin_table(plan)
    largest = 1e200 if plan.dtype.kind == "f" else LARGEST_INTEGER
    if not (
        (np.abs(table[:, :LOWEST]) <= 1e200).all()
        and (np.abs(table[:, [LOWEST, HIGHEST]]) <= largest).all()
        and (np.abs(table[:, [GROWING, FIRST]]) <= FARTHEST_BIN).all()
        and table[:, WIDTH].min() > 0
        and table[:, [GROWTH, GROWING]].min() >= 0
        and (table[:, LOWEST] <= table[:, HIGHEST]).all()
    ):
        raise ValueError("its parameters are out of range")


@inlined
def bins_of(table: np.ndarray, band: int) -> BandBins:
    """Return a band's row of the table, as scalars."""
    row = table[band]
    return BandBins(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8], row[9])


@inlined
def edge(bins: BandBins, number: float) -> float:
    """Return the least value of a bin. Bin 0 starts at the knee."""
    grown = min(max(number, 0.0), bins.growing)
    return bins.knee + bins.width * number + bins.growth * (grown * (2 * number - grown - 1) / 2)


@inlined
def bin_at(bins: BandBins, value: float) -> float:
    """Return the number of the bin that holds a value: `edge` solved for it, and then checked."""
    rise, slope = value - bins.knee, bins.width - bins.growth / 2
    curved = min(max(rise, 0.0), edge(bins, bins.growing) - bins.knee)
    root = slope + np.sqrt(slope * slope + 2 * bins.growth * curved)
    last_width = bins.width + bins.growth * bins.growing
    straight = (rise - curved) * (1 / bins.width if rise < 0 else 1 / last_width)
    number = np.floor((2 * curved / root if curved > 0 else 0.0) + straight + 0.25)
    return number - 1 if value < edge(bins, number) else number


@inlined
def value_of(bins: BandBins, level: float, whole: bool) -> float:
    """Return the value that a level decodes to: about its bin's middle, an integer if `whole`.

    Where bins grow, their middles would make any sum too high by a sixth of the growth a sample.
    """
    number = bins.first + level
    start, stop = edge(bins, number), edge(bins, number + 1)
    if whole:
        start, stop = np.ceil(start), np.ceil(stop) - 1
    low, high = max(start, bins.inner_low), min(stop, bins.inner_high)
    excess = bins.growth / 6 if (number >= 0) & (number < bins.growing) else 0.0
    if whole:
        value = _whole_value((low + high) / 2, excess, number + bins.band, start)
    else:
        value = (low + high) / 2 - min(excess, (high - low) / 4)
    value = value if value > low else low
    return bins.lowest if level <= 0 else bins.highest if start > bins.inner_high else value


@inlined
def _whole_value(middle: float, excess: float, number: float, start: float) -> float:
    """Return an integer that, over a run of bins, is `middle` less `excess` on average.

    A bin of an even number of integers has two middles, and such bins take them in turn: the parity
    of a bin's number plus its start counts those before it. A small excess makes some of them miss
    their turn at the upper one. A large one leaves room within the bound to move any bin's value.
    """
    turn, draw = _fraction((number + start) / 2), _fraction(number * GOLDEN_SHARE)
    if excess >= LARGE_EXCESS:
        return np.floor(middle - excess + draw)
    return np.floor(middle + (turn if draw >= 4 * excess else 0.0))


@inlined
def _fraction(value: float) -> float:
    """Return the fractional part of a value."""
    return value - np.floor(value)
