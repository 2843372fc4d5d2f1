"""Find and open the cube in a folder or an archive, which should hold one product."""

from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, warn, warn_after_all, withholding_warnings
from hsicompress._io.band_pictures import open_pictures
from hsicompress._io.detection import open_file, open_member
from hsicompress._io.files import suffixes
from hsicompress._io.files.archives import MAX_FILES, is_zip, naming_the_archive, unpack
from hsicompress._io.files.left_out import listed
from hsicompress._io.files.members import Members
from hsicompress._io.files.scratch import Resource, ScratchFolder
from hsicompress._io.files.signatures import is_ours, is_zarr
from hsicompress._io.formats.table import format_of
from hsicompress._io.formats.zarr_store import zarr_catalogue
from hsicompress._io.named_arrays.cube import cube_in
from hsicompress._io.samples.choice import is_ancillary
from hsicompress._io.sensors import sensors

_MUCH_LARGER = 4


def open_folder(path: Path, variable: str | None, band_axis: int | None) -> Cube:
    """Open the cube in a folder. `variable` may name its file, where there are several."""
    if is_zarr(path):
        return cube_in(zarr_catalogue(path), variable, band_axis)
    files = _files_under(path)
    folders = dict.fromkeys(file.parent for file in files)
    products = [folder / name for folder in folders for name in _products_in(Members(folder))]
    cubes = [] if products else _cubes_among(files)
    if cube := _ome_set(cubes, variable, band_axis) or open_pictures(path, cubes, variable):
        cube.unread = _others(path, files, cube)
        return cube
    own = [file for file in products if file.parent == path]
    cubes = [file for file in cubes if file.suffix.lower() not in suffixes.PICTURES] or cubes
    candidates = own or products or cubes or _zarr_stores(path, files)
    named = _named(variable, path, products, candidates) if variable else set()
    variable = None if named else variable
    chosen = named.pop() if len(named) == 1 else _choose(path, candidates, bool(products))
    if products:
        cube = open_member(Members(chosen.parent), chosen.name, b"", variable, band_axis)
    cube = cube or (open_folder if chosen.is_dir() else open_file)(chosen, variable, band_axis)
    partly_read = (text for text in cube.unread if not (chosen.parent / text).exists())
    cube.unread = (*partly_read, *_others(path, files, cube))
    return cube


def _named(variable: str, folder: Path, products: list[Path], candidates: list[Path]) -> set[Path]:
    """Return the files that `variable` names. An ending, such as EnMAP's VNIR, serves a batch."""
    files, ends = {*products, *candidates}, (f"_{variable}".upper(), f"-{variable}".upper())

    def names_of(file: Path) -> set[str]:
        paths = file, file.with_suffix(suffixes.HEADER), file.with_name(file.name + suffixes.HEADER)
        return {file.stem, *(name for path in paths for name in (path.name, _name(path, folder)))}

    in_full = {file for file in files if variable in names_of(file)}
    return in_full or {f for f in products if f.stem.upper().removesuffix("_COG").endswith(ends)}


def open_archive(path: Path, variable: str | None, band_axis: int | None) -> Cube:
    """Open the cube in a zip or a tar. All but a zip of Hyperion's L1T are unpacked first."""
    if is_zip(path):
        members = Members(path)
        products = _products_in(members)
        for name in products if len(products) == 1 else ():
            if cube := open_member(members, name, b"", variable, band_axis):
                return cube
        if not any(map(_may_hold_samples, members.names())):
            raise DataError(f"{path} is a zip with no cube in it. Check that it is the right file.")
    return ArchivedCube(path, variable, band_axis)


class ArchivedCube(Cube):
    """The cube in an archive, which is unpacked into the temporary folder once in each process."""

    def __init__(self, path: Path, variable: str | None, band_axis: int | None) -> None:
        self.files = (path.absolute(),)
        self._unpacked = Resource(partial(_UnpackedCube, path.absolute(), variable, band_axis))
        unpacked = self._unpacked.get()
        warn_after_all(unpacked.warnings)
        self.shape, self.dtype = unpacked.cube.shape, unpacked.cube.dtype
        self.metadata, self.unread = unpacked.cube.metadata, unpacked.cube.unread

    def read(self, bands: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        unpacked = self._unpacked.get()  # held, so that its folder outlives a `close`
        return unpacked.cube.read(bands, rows, columns)

    def close(self) -> None:
        self._unpacked.release()


class _UnpackedCube:
    """The cube among an archive's unpacked files. Its messages name the archive."""

    def __init__(self, path: Path, variable: str | None, band_axis: int | None) -> None:
        self.scratch = ScratchFolder(path)
        folder = self.scratch.path
        unpack(path, folder, whole=False)
        with withholding_warnings() as self.warnings, naming_the_archive(folder, path):
            self.cube = open_folder(folder, variable, band_axis)


def _may_hold_samples(name: str) -> bool:
    return not name.lower().endswith(suffixes.NO_SAMPLES)


def _products_in(members: Members) -> list[str]:
    return list(dict.fromkeys(name for sensor in sensors() for name in sensor.products_in(members)))


def _name(file: Path, folder: Path) -> str:
    return file.relative_to(folder).as_posix()


def _files_under(folder: Path) -> list[Path]:
    """List a folder's files at any depth, without the hidden copies that macOS adds."""
    files = (file for file in folder.rglob("*") if not file.name.startswith(".") and file.is_file())
    found = sorted(islice(files, MAX_FILES + 1))
    if len(found) > MAX_FILES:
        raise DataError(f"{folder} holds over {MAX_FILES} files. Give the cube's own file.")
    return found


def _others(folder: Path, files: list[Path], cube: Cube) -> tuple[str, ...]:
    read = set(cube.files)
    return tuple(_name(file, folder) for file in files if file.absolute() not in read)


def _cubes_among(files: list[Path]) -> list[Path]:
    cubes = [file for file in files if _may_hold_samples(file.name) and format_of(file)]
    return [file for file in cubes if not is_ours(file)]


def _ome_set(cubes: list[Path], variable: str | None, band_axis: int | None) -> Cube | None:
    """Open the cube of an OME-TIFF set, if these files are all of one."""
    if len(cubes) < 2 or not all(".ome." in file.name.lower() for file in cubes) or variable:
        return None
    with withholding_warnings() as held:
        cube = open_file(cubes[0], None, band_axis)
    if not {file.absolute() for file in cubes} <= set(cube.files):
        return None
    warn_after_all(held)
    return cube


def _zarr_stores(path: Path, files: list[Path]) -> list[Path]:
    folders = {folder for file in files for folder in file.parents if folder.is_relative_to(path)}
    return sorted(folder for folder in folders if is_zarr(folder) and not is_zarr(folder.parent))


def _choose(folder: Path, candidates: list[Path], are_equals: bool) -> Path:
    """Choose the cube among several files, if the others are ancillary or far smaller."""
    if not candidates:
        raise DataError(f"{folder} is a folder or zip with no cube. Give the cube's own file.")
    if len(candidates) == 1:
        return candidates[0]
    likely = [file for file in candidates if not is_ancillary(file.stem)] or candidates
    first, *rest = sorted(likely, key=lambda file: -file.stat().st_size)
    size, largest = first.stat().st_size, max(file.stat().st_size for file in candidates)
    if are_equals or 2 * size < largest or (rest and size < _MUCH_LARGER * rest[0].stat().st_size):
        names = [_name(file, folder) for file in dict.fromkeys((first, *rest, *candidates))]
        raise DataError(
            f"{folder} holds several cubes: {listed(names)}. "
            "Give one of those files, name it with --variable, or keep all with --whole-product.",
            choices=names,
        )
    warn(
        f"{_name(first, folder)} is taken as the cube of {folder}, because the other rasters there "
        "are far smaller or named as ancillary data. If that is wrong, name a file with --variable."
    )
    return first
