"""Decoding a group's payload to planes: each band alone, or all through a KLT."""

from typing import Protocol

import numpy as np

from hsicompress._codec.transform_coding.klt import product_terms
from hsicompress._codec.transform_coding.klt.patches import Patches
from hsicompress._codec.transform_coding.tile import layers
from hsicompress._codec.transform_coding.transform.matrix import mix
from hsicompress._core.bytestream import BrokenStream, Reader
from hsicompress._core.plan import Box
from hsicompress._legacy.version2.transformed import restore
from hsicompress._legacy.version2.transformed.coders import CODERS, Coder
from hsicompress._legacy.version2.transformed.parameters import TransformPlan
from hsicompress._legacy.version2.transformed.streams import CODED, Group

BANDS_AT_ONCE = 80  # a multiple of the coder's lanes; few enough to save memory


class PlaneCoding(Protocol):
    """A mode's way to turn a tile's payloads into its stabilised planes."""

    def bands_at_once(self, count: int) -> int: ...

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

    def bands_at_once(self, count: int) -> int:
        return BANDS_AT_ONCE

    def decode(
        self,
        plan: TransformPlan,
        groups: dict[int, Group],
        bands: np.ndarray,
        shape: tuple[int, int],
        crop: Box,
    ) -> np.ndarray:
        coder, area = CODERS[plan.coder], shape[0] * shape[1]
        members = [groups[band] for band in bands.tolist()]
        planes = coder.decode([group.payload for group in members], shape, plan.step[bands], False)
        for plane, group, step in zip(planes, members, plan.correction_step[bands], strict=True):
            if group.corrections:
                restore.correct(plane, *layers.unpack_corrections(group.corrections, area), step)
        return np.ascontiguousarray(planes[:, crop[0], crop[1]])


class KltPlanes:
    """Spectral mode's coding: all planes go through a KLT, into one payload."""

    def bands_at_once(self, count: int) -> int:
        return count

    def decode(
        self,
        plan: TransformPlan,
        groups: dict[int, Group],
        bands: np.ndarray,
        shape: tuple[int, int],
        crop: Box,
    ) -> np.ndarray:
        coder, area = CODERS[plan.coder], shape[0] * shape[1]
        coded = np.flatnonzero(np.array(groups[0].flags) & CODED)
        wanted = np.searchsorted(coded, bands)
        planes = _decode_components(groups[0].payload, shape, plan.step[coded], coder, wanted, crop)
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


def _decode_components(
    stream: bytes,
    shape: tuple[int, int],
    steps: np.ndarray,
    coder: Coder,
    wanted: np.ndarray,
    crop: tuple[slice, slice],
) -> np.ndarray:
    """Return a crop of the planes at the `wanted` places among those that were coded."""
    reader, bands, step = Reader(stream), len(steps), steps.max()
    leading_basis, leaders = _read(reader, product_terms.MOST_LEADERS, bands, shape, step, coder)
    terms = list(reader.sized())
    if len(set(terms)) < len(terms) or set(terms) - set(product_terms.candidates(len(leaders))):
        raise BrokenStream("a tile names an impossible term")
    loadings = _decode_loadings([reader.sized() for _ in terms], bands, step)
    other_basis, others = _read(reader, bands, bands, shape, step, coder)
    basis = np.vstack([leading_basis, loadings, other_basis])
    sources = np.concatenate([leaders, product_terms.orthonormal_terms(leaders, terms), others])
    cropped = np.ascontiguousarray(sources[:, crop[0], crop[1]])
    planes = mix((basis * steps / step).T[wanted], cropped)
    if rest := reader.rest():
        tents, levels = Patches.unpack(rest, bands, shape)
        Patches(tents, levels[:, wanted]).add_to(planes, steps[wanted], shape, crop)
    return planes


def _read(
    reader: Reader, most: int, bands: int, shape: tuple[int, int], step: float, coder: Coder
) -> tuple[np.ndarray, np.ndarray]:
    """Decode some components. Return their basis and their planes."""
    parts = [
        (reader.take(1)[0], reader.sized(), reader.sized()) for _ in range(reader.varint(most))
    ]
    if not parts:
        return np.zeros((0, bands)), np.zeros((0, *shape), np.float32)
    exponents, rows, streams = map(list, zip(*parts, strict=True))
    basis = _decode_loadings(rows, bands, step) / _norms(np.array(exponents), step)
    return basis, coder.decode(streams, shape, np.full(len(parts), step), True)


def _decode_loadings(streams: list[bytes], bands: int, step: float) -> np.ndarray:
    if not streams:
        return np.zeros((0, bands))
    images = CODERS["dct"].decode(streams, (1, bands), np.full(len(streams), step), True)
    return images[:, 0].astype(np.float64)


def _norms(exponents: np.ndarray, step: float) -> np.ndarray:
    return step * 2 ** (exponents[:, None] / 2)
