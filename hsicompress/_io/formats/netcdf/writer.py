"""NetCDF-4, with the variable `band_data` stored flat or in deflated chunks.

The netCDF library lays out the file and closes it. The samples are then written in place, since
that library cannot be called from several threads and does not say why a write failed.
"""

import errno
import math
import shutil
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hsicompress._core.atomic import staged
from hsicompress._core.fields import as_string
from hsicompress._core.metadata import Metadata
from hsicompress._core.plan import Grid
from hsicompress._io.files.aliases import plain_name
from hsicompress._io.formats.cf.attributes import free_name
from hsicompress._io.formats.cf.encode import plain_attributes, to_file_labels
from hsicompress._io.formats.cf.names import DIMENSIONS, HISTORY, VARIABLE
from hsicompress._io.formats.hdf5 import open_h5
from hsicompress._io.formats.netcdf.library import LOCK
from hsicompress._io.samples.output import Output, Put, raw_samples

_CONTIGUOUS = {"contiguous": True}
_SPARE_BYTES = 32 << 20  # for the chunks and the index that HDF5 has yet to write


@contextmanager
def write_netcdf(output: Output) -> Iterator[Put]:
    with staged([output.path], output.overwrite, output.inputs) as (part,):
        _try_space(part, output)
        with LOCK:
            try:
                _create(part, output)
            except RuntimeError as error:
                raise OSError(str(error)) from error
        with _deflated_samples(part) if output.deflate else _flat_samples(part) as put:
            yield put


def _flat_samples(path: Path) -> AbstractContextManager[Put]:
    with open_h5(path, "r+") as file:
        data = file[VARIABLE]
        data[-1, -1, -1] = 0  # makes HDF5 give the array its place
        array = data.id.get_offset(), data.shape, data.dtype
    return raw_samples(path, *array, (0, 1, 2))


@contextmanager
def _deflated_samples(path: Path) -> Iterator[Put]:
    with open_h5(path, "r+") as file:
        data = file[VARIABLE]

        def put(block: np.ndarray, row: int, column: int) -> None:
            if shutil.disk_usage(path).free < block.nbytes + _SPARE_BYTES:  # see `_try_space`
                raise OSError(errno.ENOSPC, "No space left on device")
            data[:, row : row + block.shape[1], column : column + block.shape[2]] = block

        yield put


def _try_space(path: Path, output: Output) -> None:
    """Claim the output's disk space first, as HDF5 cannot close a file that it failed to write."""
    room = (64 << 10) + 4 * len(output.metadata.to_json()) + 16 * sum(output.shape)
    with path.open("wb") as file:
        file.write(bytes(room))
        file.truncate(room + math.prod(output.shape) * output.dtype.itemsize)


def empty_netcdf(output: Output, chunk: tuple[int, ...]) -> bytes:
    """A file with all its labels, whose samples have plain chunks that are not yet allocated."""
    with LOCK:
        file = netCDF4.Dataset("in memory", "w", memory=1 << 16)
        try:
            _lay_out(file, output, {"chunksizes": chunk})
        finally:
            image = file.close()
        return bytes(image)


def _create(path: Path, output: Output) -> None:
    chunk = 1, *Grid.for_shape(output.shape).tile
    deflated = {"chunksizes": chunk, "compression": "zlib", "shuffle": True}
    with ExitStack() as stack:
        try:
            file = netCDF4.Dataset(stack.enter_context(plain_name(path)), "w")
        except OSError:  # it cannot be told to do without file locks, but needs none for memory
            file = netCDF4.Dataset("in memory", "w", memory=1 << 16)
        try:
            _lay_out(file, output, deflated if output.deflate else _CONTIGUOUS)
        finally:
            image = file.close()
    if image is not None:
        path.write_bytes(image)


def _lay_out(file: netCDF4.Dataset, output: Output, storage: dict[str, Any]) -> None:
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
    _add_variable(file, VARIABLE, output.dtype, DIMENSIONS, attrs, storage)


def _add_variable(
    file: netCDF4.Dataset,
    name: str,
    kind: Any,
    dimensions: Sequence[str],
    attrs: dict[str, Any],
    storage: dict[str, Any] = _CONTIGUOUS,
) -> Any:
    attrs = dict(attrs)
    fill = attrs.pop("_FillValue", None)
    is_usable = kind is not str and not isinstance(fill, str) and np.size(fill) == 1
    variable = file.createVariable(
        name, kind, tuple(dimensions), fill_value=fill if is_usable else None, **storage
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
