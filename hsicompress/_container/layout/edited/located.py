"""Finding and reading a dataset of bytes, wherever and however another program stored it."""

import threading
import zlib
from typing import Any

from hsicompress._container.layout.edited.session import Hdf5Session
from hsicompress._container.sources.interface import ByteRange, ByteSource

DEFLATE, SHUFFLE, FLETCHER32 = 1, 2, 3  # HDF5's numbers for its filters
OWN_FILTERS = {DEFLATE, SHUFFLE, FLETCHER32}
BUILT_IN_FILTERS = {*OWN_FILTERS, 4, 5, 6, 32000}  # SZIP, N-bit, scale-offset, and h5py's LZF
PIECE_BYTES = 32 << 20  # what a process is started for, with a filter that we cannot undo
CACHED_PIECES = 2
COMPACT_BYTES = 64 << 10  # the most that HDF5 keeps inside a header
BEST_RATIO = 1032  # of deflate


def locate(session: Hdf5Session, path: str) -> ByteSource | None:
    storage = session.ask("storage", path, size=session.source.size // 100)[0]
    if storage is None:
        return None
    if storage["offset"] is not None:
        return ByteRange(session.source, storage["offset"], storage["size"])
    chunked = storage["chunk"] and storage["chunk"] * len(storage["chunks"])
    if storage["size"] > min(chunked or COMPACT_BYTES, BEST_RATIO * session.source.size):
        return None  # more than the file can hold
    if unknown := set(storage["filters"]) - BUILT_IN_FILTERS:
        remedy = "Undo that with `h5repack -f NONE`, or restore the file from a copy."
        raise session.source.unreadable(f"{path} needs HDF5 filter {min(unknown)}", remedy)
    return RepackedBytes(session.source, path, storage)


class RepackedBytes(ByteSource):
    """A dataset in chunks or filters. A broken piece reads as zeros, which fail checksums."""

    def __init__(self, file: ByteSource, path: str, storage: dict[str, Any]) -> None:
        self.name, self.files, self.size = file.name, file.files, storage["size"]
        self._file, self._path, self._storage = file, path, storage
        self._chunks = {start: place for start, *place in storage["chunks"]}
        self._by_ourselves = bool(storage["chunk"]) and set(storage["filters"]) <= OWN_FILTERS
        self._piece_bytes = storage["chunk"] if self._by_ourselves else PIECE_BYTES
        self._cache: dict[int, bytes] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return RepackedBytes, (self._file, self._path, self._storage)

    def _read(self, start: int, count: int) -> bytes:
        pieces = []
        for first in range(start - start % self._piece_bytes, start + count, self._piece_bytes):
            low, high = max(start - first, 0), min(start + count - first, self._piece_bytes)
            pieces.append(self._piece(first)[low:high].ljust(high - low, b"\0"))
        return b"".join(pieces)

    def _piece(self, start: int) -> bytes:
        with self._lock:
            piece = self._cache.pop(start, None)
            if piece is None:
                piece = self._chunk(start) if self._by_ourselves else self._from_hdf5(start)
            self._cache[start] = piece
            if len(self._cache) > CACHED_PIECES:
                del self._cache[next(iter(self._cache))]
            return piece

    def _chunk(self, start: int) -> bytes:
        offset, size, skipped = self._chunks.get(start, (0, 0, 0))
        data = self._file.read(offset, size)
        for index, number in reversed(list(enumerate(self._storage["filters"]))):
            if skipped >> index & 1:
                continue
            if number == FLETCHER32:
                data = data[:-4]
            elif number == DEFLATE:  # shuffling single bytes changes nothing
                try:
                    data = zlib.decompressobj().decompress(data, self._piece_bytes + 1024)
                except zlib.error:
                    return b""
        return data

    def _from_hdf5(self, start: int) -> bytes:
        with Hdf5Session(self._file) as session:
            stop = start + PIECE_BYTES
            return session.ask("piece", self._path, start, stop, size=4 * PIECE_BYTES)[1]
