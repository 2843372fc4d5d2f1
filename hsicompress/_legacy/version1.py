"""The two modes of format version 1, each as a `TileDecoder`.

Version 1 lays out a group in its own way, stores offsets more coarsely, and adds no lift to its
samples. All else means the same in version 2, whose decoder therefore does the rest.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hsicompress._core.bytestream import BrokenStream, Reader, inflate, unfolded
from hsicompress._core.plan import Box, Plan
from hsicompress._legacy.version2 import TransformDecoder
from hsicompress._legacy.version2.transformed.parameters import TransformPlan
from hsicompress._legacy.version2.transformed.streams import CODED, COMMON, Group

if TYPE_CHECKING:
    from hsicompress._codec.added_noise import TileNoise

OFFSET_UNIT = 4  # in version 2's units: a 64th of a step, where those are 256ths


class Version1Decoder(TransformDecoder):
    """Band mode or spectral mode, as release 1 wrote them."""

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

        unlifted = replace(TransformPlan.of(plan), lift=np.zeros(plan.grid.shape[0]))
        coding, unpack = self.plane_coding(), partial(_unpack_group, plan.dtype.itemsize)
        return decode_tile(unlifted, coding, streams, bands, shape, part, noise, unpack)


def _unpack_group(itemsize: int, data: bytes, bands: int) -> Group:
    if not data:
        return Group([0] * bands, [0] * bands)
    reader = Reader(data)
    flags = list(inflate(reader.sized(), bands) if bands > 1 else reader.take(1))
    if len(flags) != bands or max(flags) > CODED | COMMON:
        raise BrokenStream("a group has impossible flags")
    levels = []
    for flag in flags:
        if flag & CODED:
            offset = unfolded(reader.varint(1 << 60))
            levels.append(offset * OFFSET_UNIT)
        else:
            bits = reader.varint(256**itemsize - 1)
            levels.append(bits - (bits >> 63 << 64))
    exact, corrections = reader.sized(), reader.sized()
    return Group(flags, levels, reader.rest(), exact, corrections)


MODES = {"band": Version1Decoder(mixes_bands=False), "spectral": Version1Decoder(mixes_bands=True)}
