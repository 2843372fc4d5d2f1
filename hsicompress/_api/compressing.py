"""Compressing a cube into a file, or an array into bytes and back."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hsicompress._codec.modes import checked_options, options_by_mode
from hsicompress._core.options import Bands, PathName, Tile
from hsicompress._jobs import jobs
from hsicompress._pipeline.destination import compressed_output

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr


def compress(
    source: Any,
    path: PathName,
    *,
    mode: str = "band",
    qs: float | None = None,
    coder: str = "dct",
    transform: str = "anscombe",
    target_mse: float | None = None,
    target_ratio: float | None = None,
    max_error: float | None = None,
    noise: PathName | None = None,
    drop_bands: Bands | None = None,
    nodata: float | None = None,
    btc_block: int | None = None,
    btc_levels: str | None = None,
    exact_bands: Bands | None = None,
    whole_product: bool = False,
    independent_bands: bool = False,
    tile: Tile | None = None,
    variable: str | None = None,
    band_axis: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    quiet: bool = True,
) -> xr.Dataset:
    """Compress a cube into the file `path`, and return its report (see `read_report`).

    Nodata, NaN, infinities, fill, saturated samples, constant bands and bands of labels come back
    exactly in every mode. `attrs["verdict"]` is "good" only if nothing speaks against the result.

    Parameters
    ----------
    source
        A path, a (band, y, x) or (y, x) array, a DataArray, or a `spectral` image.
    mode
        "lossless" keeps every bit. "near-lossless" keeps each sample within half a noise
        deviation. "band" changes each band by about its noise. "spectral" codes the bands
        together: it is smaller still, and removes most of the noise and weak signals with it.
    qs
        The step, in noise standard deviations. The default, 3.5, gives an MSE near the noise
        variance. In near-lossless mode the default is 1.
    coder
        "dct" (adaptive blocks), "dct32", "walsh" or "btc".
    transform
        "anscombe" for photon noise, "log" for multiplicative noise, or "none".
    target_mse, target_ratio
        Instead of `qs`: search for an MSE of so many noise variances, or for this ratio. A goal
        that is out of reach gives the nearest file and a warning.
    max_error
        No valid sample is off by more than this, in the data's units.
    noise
        A CSV table of known noise: band, k, sigma_a2. Bands that it lacks are estimated.
    drop_bands
        Band numbers, or text like "1-7,58-78". They come back as nodata, or as 0 if there is none.
    nodata
        The value that marks missing samples, if the source does not declare it.
    btc_block, btc_levels
        For the "btc" coder: the blocks' side, 8 (default) to 16; "mse" (default) or "moments".
    exact_bands
        Bands that come back bit for bit in any mode, written like `drop_bands`.
    whole_product
        Also keep everything else in the product's files, for `restore`.
    independent_bands
        In band mode, code each band without the others. The file is larger, but one band is quick
        to read, and damage stays in it.
    tile
        The lines and samples that decode together, like (32, 32) or "32x32"; each from 8 to 512.
        Small tiles make small patches quick to read, and the file a little larger.
    variable, band_axis
        Which array of a file is the cube, and which of its axes is the bands'.
    workers, scheduler
        The number of threads (default: all cores), or a dask.distributed address or Client.
        With neither, a Client that is open is used.
    overwrite
        Replace `path` if it exists. An input is never replaced.
    quiet
        False shows progress bars, on a terminal.

    Examples
    --------
    >>> cube = numpy.random.default_rng(0).normal(1000, 10, (3, 64, 64))
    >>> report = hsicompress.compress(cube, "noise.h5")
    >>> round(float(report["mse_over_noise"].median()))
    1
    """
    options = checked_options(
        mode=mode,
        qs=qs,
        coder=coder,
        transform=transform,
        target_mse=target_mse,
        target_ratio=target_ratio,
        max_error=max_error,
        noise=noise,
        drop_bands=drop_bands,
        nodata=nodata,
        btc_block=btc_block,
        btc_levels=btc_levels,
        exact_bands=exact_bands,
        whole_product=whole_product,
        independent_bands=independent_bands,
        tile=tile,
    )
    run = jobs.Run(workers, scheduler, overwrite, quiet)
    return jobs.compress(
        source, compressed_output(source, path), options, variable, band_axis, run
    ).to_dataset()


def advise(
    source: Any,
    *,
    variable: str | None = None,
    band_axis: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    quiet: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Measure what each mode would save and cost, by coding a sample of tiles. Nothing is written.

    The result lies along `mode`, with `file_bytes`, `saving` (the source's bytes on disk over
    that), `mse_over_noise`, `weak_signal_kept` (the share of planted faint signals that comes
    back), `verdict` and `cost`. `attrs` names a mode for "copy_of_record", "science" and
    "browsing".

    Parameters
    ----------
    source, variable, band_axis, workers, scheduler, quiet
        As for `compress`.
    options
        The coding options of `compress`. Each mode takes those that make sense in it. With
        `mode`, only that one is tried.

    Examples
    --------
    >>> cube = numpy.random.default_rng(0).normal(1000, 10, (3, 64, 64))
    >>> hsicompress.advise(cube).attrs["copy_of_record"]
    'lossless'
    """
    run = jobs.Run(workers, scheduler, False, quiet)
    return jobs.advise(source, options_by_mode(**options), variable, band_axis, run).to_dataset()


def encode(
    array: Any,
    *,
    mode: str = "lossless",
    band_axis: int | None = None,
    workers: int | None = None,
    **options: Any,
) -> bytes:
    """Compress an array into bytes, without loss unless `mode` says otherwise.

    The bytes hold the samples, their shape and type, and a checksum: no report and no metadata.
    To replace a file, use `compress`.

    Parameters
    ----------
    array
        Integers or floats, of any rank. Booleans and float16 are taken in lossless mode only.
    band_axis
        By default the third from the end, as in (band, y, x), or a DataArray's `band`. An array of
        fewer than three axes is one band unless this is given.
    options
        The coding options of `compress`. `noise` may also be what `estimate_noise` returned, or
        rows of (band, k, sigma_a2).

    Examples
    --------
    >>> cube = numpy.arange(24, dtype="int16").reshape(2, 3, 4)
    >>> bool((hsicompress.decode(hsicompress.encode(cube)) == cube).all())
    True
    """
    from hsicompress._pipeline.in_memory import array_options, encode_array

    return encode_array(array, array_options(mode=mode, **options), band_axis, workers)


def decode(data: bytes, *, workers: int | None = None) -> np.ndarray:
    """Return the array that `encode` was given, in its shape and type. DataError if damaged."""
    from hsicompress._pipeline.in_memory import decode_array

    return decode_array(data, workers)
