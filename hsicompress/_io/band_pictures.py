"""Open a set of grey pictures, one for each band, as one cube. Filter-wheel cameras save these."""

import re
from collections import defaultdict
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, warn, warn_after_all, withholding_warnings
from hsicompress._core.fields import nanometres_per
from hsicompress._core.metadata import Metadata
from hsicompress._io.detection import open_file
from hsicompress._io.files import suffixes
from hsicompress._io.files.left_out import listed, name_left_out
from hsicompress._io.nodata import with_band_nodata
from hsicompress._io.samples.cached import CachedStore, cached
from hsicompress._io.samples.choice import is_ancillary
from hsicompress._io.samples.composed import StackedStore
from hsicompress._io.samples.store import Store, StoreCube

_SUFFIXES = (*suffixes.PICTURES, *suffixes.TIFF, ".pgm", ".jp2")
_NUMBER = re.compile(r"(\d+(?:\.\d+(?=\s*_?(?:nm|[uµμ]m)))?)", re.IGNORECASE)
_WAVELENGTH = re.compile(r"(\d+(?:\.\d+)?)\s*_?(nm|[uµμ]m)(?![a-z])", re.IGNORECASE)
_FEWEST_BANDS = 3  # two pictures are more often a pair of scenes
_LISTS = ("wavelengths", "fwhm", "band_names", "good_bands", "gains", "offsets", "label_bands")
_NEUTRAL = {"good_bands": 1, "gains": 1.0, "offsets": 0.0, "label_bands": 0}


def open_pictures(folder: Path, files: list[Path], variable: str | None) -> Cube | None:
    """Open the pictures among a folder's cube files as bands; None if they are no such set.

    `variable` may be a pattern such as "toy_*". Without one, the pictures must be numbered, and
    be most of the folder.
    """
    pictures = [file for file in files if file.suffix.lower() in _SUFFIXES]
    if variable is not None:
        chosen = [file for file in pictures if _matches(file, folder, variable)]
        return _stacked(chosen, folder / variable, True) if "*" in variable and chosen else None
    sets = _numbered_sets(pictures, folder) if len(pictures) == len(files) else {}
    sizes = {file: file.stat().st_size for file in files}
    totals = {name: sum(sizes[file] for file in members) for name, members in sets.items()}
    in_sets = {file for members in sets.values() for file in members}
    others = [size for file, size in sizes.items() if file not in in_sets]
    likely = [name for name in sets if not is_ancillary(Path(name).stem)] or list(sets)
    likely = sorted(
        (n for n in likely if totals[n] >= 2 * max(others, default=0)), key=lambda n: -totals[n]
    )
    if not likely or not (cube := _stacked(sets[likely[0]], folder / likely[0], False)):
        return None
    if rivals := [name for name in likely[1:] if 2 * totals[name] > totals[likely[0]]]:
        cube.close()
        raise DataError(
            f"{folder} holds several sets of pictures that look like the bands of cubes: "
            f"{listed([likely[0], *rivals])}. Name one with --variable.",
            choices=likely,
        )
    warn(
        f"the {cube.shape[0]} pictures {likely[0]} in {folder} are taken as the bands of one cube, "
        "in the order of their numbers. If they are not, give one of the files."
    )
    return cube


def _matches(file: Path, folder: Path, pattern: str) -> bool:
    pattern = pattern.replace("[", "[[]")  # only * and ? are special
    names = file.name, file.stem, file.relative_to(folder).as_posix()
    return any(fnmatchcase(name, pattern) for name in names)


def _natural_order(file: Path) -> list[Any]:
    """Return a key by which band_2 comes before band_10."""
    parts = _NUMBER.split(file.as_posix().lower())
    return [float(part) if at % 2 else part for at, part in enumerate(parts)]


def _numbered_sets(pictures: list[Path], folder: Path) -> dict[str, list[Path]]:
    """Group the pictures whose names differ only in their numbers, each group by its pattern."""
    alike = defaultdict(list)
    for file in pictures:
        alike[file.parent, file.suffix, tuple(_NUMBER.split(file.stem)[::2])].append(file)
    sets = defaultdict(list)
    for (parent, suffix, _), members in alike.items():
        parts = [_NUMBER.split(file.stem) for file in members]
        counts = [len(set(column)) for column in zip(*parts, strict=True)]
        varying = [at for at, count in enumerate(counts) if count > 1]
        if len(members) not in counts:  # scene1_band1 to scene9_band31: the last is the band's
            varying = varying[-1:]
        for file, own in zip(members, parts, strict=True):
            stem = "".join("*" if at in varying else part for at, part in enumerate(own))
            sets[(parent / (stem + suffix)).relative_to(folder).as_posix()].append(file)
    return {name: members for name, members in sets.items() if len(members) >= _FEWEST_BANDS}


def _stacked(files: list[Path], name: Path, is_asked: bool) -> StoreCube | None:
    """Stack pictures of one band, size and grid. Scenes give None, unless they were asked for."""
    files, parts = sorted(files, key=_natural_order), []
    with withholding_warnings() as held:
        for file in files:
            part = open_file(file, None, None)
            assert isinstance(part, StoreCube)
            parts.append(part)
            first = parts[0]
            places = [(each.metadata.crs, each.metadata.transform) for each in (first, part)]
            is_alike = (part.shape, part.dtype) == ((1, *first.shape[1:]), first.dtype)
            if is_alike and places[0] == places[1]:
                continue
            if not is_asked and (part is first or places[0] != places[1]):
                return None  # they are scenes, or a mosaic's tiles
            raise DataError(
                f"the pictures {name} would be the bands of one cube, but {file.name} is not a "
                f"grey picture of the size, type and place of {files[0].name}. Move it away, or "
                "name other files with --variable.",
                choices=[file.name for file in files],
            )
    warn_after_all(held)
    metadata = _joined([part.metadata for part in parts], files, name)
    read = dict.fromkeys(file for part in parts for file in part.files)
    cube = StoreCube(StackedStore(list(map(_image, parts))), (0, 1, 2), metadata, name, list(read))
    return cached(cube, (1, *cube.shape[1:]))


def _image(picture: StoreCube) -> Store:
    """Return a picture's samples as (1, y, x), with a scratch copy only if they lie otherwise."""
    picture = picture.store.source if isinstance(picture.store, CachedStore) else picture
    return picture.store if picture.axes == (0, 1, 2) else CachedStore(picture, picture.shape)


def _wavelengths(files: list[Path]) -> dict[str, Any]:
    """Return the wavelengths in the files' names and their unit, as fields of Metadata."""
    found = [pair for file in files for pair in _WAVELENGTH.findall(file.stem)[-1:]]
    if len(found) < len(files) or len(set(found)) < 2:
        return {}
    sizes = [nanometres_per(unit) or 1.0 for _, unit in found]
    values = (float(text) * size / min(sizes) for (text, _), size in zip(found, sizes, strict=True))
    return {
        "wavelengths": tuple(float(f"{value:.12g}") for value in values),
        "wavelength_units": "Nanometers" if min(sizes) == 1 else "Micrometers",
    }


def _joined(parts: list[Metadata], files: list[Path], name: Path) -> Metadata:
    """Describe the cube by its first picture, with a list for whatever differs between them."""
    fields: dict[str, Any] = {}
    for field in _LISTS:
        values = [(getattr(part, field) or [_NEUTRAL.get(field)])[0] for part in parts]
        is_known = None not in values and any(getattr(part, field) for part in parts)
        fields[field] = tuple(values) if is_known else None
    fields["band_names"] = fields["band_names"] or tuple(file.stem for file in files)
    fields |= {} if fields["wavelengths"] else _wavelengths(files)
    tags = [
        part.extra
        | {key: items[0] for key, items in part.band_extra.items()}
        | {"description": part.description or ""}
        for part in parts
    ]
    lists = {key: tuple(own.get(key, "") for own in tags) for own in tags for key in own}
    lists = {key: it for key, it in lists.items() if len(set(it)) > 1 or key in parts[0].band_extra}
    metadata = replace(
        parts[0],
        **fields,
        extra={key: text for key, text in parts[0].extra.items() if key not in lists},
        band_extra={
            key.replace("description", "picture description"): items for key, items in lists.items()
        },
        band_domains={},
        band_numbers=None,
        colours=None,
        history=max((part.history for part in parts), key=len),
    )
    lost = [
        field.replace("_", " ")
        for field in ("domains", "tiff_fields", "mask", "palette", "band_domains")
        if any(getattr(part, field) != getattr(metadata, field) for part in parts)
    ]
    name_left_out(name, [f"each picture's own {field}" for field in lost])
    return with_band_nodata(metadata, [part.nodata for part in parts])
