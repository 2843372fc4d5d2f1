"""Reads and writes at a given offset, so that threads can share one unbuffered file."""

import os
import threading
from typing import IO
from weakref import WeakKeyDictionary

import numpy as np

_SEEKING = threading.Lock()  # only for Windows, which has no positioned calls
# File systems take a file's writes one at a time, and a thread that waits for that spins.
_WRITING: WeakKeyDictionary[IO[bytes], threading.Lock] = WeakKeyDictionary()


def read_at(file: IO[bytes], array: np.ndarray, offset: int) -> None:
    """Fill a C-contiguous array from the file's bytes at `offset`."""
    rest = array.reshape(-1).view(np.uint8).data
    while rest:
        if hasattr(os, "preadv"):
            count = os.preadv(file.fileno(), [rest], offset)
        else:
            with _SEEKING:
                file.seek(offset)
                count = file.readinto(rest)  # type: ignore[attr-defined]
        if not count:
            raise EOFError("the file ends before its samples do")
        rest, offset = rest[count:], offset + count


def write_at(file: IO[bytes], array: np.ndarray, offset: int) -> None:
    """Write all of a C-contiguous array at `offset`."""
    rest = array.reshape(-1).view(np.uint8).data
    while rest:
        if hasattr(os, "pwrite"):
            with _WRITING.setdefault(file, threading.Lock()):
                count = os.pwrite(file.fileno(), rest, offset)
        else:
            with _SEEKING:
                file.seek(offset)
                count = file.write(rest)
        rest, offset = rest[count:], offset + count
