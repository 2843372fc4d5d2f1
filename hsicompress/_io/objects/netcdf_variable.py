"""Opening a netCDF4.Variable as a cube, with the values that indexing it gives."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsicompress._core.errors import DataError
from hsicompress._io.formats.catalogue import Catalogue, Entry
from hsicompress._io.formats.cf.band_lists import PACKING
from hsicompress._io.formats.cf.missing import (
    DEFAULT_FILL,
    DEFAULT_FILLS,
    RANGE_NAMES,
    signed_as_declared,
)
from hsicompress._io.formats.netcdf.library import LOCK, opened
from hsicompress._io.named_arrays.cube import described_cube, quick_to_read
from hsicompress._io.samples.axes import full_index, stored_shape
from hsicompress._io.samples.store import Box, Store, StoreCube, sample_type

_PACKED_VALUES = ("_FillValue", "missing_value", "_Unsigned", *PACKING, *RANGE_NAMES)


def open_variable(variable: Any, band_axis: int | None) -> StoreCube:
    """Open a variable as a file of named arrays that holds only it and those that describe it."""
    with LOCK:
        name, attrs = f"the variable {variable.name!r}", _attributes(variable)
        sample_type(np.dtype(variable.dtype), name)
        store, chunks = _VariableStore(variable, attrs, name), variable.chunking()
        entry = Entry(variable.shape, None, lambda: store, variable.dimensions, attrs)
        entry.chunk = chunks if isinstance(chunks, list) else None
        entries = {key: _describing(item) for key, item in _related(variable).items()}
        catalogue = Catalogue(store.path, entries | {variable.name: entry}, {})
        cube = described_cube(catalogue, variable.name, band_axis, name, may_guess=False)
    if store.is_scaled and store.is_masked:
        cube.metadata = replace(cube.metadata, nodata=float("nan"))
    return quick_to_read(cube, entry)


def _attributes(variable: Any) -> dict[str, Any]:
    return {key: variable.getncattr(key) for key in variable.ncattrs()}


def _related(variable: Any) -> dict[str, Any]:
    """Find the variables that a variable's dimensions and attributes name, in the groups above."""
    attrs, dims, found = _attributes(variable), set(variable.dimensions), {}
    named = f"{attrs.get('coordinates', '')} {attrs.get('grid_mapping', '')} wavelength fwhm"
    for key in (*variable.dimensions, *named.replace(":", " ").split()):
        group = variable.group()
        while key not in group.variables and group.parent is not None:
            group = group.parent
        item = group.variables.get(key)
        if item is not None and (item.size == 1 or dims.issuperset(item.dimensions)):
            found[key] = item
    return found


def _describing(item: Any) -> Entry:
    """Return the entry of a list, a single value, or an image such as each pixel's latitude."""
    about = {k: v for k, v in _attributes(item).items() if not (item.scale and k in PACKING)}
    entry = Entry(item.shape, lambda: np.ma.getdata(item[...]), None, item.dimensions, about)
    if item.ndim == 2 and np.dtype(item.dtype).kind in "iuf":
        entry.store = partial(_VariableStore, item, _attributes(item), item.name)
    return entry


class _VariableStore(Store):
    """A Store over a netCDF4.Variable.

    Scaled samples are floats, NaN where masked. Others stay raw, and the metadata marks them.
    """

    def __init__(self, variable: Any, attrs: dict[str, Any], name: str) -> None:
        """Wrap a variable, and remove from `attrs` what is untrue of the samples it gives."""
        self.variable, self.shape = variable, stored_shape(variable.shape, name)
        self.is_masked, self.scale = variable.mask, variable.scale
        self.is_scaled = self.scale and any(key in attrs for key in PACKING)
        self.path = Path(variable.group().filepath()).absolute()
        self.name = f"{variable.group().path.rstrip('/')}/{variable.name}"
        if self.is_scaled:
            given = variable[(slice(0, 1),) * variable.ndim].dtype
            self.dtype = given if given.kind == "f" else np.dtype("f8")
            for key in _PACKED_VALUES:
                attrs.pop(key, None)
            return
        if "_FillValue" not in attrs and (fill := DEFAULT_FILLS.get(variable.dtype.str[1:])):
            attrs[DEFAULT_FILL] = np.array(fill, variable.dtype)
        self.dtype = signed_as_declared(variable.dtype, attrs)

    def __getstate__(self) -> dict[str, Any]:
        if not self.path.is_file():
            raise DataError(
                "a variable in memory cannot go to a cluster. Pass variable[:] instead."
            )
        return vars(self) | {"variable": None}

    def fill(self, out: np.ndarray, box: Box) -> None:
        if self.variable is None:
            with opened(self.path) as file:
                variable = file[self.name]
                variable.set_auto_mask(self.is_masked)
                variable.set_auto_scale(self.scale)
                part = variable[full_index(variable.shape, box)]
        else:
            with LOCK:
                part = self.variable[full_index(self.variable.shape, box)]
        values = part.astype(self.dtype, copy=False)
        values = np.ma.filled(values, np.nan) if self.is_scaled else np.ma.getdata(values)
        out[...] = values.reshape(out.shape)
