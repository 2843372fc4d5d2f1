"""GeoTIFF and plain TIFF, whose bands may be its pages or the planes of an ImageJ stack."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from hsicompress._core.errors import DataError, warn
from hsicompress._core.fields import band_field
from hsicompress._core.text import finite_numbers
from hsicompress._io.carrier import filled_in
from hsicompress._io.formats.gdal.companions import add_header_beside
from hsicompress._io.formats.gdal.confinement import check_before_opening
from hsicompress._io.formats.gdal.dataset import opened
from hsicompress._io.formats.gdal.description import colours_of
from hsicompress._io.formats.gdal.reader import cube_of
from hsicompress._io.formats.gdal.tiff import tags as names
from hsicompress._io.formats.gdal.tiff.fields import add_camera_fields, open_tiff
from hsicompress._io.samples.cached import cache_if_wasteful, cached
from hsicompress._io.samples.flat import PlainFile, RawStore, check_size
from hsicompress._io.samples.store import StoreCube

_UNCOMPRESSED = 1


def open_geotiff(path: Path) -> StoreCube:
    check_before_opening(path, "")
    with opened(path.absolute(), "GTiff") as dataset:
        pages = _pages(dataset, path)
        cube, chunk = cube_of(dataset, path, pages or [str(path.absolute())])
    if pages:
        _add_page_tags(cube, pages)
    cube = _as_imagej_stack(cube, path)
    add_camera_fields(cube, path)
    add_header_beside(cube, path)
    if pages:  # each is found by going through those before it
        return cached(cube, (1, *cube.shape[1:]))
    return cube if isinstance(cube.store, RawStore) else cache_if_wasteful(cube, chunk)


def _pages(dataset: Any, path: Path) -> list[str]:
    """Return GDAL's names for the pages of a TIFF that has one for each band."""
    tags = dataset.tags(ns="SUBDATASETS")
    sizes = {re.sub(r"Page \d+", "", text) for key, text in tags.items() if key.endswith("_DESC")}
    if not tags:
        return []
    if len(sizes) > 1 or dataset.count > 1:
        raise DataError(
            f"{path} holds {len(tags) // 2} images that are not the bands of one cube. "
            "Save the one to compress as a file of its own."
        )
    warn(f"the {len(tags) // 2} pages of {path} are taken as its bands.")
    # Overviews and masks are directories too, so the pages need not be the first ones.
    numbers = [text.split(":")[1] for key, text in tags.items() if key.endswith("_NAME")]
    return [f"GTIFF_DIR:{number}:{path.absolute()}" for number in numbers]


def _add_page_tags(cube: StoreCube, pages: list[str]) -> None:
    """The tags that differ from page to page become lists."""
    found, colours = [], []
    for page in pages:
        with opened(page, "GTiff") as dataset:
            if dataset.dtypes[0] != cube.store.dtype.name:
                raise DataError(f"the pages of {cube.name} differ in type. Save those of one type.")
            colours.append(colours_of(dataset))
            found.append(dataset.tags() | dataset.tags(1))
    lists: dict[str, Any] = {}
    fields: dict[str, Any] = {"palette": colours[0]["palette"]}
    if any(labels := tuple(int(bool(page["label_bands"])) for page in colours)):
        fields["label_bands"] = labels
    for key in dict.fromkeys(key for tags in found for key in tags):
        values = tuple(tags.get(key, "") for tags in found)
        if field := names.BAND_TAGS.get(key.lower()):
            fields[field] = band_field(field, values, len(pages), f"{key!r} in {cube.name}")
        elif key.lower() == names.WAVELENGTH_UNITS:
            fields["wavelength_units"] = values[0]
        elif len(set(values)) > 1 and any(values[1:]):
            lists[f"page {key.removeprefix('TIFFTAG_').lower()}"] = values
    cube.metadata = replace(cube.metadata, **fields, band_extra=lists)


def _as_imagej_stack(cube: StoreCube, path: Path) -> StoreCube:
    """Over 4 GB, ImageJ writes only the first image's directory, and the planes end to end."""
    text = cube.metadata.description or ""
    if not text.startswith("ImageJ="):
        return cube
    keys = dict(re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE))
    # As a description, this would make ImageJ misread every output.
    extra = cube.metadata.extra | {f"imagej {key}": value for key, value in keys.items()}
    cube.metadata = replace(cube.metadata, description=None, extra=extra)
    cube.metadata = filled_in(cube.metadata, _imagej_calibration(keys, cube.shape[0]))
    count = int(keys["images"]) if keys.get("images", "").isdecimal() else 1
    if sum(keys.get(axis, "1") != "1" for axis in ("channels", "slices", "frames")) > 1:
        warn(f"the channels, slices and frames of {path} are all taken as bands, in that order.")
    is_ours = bool(cube.metadata.history)  # release 1 wrote the description back
    if count <= cube.shape[0] or is_ours:
        return cube
    with open_tiff(path) as tiff:
        page, order = tiff.pages.first, tiff.byteorder
        if cube.shape[0] > 1 or page.compression != _UNCOMPRESSED or page.is_tiled:
            raise DataError(
                f"{path} is an ImageJ stack of {count} images, but only {cube.shape[0]} can be "
                "read from it. Fetch it again, or save it from ImageJ as a grey stack."
            )
        offset = page.dataoffsets[0]
    shape, dtype = (count, *cube.shape[1:]), cube.dtype.newbyteorder(order)  # type: ignore[arg-type]
    check_size(path, offset, shape, dtype)
    metadata = replace(cube.metadata.select([0] * count, 1, 0, 0), band_numbers=None)
    return StoreCube(
        RawStore(PlainFile(path), offset, shape, dtype), (0, 1, 2), metadata, path, cube.files
    )


def _imagej_calibration(keys: dict[str, str], band_count: int) -> dict[str, Any]:
    """Its function 0 is the line c0 + c1 * sample, which is also how it stores signed samples."""
    line = finite_numbers([keys.get("c0", ""), keys.get("c1", "")])
    if keys.get("cf") != "0" or not line:
        return {}
    return {"offsets": (line[0],) * band_count, "gains": (line[1],) * band_count}
