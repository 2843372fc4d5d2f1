"""Spectral mode: the bands are coded together, which removes most of their noise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from hsicompress._codec.modes.transform_coded import TransformCodedMode, is_large

if TYPE_CHECKING:
    import numpy as np

    from hsicompress._codec.transform_coding.tile.planes import PlaneCoding
    from hsicompress._core.plan import Plan


class SpectralMode(TransformCodedMode):
    name = "spectral"
    purpose = "smaller still, without the noise and weak signals"
    refused_options = frozenset({"independent_bands"})
    discards_noise = True
    weakest_signal = 20.0
    ratio_slope = 1.0
    mse_slope = 0.7
    has_step_for_each_band = False

    def group_size(self, bands: int) -> int:
        return bands

    def plane_coding(self, plan: Plan) -> PlaneCoding:
        from hsicompress._codec.transform_coding.tile.planes import KltPlanes

        return KltPlanes(in_haste=is_large(plan.grid))

    def removed_noise(self, measures: Mapping[str, np.ndarray]) -> np.ndarray:
        """The band's error, most of which is the noise of the components left out."""
        return (measures["mse"] / measures["noise_variance"]).clip(max=1)


MODE = SpectralMode()
