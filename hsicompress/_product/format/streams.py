"""Deflated streams that hold a flat array: a MATLAB variable, or a gzipped file.

The file is kept *unpacked*, with each such stream replaced by its content, and packed again when
its samples are back.
"""

import struct
import zlib
from bisect import bisect
from collections.abc import Sequence
from pathlib import Path
from typing import IO, NamedTuple

from hsicompress._io.files.archives import MAX_PRODUCT_BYTES
from hsicompress._product.format.arrays import StoredArray
from hsicompress._product.format.remainder import copy_bytes, next_bytes

_PIECE_BYTES = 1 << 20
_GZIP, _GZIP_HEADER_BYTES = b"\x1f\x8b", 10
_HAS_CRC, _HAS_EXTRA, _HAS_NAME, _HAS_COMMENT = 2, 4, 8, 16  # RFC 1952
_SUBSYSTEM_AT, _BYTE_ORDER_AT = 116, 126  # in a MAT-file's header


class DeflatedStream(NamedTuple):
    kind: str  # "gzip" or "matlab"
    start: int  # of its content, in the unpacked file
    length: int  # of its content
    packed_length: int  # of what the content replaced
    level: int


def unpack(path: Path, offsets: Sequence[int], target: Path) -> list[DeflatedStream]:
    """Unpack the streams at these ascending offsets. A gzip header stays where it is."""
    streams = []
    with path.open("rb") as file, target.open("wb") as out:
        for offset in offsets:
            copy_bytes(file, out, offset - file.tell())
            head = file.read(1 << 17)
            if head.startswith(_GZIP):
                kind, level = "gzip", {2: 9, 4: 1}.get(head[8], 6)
                kept = out.write(head[: _gzip_header_length(head)])
            else:
                kind, level, kept = "matlab", (1, 3, 6, 9)[head[1] >> 6], 0
            file.seek(offset)
            start = out.tell()
            _inflate(file, out)
            packed_length = file.tell() - offset - kept
            streams.append(DeflatedStream(kind, start, out.tell() - start, packed_length, level))
        copy_bytes(file, out, path.stat().st_size - file.tell())
    return streams


def move(array: StoredArray, offsets: Sequence[int], streams: Sequence[DeflatedStream]) -> None:
    """Make an array's blocks count in the file that `unpack` made from these offsets."""
    if array.stream is not None:
        array.blocks[:, 0] += streams[offsets.index(array.stream)].start
    else:
        before = streams[: bisect(offsets, int(array.blocks[0, 0]))]
        array.blocks[:, 0] += sum(stream.length - stream.packed_length for stream in before)


def pack(path: Path, streams: Sequence[DeflatedStream], target: Path) -> None:
    """Deflate the streams again, into an empty file. With a like zlib, the bytes are the old."""
    with path.open("rb") as file, target.open("r+b") as out:
        for stream in streams:
            copy_bytes(file, out, stream.start - file.tell())
            start, is_gzip = out.tell(), stream.kind == "gzip"
            packer = zlib.compressobj(stream.level, wbits=zlib.MAX_WBITS + 16 * is_gzip)
            header = _GZIP_HEADER_BYTES * is_gzip  # zlib's own, which comes with the first piece
            for piece in next_bytes(file, stream.length):
                out.write(packer.compress(piece)[header:])
                header = 0
            out.write(packer.flush())
            if not is_gzip:
                _resize_variable(out, start, out.tell() - start - stream.packed_length)
        copy_bytes(file, out, path.stat().st_size - file.tell())


def _inflate(file: IO[bytes], out: IO[bytes]) -> None:
    """Inflate the stream at the file's position into `out`, and leave the file at its end."""
    unpacker, pending = zlib.decompressobj(32 + zlib.MAX_WBITS), b""
    while not unpacker.eof:
        pending = pending or file.read(_PIECE_BYTES)
        piece = unpacker.decompress(pending, _PIECE_BYTES)
        if not (piece or pending or unpacker.eof) or out.tell() > MAX_PRODUCT_BYTES:
            raise ValueError("its compressed data ends early, or is past the limit")
        out.write(piece)
        pending = unpacker.unconsumed_tail
    file.seek(-len(unpacker.unused_data), 1)


def _gzip_header_length(head: bytes) -> int:
    flags, length = head[3], _GZIP_HEADER_BYTES
    if flags & _HAS_EXTRA:
        length += 2 + int.from_bytes(head[length : length + 2], "little")
    for text in (_HAS_NAME, _HAS_COMMENT):
        if flags & text:
            length = head.index(0, length) + 1
    return length + (2 if flags & _HAS_CRC else 0)


def _resize_variable(file: IO[bytes], start: int, growth: int) -> None:
    """Correct a variable's tag, and the header's pointer to the data of MATLAB's objects."""
    end = file.tell()
    file.seek(_BYTE_ORDER_AT)
    order = "<" if file.read(2) == b"IM" else ">"
    for at, code in (start - 4, f"{order}I"), (_SUBSYSTEM_AT, f"{order}Q"):
        file.seek(at)
        (value,) = struct.unpack(code, file.read(struct.calcsize(code)))
        if at != _SUBSYSTEM_AT or start < value < MAX_PRODUCT_BYTES:  # spaces stand for none
            file.seek(at)
            file.write(struct.pack(code, value + growth))
    file.seek(end)
