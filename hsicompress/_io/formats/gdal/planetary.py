"""Add the wavelengths and special values in PDS and ISIS labels, which GDAL does not pass on."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.text import finite_numbers
from hsicompress._io.carrier import filled_in
from hsicompress._io.files.left_out import name_left_out

# ISIS marks null and saturated pixels with the values outside these.
_FLOAT_MINIMUM = float(np.uint32(0xFF7FFFFA).view(np.float32))
_VALID = {"u1": (1, 254), "i2": (-32752, None), "u2": (3, 65522), "f4": (_FLOAT_MINIMUM, None)}
_LISTS = {"wavelengths": ("BAND_BIN_CENTER|Center", "center_wavelength")}
_LISTS["fwhm"] = ("BAND_BIN_WIDTH|Width", "bin_width_wavelength")
_UNITS = re.compile(r'BAND_BIN_UNIT\s*=\s*"?(\w+)|center_wavelength unit="(\w+)"')
_SPECIAL = re.compile(
    r"\b(?:CORE_(?:NULL|(?:LOW|HIGH)_\w+_SATURATION)|(?:MISSING|INVALID)_CONSTANT)\s*=\s*(\S+)"
    r"|<\w+_(?:constant|saturation)>([^<]*)<"
)
_OTHER_OBJECTS = re.compile(
    r"^\s*(?:\^(?!IMAGE\b|QUBE|SPECTRAL_QUBE|Core|DESCRIPTION|STRUCTURE|DATA_SET)(\w+)\s*="
    r"|Object\s*=\s*(?-i:(Table|History|OriginalLabel|Polygon))\b|<(Table_\w+)>)",
    re.MULTILINE,
)
_SUFFIXES = re.compile(r"SUFFIX_ITEMS\s*=\s*\([^)]*[1-9]|LINE_(PRE|SUF)FIX_BYTES\s*=\s*[1-9]")
# Samples may follow the label's last line, and a quoted text may hold a line like it.
_TEXT_OR_END = re.compile(r'(?im)=\s*"[^"]*"|^[ \t]*(End)[ \t]*\r?$')


def add_label(cube: Cube, label: str, driver: str, path: Path) -> None:
    metadata = cube.metadata
    end = next((found for found in _TEXT_OR_END.finditer(label) if found[1]), None)
    label = label[: end.end()] if end else label
    fields: dict[str, Any] = {}
    for field, (keys, element) in _LISTS.items():
        listed = re.search(rf"\b(?:{keys})\s*=\s*\(([^)]*)\)", label)
        items = listed[1].split(",") if listed else re.findall(rf":{element}[^>]*>([^<]+)</", label)
        numbers = finite_numbers([item.partition("<")[0] for item in items])
        fields[field] = numbers if numbers and len(numbers) == cube.shape[0] else None
    if fields["wavelengths"] and (units := _UNITS.search(label)):
        fields["wavelength_units"] = units[1] or units[2]
    special = (finite_numbers([a or b]) or () for a, b in _SPECIAL.findall(label))
    values = dict.fromkeys((*metadata.missing_values, *(n for found in special for n in found)))
    metadata = replace(metadata, missing_values=tuple(n for n in values if n != metadata.nodata))
    if driver.startswith("ISIS"):
        fields["valid_range"] = _VALID.get(cube.dtype.str[1:])
    if not any(name.endswith(f":{driver}") for name in metadata.domains):
        fields["domains"] = {"LABEL": {"text": label}}
    others = ["".join(found) for found in _OTHER_OBJECTS.findall(label)]
    others += ["the planes or bytes beside its samples"] if _SUFFIXES.search(label) else []
    name_left_out(path, list(dict.fromkeys(others)))
    cube.metadata = filled_in(metadata, fields)
