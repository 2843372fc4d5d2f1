"""Near-lossless mode: every sample comes back within half a step, and the noise is kept."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from hsicompress._codec.modes.predicted import CODER, GROUP_SIZE, PredictedMode, fitted_pixels

if TYPE_CHECKING:
    import numpy as np

    from hsicompress._analysis.study import Study
    from hsicompress._codec.added_noise import TileNoise
    from hsicompress._codec.modes.interface import EncodeTile
    from hsicompress._core.options import Options
    from hsicompress._core.plan import Box, Grid, Plan

TRANSFORM = "anscombe"


class NearLosslessMode(PredictedMode):
    name = "near-lossless"
    purpose = "every sample within half a step"
    default_qs = 1.0
    refused_options = frozenset(
        {"coder", "transform", "btc_block", "btc_levels", "independent_bands"}
    )
    ratio_slope = 0.45
    mse_slope = 2.0

    def plan(
        self, grid: Grid, dtype: np.dtype, study: Study, options: Options, steps: np.ndarray
    ) -> Plan:
        from hsicompress._codec.near_lossless.planning import choose_bins
        from hsicompress._core.plan import Plan

        parameters = choose_bins(study, steps, options.max_error)
        return Plan(grid, dtype, self.name, CODER, TRANSFORM, GROUP_SIZE, parameters)

    def steps(self, plan: Plan) -> np.ndarray:
        return plan.parameters["qs"]

    def encoder(self, plan: Plan, study: Study, options: Options) -> EncodeTile:
        from hsicompress._codec.near_lossless.tile import RoundingEncoder

        return RoundingEncoder(
            plan=plan,
            reserved=study.reserved,
            # Saturated samples need not be set aside: a band's highest value has its own level.
            limits=study.limits._replace(floor=study.lowest, ceiling=study.highest),
            max_error=math.inf if options.max_error is None else options.max_error,
            dropped=study.noise.status == "dropped",
            filler=study.filler,
            fitted_pixels=fitted_pixels(plan),
        ).encode

    def check_plan(self, plan: Plan) -> None:
        from hsicompress._codec.near_lossless.bins import check_bins

        if (plan.coder, plan.transform) != (CODER, TRANSFORM):
            raise ValueError("its coder or transform is not that of its mode")
        check_bins(plan)

    def decode(
        self,
        plan: Plan,
        streams: Mapping[int, bytes],
        bands: np.ndarray,
        shape: tuple[int, int],
        part: Box,
        noise: TileNoise | None = None,
    ) -> np.ndarray:
        from hsicompress._codec.near_lossless.tile import decode_rounded

        return decode_rounded(plan, self.chain(plan, streams, bands), bands, shape, part)


MODE = NearLosslessMode()
