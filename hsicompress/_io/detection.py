"""Open one file: recognise its format, call its reader, and add what its companions say."""

import math
from dataclasses import replace
from pathlib import Path

from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, LeftOutWarning, warn_after_all, withholding_warnings
from hsicompress._core.fields import band_field, nanometres_per
from hsicompress._core.metadata import Metadata
from hsicompress._io.accounting import account_for
from hsicompress._io.crs import crs_in_prj
from hsicompress._io.files import signatures, suffixes
from hsicompress._io.files.left_out import warn_of_ignored
from hsicompress._io.files.members import Members
from hsicompress._io.files.neighbours import beside, starting_with
from hsicompress._io.formats.envi.reader import described_file
from hsicompress._io.formats.gdal.drivers import is_esri
from hsicompress._io.formats.table import Format, format_of, load
from hsicompress._io.named_arrays.cube import arrange, cube_in
from hsicompress._io.samples.choice import Shapes
from hsicompress._io.sensors import sensors

_AUXILIARY = ".aux.xml"


def array_shapes(path: Path) -> Shapes:
    """Return the shapes of the arrays that `variable` can name; none in a format of one cube."""
    format_ = format_of(path)
    if not (format_ and format_.catalogue):
        return {}
    with load(format_.catalogue)(path) as catalogue:
        shapes = catalogue.shapes
        arrange(catalogue)
        return {name: catalogue.shown(name) for name in shapes}


def open_file(path: Path, variable: str | None, band_axis: int | None) -> Cube:
    """Open the cube in a file that is no archive."""
    if not (start := signatures.first_bytes(path)):
        raise DataError(f"{path} is empty. Fetch it again.")
    if cube := open_member(Members(path.parent), path.name, start, variable, band_axis):
        return cube
    path = _image_for(path)
    if not (format_ := format_of(path)):
        raise DataError(
            f"{path} is not in a recognised format, and has no ENVI header ({path.stem}.hdr) "
            "beside it. Give an ENVI, GeoTIFF, HDF, NetCDF, MATLAB, .npy, PDS, ISIS, ESRI or ERDAS "
            "cube, a sensor's product or a plain image; convert others with gdal_translate."
        )
    with withholding_warnings() as held:
        cube = _read(format_, path, variable, band_axis)
    warn_after_all(held)
    account_for(path, cube, any(category is LeftOutWarning for _, category in held))
    is_raster = bool(format_.raster or format_.stack)
    if is_raster:
        data = next((file for file in cube.files if file.suffix.lower() != ".hdr"), path)
        for sensor in sensors():
            sensor.describe_raster(cube, data)
    _add_companions(cube, is_raster)
    cube.metadata = _with_imagery(cube.metadata, path)
    return cube


def open_member(
    members: Members, name: str, start: bytes, variable: str | None, band_axis: int | None
) -> Cube | None:
    """Open a sensor's product of several files, if `name` is one that stands for it."""
    for sensor in sensors():
        if cube := sensor.open_member(members, name, start):
            warn_of_ignored(members.path / name, variable, band_axis)
            return cube
    return None


def _read(format_: Format, path: Path, variable: str | None, band_axis: int | None) -> Cube:
    if format_.catalogue:
        with load(format_.catalogue)(path) as catalogue:
            return cube_in(catalogue, variable, band_axis)
    if reader := format_.array or format_.stack:
        return load(reader)(path, variable, band_axis)
    cube = load(format_.raster)(path)
    warn_of_ignored(path, variable, band_axis)
    return cube


def _image_for(path: Path) -> Path:
    """Return the file that holds the samples, where the one given only describes them."""
    if path.name.lower().endswith(_AUXILIARY):
        return next(iter(beside(path, path.name[: -len(_AUXILIARY)])), path)
    if path.suffix.lower() == ".hdr" and not is_esri(path, signatures.first_bytes(path)):
        return described_file(path) or path
    return next(filter(None, (sensor.image_for(path) for sensor in sensors())), path)


def _add_companions(cube: Cube, is_raster: bool) -> None:
    """Read GDAL's notes on a raster, and name the other files of metadata that nothing has read."""
    for file in cube.files:
        for other in starting_with(file, file.stem):
            endings = {other.name.lower().removeprefix(n.lower()) for n in (file.stem, file.name)}
            is_auxiliary = other.name.lower() == file.name.lower() + _AUXILIARY
            if other in cube.files or not (is_auxiliary or endings & suffixes.METADATA_ENDINGS):
                continue
            if is_auxiliary and is_raster:
                from hsicompress._io.formats.gdal.companions import add_auxiliary

                add_auxiliary(cube, other)
            elif not (is_raster and other.suffix.lower() == ".prj" and _add_prj(cube, other)):
                cube.unread += (other.name,)


def _with_imagery(metadata: Metadata, path: Path) -> Metadata:
    """Take the wavelengths and widths that nothing else gave from GDAL's IMAGERY domain.

    It comes last, because GDAL rounds them there. Widths are given the wavelengths' unit.
    """
    tags = metadata.band_domains.get("IMAGERY", {})
    if not tags or (metadata.wavelengths and metadata.fwhm):
        return metadata
    centres, widths = (
        band_field("fwhm", tags[key], len(tags[key]), f"{key!r} in {path}") if key in tags else None
        for key in ("CENTRAL_WAVELENGTH_UM", "FWHM_UM")
    )
    if not metadata.wavelengths:
        unit = "Micrometers" if centres or widths else metadata.wavelength_units
        return replace(
            metadata, wavelengths=centres, fwhm=widths or metadata.fwhm, wavelength_units=unit
        )
    if not widths:
        return metadata
    size = nanometres_per(metadata.wavelength_units or "")
    factor = size and 1000 / size
    if not factor and centres and max(centres) > 0:  # the two lists show the unit
        ratio = max(metadata.wavelengths) / max(centres)
        factor = next((n for n in (1, 1000) if math.isclose(ratio, n, rel_tol=0.01)), None)
    if not factor:
        return metadata  # they are still carried as tags
    return replace(metadata, fwhm=tuple(float(f"{width * factor:.12g}") for width in widths))


def _add_prj(cube: Cube, prj: Path) -> bool:
    """Take a missing CRS from a .prj file, which GDAL reads beside few formats."""
    metadata = cube.metadata
    if metadata.crs or metadata.projection or not metadata.transform:
        return False
    if not (crs := crs_in_prj(prj)):
        return False
    cube.metadata = replace(metadata, crs=crs)
    cube.files += (prj.absolute(),)
    return True
