"""Learning what a cube holds: by a study before it is coded, or, without loss, meanwhile."""

import threading
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hsicompress._analysis import screen
from hsicompress._analysis.noise.threads import threads
from hsicompress._analysis.sampling import Portion
from hsicompress._analysis.scan import Limits
from hsicompress._analysis.study import EarlierNoise, Study, Surveyor, study
from hsicompress._analysis.survey import Drawn, Survey, Surveyed, Totals, assemble, survey_blocks
from hsicompress._core.cube import Cube
from hsicompress._core.digest import SampleDigest
from hsicompress._core.errors import warn
from hsicompress._core.fields import fits
from hsicompress._core.options import Options, band_positions
from hsicompress._core.plan import Grid
from hsicompress._pipeline.regions import read_region, regions, split_into_tiles
from hsicompress._pipeline.runner import ONE_BLAS_THREAD, Runner

TASKS_TO_A_WORKER, MOST_REGIONS_TO_A_TASK = 4, 8
NEED_A_STUDY = ("k", "sigma_a2", "sigma_mu2", "shift", "noise_variance", "qs", "predicted_error")


def study_cube(
    cube: Cube,
    options: Options,
    runner: Runner,
    *,
    noise: bool = True,
    surveyor: Surveyor | None = None,
    earlier: EarlierNoise | None = None,
) -> Study:
    """Survey a cube and fit its noise. Without `noise`, every live band is taken as exact."""
    bands, surveyor = cube.shape[0], surveyor or partial(survey_cube, cube, runner)
    with ONE_BLAS_THREAD, threads(runner.workers):
        found = study(surveyor, bands, cube.dtype, cube.metadata, options, noise, earlier)
    if message := found.fill.warning(cube.metadata.numbers(bands)):
        warn(message)
    return found


class SurveyInProgress:
    """A survey whose parts come from tasks, on any thread and in any order."""

    def __init__(self, reserved: np.ndarray, limits: Limits) -> None:
        self.reserved, self.limits = reserved, limits
        self.totals = Totals.empty(reserved, len(limits.floor))  # of the tasks that have ended
        self._drawn, self._lock = dict[int, Drawn](), threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as a survey that has not begun, which is all that a cluster's tasks need."""
        return SurveyInProgress, (self.reserved, self.limits)

    def collect(self, part: Surveyed) -> None:
        with self._lock:
            self.totals = self.totals.plus(part[0])
            self._drawn.update(part[1])

    def finish(self) -> Survey:
        return assemble(self.totals, [self._drawn.pop(tile) for tile in sorted(self._drawn)])


def survey_cube(cube: Cube, runner: Runner, reserved: np.ndarray, limits: Limits) -> Survey:
    survey, grid = SurveyInProgress(reserved, limits), Grid.for_shape(cube.shape)
    parts = regions(grid, cube.dtype.itemsize)
    size = min(-(-len(parts) // (TASKS_TO_A_WORKER * runner.workers)), MOST_REGIONS_TO_A_TASK)
    stretches = [parts[start : start + size] for start in range(0, len(parts), size)]
    runner.run("surveying", partial(_survey_stretch, cube, grid, survey), stretches, survey.collect)
    return survey.finish()


def _survey_stretch(
    cube: Cube, grid: Grid, survey: SurveyInProgress, stretch: list[range]
) -> Surveyed:
    blocks = (
        (block, portion_of(grid, tiles[number]))
        for tiles in stretch
        for number, block in enumerate(split_into_tiles(read_region(cube, grid, tiles), grid))
    )
    return survey_blocks(blocks, survey.reserved, survey.limits, survey.totals.tails)


def portion_of(grid: Grid, tile: int) -> Portion:
    (rows, columns), (_, height, width) = grid.bounds(tile), grid.shape
    above, lines = rows.start * width, rows.stop - rows.start
    start, stop = ((above + lines * x) / (height * width) for x in (columns.start, columns.stop))
    return Portion(tile, start, stop, grid.tile)


class BandStatistics(NamedTuple):
    """The count, sum and range of each band's valid samples. An empty range is upside down."""

    counts: np.ndarray
    sums: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray

    def plus(self, other: "BandStatistics") -> "BandStatistics":
        ends = np.minimum(self.lowest, other.lowest), np.maximum(self.highest, other.highest)
        with np.errstate(all="ignore"):
            return BandStatistics(self.counts + other.counts, self.sums + other.sums, *ends)


class RunningSurvey:
    """Takes the samples' digest and the report's statistics from tiles on their way to be coded.

    It stands in for the study in a lossless mode.
    """

    def __init__(self, cube: Cube, options: Options, *, measured: bool, digested: bool) -> None:
        self._bands, metadata = cube.shape[0], cube.metadata
        if options.exact_bands is not None:  # they are exact like the rest, but must exist
            band_positions(options.exact_bands, metadata.numbers(self._bands), "--exact-bands")
        self.nodata = screen.choose_nodata(cube.dtype, metadata.nodata, options.nodata)
        missing = [value for value in metadata.missing_values if fits(value, cube.dtype)]
        self._reserved = screen.reserved_values(cube.dtype, self.nodata, metadata.nodata, *missing)
        self._limits = screen.widest_limits(cube.dtype, self._bands, metadata.valid_range)
        self._digest = SampleDigest(cube) if digested else None
        self._measured = measured

    def offer(self, rows: slice, region: np.ndarray) -> None:
        if self._digest:
            self._digest.offer(rows, region)

    def keep_up(self, row: int) -> None:
        if self._digest:
            self._digest.keep_up(row)

    def digests(self) -> dict[str, str]:
        return {"sha256": self._digest.hexdigest()} if self._digest else {}

    def statistics(self, block: np.ndarray) -> BandStatistics | None:
        if not self._measured:
            return None
        screened = screen.screen(block, self._reserved, self._limits)
        with np.errstate(all="ignore"):  # the largest floats have no sum
            sums = screened.sums.sum(1, float)
        return BandStatistics(screened.valid_samples, sums, *screened.ends)

    def report(self, statistics: BandStatistics | None) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Each band's status, and its measures."""
        if statistics is None:
            return np.full(self._bands, "exact"), {}
        counts, sums, lowest, highest = statistics
        status = np.select([highest > lowest, counts > 0], ["exact", "dead"], "empty")
        known = {"mean": sums / np.maximum(counts, 1), "minimum": lowest, "maximum": highest}
        measures = {
            name: np.where(counts > 0, row.astype(float), np.nan) for name, row in known.items()
        }
        measures |= {name: np.full(self._bands, np.nan) for name in NEED_A_STUDY}
        measures |= {name: np.zeros(self._bands) for name in ("mse", "max_error")}
        return status, measures | {"valid_samples": counts.astype(float)}
