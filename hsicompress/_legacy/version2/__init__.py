"""The four modes of format version 2, each as a `TileDecoder`.

A mode imports its kernels only when it decodes, so that reading a report does not load numba.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from hsicompress._core.bytestream import BrokenStream
from hsicompress._core.plan import Box, Plan
from hsicompress._legacy.version2.transformed.parameters import TransformPlan, check_parameters

if TYPE_CHECKING:
    from hsicompress._codec.added_noise import TileNoise
    from hsicompress._legacy.version2.transformed.planes import PlaneCoding

PREDICTED_GROUP_SIZE = 16


class TransformDecoder:
    """Band mode or, if it `mixes_bands`, spectral mode."""

    def __init__(self, mixes_bands: bool) -> None:
        self.mixes_bands = mixes_bands

    def group_size(self, bands: int) -> int:
        return bands if self.mixes_bands else 1

    def streams_for(self, plan: Plan, band: int) -> list[int]:
        return [1 + band // plan.group_size]

    def check_plan(self, plan: Plan) -> None:
        check_parameters(plan)

    def removed_noise(self, measures: Mapping[str, np.ndarray]) -> np.ndarray:
        """The share of each band's noise that is gone. A textured band, coded alone, keeps it."""
        changed = measures["mse"] / measures["noise_variance"]
        return changed.clip(max=1 if self.mixes_bands else 1 - measures["predicted_error"])

    def plane_coding(self) -> PlaneCoding:
        from hsicompress._legacy.version2.transformed.planes import KltPlanes, SeparatePlanes

        return KltPlanes() if self.mixes_bands else SeparatePlanes()

    def decode(
        self,
        plan: Plan,
        streams: Mapping[int, bytes],
        bands: np.ndarray,
        shape: tuple[int, int],
        part: Box,
        noise: TileNoise | None = None,
    ) -> np.ndarray:
        from hsicompress._legacy.version2.transformed.tile import decode_tile

        coding = self.plane_coding()
        return decode_tile(TransformPlan.of(plan), coding, streams, bands, shape, part, noise)


class PredictiveDecoder:
    """Lossless mode or, if it `is_rounded`, near-lossless mode."""

    def __init__(self, is_rounded: bool) -> None:
        self.is_rounded = is_rounded

    def group_size(self, bands: int) -> int:
        return PREDICTED_GROUP_SIZE

    def streams_for(self, plan: Plan, band: int) -> range:
        return range(1, 2 + band // plan.group_size)

    def check_plan(self, plan: Plan) -> None:
        transform = "anscombe" if self.is_rounded else "none"
        if (plan.coder, plan.transform) != ("predictive", transform):
            raise ValueError("its coder or transform is not that of its mode")
        if self.is_rounded:
            from hsicompress._codec.near_lossless.bins import check_bins

            check_bins(plan)

    def removed_noise(self, measures: Mapping[str, np.ndarray]) -> None:
        return None

    def decode(
        self,
        plan: Plan,
        streams: Mapping[int, bytes],
        bands: np.ndarray,
        shape: tuple[int, int],
        part: Box,
        noise: TileNoise | None = None,
    ) -> np.ndarray:
        numbers = range(self.streams_for(plan, int(bands[-1])).stop)
        if not streams.keys() >= set(numbers):
            raise BrokenStream("the bands that these are predicted from are lost")
        chain = [streams[number] for number in numbers]
        if self.is_rounded:
            from hsicompress._legacy.version2.predicted.rounded import decode_rounded

            return decode_rounded(plan, chain, bands, shape, part)
        from hsicompress._legacy.version2.predicted.block import decode_streams

        whole = plan.grid.shape[0], *shape
        return decode_streams(chain, plan.group_size, whole, plan.dtype, bands, part)


MODES = {
    "band": TransformDecoder(mixes_bands=False),
    "spectral": TransformDecoder(mixes_bands=True),
    "near-lossless": PredictiveDecoder(is_rounded=True),
    "lossless": PredictiveDecoder(is_rounded=False),
}
