"""Open any source as a lazy Cube. A format's library loads only when that format is met."""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, UsageError
from hsicompress._core.limits import MAX_HEADER_BYTES
from hsicompress._core.metadata import Metadata
from hsicompress._io.files.failures import reading
from hsicompress._io.files.left_out import name_left_out

_MOST_METADATA_BYTES = MAX_HEADER_BYTES * 3 // 4


def open_source(source: Any, *, variable: str | None = None, band_axis: int | None = None) -> Cube:
    """Open a path, an array, a DataArray or a `spectral` image.

    `variable` names the array in a file that holds several. `band_axis` counts the axes as the
    array's own software shows them; the other two are y and x.
    """
    if isinstance(source, Cube):
        return source
    from hsicompress._io.nodata import with_exact_nodata

    is_path = isinstance(source, str | os.PathLike)
    with reading(source if is_path else f"the {type(source).__name__}"):
        if is_path:
            cube = _open_path(Path(os.fsdecode(source)), variable, band_axis)
        else:
            cube = _open_object(source, variable, band_axis)
        cube.metadata = with_exact_nodata(cube)
    return cube


def _open_path(path: Path, variable: str | None, band_axis: int | None) -> Cube:
    from hsicompress._io.detection import open_file
    from hsicompress._io.files.archives import is_archive
    from hsicompress._io.files.signatures import ZARR_METADATA
    from hsicompress._io.folders import open_archive, open_folder
    from hsicompress._io.product_note import add_noted_losses
    from hsicompress._io.samples.axes import checked_axis

    if band_axis is not None:
        band_axis = checked_axis(band_axis)
    if not path.exists():
        raise DataError(f"{path} does not exist. Check the file's name and folder.")
    if not (path.is_file() or path.is_dir()):
        raise DataError(f"{path} is not a regular file. Save the cube to a file, and give that.")
    path = path.parent if path.name in ZARR_METADATA else path
    opener = open_folder if path.is_dir() else open_archive if is_archive(path) else open_file
    cube = opener(path, variable, band_axis)
    add_noted_losses(cube)
    _shed_what_is_too_large(cube, path)
    name_left_out(f"the product of {path}", list(dict.fromkeys(cube.unread)))
    return cube


def _shed_what_is_too_large(cube: Cube, path: Path) -> None:
    """Leave out the largest carried metadata until the rest fits, so that no cube is refused."""
    from hsicompress._io.carrier import CARRIED

    while len(cube.metadata.to_json()) > _MOST_METADATA_BYTES:
        parts = {name: Metadata(**{name: getattr(cube.metadata, name)}) for name in sorted(CARRIED)}
        name = max(parts, key=lambda name: len(parts[name].to_json()))
        if parts[name] == Metadata():
            return
        cube.metadata = replace(cube.metadata, **{name: getattr(Metadata(), name)})
        name_left_out(path, [f"its {name.replace('_', ' ')}, past the limit of metadata"])


def _open_object(source: Any, variable: str | None, band_axis: int | None) -> Cube:
    if _is_a(source, "xarray", "DataArray") or _is_a(source, "xarray", "Dataset"):
        from hsicompress._io.objects.data_array import open_xarray

        return open_xarray(source, variable, band_axis)
    if _is_a(source, "spectral.image", "Image"):
        from hsicompress._io.objects.spectral_image import open_spectral

        return open_spectral(source)
    if _is_a(source, "netCDF4", "Variable"):
        from hsicompress._io.objects.netcdf_variable import open_variable

        return open_variable(source, band_axis)
    if all(hasattr(source, name) for name in ("shape", "ndim", "dtype", "__getitem__")):
        from hsicompress._io.objects.arrays import open_array

        return open_array(source, band_axis)
    raise UsageError(
        f"cannot read a cube from a {type(source).__name__}. "
        "Give a path, a NumPy or dask array, a DataArray or a spectral image."
    )


def _is_a(source: Any, module: str, name: str) -> bool:
    """Test an object's class without importing its library, which it would have needed to exist."""
    return isinstance(source, getattr(sys.modules.get(module), name, ()))
