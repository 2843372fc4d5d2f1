"""The decoded tiles that all open cubes and all threads of a process share, within one limit."""

import os
import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from hsicompress._core.errors import UsageError
from hsicompress._core.plan import Box, overlap

LIMIT_VARIABLE, DEFAULT_MEGABYTES = "HSICOMPRESS_CACHE_MB", 128
ENTRY_BYTES = 4096  # what an entry costs besides its samples, so that tiny ones are bounded too


class DecodedPart(NamedTuple):
    """Some bands of a part of one tile."""

    box: Box
    samples: np.ndarray

    @property
    def cost(self) -> int:
        return self.samples.nbytes + ENTRY_BYTES

    def crop(self, part: Box) -> np.ndarray | None:
        """A view of that part of the tile, or None if not all of it is here."""
        rows, columns = map(overlap, self.box, part)
        view = self.samples[:, rows, columns]
        return view if view.shape[1:] == tuple(side.stop - side.start for side in part) else None


class TileCache:
    """A store of decoded parts that forgets the least recently used first."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        """Start afresh, with new locks: in a forked child, the old ones may be held for ever."""
        self._parts: OrderedDict[Hashable, DecodedPart] = OrderedDict()
        self._turns: WeakValueDictionary[Hashable, threading.Semaphore] = WeakValueDictionary()
        self._lock, self.held_bytes = threading.Lock(), 0

    def turn(self, key: Hashable) -> threading.Semaphore:
        """A lock for one key. A thread holds it while it decodes, so that others need not."""
        with self._lock:
            return self._turns.setdefault(key, threading.Semaphore())

    def get(self, key: Hashable) -> DecodedPart | None:
        with self._lock:
            if key in self._parts:
                self._parts.move_to_end(key)
            return self._parts.get(key)

    def put(self, key: Hashable, part: DecodedPart) -> None:
        if part.cost > (limit := limit_in_bytes()):
            return
        with self._lock:
            replaced = self._parts.pop(key, None)
            self._parts[key] = part
            self.held_bytes += part.cost - (replaced.cost if replaced else 0)
            while self.held_bytes > limit:
                self.held_bytes -= self._parts.popitem(last=False)[1].cost


def limit_in_bytes() -> int:
    text = os.environ.get(LIMIT_VARIABLE, "").strip() or str(DEFAULT_MEGABYTES)
    if not text.isdecimal():
        raise UsageError(f"{LIMIT_VARIABLE} must be a whole number of megabytes, not {text!r}.")
    return int(text) << 20


TILES = TileCache()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=TILES.clear)
