"""Open a raster that GDAL reads as a Cube."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import Interleaving
from rasterio.errors import RasterioIOError

from hsicompress._core.errors import DataError, warn
from hsicompress._core.limits import check_shape
from hsicompress._core.metadata import Metadata
from hsicompress._io.carrier import filled_in
from hsicompress._io.files import suffixes
from hsicompress._io.files.aliases import true_name
from hsicompress._io.files.left_out import name_left_out
from hsicompress._io.files.signatures import first_bytes
from hsicompress._io.formats.gdal import confinement, pds3
from hsicompress._io.formats.gdal.companions import (
    add_header_beside,
    is_as_gdal_writes,
    name_unread_parts,
)
from hsicompress._io.formats.gdal.dataset import GdalStore, opened
from hsicompress._io.formats.gdal.description import described
from hsicompress._io.formats.gdal.drivers import ESRI, Driver, located
from hsicompress._io.formats.gdal.erdas import check_is_whole
from hsicompress._io.formats.gdal.esri import as_its_header_says
from hsicompress._io.formats.gdal.pds3 import Block
from hsicompress._io.formats.gdal.planetary import add_label
from hsicompress._io.formats.gdal.tiff.fields import add_camera_fields
from hsicompress._io.samples.cached import cache_if_transposed, cache_if_wasteful, cached
from hsicompress._io.samples.store import StoreCube

_BAND_HEAD_BYTES = 4 << 10  # for each band's histogram, projection and lists


def open_raster(given: Path) -> StoreCube:
    if not (found := located(given, first_bytes(given))):
        raise DataError(
            f"{given} has no data file: there is no {given.stem}.bil, .bip, .bsq or .flt beside "
            "it. Put the data file in the same folder, under the same name."
        )
    path, driver = found
    label = confinement.label_text(path, driver.name)
    confinement.check_before_opening(path, label)
    if driver.name in ("PDS", "ISIS2") and (block := pds3.flat_object(label)):
        cube = _pds3_cube(path, driver, block, label)
    else:
        cube = _gdals_cube(path, driver)
    if not any(given.samefile(file) for file in cube.files):
        raise DataError(
            f"{path.name} describes another file than {given}. Give the file's own label."
        )
    if label and driver.name != "ERS":
        add_label(cube, label, driver.name, path)
    if driver.name == "JPEG":
        add_camera_fields(cube, path)
    if driver.name == "JP2OpenJPEG":
        add_header_beside(cube, path)
    return cube


def _gdals_cube(path: Path, driver: Driver) -> StoreCube:
    with opened(path.absolute(), driver.name) as dataset:
        cube, chunk = cube_of(dataset, path)
        others = dataset.tags(ns="SUBDATASETS")
    if len(others) > 2:
        name_left_out(path, [text for key, text in others.items() if key.endswith("_DESC")][1:])
    if driver.name == "HFA":
        check_is_whole(cube.files, cube.shape, cube.dtype)
    if driver == ESRI:
        return as_its_header_says(cube, path)
    assert isinstance(cube.store, GdalStore)
    cube.store.explained = _explained(cube, chunk, driver)
    if driver.is_sequential:
        return cached(cube, (chunk[0], *cube.shape[1:]))
    return cache_if_wasteful(cube, chunk)


def _explained(cube: StoreCube, chunk: tuple[int, ...], driver: Driver) -> dict[Path, int]:
    """Return the most bytes that a cube's whole tiles and their label take in its largest file."""
    padded = math.prod(-(-side // n) * n for side, n in zip(cube.shape, chunk, strict=True))
    size = padded * cube.store.dtype.itemsize * driver.growth + driver.head_bytes
    size += _BAND_HEAD_BYTES * cube.shape[0] * bool(driver.head_bytes)
    files = [file for file in cube.files if file.suffix.lower() not in suffixes.NO_SAMPLES]
    return {max(files, key=lambda file: file.stat().st_size): int(size)} if files else {}


def _pds3_cube(path: Path, driver: Driver, block: Block, label: str) -> StoreCube:
    """Open a PDS3 cube where its label puts it, with GDAL's metadata if GDAL sees that cube."""
    cube, metadata = pds3.flat_cube(block, path), None
    with suppress(RasterioIOError), opened(path.absolute(), driver.name) as dataset:
        if (dataset.count, *dataset.shape) == cube.shape:
            seen = cube_of(dataset, path)[0]
            cube.files += seen.files
            is_same_type = seen.dtype == cube.dtype  # else its nodata is another type's
            metadata = seen.metadata if is_same_type else replace(seen.metadata, nodata=None)
    if not metadata and "MAP_PROJECTION" in label.upper():
        warn(f"the map projection of {path} is kept only as the label's text, not as a grid.")
    cube.metadata = filled_in(metadata or Metadata(), vars(cube.metadata))
    cube.files = tuple(dict.fromkeys(cube.files))
    return cache_if_transposed(cube)


def cube_of(dataset: Any, path: Path) -> tuple[StoreCube, tuple[int, ...]]:
    """Return an open dataset's cube, and the shape of the least that GDAL reads at a time."""
    confinement.check_overviews(dataset, path)
    if len(set(dataset.dtypes)) != 1:
        raise DataError(
            f"{path} has no bands, or bands of several types. Save those of one type as a GeoTIFF."
        )
    shape = (dataset.count, *dataset.shape)
    dtype = np.dtype("c8" if "complex" in dataset.dtypes[0] else dataset.dtypes[0])
    check_shape(shape, dtype.itemsize, str(path))
    files = [true_name(Path(file), Path(dataset.name), path.absolute()) for file in dataset.files]
    confinement.check_files(files, path.absolute())
    store = GdalStore(str(path.absolute()), dataset.driver, shape, dtype)
    files = [file for file in files if not _is_passed_over(file, dataset)]
    cube = StoreCube(store, (0, 1, 2), described(dataset, path), path, files)
    for file in files:
        if file.name.lower().endswith(".aux.xml"):
            name_unread_parts(file)
    is_apart = dataset.interleaving == Interleaving.band or dataset.block_shapes[0][0] == 1
    together = 1 if is_apart and dataset.interleaving != Interleaving.pixel else dataset.count
    return cube, (together, *dataset.block_shapes[0])


def _is_passed_over(file: Path, dataset: Any) -> bool:
    """Tell whether GDAL lists this among a dataset's files though it could not read it."""
    if file.name.lower().endswith(".aux.xml"):
        return not is_as_gdal_writes(file)
    return file.suffix.lower() == ".prj" and not dataset.crs
