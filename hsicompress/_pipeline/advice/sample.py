"""Choosing a few tiles to stand for a whole cube, by stratified sampling.

Tiles are grouped by how much of them is valid, and then cut by how busy they are, so that water
parts from land. The most typical tile of each group stands for it, in proportion to the valid
samples.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from hsicompress._analysis.screen import screen
from hsicompress._analysis.study import Study
from hsicompress._core.cube import Cube
from hsicompress._core.plan import Grid
from hsicompress._pipeline.regions import read_region, regions, split_into_tiles
from hsicompress._pipeline.runner import Runner

FEWEST_TILES, MOST_TILES, SAMPLED_SHARE = 6, 24, 0.1
FEWEST_SAMPLES = 1 << 24  # that are coded, however small the tiles are
GLANCED_LINES = 5  # of each tile
COVERAGES = (0, 0.15, 0.4, 0.7, 0.999)  # where the classes of valid share end; the first is fill


class Stratum(NamedTuple):
    """Some tiles that are alike, and the one that is coded for them all."""

    coded: int
    tiles: np.ndarray
    weights: np.ndarray  # the size of each, over that of the coded one


class _Glance(NamedTuple):
    coverage: float  # the share of pixels with a valid sample
    activity: float  # roughly, the bits that a sample's texture and noise take


def choose_sample(cube: Cube, grid: Grid, study: Study, runner: Runner) -> list[Stratum]:
    """The strata, the weightiest first. A small cube is coded whole."""
    count, tile_samples = grid.counts[0] * grid.counts[1], grid.shape[0] * np.prod(grid.tile)
    wanted = max(
        min(SAMPLED_SHARE * count, MOST_TILES), FEWEST_TILES, FEWEST_SAMPLES / tile_samples
    )
    if count <= wanted:
        return [Stratum(tile, np.array([tile]), np.ones(1)) for tile in range(count)]
    glances: dict[int, _Glance] = {}
    task = partial(_glance_at_region, cube, grid, study)
    runner.run("sampling", task, regions(grid, cube.dtype.itemsize), glances.update)
    coverage, activity = np.transpose([glances[tile] for tile in range(count)])
    areas = np.array([_area(grid, tile) for tile in range(count)])
    classes, valid = np.searchsorted(COVERAGES, coverage), areas * coverage
    groups = [np.flatnonzero(classes == kind) for kind in np.unique(classes)]
    groups = [tiles[np.argsort(activity[tiles], kind="stable")] for tiles in groups]
    for _ in range(math.ceil(wanted) - 1):
        cuts = [_best_cut(activity[tiles], valid[tiles]) for tiles in groups]
        gain, place = cuts[number := max(range(len(cuts)), key=cuts.__getitem__)]
        if gain > 0:
            groups[number : number + 1] = np.split(groups[number], [place])
    strata = []
    for tiles in groups:
        sizes = (valid if valid[tiles].any() else areas)[tiles]
        typical = np.abs(activity[tiles] - np.average(activity[tiles], weights=sizes)).argmin()
        strata.append(Stratum(int(tiles[typical]), tiles, sizes / sizes[typical]))
    return sorted(strata, key=lambda stratum: -valid[stratum.tiles].sum())


def _best_cut(values: np.ndarray, weights: np.ndarray) -> tuple[float, int]:
    """Where to cut sorted values in two, and how much weighted variance that removes (Otsu)."""
    if len(values) < 2 or not weights.any():
        return 0.0, 0
    below = np.cumsum(weights)[:-1]
    sums = np.cumsum(weights * (values - np.average(values, weights=weights)))[:-1]
    gains = sums**2 * weights.sum() / (below * (weights.sum() - below))
    return float(gains.max()), int(gains.argmax()) + 1


def _area(grid: Grid, tile: int) -> int:
    rows, columns = grid.bounds(tile)
    return (rows.stop - rows.start) * (columns.stop - columns.start)


def _glance_at_region(cube: Cube, grid: Grid, study: Study, tiles: range) -> dict[int, _Glance]:
    region = read_region(cube, grid, tiles)
    lines = np.unique(np.linspace(0, region.shape[1] - 1, GLANCED_LINES).astype(int))
    blocks = split_into_tiles(region[:, lines], grid)
    return {tile: _glance(block, study) for tile, block in zip(tiles, blocks, strict=True)}


def _glance(block: np.ndarray, study: Study) -> _Glance:
    valid = ~screen(block, study.reserved, study.limits).invalid
    noisy = np.isfinite(study.noise.variance)
    bands = noisy if noisy.any() else np.ones(len(block), bool)
    deviations = np.sqrt(np.nan_to_num(study.noise.variance[bands], nan=1))[:, None, None]
    with np.errstate(all="ignore"):
        steps = np.diff(block[bands] / deviations, axis=2)
        steps = steps[valid[bands, :, 1:] & valid[bands, :, :-1] & np.isfinite(steps)]
    activity = np.log2(1 + np.abs(steps, dtype=np.float32)).mean() if steps.size else 0.0
    return _Glance(float(valid[bands].any(0).mean()), float(activity))
