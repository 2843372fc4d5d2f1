"""Classic NetCDF (CDF-1, 2 and 5): a header, then flat big-endian arrays.

The netCDF library is not used, because it returns zeros for the missing part of a truncated
file, cannot be called from threads, and does not tell where in the file the samples lie.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from hsicompress._core.fields import as_string
from hsicompress._core.limits import MAX_HEADER_BYTES
from hsicompress._io.formats.catalogue import Catalogue, Entry, as_strings
from hsicompress._io.formats.cf.missing import DEFAULT_FILL, DEFAULT_FILLS, signed_as_declared
from hsicompress._io.samples.axes import stored_shape
from hsicompress._io.samples.flat import RawStore
from hsicompress._io.samples.store import Store

_TYPES = dict(enumerate(["i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"], 1))


class _Variable(NamedTuple):
    dims: list[int]
    attrs: dict[str, Any]
    dtype: np.dtype
    offset: int


class _Header:
    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        version = file.read(4)[3]
        self.count_bytes = 8 if version == 5 else 4
        self.records = self.count()
        self.dimensions = [(self.name(), self.count()) for _ in self.items()]
        self.attrs = self.attributes()
        self.variables: dict[str, _Variable] = {}
        for _ in self.items():
            name, dims = self.name(), [self.count() for _ in range(self.count())]
            attrs, dtype, _size = self.attributes(), self.dtype(), self.count()
            offset = self.integer(4 if version == 1 else 8)
            self.variables[name] = _Variable(dims, attrs, dtype, offset)
        if self.records == 256**self.count_bytes - 1:  # written as a stream, with no count
            sizes = self._record_sizes()
            start = min((self.variables[name].offset for name in sizes), default=0)
            self.records = max(file.seek(0, 2) - start, 0) // (self._step(sizes) or 1)

    def read(self, size: int) -> bytes:
        if self.file.tell() + size > MAX_HEADER_BYTES or len(data := self.file.read(size)) < size:
            raise ValueError("its NetCDF header is malformed")
        self.file.seek(-size % 4, 1)
        return data

    def integer(self, size: int) -> int:
        return int.from_bytes(self.read(size), "big")

    def count(self) -> int:
        return self.integer(self.count_bytes)

    def items(self) -> range:
        self.integer(4)  # which kind of list follows; their order is fixed
        return range(self.count())

    def name(self) -> str:
        return as_string(self.read(self.count()))

    def dtype(self) -> np.dtype:
        return np.dtype(">" + _TYPES[self.integer(4)])

    def attributes(self) -> dict[str, Any]:
        attrs = {}
        for _ in self.items():
            name, dtype = self.name(), self.dtype()
            data = self.read(self.count() * dtype.itemsize)
            attrs[name] = data if dtype.kind == "S" else np.frombuffer(data, dtype)
        return attrs

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.dimensions[dim][1] or self.records for dim in self.variables[name].dims)

    def record_bytes(self, name: str) -> int | None:
        """Return the step between a variable's records, if other variables' lie between them."""
        sizes = self._record_sizes()
        return self._step(sizes) if name in sizes and len(sizes) > 1 and self.records != 1 else None

    def _record_sizes(self) -> dict[str, int]:
        return {
            key: math.prod(self.shape(key)[1:]) * dtype.itemsize
            for key, (dims, _, dtype, _) in self.variables.items()
            if dims and not self.dimensions[dims[0]][1]
        }

    @staticmethod
    def _step(sizes: dict[str, int]) -> int:
        """Return a whole record's size. Each variable's part is padded, unless it is alone."""
        return sum(size + -size % 4 * (len(sizes) > 1) for size in sizes.values())


@contextmanager
def catalogued(path: Path) -> Iterator[Catalogue]:
    with path.open("rb") as file:
        header = _Header(file)
    entries = {name: _entry(path, header, name) for name in header.variables}
    yield Catalogue(path, entries, header.attrs)


def _entry(path: Path, header: _Header, name: str) -> Entry:
    (dims, attrs, dtype, offset), label = header.variables[name], f"{name!r} in {path}"
    shape, names = header.shape(name), [header.dimensions[dim][0] for dim in dims]
    if len(shape) > 1 and "_FillValue" not in attrs and dtype.str[1:] in DEFAULT_FILLS:
        attrs[DEFAULT_FILL] = np.array(DEFAULT_FILLS[dtype.str[1:]], dtype)
    dtype = signed_as_declared(dtype, attrs)
    step = header.record_bytes(name)

    def store(sides: tuple[int, ...]) -> Store:
        if step is None:
            return RawStore(path, offset, sides, dtype)
        is_image = sides[0] == 1  # then a record is a line, and else a plane
        steps = (sides[1] * step, step) if is_image else (step, sides[2] * dtype.itemsize)
        return RawStore(path, offset, sides, dtype, steps)

    def load() -> np.ndarray:
        sides = (1, math.prod(shape[:1]), math.prod(shape[1:]))
        return store(sides).take(tuple(slice(0, side) for side in sides))

    if dtype.kind == "S":
        return as_strings(Entry(shape, load, None, names, attrs))
    return Entry(shape, load, lambda: store(stored_shape(shape, label)), names, attrs)


def described_bytes(file: IO[bytes]) -> int:
    """Return where the last variable of a classic NetCDF file ends."""
    header = _Header(file)
    ends = [file.tell()]
    for name, (_, _, dtype, offset) in header.variables.items():
        step, size = header.record_bytes(name), math.prod(header.shape(name)) * dtype.itemsize
        if step and header.records:
            size = (header.records - 1) * step + size // header.records
        ends.append(offset + size)
    return max(ends)
