"""Band mode, the papers' method: each band is quantised by itself, to about its noise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from hsicompress._codec.modes.predicted import fitted_pixels
from hsicompress._codec.modes.transform_coded import TransformCodedMode, is_large

if TYPE_CHECKING:
    import numpy as np

    from hsicompress._codec.transform_coding.tile.planes import PlaneCoding
    from hsicompress._core.options import Options
    from hsicompress._core.plan import Grid, Plan

# Reading a band decodes those before it in its run. A large cube has short runs, to keep that
# quick; each start costs a few bands' bytes.
SHORT_RUN = 128


class BandMode(TransformCodedMode):
    name = "band"
    purpose = "each band changes by about its noise"

    def group_size(self, bands: int) -> int:
        return 1

    def chain_length(self, grid: Grid, options: Options) -> int:
        from hsicompress._codec.transform_coding.tile.parameters import LONGEST_CHAIN

        if options.independent_bands or options.coder != "dct":
            return 1
        longest = SHORT_RUN if is_large(grid) else LONGEST_CHAIN
        runs = -(-grid.shape[0] // longest)
        return -(-grid.shape[0] // runs)

    def streams_for(self, plan: Plan, band: int) -> range:
        return range(1 + band - band % _length_of(plan), band + 2)

    def plane_coding(self, plan: Plan) -> PlaneCoding:
        from hsicompress._codec.transform_coding.tile.planes import SeparatePlanes

        if _length_of(plan) == 1:
            return SeparatePlanes()
        from hsicompress._codec.transform_coding.tile.chained_planes import ChainedPlanes, Effort
        from hsicompress._codec.transform_coding.tile.parameters import TransformPlan

        effort = Effort(fitted_pixels(plan), in_haste=is_large(plan.grid))
        return ChainedPlanes(TransformPlan.of(plan), effort)

    def removed_noise(self, measures: Mapping[str, np.ndarray]) -> np.ndarray:
        """The noise gone from bands that came out cleaner. A textured band keeps its own."""
        changed = measures["mse"] / measures["noise_variance"]
        return changed.clip(max=1 - measures["predicted_error"])


def _length_of(plan: Plan) -> int:
    return int(plan.parameters["chain_length"][0])


MODE = BandMode()
