"""Coding a tile's stabilised planes: the interface, each band alone, and all through a KLT."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from hsicompress._codec.transform_coding.coders import make_coder
from hsicompress._codec.transform_coding.coders.interface import Coder
from hsicompress._codec.transform_coding.klt import components
from hsicompress._codec.transform_coding.klt.weak_signals import find_patches
from hsicompress._codec.transform_coding.tile import layers, restore
from hsicompress._codec.transform_coding.tile.parameters import TransformPlan
from hsicompress._codec.transform_coding.tile.streams import CODED, Group
from hsicompress._core.plan import Box


class TilePlanes(NamedTuple):
    """The stabilised planes of a tile's coded bands. All arrays are by plane."""

    planes: np.ndarray
    holes: np.ndarray
    bands: np.ndarray
    steps: np.ndarray
    peaks: np.ndarray  # the largest magnitudes, in steps
    deviations: np.ndarray  # of the noise at their means, in the cube's units


@dataclass
class CodedPlanes:
    """The payloads of some planes, and what the encoder knows of their decoding."""

    payloads: dict[int, bytes]  # by the first band of their group
    restored: np.ndarray  # what decoding gives, before corrections
    retained_noise: np.ndarray  # for each plane, the share of its noise that came through
    flags: np.ndarray | int = 0  # that the planes' bands get, besides CODED
    heads: list[bytes] = field(default_factory=list)  # of the chains


class PlaneCoding(Protocol):
    """A mode's way to turn a tile's stabilised planes into payloads and back."""

    mixes_bands: bool  # whether a restored plane is made from all the others

    def is_guarded(self, coder: str) -> bool:
        """Whether samples that end up far off are corrected."""

    def encode(self, tile: TilePlanes, coder: Coder) -> CodedPlanes: ...

    def decode(
        self,
        plan: TransformPlan,
        heads: list[bytes],
        groups: dict[int, Group],
        bands: np.ndarray,
        shape: tuple[int, int],
        crop: Box,
    ) -> np.ndarray:
        """Decode and correct a crop of the planes of coded bands."""


class SeparatePlanes:
    """Band mode's coding of independent bands: each plane's payload decodes alone."""

    mixes_bands = False

    def is_guarded(self, coder: str) -> bool:
        return coder == "dct"  # the papers' methods stay theirs

    def encode(self, tile: TilePlanes, coder: Coder) -> CodedPlanes:
        coded = coder.encode(tile.planes, tile.steps, False)
        payloads = dict(zip(tile.bands.tolist(), coded.streams, strict=True))
        return CodedPlanes(payloads, coded.restored, coded.passed)

    def decode(
        self,
        plan: TransformPlan,
        heads: list[bytes],
        groups: dict[int, Group],
        bands: np.ndarray,
        shape: tuple[int, int],
        crop: Box,
    ) -> np.ndarray:
        planes, area = (
            self.decode_planes(plan, heads, groups, bands, shape, crop),
            shape[0] * shape[1],
        )
        for plane, band in zip(planes, bands.tolist(), strict=True):
            if packed := groups[band].corrections:
                restore.correct(
                    plane, *layers.unpack_corrections(packed, area), plan.correction_step[band]
                )
        return np.ascontiguousarray(planes[:, crop[0], crop[1]])

    def decode_planes(
        self,
        plan: TransformPlan,
        heads: list[bytes],
        groups: dict[int, Group],
        bands: np.ndarray,
        shape: tuple[int, int],
        crop: Box,
    ) -> np.ndarray:
        """Return whole planes, uncorrected. Only the crop of them has to be right."""
        payloads = [groups[band].payload for band in bands.tolist()]
        return make_coder(plan.coder).decode(payloads, shape, plan.step[bands], False)


@dataclass(frozen=True)
class KltPlanes:
    """Spectral mode's coding: all planes go through a KLT, into one payload."""

    in_haste: bool  # whether a tile's basis may come from a sketch of it
    mixes_bands = True

    def is_guarded(self, coder: str) -> bool:
        return True

    def encode(self, tile: TilePlanes, coder: Coder) -> CodedPlanes:
        planes, holes, steps = tile.planes, tile.holes, tile.steps
        payload, restored, retained_noise = components.encode(
            planes, holes, steps, coder, self.in_haste
        )
        patches = find_patches(planes, restored, holes, steps)
        return CodedPlanes({0: payload + patches.pack()}, restored, retained_noise)

    def decode(
        self,
        plan: TransformPlan,
        heads: list[bytes],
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
