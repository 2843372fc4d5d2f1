"""Open the cube in a file of named arrays: choose it, find its axes and gather its metadata."""

import numpy as np

from hsicompress._core.errors import warn
from hsicompress._core.metadata import Metadata
from hsicompress._io.carrier import filled_in
from hsicompress._io.files.left_out import name_left_out
from hsicompress._io.formats.catalogue import Catalogue, Entry
from hsicompress._io.formats.cf.attributes import ancillary_among
from hsicompress._io.formats.cf.decode import from_labels
from hsicompress._io.formats.cf.grid import is_placed
from hsicompress._io.formats.cf.grid_mapping import named_axes
from hsicompress._io.formats.cf.names import DIMENSIONS
from hsicompress._io.named_arrays.band_variables import add_stacks
from hsicompress._io.named_arrays.geolocation import georeferenced
from hsicompress._io.named_arrays.hdf_eos import apply_structure
from hsicompress._io.named_arrays.labels import axis_of_length, gather_labels
from hsicompress._io.named_arrays.matrices import unfold_matrices
from hsicompress._io.samples.axes import (
    kept_axes,
    middle_sample,
    named_band_axis,
    named_order,
    unlabelled_axes,
)
from hsicompress._io.samples.cached import cache_if_transposed, cache_if_wasteful, cached
from hsicompress._io.samples.choice import choose_variable, with_shapes
from hsicompress._io.samples.store import StoreCube
from hsicompress._io.sensors import sensors


def arrange(catalogue: Catalogue) -> None:
    """Complete a catalogue with what HDF-EOS and the sensors' layouts say of its arrays.

    Cubes that are stored as several images, or as a matrix, get entries of their own.
    """
    apply_structure(catalogue)
    for sensor in sensors():
        sensor.arrange(catalogue)
    add_stacks(catalogue)
    unfold_matrices(catalogue)


def cube_in(catalogue: Catalogue, variable: str | None, band_axis: int | None) -> StoreCube:
    """Return the cube that `variable` names, or else the file's evident one.

    The cube stays readable after the catalogue's file is closed.
    """
    arrange(catalogue)
    name = choose_variable(
        catalogue.shapes,
        variable,
        catalogue.path,
        catalogue.preferred,
        lambda name: _sample(catalogue.entries[name]),
        ancillary_among({name: entry.attrs for name, entry in catalogue.entries.items()}),
    )
    entry = catalogue.entries[name]
    catalogue.entries |= entry.overrides
    cube = described_cube(catalogue, name, band_axis, f"{name!r} in {catalogue.path}")
    for sensor in sensors():
        sensor.describe_array(cube, catalogue, name)
    if entry.note:
        warn(entry.note)
    name_left_out(catalogue.path, _left_out(catalogue))
    return quick_to_read(cube, entry)


def _sample(entry: Entry) -> np.ndarray:
    """Read samples from the middle of an array, to tell measurements from flags."""
    rank = sum(side > 1 for side in entry.shape)
    if not (entry.store and entry.is_real) or rank > 3 or 0 in entry.shape:
        return np.empty(0)
    store = entry.store()
    sample = middle_sample(store)
    store.close()
    return sample


def described_cube(
    catalogue: Catalogue, name: str, band_axis: int | None, label: str, may_guess: bool = True
) -> StoreCube:
    """Return an entry as a cube with its metadata. `label` names it in messages.

    Where no names show the band axis, it is the first unless one `may_guess`.
    """
    entry = catalogue.entries[name]
    kept = kept_axes(entry.shape, label)
    assert entry.store
    store = entry.store()
    dims = ["", *(entry.dims[axis] if entry.dims else "" for axis in kept)][-3:]
    if entry.axes and band_axis is None:
        axes = entry.axes
    else:
        meanings, reverse = _meanings(catalogue, dims), catalogue.column_major
        if band_axis is None:
            band_axis = named_band_axis(dims, meanings)
        if band_axis is None:
            shown = store.shape[:: -1 if reverse else 1]
            band_axis = axis_of_length(catalogue.shapes, shown) if may_guess else 0
        axes = unlabelled_axes(store, len(kept), band_axis, label, 2 if reverse else 0, reverse)
        axes = named_order(axes[0], meanings) if entry.dims and not reverse else axes
    cube = StoreCube(store, axes, Metadata(), label)
    cube.variables = entry.parts or (name,)
    catalogue.used |= {name, *entry.parts}
    roles = {dims[axis]: role for axis, role in zip(axes, DIMENSIONS, strict=True) if dims[axis]}
    labels = gather_labels(catalogue, name, roles, cube.shape)
    others = (file for key in sorted(catalogue.used) for file in catalogue.entries[key].files())
    own = [catalogue.path] if catalogue.path.is_file() else []  # a Zarr store is a folder
    cube.files = tuple(dict.fromkeys(file.absolute() for file in (*own, *others)))
    cube.metadata = from_labels(labels, cube.shape, cube.dtype, label)
    if not is_placed(cube.metadata, labels):
        cube.metadata = georeferenced(cube, catalogue, name)
    cube.metadata = filled_in(cube.metadata, entry.fields)
    return cube


def _meanings(catalogue: Catalogue, dims: list[str]) -> list[str]:
    """Return the dimensions' names, with "x", "y" or "band" where their coordinates say so."""
    lists = [
        (entry.dims[0], key.rpartition("/")[2], entry.attrs)
        for key, entry in catalogue.entries.items()
        if len(entry.dims) == 1
    ]
    return named_axes(dims, lists)


def _left_out(catalogue: Catalogue) -> list[str]:
    """List what the file holds beside the cube and its metadata, the most dimensions first."""
    shapes = {
        name: catalogue.shown(name)
        for name, entry in catalogue.entries.items()
        if name not in catalogue.used and not entry.parts and 0 not in entry.shape
    }
    names = sorted(shapes, key=lambda name: -sum(side > 1 for side in shapes[name]))
    return [*with_shapes(names, shapes), *catalogue.left_out]


def quick_to_read(cube: StoreCube, entry: Entry) -> StoreCube:
    """Put a scratch copy behind the cube if its chunks make strips of lines slow to read."""
    if not entry.chunk:
        return cache_if_transposed(cube)
    chunk = [1, *(entry.chunk[axis] for axis in kept_axes(entry.shape, cube.name))][-3:]
    if entry.is_stream:
        return cached(cube, [chunk[axis] for axis in cube.axes])
    return cache_if_wasteful(cube, chunk)
