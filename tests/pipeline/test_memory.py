"""Memory does not grow with the scene: only a few strips and their results exist at a time."""

import threading
import weakref

import pytest

import hsicompress
from hsicompress._container.cube import CompressedCube
from hsicompress._io.samples.store import StoreCube
from scenes import scene

pytestmark = pytest.mark.usefixtures("small_tiles")
WORKERS, STRIPS = 2, 24


class Held:
    """Counts the objects that have been noted and are still alive."""

    def __init__(self):
        self.lock, self.now, self.most, self.seen = threading.RLock(), 0, 0, 0

    def note(self, thing):
        with self.lock:
            self.now, self.seen = self.now + 1, self.seen + 1
            self.most = max(self.most, self.now)
        weakref.finalize(thing, self._forget)
        return thing

    def _forget(self):
        with self.lock:
            self.now -= 1


@pytest.mark.parametrize("mode", ["near-lossless", "lossless"])
def test_strips_are_let_go(tmp_path, monkeypatch, mode):
    read, restored = Held(), Held()
    reading, decoding = StoreCube.read, CompressedCube.salvage

    def counted_decoding(*arguments):
        block, damages = decoding(*arguments)
        return restored.note(block), damages

    monkeypatch.setattr(StoreCube, "read", lambda *arguments: read.note(reading(*arguments)))
    monkeypatch.setattr(CompressedCube, "salvage", counted_decoding)
    path = tmp_path / "scene.h5"
    hsicompress.compress(scene(14, 32 * STRIPS, 32), path, mode=mode, workers=WORKERS)
    hsicompress.decompress(path, tmp_path / "back.npy", workers=WORKERS)
    for held in read, restored:
        assert held.seen >= STRIPS
        assert held.most <= 2 * WORKERS
