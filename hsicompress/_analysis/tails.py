"""Each band's outermost values and their exact counts, which is where fill and saturation lie."""

from typing import NamedTuple

import numpy as np

from hsicompress._analysis.scan import Screened
from hsicompress._jit import inlined, kernel
from hsicompress._jit.scalars import integer

LOW, HIGH = 0, 1  # the ends
RANKED_VALUES = 8  # at each end


class Tails(NamedTuple):
    """Each band's lowest and highest distinct values, from the outside in: (end, band, rank)."""

    values: np.ndarray
    counts: np.ndarray  # how many valid samples have each; 0 where the values run out

    @classmethod
    def empty(cls, bands: int, dtype: np.dtype) -> "Tails":
        shape = 2, bands, RANKED_VALUES
        return cls(np.zeros(shape, dtype), np.zeros(shape, np.int64))

    def add(self, block: np.ndarray, screened: Screened) -> None:
        """Take in a block's valid samples. Once the tails are long, few blocks reach them."""
        last, short = self.values[..., -1], self.counts[..., -1] == 0
        reach = screened.ends[LOW] <= last[LOW], screened.ends[HIGH] >= last[HIGH]
        for end, outer in ((LOW, screened.lowest), (HIGH, screened.highest)):
            bands = np.flatnonzero(short[end] | reach[end])
            _rank(block, bands, screened, outer, end == HIGH, self.values[end], self.counts[end])

    def without(self, earlier: "Tails") -> "Tails":
        """What these tails have gained since they were `earlier`, to be added to those."""
        gained = Tails(self.values, np.zeros_like(self.counts))
        changed = ((self.counts != earlier.counts) | (self.values != earlier.values)).any(2)
        (values, counts), (before, earlier_counts) = self._rows(changed), earlier._rows(changed)
        shared = ((values[..., None] == before[:, None]) * earlier_counts[:, None]).sum(2)
        gained.counts[changed] = np.where(counts > 0, counts - shared, 0)
        return gained

    def plus(self, other: "Tails") -> "Tails":
        changed = other.counts.max(2) > 0  # seldom, once the tails are long
        ours, theirs = self._rows(changed), other._rows(changed)
        values, counts = (np.concatenate(pair, 1) for pair in zip(ours, theirs, strict=True))
        same = (ours.values[..., None] == theirs.values[:, None]) & (ours.counts[..., None] > 0)
        counts[:, :RANKED_VALUES] += (same * theirs.counts[:, None]).sum(2)
        counts[:, RANKED_VALUES:] *= ~same.any(1)
        is_high = changed.nonzero()[0][:, None] == HIGH
        keys = np.where(is_high, -values if values.dtype.kind == "f" else ~values, values)
        order = np.lexsort((keys, counts == 0))[:, :RANKED_VALUES]
        values, counts = (np.take_along_axis(array, order, 1) for array in (values, counts))
        total = Tails(self.values.copy(), self.counts.copy())
        # Adding 0 turns -0.0 into 0.0, so that it does not matter which came first.
        total.values[changed], total.counts[changed] = np.where(counts > 0, values + 0, 0), counts
        return total

    def _rows(self, chosen: np.ndarray) -> "Tails":
        return Tails(self.values[chosen], self.counts[chosen])


@kernel
def _rank(
    block: np.ndarray,
    bands: np.ndarray,
    screened: Screened,
    outer: np.ndarray,
    highest: bool,
    ranked: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Add bands of a (band, y, x) block to one end's `ranked` values and `counts`, (band, rank).

    `outer` is each column's extreme at that end. Those are ranked first, with no count, so that
    only the few columns that still reach the ranking have to be searched.
    """
    for band in bands:
        values, tally, valid = ranked[band], counts[band], screened.counts[band]
        known, marked = integer(0), screened.marked[band]
        while known < RANKED_VALUES and tally[known]:
            known += 1
        for searching in range(2):
            reached = False
            for x in range(block.shape[2]):
                extreme = outer[band, x]
                if not (_reaches(extreme, values[-1], known, highest) and valid[x]):
                    continue
                reached = True
                whole = not searching or screened.lowest[band, x] == screened.highest[band, x]
                for y in range(1 if whole else block.shape[1]):
                    value = extreme if whole else block[band, y, x]
                    if not _reaches(value, values[-1], known, highest):
                        continue
                    if whole or not (marked and screened.invalid[band, y, x]):
                        count = searching * valid[x] if whole else 1
                        known = _insert(value, count, values, tally, known, highest)
            if not reached:
                break


@inlined
def _reaches(value: float, last: float, known: int, highest: bool) -> bool:
    """Whether a value belongs in a ranking that has so many `known` places, and ends at `last`."""
    return (known < RANKED_VALUES) | (value >= last if highest else value <= last)


@inlined
def _insert(
    value: float, count: int, values: np.ndarray, counts: np.ndarray, known: int, highest: bool
) -> int:
    """Add `count` samples of a value that reaches the ranking. Return how many places are known."""
    place = 0
    while place < known and (values[place] > value if highest else values[place] < value):
        place += 1
    if place == known or values[place] != value:
        known = min(known + 1, RANKED_VALUES)
        for later in range(known - 1, place, -1):
            values[later], counts[later] = values[later - 1], counts[later - 1]
        values[place], counts[place] = value, 0
    counts[place] += count
    return known
