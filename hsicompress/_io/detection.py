"""Open one file: recognise its format, call its reader, and add what its companions say."""

from dataclasses import replace
from pathlib import Path

from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, warn
from hsicompress._io.crs import crs_in_prj
from hsicompress._io.files import signatures, suffixes
from hsicompress._io.files.members import Members
from hsicompress._io.files.neighbours import beside, starting_with
from hsicompress._io.formats.envi.reader import described_file
from hsicompress._io.formats.gdal.drivers import is_esri
from hsicompress._io.formats.table import format_of, load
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
    for sensor in sensors():
        if cube := sensor.open_member(Members(path.parent), path.name, start):
            _warn_of_ignored(path, variable, band_axis)
            return cube
    path = _image_for(path)
    if not (format_ := format_of(path)):
        raise DataError(
            f"{path} is not in a recognised format, and has no ENVI header ({path.stem}.hdr) "
            "beside it. Give an ENVI, GeoTIFF, HDF, NetCDF, MATLAB, .npy, PDS, ISIS, ESRI or ERDAS "
            "cube, a sensor's product or a plain image; convert others with gdal_translate."
        )
    if format_.catalogue:
        with load(format_.catalogue)(path) as catalogue:
            cube = cube_in(catalogue, variable, band_axis)
    elif format_.array:
        _warn_of_ignored(path, variable, None)
        cube = load(format_.array)(path, band_axis)
    else:
        cube = load(format_.raster)(path)
        _warn_of_ignored(path, variable, band_axis)
        data = next((file for file in cube.files if file.suffix.lower() != ".hdr"), path)
        for sensor in sensors():
            sensor.describe_raster(cube, data)
    _add_companions(cube, is_raster=bool(format_.raster))
    return cube


def _image_for(path: Path) -> Path:
    """Return the file that holds the samples, where the one given only describes them."""
    if path.name.lower().endswith(_AUXILIARY):
        return next(iter(beside(path, path.name[: -len(_AUXILIARY)])), path)
    if path.suffix.lower() == ".hdr" and not is_esri(path, signatures.first_bytes(path)):
        return described_file(path) or path
    return next(filter(None, (sensor.image_for(path) for sensor in sensors())), path)


def _warn_of_ignored(path: Path, variable: str | None, band_axis: int | None) -> None:
    if variable is not None:
        warn(f"{path} holds one cube, so --variable is ignored.")
    if band_axis is not None:
        warn(f"{path} says where its bands are, so --band-axis is ignored.")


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
