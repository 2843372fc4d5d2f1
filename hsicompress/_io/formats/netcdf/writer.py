"""NetCDF-4, with the variable `band_data` stored flat.

The netCDF library lays out the file and closes it. The samples are then written in place, since
that library cannot be called from several threads and does not say why a write failed.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hsicompress._core.atomic import staged
from hsicompress._core.fields import as_string
from hsicompress._core.metadata import Metadata
from hsicompress._io.files.aliases import plain_name
from hsicompress._io.formats.cf.attributes import free_name
from hsicompress._io.formats.cf.encode import plain_attributes, to_file_labels
from hsicompress._io.formats.cf.names import DIMENSIONS, HISTORY, VARIABLE
from hsicompress._io.formats.hdf5 import open_h5
from hsicompress._io.formats.netcdf.library import LOCK
from hsicompress._io.samples.output import Output, Put, raw_samples


@contextmanager
def write_netcdf(output: Output) -> Iterator[Put]:
    with staged([output.path], output.overwrite, output.inputs) as (part,):
        _try_space(part, output)
        with LOCK:
            try:
                _create(part, output)
            except RuntimeError as error:
                raise OSError(str(error)) from error
        with open_h5(part, "r+") as file:
            data = file[VARIABLE]
            data[-1, -1, -1] = 0  # makes HDF5 give the array its place
            offset, dtype = data.id.get_offset(), data.dtype
        with raw_samples(part, offset, output.shape, dtype, (0, 1, 2)) as put:
            yield put


def _try_space(path: Path, output: Output) -> None:
    """Claim the output's disk space first, as HDF5 cannot close a file that it failed to write."""
    room = (64 << 10) + 4 * len(output.metadata.to_json()) + 16 * sum(output.shape)
    with path.open("wb") as file:
        file.write(bytes(room))
        file.truncate(room + math.prod(output.shape) * output.dtype.itemsize)


def _create(path: Path, output: Output) -> None:
    with ExitStack() as stack:
        try:
            file = netCDF4.Dataset(stack.enter_context(plain_name(path)), "w")
        except OSError:  # it cannot be told to do without file locks, but needs none for memory
            file = netCDF4.Dataset("in memory", "w", memory=1 << 16)
        try:
            _lay_out(file, output)
        finally:
            image = file.close()
    if image is not None:
        path.write_bytes(image)


def _lay_out(file: netCDF4.Dataset, output: Output) -> None:
    labels = to_file_labels(replace(output.metadata, groups={}), output.shape, output.dtype)
    attrs = dict(labels.attrs)
    _add_groups(file, output.metadata, {*labels.coordinates, *DIMENSIONS, VARIABLE})
    file.setncattr("Conventions", "CF-1.8")
    if HISTORY in attrs:
        earlier = [as_string(file.history)] if "history" in file.ncattrs() else []
        file.setncattr("history", "\n".join([*earlier, attrs[HISTORY]]))
    for dimension, side in zip(DIMENSIONS, output.shape, strict=True):
        file.createDimension(dimension, side)
    for name, item in labels.coordinates.items():
        is_text = item.values.dtype.kind == "U"
        kind, dimensions = str if is_text else item.values.dtype, (item.dimension or "").split()
        coordinate = _add_variable(file, name, kind, dimensions, item.attrs)
        coordinate[...] = item.values.astype(object) if is_text else item.values
    if auxiliary := [name for name in labels.coordinates if name not in DIMENSIONS]:
        attrs["coordinates"] = " ".join(auxiliary)
    file.set_fill_off()
    _add_variable(file, VARIABLE, output.dtype, DIMENSIONS, attrs)


def _add_variable(
    file: netCDF4.Dataset, name: str, kind: Any, dimensions: Sequence[str], attrs: dict[str, Any]
) -> Any:
    attrs = dict(attrs)
    fill = attrs.pop("_FillValue", None)
    is_usable = kind is not str and not isinstance(fill, str) and np.size(fill) == 1
    variable = file.createVariable(
        name, kind, tuple(dimensions), contiguous=True, fill_value=fill if is_usable else None
    )
    variable.set_auto_maskandscale(False)
    variable.setncatts(attrs)
    return variable


def _add_groups(file: netCDF4.Dataset, metadata: Metadata, taken: set[str]) -> None:
    for path, tags in metadata.groups.items():
        group = file
        for part in filter(None, path.split("/")):
            group = group.createGroup(free_name(part, taken))
        group.setncatts(plain_attributes(tags, path, metadata))
