"""A compressed file as a `Cube`, whose tiles are decoded as they are read."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

import numpy as np

from hsicompress._codec.added_noise import HISTORY_LINE, plan_noise
from hsicompress._container.reader import Container
from hsicompress._container.recognition import is_container
from hsicompress._container.sources import is_file_object, is_url
from hsicompress._container.tile_cache import TILES, DecodedPart
from hsicompress._core.bytestream import BrokenStream
from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError
from hsicompress._core.options import format_bands
from hsicompress._core.plan import Box, Grid, overlap
from hsicompress._io.opening import open_source


@dataclass(frozen=True)
class Damage:
    """The samples that one damaged tile has lost."""

    bands: tuple[int, ...]  # their numbers
    rows: range
    columns: range

    def __str__(self) -> str:
        return (
            f"band{'s' * (len(self.bands) > 1)} {format_bands(self.bands)}, "
            f"rows {self.rows.start}:{self.rows.stop}, "
            f"columns {self.columns.start}:{self.columns.stop}"
        )


class CompressedCube(Cube):
    """The samples of an open compressed file.

    A `cached` cube keeps what it decodes in the process's cache, for reads that return to a tile.
    """

    def __init__(self, container: Container, add_noise: bool = False, cached: bool = False) -> None:
        self._name_in_cache = uuid4().hex if cached else None  # its pickled copies share it
        self.container, self.plan = container, container.contents.plan
        self.shape, self.dtype = self.plan.grid.shape, self.plan.dtype
        self.metadata, self.files = container.contents.metadata, container.files
        self.added_noise = None
        if add_noise and not container.has_report:
            raise DataError(
                f"{container.name} has lost its report, which says how much noise was removed. "
                "Leave out --add-noise."
            )
        if add_noise:
            contents, mode = container.contents, container.decoder
            self.added_noise = plan_noise(mode, contents.measures, contents.settings)
        if self.added_noise:
            self.metadata = replace(self.metadata, history=(*self.metadata.history, HISTORY_LINE))

    def read(self, bands: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        return self.salvage(bands, rows, columns, None)[0]

    def dead_bands(self) -> np.ndarray:
        """Which bands hold no measurements: the constant, the empty and the dropped.

        A constant is a band's true content if it is a label, or if no band varies.
        """
        status = self.container.contents.status
        constant = (status == "dead") & (np.array(self.metadata.label_bands or 0) == 0)
        absent = np.isin(status, ("empty", "dropped"))
        return absent if (constant | absent).all() else constant | absent

    def salvage(
        self, bands: np.ndarray, rows: slice, columns: slice, mark: float | None
    ) -> tuple[np.ndarray, list[Damage]]:
        """Read, putting `mark` where the file is damaged. With no mark, damage is an error."""
        grid = self.plan.grid
        shape = len(bands), rows.stop - rows.start, columns.stop - columns.start
        tiles = [tile for run in grid.runs(rows, columns, grid.counts[1]) for tile in run]
        block, damages = np.empty(shape, self.dtype), []
        for tile in tiles:
            own_rows, own_columns = grid.bounds(tile)
            part = overlap(own_rows, rows), overlap(own_columns, columns)
            decode = self._decode_once if self._name_in_cache else self._decode
            samples, lost = decode(tile, bands, part)
            if lost.any():
                damages.append(self._damage(tile, bands[lost]))
                if mark is None:
                    raise self._error(tile, bands[lost])
                samples[lost] = mark
            if len(tiles) == 1:
                return np.ascontiguousarray(samples), damages
            block[:, overlap(rows, own_rows), overlap(columns, own_columns)] = samples
        return block, damages

    def whole_tile(self, tile: int) -> np.ndarray:
        """All samples of one tile of a `cached` cube, as the cache's own array. Never change it."""
        bands, (rows, columns) = np.arange(self.shape[0]), self.plan.grid.bounds(tile)
        box = overlap(rows, rows), overlap(columns, columns)
        with TILES.turn(key := self._cache_key(tile, bands)):
            if (held := TILES.get(key)) is None or held.box != box:
                samples, lost = self._decode(tile, bands, box)
                if lost.any():
                    raise self._error(tile, bands[lost])
                TILES.put(key, held := DecodedPart(box, samples))
        return held.samples

    def check_tile(self, tile: int) -> None:
        """Raise the error that reading a tile would, if one of its streams fails its checksum."""
        bands = np.arange(self.shape[0])
        if (lost := self._streams(tile, bands)[1]).any():
            raise self._error(tile, bands[lost])

    def damages(self) -> Iterator[Damage]:
        """Find what is lost in each tile, by checking every stream's checksum."""
        bands = np.arange(self.shape[0])
        for tile in range(len(self.container.contents.sizes)):
            if (lost := self._streams(tile, bands)[1]).any():
                yield self._damage(tile, bands[lost])

    def _streams(self, tile: int, bands: np.ndarray) -> tuple[dict[int, bytes], np.ndarray]:
        """The intact streams that these bands need, and which of the bands lack one."""
        mode, size = self.container.decoder, self.plan.group_size
        groups = (bands // size).tolist()
        needs = {group: mode.streams_for(self.plan, group * size) for group in set(groups)}
        wanted = {0}.union(*needs.values())
        streams = self.container.read_streams(tile, sorted(wanted))
        if not (missing := wanted - streams.keys()):
            return streams, np.zeros(len(bands), bool)
        return streams, np.array([not missing.isdisjoint((0, *needs[group])) for group in groups])

    def _decode_once(
        self, tile: int, bands: np.ndarray, part: Box
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `_decode`, through the cache.

        A first read decodes only its own part, which is quicker. A second decodes the whole tile.
        """
        key, lost = self._cache_key(tile, bands), np.zeros(len(bands), bool)
        with TILES.turn(key):
            all_bands = TILES.get(self._cache_key(tile, np.arange(self.shape[0])))
            if all_bands and (samples := all_bands.crop(part)) is not None:
                return samples[bands], lost
            held = TILES.get(key)
            if held is None or held.crop(part) is None:
                rows, columns = self.plan.grid.bounds(tile)
                box = (overlap(rows, rows), overlap(columns, columns)) if held else part
                samples, lost = self._decode(tile, bands, box)
                held = DecodedPart(box, samples.copy())  # a view could hold a larger array
                if not lost.any():
                    TILES.put(key, held)
        return np.array(held.crop(part)), lost

    def _cache_key(self, tile: int, bands: np.ndarray) -> tuple:
        return self._name_in_cache, tile, bands.astype(np.int32).tobytes()

    def _decode(
        self, tile: int, bands: np.ndarray, part: tuple[slice, slice]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Decode a part of a tile. Return its samples, and which of the bands are lost."""
        decode_tile = self.container.decoder.decode
        streams, lost = self._streams(tile, bands)
        height, width = (side.stop - side.start for side in self.plan.grid.bounds(tile))
        samples = np.empty((len(bands), *(side.stop - side.start for side in part)), self.dtype)
        noise = self.added_noise.for_tile(tile) if self.added_noise else None
        if lost.all():
            return samples, lost
        try:
            with np.errstate(all="ignore"):
                intact = decode_tile(self.plan, streams, bands[~lost], (height, width), part, noise)
        except BrokenStream:
            return samples, np.ones(len(bands), bool)
        if not lost.any():
            return intact, lost
        samples[~lost] = intact
        return samples, lost

    def _error(self, tile: int, bands: np.ndarray) -> DataError:
        return DataError(
            f"{self.container.name} is damaged in {self._damage(tile, bands)} (tile {tile}). "
            "Restore it from a copy, or keep the rest with `hsicompress decompress --salvage`."
        )

    def _damage(self, tile: int, bands: np.ndarray) -> Damage:
        numbers = self.metadata.numbers(self.shape[0])
        rows, columns = (range(side.start, side.stop) for side in self.plan.grid.bounds(tile))
        return Damage(tuple(numbers[band] for band in bands), rows, columns)


def open_any(
    source: Any,
    variable: str | None = None,
    band_axis: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Cube:
    """Open a compressed file, or anything that the readers know.

    A URL or a file object must be of a compressed file.
    """
    if is_url(source) or is_file_object(source) or is_container(source):
        return CompressedCube(Container(source, storage_options=storage_options))
    return open_source(source, variable=variable, band_axis=band_axis)


def tile_of(cube: Cube) -> tuple[int, int]:
    """The lines and columns in which a cube is best read."""
    return (cube.plan.grid if isinstance(cube, CompressedCube) else Grid.for_shape(cube.shape)).tile


def listed_damages(damages: list[Damage]) -> str:
    """List damages one to a line, joining those of the same bands in adjoining rows."""
    joined: list[Damage] = []
    for damage in sorted(damages, key=lambda damage: (damage.columns.start, damage.rows.start)):
        last = joined[-1] if joined else None
        if last and last == replace(damage, rows=last.rows) and last.rows.stop == damage.rows.start:
            joined[-1] = replace(last, rows=range(last.rows.start, damage.rows.stop))
        else:
            joined.append(damage)
    return "".join(f"\n  {damage}" for damage in joined)
