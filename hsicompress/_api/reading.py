"""Reading a compressed file: as a lazy DataArray, or into a file of another format."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hsicompress._core.options import Bands, Numbers, PathName, Restoring, Wavelengths, Window
from hsicompress._jobs import jobs
from hsicompress._pipeline.destination import restored_output

if TYPE_CHECKING:
    import xarray as xr

    from hsicompress._core.cube import Cube


def open(
    path: Any,
    *,
    chunks: Any = "tiles",
    mask_and_scale: bool = False,
    add_noise: bool = False,
    storage_options: dict[str, Any] | None = None,
    good_bands: bool = False,
    wavelengths: Wavelengths | None = None,
    bbox: Numbers | None = None,
    bbox_crs: Any = None,
) -> xr.DataArray:
    """Open a compressed file as a lazy (band, y, x) DataArray. Indexing decodes only what it needs.

    `.sel(wavelength=865, method="nearest")` never picks a dead band. The array may be shared by
    threads, and by forked or spawned processes.

    Parameters
    ----------
    path
        A path, an fsspec URL or a binary file object.
    chunks
        A dask chunk for each tile by default; others as for `DataArray.chunk`; None for no dask.
    mask_and_scale
        Give physical values: each band's own gain and offset are applied, and nodata, fill, dead
        and dropped bands are NaN. They are float32, unless the stored type needs float64. Without
        this the values are the stored ones, beside the coordinates `gain` and `offset`.
    add_noise
        Put back synthetic noise like that which coding removed, for methods that invert a
        covariance.
    storage_options
        For fsspec, such as credentials.
    good_bands
        Leave out the dead, empty, dropped and declared bad bands.
    wavelengths
        Keep the bands whose centres lie in these ranges of nanometres: (400, 1000), a list of such
        pairs, or "400-1000,1500-1750".
    bbox, bbox_crs
        Keep the smallest window that holds (west, south, east, north). That is in the cube's own
        coordinate system, or in `bbox_crs`, such as "EPSG:4326". Nothing is resampled.
    """
    from hsicompress._container.cube import CompressedCube
    from hsicompress._container.reader import Container
    from hsicompress._container.views.bands import chosen_bands
    from hsicompress._container.views.labelled import labelled_part
    from hsicompress._container.views.part import chosen_window

    measured = bool(add_noise or mask_and_scale)
    container = Container(path, measured=measured, storage_options=storage_options)
    cube = CompressedCube(container, add_noise, cached=True)
    bands = chosen_bands(cube, None, good_bands, wavelengths)
    window = chosen_window(cube, None, bbox, bbox_crs)
    return _chunked(labelled_part(cube, bands, window, mask_and_scale), cube, chunks)


def open_cube(
    source: Any, *, variable: str | None = None, band_axis: int | None = None, chunks: Any = "tiles"
) -> xr.DataArray:
    """Open anything that `compress` takes, as `open` does a compressed file."""
    from hsicompress._container.cube import open_any, tile_of
    from hsicompress._io.labelled import to_dataarray

    cube = open_any(source, variable, band_axis)
    return _chunked(to_dataarray(cube, tile=tile_of(cube)), cube, chunks)


def decompress(
    path: Any,
    output: PathName,
    *,
    bands: Bands | None = None,
    window: Window | None = None,
    salvage: bool = False,
    add_noise: bool = False,
    storage_options: dict[str, Any] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    quiet: bool = True,
    scale: bool = False,
    good_bands: bool = False,
    wavelengths: Wavelengths | None = None,
    bbox: Numbers | None = None,
    bbox_crs: Any = None,
    deflate: bool = False,
    cog: bool = False,
    rgb: Numbers | None = None,
) -> None:
    """Restore a compressed file as ENVI (.hdr, .img, .bsq, .bil, .bip), .tif, .nc or .npy.

    `bands` are the source's band numbers, from 1: a list, or text like "10,20-30". `window` is
    ((row0, row1), (column0, column1)) or "row0:row1,column0:column1", from 0 and half-open.
    With `salvage`, damaged parts become nodata, with a warning, and the rest is restored.
    `scale` writes float32 in physical units, with NaN where there is no measurement.

    `deflate` compresses a .tif or a .nc, and `cog` makes a Cloud Optimized GeoTIFF. A .png is a
    stretched picture: `rgb` gives its three wavelengths, or band numbers if the cube has none.

    `path`, `add_noise`, `storage_options`, `good_bands`, `wavelengths`, `bbox` and `bbox_crs` are
    as for `open`, and the rest as for `compress`.
    """
    run = jobs.Run(workers, scheduler, overwrite, quiet)
    restoring = Restoring(
        bands=bands,
        window=window,
        salvage=salvage,
        add_noise=add_noise,
        storage_options=storage_options,
        scale=scale,
        good_bands=good_bands,
        wavelengths=wavelengths,
        bbox=bbox,
        bbox_crs=bbox_crs,
        deflate=deflate,
        cog=cog,
        rgb=rgb,
    )
    jobs.decompress(path, restored_output(output), restoring, run)


def _chunked(array: xr.DataArray, cube: Cube, chunks: Any) -> xr.DataArray:
    if cube.files:  # so that compressing this array cannot replace its own file
        array.encoding["source"] = str(cube.files[0])
    if chunks is not None:
        from uuid import uuid4

        wanted = array.encoding["preferred_chunks"] if chunks in ("tiles", {}) else chunks
        array.data = array.chunk(wanted, token=uuid4().hex).data  # the coordinates stay in memory
    array.set_close(cube.close)
    return array
