"""The encoder of a transform-coded tile: its samples to streams, and a tally of their errors."""

from dataclasses import dataclass

import numpy as np

from hsicompress._analysis.screen import Limits, Screened, is_all_fill, screen
from hsicompress._codec.false_fill import FalseFill
from hsicompress._codec.tally import Tally, measure
from hsicompress._codec.transform_coding.coders.interface import MAX_STEPS, Coder, OutOfRange
from hsicompress._codec.transform_coding.tile import bias, bounds, layers, restore
from hsicompress._codec.transform_coding.tile.exact import store_exact
from hsicompress._codec.transform_coding.tile.layers import bits_of
from hsicompress._codec.transform_coding.tile.parameters import TransformPlan
from hsicompress._codec.transform_coding.tile.planes import CodedPlanes, PlaneCoding, TilePlanes
from hsicompress._codec.transform_coding.tile.ranges import widened
from hsicompress._codec.transform_coding.tile.residuals import summarise
from hsicompress._codec.transform_coding.tile.streams import (
    CODED,
    COMMON,
    CURVED,
    DITHERED,
    Group,
    Shared,
)
from hsicompress._codec.transform_coding.transform.inpaint import fill_holes
from hsicompress._core.bytestream import sized

LARGEST_OFFSET = 2.0**48  # past it float64 no longer resolves an offset's unit well


@dataclass(frozen=True)
class TileEncoder:
    """The tile encoder of band mode and spectral mode."""

    plan: TransformPlan
    coding: PlaneCoding
    coder: Coder
    max_error: float | None
    limits: Limits
    exact_bands: np.ndarray  # for each band
    dropped: np.ndarray  # for each band
    filler: float  # what a dropped band's valid samples become

    def encode(
        self, block: np.ndarray, screened: Screened | None = None
    ) -> tuple[list[bytes], Tally]:
        """Code a tile. A screening that is given, and may be changed, says what must be exact."""
        if is_all_fill(block):
            shared = Shared(
                slice(0, block.shape[1]), slice(0, block.shape[2]), b"", [b""] * self.plan.chains
            )
            groups = [b""] * (len(block) // self.plan.group_size)
            return [sized(b"") + shared.pack(), *groups], Tally.untouched(np.zeros(len(block)))
        tile = _Tile(self, block, screened or screen(block, self.plan.reserved, self.limits))
        if tile.coded.any():
            tile.code(np.flatnonzero(tile.coded))
        return tile.streams(), tile.tally


class _Tile:
    """The state of one tile's encoding."""

    def __init__(self, encoder: TileEncoder, block: np.ndarray, screened: Screened) -> None:
        self.encoder, self.block = encoder, block
        self.tally = Tally.untouched(screened.valid_samples)
        self.exact = screened.invalid  # grows to all that is stored exactly
        if (dropped := np.flatnonzero(encoder.dropped)).size:
            source, invalid = block[dropped], self.exact[dropped]
            block[dropped] = np.where(invalid, source, np.array(encoder.filler, block.dtype))
            self.tally.record(dropped, *measure(source, block[dropped], invalid))
        lowest, highest = screened.ends
        varies = highest > lowest
        lossy = ~encoder.dropped & ~encoder.exact_bands
        self.coded = varies & lossy & (screened.valid_samples > screened.stuck_samples)
        self.plan, self.ranges = widened(encoder.plan, lowest, highest, self.coded)
        for band in np.flatnonzero(self.coded & (screened.stuck_samples > 0)):
            self.exact[band] |= screened.stuck[band]
        self.shared, self.common = self._find_shared()
        box = np.s_[:, self.shared.rows, self.shared.columns]
        varies &= ~encoder.dropped
        self.false_fill = FalseFill(block[box], self.exact[box], varies, encoder.limits)
        self.whole = np.zeros(len(block), bool)  # coded, and yet stored exactly
        self.flags, self.levels = np.zeros((2, len(block)), np.int64)
        self.corrections: dict[int, bounds.Corrections] = {}
        self.curves: dict[int, bytes] = {}
        self.payloads: dict[int, bytes] = {}

    def _find_shared(self) -> tuple[Shared, np.ndarray]:
        """Find the box round the coded samples, and where all coded bands have one exact value."""
        (_, height, width), heads = self.block.shape, [b""] * self.plan.chains
        if not self.coded.any() or not self.exact[self.coded.argmax()].any():
            return Shared(slice(0, height), slice(0, width), b"", heads), np.zeros(0, np.int64)
        exact = self.exact.reshape(len(self.exact), -1)
        uncoded = exact[self.coded.argmax()].copy()
        uncoded[uncoded] = exact.compress(uncoded, 1)[self.coded].all(0)
        uncoded = uncoded.reshape(height, width)
        rows, columns = np.flatnonzero(~uncoded.all(1)), np.flatnonzero(~uncoded.all(0))
        places = np.flatnonzero(uncoded)
        values = self.block.reshape(len(self.block), -1).take(places, 1)[self.coded]
        same = (bits_of(values) == bits_of(values[0])).all(0)
        box = slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)
        return Shared(*box, layers.pack_exact(places[same], values[0, same]), heads), places[same]

    def _inside(self, array: np.ndarray, bands: np.ndarray) -> np.ndarray:
        """Return these bands of the box, without a copy where they lie together."""
        together = bands[-1] - bands[0] == len(bands) - 1
        chosen = slice(bands[0], bands[-1] + 1) if together else bands
        return np.ascontiguousarray(array[chosen, self.shared.rows, self.shared.columns])

    def code(self, bands: np.ndarray) -> None:
        plan, encoder = self.plan, self.encoder
        source, holes = self._inside(self.block, bands), self._inside(self.exact, bands)
        steps, units = plan.step[bands], restore.offset_units(plan, bands)
        with np.errstate(all="ignore"):
            stabiliser = restore.stabiliser_of(plan, bands)
            planes, offsets, peaks = stabiliser.forward(source, holes, units)
            peaks = peaks / steps
        fit = (peaks <= MAX_STEPS) & (abs(offsets) <= LARGEST_OFFSET)
        if fit.all():
            fill_holes(planes, holes)
            deviations = stabiliser.slope_at((offsets * units)[:, None])[:, 0]
            stabilised = TilePlanes(planes, holes, bands, steps, peaks, deviations)
            try:
                coded = encoder.coding.encode(stabilised, encoder.coder)
            except OutOfRange:  # the bands add up to too much in one component
                fit = peaks < peaks.max() / 2
        if not fit.all():
            self.coded[bands[~fit]] = False  # too wide a range for float32: stored exactly
            if fit.any():
                self.code(bands[fit])
            return
        self.payloads, self.shared.heads = coded.payloads, coded.heads
        if encoder.coding.mixes_bands:
            peaks[:] = peaks.max()
        restorer = restore.Restorer(plan, bands, offsets.astype(np.int64), np.zeros_like(fit))
        arrays = source, holes, planes, coded.restored, peaks
        self._finish(bounds.SampleBounds(restorer, *arrays, encoder.max_error), coded)

    def _finish(self, batch: bounds.SampleBounds, coded: CodedPlanes) -> None:
        """Correct far samples, then bias; store exactly what is still wrong; tally the rest."""
        restorer, source, holes = batch.restorer, batch.source, batch.holes
        bands, bounded = restorer.bands, batch.max_error is not None
        guarded = self.encoder.coding.is_guarded(self.plan.coder)
        limits = (bounds.GUARD_STEPS if guarded else np.inf) * self.plan.step[bands]
        residuals = summarise(
            batch.planes, batch.restored, holes, restorer.stabiliser, restorer.means, limits
        )
        trims = bias.trim(restorer, residuals)
        restorer.offsets += trims
        raised = (trims * restorer.units).tolist()
        for index in np.flatnonzero((residuals.beyond > 0) | bounded).tolist():
            places, amounts = batch.correct(index, limits[index], raised[index])
            if len(places):
                self.corrections[int(bands[index])] = places, amounts
        samples = restorer.samples(batch.restored)
        fitting = bias.BiasFit(restorer, source, holes, batch.restored, samples, residuals)
        curves, hopeless = fitting.fit(coded.retained_noise)
        if bounded:
            curves.apply(batch.restored, restorer.units)
        if self._mark_false_fill(bands, samples, holes) or bounded or hopeless.any():
            for index in range(len(bands)):
                holes[index] |= batch.unsafe(index) if bounded else False
            holes[hopeless], self.whole[bands] = True, hopeless
            self.exact[bands, self.shared.rows, self.shared.columns] = holes
        curved = curves.counts > 0
        for index in np.flatnonzero(curved).tolist():
            self.curves[int(bands[index])] = curves.pack(index)
        self.flags[bands] = CODED + coded.flags + DITHERED * restorer.dithered + CURVED * curved
        self.levels[bands] = restorer.offsets
        self.tally.record(bands, *measure(source, samples, holes), coded.retained_noise)

    def _mark_false_fill(self, bands: np.ndarray, samples: np.ndarray, holes: np.ndarray) -> bool:
        """Add to `holes` the samples that would pass for fill, alone or as a whole pixel."""
        limits, plan = self.encoder.limits, self.plan
        fill = limits.fill[bands]
        inside = (plan.lowest[bands, None] <= fill) & (fill <= plan.highest[bands, None])
        inside &= np.arange(fill.shape[1]) < limits.fill_lengths[bands, None]
        for index, number in np.argwhere(inside).tolist():
            holes[index] |= samples[index] == fill[index, number]
        kept = self.false_fill.samples_to_keep(bands, lambda row, pixels: samples[row][pixels])
        holes[kept] = True
        return bool(inside.any() or len(kept[0]))

    def streams(self) -> list[bytes]:
        self._settle_exact()
        size, whole = self.plan.group_size, self.whole | ~self.coded
        flags, levels = self.flags.tolist(), self.levels.tolist()
        holed = np.asarray(self.exact.any((1, 2))).tolist()
        streams = [sized(self.ranges) + self.shared.pack()]
        for first in range(0, len(self.block), size):
            own = slice(first, first + size)
            group = Group(flags[own], levels[own], self.payloads.get(first, b""))
            if any(holed[own]):
                store_exact(group, self.block[own], self.exact[own], whole[own])
            if size > 1 or first in self.corrections or first in self.curves:
                members = range(first, first + size)
                group.corrections = self._packed_corrections(members)
                group.curves = b"".join(self.curves.get(band, b"") for band in members)
            streams.append(group.pack())
        return streams

    def _settle_exact(self) -> None:
        """Give uncoded bands their constants, and unmark what those or the common layer hold."""
        bands = len(self.block)
        bits, exact = bits_of(self.block).reshape(bands, -1), self.exact.reshape(bands, -1)
        uncoded = np.flatnonzero(~self.coded)
        constants = bits[uncoded, exact[uncoded].argmin(1)]
        self.levels[uncoded] = constants.astype(np.int64)
        exact[uncoded] = bits[uncoded] != constants[:, None]
        if not len(self.common):
            return
        under_common = bits.take(self.common, 1)
        # The first band that the common layer was found in may since have become exact.
        common_bits = layers.unpack_exact(self.shared.common, bits.shape[1], bits.dtype)[1]
        agrees = (under_common == common_bits).all(1)
        agrees[uncoded] &= (under_common[uncoded] != constants[:, None]).any(1)
        self.flags[agrees] |= COMMON
        outside = np.ones(exact.shape[1], bool)
        outside[self.common] = False
        np.logical_and(exact, outside, out=exact, where=agrees[:, None])

    def _packed_corrections(self, members: range) -> bytes:
        """Pack a group's corrections. Their places count through its coded bands."""
        bands = [band for band in members if band in self.corrections]
        if len(members) == 1 or not bands:
            return layers.pack_corrections(*self.corrections[bands[0]]) if bands else b""
        area = self.block[0, self.shared.rows, self.shared.columns].size
        starts = area * (np.cumsum(self.coded) - 1)
        places = [self.corrections[band][0] + starts[band] for band in bands]
        amounts = [self.corrections[band][1] for band in bands]
        return layers.pack_corrections(np.concatenate(places), np.concatenate(amounts))
