"""A file's remainder: its bytes without the holes where samples were cut out, deflated."""

import hashlib
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

_PIECE_BYTES = 1 << 20


def cut(path: Path, holes: np.ndarray, target: Path) -> str:
    """Write the remainder to `target`, as one zlib stream; return the whole file's SHA-256."""
    digest, size = hashlib.sha256(), path.stat().st_size
    with path.open("rb") as file, target.open("wb") as out:
        packer = zlib.compressobj()
        for piece, is_hole in _read_pieces(file, size, holes):
            digest.update(piece)
            if not is_hole:
                out.write(packer.compress(piece))
        out.write(packer.flush())
    return digest.hexdigest()


def expand(source: IO[bytes], length: int, holes: np.ndarray, size: int, target: Path) -> None:
    """Inflate the next `length` bytes of `source` into an empty file, with zeros in its holes."""
    unpacker, pending = zlib.decompressobj(), b""

    def inflated(most: int) -> bytes:
        nonlocal length, pending
        while not unpacker.eof:
            if not pending:
                pending = source.read(min(length, _PIECE_BYTES))
                length -= len(pending)
            had_input, piece = bool(pending), unpacker.decompress(pending, most)
            pending = unpacker.unconsumed_tail
            if piece or not had_input:
                return piece
        return b""

    with target.open("r+b") as out:  # a thread that outlives its job must not make it anew
        for start, stop, is_hole in _ranges(size, holes):
            while start < stop and not is_hole:
                if not (piece := inflated(min(stop - start, _PIECE_BYTES))):
                    raise ValueError("a file's stored bytes end early")
                out.seek(start)
                start += out.write(piece)
        out.truncate(size)
    if inflated(1) or not unpacker.eof:  # the checksum is tested at the end
        raise ValueError("a file's stored bytes have the wrong length")


def is_whole(source: IO[bytes], length: int, most: int) -> bool:
    """Whether the next `length` bytes are one intact zlib stream, of no more than `most` bytes."""
    unpacker = zlib.decompressobj()
    try:
        for pending in next_bytes(source, length):
            while pending and most >= 0 and not unpacker.eof:
                most -= len(unpacker.decompress(pending, _PIECE_BYTES))
                pending = unpacker.unconsumed_tail
    except (EOFError, zlib.error):
        return False
    return unpacker.eof


def copy_without(path: Path, holes: np.ndarray, target: Path) -> None:
    """Copy a file with zeros in its holes, as `expand` would give it."""
    size = path.stat().st_size
    with path.open("rb") as file, target.open("wb") as out:
        for start, stop, is_hole in _ranges(size, holes):
            if not is_hole:
                file.seek(start)
                out.seek(start)
                copy_bytes(file, out, stop - start)
        out.truncate(size)


def copy_bytes(source: IO[bytes], target: IO[bytes], count: int) -> None:
    for piece in next_bytes(source, count):
        target.write(piece)


def next_bytes(file: IO[bytes], count: int) -> Iterator[bytes]:
    while count > 0:
        if not (piece := file.read(min(count, _PIECE_BYTES))):
            raise EOFError("it ends early")
        count -= len(piece)
        yield piece


def sha256(path: Path, zeroed: np.ndarray | None = None) -> str:
    """The digest of a file, or of what it would be with zeros in these ranges."""
    with path.open("rb") as file:
        if zeroed is None:
            return hashlib.file_digest(file, "sha256").hexdigest()
        digest = hashlib.sha256()
        for piece, is_hole in _read_pieces(file, path.stat().st_size, zeroed):
            digest.update(bytes(len(piece)) if is_hole else piece)
        return digest.hexdigest()


def _read_pieces(file: IO[bytes], size: int, holes: np.ndarray) -> Iterator[tuple[bytes, bool]]:
    for start, stop, is_hole in _ranges(size, holes):
        for piece in next_bytes(file, stop - start):
            yield piece, is_hole


def _ranges(size: int, holes: np.ndarray) -> Iterator[tuple[int, int, bool]]:
    edges = [0, *holes.ravel().tolist(), size]
    return ((edges[i], edges[i + 1], i % 2 == 1) for i in range(len(edges) - 1))
