"""Band mode, the papers' method: each band is coded alone, and changes by about its noise."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from hsicompress._codec.modes.transform_coded import TransformCodedMode

if TYPE_CHECKING:
    import numpy as np

    from hsicompress._codec.transform_coding.tile.planes import PlaneCoding


class BandMode(TransformCodedMode):
    name = "band"
    purpose = "each band alone"
    advises_on_modes = True

    def group_size(self, bands: int) -> int:
        return 1

    def plane_coding(self) -> PlaneCoding:
        from hsicompress._codec.transform_coding.tile.planes import SeparatePlanes

        return SeparatePlanes()

    def removed_noise(self, measures: Mapping[str, np.ndarray]) -> np.ndarray:
        """The noise gone from bands that came out cleaner. A textured band keeps its own."""
        changed = measures["mse"] / measures["noise_variance"]
        return changed.clip(max=1 - measures["predicted_error"])


MODE = BandMode()
