"""What band mode and spectral mode share: stabilise the noise, transform, quantise."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING

from hsicompress._codec.modes.interface import Mode
from hsicompress._core.options import DEFAULT_QS, Options

if TYPE_CHECKING:
    import numpy as np

    from hsicompress._analysis.study import Study
    from hsicompress._codec.added_noise import TileNoise
    from hsicompress._codec.modes.interface import EncodeTile
    from hsicompress._codec.transform_coding.tile.planes import PlaneCoding
    from hsicompress._core.plan import Box, Grid, Plan

LARGE_CUBE_SAMPLES = 1 << 25


def is_large(grid: Grid) -> bool:
    """Whether a cube is large enough for time to count for more than the last percent of size."""
    return math.prod(grid.shape) > LARGE_CUBE_SAMPLES


class TransformCodedMode(Mode):
    default_qs = DEFAULT_QS
    plans_from_sample = True

    @abstractmethod
    def plane_coding(self, plan: Plan) -> PlaneCoding: ...

    def chain_length(self, grid: Grid, options: Options) -> int:
        """How many bands in a row may be predicted from each other; 1 for none."""
        return 1

    def plan(
        self, grid: Grid, dtype: np.dtype, study: Study, options: Options, steps: np.ndarray
    ) -> Plan:
        from hsicompress._codec.transform_coding.tile.planning import choose_parameters
        from hsicompress._core.plan import Plan

        names = self.name, options.coder, options.transform
        parameters = choose_parameters(study, options, steps, self.chain_length(grid, options))
        return Plan(grid, dtype, *names, self.group_size(grid.shape[0]), parameters)

    def steps(self, plan: Plan) -> np.ndarray:
        return plan.parameters["step"]

    def check_plan(self, plan: Plan) -> None:
        from hsicompress._codec.transform_coding.tile.parameters import check_parameters

        check_parameters(plan)

    def encoder(self, plan: Plan, study: Study, options: Options) -> EncodeTile:
        from hsicompress._codec.transform_coding.tile.planning import make_encoder

        return make_encoder(plan, self.plane_coding(plan), study, options).encode

    def decode(
        self,
        plan: Plan,
        streams: Mapping[int, bytes],
        bands: np.ndarray,
        shape: tuple[int, int],
        part: Box,
        noise: TileNoise | None = None,
    ) -> np.ndarray:
        from hsicompress._codec.transform_coding.tile.decode import decode_tile
        from hsicompress._codec.transform_coding.tile.parameters import TransformPlan

        return decode_tile(
            TransformPlan.of(plan), self.plane_coding(plan), streams, bands, shape, part, noise
        )
