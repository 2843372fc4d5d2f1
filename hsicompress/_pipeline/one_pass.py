"""Compressing a large cube in one pass: plan from a sample, and survey the tiles as they are coded.

If that survey shows saturation or wild values that the sample missed, the tiles that hold them are
coded again. If it shows other fill, dead bands or labels, all tiles are.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from hsicompress._analysis.provisional import Provisional
from hsicompress._analysis.sampling import PATCH_SIDE, WINDOW_SIDE, Portion, pixels_in, windows_in
from hsicompress._analysis.scan import SHORTEST_STUCK_COLUMN, Limits
from hsicompress._analysis.survey import PartSurvey, Survey, Surveyed, survey_blocks
from hsicompress._codec.modes import MODES
from hsicompress._container.contents import Contents
from hsicompress._container.spool import Spool
from hsicompress._core.cube import Cube
from hsicompress._core.errors import withholding_warnings
from hsicompress._core.options import Options
from hsicompress._core.plan import FEW_BANDS, Grid, Plan
from hsicompress._pipeline.coding import (
    CodedTiles,
    Compression,
    StreamStore,
    TileTotals,
    code_region,
)
from hsicompress._pipeline.provenance import tile_checksum
from hsicompress._pipeline.regions import read_region, regions, split_into_tiles
from hsicompress._pipeline.runner import ONE_BLAS_THREAD, Runner
from hsicompress._pipeline.study import SurveyInProgress, portion_of, study_cube, survey_cube

if TYPE_CHECKING:
    from hsicompress._codec.modes.interface import EncodeScreened

FEWEST_SAMPLES = 1 << 25  # a smaller cube is surveyed about as quickly as it is sampled
STRIPS, STRIPS_TO_A_TASK = 16, 4  # so few tasks need not wait for dask to be imported
STRIP_LINES = max(SHORTEST_STUCK_COLUMN, 2 * PATCH_SIDE)
LEAST_DRAWN_SHARE = 1 / 8  # of the pixels that were wanted; with fewer, the strips met mostly fill
GOLDEN_SHARE = (math.sqrt(5) - 1) / 2  # its multiples' fractions keep in step with no grid


def one_pass(cube: Cube, options: Options, runner: Runner) -> Compression | None:
    """Plan a cube's compression from a sample. None if it needs a whole survey first."""
    needs_whole = options.target_ratio, options.target_mse, options.max_error, options.tile_sides
    if (
        not MODES[options.mode].plans_from_sample
        or any(option is not None for option in needs_whole)
        or math.prod(cube.shape) <= FEWEST_SAMPLES
        or cube.shape[0] < FEW_BANDS
    ):
        return None
    surveys: list[tuple[Limits, Survey]] = []

    def surveyor(reserved: np.ndarray, limits: Limits) -> Survey:
        surveys.append((limits, _survey_sample(cube, runner, reserved, limits)))
        return surveys[-1][1]

    with withholding_warnings():  # the whole cube's study will give those that are true
        study = study_cube(cube, options, runner, surveyor=surveyor)
    sample = surveys[-1][1]
    if sample.pixels.values.shape[1] < LEAST_DRAWN_SHARE * pixels_in(cube.shape[0]):
        return None
    provisional, tried = Provisional(study, sample), [limits for limits, _ in surveys]
    return _OnePass(cube, options, runner, provisional.study, provisional, tried)


def _survey_sample(cube: Cube, runner: Runner, reserved: np.ndarray, limits: Limits) -> Survey:
    survey = SurveyInProgress(reserved, limits)
    strips = _strips(cube)
    shares = [
        strips[top : top + STRIPS_TO_A_TASK] for top in range(0, len(strips), STRIPS_TO_A_TASK)
    ]
    runner.run("sampling", partial(_survey_strips, cube, survey), shares, survey.collect)
    return survey.finish()


class _Strip(NamedTuple):
    """Some lines of a run of tiles."""

    rows: slice
    columns: slice
    portions: list[Portion]  # of each tile


def _strips(cube: Cube) -> list[_Strip]:
    """The sample: strips from all over the cube, which depend on nothing but its size."""
    grid, strips = Grid.for_shape(cube.shape), []
    parts = regions(grid, cube.dtype.itemsize)
    count = min(STRIPS, len(parts))
    for number in range(count):
        first, last = (len(parts) * n // count for n in (number, number + 1))
        tiles = parts[first + int((number + 1) * GOLDEN_SHARE % 1 * (last - first))]
        edges = ((number + np.linspace(0, 1, len(tiles) + 1)) / count).tolist()
        portions = [Portion(t, edges[n], edges[n + 1], grid.tile) for n, t in enumerate(tiles)]
        has_window = any(each.share_of(windows_in(cube.shape[0])) for each in portions)
        rows, columns = grid.span(tiles)
        lines = min(WINDOW_SIDE if has_window else STRIP_LINES, rows.stop - rows.start)
        top = (rows.start + rows.stop - lines) // 2
        strips.append(_Strip(slice(top, top + lines), columns, portions))
    return strips


def _survey_strips(cube: Cube, survey: SurveyInProgress, strips: list[_Strip]) -> Surveyed:
    grid, bands = Grid.for_shape(cube.shape), np.arange(cube.shape[0])
    blocks = (
        pair
        for rows, columns, portions in strips
        for pair in zip(
            split_into_tiles(cube.read(bands, rows, columns), grid), portions, strict=True
        )
    )
    return survey_blocks(blocks, survey.reserved, survey.limits, survey.totals.tails)


class _SurveyedRegion(NamedTuple):
    tiles: CodedTiles
    coded_ranges: dict[int, np.ndarray]
    surveys: list[Surveyed]


@dataclass
class _OnePass(Compression):
    """A compression whose study is a sample's, until its tiles have been coded."""

    provisional: Provisional
    # The search for fill surveys again without what it has found. The pass makes each of the
    # surveys that the sample's search did, so that the whole cube's search need not read again.
    tried_limits: list[Limits]

    def run(self, store: StreamStore, size_of: Callable[[Contents], int]) -> Contents:
        plan, spool = self.plan(), cast(Spool, store)
        with ONE_BLAS_THREAD:
            totals, coded_ranges, surveys = self._code_and_survey(plan, spool)

            def surveyor(reserved: np.ndarray, limits: Limits) -> Survey:
                for made in surveys:
                    if made.limits.has_fill_of(limits) and limits.has_fill_of(made.limits):
                        return made.finish()
                return survey_cube(self.cube, self.runner, reserved, limits)

            arguments = self.cube, self.options, self.runner
            study = study_cube(*arguments, surveyor=surveyor, earlier=self.provisional.noise_for)
            whole = Compression(*arguments, study)
            if not study.has_earlier_noise:
                return whole.run(store, size_of)
            is_stale = partial(self.provisional.is_stale, whole=study)
            stale = sorted(tile for tile, ends in coded_ranges.items() if is_stale(ends))
            totals |= _code_again(whole, plan, stale, spool)
        return whole.contents(plan, reduce(add, (totals[tile] for tile in sorted(totals))), store)

    def _code_and_survey(
        self, plan: Plan, spool: Spool
    ) -> tuple[dict[int, TileTotals], dict[int, np.ndarray], list[SurveyInProgress]]:
        reserved = self.provisional.study.reserved
        surveys = [SurveyInProgress(reserved, limits) for limits in self.tried_limits]
        totals, coded_ranges = dict[int, TileTotals](), dict[int, np.ndarray]()

        def collect(region: _SurveyedRegion) -> None:
            _store(spool, totals, region.tiles)
            coded_ranges.update(region.coded_ranges)
            for survey, part in zip(surveys, region.surveys, strict=True):
                survey.collect(part)

        encode = cast("EncodeScreened", self.encoder(plan))
        task = partial(_survey_and_code, self.cube, self.grid, encode, self.provisional, surveys)
        self.runner.run("compressing", task, regions(self.grid, self.cube.dtype.itemsize), collect)
        return totals, coded_ranges, surveys


def _code_again(
    whole: Compression, plan: Plan, tiles: list[int], spool: Spool
) -> dict[int, TileTotals]:
    """Replace some tiles, now that it is known which of their samples must be exact."""
    totals: dict[int, TileTotals] = {}
    if tiles:
        spool.take_out(tiles)
        task = partial(code_region, whole.cube, whole.grid, whole.encoder(plan), None)
        runs = [range(tile, tile + 1) for tile in tiles]
        whole.runner.run("correcting", task, runs, partial(_store, spool, totals))
    return totals


def _store(spool: Spool, totals: dict[int, TileTotals], tiles: CodedTiles) -> None:
    for tile, (streams, found) in tiles.items():
        spool.add(tile, streams)
        totals[tile] = found


def _survey_and_code(
    cube: Cube,
    grid: Grid,
    encode: "EncodeScreened",
    provisional: Provisional,
    surveys: list[SurveyInProgress],
    tiles: range,
) -> _SurveyedRegion:
    parts = [PartSurvey(each.reserved, each.limits, each.totals.tails) for each in surveys]
    blocks, coded, ranges = split_into_tiles(read_region(cube, grid, tiles), grid), {}, {}
    for tile, block in zip(tiles, blocks, strict=True):
        checksum = tile_checksum(block)  # before coding changes it
        for part in parts:  # the last has left out all the fill
            screened = part.add(block, portion_of(grid, tile))
        provisional.set_aside(block, screened)
        ranges[tile] = screened.ends
        streams, errors = encode(block, screened)
        coded[tile] = streams, TileTotals(errors, None, checksum)
    return _SurveyedRegion(coded, ranges, [part.result() for part in parts])
