"""Band mode's default coding of planes: in a chain where that pays, and otherwise alone."""

from dataclasses import dataclass

import numpy as np

from hsicompress._codec.transform_coding.chain.choice import choose
from hsicompress._codec.transform_coding.chain.coder import (
    Effort,
    blocks_with_samples,
    decode_chain,
    encode_chain,
)
from hsicompress._codec.transform_coding.chain.dark_areas import code_keeping_dark_areas
from hsicompress._codec.transform_coding.coders.dct import DctCoder
from hsicompress._codec.transform_coding.coders.interface import Coded, Coder
from hsicompress._codec.transform_coding.tile.parameters import TransformPlan
from hsicompress._codec.transform_coding.tile.planes import CodedPlanes, SeparatePlanes, TilePlanes
from hsicompress._codec.transform_coding.tile.streams import CHAINED, Group
from hsicompress._codec.transform_coding.transform.stack import FEWEST_STACKED
from hsicompress._core.plan import Box

FEWEST_GUIDES, MOST_GUIDES = 4, 24  # bands that say which pixels are dark


@dataclass(frozen=True)
class ChainedPlanes(SeparatePlanes):
    """Each plane has a payload of its own, which may need those before it in its run of bands."""

    plan: TransformPlan
    effort: Effort

    def encode(self, tile: TilePlanes, coder: Coder) -> CodedPlanes:
        planes, steps, runs = tile.planes, tile.steps, tile.bands // self.plan.chain_length
        coder = self._coder_for(len(planes))
        blocks, used = blocks_with_samples(tile.holes)
        choice = choose(planes, steps, tile.peaks, runs, blocks.select(used))
        flags, heads = np.zeros(len(planes), np.int64), [b""] * self.plan.chains
        coded = CodedPlanes({}, np.empty_like(planes), np.empty(len(planes)), flags, heads)
        for members, is_sure in zip(choice.chains, choice.is_sure, strict=True):
            own = members, steps[members], used, self.effort
            chain = encode_chain(planes, *own, coded.restored)
            if is_sure or chain.size < _size(coder.encode(planes[members], steps[members], False)):
                coded.payloads.update(
                    zip(tile.bands[members].tolist(), chain.payloads, strict=True)
                )
                heads[runs[members[0]]], flags[members] = chain.head, CHAINED
                coded.retained_noise[members] = chain.retained_noise
        if len(others := np.flatnonzero(flags == 0)):
            if len(guides := np.flatnonzero(choice.textured)) >= FEWEST_GUIDES:
                pixels = _brightness(tile, guides), ~tile.holes[guides[0]]
                alone = code_keeping_dark_areas(planes[others], steps[others], *pixels, coder)
            else:
                alone = coder.encode(planes[others], steps[others], False)
            coded.payloads.update(zip(tile.bands[others].tolist(), alone.streams, strict=True))
            coded.restored[others], coded.retained_noise[others] = alone.restored, alone.passed
        return coded

    def _coder_for(self, planes: int) -> DctCoder:
        """Return the coder of the planes that join no chain, in a tile of so many."""
        # Coding a few stray planes singly would save 1% of the time, and add a fifth to the first
        # run. Half of the filter's shifts take half of its time, and add up to 1% to the error.
        return DctCoder(
            fewest_stacked=1 if planes >= FEWEST_STACKED else FEWEST_STACKED,
            shift_stride=2 if self.effort.in_haste else 1,
        )

    def decode_planes(
        self,
        plan: TransformPlan,
        heads: list[bytes],
        groups: dict[int, Group],
        bands: np.ndarray,
        shape: tuple[int, int],
        crop: Box,
    ) -> np.ndarray:
        length = plan.chain_length
        chained = np.array([groups[band].flags[0] & CHAINED > 0 for band in bands.tolist()])
        planes, runs = np.empty((len(bands), *shape), np.float32), bands // length
        if len(alone := bands[~chained]):
            planes[~chained] = super().decode_planes(plan, heads, groups, alone, shape, crop)
        for run in sorted(set(runs[chained].tolist())):
            wanted = bands[places := np.flatnonzero(chained & (runs == run))]
            before = range(run * length, wanted[-1] + 1)
            members = [band for band in before if groups[band].flags[0] & CHAINED]
            coded = heads[run], [groups[band].payload for band in members], length
            rows = np.searchsorted(members, wanted)
            decode_chain(*coded, rows, plan.step[wanted], crop, places, planes)
        return planes


def _size(coded: Coded) -> int:
    return sum(map(len, coded.streams))


def _brightness(tile: TilePlanes, guides: np.ndarray) -> np.ndarray:
    """Return about the sum of some of these bands, in the cube's own proportions."""
    guides = guides[:: len(guides) // MOST_GUIDES + 1]
    gains = tile.deviations[guides] / tile.deviations[guides].max()
    return np.tensordot(gains.astype(np.float32), tile.planes[guides], 1)
