"""`ByteSource`, the interface for reading a file's bytes by position, and views of one."""

import io
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hsicompress._core.errors import DataError

PIECE_BYTES = 4 << 20


class ByteSource(ABC):
    """Bytes that are read by position. A source pickles, and serves any number of threads."""

    name: str  # for messages
    size: int
    files: tuple[Path, ...] = ()  # the local file, if there is one
    worth_skipping = 1 << 16  # a gap of this many bytes costs more to read than a second call

    def read(self, start: int, count: int) -> bytes:
        """Read `count` bytes, or fewer where the source ends. DataError if that fails."""
        count = min(count, self.size - start)
        return self._read(start, count) if count > 0 else b""

    @abstractmethod
    def _read(self, start: int, count: int) -> bytes:
        """As `read`, for a range that is not empty and lies inside the source."""

    def pieces(self) -> Iterator[bytes]:
        return (self.read(start, PIECE_BYTES) for start in range(0, self.size, PIECE_BYTES))

    def checksum(self) -> int:
        checksum = 0
        for piece in self.pieces():
            checksum = zlib.crc32(piece, checksum)
        return checksum

    def reopened(self) -> "ByteSource":
        """The same file as it is now, with nothing remembered."""
        return self

    def unchecked(self) -> "ByteSource":
        """The same bytes, without any test of checksums as they are read."""
        return self

    def unreadable(self, cause: object, remedy: str = "Check the file and its disk.") -> DataError:
        return DataError(f"cannot read {self.name}: {cause}. {remedy}")


class ByteRange(ByteSource):
    """A part of another source, or as much of it as is there."""

    def __init__(self, whole: ByteSource, start: int, size: int) -> None:
        self.whole, self.start, self.size = whole, start, max(min(size, whole.size - start), 0)
        self.name, self.files, self.worth_skipping = whole.name, whole.files, whole.worth_skipping

    def _read(self, start: int, count: int) -> bytes:
        return self.whole.read(self.start + start, count)


class SourceFile(io.RawIOBase):
    """A source as a seekable binary file."""

    def __init__(self, source: ByteSource) -> None:
        self.source, self._position = source, 0

    def __reduce__(self) -> tuple[Any, ...]:
        return SourceFile, (self.source,), {"_position": self._position}

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        position = offset + (0, self._position, self.source.size)[whence]
        if position < 0:
            raise OSError("cannot seek to before the start")
        self._position = position
        return position

    def read(self, size: int | None = -1) -> bytes:
        count = self.source.size if size is None or size < 0 else size
        data = self.source.read(self._position, count)
        self._position += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        data = self.read(len(view))
        view[: len(data)] = data
        return len(data)
