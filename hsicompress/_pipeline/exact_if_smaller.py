"""Storing a cube without loss where that is smaller than what its lossy mode made of it.

Cubes with little noise of their own are like that: resampled, noise-free or very small ones.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from itertools import accumulate

import numpy as np

from hsicompress._analysis.fill import FILL_RECORD
from hsicompress._codec.transform_coding.transform.stabilise import shortened
from hsicompress._container.contents import Contents
from hsicompress._core.errors import warn, withholding_warnings
from hsicompress._core.options import Options
from hsicompress._pipeline.coding import (
    Compression,
    SizesOnly,
    StreamStore,
    code_region,
)
from hsicompress._pipeline.lossless_floor import lossless_floor
from hsicompress._pipeline.regions import read_region
from hsicompress._pipeline.runner import ONE_BLAS_THREAD
from hsicompress._pipeline.study import RunningSurvey

ENABLED = True  # tests of the lossy modes on tiny cubes turn it off
PROBES = (1 / 2, 1 / 6, 5 / 6)  # the tiles tried: quantiles of the lossy bytes, each for a third
PROBES_ERROR = 1.25  # how many times too high their estimate may be
MOSTLY_STREAMS = 2 << 20  # bytes; the rest of such a file need not be laid out to compare sizes
NOISE = ("k", "sigma_a2", "sigma_mu2", "noise_variance")
NOISE_BITS = 8  # finer than any estimate; all 53 would add 2% to a small cube's file
OF_VALID_SAMPLES = ("shift", "mean", "minimum", "maximum", "valid_samples")


def code_smallest(
    compression: Compression,
    store: StreamStore,
    size_of: Callable[[Contents], int],
    *,
    measured: bool = True,
    digested: bool = True,
) -> Contents:
    """Run a compression, and then run it without loss instead if `size_of` that is no larger.

    The last two arguments are those of the RunningSurvey that an exact result comes with.
    """
    cube, options = compression.cube, compression.options
    if compression.mode.is_lossless or not (ENABLED and _may_be_replaced(options)):
        return compression.run(store, size_of)
    # A missed target is no matter if this result goes.
    has_target = (options.target_ratio, options.target_mse) != (None, None)
    with withholding_warnings() if has_target else nullcontext([]) as withheld:
        lossy = compression.run(store, size_of)
    with withholding_warnings():  # the study has given them
        trial, final = (
            replace(compression, study=RunningSurvey(cube, options, measured=measured, digested=on))
            for on in (False, digested)
        )
    plan, lossy_size = trial.plan(), cache(lambda: size_of(lossy))
    streams = int(lossy.sizes.sum())
    about = streams if streams > MOSTLY_STREAMS else lossy_size()
    with ONE_BLAS_THREAD:
        may_win = _may_win(trial, lossy, about)
    if may_win and size_of(trial.code(plan, SizesOnly())) <= lossy_size():
        return _with_study(final.code(plan, store), lossy)
    for warning in withheld:
        warn(*warning)
    return lossy


def _with_study(exact: Contents, lossy: Contents) -> Contents:
    """Give an exact result the noise, the fill and the statistics that the lossy mode found."""
    found = lossy.measures
    counts = [name for name in ("fill_samples", "saturated_samples") if found[name].any()]
    studied = {name: found[name] for name in (*OF_VALID_SAMPLES, *counts)}
    studied |= {name: shortened(found[name], NOISE_BITS) for name in NOISE}
    return replace(
        exact,
        metadata=replace(exact.metadata, nodata=lossy.metadata.nodata),
        status=np.where(np.isin(lossy.status, ("dead", "empty")), lossy.status, "exact"),
        measures=exact.measures | studied,
        record=exact.record | {FILL_RECORD: lossy.record[FILL_RECORD]},
    )


def _may_be_replaced(options: Options) -> bool:
    """Whether a lossless file would still be what was asked for."""
    return not (options.drop_bands or options.independent_bands or options.coder != "dct")


def _may_win(exact: Compression, lossy: Contents, lossy_size: int) -> bool:
    """Whether a lossless file may be the smaller, to judge by at most three tiles."""
    sizes = lossy.sizes.sum(1, dtype=np.int64)
    order = np.argsort(sizes, kind="stable")
    below = np.cumsum(sizes[order])
    tiles = [int(order[np.searchsorted(below, quantile * below[-1])]) for quantile in PROBES]

    def is_larger(size_of: Callable[[int], float]) -> bool:
        size_of = cache(size_of)
        shares = (size_of(tile) / max(sizes[tile], 1) * below[-1] / len(tiles) for tile in tiles)
        return any(total > PROBES_ERROR * lossy_size for total in accumulate(shares))

    def floor(tile: int) -> float:
        enough = PROBES_ERROR * lossy_size * len(tiles) * max(sizes[tile], 1) / max(below[-1], 1)
        return lossless_floor(read_region(exact.cube, exact.grid, range(tile, tile + 1)), enough)

    def coded(tile: int) -> int:
        encode = exact.encoder(exact.plan())
        streams, _ = code_region(exact.cube, exact.grid, encode, None, range(tile, tile + 1))[tile]
        return sum(map(len, streams))

    # The floor settles it for most cubes, and so a first run need not compile the lossless coder.
    # With one tile, coding it would be the whole trial.
    return not is_larger(floor) and (len(sizes) == 1 or not is_larger(coded))
