"""TIFF's own fields, parsed by tifffile: those that GDAL does not write back are carried.

They are EXIF, GPS and makers' fields. Metadata holds each as "exif/33434": "5 0100000020030000":
the directory and the tag, then the type and the values, little-endian, in hexadecimal.
"""

import io
import logging
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from tifffile import TiffFile, TiffTag

from hsicompress._core.cube import Cube
from hsicompress._core.metadata import Tags
from hsicompress._io.files.left_out import name_left_out
from hsicompress._io.files.signatures import JPEG, jpeg_segments

STRIP_OFFSETS, STRIP_SIZES, TILE_OFFSETS, TILE_SIZES = 273, 279, 324, 325
_CHILDREN = {"exif": 34665, "gps": 34853}
# For each type, the size of a number and how many make a value (two for a fraction).
_TYPES = dict.fromkeys((1, 2, 6, 7), (1, 1)) | dict.fromkeys((3, 8), (2, 1))
_TYPES |= dict.fromkeys((4, 9, 11, 13), (4, 1)) | dict.fromkeys((5, 10), (4, 2))
_TYPES |= dict.fromkeys((12, 16, 17, 18), (8, 1))
_LONG, _POINTERS = 4, (13, 18)
# Fields that describe one file's bytes, or that GDAL reads and writes itself.
_NOT_CARRIED = {*range(254, 267), 273, *range(277, 285), *range(288, 294), 296, 297, 317, 320}
_NOT_CARRIED |= {*range(322, 348), *range(512, 533), 269, 270, 305, 306, 315, 316, 700, 33432}
_NOT_CARRIED |= {33550, 33922, 34264, 34735, 34736, 34737, 42112, 42113, 50674, 50844, 50908, 50909}
_NOT_CARRIED |= {*_CHILDREN.values(), 40965, *range(32995, 32999)}
_MOST_BYTES = 1 << 20
_EXIF_SEGMENT, _EXIF = 0xFFE1, b"Exif\0\0"
_DAMAGE = (ValueError, EOFError, OSError, OverflowError, LookupError, TypeError, struct.error)

_IS_OURS = ContextVar("whether hsicompress is the one calling tifffile", default=False)
logging.getLogger("tifffile").addFilter(lambda _: not _IS_OURS.get())


@contextmanager
def open_tiff(source: Path | IO[bytes], **options: Any) -> Iterator[TiffFile]:
    """Open a TIFF with tifffile, whose log stays quiet: we say what matters in our own words."""
    token = _IS_OURS.set(True)
    try:
        with TiffFile(source, **options) as tiff:
            yield tiff
    finally:
        _IS_OURS.reset(token)


def add_camera_fields(cube: Cube, path: Path) -> None:
    """Carry what a camera wrote into a TIFF or a JPEG: its position, exposure and calibration."""
    lost: list[str] = []
    with path.open("rb") as file:
        try:
            base = _exif_start(file) if file.read(len(JPEG)) == JPEG else 0
            if base is None:
                return
            with open_tiff(file, offset=base) as tiff:
                cube.metadata = replace(cube.metadata, tiff_fields=_carried_fields(tiff, lost))
        except _DAMAGE:
            lost = ["its damaged EXIF directory"]
    name_left_out(path, lost)


def _exif_start(file: IO[bytes]) -> int | None:
    """Find a JPEG's EXIF, which is a small TIFF in a segment before the samples."""
    for marker, content in jpeg_segments(file):
        if marker == _EXIF_SEGMENT and content.startswith(_EXIF):
            return file.tell() - len(content) + len(_EXIF)
    return None


def _carried_fields(tiff: TiffFile, lost: list[str]) -> Tags:
    """Return the first image's fields to carry, and add to `lost` those that cannot be."""
    directories = {"image": _directory(tiff, tiff.pages.first.offset)}
    for name, code in _CHILDREN.items():
        try:
            if pointer := directories["image"].get(code):
                directories[name] = _directory(tiff, int(_values(tiff, pointer)[0]))
        except _DAMAGE:
            lost.append(f"its damaged {name.upper()} directory")
    carried: Tags = {}
    for name, tags in directories.items():
        for code, tag in tags.items():
            if code in _NOT_CARRIED or tag.dtype in _POINTERS or not tag.count:
                continue
            try:
                carried[f"{name}/{code}"] = f"{tag.dtype:d} {_values(tiff, tag).tobytes().hex()}"
            except _DAMAGE:
                lost.append(f"the TIFF field {name}/{code}")
    return carried


def _directory(tiff: TiffFile, offset: int) -> dict[int, TiffTag]:
    """Return a directory's tags. tifffile's pages drop the damaged ones, and decode EXIF's."""
    form = tiff.tiff
    tiff.filehandle.seek(offset)
    (count,) = struct.unpack(form.tagnoformat, tiff.filehandle.read(form.tagnosize))
    places = (offset + form.tagnosize + form.tagsize * at for at in range(min(count, 1 << 16)))
    tags = (TiffTag.fromfile(tiff, offset=place, validate=False) for place in places)
    return {tag.code: tag for tag in tags if tag.dtype in _TYPES}


def _value_offset(tiff: TiffFile, tag: TiffTag) -> int:
    """Return where a tag's values lie, which is in its own entry if they fit there."""
    if tag.valuebytecount > tiff.tiff.offsetsize:
        return tag.valueoffset
    return tag.offset + tiff.tiff.tagsize - tiff.tiff.offsetsize


def _values(tiff: TiffFile, tag: TiffTag) -> np.ndarray:
    """Return a tag's values as little-endian unsigned integers, whatever they mean."""
    width, parts = _TYPES[tag.dtype]
    if tag.valuebytecount > _MOST_BYTES:
        raise ValueError("a TIFF field is too long")
    tiff.filehandle.seek(_value_offset(tiff, tag))
    content = tiff.filehandle.read(tag.valuebytecount)
    values = np.frombuffer(content, f"{tiff.byteorder}u{width}", parts * tag.count)
    return values.astype(f"<u{width}")


def add_fields(content: bytearray, carried: Tags) -> None:
    """Give a little-endian TIFF a new first directory, with these fields beside its own."""
    if not carried:
        return
    with open_tiff(io.BytesIO(content)) as tiff:
        form, tags = tiff.tiff, _directory(tiff, tiff.pages.first.offset)
    own = {
        code: bytes(content[tag.offset : tag.offset + form.tagsize]) for code, tag in tags.items()
    }
    end = max(tag.offset for tag in tags.values()) + form.tagsize
    following = bytes(content[end : end + form.offsetsize])

    def append(piece: bytes) -> int:
        content.extend(bytes(len(content) % 2) + piece)
        return len(content) - len(piece)

    def entry(code: int, kind: int, values: bytes) -> bytes:
        count = len(values) // math.prod(_TYPES[kind])
        if len(values) > form.offsetsize:
            values = struct.pack(form.offsetformat, append(values))
        head = struct.pack(form.tagformat1, code, kind)
        return head + struct.pack(form.tagformat2, count, values)

    def append_directory(entries: dict[int, bytes], following: bytes) -> int:
        table = b"".join(entries[code] for code in sorted(entries))
        return append(struct.pack(form.tagnoformat, len(entries)) + table + following)

    tables: dict[str, dict[int, bytes]] = {"image": {}, **{name: {} for name in _CHILDREN}}
    for key, text in carried.items():
        with suppress(ValueError, KeyError):  # not made by `_carried_fields`
            (name, code), (kind, values) = key.split("/"), text.split(" ")
            if int(code) not in _NOT_CARRIED and 0 <= int(code) < 1 << 16:
                tables[name][int(code)] = entry(int(code), int(kind), bytes.fromhex(values))
    for name, pointer in _CHILDREN.items():
        if tables[name]:
            at = append_directory(tables[name], bytes(form.offsetsize))
            tables["image"][pointer] = entry(pointer, _LONG, struct.pack("<I", at))
    first = append_directory(tables["image"] | own, following)
    struct.pack_into(form.offsetformat, content, form.offsetsize, first)


def integers(content: bytearray, code: int) -> np.ndarray:
    """Return a writable view of one integer field in the first directory of a TIFF."""
    with open_tiff(io.BytesIO(content)) as tiff:
        tag = tiff.pages.first.tags[code]
        dtype = f"{tiff.byteorder}u{_TYPES[tag.dtype][0]}"
        return np.frombuffer(content, dtype, tag.count, _value_offset(tiff, tag))
