"""Georeferencing from the rest of a cube's file: a global geotransform, or lat/lon images."""

import re
from dataclasses import replace

import numpy as np

from hsicompress._core.errors import warn
from hsicompress._core.metadata import Metadata
from hsicompress._io.formats.catalogue import Catalogue, Entry, nearness
from hsicompress._io.formats.cf.attributes import unpacked
from hsicompress._io.formats.cf.grid_mapping import crs_in, transform_in
from hsicompress._io.formats.cf.positions import kind_of_position, lattice, with_positions
from hsicompress._io.named_arrays.labels import inherited_attributes
from hsicompress._io.samples.composed import FlippedStore
from hsicompress._io.samples.store import StoreCube

_SWATH_DIMENSION = re.compile(r"(down|along|a?cross)[ _]?track", re.IGNORECASE)
_LOOK_UP_TABLE = re.compile(r"(.*/)?glt(_?[xy])?", re.IGNORECASE)  # maps a swath to a grid


def georeferenced(cube: StoreCube, catalogue: Catalogue, name: str) -> Metadata:
    """Return the metadata of a cube that has no x and y axes, with what else places it."""
    metadata, entry = cube.metadata, catalogue.entries[name]
    inherited = inherited_attributes(catalogue, name)
    crs = metadata.crs or crs_in(inherited | entry.attrs)
    if transform := entry.fields.get("transform"):
        return metadata if metadata.transform else replace(metadata, transform=transform, crs=crs)
    transform = transform_in(inherited)
    is_swath = _is_swath(cube, catalogue, entry)
    if transform and not (metadata.transform or is_swath):
        metadata = replace(metadata, transform=transform, crs=crs)
    sampled = _sampled_positions(cube, catalogue, name)
    metadata = with_positions(metadata, sampled, cube.shape, cube.name, is_swath)
    if is_swath and transform and not (metadata.transform or metadata.control_points):
        warn(
            f"{cube.name} is a swath with no latitudes and longitudes, so it has no place on the "
            "map. Its file's geotransform is that of the orthorectified picture."
        )
    return metadata


def _is_swath(cube: StoreCube, catalogue: Catalogue, entry: Entry) -> bool:
    """Tell a swath by its dimensions' names, or by a look-up table for a grid of another size."""
    tables = [shape for key, shape in catalogue.shapes.items() if _LOOK_UP_TABLE.fullmatch(key)]
    if tables:
        return not set(cube.shape[1:]) <= set(tables[0])
    return any(map(_SWATH_DIMENSION.search, entry.dims))


def _sampled_positions(cube: StoreCube, catalogue: Catalogue, name: str) -> dict[str, np.ndarray]:
    """Sample the nearest image of each kind of position."""
    detector = name.rpartition("/")[2].partition("_")[0]  # PRISMA has Latitude_VNIR for VNIR_Cube
    dims = catalogue.entries[name].dims
    is_turned = cube.axes[1] > cube.axes[2]
    sampled = {}
    for key in sorted(catalogue.entries, key=lambda key: -nearness(key, name)):
        entry = catalogue.entries[key]
        kind = kind_of_position(key.rpartition("/")[2].removesuffix(f"_{detector}"), entry.attrs)
        if not kind or kind in sampled or key == name or not (entry.store and entry.load):
            continue
        shared = [dim for dim in dims if dim in entry.dims]
        is_reversed = len(shared) == 2 and shared[::-1] == list(entry.dims)
        way = -1 if is_turned != is_reversed else 1
        if entry.shape[::way] == cube.shape[1:]:
            values = _at_lattice(entry, isinstance(cube.store, FlippedStore))
            sampled[kind] = values.transpose((0, 1)[::way])
    return sampled


def _at_lattice(entry: Entry, is_flipped: bool) -> np.ndarray:
    assert entry.store
    store = FlippedStore(entry.store()) if is_flipped else entry.store()  # as the cube is
    across = slice(0, entry.shape[1])
    rows, columns = map(lattice, entry.shape)
    lines = [store.take((slice(0, 1), slice(at, at + 1), across)) for at in rows.tolist()]
    return unpacked(np.array([line[0, 0, columns] for line in lines]), entry.attrs)
