"""EnMAP and DESIS, which DLR delivers as a SPECTRAL_IMAGE and a METADATA.XML."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, warn
from hsicompress._core.fields import band_field, nodata_value
from hsicompress._core.text import read_xml
from hsicompress._io.carrier import filled_in
from hsicompress._io.files.members import Members
from hsicompress._io.files.neighbours import beside, starting_with
from hsicompress._io.sensors.interface import SensorLayout

_IMAGE = re.compile(
    r"(.*)SPECTRAL_IMAGE(_VNIR|_SWIR)?(_COG)?\.(TIFF?|GEOTIFF|BSQ|BIL|BIP|JP2|JPEG2000)", re.I
)
_CENTRE = "wavelengthCenterOfBand"
_ELEMENTS = {  # EnMAP's name, then DESIS's
    "wavelengths": (_CENTRE,),
    "fwhm": ("FWHMOfBand", "wavelengthWidthOfBand"),
    "gains": ("GainOfBand", "gainOfBand"),
    "offsets": ("OffsetOfBand", "offsetOfBand"),
}


class Dlr(SensorLayout):
    def products_in(self, members: Members) -> list[str]:
        return [name for name in members.names() if _IMAGE.fullmatch(name)]

    def image_for(self, path: Path) -> Path | None:
        if not path.name.upper().endswith("METADATA.XML"):
            return None
        images = starting_with(path, path.name[: -len("METADATA.XML")] + "SPECTRAL_IMAGE")
        images = [image for image in images if _IMAGE.fullmatch(image.name)]
        if len(images) != 1:
            found = " and ".join(image.name for image in images) or "no SPECTRAL_IMAGE"
            raise DataError(
                f"beside {path} there is {found}. Give the image to compress as the input."
            )
        return images[0]

    def describe_raster(self, cube: Cube, path: Path) -> None:
        found = _IMAGE.fullmatch(path.name)
        prefix = found[1] if found else f"{path.stem}-"
        xmls = beside(path, f"{prefix}METADATA.XML")
        if not xmls or xmls[0].absolute() in cube.files:
            return
        cube.files += (xmls[0].absolute(),)
        fields = _fields(xmls[0], (found[2] or "").upper() if found else "", cube.shape[0])
        own = cube.metadata
        if fields.get("wavelengths") and not (own.wavelengths and own.fwhm):
            # Centres and widths come from one source, so that their units agree.
            own = replace(own, wavelengths=None, fwhm=None, wavelength_units=None)
        cube.metadata = filled_in(own, fields)
        read = {file.name for file in cube.files}
        files = starting_with(path, prefix) if prefix else []
        others = [file.name for file in files if file.name not in read and file.suffix != ".h5"]
        cube.unread += (f"{xmls[0].name} (but for its band lists and nodata)", *others)


def _fields(xml: Path, detector: str, count: int) -> dict[str, Any]:
    """Read the band lists and the nodata value from the XML, as fields of Metadata."""
    root = _parse(xml)
    bands = _bands(root)
    if detector:  # level 1B has an image for each, and one list for both
        bands = bands[:count] if detector == "_VNIR" else bands[-count:]
    if len(bands) != count:
        warn(f"{xml} describes {len(bands)} bands and the image has {count}, so it is ignored.")
        return {}
    background = root.findtext(".//{*}backgroundValue")
    fields: dict[str, Any] = {
        "wavelength_units": "Nanometers",
        "nodata": nodata_value(background, f"backgroundValue in {xml}"),
    }
    for field, elements in _ELEMENTS.items():
        for element in elements:
            if any(values := [band.findtext("{*}" + element, "") for band in bands]):
                fields[field] = band_field(field, values, count, f"{element} in {xml}")
    return fields


def _bands(root: ElementTree.Element) -> list[ElementTree.Element]:
    def number(band: ElementTree.Element) -> str:
        return band.get("number") or band.findtext("{*}bandNumber", "").strip()

    bands = [band for band in root.iter() if band.find("{*}" + _CENTRE) is not None]
    if all(number(band).isdecimal() for band in bands):
        bands.sort(key=lambda band: int(number(band)))
    return bands


def _parse(xml: Path) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(read_xml(xml, "a product's metadata"))
    except ElementTree.ParseError as error:
        raise DataError(
            f"{xml} is not well-formed XML: {error}. Fetch it again, or move it away to go on "
            "without wavelengths."
        ) from error
