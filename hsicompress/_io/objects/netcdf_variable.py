"""Opening a netCDF4.Variable as a cube, with the values that indexing it gives."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsicompress._core.errors import DataError
from hsicompress._core.metadata import Metadata
from hsicompress._io.formats.catalogue import full_index, stored_shape
from hsicompress._io.formats.cf.band_lists import PACKING
from hsicompress._io.formats.cf.decode import from_labels
from hsicompress._io.formats.cf.grid import is_placed
from hsicompress._io.formats.cf.grid_mapping import named_axes
from hsicompress._io.formats.cf.missing import (
    DEFAULT_FILL,
    DEFAULT_FILLS,
    RANGE_NAMES,
    signed_as_declared,
)
from hsicompress._io.formats.cf.names import DIMENSIONS, Coordinate, Labels
from hsicompress._io.formats.cf.positions import kind_of_position, lattice, with_positions
from hsicompress._io.formats.netcdf.library import LOCK, opened
from hsicompress._io.samples.axes import checked_axis, kept_axes, named_band_axis, named_order
from hsicompress._io.samples.cached import cache_if_wasteful
from hsicompress._io.samples.store import Box, Store, StoreCube, sample_type

_PACKED_VALUES = ("_FillValue", "missing_value", "_Unsigned", *PACKING, *RANGE_NAMES)


def open_variable(variable: Any, band_axis: int | None) -> StoreCube:
    with LOCK:
        name = f"the variable {variable.name!r}"
        kept = kept_axes(variable.shape, name)
        sample_type(np.dtype(variable.dtype), name)
        attrs = _attributes(variable)
        store = _VariableStore(variable, attrs, name)
        dims = ["", *(variable.dimensions[axis] for axis in kept)][-3:]
        related = _related(variable)
        found = _coordinates(related)
        lists = [(dim, key, item.attrs) for key, item in found.items() if (dim := item.dimension)]
        meanings = named_axes(dims, lists)
        named = (named_band_axis(words) for words in (dims, meanings))
        axis = next((axis for axis in named if axis is not None), 0)
        axis = axis if band_axis is None else checked_axis(band_axis)
        axes = named_order(axis if len(kept) == 3 else 0, meanings)
        cube = StoreCube(store, axes, Metadata(), name, [store.path] * store.path.is_file())
        roles = {dims[axis]: role for axis, role in zip(axes, DIMENSIONS, strict=True)}
        labels = Labels(_by_role(found, roles), attrs)
        sampled = _sampled_positions(related, tuple(dims[axis] for axis in axes[1:]))
        chunks = variable.chunking()
    cube.metadata = from_labels(labels, cube.shape, cube.dtype, name)
    if not is_placed(cube.metadata, labels):
        cube.metadata = with_positions(cube.metadata, sampled, cube.shape, name)
    if store.is_scaled and store.is_masked:
        cube.metadata = replace(cube.metadata, nodata=float("nan"))
    if isinstance(chunks, list):
        return cache_if_wasteful(cube, [1, *(chunks[axis] for axis in kept)][-3:])
    return cube


def _attributes(variable: Any) -> dict[str, Any]:
    return {key: variable.getncattr(key) for key in variable.ncattrs()}


def _related(variable: Any) -> dict[str, Any]:
    """Find the variables that a variable's dimensions and attributes name, in the groups above."""
    attrs, found = _attributes(variable), {}
    named = f"{attrs.get('coordinates', '')} {attrs.get('grid_mapping', '')} wavelength fwhm"
    for key in (*variable.dimensions, *named.replace(":", " ").split()):
        group = variable.group()
        while key not in group.variables and group.parent is not None:
            group = group.parent
        if key in group.variables:
            found[key] = group.variables[key]
    return found


def _sampled_positions(related: dict[str, Any], image: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Sample the variables that give every pixel's position. `image` names y and x."""
    sampled = {}
    for key, item in related.items():
        if set(item.dimensions) == set(image) and (
            kind := kind_of_position(key, _attributes(item))
        ):
            values = np.ma.getdata(item[tuple(map(lattice, item.shape))])
            sampled[kind] = values if item.dimensions == image else values.T
    return sampled


def _coordinates(related: dict[str, Any]) -> dict[str, Coordinate]:
    """Read the lists and the single values among those variables."""
    coordinates = {}
    for key, item in related.items():
        if not (item.ndim == 1 or item.size == 1):
            continue
        about = {k: v for k, v in _attributes(item).items() if not (item.scale and k in PACKING)}
        dim = item.dimensions[0] if item.ndim == 1 else None
        coordinates[key] = Coordinate(dim, np.ravel(np.ma.getdata(item[...])), about, key)
    return coordinates


def _by_role(found: dict[str, Coordinate], roles: dict[str, str]) -> dict[str, Coordinate]:
    """Return the coordinates with "band", "y" and "x" in the place of the file's dimensions."""
    coordinates = {}
    for key, item in found.items():
        role = roles.get(item.dimension or "?")
        is_index = key in roles and (role != "band" or "band" in key.lower())
        if role or item.values.size == 1:
            coordinates[role if role and is_index else key] = replace(item, dimension=role)
    return coordinates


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
        out[...] = (
            np.ma.filled(values, np.nan) if self.is_scaled else np.ma.getdata(values)
        ).reshape(out.shape)
