"""Add what the files beside a raster say of it: GDAL's .aux.xml, and an ENVI header."""

from dataclasses import replace
from pathlib import Path
from uuid import uuid4
from xml.etree import ElementTree

import rasterio

from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, warn
from hsicompress._core.text import finite_number, read_xml
from hsicompress._io.carrier import without_envi_domain
from hsicompress._io.files.left_out import name_left_out
from hsicompress._io.formats.envi.files import headers_of
from hsicompress._io.formats.envi.keys import read_header, to_metadata
from hsicompress._io.formats.envi.reader import describes_flat_file
from hsicompress._io.formats.gdal.confinement import check_overviews
from hsicompress._io.formats.gdal.dataset import no_grid_needed, opened
from hsicompress._io.formats.gdal.description import completed, described
from hsicompress._io.nodata import BAND_NODATA

_UNREAD = {"<CategoryNames": "the names of its classes", "<GDALRasterAttr": "its attribute table"}
_MOST_BYTES = 64 << 20
_KIND = "GDAL's auxiliary metadata"


def name_unread_parts(xml: Path) -> None:
    """Warn of an .aux.xml's class names and attribute table, which rasterio cannot read."""
    with xml.open("rb") as file:
        content = file.read(_MOST_BYTES)
    name_left_out(xml, [what for mark, what in _UNREAD.items() if mark.encode() in content])


def is_as_gdal_writes(xml: Path) -> bool:
    """Tell whether GDAL reads an .aux.xml. It skips one with a declaration or another encoding."""
    with xml.open("rb") as file:
        content = file.read(_MOST_BYTES)
    try:
        ElementTree.fromstring(content)
    except (ElementTree.ParseError, ValueError, LookupError):
        return False
    return content.lstrip().startswith(b"<PAMDataset")


def add_auxiliary(cube: Cube, xml: Path) -> None:
    """Fill the gaps in a cube's metadata from an .aux.xml that GDAL did not read with the cube.

    GDAL is made to read it beside an empty TIFF of the cube's size.
    """
    cube.files += (xml.absolute(),)
    try:
        text, folder = read_xml(xml, _KIND), uuid4().hex
        ElementTree.fromstring(text)
    except (DataError, ElementTree.ParseError):  # GDAL would pass over it without a word
        cube.unread += (xml.name,)
        return
    bands, rows, columns = cube.shape
    options = {"dtype": "float64", "sparse_ok": True, "blockysize": rows, "interleave": "band"}
    with rasterio.MemoryFile(dirname=folder, filename="cube.tif") as stand_in, no_grid_needed():
        stand_in.open("GTiff", columns, rows, bands, **options).close()
        with (
            rasterio.MemoryFile(text.encode(), dirname=folder, filename="cube.tif.aux.xml"),
            opened(stand_in.name, "GTiff") as dataset,
        ):
            check_overviews(dataset, xml)
            found = described(dataset, xml)
    name_unread_parts(xml)
    if cube.metadata.nodata is not None and not all(found.band_extra.get(BAND_NODATA, "-")):
        lists = {key: items for key, items in found.band_extra.items() if key != BAND_NODATA}
        found = replace(found, band_extra=lists, missing_values=())  # it is of some bands only
    cube.metadata = completed(cube.metadata, replace(without_envi_domain(found), interleave=None))


def add_header_beside(cube: Cube, path: Path) -> None:
    """Fill the gaps in a raster's metadata from its ENVI header, unless that is another file's."""
    for header in headers_of(path):
        try:
            keys = read_header(header)
        except DataError:
            cube.unread += (header.name,)
            continue
        if header.stem.lower() != path.name.lower() and describes_flat_file(header, keys):
            continue
        sizes = [finite_number(keys.get(key, "")) for key in ("bands", "lines", "samples")]
        if any(size not in (None, side) for size, side in zip(sizes, cube.shape, strict=True)):
            warn(f"{header} describes a cube of another size than {path.name}, so it is ignored.")
            continue
        cube.metadata = completed(cube.metadata, to_metadata(keys, cube.shape[0], str(header)))
        cube.files += (header.absolute(),)
        return
