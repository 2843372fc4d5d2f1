"""Recognise Hyperion's two products: L1R in HDF4, and L1T as a GeoTIFF for each band."""

import re
from dataclasses import replace
from pathlib import Path

from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, warn
from hsicompress._core.fields import as_string
from hsicompress._core.text import decode
from hsicompress._io.carrier import filled_in
from hsicompress._io.files.members import Members
from hsicompress._io.files.neighbours import beside, starting_with
from hsicompress._io.formats.catalogue import Catalogue
from hsicompress._io.formats.envi.keys import read_header, to_metadata
from hsicompress._io.samples.axes import named_band_axis
from hsicompress._io.samples.store import StoreCube
from hsicompress._io.sensors.hyperion.bands import BANDS, nominal
from hsicompress._io.sensors.interface import SensorLayout

_COLUMNS = 256
_L1R = re.compile(r"\.L1R$", re.IGNORECASE)
_MTL = re.compile(r"_MTL[^/]*\.(TXT|L1T|L1G\w*)$", re.IGNORECASE)
_BAND = re.compile(r"EO1H[^/]*_B\d{3}(_L1\w*)?\.TIFF?$", re.IGNORECASE)
_L1R_AXES = ("y", "band", "x")


class Hyperion(SensorLayout):
    def arrange(self, catalogue: Catalogue) -> None:
        for name, entry in catalogue.entries.items():
            if _is_radiance(catalogue, name):  # the other cube in an L1R is its flag mask
                entry.dims = _L1R_AXES
                catalogue.preferred.append(name)

    def describe_array(self, cube: StoreCube, catalogue: Catalogue, name: str) -> None:
        if _is_radiance(catalogue, name) and cube.axes[0] == 1:
            _describe_l1r(cube, catalogue.path)

    def products_in(self, members: Members) -> list[str]:
        names = members.names()
        bands = list(filter(_BAND.search, names))
        return [*filter(_L1R.search, names), *(list(filter(_MTL.search, names)) or bands[:1])]

    def open_member(self, members: Members, name: str, start: bytes) -> Cube | None:
        is_mtl = "L1_METADATA_FILE" in decode(start).upper()[:200] or _MTL.search(name)
        is_band = _BAND.search(name) and not start  # given alone, a band is just a GeoTIFF
        if not (is_mtl or is_band):
            return None
        from hsicompress._io.sensors.hyperion.l1t import open_l1t

        return open_l1t(members, name if is_mtl else None)


def _is_radiance(catalogue: Catalogue, name: str) -> bool:
    """Tell whether an array is an L1R's radiance. Any file may have a side of 242."""
    entry = catalogue.entries[name]
    shape = entry.shape
    if not (catalogue.is_hdf4 and entry.store and len(shape) == 3 and shape[1] == BANDS):
        return False
    words = " ".join([catalogue.path.name, name, *map(as_string, catalogue.attrs.values())])
    is_named = re.search(r"EO1H|\.L1R|hyperion", words, re.IGNORECASE)
    is_alike = named_band_axis(entry.dims) in (None, 1) and (is_named or shape[2] == _COLUMNS)
    return bool(is_alike) and entry.store().dtype == "i2"


def _describe_l1r(cube: StoreCube, path: Path) -> None:
    """Describe an L1R by its ENVI header, else by its attributes, else as Hyperion usually is."""
    others = [file for file in starting_with(path, path.stem) if file.name != path.name]
    metadata = cube.metadata
    for header in beside(path, f"{path.stem}.hdr", f"{path.stem}.L1R.hdr")[:1]:
        cube.files = (path, header)
        try:
            own = to_metadata(read_header(header), BANDS, str(header))
            metadata = filled_in(own, vars(metadata))
        except DataError as error:
            warn(f"{error} Hyperion's nominal wavelengths are used instead.")
    metadata = filled_in(metadata, vars(nominal(range(1, BANDS + 1))))
    cube.metadata = replace(metadata, interleave="bil")
    read = {file.name.lower() for file in cube.files}
    cube.unread = tuple(file.name for file in others if file.name.lower() not in read)
