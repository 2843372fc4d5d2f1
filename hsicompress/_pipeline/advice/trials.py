"""Trying each mode on a cube's sample, and scaling what it gives up to the whole file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hsicompress._analysis.study import Study
from hsicompress._codec.modes import MODES
from hsicompress._codec.modes.interface import Mode
from hsicompress._container.contents import Contents
from hsicompress._container.versions import FORMAT_VERSION
from hsicompress._container.writer import file_size
from hsicompress._core.cube import Cube
from hsicompress._core.errors import warn, withholding_warnings
from hsicompress._core.options import Options
from hsicompress._core.plan import Plan
from hsicompress._pipeline.advice.sample import Stratum, choose_sample
from hsicompress._pipeline.advice.weak_signal import PlantedTile, plant_signals
from hsicompress._pipeline.coding import (
    CodedTiles,
    Compression,
    SizesOnly,
    StreamStore,
    TileTotals,
    code_region,
    grid_for,
)
from hsicompress._pipeline.compiling import compiling_ahead, encoding
from hsicompress._pipeline.compress import check_limits
from hsicompress._pipeline.exact_if_smaller import code_smallest
from hsicompress._pipeline.provenance import warn_if_lossy_before
from hsicompress._pipeline.regions import read_region
from hsicompress._pipeline.runner import Runner
from hsicompress._pipeline.study import RunningSurvey, study_cube
from hsicompress._report.advice import advice_row, advice_table
from hsicompress._report.summary import contents_table
from hsicompress._report.table import Table

if TYPE_CHECKING:
    from hsicompress._codec.modes.interface import EncodeTile

BARE_STREAM_BYTES = 8
PLANTED_SAMPLES = 3 << 22  # the weightiest tiles get signals until they hold so many


def advise_on_cube(
    cube: Cube,
    choices: Sequence[Options],
    runner: Runner,
    attachments: Mapping[str, Path] | None = None,
    record: Mapping[str, Any] | None = None,
) -> Table:
    """A row for each of these ways to compress, and which to choose.

    The last two arguments are what `compress_cube` would be given besides the cube.
    """
    for options in choices:
        check_limits(cube, options)
    warn_if_lossy_before(cube)
    with compiling_ahead([encoding(options.mode) for options in choices], cube.dtype, runner):
        trials, rows = _Trials(cube, choices, runner), []
        for options in choices:
            with withholding_warnings() as withheld:
                contents, kept = trials.run(options)
            for message, category in withheld:
                warn(f"in {options.mode} mode, {message}", category)
            contents.record |= record or {}
            report = contents_table(contents, FORMAT_VERSION, file_size(contents, attachments))
            rows.append(advice_row(report, kept))
    return advice_table(rows, len(trials.strata), sum(len(each.tiles) for each in trials.strata))


class _Trials:
    """What the modes' trials share: the studies, the sample and the planted signals."""

    def __init__(self, cube: Cube, choices: Sequence[Options], runner: Runner) -> None:
        self.cube, self.runner = cube, runner
        lossy = [options for options in choices if not MODES[options.mode].is_lossless]
        self.studies: dict[str, Study] = {}  # by transform: the modes agree on all else of a study
        for options in lossy or choices:
            if options.transform not in self.studies:
                self.studies[options.transform] = study_cube(
                    cube, options, runner, noise=bool(lossy)
                )
        study = next(iter(self.studies.values()))
        grid = grid_for(cube.shape, choices[0])
        self.strata = choose_sample(cube, grid, study, runner)
        count = max(PLANTED_SAMPLES // (grid.shape[0] * grid.tile[0] * grid.tile[1]), 1)
        self.planted = [
            plant_signals(read_region(cube, grid, range(tile, tile + 1)), study, seed=tile)
            for tile, *_ in self.strata[: count * bool(lossy)]
        ]

    def run(self, options: Options) -> tuple[Contents, float]:
        """The contents that the file would have, and the share of weak signals that it keeps."""
        is_lossless = MODES[options.mode].is_lossless
        study = (
            RunningSurvey(self.cube, options, measured=True, digested=False)
            if is_lossless
            else self.studies[options.transform]
        )
        trial = _SampledCompression(self.cube, options, self.runner, study, self.strata)
        contents = code_smallest(trial, SizesOnly(), file_size, digested=False)
        if MODES[contents.plan.mode].is_lossless:
            return contents, 1.0
        task = partial(_response, trial.mode, contents.plan, trial.encoder(contents.plan))
        weights = [stratum.weights.sum() for stratum in self.strata[: len(self.planted)]]
        found = np.dot(weights, self.runner.map("weak signals", task, self.planted))
        if not (planted := np.dot(weights, [t.response(t.block) for t in self.planted])) > 0:
            return contents, np.nan if contents.measures["max_error"].any() else 1.0
        return contents, round(float(np.clip(found / planted, 0, 1)), 2)


@dataclass
class _SampledCompression(Compression):
    """A compression that codes one tile of each stratum, and infers the rest."""

    strata: list[Stratum]

    def code(self, plan: Plan, store: StreamStore) -> Contents:
        coded: CodedTiles = {}
        task = partial(code_region, self.cube, self.grid, self.encoder(plan), self.survey)
        runs = [range(tile, tile + 1) for tile in sorted(each.coded for each in self.strata)]
        self.runner.run(f"{self.mode.name} mode", task, runs, coded.update)
        store.clear(plan)
        totals = []
        for tile, others, weights in self.strata:
            streams, found = coded[tile]
            store.add(tile, streams)
            store.sizes[others] = np.rint(np.outer(weights, store.sizes[tile]))
            # The index is deflated, and of real checksums only those of bare flags repeat.
            varied = np.outer(2 * others + 1, store.checksums[tile]).astype(np.uint32)
            is_bare = store.sizes[tile] <= BARE_STREAM_BYTES
            store.checksums[others] = np.where(is_bare, store.checksums[tile], varied)
            totals.append(_scaled(found, weights.sum()))
        return self.contents(plan, reduce(add, totals), store)


def _scaled(totals: TileTotals, weight: float) -> TileTotals:
    errors = totals.errors
    sums = {name: weight * row for name, row in vars(errors).items() if name != "largest_error"}
    return replace(totals, errors=replace(errors, **sums))


def _response(mode: Mode, plan: Plan, encode: "EncodeTile", tile: PlantedTile) -> float:
    """How much of a tile's planted signals is found after coding and decoding it."""
    bands, height, width = tile.block.shape
    streams, whole = encode(tile.block.copy())[0], (slice(0, height), slice(0, width))
    with np.errstate(all="ignore"):
        restored = mode.decode(
            plan, dict(enumerate(streams)), np.arange(bands), (height, width), whole
        )
    return tile.response(restored)
