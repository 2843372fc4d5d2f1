"""Bias correction, which keeps the means of restored bands right in dark and bright parts.

Three things move a mean: the stabiliser's bend, once noise is gone; clamping to the band's range;
and rounding a smooth plane to integers. The plan's lift undoes most of the first, and a trim of
the plane's offset makes the whole sum right. Where a band is dim enough for more to matter, its
error is summed at several brightnesses. If any of these sums is off, the band gets a curve, or
dither, or both. If even that fails, the caller stores it exactly.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hsicompress._codec.tally import comparable, is_short
from hsicompress._codec.transform_coding.tile.curves import KNOTS, ORIGIN_UNIT, Curves
from hsicompress._codec.transform_coding.tile.residuals import Residuals
from hsicompress._codec.transform_coding.tile.restore import Restorer
from hsicompress._jit import kernel, summing_kernel

TOLERANCE = 0.02  # of the noise deviation, or of the coding error if that is larger
WHOLE_TOLERANCE = 0.008  # for a whole plane: just over half the unit of its offset
CHANCE = 3.0  # standard errors: a part may be off by so many more
# Where the bend alone is this share of the deviation, under 25 photons, a bias is seldom chance: it
# is alike in all bands, and adds up. Only a part of the usual allowance holds there.
STRONG_BEND, STRICTNESS = 0.05, 1 / 3
KEPT_NOISE = 0.6  # a plane with more of its noise is nowhere smooth
HOPELESS = 3.0  # times what is allowed
FITTING_ROUNDS, ROUNDS_BEFORE_DITHER = 6, 3
# Samples are sorted by the brightness of their cell: their own holds some of their error.
CELL_ROWS, CELL_COLUMNS = 8, 4
FEW_SAMPLES = 16  # a knot with no more than these moves only half as far


def trim(restorer: Restorer, residuals: Residuals) -> np.ndarray:
    """Return the units to add to each plane's offset, so that the band's sum is the source's."""
    missing = residuals.shortfall - residuals.counts * restorer.plan.lift[restorer.bands]
    units = np.where(residuals.counts > 0, residuals.slopes, 1) * restorer.units
    return np.rint(missing / units).astype(np.int64)


class _Parts(NamedTuple):
    """Sums over the samples near each knot, (band, knot)."""

    counts: np.ndarray
    shortfall: np.ndarray  # source less restored
    slopes: np.ndarray  # the noise deviation there
    strictness: np.ndarray  # the part of the usual allowance that holds there

    def excess(self, spread: np.ndarray, *, strict: bool = True) -> np.ndarray:
        """Return each band's worst bias over that allowed. Only cheap remedies are `strict`."""
        whole, strictness = (WHOLE_TOLERANCE, self.strictness) if strict else (TOLERANCE, 1)
        allowed = self.slopes * (TOLERANCE * self.counts + CHANCE * np.sqrt(self.counts) + 1)
        in_all = whole * (self.slopes * self.counts).sum(1) + CHANCE * self.slopes[:, 0]
        worst = (np.abs(self.shortfall) / (allowed * strictness)).max(1)
        return np.maximum(worst, np.abs(self.shortfall.sum(1)) / in_all) / spread


@dataclass
class BiasFit:
    """The fitting of bias curves and dither to some coded bands of a tile.

    `fit` changes `samples` and the restorer's dither.
    """

    restorer: Restorer
    source: np.ndarray
    holes: np.ndarray
    planes: np.ndarray  # as restored
    samples: np.ndarray
    residuals: Residuals

    def fit(self, retained_noise: np.ndarray) -> tuple[Curves, np.ndarray]:
        """Return the curves, and which bands stay biased."""
        residuals, count = self.residuals, len(self.planes)
        curves, hopeless = self._level_curves(), np.zeros(count, bool)
        spread = np.sqrt(np.maximum(residuals.squares / np.maximum(residuals.counts, 1), 1))
        which = np.flatnonzero(self._at_risk(retained_noise))
        parts = self._sum_parts(which, curves)
        biased = parts.excess(spread[which]) > 1
        which, parts = which[biased], _Parts(*(array[biased] for array in parts))
        whole = self.source.dtype.kind != "f"
        if whole and len(which):
            parts = self._dither_if_it_matters(which, curves, parts, spread[which])
        for turn in range(FITTING_ROUNDS):
            biased = parts.excess(spread[which]) > 1
            which, parts = which[biased], _Parts(*(array[biased] for array in parts))
            if not len(which):
                break
            units = self.restorer.units[which, None] * parts.slopes * (parts.counts + FEW_SAMPLES)
            curves.shifts[which] += np.rint(parts.shortfall / units).astype(np.int64)
            if whole and turn >= ROUNDS_BEFORE_DITHER:
                self.restorer.dithered[which] |= parts.excess(spread[which], strict=False) > 1
            parts = self._restore(which, curves)
        else:
            hopeless[which] = parts.excess(spread[which], strict=False) > HOPELESS
        curves.counts[~curves.shifts.any(1)] = 0
        return curves, hopeless

    def _level_curves(self) -> Curves:
        """Make curves that shift nothing yet, with knots over the whole of each plane."""
        curves, residuals = Curves.none(len(self.planes)), self.residuals
        curves.origins[:] = np.floor(residuals.darkest / ORIGIN_UNIT)
        reach = residuals.brightest - curves.origins * ORIGIN_UNIT
        curves.counts[:] = np.minimum(np.searchsorted(KNOTS, reach) + 1, len(KNOTS))
        return curves

    def _at_risk(self, retained_noise: np.ndarray) -> np.ndarray:
        """Mark the bands whose means the bend, the rounding or the clamp could move too far."""
        stabiliser, means = self.restorer.stabiliser, self.restorer.means
        least = stabiliser.slope_at((means + self.residuals.darkest)[:, None])[:, 0]
        bend = stabiliser.bend_at(least[:, None])[:, 0]
        rounding = 0.5 * (self.source.dtype.kind != "f") / least
        rounding[(retained_noise > KEPT_NOISE) & (least > 1)] = 0  # such noise is its own dither
        plan, bands = self.restorer.plan, self.restorer.bands
        ends = np.stack([self.residuals.darkest, self.residuals.brightest], 1).astype(np.float32)
        unbounded = np.full(len(bands), np.inf)
        low, high = stabiliser.inverse(ends[:, None], means, -unbounded, unbounded)[:, 0].T
        clamped = (low < plan.lowest[bands]) | (high > plan.highest[bands])
        return clamped | (np.maximum(bend, rounding) > TOLERANCE)

    def _dither_if_it_matters(
        self, which: np.ndarray, curves: Curves, plain: _Parts, spread: np.ndarray
    ) -> _Parts:
        """Dither the bands in which plain rounding is itself a cause of bias. Dither adds error."""
        rounded, self.restorer.dithered[which] = self.samples[which], True
        dithered = self._restore(which, curves)
        rounding = plain._replace(shortfall=plain.shortfall - dithered.shortfall)
        needless = np.minimum(*(p.excess(spread, strict=False) for p in (plain, rounding))) < 1
        self.restorer.dithered[which[needless]] = False
        self.samples[which[needless]] = rounded[needless]
        dithered.shortfall[needless] = plain.shortfall[needless]
        return dithered

    def _restore(self, which: np.ndarray, curves: Curves) -> _Parts:
        restorer, planes = self.restorer.select(which), self.planes[which]
        curves.select(which).apply(planes, restorer.units)
        restorer.write(planes, self.samples, which)
        return self._sum_parts(which, curves)

    def _sum_parts(self, which: np.ndarray, curves: Curves) -> _Parts:
        restorer, knots = self.restorer.select(which), curves.knots()
        above = np.zeros((3, len(which), len(KNOTS) + 1))
        scales = restorer.stabiliser.slope_at(restorer.means[:, None])
        if len(which):
            arrays = *comparable(self.source, self.samples), self.holes, self.planes
            cells = _cell_sums(*arrays, which, 1 / scales[:, 0])
            _sum_ramps(cells, knots[which], curves.counts[which], above)
        counts, shortfall, levels = -np.diff(above)
        counts = np.maximum(counts, 0)
        # A knot with next to no samples is taken at its own level.
        levels = np.where(counts > 1, levels / np.maximum(counts, 1), knots[which])
        slopes = restorer.stabiliser.slope_at(levels + restorer.means[:, None])
        strictness = np.where(restorer.stabiliser.bend_at(slopes) > STRONG_BEND, STRICTNESS, 1)
        return _Parts(counts, shortfall * scales, slopes, strictness)


def _cell_sums(
    source: np.ndarray,
    samples: np.ndarray,
    holes: np.ndarray,
    planes: np.ndarray,
    which: np.ndarray,
    gains: np.ndarray,
) -> np.ndarray:
    """Sum each cell's coded samples, their errors times `gains`, and levels: (which, 3, cell)."""
    rows, columns = -(-planes.shape[1] // CELL_ROWS), -(-planes.shape[2] // CELL_COLUMNS)
    cells = np.empty((len(which), 3, rows, columns), np.float32)
    strip = np.zeros((3, columns * CELL_COLUMNS), np.float32)
    gains = gains.astype(np.float32 if is_short(source.dtype) else np.float64)
    _sum_cells(source, samples, holes, planes, which, gains, strip, cells)
    return cells.reshape(len(which), 3, -1)


@kernel
def _sum_cells(
    source: np.ndarray,
    samples: np.ndarray,
    holes: np.ndarray,
    planes: np.ndarray,
    which: np.ndarray,
    gains: np.ndarray,
    strip: np.ndarray,
    cells: np.ndarray,
) -> None:
    """Write `cells` (which, 3, row, column) from four (band, y, x) arrays. See `_cell_sums`.

    `strip` (3, x) is zeroed scratch, in which a row of cells is summed down its columns.
    Errors are taken in the type of `gains`.
    """
    zero, one, (_, height, width) = np.float32(0), np.float32(1), planes.shape
    counts, errors, levels, real = strip[0], strip[1], strip[2], gains.dtype.type
    for row, band in enumerate(which):
        gain = gains[row]
        for y in range(height):
            before, after = source[band, y], samples[band, y]
            marks, plane = holes[band, y], planes[band, y]
            for x in range(width):
                error = np.float32(gain * (real(before[x]) - real(after[x])))
                coded = zero if marks[x] else one
                counts[x] += coded
                errors[x] += error if coded else zero
                levels[x] += coded * plane[x]
            if (y + 1) % CELL_ROWS == 0 or y + 1 == height:
                for kind in range(3):
                    sums, line = cells[row, kind, y // CELL_ROWS], strip[kind]
                    for cell in range(len(sums)):
                        total = zero
                        for column in range(CELL_COLUMNS):
                            total += line[CELL_COLUMNS * cell + column]
                        sums[cell] = total
                    for x in range(width):
                        line[x] = 0


@summing_kernel
def _sum_ramps(
    cells: np.ndarray, knots: np.ndarray, knot_counts: np.ndarray, sums: np.ndarray
) -> None:
    """Total `cells` (band, 3, cell) into `sums` (3, band, knot), weighted by their mean levels.

    A knot's weight rises from 0 at the knot before to 1 at its own level, and stays there.
    """
    zero, one = np.float32(0), np.float32(1)
    for band in range(len(cells)):
        counts, errors, levels = cells[band, 0], cells[band, 1], cells[band, 2]
        for knot in range(knot_counts[band]):
            end = knots[band, knot]
            rate = one / np.float32(KNOTS[knot] - KNOTS[knot - 1]) if knot else zero
            count = shortfall = level = zero
            for cell in range(len(counts)):
                ramp = one + (levels[cell] / max(counts[cell], one) - end) * rate
                ramp = ramp if ramp > zero else zero
                ramp = ramp if ramp < one else one
                count, shortfall = count + ramp * counts[cell], shortfall + ramp * errors[cell]
                level += ramp * levels[cell]
            sums[0, band, knot], sums[1, band, knot], sums[2, band, knot] = count, shortfall, level
