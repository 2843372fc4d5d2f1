"""A zipped product is unpacked once, so that all later steps meet ordinary files."""

import re
import shutil
import stat
import zipfile
from pathlib import Path
from typing import IO

from hsicompress._core.errors import DataError
from hsicompress._io.files.failures import reading, using_scratch
from hsicompress._io.files.member_names import fault_in_names, path_inside, with_parents
from hsicompress._product.keeping.listing import Listing, check_limits, refusal

_PIECE_BYTES = 1 << 20
_ENCRYPTED, _UTF8_NAME = 0x1, 0x800
_ANY_SIZE, _MOST_SWELLING = 2 << 30, 200  # an L1T, which is mostly fill, swells 7 times
_MADE_ON_UNIX = 3
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)


class Unzipping:
    """Checks a zip's list of members, and then unpacks any of them from any thread."""

    def __init__(self, source: Path, file: IO[bytes], folder: Path) -> None:
        self.source, self.bundle = source, zipfile.ZipFile(file)
        entries = self.bundle.infolist()
        size = sum(entry.file_size for entry in entries)
        check_limits(source, len(entries), size)
        named = [(_name(entry), entry) for entry in entries]
        files = [(name, entry) for name, entry in named if not _is_folder(entry)]
        folders = [name for name, entry in named if _is_folder(entry) and name]
        if fault := fault_in_names([name for name, _ in files], folders):
            raise self._refusal(fault)
        self.entries = dict(files)
        folders = sorted(with_parents(self.entries, folders))
        check_limits(source, len(files) + len(folders), size)
        if size > max(_ANY_SIZE, _MOST_SWELLING * file.seek(0, 2)):
            raise self._refusal(
                f"it unpacks to {size >> 20} MiB, past the limit of {_MOST_SWELLING} times its size"
            )
        for name, entry in files:
            if entry.flag_bits & _ENCRYPTED or entry.compress_type not in _METHODS:
                raise self._refusal(f"{name!r} is encrypted, or packed by a rare method")
        paths = {name: self._path(folder, name) for name in sorted(self.entries)}
        links = [name for name, entry in files if stat.S_ISLNK(entry.external_attr >> 16)]
        comments = [self.bundle.comment, *(entry.comment for entry in entries)]
        self.listing = Listing(paths, folders, links=links, comments=list(filter(None, comments)))
        with using_scratch(source):
            for path in (folder, *(self._path(folder, name) for name in folders)):
                path.mkdir(exist_ok=True)
            if size > shutil.disk_usage(folder).free:
                raise OSError(f"it has no room for {size} bytes")

    def unpack(self, name: str) -> None:
        """zipfile gives no more than the listed size, and tests the checksum at the end."""
        with (
            reading(f"{name} in {self.source}"),
            self.bundle.open(self.entries[name]) as member,
            self._created(name) as file,
        ):
            while piece := member.read(_PIECE_BYTES):
                with using_scratch(self.source):
                    file.write(piece)
                    file.flush()

    def _created(self, name: str) -> IO[bytes]:
        with using_scratch(self.source):
            try:
                return self.listing.files[name].open("xb")
            except FileExistsError:
                raise self._refusal(f"this system takes {name!r} for another member") from None

    def _path(self, folder: Path, name: str) -> Path:
        if path := path_inside(folder, name):
            return path
        raise self._refusal(f"this system has no files named {name!r}")

    def _refusal(self, reason: str) -> DataError:
        return refusal(self.source, reason, "Unzip it with a tool of your own, and give the folder")


def _is_folder(entry: zipfile.ZipInfo) -> bool:
    return entry.orig_filename.endswith(("/", "\\")) and not entry.file_size


def _name(entry: zipfile.ZipInfo) -> str:
    """As unzip would name it: tools on Unix write UTF-8 unmarked, and some on Windows "\\"."""
    name = entry.orig_filename
    if entry.create_system == _MADE_ON_UNIX and not entry.flag_bits & _UTF8_NAME:
        name = name.encode("cp437").decode(errors="surrogateescape")
    name = re.sub(r"^[A-Za-z]:/", "/", name.replace("\\", "/"))
    inside = "/".join(part for part in name.split("/") if part not in ("", "."))
    return f"/{inside}" if name.startswith("/") and inside else inside
