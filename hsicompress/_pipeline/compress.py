"""Compressing one cube: study it, make a plan, code every tile, and write the file."""

import math
import threading
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, cast

import numpy as np

from hsicompress._analysis.fill import FILL_RECORD, fill_record
from hsicompress._analysis.study import Study
from hsicompress._codec.modes import MODES
from hsicompress._codec.tally import Tally
from hsicompress._codec.transform_coding.transform.stabilise import shortened
from hsicompress._container.contents import Contents
from hsicompress._container.preamble import NO_IDENTITY, BatchIdentity
from hsicompress._container.reader import Container
from hsicompress._container.spool import Spool
from hsicompress._container.writer import file_size, write_container
from hsicompress._core import limits
from hsicompress._core.atomic import staged
from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, UsageError
from hsicompress._core.options import DEFAULT_QS, Options
from hsicompress._core.plan import MAX_TILE_SAMPLES, Grid, Plan
from hsicompress._pipeline import goals
from hsicompress._pipeline.provenance import (
    SOURCE_DIGEST,
    provenance,
    source_digest,
    tile_checksum,
    warn_if_lossy_before,
    with_next_tile,
)
from hsicompress._pipeline.regions import read_region, regions, split_into_tiles
from hsicompress._pipeline.runner import ONE_BLAS_THREAD, Runner
from hsicompress._pipeline.snapshot import Snapshot
from hsicompress._pipeline.study import BandStatistics, RunningSurvey, study_cube

if TYPE_CHECKING:
    from hsicompress._codec.modes.interface import EncodeTile


def compress_cube(
    cube: Cube,
    path: Path,
    options: Options,
    runner: Runner,
    overwrite: bool,
    identity: BatchIdentity = NO_IDENTITY,
    snapshot: Snapshot | None = None,
    *,
    attachments: Mapping[str, Path] | None = None,
    record: Mapping[str, Any] | None = None,
) -> None:
    """Write a cube's compressed file, with these attachments and these entries in its record.

    No file is written if the source has changed since `snapshot`, or since this call.
    """
    check_limits(cube, options)
    snapshot = snapshot or Snapshot()
    snapshot.add(cube.files)
    with staged([path], overwrite, [*cube.files, *options.files]) as (part,):
        warn_if_lossy_before(cube)
        compression = Compression(cube, options, runner, study_for(cube, options, runner))
        with closing(Spool(compression.plan(), part)) as spool:
            contents = compression.run(spool, file_size)
            contents.record |= {**(record or {}), **provenance(cube)}  # with the latest warnings
            write_container(part, contents, spool, identity, attachments)
        Container(part)  # a file that does not open must not take an old one's place
        snapshot.check()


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


def check_limits(cube: Cube, options: Options) -> None:
    """Refuse a cube whose file would have too large an index or header to be read."""
    down, across = grid_for(cube.shape, options).counts
    groups = -(-cube.shape[0] // MODES[options.mode].group_size(cube.shape[0]))
    limits.check_streams(down * across * (groups + 1), "the cube")
    if len(cube.metadata.to_json()) > limits.MAX_HEADER_BYTES - 4096:
        limit = limits.MAX_HEADER_BYTES >> 20
        raise DataError(f"the cube's metadata is past the limit of {limit} MiB. Shorten it.")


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

    def clear(self) -> None: ...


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


class Compression:
    """The coding of one cube's tiles, in any mode: once, or until a target is met."""

    def __init__(
        self, cube: Cube, options: Options, runner: Runner, study: Study | RunningSurvey
    ) -> None:
        self.cube, self.options, self.runner, self.study = cube, options, runner, study
        self.mode, self.grid = MODES[options.mode], grid_for(cube.shape, options)
        self._studied = cast(Study, study)  # only a lossless mode gets less, and it looks at none
        self.survey = study if isinstance(study, RunningSurvey) else None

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

        store.clear()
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
        line = self.mode.history_line(self.options, changed)
        metadata = replace(metadata, nodata=study.nodata, history=(*metadata.history, line))
        if dropped.any():
            good = ~dropped * np.array(metadata.good_bands or 1)
            metadata = replace(metadata, good_bands=tuple(good.tolist()))
        settings, index = self.mode.settings(self.options), (store.sizes, store.checksums)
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
