"""The two ways to code a tile's stabilised planes: each band alone, or all through a KLT."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hsicompress._codec.transform_coding.coders import make_coder
from hsicompress._codec.transform_coding.coders.interface import Coder
from hsicompress._codec.transform_coding.klt import components
from hsicompress._codec.transform_coding.klt.weak_signals import find_patches
from hsicompress._codec.transform_coding.tile import layers, restore
from hsicompress._codec.transform_coding.tile.parameters import TransformPlan
from hsicompress._codec.transform_coding.tile.streams import CODED, Group
from hsicompress._core.plan import Box

BANDS_AT_ONCE = 80  # a multiple of the coder's lanes; few enough to save memory


@dataclass
class CodedPlanes:
    """The payloads of some planes, and what the encoder knows of their decoding."""

    payloads: dict[int, bytes]  # by the first band of their group
    restored: np.ndarray  # what decoding gives, before corrections
    retained_noise: np.ndarray  # for each plane, the share of its noise that came through


class PlaneCoding(Protocol):
    """A mode's way to turn a tile's stabilised planes into payloads and back."""

    mixes_bands: bool  # whether a restored plane is made from all the others

    def bands_at_once(self, count: int) -> int: ...

    def is_guarded(self, coder: str) -> bool:
        """Whether samples that end up far off are corrected."""

    def encode(
        self,
        planes: np.ndarray,
        holes: np.ndarray,
        bands: np.ndarray,
        steps: np.ndarray,
        coder: Coder,
    ) -> CodedPlanes: ...

    def decode(
        self,
        plan: TransformPlan,
        groups: dict[int, Group],
        bands: np.ndarray,
        shape: tuple[int, int],
        crop: Box,
    ) -> np.ndarray:
        """Decode and correct a crop of the planes of coded bands."""


class SeparatePlanes:
    """Band mode's coding: each plane has a payload of its own."""

    mixes_bands = False

    def bands_at_once(self, count: int) -> int:
        return BANDS_AT_ONCE

    def is_guarded(self, coder: str) -> bool:
        return coder == "dct"  # the papers' methods stay theirs

    def encode(
        self,
        planes: np.ndarray,
        holes: np.ndarray,
        bands: np.ndarray,
        steps: np.ndarray,
        coder: Coder,
    ) -> CodedPlanes:
        coded = coder.encode(planes, steps, False)
        payloads = dict(zip(bands.tolist(), coded.streams, strict=True))
        return CodedPlanes(payloads, coded.restored, coded.passed)

    def decode(
        self,
        plan: TransformPlan,
        groups: dict[int, Group],
        bands: np.ndarray,
        shape: tuple[int, int],
        crop: Box,
    ) -> np.ndarray:
        coder, area = make_coder(plan.coder), shape[0] * shape[1]
        members = [groups[band] for band in bands.tolist()]
        planes = coder.decode([group.payload for group in members], shape, plan.step[bands], False)
        for plane, group, step in zip(planes, members, plan.correction_step[bands], strict=True):
            if group.corrections:
                restore.correct(plane, *layers.unpack_corrections(group.corrections, area), step)
        return np.ascontiguousarray(planes[:, crop[0], crop[1]])


class KltPlanes:
    """Spectral mode's coding: all planes go through a KLT, into one payload."""

    mixes_bands = True

    def bands_at_once(self, count: int) -> int:
        return count

    def is_guarded(self, coder: str) -> bool:
        return True

    def encode(
        self,
        planes: np.ndarray,
        holes: np.ndarray,
        bands: np.ndarray,
        steps: np.ndarray,
        coder: Coder,
    ) -> CodedPlanes:
        payload, restored, retained_noise = components.encode(planes, holes, steps, coder)
        patches = find_patches(planes, restored, holes, steps)
        return CodedPlanes({0: payload + patches.pack()}, restored, retained_noise)

    def decode(
        self,
        plan: TransformPlan,
        groups: dict[int, Group],
        bands: np.ndarray,
        shape: tuple[int, int],
        crop: Box,
    ) -> np.ndarray:
        coder, area = make_coder(plan.coder), shape[0] * shape[1]
        coded = np.flatnonzero(np.array(groups[0].flags) & CODED)
        wanted = np.searchsorted(coded, bands)
        planes = components.decode(groups[0].payload, shape, plan.step[coded], coder, wanted, crop)
        places, amounts = layers.unpack_corrections(groups[0].corrections, len(coded) * area)
        place, y, x = np.unravel_index(places, (len(coded), *shape))
        y, x = y - crop[0].start, x - crop[1].start
        kept = (
            np.isin(place, wanted)
            & (y >= 0)
            & (y < planes.shape[1])
            & (x >= 0)
            & (x < planes.shape[2])
        )
        inside = np.ravel_multi_index(
            (np.searchsorted(wanted, place[kept]), y[kept], x[kept]), planes.shape
        )
        restore.correct(planes, inside, amounts[kept], plan.correction_step[coded[place[kept]]])
        return planes
