"""The public functions. Each imports what it needs, so that importing the package is quick."""

from __future__ import annotations

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsicompress import _jobs
from hsicompress._options import Bands, Options, Window

if TYPE_CHECKING:
    import xarray as xr

PathName = str | PathLike[str]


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
    variable: str | None = None,
    band_axis: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    quiet: bool = True,
) -> xr.Dataset:
    """Compress a cube into the file `path`, and return its report (see `read_report`).

    Nodata, NaN, infinities, separator rows, fill and constant bands come back exactly.

    Parameters
    ----------
    source
        A path, a (band, y, x) or (y, x) array, a DataArray, or a `spectral` image.
    mode
        "band" codes each band alone. "spectral" codes them together: several times smaller,
        and most of the noise is removed.
    qs
        The step, in noise standard deviations. The default, 3.5, gives an MSE near the noise
        variance.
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
    goals = target_mse, target_ratio, max_error
    options = Options(
        mode, qs, coder, transform, *goals, noise, drop_bands, nodata, btc_block, btc_levels
    )
    run = _jobs.Run(workers, scheduler, overwrite, quiet)
    return _jobs.compress(source, Path(path), options, variable, band_axis, run).to_dataset()


def decompress(
    path: PathName,
    output: PathName,
    *,
    bands: Bands | None = None,
    window: Window | None = None,
    salvage: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    quiet: bool = True,
) -> None:
    """Restore a compressed file as ENVI (.hdr, .img, .bsq, .bil, .bip), .tif, .nc or .npy.

    `bands` are the source's band numbers, from 1: a list, or text like "10,20-30". `window` is
    ((row0, row1), (column0, column1)) or "row0:row1,column0:column1", from 0 and half-open.
    With `salvage`, damaged parts become nodata, with a warning, and the rest is restored.
    The other options are those of `compress`.
    """
    run = _jobs.Run(workers, scheduler, overwrite, quiet)
    _jobs.decompress(Path(path), Path(output), bands, window, salvage, run)


def open(path: PathName, *, chunks: Any = "tiles") -> xr.DataArray:
    """Open a compressed file as a lazy (band, y, x) DataArray of raw, unmasked values.

    It is a dask array with a chunk for each tile. Give other `chunks` as to `DataArray.chunk`,
    or None for no dask. Indexing decodes only the tiles, and in band mode the bands, that it needs.
    """
    from hsicompress._container.reader import Container
    from hsicompress._stored import StoredCube

    return _labelled(StoredCube(Container(path, measured=False)), chunks)


def open_cube(
    source: Any, *, variable: str | None = None, band_axis: int | None = None, chunks: Any = "tiles"
) -> xr.DataArray:
    """Open anything that `compress` takes, as `open` does a compressed file."""
    from hsicompress._stored import open_any

    return _labelled(open_any(source, variable, band_axis), chunks)


def _labelled(cube: Any, chunks: Any) -> xr.DataArray:
    from hsicompress._labelled import to_dataarray
    from hsicompress._stored import tile_of

    array = to_dataarray(cube, tile=tile_of(cube))
    array.set_close(cube.close)
    if cube.files:  # so that compressing this array cannot replace its own file
        array.encoding["source"] = str(cube.files[0])
    if chunks is None:
        return array
    from uuid import uuid4

    wanted = array.encoding["preferred_chunks"] if chunks in ("tiles", {}) else chunks
    chunked = array.chunk(wanted, token=uuid4().hex)
    chunked.set_close(cube.close)
    return chunked


def estimate_noise(
    source: Any,
    *,
    transform: str = "anscombe",
    drop_bands: Bands | None = None,
    nodata: float | None = None,
    variable: str | None = None,
    band_axis: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    quiet: bool = True,
) -> xr.Dataset:
    """Measure each band's noise, variance = k * I + sigma_a2, in the data's units squared.

    With `transform="log"` the model is sigma_mu2 * I**2 + sigma_a2. The result has those columns
    of the report that apply. Distrust a band whose status is "doubtful". With fewer than 12 bands
    the estimate is spatial: it reads high on fine texture and low on resampled images.
    """
    options = Options(transform=transform, drop_bands=drop_bands, nodata=nodata)
    run = _jobs.Run(workers, scheduler, False, quiet)
    return _jobs.estimate_noise(source, options, variable, band_axis, run).to_dataset()


def read_report(path: PathName) -> xr.Dataset:
    """Return a compressed file's report: a variable for each column, on the dimension `band`.

    The summary (ratio, sizes, medians) is in `attrs`. NaN means that a figure does not apply.
    No pixel is decoded.
    """
    return _jobs.report(Path(path)).to_dataset()


def verify(path: PathName) -> None:
    """Check every checksum of a compressed file. DataError names the damaged bands and rows."""
    _jobs.verify(Path(path))


def compare(
    source: Any,
    other: Any,
    *,
    nodata: float | None = None,
    variable: str | None = None,
    band_axis: int | None = None,
    workers: int | None = None,
    quiet: bool = True,
) -> xr.Dataset:
    """Measure `other` against `source`, over the samples that are valid in `source`.

    Either may be a compressed file. For each band: mse, psnr, bias, max_error, ms_ssim and
    psnr_hvs_m. In `attrs`: the mean and the largest spectral angle, in degrees.
    """
    run = _jobs.Run(workers, None, False, quiet)
    return _jobs.compare(source, other, nodata, variable, band_axis, run).to_dataset()


def batch(
    sources: Iterable[PathName],
    out_dir: PathName,
    *,
    variable: str | None = None,
    band_axis: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    quiet: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Compress many files into `out_dir`, with the options of `compress`.

    Returns a row for each input, whose status is "compressed", "skipped" (already done and
    intact) or "failed". A scene that fails raises nothing: see `attrs["failed"]` and `message`.
    """
    paths = [Path(sources)] if isinstance(sources, str | PathLike) else list(map(Path, sources))
    run = _jobs.Run(workers, scheduler, overwrite, quiet)
    return _jobs.batch(
        paths, Path(out_dir), Options(**options), variable, band_axis, run
    ).to_dataset()


def simulate(
    output: PathName,
    *,
    lines: int = 512,
    seed: int = 0,
    truth: PathName | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Write a Hyperion-like scene in any output format, and return its true k and sigma_a2.

    `truth` names a second file, for the noise-free values as float32.
    """
    truth_path = None if truth is None else Path(truth)
    return _jobs.simulate(Path(output), lines, seed, truth_path, overwrite).to_dataset()
