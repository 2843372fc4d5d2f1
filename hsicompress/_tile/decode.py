"""A tile's streams to its samples."""

from collections.abc import Mapping

import numpy as np

from hsicompress import _spectral
from hsicompress._coders import make_coder
from hsicompress._plan import Plan, overlap
from hsicompress._tile import layers, restore
from hsicompress._tile.streams import CODED, COMMON, Group, Shared, constants

Box = tuple[slice, slice]


def decode_tile(
    plan: Plan, streams: Mapping[int, bytes], bands: np.ndarray, shape: tuple[int, int], part: Box
) -> np.ndarray:
    """Return a part of the bands at these ascending positions, from the streams that they need."""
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
    coded, flat_bands = np.flatnonzero(flags & CODED), np.flatnonzero(flags & CODED == 0)
    values = constants([levels[index] for index in flat_bands], plan.dtype)
    block[flat_bands, part[0], part[1]] = values[:, None, None]
    box = block[:, shared.rows, shared.columns]
    if box.shape != block.shape:
        block[coded, part[0], part[1]] = 0  # the layers cover this, unless the stream is broken
    crop = overlap(shared.rows, part[0]), overlap(shared.columns, part[1])
    target = box[:, crop[0], crop[1]]
    at_once = len(bands) if plan.mode == "spectral" else restore.BANDS_AT_ONCE
    for start in range(0, len(coded) if target.size else 0, at_once):
        batch = coded[start : start + at_once]
        planes = _planes(plan, groups, bands[batch], box.shape[1:], crop)
        offsets = np.array([levels[index] for index in batch], np.float64)
        target[batch] = restore.to_samples(plan, bands[batch], planes, offsets)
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
    return block[:, part[0], part[1]]


def _planes(
    plan: Plan, groups: dict[int, Group], bands: np.ndarray, shape: tuple[int, int], crop: Box
) -> np.ndarray:
    """Decode and correct a crop of the stabilised planes of coded bands."""
    coder, area = make_coder(plan.coder), shape[0] * shape[1]
    if plan.mode == "band":
        members = [groups[band] for band in bands.tolist()]
        planes = coder.decode([group.payload for group in members], shape, plan.step[bands], False)
        for plane, group, step in zip(planes, members, plan.correction_step[bands], strict=True):
            if group.corrections:
                restore.correct(plane, *layers.unpack_corrections(group.corrections, area), step)
        return np.ascontiguousarray(planes[:, crop[0], crop[1]])
    coded = np.flatnonzero(np.array(groups[0].flags) & CODED)
    wanted = np.searchsorted(coded, bands)
    planes = _spectral.decode(groups[0].payload, shape, plan.step[coded], coder, wanted, crop)
    places, amounts = layers.unpack_corrections(groups[0].corrections, len(coded) * area)
    place, y, x = np.unravel_index(places, (len(coded), *shape))
    y, x = y - crop[0].start, x - crop[1].start
    kept = (
        np.isin(place, wanted) & (y >= 0) & (y < planes.shape[1]) & (x >= 0) & (x < planes.shape[2])
    )
    inside = np.ravel_multi_index(
        (np.searchsorted(wanted, place[kept]), y[kept], x[kept]), planes.shape
    )
    restore.correct(planes, inside, amounts[kept], plan.correction_step[coded[place[kept]]])
    return planes
