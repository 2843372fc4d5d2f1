"""Zip and tar archives: recognise, check and unpack them.

Nothing is written outside the folder that is given, and no link or device is ever made.
"""

import bz2
import copy
import gzip
import lzma
import os
import re
import stat
import tarfile
import time
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from hsicompress._core.errors import DataError, HsicompressError, warn, withholding_warnings
from hsicompress._io.files import signatures, suffixes
from hsicompress._io.files.failures import reading, using_scratch
from hsicompress._io.files.member_names import fault_in_names, path_inside, with_parents
from hsicompress._io.files.scratch import check_room

MAX_FILES = 10_000  # folders count too
MAX_PRODUCT_BYTES = 256 << 30
_ANY_SIZE, _MOST_SWELLING = 2 << 30, 200  # an L1T, which is mostly fill, swells 7 times
_DEEPEST = 3  # archives within archives
_PIECE_BYTES = 1 << 20
_ENCRYPTED, _UTF8_NAME = 0x1, 0x800
_MADE_ON_UNIX = 3
_DEFLATE64 = 9  # which Windows Explorer uses for files over 2 GB
_DEFLATE64_PIECE_BYTES = 4 << 10  # its library takes no bound on what a piece unpacks to
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_COMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"\xfd7zXZ\0": lzma, b"BZh": bz2}
_TAR_MARK, _TAR_MARK_AT = b"ustar", 257
_ARCHIVE_ENDING = re.compile(r"\.(zip|tar|tgz|txz|tbz2|tar\.(gz|xz|bz2))$", re.IGNORECASE)

Run = Callable[[Callable[[str], None], list[str]], object]


def is_zip(path: Path) -> bool:
    return path.is_file() and signatures.first_bytes(path).startswith(signatures.ZIP)


def is_archive(path: Path) -> bool:
    """Tell whether a file is a zip or a tar, which may be compressed with gzip, xz or bzip2."""
    if not path.is_file():
        return False
    if is_zip(path):
        return True
    is_named_so = bool(_ARCHIVE_ENDING.search(path.name))
    try:
        with _tar_stream(path) as stream:
            start = stream.read(tarfile.BLOCKSIZE)
        if is_named_so:  # the oldest tars have no mark, only a checksum
            tarfile.TarInfo.frombuf(start, "utf-8", "surrogateescape")
    except tarfile.HeaderError:
        return start.startswith(_TAR_MARK, _TAR_MARK_AT)
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        return is_named_so  # so that unpacking it reports the damage
    return is_named_so or start.startswith(_TAR_MARK, _TAR_MARK_AT)


def may_hold_a_cube(path: Path) -> bool:
    """Tell from an archive's names whether it is worth unpacking, as a damaged one is."""
    try:
        if is_zip(path):
            with zipfile.ZipFile(path) as archive:
                return any(map(_is_named_as_data, archive.namelist()))
        with _tar_stream(path) as stream:
            tar = tarfile.TarFile(fileobj=stream, tarinfo=_StrictHeader)
            return any(n >= MAX_FILES or _is_named_as_data(e.name) for n, e in enumerate(tar))
    except Exception:  # each library has its own
        return True


def _is_named_as_data(name: str) -> bool:
    is_flat = name.lower().endswith(suffixes.ENVI_SUFFIXES)
    return is_flat or _is_named_as_cube(name) or bool(_ARCHIVE_ENDING.search(name))


@dataclass
class Unpacked:
    """What an archive held, by relative names with "/" between folders."""

    files: dict[str, Path] = field(default_factory=dict)  # sorted; they bear the archive's dates
    folders: list[str] = field(default_factory=list)
    links: list[str] = field(default_factory=list)  # now plain files that name their targets
    comments: list[bytes] = field(default_factory=list)  # which are in no file
    modes: dict[str, int] = field(default_factory=dict)  # permissions, where it gives them


def unpack(path: Path, folder: Path, run: Run | None = None, *, whole: bool = True) -> Unpacked:
    """Unpack an archive into `folder`, which is made if need be.

    `run(function, names)` may unpack a zip's members in threads. Unless the `whole` archive is to
    be kept, a name that leads out of it is shortened, not refused, and the last of a name counts.

    A product may come as an archive in an archive, as EnMAP's does. The inner one is then replaced
    by a folder, named as it is without its suffix.
    """
    unpacker = _Unpacker(path, folder, run, whole)
    unpacker.add(path, "", _DEEPEST)
    found = unpacker.found
    found.files = dict(sorted(found.files.items()))
    found.folders = sorted(with_parents(found.files, found.folders))
    return found


@contextmanager
def naming_the_archive(folder: Path, archive: Path) -> Iterator[None]:
    """Name an archive, and not the folder it was unpacked into, in this block's messages."""
    try:
        with withholding_warnings() as held:
            yield
    except HsicompressError as error:
        error.args = (str(error).replace(str(folder), str(archive)),)
        raise
    for message, category in held:
        warn(message.replace(str(folder), str(archive)), category)


class Zip:
    """An open zip whose list of members is within the limits. Threads may share it."""

    def __init__(self, path: Path, shown: Path | None = None) -> None:
        self.shown = shown or path
        self.file = zipfile.ZipFile(path)
        self.entries = [(_zip_name(entry), entry) for entry in self.file.infolist()]
        self.size = sum(entry.file_size for _, entry in self.entries)
        self.files = {name: entry for name, entry in self.entries if not _is_folder(entry)}
        _check_limits(self.shown, len(self.entries), self.size, path.stat().st_size)

    def __enter__(self) -> "Zip":
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()

    def pieces(self, entry: zipfile.ZipInfo) -> Iterator[bytes]:
        """Yield a member's content: no more than its listed size, and tested by its checksum."""
        name = _zip_name(entry)
        if entry.flag_bits & _ENCRYPTED:
            raise _refusal(self.shown, f"{name!r} is encrypted")
        if entry.compress_type not in (*_METHODS, _DEFLATE64):
            method = entry.compress_type
            raise _refusal(self.shown, f"{name!r} is packed by a rare method, number {method}")
        with reading(f"{name} in {self.shown}"):
            if entry.compress_type == _DEFLATE64:
                yield from self._inflated64(entry)
                return
            with self.file.open(entry) as member:
                yield from _pieces_of(member)

    def _inflated64(self, entry: zipfile.ZipInfo) -> Iterator[bytes]:
        try:
            from inflate64 import Inflater
        except ImportError:
            reason = "its method, Deflate64, needs `pip install inflate64`"
            raise _refusal(self.shown, reason) from None
        packed = copy.copy(entry)  # zipfile hands over a stored member's bytes as they are
        packed.compress_type, packed.file_size = zipfile.ZIP_STORED, entry.compress_size
        del packed.CRC
        inflater, size, checksum = Inflater(), 0, 0
        with self.file.open(packed) as member:
            for piece in map(inflater.inflate, _pieces_of(member, _DEFLATE64_PIECE_BYTES)):
                size, checksum = size + len(piece), zlib.crc32(piece, checksum)
                if size > entry.file_size:
                    break
                yield piece
        if (size, checksum) != (entry.file_size, entry.CRC):
            raise zipfile.BadZipFile("its checksum is wrong")


def _save(pieces: Iterable[bytes], target: Path, source: Path) -> None:
    """Write a member of the archive `source` as a new file."""
    with using_scratch(source):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            file = target.open("xb")
        except FileExistsError:
            raise _refusal(source, f"this system takes {target.name!r} for another name") from None
    with file:
        for piece in pieces:
            with using_scratch(source):
                file.write(piece)
                file.flush()


class _Unpacker:
    """Unpacks an archive and those within it, which share one set of limits."""

    def __init__(self, source: Path, folder: Path, run: Run | None, whole: bool) -> None:
        self.source, self.folder, self.run, self.whole = source, folder, run, whole
        self.found, self.count, self.size = Unpacked(), 0, 0
        with using_scratch(source):
            folder.mkdir(exist_ok=True)

    def add(self, archive: Path, prefix: str, depth: int) -> None:
        before = set(self.found.files)
        with reading(self.source / prefix):
            (self._add_zip if is_zip(archive) else self._add_tar)(archive, prefix)
        new = {name: path for name, path in self.found.files.items() if name not in before}
        for name in _inner_products(new) if depth > 1 else ():
            stem = _ARCHIVE_ENDING.sub("", name)
            while stem.endswith("/") or os.path.lexists(self.folder / stem):
                stem += "_"
            inner = self.found.files.pop(name)
            self.found.modes.pop(name, None)
            self.add(inner, f"{stem}/", depth - 1)
            inner.unlink()

    def _add_zip(self, archive: Path, prefix: str) -> None:
        with Zip(archive, self.source / prefix) as zip_:
            named = [(self._name(prefix, name), entry) for name, entry in zip_.entries]
            files = [(name, entry) for name, entry in named if not _is_folder(entry)]
            folders = [name for name, entry in named if _is_folder(entry) and name]
            entries = dict(files)
            self._check_names([name for name, _ in files] if self.whole else [*entries], folders)
            self._reserve(len(entries) + len(with_parents(entries, folders)), zip_.size)
            for name in folders:
                self._add_folder(name)
            links = (name for name in entries if stat.S_ISLNK(entries[name].external_attr >> 16))
            self.found.links += links
            comments = [zip_.file.comment, *(entry.comment for _, entry in named)]
            self.found.comments += filter(None, comments)

            def unpack_member(name: str) -> None:
                entry = entries[name]
                date = time.mktime((*entry.date_time, 0, 0, -1))
                mode = entry.external_attr >> 16 if entry.create_system == _MADE_ON_UNIX else 0
                self._add_file(name, zip_.pieces(entry), date, mode)

            if self.run:
                self.run(unpack_member, list(entries))
            else:
                for name in entries:
                    unpack_member(name)

    def _add_tar(self, archive: Path, prefix: str) -> None:
        """Unpack a tar in one pass, since a compressed one can only be read from its start."""
        with _tar_stream(archive) as stream:
            with tarfile.TarFile(fileobj=stream, tarinfo=_StrictHeader) as tar:
                for entry in tar:
                    self._add_tar_entry(tar, entry, prefix)
            # The compressor's checksum is at the very end. A zeroed header passes for the last.
            if any(piece.strip(b"\0") for piece in _pieces_of(stream)):
                raise tarfile.ReadError("there is data after the end of its last member")

    def _add_tar_entry(self, tar: tarfile.TarFile, entry: tarfile.TarInfo, prefix: str) -> None:
        name, files = self._name(prefix, _relative(entry.name)), self.found.files
        self._reserve(1 + sum(not (self.folder / f).is_dir() for f in _above(name)), entry.size)
        if entry.isdir():
            if name:
                self._check_names([], [name])
                self._add_folder(name)
            return
        self._check_names([name], [])
        if name in files and not self.whole:  # `tar --append` adds a newer version
            files.pop(name).unlink()
        if (self.folder / name).is_dir() or any(part in files for part in (name, *_above(name))):
            raise _refusal(self.source, f"the name {name[:200]!r} is there twice")
        if entry.issym():
            self.found.links.append(name)
            self._add_file(name, [os.fsencode(entry.linkname)], entry.mtime, 0)
        elif entry.islnk() and (first := files.get(self._name(prefix, _relative(entry.linkname)))):
            self._reserve(0, first.stat().st_size)
            with first.open("rb") as file:
                self._add_file(name, _pieces_of(file), entry.mtime, entry.mode)
        elif entry.isfile() and (member := tar.extractfile(entry)):
            self._add_file(name, _pieces_of(member), entry.mtime, entry.mode)
        else:
            raise _refusal(self.source, f"{name[:200]!r} is a device, a pipe or a broken link")

    def _name(self, prefix: str, name: str) -> str:
        if not self.whole:
            name = "/".join(part for part in name.split("/") if part not in ("", ".."))
        return (prefix + name).removesuffix("/")

    def _check_names(self, files: list[str], folders: list[str]) -> None:
        if fault := fault_in_names(files, folders):
            raise _refusal(self.source, fault)
        for name in (*files, *folders):
            if not path_inside(self.folder, name):
                raise _refusal(self.source, f"this system has no files named {name!r}")

    def _reserve(self, count: int, size: int) -> None:
        self.count, self.size = self.count + count, self.size + size
        _check_limits(self.source, self.count, self.size, self.source.stat().st_size)
        check_room(self.folder, size, self.source)

    def _add_folder(self, name: str) -> None:
        if any(part in self.found.files for part in (name, *_above(name))):
            raise _refusal(self.source, f"the name {name[:200]!r} is there twice")
        self.found.folders.append(name)
        with using_scratch(self.source):
            (self.folder / name).mkdir(parents=True, exist_ok=True)

    def _add_file(self, name: str, pieces: Iterable[bytes], date: float, mode: int) -> None:
        path = self.folder / name
        _save(pieces, path, self.source)
        with suppress(OSError, OverflowError, ValueError):  # a date that this system cannot hold
            os.utime(path, (date, date))
        self.found.files[name] = path
        if mode & 0o777:
            self.found.modes[name] = mode & 0o777


class _StrictHeader(tarfile.TarInfo):
    """A tar member's header. tarfile by itself takes a damaged or missing one for the end."""

    @classmethod
    def fromtarfile(cls, tar: tarfile.TarFile) -> Any:
        try:
            return super().fromtarfile(tar)
        except tarfile.HeaderError as error:
            if isinstance(error, tarfile.EOFHeaderError):  # type: ignore[attr-defined]
                raise
            raise tarfile.ReadError("a member's header is damaged or missing") from None


def _inner_products(files: dict[str, Path]) -> list[str]:
    """Return the archives among these files that hold the product, if the others do not."""
    sizes = {name: path.stat().st_size for name, path in files.items()}
    cubes = (size for name, size in sizes.items() if _is_named_as_cube(name))
    has_header = any(name.lower().endswith(suffixes.HEADER) for name in files)
    largest = max(cubes, default=0)
    return [
        name
        for name, path in files.items()
        if _ARCHIVE_ENDING.search(name) and sizes[name] > largest and not has_header
        if is_archive(path) and may_hold_a_cube(path)
    ]


def _is_named_as_cube(name: str) -> bool:
    return PurePosixPath(name).suffix.lower() in (suffixes.HEADER, *suffixes.CUBES)


def _check_limits(source: Path, count: int, size: int, packed_size: int) -> None:
    if count > MAX_FILES:
        raise _refusal(source, f"it is past the limit of {MAX_FILES} files and folders")
    if size > MAX_PRODUCT_BYTES:
        raise _refusal(source, f"it is past the limit of {MAX_PRODUCT_BYTES >> 30} GiB")
    if size > max(_ANY_SIZE, _MOST_SWELLING * packed_size):
        limit = f"past the limit of {_MOST_SWELLING} times its size"
        raise _refusal(source, f"it unpacks to {size >> 20} MiB, {limit}")


def _refusal(source: Path, reason: str) -> DataError:
    return DataError(
        f"{source} cannot be unpacked: {reason}. "
        "Unzip it with a tool of your own, and give the folder."
    )


def _tar_stream(path: Path) -> IO[bytes]:
    start = signatures.first_bytes(path)
    library = next((found for mark, found in _COMPRESSORS.items() if start.startswith(mark)), None)
    return library.open(path) if library else path.open("rb")


def _pieces_of(file: IO[bytes], size: int = _PIECE_BYTES) -> Iterator[bytes]:
    return iter(partial(file.read, size), b"")


def _above(name: str) -> set[str]:
    return with_parents([name], [])


def _is_folder(entry: zipfile.ZipInfo) -> bool:
    return entry.orig_filename.endswith(("/", "\\")) and not entry.file_size


def _zip_name(entry: zipfile.ZipInfo) -> str:
    """Return the name that unzip would give a member.

    Tools on Unix write UTF-8 unmarked, and some on Windows write backslashes.
    """
    name = entry.orig_filename
    if entry.create_system == _MADE_ON_UNIX and not entry.flag_bits & _UTF8_NAME:
        name = name.encode("cp437").decode(errors="surrogateescape")
    return _relative(re.sub(r"^[A-Za-z]:/", "/", name.replace("\\", "/")))


def _relative(name: str) -> str:
    """Drop empty parts and single dots from a name. A leading slash stays, to be refused."""
    inside = "/".join(part for part in name.split("/") if part not in ("", "."))
    return f"/{inside}" if name.startswith("/") and inside else inside
