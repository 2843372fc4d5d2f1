"""Locks that keep two runs from writing one output.

A lock is a hidden file that the system holds for us, and frees when the process ends: one that a
killed run left behind blocks nobody. Where a file system has no locks, work goes on without.
"""

import errno
import os
import sys
import time
from contextlib import suppress
from pathlib import Path

POLL_SECONDS = 0.05  # a blocking call would keep a worker thread from noticing Ctrl-C
NOTE_BYTES = 512
_BUSY = errno.EAGAIN, errno.EACCES


class FileLock:
    """An exclusive lock, with room for a note that outlives a holder who is killed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None

    def acquire(self, *, wait: bool) -> bool:
        """Take the lock. Return False if another holds it and we are not to `wait`."""
        while not self._try():
            if not wait:
                return False
            time.sleep(POLL_SECONDS)
        return True

    def exchange_note(self, note: bytes) -> bytes:
        """Leave a note in the lock, and return that of a holder who never released it."""
        earlier = b""
        if self._descriptor is not None:
            with suppress(OSError):  # a full disk is for the output's writer to report
                earlier = os.read(self._descriptor, NOTE_BYTES)
                os.lseek(self._descriptor, 0, os.SEEK_SET)
                os.write(self._descriptor, note)
        return earlier

    def release(self) -> None:
        if (descriptor := self._descriptor) is None:
            return
        self._descriptor = None
        if sys.platform == "win32":  # there an open file cannot be removed, even by its opener
            os.close(descriptor)
        with suppress(OSError):
            self.path.unlink()
        if sys.platform != "win32":
            os.close(descriptor)

    def _try(self) -> bool:
        try:
            descriptor = os.open(
                self.path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666
            )
        except OSError:  # the folder takes no files, or the lock is another user's
            return True
        try:
            _lock(descriptor)
            # The last holder may have removed the file between our opening and our locking.
            if os.path.samestat(os.fstat(descriptor), self.path.stat()):
                self._descriptor = descriptor
        except OSError as error:
            if error.errno not in (*_BUSY, errno.ENOENT):  # this file system has no locks
                os.close(descriptor)
                with suppress(OSError):
                    self.path.unlink()
                return True
        if self._descriptor is None:
            os.close(descriptor)
        return self._descriptor is not None


def _lock(descriptor: int) -> None:
    """Lock an open file, or raise OSError at once."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
