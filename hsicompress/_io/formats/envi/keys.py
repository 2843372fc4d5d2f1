"""Convert between an ENVI header's keys and Metadata, in both directions."""

import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from hsicompress._core.errors import warn
from hsicompress._core.fields import band_field, nodata_value, numbers_in
from hsicompress._core.metadata import Metadata
from hsicompress._core.metadata_types import Vector
from hsicompress._core.text import finite_number, finite_numbers, read_text
from hsicompress._io.carrier import carried_fields, carried_text, filled_in
from hsicompress._io.crs import esri_wkt
from hsicompress._io.formats.envi import control, grid
from hsicompress._io.formats.envi.syntax import (
    COMMENTS,
    ESCAPE_KEY,
    escape,
    fold,
    is_braced,
    join_list,
    parse_header,
    split_list,
    unbraced,
    unescape,
)
from hsicompress._io.nodata import with_band_nodata

_LISTS = {
    "band names": "band_names",
    "source band numbers": "band_numbers",
    "wavelength": "wavelengths",
    "fwhm": "fwhm",
    "bbl": "good_bands",
    "data gain values": "gains",
    "data offset values": "offsets",
}
_TEXTS = {
    "description": "description",
    "wavelength units": "wavelength_units",
    "data units": "units",
}
_HISTORY, _NODATA, _WKT = "compression history", "data ignore value", "coordinate system string"
_TRANSFORM = "geo transform"  # ours, for the grids that `map info` cannot describe
_OTHER = "other metadata"  # ours, for what ENVI has no key for
_COMMENT_WIDTH = 600  # GDAL stops at a long line, and escapes may make it several times longer
_FOLDED = "{%\n"  # opens one long text, which needs braces to span lines but is not a list
# These describe the bytes of one file, and must never be copied to another.
LAYOUT = {"samples", "lines", "bands", "header offset", "file type", "data type", "interleave"}
LAYOUT |= {"byte order", "file compression", "major frame offsets", "minor frame offsets"}
LAYOUT |= {"read procedures", "data file", ESCAPE_KEY}
# Lists that may be as long as the cube has bands by chance alone.
NEVER_PER_BAND = {"default bands", "map info", "projection info", "geo points", "rpc info"}
NEVER_PER_BAND |= {"pixel size", "z plot range", "z plot titles", "z plot average"}
NEVER_PER_BAND |= {"class names", "class lookup", "spectra names"}
_KNOWN = {*LAYOUT, *_LISTS, *_TEXTS, *NEVER_PER_BAND, _NODATA, _WKT, "x start", "y start"}
_SPECTRA, _SPECTRUM_NAME = "spectra names", "spectrum_name"  # a library's key, and our coordinate
LIBRARY = "ENVI Spectral Library"
_LIBRARY_TYPE = re.compile(r"spectral[\s_]+library", re.IGNORECASE)


def read_header(path: Path) -> dict[str, str]:
    """Return a header's keys. A spectral library's are those of a cube one column wide."""
    keys = parse_header(read_text(path, "an ENVI header"), str(path), _KNOWN)
    is_library = _LIBRARY_TYPE.search(keys.get("file type", ""))
    if is_library and finite_number(keys.get("bands", "1")) == 1 and "samples" in keys:
        keys |= {"bands": keys["samples"], "samples": "1", "interleave": "bip"}
        if len(split_list(keys.get("band names", ""))) == 1:  # that of the library as an image
            del keys["band names"]
    return keys


def is_library(metadata: Metadata, columns: int) -> bool:
    """Tell whether a cube is a list of named spectra, one to a line."""
    return columns == 1 and _SPECTRUM_NAME in metadata.vectors


def to_metadata(header: dict[str, str], band_count: int, name: str) -> Metadata:
    plain: Callable[[str], str] = unescape if ESCAPE_KEY in header else str
    rest = {key: value for key, value in header.items() if key not in LAYOUT}
    fields: dict[str, Any] = {"extra": {}, "band_extra": {}}
    for key, field in _TEXTS.items():
        fields[field] = plain(unbraced(rest.pop(key, ""))) or None
    for key, field in _LISTS.items():
        items = [plain(item) for item in split_list(rest.pop(key, ""))]
        if len(items) == 1 < band_count and field != "band_names":
            items = items[0].split()  # some cameras leave the commas out
        if items:
            fields[field] = band_field(field, items, band_count, f"{key!r} in {name}")
    fields["history"] = tuple(plain(item) for item in split_list(rest.pop(_HISTORY, "")))
    declared = rest.pop(_NODATA, "")
    is_by_band = is_braced(declared) and len(split_list(declared)) == band_count
    marks = split_list(declared) if is_by_band else [unbraced(declared)]
    nodata = [nodata_value(mark, f"{_NODATA!r} in {name}") for mark in marks]
    sides = finite_numbers([header.get(key, "") for key in ("lines", "samples")]) or (0, 0)
    if sides == (len(split_list(rest.get(_SPECTRA, ""))), 1):
        spectra = tuple(map(plain, split_list(rest.pop(_SPECTRA, ""))))
        fields["vectors"] = {_SPECTRUM_NAME: Vector("y", "U", spectra, {})}
    fields |= _georeference(rest, plain, name)
    # A library's lines are unrelated spectra, which show no noise: they too must come back exactly.
    file_type = header.get("file type", "")
    if "classification" in file_type.lower() or _LIBRARY_TYPE.search(file_type):
        fields["label_bands"] = (1,) * band_count
    if COMMENTS in rest:
        fields["comments"] = tuple(map(plain, rest.pop(COMMENTS).split("\n")))
    other = plain(unbraced(rest.pop(_OTHER, "")))
    carried = carried_fields(other, (band_count, *map(int, sides)), name)
    for key in control.keys_for(Metadata(**carried)):  # these only repeat it
        rest.pop(key, None)
    for key, value in rest.items():
        value = unbraced(value) if ESCAPE_KEY in header and value.startswith(_FOLDED) else value
        items = split_list(value) if is_braced(value) else []
        if len(items) == band_count > 1 and key not in NEVER_PER_BAND:
            fields["band_extra"][plain(key)] = tuple(map(plain, items))
        else:
            one_line = value.replace("%\n", "") if ESCAPE_KEY in header else value
            fields["extra"][plain(key)] = plain(one_line.replace("\n", " "))
    return with_band_nodata(filled_in(Metadata(**fields), carried), nodata)


def is_classification(metadata: Metadata) -> bool:
    return all(metadata.label_bands or (0,)) and "classes" in metadata.extra


def _georeference(rest: dict[str, str], plain: Callable[[str], str], name: str) -> dict[str, Any]:
    """Take the grid and the CRS out of the remaining keys."""
    fields: dict[str, Any] = {}
    if items := [plain(item) for item in split_list(rest.pop("map info", ""))]:
        if parsed := grid.parse_map_info(items):
            fields["transform"], fields["projection"] = parsed
            fields["crs"] = None
        else:
            warn(f"'map info' in {name} is malformed, so the cube has no map grid.")
    if len(transform := numbers_in(rest.pop(_TRANSFORM, ""))) == 6:
        fields.setdefault("transform", transform)
    if wkt := plain(unbraced(rest.pop(_WKT, ""))):
        fields["crs"] = wkt.replace("\n", "").replace(" , ", ",")
    if "projection" in fields:
        fields["transform"], fields["projection"] = grid.in_units_of(
            fields["crs"] or "", fields["transform"], fields["projection"]
        )
        fields["crs"] = fields["crs"] or grid.crs_of(fields["projection"])
    return fields


def header_text(layout: dict[str, Any], metadata: Metadata) -> str:
    """Return a whole header: the keys that describe the data file, then all of the metadata."""
    escaped = False

    def safe(text: str, also: str = "") -> str:
        nonlocal escaped
        result = escape(text, also)
        escaped = escaped or result != text or fold(result) != result
        return result

    def listed(values: Any) -> str:  # an empty item would pass for a stray comma
        return join_list(
            str(value) if isinstance(value, int | float) else safe(str(value) or "\0", ",")
            for value in values
        )

    def single(text: str) -> str:
        line = fold(safe(text))
        return f"{_FOLDED}{line}}}" if "\n" in line else line

    header = {key: str(value) for key, value in layout.items()}
    if layout.get("file type") == LIBRARY:  # ENVI sees one band, with a spectrum on each line
        vectors = dict(metadata.vectors)
        names = vectors.pop(_SPECTRUM_NAME).values[: layout["lines"]]
        metadata = replace(metadata, vectors=vectors)
        header |= {"samples": header["bands"], "bands": "1", "interleave": "bsq"}
        header[_SPECTRA] = listed(names)
    for key, field in _TEXTS.items():
        if (text := getattr(metadata, field)) and key == "description":
            header[key] = "{" + "\n  ".join(fold(safe(line)) for line in text.split("\n")) + "}"
        elif text:
            header[key] = single(text)
    if metadata.transform:
        if items := grid.map_info(metadata.transform, grid.projection_of(metadata)):
            header["map info"] = "{" + ", ".join(safe(item, ",") for item in items) + "}"
        else:
            warn(
                f"ENVI's 'map info' cannot describe this grid, so it is kept as {_TRANSFORM!r}, "
                "which other programs ignore. Write .tif or .nc to keep the cube on the map."
            )
            header[_TRANSFORM] = listed(metadata.transform)
    named = "map info" in header and grid.crs_of(grid.projection_of(metadata)) == metadata.crs
    if metadata.crs and not named and (wkt := esri_wkt(metadata.crs)):
        header[_WKT] = "{" + fold(safe(wkt)) + "}"
    if metadata.nodata is not None:
        header[_NODATA] = str(metadata.nodata)
    for key, field in (_LISTS | {_HISTORY: "history"}).items():
        if values := getattr(metadata, field):
            header[key] = listed(values)
    reserved = {*LAYOUT, *_LISTS, *_TEXTS, _HISTORY, _NODATA, _WKT, _TRANSFORM, _OTHER, "map info"}
    extra = control.keys_for(metadata) | metadata.extra
    for key, value in (*metadata.band_extra.items(), *extra.items()):
        key = safe(" ".join(key.lower().split())[:200], "=")
        # GDAL takes an underscore in a key for a space.
        while not key or key.replace("_", " ") in reserved or key in header:
            key = f"original {key}".strip()
        if not isinstance(value, str):
            header[key] = listed(value)
        elif is_braced(value) and "{" not in value[1:] and "}" not in value[:-1]:
            header[key] = listed(split_list(value))
        else:
            header[key] = single(value)
    native = {"comments", *["leading_bytes"] * bool(layout.get("header offset"))}
    if is_classification(metadata) or layout.get("file type") == LIBRARY:
        native.add("label_bands")
    shape = [layout[key] for key in ("bands", "lines", "samples")]
    if carried := carried_text(metadata, shape, native):
        header[_OTHER] = single(carried)
    comments = [
        ";" + safe(f".{comment[at : at + _COMMENT_WIDTH]}")[1:]  # it may start with a space
        for comment in metadata.comments
        for at in range(0, len(comment) or 1, _COMMENT_WIDTH)
    ]
    if escaped:
        header[ESCAPE_KEY] = "percent"
    lines = ["ENVI", *(f"{key} = {value}" for key, value in header.items()), *comments]
    return "\n".join(lines) + "\n"


_ONE_PIXEL: dict[str, object] = {"samples": 1, "lines": 1, "bands": 1, "data type": 1}


def portable_crs(metadata: Metadata) -> str | None:
    """Return a CRS for other formats, if need be as GDAL makes it out from ENVI's `map info`."""
    if metadata.crs or not metadata.projection or metadata.projection[0].lower() == "arbitrary":
        return metadata.crs
    import rasterio

    extra = {key: value for key, value in metadata.extra.items() if key == "projection info"}
    probe = Metadata(transform=(0, 2, 0, 0, 0, -2), projection=metadata.projection, extra=extra)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "probe.hdr").write_text(header_text(_ONE_PIXEL, probe), encoding="utf-8")
        Path(folder, "probe").write_bytes(bytes(2))
        with rasterio.open(Path(folder, "probe"), driver="ENVI") as dataset:
            crs = dataset.crs
    return crs.to_wkt() if crs and (crs.is_projected or crs.is_geographic) else None
