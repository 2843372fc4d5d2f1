"""The program that runs the HDF5 library on unchecked structure. It imports nothing of ours.

It answers its parent's questions, and asks it in turn for the file's bytes, so it opens no file
and takes no lock. A message is two lengths, a JSON value and some bytes.
"""

import faulthandler
import io
import json
import signal
import struct
import sys
from contextlib import suppress
from typing import IO, Any

LENGTHS = struct.Struct("<QQ")
MOST_BYTES = 1 << 30  # of a message
MOST_MEMORY = 2 << 30


def send(pipe: IO[bytes], value: Any, data: bytes = b"") -> None:
    text = json.dumps(value).encode()
    pipe.write(LENGTHS.pack(len(text), len(data)) + text)
    pipe.write(data)
    pipe.flush()


def receive(pipe: IO[bytes]) -> tuple[Any, bytes]:
    """Read one message. EOFError if the other side has ended."""

    def take(count: int) -> bytes:
        if count > MOST_BYTES or len(data := pipe.read(count)) < count:
            raise EOFError
        return data

    text_size, data_size = LENGTHS.unpack(take(LENGTHS.size))
    return json.loads(take(text_size)), take(data_size)


class ParentsFile(io.RawIOBase):
    def __init__(self, size: int) -> None:
        self.size, self.position = size, 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        send(sys.stdout.buffer, {"read": [self.position, len(view)]})
        view[:] = receive(sys.stdin.buffer)[1].ljust(len(view), b"\0")
        self.position += len(view)
        return len(view)


class Questions:
    """What the parent may ask. Each answer is a JSON value (None if absent) and bytes."""

    def __init__(self, h5py: Any) -> None:
        self.h5py = h5py

    def open(self, size: int) -> tuple[Any, bytes]:
        self.file = self.h5py.File(ParentsFile(size), "r")
        return True, b""

    def names(self, path: str) -> tuple[Any, bytes]:
        """An object's attributes and members."""
        if (node := self._node(path)) is None:
            return None, b""
        members = node if isinstance(node, self.h5py.Group) else ()
        return [list(map(str, node.attrs)), list(map(str, members))], b""

    def attribute(self, name: str) -> tuple[Any, bytes]:
        """An attribute of the root, if it holds text or integers."""
        attrs = self.file.attrs
        if name not in attrs or attrs.get_id(name).dtype.kind not in "Siu":
            return None, b""
        value = attrs[name].tolist()
        return value.decode("latin-1") if isinstance(value, bytes) else value, b""

    def values(self, path: str, most: int) -> tuple[Any, bytes]:
        """A dataset's type and shape, and its values in little-endian order."""
        dataset = self._dataset(path)
        if dataset is None or dataset.nbytes > most:
            return None, b""
        dtype = dataset.dtype.newbyteorder("<")
        return [dtype.str, dataset.shape], dataset[...].astype(dtype).tobytes()

    def storage(self, path: str) -> tuple[Any, bytes]:
        """Where a dataset of bytes lies: its offset, or its filters and chunks."""
        dataset = self._dataset(path)
        if dataset is None or dataset.ndim != 1 or dataset.dtype != "u1":
            return None, b""
        layout, shift = dataset.id.get_create_plist(), 0
        chunks: list[Any] = []
        if dataset.chunks:
            dataset.id.chunk_iter(chunks.append)
            shift = self.file.userblock_size if self._chunks_ignore_user_block() else 0
        return {
            "size": len(dataset),
            "offset": dataset.id.get_offset() if dataset.id.get_storage_size() else None,
            "chunk": dataset.chunks and dataset.chunks[0],
            "filters": [layout.get_filter(index)[0] for index in range(layout.get_nfilters())],
            "chunks": [
                [*c.chunk_offset, c.byte_offset + shift, c.size, c.filter_mask] for c in chunks
            ],
        }, b""

    def piece(self, path: str, start: int, stop: int) -> tuple[Any, bytes]:
        return True, self._dataset(path)[start:stop].tobytes()

    def _node(self, path: str) -> Any:
        """The object at a path. No link is followed: it could lead to any file."""
        node = self.file["/"]
        for name in filter(None, path.split("/")):
            link = node.get(name, getlink=True) if isinstance(node, self.h5py.Group) else None
            if not isinstance(link, self.h5py.HardLink):
                return None
            node = node[name]
        return node

    def _dataset(self, path: str) -> Any:
        node = self._node(path)
        if not isinstance(node, self.h5py.Dataset) or node.external or node.is_virtual:
            return None
        return node if node.shape is not None and node.dtype.kind in "biufS" else None

    def _chunks_ignore_user_block(self) -> bool:
        """Whether this HDF5 counts chunks' offsets from after the user block. Versions differ."""
        memory, offsets = io.BytesIO(), []
        with self.h5py.File(memory, "w", userblock_size=1 << 16) as trial:
            dataset = trial.create_dataset("trial", data=[1], chunks=(1,))
            trial.flush()
            dataset.id.chunk_iter(lambda chunk: offsets.append(chunk.byte_offset))
        return offsets[0] < 1 << 16


def allow(seconds: float) -> None:
    """End this process after that much work: by its own CPU time, so a busy machine is no fault."""
    if hasattr(signal, "setitimer"):
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, seconds)
    else:
        faulthandler.dump_traceback_later(20 * seconds, exit=True)


def main() -> None:
    import h5py

    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (MOST_MEMORY, MOST_MEMORY))
    questions = Questions(h5py)
    send(sys.stdout.buffer, {"answer": "ready"})
    while True:
        (seconds, question, *arguments), _ = receive(sys.stdin.buffer)
        allow(seconds)
        try:
            answer, data = getattr(questions, question)(*arguments)
            send(sys.stdout.buffer, {"answer": answer}, data)
        except Exception as error:  # h5py has no exception class of its own
            send(sys.stdout.buffer, {"error": str(error).strip("'\"") or type(error).__name__})


if __name__ == "__main__":
    main()
