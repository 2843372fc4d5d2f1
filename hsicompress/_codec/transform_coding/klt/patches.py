"""Patches: weak, wide signals that the KLT left out, each a small picture times a spectrum.

The picture is a tent along the rows times a tent along the columns, scaled to a norm of 1. A
tent's centre and reach are in half pixels: at pixel i it is max(reach - |2 i - centre|, 0).
"""

from typing import NamedTuple

import numpy as np

from hsicompress._core.bytestream import BrokenStream, Reader, deflate, inflate, shuffled, varint
from hsicompress._core.plan import Box
from hsicompress._jit import inlined, kernel

SPACING = 0.75  # of a spectrum's levels, in steps: any coarser, and weak ones would shrink
LEAST_REACH, MOST_REACH = 2, 128
MOST_PATCHES = 4096


class Patches(NamedTuple):
    """A tile's patches: where each lies, and its spectrum."""

    tents: np.ndarray  # int64 (patch, 4): the row tent's centre and reach, then the column tent's
    levels: np.ndarray  # int64 (patch, band)

    def pack(self) -> bytes:
        if not len(self.tents):
            return b""
        return varint(len(self.tents)) + deflate(shuffled(self.tents.T), shuffled(self.levels))

    @classmethod
    def unpack(cls, data: bytes, bands: int, shape: tuple[int, int]) -> "Patches":
        reader = Reader(data)
        count = reader.varint(MOST_PATCHES)
        reader = Reader(inflate(reader.rest(), 8 * count * (4 + bands) + 2))
        tents = np.ascontiguousarray(reader.shuffled(4 * count).reshape(4, count).T)
        levels = reader.shuffled(count * bands).reshape(count, bands)
        reader.finish()
        most = 2 * shape[0] - 2, MOST_REACH, 2 * shape[1] - 2, MOST_REACH
        if ((tents < (0, LEAST_REACH) * 2) | (tents > most)).any():
            raise BrokenStream("a patch lies outside its tile")
        return cls(tents, levels)

    def add_to(
        self, planes: np.ndarray, steps: np.ndarray, shape: tuple[int, int], crop: Box
    ) -> None:
        """Add the patches to a crop of planes of this shape, one for each column of `levels`."""
        spectra = (self.levels * (steps * SPACING)).astype(np.float32, order="C")
        weights = np.empty((2, max(shape)), np.float32)
        _add_patches(planes, self.tents, spectra, shape, (crop[0].start, crop[1].start), weights)


@inlined
def draw_tent(centre: int, reach: int, length: int, weights: np.ndarray) -> tuple[int, int]:
    """Write a tent of norm 1 to `weights[start:stop]`, and return (start, stop)."""
    start, stop = max((centre - reach) // 2 + 1, 0), min((centre + reach + 1) // 2, length)
    power = 0
    for index in range(start, stop):
        power += (reach - abs(2 * index - centre)) ** 2
    scale = 1 / np.sqrt(power)
    for index in range(start, stop):
        weights[index] = (reach - abs(2 * index - centre)) * scale
    return start, stop


@inlined
def add_patch(
    planes: np.ndarray,
    tent: np.ndarray,
    spectrum: np.ndarray,
    shape: tuple[int, int],
    corner: tuple[int, int],
    weights: np.ndarray,
) -> None:
    """Add one patch to `planes` (band, y, x), which start at `corner` of the whole `shape`.

    `weights` (2, longer side) is scratch.
    """
    top, bottom = draw_tent(tent[0], tent[1], shape[0], weights[0])
    left, right = draw_tent(tent[2], tent[3], shape[1], weights[1])
    top, bottom = max(top, corner[0]), min(bottom, corner[0] + planes.shape[1])
    left, right = max(left, corner[1]), min(right, corner[1] + planes.shape[2])
    across = weights[1, left:right]
    for band in range(len(planes)):
        for y in range(top, bottom if spectrum[band] else top):
            row = planes[band, y - corner[0], left - corner[1] :]
            height = spectrum[band] * weights[0, y]
            for x in range(len(across)):
                row[x] += height * across[x]


@kernel
def _add_patches(
    planes: np.ndarray,
    tents: np.ndarray,
    spectra: np.ndarray,
    shape: tuple[int, int],
    corner: tuple[int, int],
    weights: np.ndarray,
) -> None:
    """Call `add_patch` for each row of `tents` (patch, 4) and `spectra` (patch, band)."""
    for patch in range(len(tents)):
        add_patch(planes, tents[patch], spectra[patch], shape, corner, weights)
