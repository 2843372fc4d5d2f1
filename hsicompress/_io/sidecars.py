"""Sidecar files round an output: which describe it, which describe others, and which may go.

Names are compared without case, as GDAL compares them.
"""

import os
import re
from pathlib import Path

from hsicompress._core.errors import DataError
from hsicompress._core.metadata import INTERLEAVES
from hsicompress._io.files import signatures, suffixes
from hsicompress._io.files.archives import is_archive
from hsicompress._io.files.neighbours import beside, starting_with
from hsicompress._io.formats.envi.files import find_data
from hsicompress._io.formats.envi.reader import Header, described_file
from hsicompress._io.formats.gdal import drivers

# What follows a raster's whole name: x.tif.aux.xml, x.tif.msk.ovr, x.img.sta, x.tifw.
_AFTER_NAME = re.compile(r"(\.(aux\.xml|aux|ovr|msk|enp|sta))+|w")
# What follows its stem, and so may be another raster's. Readers believe these without a check.
_AFTER_STEM = (*suffixes.WORLD_FILES, ".aux", ".rrd", ".sta", ".stx")
# These are believed too, but came with a product and cannot be made again.
_VENDORS = (".rpb", ".imd", "_rpc.txt", "-metadata.xml")
_NEVER_RASTERS = (*suffixes.NO_SAMPLES, ".h5", ".npy", ".zip")


def namesakes(path: Path) -> dict[Path, str]:
    """Return the other files that share this one's stem, each with the rest of its name."""
    if not path.parent.is_dir():
        return {}
    rests = {file: file.name[len(path.stem) :].lower() for file in starting_with(path, path.stem)}
    return {f: rest for f, rest in rests.items() if rest[:1] in ("", ".") and not is_same(f, path)}


def is_same(one: Path, other: Path) -> bool:
    """Tell whether two paths are one entry of a folder, which may have several spellings."""
    if one == other or one.name.lower() != other.name.lower():
        return one == other
    return one.exists() and other.exists() and one.samefile(other)


def headers_of(data: Path) -> list[Path]:
    """Return the ENVI headers that a reader may take for this file's, the likeliest first."""
    found = namesakes(data)
    endings = dict.fromkeys([f"{data.suffix.lower()}.hdr", ".hdr"])
    return [file for ending in endings for file, rest in found.items() if rest == ending]


def described_by(header: Path) -> list[Path]:
    """Return the files that are read through this header, or would be if it were written."""
    found = namesakes(header)
    files = [
        file
        for file, rest in found.items()
        if rest.removesuffix(".gz") in (*suffixes.FLAT, ".l1r")
        and (not rest or f"{rest}.hdr" not in found.values())
    ]
    if not header.is_file():
        return files
    try:
        if described := described_file(header):
            return [*files, described]
        parsed = Header(header)
        return files or [find_data(header, parsed.size, parsed.interleave)]
    except DataError:
        return files


def labels_of(data: Path) -> list[Path]:
    """Return the labels of PDS, ISIS or ER Mapper that name this file as their data."""
    starts = {file: signatures.first_bytes(file) for file in drivers.labels_beside(data)}
    return [
        label
        for label, start in starts.items()
        if drivers.is_named_as_itself(label, start)
        if os.fsencode(data.name).lower() in start.lower()
    ]


def could_pass_for_its_data(header: Path, data: Path) -> bool:
    """Tell whether a reader given this header might open this data file.

    Readers try the usual suffixes, but of .bsq, .bil and .bip only the one that it names.
    """
    try:
        return data.suffix[1:].lower() not in set(INTERLEAVES) - {Header(header).interleave}
    except DataError:
        return True


def sidecars(raster: Path) -> tuple[list[Path], dict[Path, Path]]:
    """Return a raster's own sidecars, and its world files that another file may need too."""
    found, suffix = namesakes(raster), raster.suffix.lower()
    world = _world_suffix(raster)
    twins = [file for file, rest in found.items() if rest == suffix]  # in another case
    others = [
        file
        for file, rest in found.items()
        if rest.count(".") < 2
        and rest not in (*_AFTER_STEM, *_NEVER_RASTERS)
        and not re.fullmatch(r"\.\w{2,4}w", rest.replace(".raw", ""))
    ]
    own, shared = [], {}
    for file, rest in found.items():
        if rest.startswith(suffix) and _AFTER_NAME.fullmatch(rest[len(suffix) :]):
            if not any(file.name.startswith(twin.name) for twin in twins):
                own.append(file)
        elif rest == world or rest in _AFTER_STEM:
            users = [o for o in others if rest != world or _world_suffix(o) == world]
            if not users:
                own.append(file)
            elif rest in (world, *suffixes.WORLD_FILES):
                shared[file] = users[0]
    if suffix in suffixes.TIFF:  # ENVI keeps a TIFF's wavelengths in a header
        own += [h for h in headers_of(raster) if h.stem == raster.name or _is_for_tiff(h, raster)]
    return own, shared


def _is_for_tiff(header: Path, raster: Path) -> bool:
    try:
        says_so = "tiff" in Header(header).keys.get("file type", "").lower()
    except DataError:
        return False
    return says_so and all(is_same(file, raster) for file in described_by(header))


def vendors_notes(raster: Path) -> list[Path]:
    """Return the vendor's files that are read with this raster, which are not ours to remove."""
    notes = beside(raster, *(raster.stem + ending for ending in _VENDORS))
    if raster.suffix.lower() in suffixes.TIFF:
        notes += [
            header
            for header in headers_of(raster)
            if header.stem != raster.name and not _is_for_tiff(header, raster)
            if all(is_same(file, raster) for file in described_by(header))
        ]
    return notes


def _world_suffix(raster: Path) -> str:
    """Return the suffix of a raster's world file: .tif has .tfw, and .bil .blw."""
    return f"{raster.suffix[:2]}{raster.suffix[-1:]}w".lower()


def role_of(path: Path) -> str | None:
    """Say what part of a cube a file of this name is, if any."""
    name, suffix = path.name.lower(), path.suffix.lower()
    if suffix == ".hdr" and (path.is_file() or described_by(path)):
        return "the header of a cube"
    if suffix in suffixes.FLAT and (headers := headers_of(path)):
        return f"the data of {headers[0].name}"
    if (ending := re.search(r"(\.(aux\.xml|ovr|msk))+$", name)) and ending.start():
        raster = path.with_name(path.name[: ending.start()])
        if raster.is_file():
            return f"a part of {raster.name}"
    if not path.is_file() or not (start := signatures.first_bytes(path)):
        return None
    is_flat = re.match(rb"P[25]\s", start) or suffix in (".img", *suffixes.INTERLEAVED, ".gz")
    if is_flat or describes_itself(path, start) or is_archive(path):
        return "a cube or a picture of another format"
    if re.match(rb"(\xef\xbb\xbf)?\s*ENVI\s", start) or is_product_header(name):
        return "the header of a cube"
    if any(path in described_by(header) for header in headers_of(path)):
        return "the data of a cube"
    return None


def describes_itself(path: Path, start: bytes) -> bool:
    """Tell whether a file that starts so is a cube or a picture that needs no ENVI header."""
    return signatures.is_array(start) or drivers.is_named_as_itself(path, start)


def is_product_header(name: str) -> bool:
    """Tell whether a name is that of Hyperion's MTL file or of EnMAP's metadata."""
    return bool(re.search(r"_MTL[^.]*\.(TXT|L1T|L1G\w*)$|METADATA\.XML$", name.upper()))
