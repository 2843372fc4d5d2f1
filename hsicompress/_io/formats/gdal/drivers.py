"""The drivers of GDAL that we use, and how a file of each is known.

GDAL is always told the driver, so it tries no other: not VRT, and none that uses the network.
"""

import re
from pathlib import Path
from typing import NamedTuple

from hsicompress._io.files import signatures
from hsicompress._io.files.neighbours import beside
from hsicompress._io.files.suffixes import LABELS


class Driver(NamedTuple):
    name: str
    mark: bytes  # a pattern that the file's first bytes match
    suffixes: tuple[str, ...] = ()  # a file so named is never taken for ENVI's raw samples
    is_sequential: bool = False  # whether it can only be read from its start
    growth: float = 1.0  # the most that its coding or its overviews add to the samples' bytes
    head_bytes: int = 0  # the most that its label and its tables usually take


_ANY = rb"(?s).*"
_HEAD = 16 << 10
DRIVERS = (
    Driver("PNG", rb"\x89PNG\r\n\x1a\n", (".png",), True),
    Driver("JPEG", rb"\xff\xd8\xff", (".jpg", ".jpeg"), True),
    Driver("GIF", rb"GIF8", (".gif",), True, 1.5),
    Driver("BMP", rb"BM", (".bmp",), True, 1.4),
    Driver("WEBP", rb"(?s)RIFF....WEBP", (".webp",), True, 1.2, _HEAD),
    Driver("PNM", rb"P6\s", (".ppm", ".pnm")),
    Driver(
        "JP2OpenJPEG", b"|".join(map(re.escape, signatures.JPEG2000)), (".jp2", ".j2k"), growth=1.2
    ),
    Driver("HFA", signatures.ERDAS, (".img",), growth=1.5, head_bytes=_HEAD),
    Driver("NITF", rb"(NITF|NSIF)0", (".ntf", ".nitf"), head_bytes=_HEAD),
    Driver("ISIS3", _ANY + rb"Object\s*=\s*IsisCube", (".lbl",), head_bytes=4 * _HEAD),
    Driver("ISIS2", _ANY + rb"\^QUBE\s*=", (".lbl",)),
    Driver("PDS", _ANY + rb"(PDS|ODL)_VERSION_ID\s*=", (".lbl",)),
    Driver("PDS4", _ANY + rb"Product_(Observational|Ancillary).*pds\.nasa\.gov/pds4", (".xml",)),
    Driver("VICAR", rb"LBLSIZE\s*=", (".vic",), head_bytes=_HEAD),
    Driver("ERS", rb"\s*DatasetHeader\s+Begin", (".ers",)),
    Driver(
        "AAIGrid",
        rb"(?is)\s*ncols\s+\d+\s+nrows.{0,200}[xy]llc.*cellsize\s+\S+\s+(nodata|[-\d])",
        (".asc",),
        True,
        growth=8,
    ),
)
ESRI = Driver("EHdr", b"")
_ESRI_DATA = (".bil", ".bip", ".bsq", ".flt", ".raw", ".dat", ".img", ".bin", "")


def by_content(start: bytes) -> Driver | None:
    return next((driver for driver in DRIVERS if re.match(driver.mark, start)), None)


def is_named_as_itself(path: Path, start: bytes) -> bool:
    """Tell whether a file's first bytes and suffix name one driver: samples may start anyhow."""
    driver = by_content(start)
    return bool(driver and path.suffix.lower() in driver.suffixes)


def is_esri(path: Path, start: bytes) -> bool:
    """Tell whether a file is ESRI's .hdr or its data. That header has no word ENVI and no "="."""
    if path.suffix.lower() != ".hdr":
        headers = beside(path, f"{path.stem}.hdr") if path.suffix.lower() in _ESRI_DATA else []
        start = signatures.first_bytes(headers[0]) if headers else b""
    sizes = (
        re.search(rb"(?im)(^|\r)\s*" + key + rb"[ \t]+\d", start) for key in (b"nrows", b"ncols")
    )
    return all(sizes) and b"ENVI" not in start[:64].upper()


def labels_beside(data: Path) -> list[Path]:
    """Return the files that are named as a label of this one would be."""
    return beside(data, *(stem + suffix for stem in (data.stem, data.name) for suffix in LABELS))


def located(path: Path, start: bytes) -> tuple[Path, Driver] | None:
    """Return the file to give GDAL, and its driver: ESRI's data, or the label of bare data."""
    if is_esri(path, start) and not is_named_as_itself(path, start):
        names = [path.stem + suffix for suffix in _ESRI_DATA]
        files = beside(path, *names) if path.suffix.lower() == ".hdr" else [path]
        return (files[0], ESRI) if files else None
    for label in () if is_named_as_itself(path, start) else labels_beside(path):
        text = signatures.first_bytes(label)
        if is_named_as_itself(label, text) and (driver := by_content(text)):
            return label, driver
    driver = by_content(start)
    return (path, driver) if driver else None
