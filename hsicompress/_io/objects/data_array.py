"""Opening xarray's DataArray or Dataset as a lazy cube, with rioxarray's conventions."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.errors import warn, warn_left_out
from hsicompress._core.metadata import Metadata
from hsicompress._io.files.left_out import listed
from hsicompress._io.formats.cf.attributes import ancillary_among
from hsicompress._io.formats.cf.decode import from_labels
from hsicompress._io.formats.cf.grid import is_placed
from hsicompress._io.formats.cf.grid_mapping import is_mapping, named_axes
from hsicompress._io.formats.cf.missing import signed_as_declared
from hsicompress._io.formats.cf.names import (
    DIMENSIONS,
    GRID_MAPPING,
    IMAGE,
    MASK,
    Coordinate,
    Labels,
)
from hsicompress._io.formats.cf.positions import kind_of_position, lattice, with_positions
from hsicompress._io.objects.arrays import ArrayStore, squeezed
from hsicompress._io.objects.stale_attributes import (
    bands_in_source,
    current_attributes,
    drop_spent_scales,
)
from hsicompress._io.samples.axes import checked_axis, named_band_axis, named_order
from hsicompress._io.samples.cached import cache_if_wasteful
from hsicompress._io.samples.choice import choose_variable, with_shapes
from hsicompress._io.samples.store import StoreCube

_FILLS = ("_FillValue", "missing_value")


def open_xarray(array: Any, variable: str | None, band_axis: int | None) -> Cube:
    if hasattr(array, "data_vars"):
        keys = {str(key): key for key in array.data_vars}
        shapes = {name: array[key].shape for name, key in keys.items()}
        ancillary = ancillary_among({name: array[key].attrs for name, key in keys.items()})
        chosen = choose_variable(shapes, variable, "the Dataset", ancillary=ancillary)
        array = _with_notes(array, keys[chosen])
    name = "the DataArray"
    array = squeezed(array, name)
    dims = [None, *array.dims][-3:]
    lists = [(str(c.dims[0]), str(key), c.attrs) for key, c in array.coords.items() if c.ndim == 1]
    names = ["", *map(str, array.dims)][-3:]
    meanings = named_axes(names, lists)
    axes = named_order(0 if array.ndim == 2 else _band_axis(names, meanings, band_axis), meanings)
    source = Path(str(array.encoding.get("source", "")))
    files = [source] if source.is_file() else []
    attrs = current_attributes(array)
    store = ArrayStore(array.variable)
    store.dtype = signed_as_declared(store.dtype, attrs)
    cube = StoreCube(store, axes, Metadata(), name, files)
    roles = {dims[axis]: role for axis, role in zip(axes, DIMENSIONS, strict=True)}
    labels = Labels(_coordinates(array, roles), attrs)
    drop_spent_scales(array, labels)
    is_joined = cube.shape[0] > (bands_in_source(array, cube) or cube.shape[0])
    cube.metadata = from_labels(labels, cube.shape, cube.dtype, name, is_joined)
    if not is_placed(cube.metadata, labels):
        sampled = _sampled_positions(array, [dims[axis] for axis in axes[1:]])
        cube.metadata = with_positions(cube.metadata, sampled, cube.shape, name)
    was_masked = any(array.encoding.get(key) is not None for key in _FILLS)
    if was_masked and cube.dtype.kind == "f" and cube.metadata.nodata is None:
        cube.metadata = replace(cube.metadata, nodata=float("nan"))
    if array.chunks:  # dask would compute a chunk again for each part and each pass
        return cache_if_wasteful(cube, [1, *map(max, array.chunks)][-3:], tolerated=0)
    chunks = array.encoding.get("chunksizes") or ()
    if len(chunks) == array.ndim and not getattr(array.variable, "_in_memory", True):
        return cache_if_wasteful(cube, [1, *chunks][-3:])
    return cube


def _band_axis(names: list[str], meanings: list[str], band_axis: int | None) -> int:
    if band_axis is not None:
        return checked_axis(band_axis)
    if (axis := named_band_axis(names, meanings)) is not None:
        return axis
    if names[0] != "dim_0":  # xarray's default names say no more than a plain array does
        warn(
            f"none of the dimensions {', '.join(names)} is named like bands, so {names[0]!r} "
            "is taken for them. If that is wrong, pass band_axis (--band-axis)."
        )
    return 0


def _with_notes(dataset: Any, key: Any) -> Any:
    """Return one variable of a Dataset, with the Dataset's attributes and georeferencing."""
    array = dataset[key].copy(deep=False)
    array.attrs = {**dataset.attrs, **array.attrs}
    if (mapping := array.attrs.get("grid_mapping")) in dataset.data_vars:
        array = array.assign_coords({mapping: dataset[mapping].variable})
    for name, item in dataset.items():
        is_image = item.ndim == 2 and name != key and set(item.dims) <= set(array.dims)
        if is_image and kind_of_position(str(name), item.attrs):
            array = array.assign_coords({name: item.variable})
    shapes = {str(k): item.shape for k, item in dataset.items() if k not in (key, *array.coords)}
    _warn_of_omitted("the Dataset", shapes)
    return array


def _warn_of_omitted(name: str, shapes: dict[str, tuple[int, ...]]) -> None:
    if shapes:
        warn_left_out(
            f"{name} also holds data that is not carried over: "
            f"{listed(with_shapes(shapes, shapes))}. To keep it, save it all to a file and "
            "compress that with --whole-product."
        )


def _sampled_positions(array: Any, image: list[Any]) -> dict[str, np.ndarray]:
    """Sample the coordinates that give every pixel's position. `image` names y and x."""
    return {
        kind: item.variable.transpose(*image)[tuple(lattice(item.sizes[d]) for d in image)].values
        for key, item in array.coords.items()
        if set(item.dims) == set(image) and (kind := kind_of_position(str(key), item.attrs))
    }


def _coordinates(array: Any, roles: dict[Any, str]) -> dict[str, Coordinate]:
    coordinates, omitted = {}, {}
    image = [dim for role in "yx" for dim in array.dims if roles[dim] == role]
    for key, item in array.coords.items():
        name = str(key)
        if item.ndim == 1:
            role = roles[item.dims[0]]
            is_index = key == item.dims[0] and (role != "band" or "band" in name.lower())
            coordinates[role if is_index else name] = replace(_encoded(item, role), name=name)
        elif item.ndim == 0:
            found = _encoded(item, None)
            is_time = " since " in str(found.attrs.get("units", ""))
            is_of_band = array.ndim == 2 and not (is_mapping(found) or is_time)
            coordinates[name] = replace(found, dimension="band") if is_of_band else found
        elif name == MASK and set(item.dims) == set(image):
            coordinates[name] = Coordinate(IMAGE, item.transpose(*image).values)
        elif name not in ("xc", "yc") or GRID_MAPPING not in array.coords:  # rioxarray's grid
            omitted[name] = item.shape
    _warn_of_omitted("the DataArray", omitted)
    if array.ndim == 2:  # one line or column of a cube is a picture, but not one on the map
        lost = {name for name in ("x", "y") if name in array.coords and not array[name].ndim}
        if lost or "band" in array.dims:
            return {}
    return coordinates


def _encoded(item: Any, role: str | None) -> Coordinate:
    """Return a coordinate as a file would hold it: a date becomes a number with units."""
    from xarray.conventions import encode_cf_variable

    variable = item.variable.to_base_variable()
    is_date = variable.dtype == object and hasattr(variable.values.flat[0], "calendar")
    if (variable.dtype.kind in "mM" or is_date) and role != "band":  # a band's stays readable
        variable = encode_cf_variable(variable)
    return Coordinate(role, np.ravel(variable.values), variable.attrs)
