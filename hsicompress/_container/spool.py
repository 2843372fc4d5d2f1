"""Writing tiles' streams into the output file in order, as they arrive in any order."""

import os
import tempfile
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import IO

import numpy as np
from zlib_ng.zlib_ng import crc32

from hsicompress._core.plan import Plan

HELD_BYTES = 32 << 20
SYNC_BYTES = 8 << 20  # the disk catches up while later tiles are coded


class Spool:
    """Writes the streams into the file at `path`, in order, after room for the container's head.

    A tile that comes before its turn waits in memory or, past a limit, in a nameless file.
    """

    def __init__(self, plan: Plan, path: Path) -> None:
        self.file, self._folder = path.open("w+b"), path.parent
        self._early: IO[bytes] | None = None
        self._lock, self._syncer = threading.Lock(), ThreadPoolExecutor(1, "hsicompress-sync")
        self._sync: Future | None = None
        self.clear(plan)

    def clear(self, plan: Plan) -> None:
        """Forget all tiles, and make room for those of this plan."""
        shape = plan.grid.counts[0] * plan.grid.counts[1], plan.streams_to_a_tile
        self.sizes, self.checksums = np.zeros((2, *shape), np.uint32)
        self.start = _room_for_head(plan, self.sizes.size)
        self.file.truncate(0)
        self.file.seek(self.start)
        self._next, self._synced = 0, self.start
        self._held: dict[int, bytes] = {}
        self._waiting: dict[int, tuple[int, int]] = {}  # each tile's start and size in `_early`

    def add(self, tile: int, streams: list[bytes]) -> None:
        self.sizes[tile] = [len(stream) for stream in streams]
        self.checksums[tile] = [crc32(stream) for stream in streams]
        data = b"".join(streams)
        with self._lock:
            if tile != self._next:
                self._put_aside(tile, data)
                return
            self.file.write(data)
            self._next += 1
            while self._next in self._held or self._next in self._waiting:
                self.file.write(self._take_back(self._next))
                self._next += 1
            self._sync_in_background()

    def take_out(self, tiles: list[int]) -> None:
        """Forget some tiles of a complete spool, so that they can be added again."""
        sizes, self._next = self.sizes.sum(1, dtype=np.int64), min(tiles)
        starts = (self.start + sizes.cumsum() - sizes).tolist()
        for tile in sorted(set(range(self._next, len(sizes))) - set(tiles)):
            self.file.seek(starts[tile])
            self._put_aside(tile, self.file.read(sizes[tile]))
        self._synced = self.file.seek(starts[self._next])

    def check_complete(self) -> None:
        if self._next != len(self.sizes):
            raise RuntimeError(f"tile {self._next} was never coded")

    def sync(self) -> None:
        """Flush the file, and wait until all of it is on the disk."""
        self.file.flush()
        if self._sync:
            self._sync.result()  # the system reports a failed write only once
        os.fsync(self.file.fileno())

    def close(self) -> None:
        self._syncer.shutdown()
        with self.file:
            if self._early:
                self._early.close()

    def _put_aside(self, tile: int, data: bytes) -> None:
        if len(data) + sum(map(len, self._held.values())) <= HELD_BYTES:
            self._held[tile] = data
            return
        self._early = self._early or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        end = max((start + size for start, size in self._waiting.values()), default=0)
        self._early.seek(end)
        self._waiting[tile] = end, self._early.write(data)

    def _take_back(self, tile: int) -> bytes:
        if self._early is None or tile in self._held:
            return self._held.pop(tile)
        start, size = self._waiting.pop(tile)
        self._early.seek(start)
        return self._early.read(size)

    def _sync_in_background(self) -> None:
        is_last = self._next == len(self.sizes) and self._sync  # a small file is synced only once
        is_due = is_last or self.file.tell() - self._synced >= SYNC_BYTES
        if not is_due or (self._sync and not self._sync.done()):
            return
        if self._sync:
            self._sync.result()
        self._synced = self.file.tell()
        self._sync = self._syncer.submit(os.fsync, self.file.fileno())


def _room_for_head(plan: Plan, streams: int) -> int:
    """Guess the bytes before the streams: the index, and the tables that go by band."""
    return 11 * streams // 2 + 120 * plan.grid.shape[0] + (18 << 10)
