"""The decoder of a transform-coded tile: its streams to its samples."""

import zlib
from collections.abc import Mapping

import numpy as np

from hsicompress._codec.added_noise import TileNoise
from hsicompress._codec.transform_coding.tile import layers
from hsicompress._codec.transform_coding.tile.curves import Curves
from hsicompress._codec.transform_coding.tile.exact import lay_exact
from hsicompress._codec.transform_coding.tile.parameters import TransformPlan
from hsicompress._codec.transform_coding.tile.planes import PlaneCoding
from hsicompress._codec.transform_coding.tile.ranges import with_ranges
from hsicompress._codec.transform_coding.tile.restore import Restorer
from hsicompress._codec.transform_coding.tile.streams import (
    CODED,
    COMMON,
    CURVED,
    DITHERED,
    Group,
    Shared,
)
from hsicompress._core.bytestream import Reader
from hsicompress._core.plan import Box, overlap


def decode_tile(
    plan: TransformPlan,
    coding: PlaneCoding,
    streams: Mapping[int, bytes],
    bands: np.ndarray,
    shape: tuple[int, int],
    part: Box,
    noise: TileNoise | None = None,
) -> np.ndarray:
    """Return a part of the bands at these ascending positions, from the streams that they need."""
    first = Reader(streams[0])
    plan = with_ranges(plan, first.sized())
    size, shared = plan.group_size, Shared.unpack(first.rest(), *shape, plan.chains)
    numbers = dict.fromkeys((bands // size).tolist())
    needed = {number - 1: Group.unpack(data, size) for number, data in streams.items() if number}
    groups = {number: needed[number] for number in numbers}
    rows = np.full(len(plan.step), -1)  # each band's place in the result
    rows[bands] = np.arange(len(bands))
    flags, levels, curves = _band_headers(groups, rows, size)

    block = np.empty((len(bands), *shape), plan.dtype)
    coded, flat = np.flatnonzero(flags & CODED), np.flatnonzero(flags & CODED == 0)
    bits = layers.bits_of(block)
    bits[flat, part[0], part[1]] = levels[flat, None, None].astype(bits.dtype)
    box = block[:, shared.rows, shared.columns]
    if box.shape != block.shape:
        block[coded, part[0], part[1]] = 0  # the layers cover this, unless the stream is broken
    crop = overlap(shared.rows, part[0]), overlap(shared.columns, part[1])
    target = box[:, crop[0], crop[1]]
    if target.size and len(coded):
        planes = coding.decode(plan, shared.heads, needed, bands[coded], box.shape[1:], crop)
        restorer = Restorer(plan, bands[coded], levels[coded], flags[coded] & DITHERED > 0)
        curves.select(coded).apply(planes, restorer.units)
        if target.shape == block.shape:
            restorer.write(planes, block, coded)
        else:
            target[coded] = restorer.samples(planes, (crop[0].start, crop[1].start))

    if noise is not None and target.size:
        seeds = {number: zlib.crc32(streams[1 + number]) for number in groups}
        for row, band in zip(coded.tolist(), bands[coded].tolist(), strict=True):
            draws = noise.draw(band, seeds[band // size], box.shape[1:])[crop]
            ends = plan.lowest[band], plan.highest[band]
            target[row] = noise.added_to(target[row], draws, band, ends, plan.reserved)

    if shared.common:
        common, values = layers.unpack_exact(shared.common, shape[0] * shape[1], plan.dtype)
        for row in np.flatnonzero(flags & COMMON).tolist():
            block[row].reshape(-1)[common] = values
    for number, group in groups.items():
        if group.exact or group.masks or group.lossless:
            lay_exact(group, block, rows[number * size : (number + 1) * size])
    return block[:, part[0], part[1]]


def _band_headers(
    groups: dict[int, Group], rows: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray, Curves]:
    """Return the wanted bands' flags, levels and curves."""
    flags = np.array([group.flags for group in groups.values()]).ravel()
    levels = np.array([group.levels for group in groups.values()], np.int64).ravel()
    curves = Curves.none(len(flags))
    for first, group in zip(range(0, len(flags), size), groups.values(), strict=True):
        if group.curves:
            reader = Reader(group.curves)
            for member in np.flatnonzero(flags[first : first + size] & CURVED).tolist():
                curves.read(first + member, reader)
            reader.finish()
    wanted = np.flatnonzero(rows.reshape(-1, size)[list(groups)] >= 0)
    return flags[wanted], levels[wanted], curves.select(wanted)
