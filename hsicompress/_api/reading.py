"""Reading a compressed file: as a lazy DataArray, or into a file of another format."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from hsicompress._core.options import Bands, PathName, Restoring, Window
from hsicompress._jobs import jobs
from hsicompress._pipeline.destination import restored_output

if TYPE_CHECKING:
    import xarray as xr


def open(
    path: Any,
    *,
    chunks: Any = "tiles",
    mask_and_scale: bool = False,
    add_noise: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> xr.DataArray:
    """Open a compressed file as a lazy (band, y, x) DataArray. Indexing decodes only what it needs.

    Parameters
    ----------
    path
        A path, an fsspec URL or a binary file object.
    chunks
        A dask chunk for each tile by default; others as for `DataArray.chunk`; None for no dask.
    mask_and_scale
        Values are raw unless this makes nodata NaN and applies a gain and an offset that all bands
        share. Those that differ by band stay the coordinates `gain` and `offset`.
    add_noise
        Put back synthetic noise like that which coding removed, for methods that invert a
        covariance.
    storage_options
        For fsspec, such as credentials.
    """
    from hsicompress._container.cube import CompressedCube
    from hsicompress._container.reader import Container

    container = Container(path, measured=add_noise, storage_options=storage_options)
    return _labelled(CompressedCube(container, add_noise), chunks, mask_and_scale)


def open_cube(
    source: Any, *, variable: str | None = None, band_axis: int | None = None, chunks: Any = "tiles"
) -> xr.DataArray:
    """Open anything that `compress` takes, as `open` does a compressed file."""
    from hsicompress._container.cube import open_any

    return _labelled(open_any(source, variable, band_axis), chunks)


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
) -> None:
    """Restore a compressed file as ENVI (.hdr, .img, .bsq, .bil, .bip), .tif, .nc or .npy.

    `bands` are the source's band numbers, from 1: a list, or text like "10,20-30". `window` is
    ((row0, row1), (column0, column1)) or "row0:row1,column0:column1", from 0 and half-open.
    With `salvage`, damaged parts become nodata, with a warning, and the rest is restored.
    `path`, `add_noise` and `storage_options` are as for `open`, and the rest as for `compress`.
    """
    run = jobs.Run(workers, scheduler, overwrite, quiet)
    jobs.decompress(
        path,
        restored_output(output),
        Restoring(bands, window, salvage, add_noise, storage_options),
        run,
    )


def _labelled(cube: Any, chunks: Any, mask_and_scale: bool = False) -> xr.DataArray:
    import xarray as xr

    from hsicompress._container.cube import tile_of
    from hsicompress._io.labelled import to_dataarray

    array = to_dataarray(cube, tile=tile_of(cube))
    if mask_and_scale:
        decoded = xr.decode_cf(array.to_dataset(), decode_times=False, decode_timedelta=False)
        array = decoded[array.name]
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
