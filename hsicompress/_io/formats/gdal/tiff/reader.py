"""Read GeoTIFF and plain TIFF, whose bands may be those of one page or the planes of a stack."""

import json
import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from hsicompress._core.errors import DataError, warn
from hsicompress._core.fields import as_string, band_field, nanometres_per
from hsicompress._core.metadata import Metadata
from hsicompress._core.text import finite_numbers
from hsicompress._io.carrier import filled_in, without_places
from hsicompress._io.files.left_out import warn_of_ignored
from hsicompress._io.formats.gdal.companions import add_header_beside
from hsicompress._io.formats.gdal.confinement import check_before_opening
from hsicompress._io.formats.gdal.dataset import opened
from hsicompress._io.formats.gdal.description import colours_of, described
from hsicompress._io.formats.gdal.reader import cube_of
from hsicompress._io.formats.gdal.tiff import tags as names
from hsicompress._io.formats.gdal.tiff.fields import add_camera_fields
from hsicompress._io.formats.gdal.tiff.stacks import Stack, find_stack
from hsicompress._io.nodata import with_band_nodata
from hsicompress._io.samples.axes import guess_band_axis, with_bands_at
from hsicompress._io.samples.cached import cache_if_transposed, cache_if_wasteful, cached
from hsicompress._io.samples.flat import RawStore
from hsicompress._io.samples.store import Store, StoreCube, sample_type

_BAND_LETTERS = "CES"  # tifffile's for channel, wavelength and sample
_SHAPED_LISTS = {"wavelength": "wavelengths", "wavelengths": "wavelengths", "fwhm": "fwhm"}


def open_geotiff(path: Path, variable: str | None, band_axis: int | None) -> StoreCube:
    check_before_opening(path, "")
    with opened(path.absolute(), "GTiff") as dataset:
        cube, chunk = cube_of(dataset, path)
    stack = find_stack(path, variable)
    store = stack.store or cube.store
    axes = _axes(stack, store, band_axis, path)
    metadata = cube.metadata
    if stack.store or axes != (0, 1, 2):
        metadata = _of_pages(stack, store, axes, path)
        chunk = chunk if not stack.store else (store.shape[0] // len(stack.pages), *store.shape[1:])
    others = (*(page.path for page in stack.pages), *stack.files)
    cube = StoreCube(store, axes, metadata, path, list(dict.fromkeys((*cube.files, *others))))
    cube.metadata = _with_description(metadata, stack, cube.shape[0], path)
    add_camera_fields(cube, path)
    add_header_beside(cube, path)
    if isinstance(store, RawStore):
        return cache_if_transposed(cube)
    if stack.store:  # GDAL opens a page for each read
        return cached(cube, [chunk[axis] for axis in axes])
    return cache_if_wasteful(cube, chunk)


def _axes(stack: Stack, store: Store, band_axis: int | None, path: Path) -> tuple[int, ...]:
    """Return which of the store's axes are band, y and x: as asked, as described, or guessed."""
    letters, count = stack.letters, store.shape[0]
    if not stack.store and not (stack.kind == "shaped" and letters[1:] != "YX"):
        warn_of_ignored(path, None, band_axis)
        return (0, 1, 2)
    if letters[0] == "*" and count > 1:
        described = " by ".join(f"{side} ({letter})" for letter, side in stack.planes)
        if any(letter in "YX" for letter, _ in stack.planes):
            raise DataError(
                f"{path} has more than three axes, and its pages, {described}, are not images. "
                "Save the cube to compress as a file of its own."
            )
        warn_of_ignored(path, None, band_axis)
        warn(f"the planes of {path}, {described}, are all taken as bands, in that order.")
        return (0, 1, 2)
    if band_axis is not None:
        return with_bands_at(band_axis)
    # tifffile calls the last two axes Y and X unless it is told otherwise.
    if stack.kind == "shaped" and letters[0] == "Q":
        return with_bands_at(guess_band_axis(store, path, 0))
    if {"Y", "X"} <= set(letters):
        if letters[0] == "I":
            warn(f"the {count} pages of {path} are taken as its bands. If not, pass --band-axis.")
        y, x = letters.index("Y"), letters.index("X")
        return (3 - y - x, y, x)
    return with_bands_at(next((at for at in range(3) if letters[at] in _BAND_LETTERS), 0))


def _of_pages(stack: Stack, store: Store, axes: tuple[int, ...], path: Path) -> Metadata:
    """Describe a stack by its first page. Where pages are bands, their own tags become lists."""
    first = stack.pages[0]
    is_first = first.number == 0 and first.path == path.absolute()  # then its sidecars count too
    with opened(path.absolute() if is_first else first.gdal_name, "GTiff") as dataset:
        metadata = described(dataset, path, by_band=False)
    if axes != (0, 1, 2):  # a page is no image
        return replace(without_places(metadata), transform=None)
    if len(stack.pages) != store.shape[0]:
        return metadata
    found, colours, nodata = [], [], []
    for page in stack.pages:
        with opened(page.gdal_name, "GTiff") as dataset:
            if sample_type(store.dtype, str(path)) != dataset.dtypes[0]:
                raise DataError(f"the pages of {path} differ in type. Save those of one type.")
            colours.append(colours_of(dataset))
            found.append(dataset.tags() | dataset.tags(1))
            nodata.append(dataset.nodata)
    lists: dict[str, Any] = {}
    fields: dict[str, Any] = {"palette": colours[0]["palette"]}
    if any(labels := tuple(int(bool(page["label_bands"])) for page in colours)):
        fields["label_bands"] = labels
    for key in dict.fromkeys(key for tags in found for key in tags):
        values = tuple(tags.get(key, "") for tags in found)
        if field := names.BAND_TAGS.get(key.lower()):
            fields[field] = band_field(field, values, len(found), f"{key!r} in {path}")
        elif key.lower() == names.WAVELENGTH_UNITS:
            fields["wavelength_units"] = values[0]
        elif key == names.DESCRIPTION and stack.kind:
            continue  # it is the layout, said again in each file
        elif len(set(values)) > 1 and any(values[1:]):
            lists[f"page {key.removeprefix('TIFFTAG_').lower()}"] = values
    metadata = replace(metadata, **fields, band_extra=lists)
    has_own = any(value is not None for value in nodata[1:])  # else the first page speaks for all
    return with_band_nodata(metadata, nodata) if has_own else metadata


def _with_description(metadata: Metadata, stack: Stack, bands: int, path: Path) -> Metadata:
    """Turn a description of the layout into other fields. It would mislead readers of an output."""
    text = metadata.description or ""
    fields: dict[str, Any]
    if text.startswith("ImageJ="):
        keys = dict(re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE))
        fields = {"extra": {f"imagej {key}": value for key, value in keys.items()}}
        fields |= _imagej_calibration(keys, bands)
        fields["band_names"] = stack.names if len(stack.names) == bands else None
    elif stack.ome_xml:
        fields = {"domains": {"OME": {"text": stack.ome_xml}}, **_ome_channels(stack, bands)}
    elif keys := _shaped_keys(text):
        fields = {"extra": {}}
        for key, value in keys.items():
            field = _SHAPED_LISTS.get(key.lower())
            if field and isinstance(value, list) and len(value) == bands:
                fields[field] = band_field(field, value, bands, f"{key!r} in {path}")
            elif key.lower() == names.WAVELENGTH_UNITS:
                fields["wavelength_units"] = as_string(value)
            elif key not in ("shape", "axes", "truncated"):
                fields["extra"][key] = value if isinstance(value, str) else json.dumps(value)
    else:
        return metadata
    return filled_in(replace(metadata, description=None), fields)


def _shaped_keys(text: str) -> dict[str, Any]:
    """Return the keys of the JSON in which tifffile gives an array's shape, if this is that."""
    with suppress(ValueError, RecursionError):
        if isinstance(keys := json.loads(text), dict) and "shape" in keys:
            return keys
    return {}


def _ome_channels(stack: Stack, bands: int) -> dict[str, Any]:
    """Return the names and wavelengths of the OME channels that the bands belong to."""
    try:
        images = ElementTree.fromstring(stack.ome_xml).findall(".//{*}Pixels")
    except (ElementTree.ParseError, ValueError):
        return {}
    letters, sides = [letter for letter, _ in stack.planes], [side for _, side in stack.planes]
    if stack.kind != "ome" or stack.image >= len(images) or math.prod(sides) != bands:
        return {}
    channels = images[stack.image].findall("{*}Channel")
    if "C" in letters and len(channels) == sides[letters.index("C")]:
        channels = [channels[at] for at in np.indices(sides)[letters.index("C")].ravel()]
    if len(channels) != bands:
        return {}
    fields: dict[str, Any] = {}
    if any(labels := tuple(channel.get("Name", "") for channel in channels)):
        fields["band_names"] = labels
    for key in ("ExcitationWavelength", "EmissionWavelength"):  # the later counts more
        values = finite_numbers([channel.get(key, "") for channel in channels])
        factors = [nanometres_per(channel.get(f"{key}Unit", "nm")) or 0 for channel in channels]
        if values and all(factors) and (len(set(values)) > 1 or not fields.get("wavelengths")):
            pairs = zip(values, factors, strict=True)
            fields["wavelengths"] = tuple(float(f"{n * factor:.12g}") for n, factor in pairs)
            fields["wavelength_units"] = "Nanometers"
    return fields


def _imagej_calibration(keys: dict[str, str], band_count: int) -> dict[str, Any]:
    """Its function 0 is the line c0 + c1 * sample, which is also how it stores signed samples."""
    line = finite_numbers([keys.get("c0", ""), keys.get("c1", "")])
    if keys.get("cf") != "0" or not line:
        return {}
    return {"offsets": (line[0],) * band_count, "gains": (line[1],) * band_count}
