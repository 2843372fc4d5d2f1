"""The compressed files that are served: naming them, and opening each when it is first wanted."""

import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

import numpy as np

from hsicompress._container.cube import CompressedCube
from hsicompress._container.reader import Container
from hsicompress._container.sources import is_url
from hsicompress._container.views.physical import PhysicalCube, of_stored_values
from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, UsageError, warn
from hsicompress._io.samples.output import Output
from hsicompress._jobs.inventory import Item, take_inventory
from hsicompress._report.text import printable
from hsicompress._server.files.virtual import VirtualFile

MOST_OPEN = 16  # an open scene holds its index and its headers
ROUNDING_MARGIN = 1e-4  # of a value: another processor may decode it a little differently


@dataclass(eq=False)
class ServedScene:
    """One open file, and the forms in which it is shown. Each is built on first use."""

    name: str
    source: Any
    cube: CompressedCube
    original: Cube | None

    @cached_property
    def physical(self) -> PhysicalCube:
        return PhysicalCube(self.cube)

    @cached_property
    def geotiff(self) -> VirtualFile:
        from hsicompress._server.files.geotiff import as_geotiff

        return as_geotiff(self.cube, self._output(".tif"))

    @cached_property
    def netcdf(self) -> VirtualFile:
        from hsicompress._server.files.netcdf import as_netcdf

        return as_netcdf(self.cube, self._output(".nc"))

    def full_tiles(self, most: int) -> list[int]:
        """Some tiles from all over the scene that hold data, and not just fill, by their bytes."""
        sizes = self.cube.container.contents.sizes.sum(1)
        full = np.flatnonzero(sizes >= np.percentile(sizes, 95) / 2)
        return np.unique(full[(2 * np.arange(most) + 1) * len(full) // (2 * most)]).tolist()

    def _output(self, suffix: str) -> Output:
        cube = self.cube
        return Output(
            Path(self.name + suffix), cube.shape, cube.dtype, of_stored_values(cube), False, ()
        )


class ServedScenes:
    """All that may be served, by name. A request names no path, so it reaches no other file."""

    def __init__(
        self, paths: Sequence[Any], storage_options: dict[str, Any] | None, original: Cube | None
    ) -> None:
        """A named file that does not open is an error now; one in a folder, when it is wanted."""
        items = take_inventory(paths, storage_options).items
        failures = [item.failure for item in items if item.failure]
        items = [item for item in items if not item.failure]
        if not items:
            raise DataError(failures[0])
        for failure in failures:
            warn(failure)
        if original and len(items) > 1:
            raise UsageError(f"--original is the source of one file, not {len(items)}. Name one.")
        self.sources = {name: item.source for name, item in zip(_names(items), items, strict=True)}
        self.storage_options, self._original = storage_options, original
        self._turns = {name: threading.Lock() for name in self.sources}
        self._opened = lru_cache(MOST_OPEN)(self._open)
        named = {str(path) for path in paths}
        for name, source in self.sources.items():
            if original or str(source) in named:
                self.open(name)

    def open(self, name: str) -> ServedScene:
        with self._turns[name]:
            return self._opened(name)

    def _open(self, name: str) -> ServedScene:
        """A file that is seen to be damaged opens too: its intact tiles can still be read."""
        source = self.sources[name]
        container = Container(source, whole=False, storage_options=self.storage_options)
        if container.faults:
            warn(f"{container.name} is damaged: {'; '.join(container.faults)}.")
        scene = ServedScene(name, source, CompressedCube(container, cached=True), self._original)
        if self._original:
            _check_is_source(self._original, scene)
        return scene


def _names(items: Sequence[Item]) -> list[str]:
    """Each file's stem. Namesakes get their folder's name in front, and then a number behind."""
    paths = [
        PurePosixPath(unquote(item.name)) if is_url(item.source) else Path(item.name).absolute()
        for item in items
    ]
    stems = Counter(path.stem for path in paths)
    names: dict[str, None] = {}
    for path in paths:
        name = wanted = printable(f"{path.parent.name}-" * (stems[path.stem] > 1) + path.stem)
        number = 1
        while name in names:
            name = f"{wanted}-{(number := number + 1)}"
        names[name] = None
    return list(names)


def _check_is_source(original: Cube, scene: ServedScene) -> None:
    """Refuse a cube of another shape, or one that is further off in a tile than the report says."""
    cube = scene.cube
    if original.shape != cube.shape:
        given, own = (" x ".join(map(str, side.shape)) for side in (original, cube))
        cause = f"its shape is {given}, not {own}"
    elif (band := _band_off(original, cube, *scene.full_tiles(1))) is not None:
        number = cube.metadata.numbers(cube.shape[0])[band]
        cause = f"its band {number} differs by more than compression changed it"
    else:
        return
    raise DataError(
        f"the original is not the source of {cube.container.name}: {cause}. Give --original the "
        "cube that was compressed, with the same --variable and --band-axis."
    )


def _band_off(original: Cube, cube: CompressedCube, tile: int) -> int | None:
    contents, bands = cube.container.contents, np.arange(cube.shape[0])
    try:
        restored = cube.whole_tile(tile)
    except DataError:  # damage says nothing of the original, and is reported where it is shown
        return None
    measures: Mapping[str, np.ndarray] = contents.measures
    source = original.read(bands, *cube.plan.grid.bounds(tile))
    for band in bands[contents.status != "dropped"].tolist():
        before, after = source[band].astype(float), restored[band].astype(float)
        allowed = measures["max_error"][band] + ROUNDING_MARGIN * abs(before)
        with np.errstate(all="ignore"):
            if (abs(after - before) > allowed + (cube.dtype.kind != "f")).any():
                return band
    return None
