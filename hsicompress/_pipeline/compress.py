"""Compressing: study the cube, plan, code every tile, write the container."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from operator import add
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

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
from hsicompress._core.errors import DataError, warn
from hsicompress._core.options import DEFAULT_QS, Options, format_bands
from hsicompress._core.plan import Grid, Plan
from hsicompress._pipeline import goals
from hsicompress._pipeline.collecting import OrderedSum, StreamStore
from hsicompress._pipeline.lossless import code_losslessly
from hsicompress._pipeline.provenance import provenance, warn_if_lossy_before
from hsicompress._pipeline.regions import read_tiles, regions
from hsicompress._pipeline.runner import ONE_BLAS_THREAD, Runner
from hsicompress._pipeline.study import study_cube

EncodedTiles = dict[int, tuple[list[bytes], Tally]]


Store = TypeVar("Store", bound=StreamStore)


def compress_cube(
    cube: Cube,
    path: Path,
    options: Options,
    runner: Runner,
    overwrite: bool,
    identity: BatchIdentity = NO_IDENTITY,
    *,
    attachments: Callable[[], Mapping[str, Path]] | None = None,
    record: Mapping[str, Any] | None = None,
) -> None:
    """`attachments` is called once the cube is coded, and `record` is read after that."""
    grid = Grid.for_shape(cube.shape)
    limits.check_streams(grid.counts[0] * grid.counts[1] * (cube.shape[0] + 1), "the cube")
    if len(cube.metadata.to_json()) > limits.MAX_HEADER_BYTES - 4096:
        limit = limits.MAX_HEADER_BYTES >> 20
        raise DataError(f"the cube's metadata is past the limit of {limit} MiB. Shorten it.")
    inputs = [*cube.files, *options.files]
    with staged([path], overwrite, inputs) as (part,):
        warn_if_lossy_before(cube)
        with ExitStack() as stack:
            contents, spool = code_cube(
                cube, options, runner, lambda plan: stack.enter_context(closing(Spool(plan, part)))
            )
            files = attachments() if attachments else None
            contents.record |= {**(record or {}), **provenance(cube)}  # with the latest warnings
            write_container(part, contents, spool, identity, files)
        Container(part)  # a file that does not open must not take an old one's place


def code_cube(
    cube: Cube,
    options: Options,
    runner: Runner,
    make_store: Callable[[Plan], Store],
    size_of: Callable[[Contents], int] = file_size,
    reported: bool = True,
) -> tuple[Contents, Store]:
    """Code every tile into a new store. `size_of` is the size that --target-ratio counts.

    Unless `reported`, whatever only a file's report needs may be left out of the contents.
    """
    mode, grid = MODES[options.mode], Grid.for_shape(cube.shape)
    if mode.is_lossless:
        plan = mode.lossless_plan(grid, cube.dtype)
        store = make_store(plan)
        return code_losslessly(cube, plan, options, runner, store, reported), store
    with ONE_BLAS_THREAD:
        study = study_cube(cube, options, runner)
        store = make_store(mode.plan(grid, study, options, np.array([DEFAULT_QS])))
        job = _Job(cube, study, options, runner, store, size_of)
        job.meet_goal()
    return job.contents, store


class _Job:
    contents: Contents  # of the last pass

    def __init__(
        self,
        cube: Cube,
        study: Study,
        options: Options,
        runner: Runner,
        spool: StreamStore,
        size_of: Callable[[Contents], int],
    ) -> None:
        self.cube, self.study, self.options, self.size_of = cube, study, options, size_of
        self.runner, self.spool, self.mode = runner, spool, MODES[options.mode]
        self.live = np.isfinite(study.noise.variance)

    def meet_goal(self) -> None:
        options, mode = self.options, self.mode
        if options.target_ratio is not None:
            goal = options.target_ratio
            ratio = goals.search_steps(
                self._ratio, goal, np.array([mode.default_qs]), mode.ratio_slope
            )
            if goals.missed(ratio, goal):
                warn(f"--target-ratio {goal:g} cannot be reached. The nearest is {ratio[0]:.3g}.")
        elif options.target_mse is not None and self.live.any():
            goal, searches = (
                options.target_mse,
                len(self.live) if mode.has_step_for_each_band else 1,
            )
            start = np.full(searches, goals.step_for_mse(goal))
            shares = goals.search_steps(self._mse, goal, start, mode.mse_slope)
            if (missed := goals.missed(shares, goal)).any():
                numbers = np.array(self.cube.metadata.numbers(len(self.live)))
                where = f" in band {format_bands(numbers[missed])}" if searches > 1 else ""
                low, high = shares[missed].min(), shares[missed].max()
                nearest = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
                warn(f"--target-mse {goal:g} cannot be reached{where}. The nearest is {nearest}.")
        else:
            self._encode(np.array([options.qs or mode.default_qs or 0.0]))

    def _ratio(self, steps: np.ndarray) -> np.ndarray:
        self._encode(shortened(steps, 11))
        valid_bytes = self.study.counts[self.live].sum() * self.cube.dtype.itemsize
        return np.array([valid_bytes / self.size_of(self.contents)])

    def _mse(self, steps: np.ndarray) -> np.ndarray:
        """Where one step serves all bands, the goal is for their mean."""
        self._encode(shortened(steps, 11))
        shares = self.contents.measures["mse"] / self.study.noise.variance
        return shares if self.mode.has_step_for_each_band else shares[self.live].mean(keepdims=True)

    def _encode(self, steps: np.ndarray) -> None:
        cube, study, options = self.cube, self.study, self.options
        plan = self.mode.plan(Grid.for_shape(cube.shape), study, options, steps)
        dropped = study.noise.status == "dropped"
        tallies: OrderedSum[Tally] = OrderedSum(add)

        def collect(tiles: EncodedTiles) -> None:
            for tile, (streams, tally) in tiles.items():
                self.spool.add(tile, streams)
                tallies.add(tile, tally)

        self.spool.clear()
        task = partial(_encode_region, cube, plan.grid, self.mode.encoder(plan, study, options))
        self.runner.run("compressing", task, regions(plan.grid, cube.dtype.itemsize), collect)
        tally = tallies.total
        changed = bool(tally.largest_error.any() or dropped.any())
        history = (*cube.metadata.history, self.mode.history_line(options, changed))
        metadata = replace(cube.metadata, nodata=study.nodata, history=history)
        if dropped.any():
            good = ~dropped * np.array(metadata.good_bands or 1)
            metadata = replace(metadata, good_bands=tuple(good.tolist()))
        measures = study.measures() | _errors(tally, study)
        measures["qs"] = self.mode.steps(plan)
        index = self.spool.sizes, self.spool.checksums
        self.contents = Contents(
            plan,
            metadata,
            self.mode.settings(options),
            study.noise.status,
            measures,
            *index,
            provenance(cube),
        )


def _encode_region(cube: Cube, grid: Grid, encode: Callable, tiles: range) -> EncodedTiles:
    blocks = zip(tiles, read_tiles(cube, grid, tiles), strict=True)
    return {tile: encode(np.ascontiguousarray(block)) for tile, block in blocks}


def _errors(tally: Tally, study: Study) -> dict[str, np.ndarray]:
    counts = np.maximum(study.counts, 1)
    mse = tally.squared_error / counts
    share = mse / study.noise.variance
    # Stein: error against the truth = error against the input - 1 + 2 * the noise passed.
    # A small error cannot have removed much noise, whatever the coder believes.
    passed = np.maximum(tally.retained_noise(study.counts), 1 - np.sqrt(share))
    predicted = np.maximum(share - 1 + 2 * passed, 0)
    return {"mse": mse, "max_error": tally.largest_error, "predicted_error": predicted}
