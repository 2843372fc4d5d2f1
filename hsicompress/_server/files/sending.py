"""Cutting a range of a virtual file into pieces, within a memory limit for all clients together."""

import math
import threading
from collections import deque
from collections.abc import Generator
from concurrent.futures import Executor, Future

from hsicompress._container.cube import CompressedCube
from hsicompress._server.files.virtual import VirtualFile

# A few clients at a time get a whole tile in one piece, which spares the cache from keeping it.
# The others get small pieces, so clients that stop reading neither hold much nor hold anyone up.
LARGE_PIECE_BYTES, MOST_LARGE_PIECES = 8 << 20, 8
SMALL_PIECE_BYTES = 256 << 10
TILES_AHEAD = 3
REMEMBERED_TILES = 32


class Sender:
    """A maker of pieces. Its pool of threads limits how many tiles are decoded at once."""

    def __init__(self, pool: Executor) -> None:
        self._pool = pool
        self._large_pieces = threading.Semaphore(MOST_LARGE_PIECES)
        self._ahead: dict[tuple[int, int], Future] = {}
        self._recent: deque[tuple[int, int]] = deque(maxlen=REMEMBERED_TILES)  # cubes and tiles
        self._lock = threading.Lock()

    def pieces(self, file: VirtualFile, start: int, stop: int) -> Generator[bytes, None, None]:
        """Yield a range of the bytes. Damage anywhere in it raises DataError before the first."""
        is_large = stop - start > SMALL_PIECE_BYTES and self._large_pieces.acquire(blocking=False)
        most, is_checked = LARGE_PIECE_BYTES if is_large else SMALL_PIECE_BYTES, False
        try:
            while start < stop:
                making = self._pool.submit(file.piece, start, min(start + most, stop))
                for block in file.blocks_in(start, start + 1):
                    self._read_ahead(file.cube, file.tiles_of(block)[-1])
                start += len(making.result())
                if not is_checked:
                    is_checked = True
                    self._check(file, start, stop)
                yield making.result()
        finally:
            if is_large:
                self._large_pieces.release()

    def _check(self, file: VirtualFile, start: int, stop: int) -> None:
        blocks = file.blocks_in(start, stop) if start < stop else []
        for tile in sorted({tile for block in blocks for tile in file.tiles_of(block)}):
            self._pool.submit(file.cube.check_tile, tile).result()

    def _read_ahead(self, cube: CompressedCube, tile: int) -> None:
        """Once three tiles are read in a row, decode the next while the client takes this in.

        An error there is left for whoever asks for that tile.
        """
        with self._lock:
            if (id(cube), tile) in self._recent:
                return
            self._recent.append((id(cube), tile))
            if not all((id(cube), tile - back) in self._recent for back in (1, 2)):
                return
            self._ahead = {key: job for key, job in self._ahead.items() if not job.done()}
            for ahead in range(math.prod(cube.plan.grid.counts))[tile + 1 :][:TILES_AHEAD]:
                if (id(cube), ahead) not in self._ahead and len(self._ahead) < TILES_AHEAD:
                    self._ahead[id(cube), ahead] = self._pool.submit(_cache, cube, ahead)


def _cache(cube: CompressedCube, tile: int) -> None:
    """Decode a tile into the cache, and return nothing that would keep it in memory."""
    cube.whole_tile(tile)
