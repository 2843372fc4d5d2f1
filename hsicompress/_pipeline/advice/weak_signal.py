"""Planting faint signals in a tile, and measuring how much of them comes back.

Each is a Gaussian in lines, samples and bands, one noise deviation at its peak: no sample shows
it, but a matched filter sees it at 8.7 deviations. Half are absorptions and half are emissions.
"""

from dataclasses import dataclass

import numpy as np

from hsicompress._analysis.screen import screen
from hsicompress._analysis.study import Study

WIDTHS = 1.5, 3.0, 3.0  # the Gaussian's deviations in bands, lines and samples
REACH = 3  # widths, beyond which it is left out
SAMPLES_TO_A_SIGNAL = 16_000  # so sparse that a tile's statistics hardly change
FEWEST_SIGNALS = 4


@dataclass(frozen=True)
class PlantedTile:
    """A tile with faint signals in it. The last three arrays are of the samples that they reach."""

    block: np.ndarray
    places: np.ndarray  # in the flattened block
    before: np.ndarray
    matched_filter: np.ndarray

    def response(self, block: np.ndarray) -> float:
        """How much signal the matched filter finds in this version of the tile."""
        return float((block.ravel()[self.places] - self.before) @ self.matched_filter)


def plant_signals(block: np.ndarray, study: Study, seed: int) -> PlantedTile:
    """Add signals to a copy of a tile, in those valid samples whose noise is known."""
    random, deviations = np.random.default_rng(seed), np.sqrt(study.noise.variance)
    usable = ~screen(block, study.reserved, study.limits).invalid
    usable[~(deviations > 0)] = False
    signal = _signals(usable, random)
    places = np.flatnonzero(usable & (signal != 0))
    bands, heights = places // block[0].size, signal.ravel()[places]
    before = block.ravel()[places].astype(np.float64)
    after = before + heights * deviations[bands]
    if block.dtype.kind != "f":  # without bias, so that a change far below one count is made too
        after = np.floor(after + random.random(len(after)))
    # A plan holds for the range that was studied, and its ends may be kept apart as saturated.
    ends = study.lowest[bands], study.highest[bands]
    fits = (ends[0] < np.minimum(before, after)) & (np.maximum(before, after) < ends[1])
    fits &= ~np.isin(after, study.reserved)
    planted = block.copy()
    planted.ravel()[places[fits]] = after[fits]
    return PlantedTile(planted, places[fits], before[fits], (heights / deviations[bands])[fits])


def _signals(usable: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The sum of the signals in noise deviations, each centred on a usable sample."""
    signal, candidates = np.zeros(usable.shape, np.float32), np.flatnonzero(usable)
    count = max(len(candidates) // SAMPLES_TO_A_SIGNAL, FEWEST_SIGNALS) if len(candidates) else 0
    for number, place in enumerate(random.choice(candidates, count)):
        box, profiles = [], []
        for centre, width, side in zip(
            np.unravel_index(place, usable.shape), WIDTHS, usable.shape, strict=True
        ):
            reach = int(REACH * width)
            box.append(slice(max(centre - reach, 0), min(centre + reach + 1, side)))
            profiles.append(np.exp(-0.5 * ((np.r_[box[-1]] - centre) / width) ** 2))
        signal[tuple(box)] += (-1) ** number * np.einsum("b,y,x->byx", *profiles)
    return signal
