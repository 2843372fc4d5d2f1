"""Noticing that a source's files change while a job reads them."""

import os
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from zlib_ng.zlib_ng import crc32

from hsicompress._core.atomic import is_temporary
from hsicompress._core.errors import DataError
from hsicompress._io.files import signatures, suffixes
from hsicompress._io.files.neighbours import starting_with

# A file written this lately can change again and keep its times: some disks count whole seconds,
# and a write through a memory map may not be noted at all.
_RECENT_NS = 2 * 10**9
_SIDECAR_ENDINGS = {*suffixes.METADATA_ENDINGS, suffixes.HEADER, ".aux.xml"} - {".txt", ".json"}
_PIECE_BYTES = 1 << 20

ListFiles = Callable[[], Iterable[Path]]


class Stamp(NamedTuple):
    """What the file system says of a file. On POSIX no program can set `changed` back."""

    inode: int
    size: int
    modified: int
    changed: int


def stamp_of(path: Path) -> Stamp | None:
    """The stamp of a file, or None if there is none."""
    try:
        about = path.stat()
    except OSError:
        return None
    return Stamp(about.st_ino, about.st_size, about.st_mtime_ns, about.st_ctime_ns)


class Snapshot:
    """The state of a source's files before they were read. It pickles."""

    def __init__(self, source: Any = None) -> None:
        """Note the files of `source`, if it is a path. Call this before opening it."""
        self._stamps: dict[Path, Stamp | None] = {}
        self._checksums: dict[Path, int | None] = {}  # where the stamp might hide a change
        self._listings: list[tuple[ListFiles, set[Path]]] = []
        if isinstance(source, str | os.PathLike):
            self.watch_path(Path(os.fsdecode(source)))

    def watch_path(self, path: Path) -> None:
        """Note a file and the names of its sidecars, or the names in a folder at any depth."""
        if os.path.isdir(path):  # noqa: PTH112 - never raises
            self.watch(partial(_files_below, path.absolute()))
        elif os.path.isfile(path):  # noqa: PTH113
            self.add([path])
            self.watch(partial(_sidecars, path.absolute()))

    def watch(self, list_files: ListFiles) -> None:
        """Note which files there are now, so that a new one counts as a change."""
        self._listings.append((list_files, set(list_files())))

    def add(self, files: Iterable[Path]) -> None:
        """Note these files, unless they are noted already."""
        for path in map(Path.absolute, files):
            if path not in self._stamps:
                self._stamps[path] = stamp = stamp_of(path)
                if stamp and (os.name != "posix" or time.time_ns() - stamp.changed < _RECENT_NS):
                    self._checksums[path] = _checksum(path)

    def check(self) -> None:
        """Raise DataError if a noted file has changed, or a new one has joined them."""
        remedy = "Wait until the source is complete and at rest, and try again."
        for path, stamp in self._stamps.items():
            is_same = stamp_of(path) == stamp
            if not is_same or (
                path in self._checksums and _checksum(path) != self._checksums[path]
            ):
                raise DataError(f"{path} changed while it was being read. {remedy}")
        for list_files, before in self._listings:
            for path in sorted(set(list_files()) - before):
                if not _is_our_output(path):
                    raise DataError(f"the source changed as it was read: {path} is new. {remedy}")


def _files_below(folder: Path) -> list[Path]:
    return [Path(parent, name) for parent, _, names in os.walk(folder) for name in names]


def _sidecars(path: Path) -> list[Path]:
    starts = path.stem.lower(), path.name.lower()
    return [
        other
        for other in starting_with(path, path.stem)
        if any(other.name.lower().removeprefix(start) in _SIDECAR_ENDINGS for start in starts)
    ]


def _is_our_output(path: Path) -> bool:
    with suppress(OSError):
        return is_temporary(path.name) or (path.is_file() and signatures.is_ours(path))
    return False


def _checksum(path: Path) -> int | None:
    """The CRC-32 of a file; None if it cannot be read, which its reader will report."""
    checksum = 0
    try:
        with path.open("rb") as file:
            while piece := file.read(_PIECE_BYTES):
                checksum = crc32(piece, checksum)
    except OSError:
        return None
    return checksum
