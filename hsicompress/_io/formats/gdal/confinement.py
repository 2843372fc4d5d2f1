"""Keep GDAL to a file and its companions.

A label names its data file, and GDAL opens overviews, masks and some data files with any driver.
So a label or a VRT under such a name could make it read other folders, or the network.
"""

import re
from pathlib import Path
from typing import Any

from hsicompress._core.errors import DataError
from hsicompress._core.text import decode
from hsicompress._io.files import signatures
from hsicompress._io.files.neighbours import beside, starting_with

_LABEL_BYTES = 4 << 20
_LABELLED = ("PDS", "PDS4", "ISIS2", "ISIS3", "ERS")
_COMMENT = re.compile(r'("[^"]*")|/\*.*?\*/', re.DOTALL)  # a quoted text holds none
_NAME = r"""\s*=[\s(]*("[^"]*"|'[^']*'|[^\s,)<]+)"""
_POINTERS = [rf"(?:\^(?:IMAGE|QUBE|SPECTRAL_QUBE|Core)|\bDataFile){_NAME}"]
_POINTERS += [r"<(?:\w+:)?file_name[^>]*>(.*?)</"]
_ANY_DRIVER = re.compile(
    r"\bCOMPRESSED_FILE|\bFormat\s*=\W*GeoTIFF|DataSetType\W*Translated", re.IGNORECASE
)
_MAY_NAME_FILES = re.compile(rb"[<{=]|^(SQLite|PCIDSK|NITF|%PDF|PK)")  # markup, or a container
_RASTERS = (*signatures.TIFF, *signatures.JPEG2000, signatures.ERDAS)


def label_text(path: Path, driver: str) -> str:
    """Return the text at the start of a file, if its format begins with a label."""
    if driver not in _LABELLED:
        return ""
    with path.open("rb") as file:
        return decode(file.read(_LABEL_BYTES).partition(b"\0")[0])


def check_before_opening(path: Path, label: str) -> None:
    """Refuse a label, an overview or a mask that could lead GDAL to other files."""
    is_handed_on, files = _ANY_DRIVER.search(label), [path]
    for pattern in [*_POINTERS, rf"\bFILE_NAME{_NAME}"] if is_handed_on else _POINTERS:
        for found in re.findall(f"(?is){pattern}", _COMMENT.sub(r"\1", label)):
            name = found.strip().strip("\"'")
            if re.search(r"[/\\:&<\n]", name) or name.startswith(".."):
                raise _refusal(path, f"names {name[:80]!r}, which is not a file beside it")
            files += beside(path, name) if is_handed_on and name.strip(".") else []
    if is_handed_on:  # ER Mapper's data may go unnamed
        files += beside(path, path.stem)
    sidecars = [other for file in files for other in starting_with(file, file.name + ".")]
    for file in (*files[1:], *(f for f in sidecars if f.suffix.lower() in (".ovr", ".msk"))):
        start = signatures.first_bytes(file)
        if not start.startswith(_RASTERS) and _MAY_NAME_FILES.search(start):
            raise _refusal(path, f"leads to {file.name}, which could name other files")


def check_overviews(dataset: Any, path: Path) -> None:
    """Refuse overviews that lie elsewhere. Asking GDAL for files or masks would open them."""
    name = dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS")
    if name and name.removeprefix(":::BASE:::") != f"{path.name}.ovr":
        raise _refusal(path, f"names the overviews {name[:80]!r}, which are not its companion")


def check_files(files: list[Path], path: Path) -> None:
    for file in files:
        if file.parent != path.parent:
            raise _refusal(path, f"names {str(file)[:80]!r}, which is not a file beside it")


def _refusal(path: Path, what: str) -> DataError:
    return DataError(
        f"{path} {what}. Only a file and its companions are read: remove that, or convert the "
        "raster with gdal_translate if you trust it."
    )
