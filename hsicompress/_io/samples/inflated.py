"""Read an array in a gzip or zlib stream, by unpacking it once into a scratch file."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from hsicompress._core.errors import DataError
from hsicompress._io.files.scratch import Resource, Scratch
from hsicompress._io.samples.flat import RawStore

_PIECE_BYTES = 1 << 20
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS
_GZIP_SIGNATURE = b"\x1f\x8b"
BEST_RATIO = 1032  # deflate can do no better


class InflatedStore(RawStore):
    """An array at `offset` in what the gzip or zlib stream at the file's byte `start` holds."""

    def __init__(
        self, path: Path, start: int, offset: int, shape: tuple[int, ...], dtype: np.dtype
    ) -> None:
        super().__init__(path, offset, shape, dtype)
        self.start, size = start, offset + shape[0] * self.steps[0]
        self._scratch = Resource(partial(_unpack, self.path, start, size))

    def _check_size(self, path: Path, needed: int) -> int:
        if needed > BEST_RATIO * path.stat().st_size:
            raise DataError(
                f"{path} is too short to unpack to the {needed} bytes that its header describes. "
                "Fetch it again if it was truncated, or correct the header."
            )
        return 0

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        scratch = self._scratch.get()  # held, so that it outlives a `close`
        yield scratch.file

    def extents(self) -> dict[Path, int]:
        return {}

    def close(self) -> None:
        self._scratch.release()


def inflate(file: IO[bytes], piece_bytes: int = _PIECE_BYTES) -> Iterator[bytes]:
    """Yield the unpacked stream at the file's position, through any further gzip members."""
    stream, pending = zlib.decompressobj(_GZIP_OR_ZLIB), b""
    while True:
        pending = pending or file.read(piece_bytes // 4)
        piece = stream.decompress(pending, piece_bytes)
        if not (piece or pending or stream.eof):
            raise EOFError("the compressed data ends early")
        yield piece
        pending = stream.unconsumed_tail
        if stream.eof:
            pending = stream.unused_data + file.read(2)
            if not pending.startswith(_GZIP_SIGNATURE):
                return
            stream = zlib.decompressobj(_GZIP_OR_ZLIB)


def _unpack(path: Path, start: int, size: int) -> Scratch:
    scratch, done = Scratch(path), 0
    with path.open("rb") as file:
        file.seek(start)
        for piece in inflate(file):  # on to the stream's end, where its checksum is
            scratch.write(np.frombuffer(piece, np.uint8)[: max(size - done, 0)], done)
            done += len(piece)
    if done < size:
        raise DataError(
            f"{path} is too short: it unpacks to {done} bytes, and its header describes {size}. "
            "Fetch it again if it was truncated, or correct the header."
        )
    return scratch
