"""Band mode's default coding of planes: in a chain where that pays, and otherwise alone."""

from dataclasses import dataclass

import numpy as np

from hsicompress._codec.transform_coding.chain.choice import choose
from hsicompress._codec.transform_coding.chain.coder import (
    blocks_with_samples,
    decode_chain,
    encode_chain,
)
from hsicompress._codec.transform_coding.coders.interface import Coded, Coder
from hsicompress._codec.transform_coding.tile.parameters import TransformPlan
from hsicompress._codec.transform_coding.tile.planes import CodedPlanes, PlaneBatch, SeparatePlanes
from hsicompress._codec.transform_coding.tile.streams import CHAINED, Group
from hsicompress._core.plan import Box

FEWEST_GUIDES, MOST_GUIDES = 4, 24  # bands that say which pixels are dark
DARK_SHARE = 0.25  # of a tile's pixels
DARK_TOLERANCE = 0.025  # in steps: how far their mean may move, or more by chance
CHANCE = 1.0  # in steps, over the root of their number: 3.5 standard errors
EMPHASIS = 1.7  # about 1 over the share of a faint pattern that the `dct` coder keeps


@dataclass(frozen=True)
class ChainedPlanes(SeparatePlanes):
    """Each plane has a payload of its own, which may need those before it in its run of bands."""

    length: int  # of a run
    fitted_cells: int  # to which a chain's weights are fitted

    def batches(self, bands: np.ndarray) -> list[np.ndarray]:
        return np.split(np.arange(len(bands)), np.flatnonzero(np.diff(bands // self.length)) + 1)

    def encode(self, batch: PlaneBatch, coder: Coder) -> CodedPlanes:
        planes, steps = batch.planes, batch.steps
        blocks, used = blocks_with_samples(batch.holes)
        textured, chained, is_sure = choose(planes, steps, batch.peaks, blocks.select(used))
        restored, retained_noise = np.empty_like(planes), np.empty(len(planes))
        payloads, heads = dict[int, bytes](), {}
        if len(members := np.flatnonzero(chained)):
            chain = encode_chain(planes, members, steps[members], used, self.fitted_cells, restored)
            if is_sure or chain.size < _size(coder.encode(planes[members], steps[members], False)):
                payloads.update(zip(batch.bands[members].tolist(), chain.payloads, strict=True))
                heads[int(batch.bands[0]) // self.length] = chain.head
                retained_noise[members] = chain.retained_noise
            else:
                chained[:] = False
        if len(others := np.flatnonzero(~chained)):
            alone = coder.encode(planes[others], steps[others], False)
            if textured.sum() >= FEWEST_GUIDES:
                _keep_dark_means(alone, batch, others, np.flatnonzero(textured), coder)
            payloads.update(zip(batch.bands[others].tolist(), alone.streams, strict=True))
            restored[others], retained_noise[others] = alone.restored, alone.passed
        return CodedPlanes(payloads, restored, retained_noise, CHAINED * chained, heads)

    def decode_planes(
        self,
        plan: TransformPlan,
        heads: list[bytes],
        groups: dict[int, Group],
        bands: np.ndarray,
        shape: tuple[int, int],
        crop: Box,
    ) -> np.ndarray:
        chained = np.array([groups[band].flags[0] & CHAINED > 0 for band in bands.tolist()])
        if not chained.any():
            return super().decode_planes(plan, heads, groups, bands, shape, crop)
        planes, wanted = np.empty((len(bands), *shape), np.float32), bands[chained]
        if not chained.all():
            planes[~chained] = super().decode_planes(
                plan, heads, groups, bands[~chained], shape, crop
            )
        run = int(wanted[0]) // self.length
        before = range(run * self.length, wanted[-1] + 1)
        members = [band for band in before if groups[band].flags[0] & CHAINED]
        payloads = [groups[band].payload for band in members]
        rows, places = np.searchsorted(members, wanted), np.flatnonzero(chained)
        decode_chain(
            heads[run], payloads, self.length, rows, plan.step[wanted], crop, places, planes
        )
        return planes


def _size(coded: Coded) -> int:
    return sum(map(len, coded.streams))


def _keep_dark_means(
    coded: Coded, batch: PlaneBatch, others: np.ndarray, guides: np.ndarray, coder: Coder
) -> None:
    """Mend the `coded` planes of `others`, so that the darkest pixels of `guides` keep their mean.

    Removing a band's noise smooths its faint texture too, which makes small dark areas brighter.
    Where that shows, the band is coded once more, with those pixels set lower to make up for it.
    """
    guides, seen = guides[:: len(guides) // MOST_GUIDES + 1], ~batch.holes[guides[0]]
    gains = batch.deviations[guides] / batch.deviations[guides].max()
    brightness = np.tensordot(gains.astype(np.float32), batch.planes[guides], 1)
    dark = seen & (brightness <= np.quantile(brightness[seen], DARK_SHARE))
    if (share := dark.sum() / seen.sum()) > 2 * DARK_SHARE:  # most pixels are alike
        return
    pattern = ((dark - share) / (1 - share) * seen).astype(np.float32)  # 1 there, and 0 on average
    planes, steps = batch.planes[others], batch.steps[others]
    errors = np.where(batch.holes[others], 0, coded.restored - planes)
    shifts = np.tensordot(errors, pattern, 2) / np.square(pattern).sum()
    moved = np.flatnonzero(abs(shifts) > steps * max(DARK_TOLERANCE, CHANCE / dark.sum() ** 0.5))
    if len(moved):
        emphasised = planes[moved] - EMPHASIS * shifts[moved, None, None] * pattern
        again = coder.encode(emphasised.astype(np.float32), steps[moved], False)
        coded.restored[moved], coded.passed[moved] = again.restored, again.passed
        for index, stream in zip(moved.tolist(), again.streams, strict=True):
            coded.streams[index] = stream
