"""A tile's streams to its samples."""

from collections.abc import Mapping

import numpy as np

from hsicompress import _spectral
from hsicompress._coders import make_coder
from hsicompress._plan import Plan
from hsicompress._tile import layers, restore
from hsicompress._tile.streams import CODED, COMMON, Group, Shared, constants


def decode_tile(
    plan: Plan, streams: Mapping[int, bytes], bands: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Return the bands at these ascending positions, from the streams that they need."""
    size, area = plan.group_size, shape[0] * shape[1]
    shared = Shared.unpack(streams[0], *shape)
    groups = {
        number: Group.unpack(streams[1 + number], size, plan.dtype)
        for number in np.unique(bands // size).tolist()
    }
    places = [divmod(band, size) for band in bands.tolist()]
    flags = np.array([groups[number].flags[member] for number, member in places])
    levels = [groups[number].levels[member] for number, member in places]
    block = np.empty((len(bands), *shape), plan.dtype)
    for index in np.flatnonzero(flags & CODED == 0):
        block[index] = constants([levels[index]], plan.dtype)
    coded, box = np.flatnonzero(flags & CODED), block[:, shared.rows, shared.columns]
    if box.shape != block.shape:
        block[coded] = 0  # the layers cover all of it, unless the stream is broken
    at_once = len(bands) if plan.mode == "spectral" else restore.BANDS_AT_ONCE
    for start in range(0, len(coded), at_once):
        batch = coded[start : start + at_once]
        planes = _planes(plan, groups, bands[batch], box.shape[1:])
        offsets = np.array([levels[index] for index in batch], np.float64)
        box[batch] = restore.to_samples(plan, bands[batch], planes, offsets)
    flat = block.reshape(len(bands), area)
    if shared.common:
        common, values = layers.unpack_exact(shared.common, area, plan.dtype)
        for index in np.flatnonzero(flags & COMMON):
            flat[index, common] = values
    rows = np.full(plan.grid.shape[0], -1)
    rows[bands] = np.arange(len(bands))
    for number, group in groups.items():
        if group.exact:
            exact, values = layers.unpack_exact(group.exact, size * area, plan.dtype)
            row = rows[number * size + exact // area]
            flat[row[row >= 0], exact[row >= 0] % area] = values[row >= 0]
    return block


def _planes(
    plan: Plan, groups: dict[int, Group], bands: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Decode and correct the stabilised planes of coded bands."""
    coder, area = make_coder(plan.coder), shape[0] * shape[1]
    if plan.mode == "band":
        members = [groups[band] for band in bands.tolist()]
        planes = coder.decode([group.payload for group in members], shape, plan.step[bands], False)
        for plane, group, step in zip(planes, members, plan.correction_step[bands], strict=True):
            if group.corrections:
                restore.correct(plane, *layers.unpack_corrections(group.corrections, area), step)
        return planes
    coded = np.flatnonzero(np.array(groups[0].flags) & CODED)
    wanted = np.searchsorted(coded, bands)
    planes = _spectral.decode(groups[0].payload, shape, plan.step[coded], coder, wanted)
    places, amounts = layers.unpack_corrections(groups[0].corrections, len(coded) * area)
    firsts, lasts = np.searchsorted(places, [wanted * area, (wanted + 1) * area])
    for index in np.flatnonzero(lasts > firsts):
        own = slice(firsts[index], lasts[index])
        step = plan.correction_step[bands[index]]
        restore.correct(planes[index], places[own] % area, amounts[own], step)
    return planes
