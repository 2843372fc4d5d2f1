"""Lossless mode: every bit comes back."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from hsicompress._codec.modes.predicted import CODER, GROUP_SIZE, PredictedMode, fitted_pixels

if TYPE_CHECKING:
    import numpy as np

    from hsicompress._analysis.study import Study
    from hsicompress._codec.added_noise import TileNoise
    from hsicompress._codec.modes.interface import EncodeTile
    from hsicompress._codec.tally import Tally
    from hsicompress._core.options import Options
    from hsicompress._core.plan import Box, Grid, Plan


class LosslessMode(PredictedMode):
    name = "lossless"
    purpose = "every bit comes back"
    is_lossless = True
    refused_options = frozenset(
        {"qs", "target_mse", "target_ratio", "max_error", "noise", "drop_bands"}
        | {"coder", "transform", "btc_block", "btc_levels", "independent_bands"}
    )

    def plan(
        self, grid: Grid, dtype: np.dtype, study: Study, options: Options, steps: np.ndarray
    ) -> Plan:
        from hsicompress._core.plan import Plan

        return Plan(grid, dtype, self.name, CODER, "none", GROUP_SIZE, {})

    def encoder(self, plan: Plan, study: Study, options: Options) -> EncodeTile:
        return partial(_encode_tile, fitted_pixels(plan))

    def check_plan(self, plan: Plan) -> None:
        if (plan.coder, plan.transform) != (CODER, "none"):
            raise ValueError("its coder or transform is not that of its mode")

    def decode(
        self,
        plan: Plan,
        streams: Mapping[int, bytes],
        bands: np.ndarray,
        shape: tuple[int, int],
        part: Box,
        noise: TileNoise | None = None,
    ) -> np.ndarray:
        from hsicompress._codec.predictive.block import decode_streams

        chain, whole = self.chain(plan, streams, bands), (plan.grid.shape[0], *shape)
        return decode_streams(chain, GROUP_SIZE, whole, plan.dtype, bands, part)


def _encode_tile(most_pixels: int, block: np.ndarray) -> tuple[list[bytes], Tally]:
    import numpy as np

    from hsicompress._codec.predictive.block import encode_streams
    from hsicompress._codec.tally import Tally

    tally = Tally.untouched(np.zeros(len(block)))
    streams, tally.own_bytes = encode_streams(block, GROUP_SIZE, most_pixels)
    return streams, tally


MODE = LosslessMode()
