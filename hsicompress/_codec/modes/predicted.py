"""What lossless mode and near-lossless mode share: the predictive coder, and its streams."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from hsicompress._codec.modes.interface import Mode

if TYPE_CHECKING:
    import numpy as np

    from hsicompress._core.plan import Plan

CODER = "predictive"
GROUP_SIZE = 16
FITTED_PIXELS = 1 << 17  # of a whole cube, shared among its tiles
FEWEST_FITTED_PIXELS = 1 << 11  # of a tile


def fitted_pixels(plan: Plan) -> int:
    """How many of a tile's pixels its predictors are fitted to. A small cube affords all."""
    down, across = plan.grid.counts
    return max(FITTED_PIXELS // (down * across), FEWEST_FITTED_PIXELS)


class PredictedMode(Mode):
    chains_groups = True

    def group_size(self, bands: int) -> int:
        return GROUP_SIZE

    def chain(self, plan: Plan, streams: Mapping[int, bytes], bands: np.ndarray) -> list[bytes]:
        """The streams from number 0 up to that of the last of these bands."""
        from hsicompress._core.bytestream import BrokenStream

        numbers = range(self.streams_for(plan, int(bands[-1])).stop)
        if not streams.keys() >= set(numbers):
            raise BrokenStream("the bands that these are predicted from are lost")
        return [streams[number] for number in numbers]
