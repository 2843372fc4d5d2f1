"""Finding where a cube's samples lie in its files, from the stores that its reader built.

What is found here is only a claim: `proof` compares it with the cube before anything is cut out.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from hsicompress._core.cube import Cube
from hsicompress._io.formats.gdal.dataset import GdalStore, opened
from hsicompress._io.formats.gdal.tiff.stacks import PagesStore
from hsicompress._io.formats.hdf4 import Hdf4Store
from hsicompress._io.formats.hdf5 import Hdf5Store
from hsicompress._io.samples.cached import CachedStore
from hsicompress._io.samples.composed import FlippedStore, StackedStore
from hsicompress._io.samples.flat import RawStore
from hsicompress._io.samples.inflated import InflatedStore
from hsicompress._io.samples.store import Store, StoreCube
from hsicompress._io.sensors.hyperion.l1t import BandFiles
from hsicompress._io.sensors.neon import SplitRadianceStore
from hsicompress._product.format import hdf5, tiff
from hsicompress._product.format.arrays import PLAIN_VIEW, Split, StoredArray, View, one_block
from hsicompress._product.keeping.search import search, search_tiles

_INTERLEAVES = (0, 1, 2), (1, 0, 2), (1, 2, 0)


class Located(NamedTuple):
    path: Path
    array: StoredArray


def locate(cube: Cube, view: View = PLAIN_VIEW) -> Iterator[Located]:
    """Yield the arrays that make up a cube. ValueError tells the user why some are not found."""
    if not isinstance(cube, StoreCube):
        raise ValueError("its layout is not known")
    return _in_store(cube.store, tuple(view[cube.axes.index(axis)] for axis in range(3)), cube)


def uncached(cube: Cube) -> Cube:
    """The cube as its library reads it, without any copy in the temporary folder."""
    store = getattr(cube, "store", None)
    return store.source if isinstance(store, CachedStore) else cube


def _in_store(store: Store, view: View, cube: Cube) -> Iterator[Located]:
    match store:
        case CachedStore():
            yield from locate(store.source, view)
        case StackedStore():
            for index, part in enumerate(store.parts):
                yield from _in_store(part, _plane(view, index), cube)
        case FlippedStore():
            flipped = view[1]._replace(backwards=not view[1].backwards)
            yield from _in_store(store.source, (view[0], flipped, view[2]), cube)
        case SplitRadianceStore():
            yield from _in_two_parts(store, view, cube)
        case RawStore():
            yield _raw(store, view)
        case Hdf5Store(padding=None, is_external=False):
            yield Located(store.path, hdf5.locate(store.path, store.name, store.shape, view))
        case Hdf4Store():
            path = store.path
            if not (array := search(store, view, path, _INTERLEAVES[:1])):
                raise ValueError("HDF4 holds it compressed or in pieces")
            yield Located(path, array)
        case BandFiles():
            for index, name in enumerate(store.names):
                path = store.members.path / name
                yield Located(path, *tiff.locate(path, [0], [_plane(view, index)]))
        case GdalStore(driver="GTiff"):
            yield Located(Path(store.source), *tiff.locate(Path(store.source), [0], [view]))
        case PagesStore():
            yield from _in_tiff_pages(store, view)
        case GdalStore():
            yield _searched(store, view, cube)
        case _:
            raise ValueError("the cube is computed from it, or rearranged")


def _plane(view: View, index: int) -> View:
    return view[0]._replace(start=view[0].start + index), *view[1:]


def _raw(store: RawStore, view: View) -> Located:
    blocks = one_block(store.offset, store.shape, store.dtype)
    blocks[0, 1:3] = store.steps
    array = StoredArray(tuple(map(int, store.shape)), store.dtype, view, blocks)
    if isinstance(store, InflatedStore):
        array.stream = store.start
    return Located(store.path, array)


def _in_two_parts(store: SplitRadianceStore, view: View, cube: Cube) -> Iterator[Located]:
    """Find NEON's radiance, which has an array of integer parts and one of fractions."""
    parts = zip((store.whole, store.decimal), (None, store.scale), store.fills, strict=True)
    for part, scale, fill in parts:
        for found in _in_store(part, view, cube):
            found.array.split = Split(scale, fill)
            yield found


def _in_tiff_pages(store: PagesStore, view: View) -> Iterator[Located]:
    for path in dict.fromkeys(page.path for page in store.pages):
        own = {at: page.number for at, page in enumerate(store.pages) if page.path == path}
        numbers = [number for number in own.values() if number is not None]
        if len(numbers) < len(own):
            raise ValueError("its pages hang from another image")
        views = [_plane(view, at * store.page_shape[0]) for at in own]
        yield from (Located(path, array) for array in tiff.locate(path, numbers, views))


def _searched(store: GdalStore, view: View, cube: Cube) -> Located:
    """Find the samples by their content, since GDAL does not say where they are."""
    with opened(store.source, store.driver) as dataset:
        tile = dataset.block_shapes[0]
    for path in store.extents() or cube.files:
        tiled = search_tiles(store, view, path, tile) if tile[0] > 1 else None
        if array := tiled or search(store, view, path, _INTERLEAVES):
            return Located(path, array)
    raise ValueError(f"its {store.driver} image is compressed, or in pieces")
