"""A file in memory for h5py, which holds a compressed file's bytes except the streams.

HDF5 thus never touches the disk: it reads only what has passed its checksum, and a full disk
cannot fail inside it.
"""

import io
import sys
from typing import Any


class Structure(io.RawIOBase):
    """The bytes before the streams, followed by as many zeros as the streams take up."""

    def __init__(self, head: bytes = b"", size: int = 0) -> None:
        self.head, self.size, self.position = bytearray(head), size, 0
        self.kept = sys.maxsize  # what is written from here on is dropped

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = self.head[self.position : self.position + len(view)].ljust(len(view), b"\0")
        self.position += len(view)
        return len(view)

    def write(self, data: Any) -> int:
        data = bytes(data)
        if kept := data[: max(self.kept - self.position, 0)]:
            self.head.extend(bytes(max(self.position - len(self.head), 0)))
            self.head[self.position : self.position + len(kept)] = kept
        self.position += len(data)
        self.size = max(self.size, self.position)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        return self.size
