"""The tiles of format version 1. What they decode to is frozen: tests/fixtures/v1 holds it.

Version 1 lays out a group in its own way, stores offsets more coarsely, and has no lift. All else
that it can hold means the same in version 2, whose decoder therefore does the rest.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from hsicompress._codec.added_noise import TileNoise
from hsicompress._codec.transform_coding.tile import decode
from hsicompress._codec.transform_coding.tile.parameters import TransformPlan, check_parameters
from hsicompress._codec.transform_coding.tile.planes import KltPlanes, PlaneCoding, SeparatePlanes
from hsicompress._codec.transform_coding.tile.restore import OFFSETS_TO_A_STEP
from hsicompress._codec.transform_coding.tile.streams import CODED, COMMON, Group
from hsicompress._core.bytestream import BrokenStream, Reader, inflate, unfolded
from hsicompress._core.plan import Box, Plan

_CODINGS: dict[str, PlaneCoding] = {"band": SeparatePlanes(), "spectral": KltPlanes()}
_OFFSETS_TO_A_STEP = 64
MODE_NAMES = tuple(_CODINGS)


def check_plan(plan: Plan) -> None:
    check_parameters(plan)


def decode_tile(
    plan: Plan,
    streams: Mapping[int, bytes],
    bands: np.ndarray,
    shape: tuple[int, int],
    part: Box,
    noise: TileNoise | None = None,
) -> np.ndarray:
    """As `Mode.decode`."""
    unlifted = replace(TransformPlan.of(plan), lift=np.zeros(plan.grid.shape[0]))
    unpack = partial(_unpack_group, plan.dtype.itemsize)
    coding = _CODINGS[plan.mode]
    return decode.decode_tile(unlifted, coding, streams, bands, shape, part, noise, unpack)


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
            levels.append(offset * (OFFSETS_TO_A_STEP // _OFFSETS_TO_A_STEP))
        else:
            bits = reader.varint(256**itemsize - 1)
            levels.append(bits - (bits >> 63 << 64))
    exact, corrections = reader.sized(), reader.sized()
    return Group(flags, levels, reader.rest(), exact, corrections)
