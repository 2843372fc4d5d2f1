"""Every kind of source, opened as a lazy Cube. A format's library loads only when it is met."""

import os
import sys
from pathlib import Path
from typing import Any

from hsicompress._core.cube import Cube
from hsicompress._core.errors import UsageError
from hsicompress._io.files.failures import reading


def open_source(source: Any, *, variable: str | None = None, band_axis: int | None = None) -> Cube:
    """Open a path, an array, a DataArray or a `spectral` image.

    `variable` names the array in a file that holds several. `band_axis` counts the axes as the
    array's own software shows them; the other two are y and x.
    """
    if isinstance(source, Cube):
        return source
    if isinstance(source, str | os.PathLike):
        from hsicompress._io.detection import open_file

        with reading(source):
            return open_file(Path(os.fsdecode(source)), variable, band_axis)
    with reading(f"the {type(source).__name__}"):
        return _open_object(source, variable, band_axis)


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
    """A library that has not been imported cannot have made the object."""
    return isinstance(source, getattr(sys.modules.get(module), name, ()))
