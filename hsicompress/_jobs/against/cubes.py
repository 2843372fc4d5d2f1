"""Finding a source's cubes in files that hold a cube alone."""

import os
import threading
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, suppress
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from hsicompress._container.cube import CompressedCube
from hsicompress._core.cube import Cube
from hsicompress._core.digest import SampleDigest
from hsicompress._core.errors import HsicompressError, LeftOutWarning, withholding_warnings
from hsicompress._core.plan import Grid
from hsicompress._io.files import suffixes
from hsicompress._io.files.archives import is_archive
from hsicompress._io.files.left_out import listed
from hsicompress._io.opening import open_source
from hsicompress._jobs.against.archives import DIFFERS, HELD, NOT_HELD, Archive, Holding
from hsicompress._jobs.against.comparison import OTHER_SAMPLES, compare
from hsicompress._pipeline.provenance import source_digest, tile_checksum
from hsicompress._pipeline.regions import read_region, regions, split_into_tiles
from hsicompress._pipeline.runner import Runner


class Reading(NamedTuple):
    """A cube as it was opened, and what of its own files it does not carry."""

    cube: Cube
    left_out: list[str]


def find_in_cubes(
    files: Collection[Path], top: Path, archives: Sequence[Archive], runner: Runner
) -> Iterator[tuple[Path, Holding]]:
    """Yield what the files that are no whole products hold of these, which lie below `top`."""
    if not (plain := [archive for archive in archives if archive.grid and not archive.product]):
        return
    search = _CubeSearch(files, top, plain, runner.shared_by(min(len(plain), len(files))))
    describing = {path for path in files if path.name.lower().endswith(suffixes.NO_SAMPLES)}
    for wave in set(files) - describing, describing:  # a header is seldom left to the second
        runner.map("comparing", search.look_at, sorted(wave))
    held = (path for path, found in search.holdings if found.status in HELD)
    settled = {folder for path in held for folder in path.parents}
    folders = {folder for path in files for folder in path.parents if folder.is_relative_to(top)}
    for folder in sorted(folders - settled, reverse=True):  # as a picture for each band is a cube
        search.look_at(folder)
    yield from search.holdings


class _CubeSearch:
    """Opens files as cubes, and compares each with the compressed files that it could be in."""

    def __init__(
        self, files: Collection[Path], top: Path, archives: Sequence[Archive], runner: Runner
    ) -> None:
        self.files, self.top, self.runner = set(files), top, runner
        self.holdings: list[tuple[Path, Holding]] = []
        self._opened: set[Path] = set()
        self._lock = threading.Lock()
        self._by_name: dict[tuple[Path | None, str], Archive] = {}
        self._by_shape: dict[tuple[int, ...], list[Archive]] = defaultdict(list)
        for archive in archives:
            assert archive.grid
            self._by_shape[tuple(sorted(archive.grid.shape))].append(archive)
            for name in archive.source_names:
                self._by_name[archive.place.parent, name] = self._by_name[None, name] = archive

    def look_at(self, path: Path) -> None:
        """Compare the cube that this file or folder opens as, if it is one not yet seen."""
        if path in self._opened:
            return
        for number, reading in enumerate(self._readings(path)):
            with closing(reading.cube) as cube:
                own = [file for file in cube.files if file in self.files]
                with self._lock:
                    if number == 0 and self._opened.issuperset(own) and not path.is_dir():
                        return
                    self._opened.update(own)
                found = self._best_holding(cube, own)
            if found:
                self.holdings += [(file, _less(found, reading, file)) for file in own]
                if found.status in HELD:
                    return

    def _readings(self, path: Path) -> Iterator[Reading]:
        """Open a source in each way that --variable and --band-axis may have had it read."""
        variables: list[str | None] = [None]
        for variable in variables:
            for band_axis in (None, 0, 1, 2):
                try:
                    with withholding_warnings() as said:
                        cube = open_source(path, variable=variable, band_axis=band_axis)
                except HsicompressError as error:
                    if variable is None and band_axis is None:
                        variables += error.choices
                    if "--band-axis" in str(error):
                        continue
                    break
                if any("ignored" in text and "--band-axis" in text for text, _ in said):
                    cube.close()
                    break
                yield Reading(cube, _left_out(path, cube, said))
                if tuple(sorted(cube.shape)) not in self._by_shape:
                    break

    def _best_holding(self, cube: Cube, own: Sequence[Path]) -> Holding | None:
        """Try the file that names this source, and then any other with its shape and digest."""
        keys = [(file.parent.relative_to(self.top), file.name) for file in own]
        keys_anywhere = [(None, file.name) for file in cube.files]
        named = next(filter(None, map(self._by_name.get, [*keys, *keys_anywhere])), None)
        best = self._compared(cube, named) if named else None
        if best and best.status in HELD:
            return best
        alike = [a for a in self._by_shape.get(tuple(sorted(cube.shape)), ()) if _fits(cube, a)]
        digest = cache(partial(self._digest, cube))
        for archive in alike:
            if archive is named:
                continue
            recorded = archive.sha256 or archive.digest
            grid = None if archive.sha256 else archive.grid
            if recorded and len(alike) > 1 and digest(grid) != recorded:
                continue
            found = self._compared(cube, archive)
            if found.status in HELD:
                return found
            best = best or (None if found.message == OTHER_SAMPLES else found)
        return best

    def _digest(self, cube: Cube, grid: Grid | None) -> str:
        """Digest a cube in these tiles, or else by SHA-256; "" if it cannot be read."""

        def checksums(grid: Grid, tiles: range) -> list[int]:
            return list(map(tile_checksum, split_into_tiles(read_region(cube, grid, tiles), grid)))

        with suppress(HsicompressError):
            if not grid:
                return SampleDigest(cube).hexdigest()
            runs = self.runner.map(
                "digesting", partial(checksums, grid), regions(grid, cube.dtype.itemsize)
            )
            return source_digest([checksum for run in runs for checksum in run])
        return ""

    def _compared(self, cube: Cube, archive: Archive) -> Holding:
        if not _fits(cube, archive):
            return archive.holding(
                DIFFERS, "its shape or type is not that of the cube that was kept"
            )
        archive.check(self.runner, decode=False)
        if archive.fault:
            return archive.holding(NOT_HELD)
        try:
            return archive.holding(*compare(cube, CompressedCube(archive.open()), self.runner))
        except HsicompressError as error:
            return archive.holding(NOT_HELD, str(error))


def _fits(cube: Cube, archive: Archive) -> bool:
    return bool(archive.grid and archive.grid.shape == cube.shape and archive.dtype == cube.dtype)


def _left_out(path: Path, cube: Cube, said: Sequence[tuple[str, type]]) -> list[str]:
    """What a cube's files hold besides it. Other files beside them have rows of their own."""
    folder = path if path.is_dir() else path.parent
    is_packed = cube.files == (path,) and is_archive(path)
    unread = [text for text in cube.unread if is_packed or not os.path.lexists(folder / text)]
    warned = [text for text, kind in said if issubclass(kind, LeftOutWarning)]
    return [f"{text} is not" for text in unread] + warned[
        : -1 if cube.unread else None
    ]  # the last warning names what is unread


def _less(found: Holding, reading: Reading, file: Path) -> Holding:
    """Count a file as not held after all, if a part of it was left out."""
    others = tuple(f"{other.name} (" for other in reading.cube.files if other != file)
    lacking = [text for text in reading.left_out if not text.startswith(others)]
    if found.status not in HELD or not lacking:
        return found
    return Holding(NOT_HELD, found.file, f"only its cube is held; {listed(lacking)}")
