"""Byte sources for local files, given by their path or as open objects."""

import io
import os
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hsicompress._container.sources.interface import ByteSource
from hsicompress._core.errors import DataError, UsageError


class LocalFile(ByteSource):
    """A file given by its path. It holds no handle and takes no lock."""

    def __init__(self, path: str | os.PathLike) -> None:
        self.name = os.fsdecode(path)
        self.path = Path(os.path.expanduser(self.name)).absolute()  # noqa: PTH111 - never raises
        self.files = (self.path,)
        try:
            status = self.path.stat()
        except (FileNotFoundError, NotADirectoryError, ValueError):
            status = None
        except OSError as error:
            raise self.unreadable(error.strerror) from error
        if status is None or not stat.S_ISREG(status.st_mode):
            raise DataError(f"there is no file {self.name}. Check the name.")
        self.size = status.st_size

    def _read(self, start: int, count: int) -> bytes:
        try:
            with self.path.open("rb") as file:
                file.seek(start)
                return file.read(count)
        except OSError as error:
            raise self.unreadable(error.strerror or error) from error

    def reopened(self) -> ByteSource:
        return LocalFile(self.path)


class FileObject(ByteSource):
    """The caller's own binary file. It stays open, and at the position where it was."""

    _seeking = threading.RLock()  # one for all, since several containers may share an object
    _is_forked = False  # then another process may share the file's position, and not the lock

    def __init__(self, file: Any) -> None:
        self.file, name = file, getattr(file, "name", None)
        self.name = name if isinstance(name, str) else f"the {type(file).__name__}"
        if isinstance(file, io.TextIOBase):
            raise UsageError(f'{self.name} is open as text. Open it with mode "rb".')
        with self._borrowed():
            file.seek(0, io.SEEK_END)
            self.size = file.tell()
        self.is_plain = isinstance(getattr(file, "raw", file), io.FileIO)
        if self.is_plain and isinstance(name, str) and _is_named(file, Path(name)):
            self.files = (Path(name).absolute(),)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle as the file's path if it has one, since an open file does not pickle."""
        return (LocalFile, self.files) if self.files else super().__reduce_ex__(protocol)

    @classmethod
    def note_fork(cls) -> None:
        cls._seeking, cls._is_forked = threading.RLock(), True

    def reopened(self) -> ByteSource:
        """Asked for when a checksum fails. After a fork, the cause is seldom damage."""
        if self._is_forked and not (self.is_plain or isinstance(self.file, io.BytesIO)):
            cause = "it gave wrong bytes in a forked process, which may share its position"
            raise self.unreadable(cause, "Open it anew in each process, or give a path.")
        return self

    def _read(self, start: int, count: int) -> bytes:
        pieces, end = [], start + count
        while start < end and (piece := self._read_some(start, end - start)):
            pieces.append(piece)
            start += len(piece)
        if start < end:
            raise self.unreadable("it gave fewer bytes than it holds", "Open it again.")
        return b"".join(pieces)

    def _read_some(self, start: int, count: int) -> bytes:
        if self._is_forked and self.is_plain:
            with self._explained():
                return os.pread(self.file.fileno(), count, start)
        with self._borrowed():
            self.file.seek(start)
            return self.file.read(count)

    @contextmanager
    def _borrowed(self) -> Iterator[None]:
        with self._explained(), self._seeking:
            position = self.file.tell()
            yield
            self.file.seek(position)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except DataError:
            raise
        except Exception as error:  # whatever its own library raises
            remedy = "Give a binary file that can seek, and keep it open while it is read."
            raise self.unreadable(str(error).rstrip("."), remedy) from error


def _is_named(file: Any, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except OSError:
        return False


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=FileObject.note_fork)
