"""Reading MATLAB 5 to 7 files as a stream, so that a cube never has to fit in memory."""

import io
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from hsicompress._core.limits import MAX_BANDS
from hsicompress._io.formats.catalogue import Catalogue, Entry
from hsicompress._io.samples.axes import stored_shape
from hsicompress._io.samples.flat import RawStore
from hsicompress._io.samples.inflated import InflatedStore, inflate
from hsicompress._io.samples.store import sample_type

_HEADER_BYTES = 128
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 12: "i8", 13: "u8"}
_TYPES |= {7: "f4", 9: "f8"}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _NUMERIC_CLASSES, _COMPLEX_FLAG = 2, range(6, 16), 0x800
_TEXT_CLASS, _OPAQUE_CLASS = 4, 17
_ENCODINGS = {1: "latin-1", 2: "latin-1", 16: "utf-8", 4: "utf-16", 17: "utf-16", 18: "utf-32"}
_SMALL_BYTES = 8 * MAX_BANDS


class _Stream:
    """Forward-only access to one variable, compressed or not."""

    def __init__(self, file: io.BufferedReader, order: str, compressed: bool) -> None:
        self.file, self.order = file, order
        self.start = file.tell() if compressed else None
        self.position = 0 if compressed else file.tell()
        self._pieces = inflate(file, 1 << 16) if compressed else None
        self._held, self._held_end = b"", 0

    def read(self, count: int) -> bytes:
        if count > _SMALL_BYTES:
            raise ValueError("a variable's header is malformed")
        if self._pieces is None:
            self.file.seek(self.position)
            content = self.file.read(count)
        else:
            while self._held_end < self.position + count:
                piece = next(self._pieces, None)
                if piece is None:
                    raise EOFError("a variable ends early")
                self._held = self._held[-_SMALL_BYTES:] + piece
                self._held_end += len(piece)
            content = self._held[len(self._held) - (self._held_end - self.position) :][:count]
        self.position += count
        return content

    def tag(self) -> tuple[int, int, int]:
        """Read an element's tag: return its type, its size, and where the next element starts."""
        (first,) = struct.unpack(f"{self.order}I", self.read(4))
        if first >> 16:  # up to four bytes of data share the tag's eight
            return first & 0xFFFF, first >> 16, self.position + 4
        (size,) = struct.unpack(f"{self.order}I", self.read(4))
        return first, size, self.position + size + -size % 8

    def element(self, dtype: str = "u1") -> np.ndarray:
        _, size, end = self.tag()
        values = np.frombuffer(self.read(size), self.order + dtype)
        self.position = end
        return values


@contextmanager
def catalogued(path: Path) -> Iterator[Catalogue]:
    yield Catalogue(path, dict(_variables(path)), {}, column_major=True)


def _store(
    path: Path, label: str, start: int | None, offset: int, shape: tuple[int, ...], dtype: np.dtype
) -> RawStore:
    """Return the samples at an offset in the file, or in the compressed stream at `start`."""
    sample_type(dtype, label)
    array = offset, stored_shape(shape, label), dtype
    return RawStore(path, *array) if start is None else InflatedStore(path, start, *array)


def _variables(path: Path) -> Iterator[tuple[str, Entry]]:
    size = path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">"
        while len(tag := file.read(8)) == 8:
            kind, length = struct.unpack(f"{order}II", tag)
            end = file.tell() + length
            if end > size:
                raise EOFError("the file ends in the middle of a variable")
            stream = _Stream(file, order, kind == _COMPRESSED)
            if kind == _COMPRESSED:
                kind, length, _ = stream.tag()
            if kind == _MATRIX and length:
                yield from _matrix(path, stream, None)
            file.seek(end)


def _matrix(path: Path, stream: _Stream, name: str | None) -> Iterator[tuple[str, Entry]]:
    """Yield a variable, or those in a struct's fields as "struct/field"."""
    flags = int(stream.element("u4")[0])
    kind = flags & 0xFF
    shape = (1,) if kind == _OPAQUE_CLASS else tuple(stream.element("i4").tolist())[::-1]
    own_name = stream.element().tobytes().decode("latin-1")
    if not (name := name or own_name):
        return  # MATLAB's own notes on the objects in the file
    if kind in _NUMERIC_CLASSES:
        yield name, _numbers(path, stream, name, shape, bool(flags & _COMPLEX_FLAG))
    elif kind == _TEXT_CLASS and len(shape) == 2:
        yield name, _text(stream, shape)
    elif kind == _STRUCT_CLASS and math.prod(shape) == 1:
        width = int(stream.element("i4")[0])
        for field in stream.element().reshape(-1, max(width, 1)):
            _, size, end = stream.tag()
            if size:
                key = field.tobytes().partition(b"\0")[0].decode("latin-1")
                yield from _matrix(path, stream, f"{name}/{key}")
            stream.position = end
    else:  # cells, sparse matrices, objects and arrays of structs
        yield name, Entry(shape)


def _numbers(
    path: Path, stream: _Stream, name: str, shape: tuple[int, ...], is_complex: bool
) -> Entry:
    kind, size, _ = stream.tag()
    if kind not in _TYPES or size != math.prod(shape) * int(_TYPES[kind][1]):
        raise ValueError(f"the size of {name!r} does not match its shape")
    # As stored: MATLAB saves a double array of whole numbers as integers.
    dtype = np.dtype(complex if is_complex else stream.order + _TYPES[kind])
    place = path, f"{name!r} in {path}", stream.start, stream.position
    entry = Entry(shape, store=partial(_store, *place, shape, dtype), is_real=not is_complex)
    if size <= _SMALL_BYTES and not is_complex:
        entry.load = np.frombuffer(stream.read(size), dtype).copy
    return entry


def _text(stream: _Stream, shape: tuple[int, ...]) -> Entry:
    kind, size, _ = stream.tag()
    if kind not in _ENCODINGS or size > _SMALL_BYTES:
        return Entry(shape)
    ending = {"<": "-le", ">": "-be"}[stream.order] if kind in (4, 17, 18) else ""
    text = stream.read(size).decode(_ENCODINGS[kind] + ending, "replace")
    lines = np.array([text[line :: shape[1]].rstrip() for line in range(shape[1])])
    return Entry(lines.shape, lines.copy)
