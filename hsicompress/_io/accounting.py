"""Account for a source's bytes, and warn of those that its reader neither read nor named.

No reader knows every use that a format has been put to. This check needs no such knowledge: it
compares a file's size with what its outer structure, or else its cube, can explain.
"""

import struct
from collections.abc import Callable
from pathlib import Path
from typing import IO

from hsicompress._core.cube import Cube
from hsicompress._io.files import signatures
from hsicompress._io.files.left_out import name_unexplained
from hsicompress._io.formats.netcdf.classic_reader import described_bytes
from hsicompress._io.samples.flat import RawStore
from hsicompress._io.samples.store import StoreCube

_PIECE_BYTES = 1 << 20
_PNG_KNOWN = (b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS", b"iCCP", b"tEXt", b"zTXt", b"iTXt")
_JPEG_END, _JPEG_MAKERS = b"\xff\xd9", range(0xFFE0, 0xFFF0)
_JPEG_KNOWN = (b"JFIF", b"JFXX", b"Exif", b"http://ns.adobe.com/xap/", b"ICC_PROFILE", b"Adobe")
# HDF4's tags for raster images and annotations, which its interface for arrays does not list.
_HDF4_UNREAD = {100, 101, 104, 105, 202, 203, 204, 302, 303}
_HDF4_FREE, _HDF4_SPECIAL = 1, 0x4000


def account_for(path: Path, cube: Cube, is_anything_named: bool) -> None:
    """Warn if the file that was opened, or its data file, holds more than was accounted for.

    `is_anything_named` says that the reader has named parts that it left out. Where only the
    cube's size is known, those are taken to be the rest. TIFF's reader gives its own account.
    """
    start = signatures.first_bytes(path)
    if not isinstance(cube, StoreCube) or start.startswith(signatures.TIFF):
        return
    known = (found for marks, found in _MEASURES.items() if start.startswith(marks))
    measure = next(known, _hdf5 if signatures.is_hdf5(start) else None)
    if start.startswith(signatures.MATLAB) and not measure:  # its reader walks every byte
        return
    is_raw = measure is _jpeg and isinstance(cube.store, RawStore)  # samples may start as JPEG does
    if measure and not is_raw:
        with path.open("rb") as file:
            name_unexplained(path, measure(file))
    elif not is_anything_named:
        for data, explained in cube.store.extents().items():
            name_unexplained(data, explained)


def _hdf5(file: IO[bytes]) -> int:
    """Return the bytes from HDF5's superblock to its end of file. A user block is no part."""
    start = file.read(1 << 13)
    base = start.index(signatures.HDF5)
    version = start[base + 8]
    width = start[base + (13 if version < 2 else 9)]
    at = base + {0: 24, 1: 28}.get(version, 12)
    own_base, _, end = (int.from_bytes(start[at + n * width :][:width], "little") for n in range(3))
    return end - own_base + (base if start.startswith(signatures.MATLAB) else 0)


def _hdf4(file: IO[bytes]) -> int:
    """Return where HDF4's last object ends, less the objects that are neither arrays nor tables."""
    block, end, unread, seen = len(signatures.HDF4), 0, set(), set()
    while block and block not in seen:
        seen.add(block)
        file.seek(block)
        count, block = struct.unpack(">HI", file.read(6))
        for tag, _, offset, length in struct.iter_unpack(">HHii", file.read(12 * count)):
            if tag != _HDF4_FREE and offset > 0 and length > 0:
                end = max(end, offset + length)
                if tag & ~_HDF4_SPECIAL in _HDF4_UNREAD:
                    unread.add((offset, length))  # an image may be listed under two tags
        end = max(end, file.tell())
    return end - sum(length for _, length in unread)


def _png(file: IO[bytes]) -> int:
    """Return the bytes of a PNG's chunks, but for further frames and makers' own chunks."""
    explained = file.seek(8)
    while len(head := file.read(8)) == 8:
        length, kind = struct.unpack(">I4s", head)
        explained += 12 + (length if kind in _PNG_KNOWN else 0)
        file.seek(length + 4, 1)
        if kind == b"IEND":
            break
    return explained


def _jpeg(file: IO[bytes]) -> int:
    """Return the bytes of a JPEG's first image, but for makers' segments such as thermal data."""
    makers = (text for marker, text in signatures.jpeg_segments(file) if marker in _JPEG_MAKERS)
    unread = sum(len(text) + 2 for text in makers if not text.startswith(_JPEG_KNOWN))
    while len(piece := file.read(_PIECE_BYTES)) > 1:
        if _JPEG_END in piece:
            return file.tell() - len(piece) + piece.index(_JPEG_END) + 2 - unread
        file.seek(-1, 1)  # the mark may straddle two pieces
    return file.tell() - unread


def _jpeg2000(file: IO[bytes]) -> int:
    """Return the bytes of a JP2's boxes, but for every codestream after the first."""
    size, at, explained, streams = file.seek(0, 2), 0, 0, 0
    while at + 16 <= size:
        file.seek(at)
        length, kind, long = struct.unpack(">I4sQ", file.read(16))
        length = {0: size - at, 1: long}.get(length, length)
        if not 8 <= length <= size - at:
            break
        streams += kind == b"jp2c"
        explained += 0 if kind == b"jp2c" and streams > 1 else length
        at += length
    return explained


_MEASURES: dict[bytes | tuple[bytes, ...], Callable[[IO[bytes]], int]] = {
    signatures.HDF4: _hdf4,
    signatures.NETCDF3: described_bytes,
    signatures.JPEG2000[0]: _jpeg2000,
    signatures.PNG: _png,
    signatures.JPEG: _jpeg,
}
