"""Scratch files and folders, and a holder that keeps them out of a cube's pickle."""

import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from hsicompress._core.positioned import write_at
from hsicompress._io.files.failures import using_scratch

T = TypeVar("T")


class _Slot:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.value: Any = None


class Resource(Generic[T]):
    """A handle or scratch file made on first use, once in each process, and never pickled.

    It must clean up after itself when collected. `make` must pickle.
    """

    def __init__(self, make: Callable[[], T], token: bytes | None = None) -> None:
        self._make = make
        self._token = token or os.urandom(16)
        self._slot = _slot_of_copies(token) if token else _Slot()

    def get(self) -> T:
        with self._slot.lock:
            if self._slot.value is None:
                self._slot.value = self._make()
            return self._slot.value

    def release(self) -> None:
        self._slot.value = None  # a thread that is still reading keeps its own reference

    def __reduce__(self) -> tuple:
        return Resource, (self._make, self._token)


@lru_cache(maxsize=6)
def _slot_of_copies(token: bytes) -> _Slot:
    """Return the slot that a process's copies of a Resource share, so that it unpacks once."""
    return _Slot()


class Scratch:
    """A temporary file with no name, which therefore vanishes even if the process is killed."""

    def __init__(self, name: object) -> None:
        self.name = name
        with using_scratch(name):
            self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115

    def write(self, array: np.ndarray, offset: int) -> None:
        with using_scratch(self.name):
            write_at(self.file, array, offset)

    def __del__(self) -> None:
        if hasattr(self, "file"):
            self.file.close()


class ScratchFolder:
    """A temporary folder, which is removed when this object is collected."""

    def __init__(self, name: object) -> None:
        with using_scratch(name):
            self.path = Path(tempfile.mkdtemp(prefix="hsicompress-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


def check_room(folder: Path, size: int, name: object) -> None:
    """Refuse to unpack `name` into a temporary folder whose disk cannot take that many bytes."""
    with using_scratch(name):
        if size > shutil.disk_usage(folder).free:
            raise OSError(f"it has no room for {size} bytes")


@contextmanager
def scratch_folder(name: object) -> Iterator[Path]:
    """Yield a temporary folder for unpacking `name`, which is removed after this block."""
    with using_scratch(name):
        temporary = tempfile.TemporaryDirectory(prefix="hsicompress-", ignore_cleanup_errors=True)
    with temporary as folder:
        yield Path(folder)
