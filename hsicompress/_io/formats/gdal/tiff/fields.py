"""A TIFF directory's own fields, for those that GDAL does not write back: EXIF, GPS and makers'.

Metadata holds each as "exif/33434": "5 0100000020030000": the directory and the tag, then the
type and the values, little-endian, in hexadecimal.
"""

import io
import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.metadata import Tags
from hsicompress._io.files.left_out import name_left_out

STRIP_OFFSETS, STRIP_SIZES, COMPRESSION = 273, 279, 259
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


class _Field(NamedTuple):
    tag: int
    kind: int
    length: int
    inline: bytes  # the values if they fit here, else their offset


class Directories:
    """The directories of a TIFF that starts at `base` in the file, as a JPEG's EXIF does."""

    def __init__(self, file: IO[bytes], base: int = 0) -> None:
        self.file, self.base = file, base
        start = self._read(0, 4)
        self.order = "<" if start[:2] == b"II" else ">"
        is_big = 43 in start[2:]
        self.pointer, self.counter = (self.order + code for code in ("QQ" if is_big else "IH"))
        self.entry = f"{self.order}HH{'Q8s' if is_big else 'I4s'}"
        self.first = self._number(self.pointer, struct.calcsize(self.pointer))

    def _read(self, offset: int, size: int) -> bytes:
        self.file.seek(self.base + offset)
        if len(content := self.file.read(size)) < size:
            raise EOFError("a TIFF directory ends early")
        return content

    def _number(self, form: str, offset: int) -> int:
        return struct.unpack(form, self._read(offset, struct.calcsize(form)))[0]

    def fields(self, offset: int) -> dict[int, _Field]:
        size = min(self._number(self.counter, offset), 1 << 16) * struct.calcsize(self.entry)
        table = self._read(offset + struct.calcsize(self.counter), size)
        found = (_Field(*entry) for entry in struct.iter_unpack(self.entry, table))
        return {field.tag: field for field in found if field.kind in _TYPES}

    def values(self, field: _Field) -> np.ndarray:
        """As unsigned integers of the type's size, whatever they mean."""
        width, parts = _TYPES[field.kind]
        size = width * parts * field.length
        if size > _MOST_BYTES:
            raise EOFError("a TIFF field is too long")
        content = field.inline[:size]
        if size > len(field.inline):
            content = self._read(struct.unpack(self.pointer, field.inline)[0], size)
        return np.frombuffer(content, f"{self.order}u{width}").astype(f"<u{width}")


def read_fields(directories: Directories) -> tuple[Tags, list[str]]:
    """The fields of the first image to carry, and the names of those that cannot be."""
    carried: Tags = {}
    lost: list[str] = []
    for name, field in _all_fields(directories, lost):
        try:
            carried[name] = f"{field.kind} {directories.values(field).tobytes().hex()}"
        except (EOFError, OverflowError, OSError):
            lost.append(f"the TIFF field {name}")
    return carried, lost


def _all_fields(directories: Directories, lost: list[str]) -> Iterator[tuple[str, _Field]]:
    main = directories.fields(directories.first)
    tables = {"image": main}
    for name, tag in _CHILDREN.items():
        try:
            if tag in main:
                tables[name] = directories.fields(int(directories.values(main[tag])[0]))
        except (EOFError, OverflowError, OSError, IndexError):
            lost.append(f"its damaged {name.upper()} directory")
    for name, fields in tables.items():
        for tag, field in fields.items():
            if tag not in _NOT_CARRIED and field.kind not in _POINTERS and field.length:
                yield f"{name}/{tag}", field


def add_fields(tiff: bytearray, carried: Tags) -> None:
    """Give a little-endian TIFF a new first directory, with these fields beside its own."""
    if not carried:
        return
    old = Directories(io.BytesIO(tiff))
    tables: dict[str, dict[int, _Field]] = {"image": {}, **{name: {} for name in _CHILDREN}}
    for key, text in carried.items():
        with suppress(ValueError, KeyError):  # not made by `read_fields`
            (name, tag), (kind, content) = key.split("/"), text.split(" ")
            if int(tag) not in _NOT_CARRIED and 0 <= int(tag) < 1 << 16:
                field = _placed(tiff, old, int(tag), int(kind), bytes.fromhex(content))
                tables[name][field.tag] = field
    for name, pointer in _CHILDREN.items():
        if tables[name]:
            at = _append_directory(tiff, old, tables[name], bytes(struct.calcsize(old.pointer)))
            tables["image"][pointer] = _placed(tiff, old, pointer, _LONG, struct.pack("<I", at))
    own, width = old.fields(old.first), struct.calcsize(old.pointer)
    end = old.first + struct.calcsize(old.counter) + len(own) * struct.calcsize(old.entry)
    first = _append_directory(tiff, old, tables["image"] | own, bytes(tiff[end : end + width]))
    struct.pack_into(old.pointer, tiff, width, first)


def _append(tiff: bytearray, content: bytes) -> int:
    tiff += bytes(len(tiff) % 2) + content
    return len(tiff) - len(content)


def _placed(tiff: bytearray, form: Directories, tag: int, kind: int, content: bytes) -> _Field:
    length = len(content) // math.prod(_TYPES[kind])
    if len(content) > struct.calcsize(form.pointer):
        content = struct.pack(form.pointer, _append(tiff, content))
    return _Field(tag, kind, length, content)


def _append_directory(
    tiff: bytearray, form: Directories, fields: dict[int, _Field], following: bytes
) -> int:
    table = b"".join(struct.pack(form.entry, *fields[tag]) for tag in sorted(fields))
    return _append(tiff, struct.pack(form.counter, len(fields)) + table + following)


def integers(tiff: bytearray, tag: int) -> np.ndarray:
    """A writable view of one integer field in the first directory of a little-endian TIFF."""
    form = Directories(io.BytesIO(tiff))
    fields = form.fields(form.first)
    field = fields[tag]
    dtype = np.dtype(f"<u{_TYPES[field.kind][0]}")
    (offset,) = struct.unpack(form.pointer, field.inline)
    if field.length * dtype.itemsize <= len(field.inline):  # then the values stand for the offset
        entries = struct.calcsize(form.entry) * (list(fields).index(tag) + 1)
        offset = form.first + struct.calcsize(form.counter) + entries - len(field.inline)
    return np.frombuffer(tiff, dtype, field.length, offset)


_JPEG_START, _EXIF_SEGMENT, _SCAN = b"\xff\xd8", 0xFFE1, 0xFFDA
_EXIF = b"Exif\0\0"


def add_camera_fields(cube: Cube, path: Path) -> None:
    with path.open("rb") as file:
        try:
            base = _exif_start(file) if file.read(2) == _JPEG_START else 0
            if base is None:
                return
            fields, lost = read_fields(Directories(file, base))
        except (EOFError, struct.error):
            fields, lost = {}, ["its damaged EXIF directory"]
    cube.metadata = replace(cube.metadata, tiff_fields=fields)
    name_left_out(path, lost)


def _exif_start(file: IO[bytes]) -> int | None:
    """A JPEG keeps its EXIF as a small TIFF, in a segment before the samples."""
    while True:
        marker, length = struct.unpack(">HH", file.read(4))
        end = file.tell() + max(length - 2, 0)
        if marker == _SCAN or marker >> 8 != 0xFF:
            return None
        if marker == _EXIF_SEGMENT and file.read(len(_EXIF)) == _EXIF:
            return file.tell()
        file.seek(end)
