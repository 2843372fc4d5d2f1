"""Coding a cube's tiles in any mode, and gathering all that its file holds besides them."""

import math
import threading
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np

from hsicompress._analysis.fill import FILL_RECORD, fill_record
from hsicompress._analysis.study import Study
from hsicompress._codec.modes import LOSSLESS, MODES
from hsicompress._codec.tally import Tally
from hsicompress._codec.transform_coding.transform.stabilise import shortened
from hsicompress._container.contents import Contents
from hsicompress._core.cube import Cube
from hsicompress._core.errors import UsageError
from hsicompress._core.options import DEFAULT_QS, Options
from hsicompress._core.plan import MAX_TILE_SAMPLES, Grid, Plan
from hsicompress._pipeline import goals
from hsicompress._pipeline.provenance import (
    SOURCE_DIGEST,
    provenance,
    source_digest,
    tile_checksum,
    with_next_tile,
)
from hsicompress._pipeline.regions import read_region, regions, split_into_tiles
from hsicompress._pipeline.runner import ONE_BLAS_THREAD, Runner
from hsicompress._pipeline.study import BandStatistics, RunningSurvey, study_cube

if TYPE_CHECKING:
    from hsicompress._codec.modes.interface import EncodeTile


def grid_for(shape: tuple[int, int, int], options: Options) -> Grid:
    """Divide a cube into the tiles that the options ask for, or else into the default ones."""
    if options.tile_sides is None:
        return Grid.for_shape(shape)
    rows, columns = map(min, options.tile_sides, shape[1:])
    if rows * columns > (most := MAX_TILE_SAMPLES // shape[0]):
        side = math.isqrt(most)
        raise UsageError(
            f"--tile {options.tile} is too large for {shape[0]} bands. Give a tile of at most "
            f"{most} pixels, such as {side}x{side}."
        )
    return Grid(shape, (rows, columns))


def study_for(
    cube: Cube, options: Options, runner: Runner, *, reported: bool = True
) -> Study | RunningSurvey:
    """The study that these options need. A lossless mode needs none, and reads the cube once.

    Unless `reported`, whatever only a file's report needs may be left out.
    """
    if MODES[options.mode].is_lossless:
        return RunningSurvey(cube, options, measured=reported, digested=reported)
    return study_cube(cube, options, runner)


class StreamStore(Protocol):
    """Where coded tiles go: a Spool, or memory. Its arrays are (tile, stream)."""

    sizes: np.ndarray
    checksums: np.ndarray

    def add(self, tile: int, streams: list[bytes]) -> None: ...

    def clear(self, plan: Plan) -> None:
        """Forget all tiles, and make room for those of this plan."""


class SizesOnly:
    """A StreamStore that keeps only what a file's index would hold."""

    def add(self, tile: int, streams: list[bytes]) -> None:
        self.sizes[tile] = [len(stream) for stream in streams]
        self.checksums[tile] = [zlib.crc32(stream) for stream in streams]

    def clear(self, plan: Plan) -> None:
        shape = math.prod(plan.grid.counts), plan.streams_to_a_tile
        self.sizes, self.checksums = np.zeros((2, *shape), np.uint32)


@dataclass
class TileTotals:
    """What coding found out about some tiles, band by band."""

    errors: Tally
    statistics: BandStatistics | None  # where no study came first
    digest: int  # of the source's samples, where a study came first

    def __add__(self, other: "TileTotals") -> "TileTotals":
        """Add the totals of the one tile that comes next."""
        statistics = self.statistics and other.statistics and self.statistics.plus(other.statistics)
        return TileTotals(
            self.errors + other.errors, statistics, with_next_tile(self.digest, other.digest)
        )


CodedTiles = dict[int, tuple[list[bytes], TileTotals]]


@dataclass
class Compression:
    """The coding of one cube's tiles: once, or until a target is met."""

    cube: Cube
    options: Options
    runner: Runner
    study: Study | RunningSurvey  # with a survey the tiles are coded without loss, in any mode

    def __post_init__(self) -> None:
        self.survey = self.study if isinstance(self.study, RunningSurvey) else None
        self.asked = MODES[self.options.mode]
        self.mode = LOSSLESS if self.survey and not self.asked.is_lossless else self.asked
        self.grid = grid_for(self.cube.shape, self.options)
        self._studied = cast(Study, self.study)  # a lossless mode does not look at it

    def plan(self, steps: np.ndarray | None = None) -> Plan:
        """The plan for these steps, or else for the step of the options."""
        if steps is None:
            steps = np.array([self.options.qs or self.mode.default_qs or DEFAULT_QS])
        return self.mode.plan(self.grid, self.cube.dtype, self._studied, self.options, steps)

    def run(self, store: StreamStore, size_of: Callable[[Contents], int]) -> Contents:
        """Code the tiles into the store. `size_of` is the size that --target-ratio counts."""
        options, study = self.options, self.study
        with ONE_BLAS_THREAD:
            if isinstance(study, RunningSurvey) or not goals.has_target(options, study):
                return self.code(self.plan(), store)
            trial = partial(self._try_steps, store)
            if options.target_ratio is not None:
                return goals.meet_ratio(options.target_ratio, trial, self.mode, study, size_of)
            return goals.meet_mse(options.target_mse or 0.0, trial, self.mode, study)

    def _try_steps(self, store: StreamStore, steps: np.ndarray) -> Contents:
        return self.code(self.plan(shortened(steps, 11)), store)

    def encoder(self, plan: Plan) -> "EncodeTile":
        return self.mode.encoder(plan, self._studied, self.options)

    def code(self, plan: Plan, store: StreamStore) -> Contents:
        """Make one pass over the tiles."""
        encode, totals, survey = self.encoder(plan), _OrderedSum(), self.survey

        def collect(tiles: CodedTiles) -> None:
            for tile, (streams, found) in tiles.items():
                store.add(tile, streams)
                totals.add(tile, found)
            if survey:
                survey.keep_up(self.grid.bounds(max(tiles))[0].stop)

        store.clear(plan)
        task = partial(code_region, self.cube, self.grid, encode, survey)
        self.runner.run("compressing", task, regions(self.grid, self.cube.dtype.itemsize), collect)
        return self.contents(plan, totals.total, store)

    def contents(self, plan: Plan, totals: TileTotals, store: StreamStore) -> Contents:
        """All that the file holds besides its streams."""
        study, errors, record = self.study, totals.errors, provenance(self.cube)
        if isinstance(study, RunningSurvey):
            status, measures = study.report(totals.statistics)
            record = study.digests() | record
        else:
            status, measures = study.noise.status, study.measures() | _error_columns(errors, study)
            measures["qs"] = self.mode.steps(plan)
            record = {SOURCE_DIGEST: source_digest([totals.digest])} | record
            record[FILL_RECORD] = fill_record(study.limits)
        if errors.own_bytes.any():
            measures["bytes"] = np.rint(errors.own_bytes)
        dropped, metadata = status == "dropped", self.cube.metadata
        changed = bool(errors.largest_error.any() or dropped.any())
        line = self.asked.history_line(self.options, changed)
        metadata = replace(metadata, nodata=study.nodata, history=(*metadata.history, line))
        if dropped.any():
            good = ~dropped * np.array(metadata.good_bands or 1)
            metadata = replace(metadata, good_bands=tuple(good.tolist()))
        settings, index = self.asked.settings(self.options), (store.sizes, store.checksums)
        return Contents(plan, metadata, settings, status, measures, *index, record)


def code_region(
    cube: Cube, grid: Grid, encode: "EncodeTile", survey: RunningSurvey | None, tiles: range
) -> CodedTiles:
    """Read a run of tiles, and code each of them."""
    region, coded = read_region(cube, grid, tiles), {}
    if survey:
        survey.offer(grid.span(tiles)[0], region)
    for tile, block in zip(tiles, split_into_tiles(region, grid), strict=True):
        statistics = survey.statistics(block) if survey else None  # before coding changes it
        checksum = 0 if survey else tile_checksum(block)
        streams, errors = encode(block)
        coded[tile] = streams, TileTotals(errors, statistics, checksum)
    return coded


class _OrderedSum:
    """Adds tiles' totals in the tiles' order, so that floats round alike for any workers.

    Any thread may add. It holds only the totals that have come before their turn.
    """

    total: TileTotals

    def __init__(self) -> None:
        self._lock, self._next = threading.Lock(), 0
        self._early: dict[int, TileTotals] = {}

    def add(self, tile: int, totals: TileTotals) -> None:
        with self._lock:
            self._early[tile] = totals
            while self._next in self._early:
                totals = self._early.pop(self._next)
                self.total = self.total + totals if self._next else totals
                self._next += 1


def _error_columns(tally: Tally, study: Study) -> dict[str, np.ndarray]:
    counts = np.maximum(study.counts, 1)
    mse = tally.squared_error / counts
    share = mse / study.noise.variance
    # Stein: error against the truth = error against the input - 1 + 2 * the noise passed.
    # A small error cannot have removed much noise, whatever the coder believes.
    passed = np.maximum(tally.retained_noise(study.counts), 1 - np.sqrt(share))
    predicted = np.maximum(share - 1 + 2 * passed, 0)
    return {"mse": mse, "max_error": tally.largest_error, "predicted_error": predicted}
