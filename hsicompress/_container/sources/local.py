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

    def __init__(self, file: Any) -> None:
        self.file, name = file, getattr(file, "name", None)
        self.name = name if isinstance(name, str) else f"the {type(file).__name__}"
        if isinstance(file, io.TextIOBase):
            raise UsageError(f'{self.name} is open as text. Open it with mode "rb".')
        with self._borrowed():
            file.seek(0, io.SEEK_END)
            self.size = file.tell()
        plain = isinstance(getattr(file, "raw", file), io.FileIO)
        if plain and isinstance(name, str) and _is_named(file, Path(name)):
            self.files = (Path(name).absolute(),)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle as the file's path if it has one, since an open file does not pickle."""
        return (LocalFile, self.files) if self.files else super().__reduce_ex__(protocol)

    def _read(self, start: int, count: int) -> bytes:
        pieces = []
        with self._borrowed():
            self.file.seek(start)
            while count > 0 and (piece := self.file.read(count)):
                pieces.append(piece)
                count -= len(piece)
        if count > 0:
            raise self.unreadable("it gave fewer bytes than it holds", "Open it again.")
        return b"".join(pieces)

    @contextmanager
    def _borrowed(self) -> Iterator[None]:
        try:
            with self._seeking:
                position = self.file.tell()
                yield
                self.file.seek(position)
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
