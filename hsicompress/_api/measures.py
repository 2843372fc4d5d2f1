"""Measuring noise and errors, reading a report, and simulating a scene to try them on."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hsicompress._core.options import Bands, Options, PathName, Window
from hsicompress._jobs import jobs
from hsicompress._pipeline.destination import restored_output

if TYPE_CHECKING:
    import xarray as xr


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
    run = jobs.Run(workers, scheduler, False, quiet)
    return jobs.estimate_noise(source, options, variable, band_axis, run).to_dataset()


def read_report(path: Any, *, storage_options: dict[str, Any] | None = None) -> xr.Dataset:
    """Return a compressed file's report: a variable for each column, on the dimension `band`.

    The summary (ratio, sizes, verdict, warnings) is in `attrs`. NaN means "does not apply".
    No pixel is decoded. `path` and `storage_options` are as for `open`.
    """
    return jobs.report(path, storage_options).to_dataset()


def compare(
    source: Any,
    other: Any,
    *,
    nodata: float | None = None,
    variable: str | None = None,
    band_axis: int | None = None,
    workers: int | None = None,
    quiet: bool = True,
    window: Window | None = None,
    mask: Any = None,
) -> xr.Dataset:
    """Measure `other` against `source`, over the samples that are valid in `source`.

    Either may be a compressed file. For each band: mse, psnr, bias, max_error, ms_ssim and
    psnr_hvs_m. In `attrs`: the mean and the largest spectral angle, in degrees.

    `window`, as for `decompress`, measures a part of the image. `mask` is a file or an array of
    the whole image's size: only pixels where it is not 0, NaN or its nodata are measured.
    """
    run = jobs.Run(workers, None, False, quiet)
    return jobs.compare(source, other, nodata, window, mask, variable, band_axis, run).to_dataset()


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
    truth_path = None if truth is None else restored_output(truth)
    return jobs.simulate(restored_output(output), lines, seed, truth_path, overwrite).to_dataset()
