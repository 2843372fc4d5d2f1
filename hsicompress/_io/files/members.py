"""The files of a product, in a folder or still in the zip that it came in."""

import shutil
import tempfile
import threading
import weakref
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from hsicompress._core.limits import MAX_HEADER_BYTES
from hsicompress._core.text import as_text
from hsicompress._io.files.failures import using_scratch
from hsicompress._io.files.resource import Resource


class Members:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.is_zip = not path.is_dir()
        self._unpacked = Resource(partial(_Unpacked, self.path))

    def names(self) -> list[str]:
        """Without the hidden copies that macOS adds."""
        if self.is_zip:
            with zipfile.ZipFile(self.path) as bundle:
                names = [name for name in bundle.namelist() if not name.endswith("/")]
        else:
            names = [file.name for file in self.path.iterdir() if file.is_file()]
        return sorted(name for name in names if not Path(name).name.startswith("."))

    def files(self, names: Iterable[str]) -> tuple[Path, ...]:
        return (self.path,) if self.is_zip else tuple(self.path / name for name in names)

    def read(self, name: str, most: int) -> bytes:
        """At most that many bytes. A zip's checksum is tested on reaching the member's end."""
        if not self.is_zip:
            with (self.path / name).open("rb") as file:
                return file.read(most)
        with zipfile.ZipFile(self.path) as bundle, bundle.open(name) as member:
            return member.read(most)

    def text(self, name: str, kind: str) -> str:
        return as_text(self.read(name, MAX_HEADER_BYTES + 1), str(self.path / name), kind)

    @contextmanager
    def on_disk(self, name: str) -> Iterator[Path]:
        """A real file, for a library that takes nothing else."""
        if self.is_zip:
            unpacked = self._unpacked.get()
            yield unpacked.file(name)
        else:
            yield self.path / name

    def close(self) -> None:
        self._unpacked.release()


class _Unpacked:
    def __init__(self, bundle: Path) -> None:
        self.bundle, self.lock = bundle, threading.Lock()
        self.done: dict[str, Path] = {}
        with using_scratch(bundle):
            self.folder = Path(tempfile.mkdtemp(prefix="hsicompress-"))
        weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    def file(self, name: str) -> Path:
        with self.lock:
            if name not in self.done:
                target = self.folder / str(len(self.done))  # never a name that the zip chose
                with (
                    zipfile.ZipFile(self.bundle) as bundle,
                    bundle.open(name) as member,
                    using_scratch(self.bundle),
                    target.open("wb") as file,
                ):
                    shutil.copyfileobj(member, file, 1 << 20)
                self.done[name] = target
            return self.done[name]
