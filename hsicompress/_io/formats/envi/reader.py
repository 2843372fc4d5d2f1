"""Read ENVI: a flat binary file described by a text header."""

import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError, warn
from hsicompress._core.limits import check_shape
from hsicompress._core.metadata_types import MAX_UNPACKED_BYTES, pack
from hsicompress._core.positioned import read_at
from hsicompress._core.text import finite_number, finite_numbers
from hsicompress._io.files import suffixes
from hsicompress._io.files.left_out import name_left_out
from hsicompress._io.files.neighbours import beside
from hsicompress._io.files.signatures import HDF4, JPEG2000, TIFF, first_bytes
from hsicompress._io.formats.envi.files import data_files, find_data, find_header
from hsicompress._io.formats.envi.keys import read_header, to_metadata
from hsicompress._io.formats.envi.syntax import DATA_TYPES, FILE_ORDER, split_list, unbraced
from hsicompress._io.samples.flat import RawStore, axes_of, guess_byte_order
from hsicompress._io.samples.inflated import BEST_RATIO, InflatedStore
from hsicompress._io.samples.store import StoreCube

_COMPLEX_TYPES = (6, 9)
_ORDERS = ("byte order = 0", "byte order = 1")
_FOREIGN_FILE_TYPES = ("tiff", "hdf", "meta file", "virtual", "jpeg", "netcdf", "nitf")
_FOREIGN_SUFFIXES = (".l1r", *suffixes.TIFF, ".jp2")


class Header:
    """A header, with the layout of its data file checked."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.keys = read_header(path)
        self.shape = (self._integer("bands"), self._integer("lines"), self._integer("samples"))
        self.dtype = self._data_type()
        check_shape(self.shape, self.dtype.itemsize, str(path))
        self.offset = self._integer("header offset", 0)
        self.size = self.offset + math.prod(self.shape) * self.dtype.itemsize
        self.interleave = self._word("interleave") or ("bsq" if self.shape[0] == 1 else "")
        if self.interleave not in FILE_ORDER:
            raise self._refusal("interleave", "bsq, bil or bip")

    def _word(self, key: str) -> str:
        """Return a one-word value, without the comment or quotes that people put round it."""
        return unbraced(self.keys.get(key, "")).partition(";")[0].strip().strip("\"'").lower()

    def _integer(self, key: str, default: int | None = None) -> int:
        if not self._word(key) and default is not None:
            return default
        number = finite_number(self._word(key))
        if number is None or number < 0 or not number.is_integer():
            raise self._refusal(key, "a whole number")
        return int(number)

    def _refusal(self, key: str, expected: str) -> DataError:
        found = (
            f"gives {key!r} as {self.keys[key][:40]!r}" if key in self.keys else f"has no {key!r}"
        )
        return DataError(f"{self.path} {found}. Set it to {expected}, in a line '{key} = ...'.")

    def _data_type(self) -> np.dtype:
        code = self._integer("data type")
        if code in _COMPLEX_TYPES:
            raise DataError(
                f"{self.path} describes complex samples (data type {code}), which cannot be "
                "compressed. Save their parts as separate real cubes."
            )
        if code not in DATA_TYPES:
            raise self._refusal("data type", f"one of {', '.join(map(str, DATA_TYPES))}")
        return np.dtype(DATA_TYPES[code])

    def byte_order(self) -> str | None:
        if not self._word("byte order"):
            return None
        if self._integer("byte order") > 1:
            raise self._refusal("byte order", "0 (little-endian) or 1 (big-endian)")
        return "<>"[self._integer("byte order")]

    def is_gzipped(self) -> bool:
        return self._integer("file compression", 0) != 0

    def check_is_flat(self) -> None:
        if any(word in self._word("file type") for word in _FOREIGN_FILE_TYPES):
            raise DataError(
                f"{self.path} has the 'file type' {self.keys['file type'][:40]!r}, which is not "
                "flat binary. Give the file that it describes, or save it as ENVI Standard."
            )
        for key in ("major frame offsets", "minor frame offsets"):
            if any(finite_number(item) != 0 for item in split_list(self.keys.get(key, ""))):
                raise DataError(
                    f"{self.path} has {key!r}: padding between lines, which is not supported. "
                    "Save the cube as ENVI Standard."
                )


def described_file(header_path: Path) -> Path | None:
    """Return the L1R, TIFF or JPEG 2000 file that a header describes, if it describes one."""
    stem = header_path.stem
    files = beside(header_path, stem, *(stem + suffix for suffix in _FOREIGN_SUFFIXES))
    files = [file for file in files if first_bytes(file).startswith((HDF4, *TIFF, *JPEG2000))]
    if not files:
        return None
    return None if describes_flat_file(header_path, read_header(header_path)) else files[0]


def describes_flat_file(header_path: Path, keys: dict[str, str]) -> bool:
    if any(word in keys.get("file type", "").lower() for word in _FOREIGN_FILE_TYPES):
        return False
    # An offset may skip a TIFF's own header. Hyperion's into its HDF4 file is not to be trusted.
    foreign = (HDF4,) if finite_number(keys.get("header offset", "")) else (HDF4, *TIFF)
    sides = finite_numbers([keys.get(key, "") for key in ("bands", "lines", "samples")])
    files = data_files(header_path, math.prod(sides or [math.inf]))
    return any(not first_bytes(file).startswith(foreign) for file in files)


def open_envi_data(data: Path) -> Cube:
    header = find_header(data)
    assert header
    return open_envi(header, data)


def open_envi(header_path: Path, data: Path | None = None) -> Cube:
    header = Header(header_path)
    try:
        data = data or find_data(header_path, header.size, header.interleave)
    except DataError:
        header.check_is_flat()
        raise
    start = first_bytes(data)
    header.check_is_flat()
    is_foreign = start.startswith(TIFF) and not header.offset and data.stat().st_size != header.size
    if is_foreign or start.startswith(HDF4):
        raise DataError(f"{data} is TIFF or HDF4, not flat binary. Give it as the input instead.")
    order = FILE_ORDER[header.interleave]
    store = _store(header, data, start, tuple(header.shape[axis] for axis in order))
    metadata = to_metadata(header.keys, header.shape[0], str(header_path))
    leading = _leading_bytes(store, data) if header.offset else metadata.leading_bytes
    metadata = replace(metadata, interleave=header.interleave, leading_bytes=leading)
    cube = StoreCube(store, axes_of(order), metadata, data, [header_path, data])
    if header.dtype.itemsize > 1:
        if mark := header.byte_order():
            store.dtype = np.dtype(mark + header.dtype.str[1:])
        else:
            guess_byte_order(cube, header_path, "byte order", _ORDERS)
    return cube


def _store(header: Header, data: Path, start: bytes, shape: tuple[int, ...]) -> RawStore:
    size = data.stat().st_size
    if start.startswith(b"\x1f\x8b\x08") and (header.is_gzipped() or size < header.size):
        with data.open("rb") as file:  # gzip ends with its content's size, modulo 4 GiB
            file.seek(-4, os.SEEK_END)
            spare = int.from_bytes(file.read(), "little") - header.size
        if 0 < spare < BEST_RATIO * size:
            name_left_out(data, [f"the last {spare} bytes that it unpacks to"])
        return InflatedStore(data, 0, header.offset, shape, header.dtype)
    if header.is_gzipped() and size != header.size:  # else it has been unpacked
        raise DataError(
            f"{header.path} has 'file compression', but {data.name} is not a gzip file. "
            "Fetch it again, or correct the header."
        )
    store = RawStore(data, header.offset, shape, header.dtype)
    if store.spare:
        warn(
            f"{data} is {store.spare} bytes longer than its header describes. "
            "Check the header's sizes, data type and header offset."
        )
        name_left_out(data, [f"its last {store.spare} bytes"])
    return store


def _leading_bytes(store: RawStore, data: Path) -> str | None:
    """Pack the bytes before the header offset, where cameras keep their calibration."""
    packed, count = None, store.offset
    if count <= MAX_UNPACKED_BYTES:
        content = np.empty(count, np.uint8)
        with store.open() as file:
            read_at(file, content, 0)
        packed = pack(content.tobytes())
    if not packed:
        name_left_out(data, [f"the {count} bytes before its header offset"])
    return packed
