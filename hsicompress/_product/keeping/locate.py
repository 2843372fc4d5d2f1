"""From the stores that a reader built for a cube to the places of its samples in files.

What is found here is only a claim: `proof` compares it with the cube before anything is cut out.
"""

import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from hsicompress._core.cube import Cube
from hsicompress._io.files.inflated import InflatedFile
from hsicompress._io.samples.cached import _CachedStore
from hsicompress._io.samples.composed import FlippedStore, StackedStore
from hsicompress._io.samples.flat import PlainFile, RawStore
from hsicompress._io.samples.store import StoreCube
from hsicompress._product.format.arrays import PLAIN_VIEW, Placement, Split, View, one_block
from hsicompress._product.keeping.in_place import PlacedStore
from hsicompress._product.keeping.search import search, search_tiles

_INTERLEAVES = (0, 1, 2), (1, 0, 2), (1, 2, 0)

Found = Iterator[tuple[Path, Placement]]


def packing(name: str) -> Any:
    """Loaded when it is met, as its library is slow to import."""
    return import_module(f"hsicompress._product.format.{name}")


def locate(cube: Cube, view: View = PLAIN_VIEW) -> Found:
    """Raise ValueError, with a reason for the user, for a layout that is not known."""
    if not isinstance(cube, StoreCube):
        raise ValueError("its layout is not known")
    return _in_store(cube.store, tuple(view[cube.axes.index(axis)] for axis in range(3)), cube)


def uncached(cube: Cube) -> Cube:
    """The cube as its library reads it, if it is copied to a scratch file as it is read."""
    store = getattr(cube, "store", None)
    return store.source if isinstance(store, _CachedStore) else cube


def _in_store(store: Any, view: View, cube: Cube) -> Found:
    if isinstance(store, _CachedStore):
        yield from locate(store.source, view)
    elif isinstance(store, PlacedStore):
        yield from store.planes
    elif isinstance(store, StackedStore):
        for index, part in enumerate(store.parts):
            yield from _in_store(part, _plane(view, index), cube)
    elif isinstance(store, FlippedStore):
        flipped = view[1]._replace(backwards=not view[1].backwards)
        yield from _in_store(store.source, (view[0], flipped, view[2]), cube)
    elif isinstance(store, RawStore):
        yield _raw(store, view)
    elif find := _BY_CLASS_NAME.get(type(store).__name__):
        yield from find(store, view, cube)
    else:
        raise ValueError("the cube is computed from it, or rearranged")


def _plane(view: View, index: int) -> View:
    return view[0]._replace(start=view[0].start + index), *view[1:]


def _raw(store: RawStore, view: View) -> tuple[Path, Placement]:
    blocks = one_block(store.offset, store.shape, store.dtype)
    placement = Placement(tuple(map(int, store.shape)), store.dtype, view, blocks)
    if isinstance(store.source, InflatedFile):
        placement.stream = store.source.start
    elif not isinstance(store.source, PlainFile):
        raise ValueError("its layout is not known")
    return store.source.path, placement


def _records(store: Any, view: View, cube: Cube) -> Found:
    """Classic NetCDF: the records of other variables lie between the cube's."""
    path, placement = _raw(store.first, view)
    placement.blocks[0, 2 if store.is_image else 1] = store.step
    yield path, placement


def _padded(store: Any, view: View, cube: Cube) -> Found:
    path, placement = _raw(store, view)
    placement.blocks[0, 1:3] = store.steps
    yield path, placement


def _hdf5(store: Any, view: View, cube: Cube) -> Found:
    yield store.path, packing("hdf5").place(store.path, store.name, store.shape, view)


def _hdf4(store: Any, view: View, cube: Cube) -> Found:
    path = store.members.path / store.member
    if not (placement := search(store, view, path, _INTERLEAVES[:1])):
        raise ValueError("HDF4 holds it compressed or in pieces")
    yield path, placement


def _band_files(store: Any, view: View, cube: Cube) -> Found:
    for index, name in enumerate(store.names):
        path = store.members.path / name
        yield path, packing("tiff").place(path, [0], [_plane(view, index)])[0]


def _split_radiance(store: Any, view: View, cube: Cube) -> Found:
    """NEON keeps the integer part and the fraction of its radiance in an array each."""
    parts = zip((store.whole, store.decimal), (None, store.scale), store.fills, strict=True)
    for part, scale, fill in parts:
        for path, placement in _in_store(part, view, cube):
            placement.split = Split(scale, fill)
            yield path, placement


def _gdal(store: Any, view: View, cube: Cube) -> Found:
    if store.driver == "GTiff":
        pages = [re.fullmatch(r"(?:GTIFF_DIR:(\d+):)?(.*)", str(p), re.DOTALL) for p in store.pages]
        numbers = [int(page[1] or 1) - 1 for page in pages if page]
        path = Path(next(page[2] for page in pages if page))
        views = [_plane(view, index) for index in range(len(pages))]
        yield from ((path, found) for found in packing("tiff").place(path, numbers, views))
        return
    from hsicompress._io.formats.gdal.dataset import opened

    with opened(store.pages[0], store.driver) as dataset:
        tile = dataset.block_shapes[0]
    for path in cube.files:
        tiled = search_tiles(store, view, path, tile) if tile[0] > 1 else None
        if placement := tiled or search(store, view, path, _INTERLEAVES):
            yield path, placement
            return
    raise ValueError(f"its {store.driver} image is compressed, or in pieces")


# By name, because importing these classes would load every format's library.
_BY_CLASS_NAME = {
    "_RecordStore": _records,
    "PaddedStore": _padded,
    "Hdf5Store": _hdf5,
    "Hdf4Store": _hdf4,
    "_BandFiles": _band_files,
    "SplitRadianceStore": _split_radiance,
    "GdalStore": _gdal,
}
