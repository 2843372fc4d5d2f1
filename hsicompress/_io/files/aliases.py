"""Other names for the files that GDAL, netCDF4 and pyhdf cannot open under their own.

Those libraries encode a path as UTF-8, whatever bytes the file system knows it by.
"""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path

from hsicompress._core.errors import DataError
from hsicompress._io.files.failures import using_scratch
from hsicompress._io.files.neighbours import starting_with
from hsicompress._io.files.scratch import ScratchFolder

_STEM = "cube"


@contextmanager
def plain_name(path: Path, *, takes_unicode: bool = False) -> Iterator[Path]:
    """Yield a path that the libraries can open: this one, or a link with its companions beside it.

    On Windows only a library that `takes_unicode` is trusted with more than ASCII. There, a link
    may have to be on the file's own drive, and where none can be made the file is copied.
    """
    if _is_plain(str(path), takes_unicode):
        yield path
        return
    path = path.absolute()
    for place in (Path(tempfile.gettempdir()), *reversed(path.parents)):
        if not _is_plain(str(place), takes_unicode):
            continue
        with ExitStack() as stack:
            try:
                folder = stack.enter_context(tempfile.TemporaryDirectory("", "hsicompress-", place))
                alias = _linked(path, Path(folder), takes_unicode)
            except OSError:
                continue
            yield alias
            return
    status = path.stat()
    _held, alias = _copied(path, takes_unicode, status.st_mtime_ns, status.st_size)
    yield alias


def _linked(path: Path, folder: Path, takes_unicode: bool) -> Path:
    if _is_plain(path.name, takes_unicode) and os.name != "nt":
        (folder / "folder").symlink_to(path.parent)
        return folder / "folder" / path.name
    names = _aliases(path, takes_unicode)
    for file, name in names.items():
        try:
            (folder / name).symlink_to(file)
        except OSError:  # Windows keeps symbolic links for administrators
            (folder / name).hardlink_to(file)
    return folder / names[path]


@lru_cache(maxsize=2)
def _copied(path: Path, takes_unicode: bool, *_version: int) -> tuple[ScratchFolder, Path]:
    """Copy a file and its companions. The copy is kept, since every read opens the file anew."""
    folder, names = ScratchFolder(path), _aliases(path, takes_unicode)
    if not _is_plain(str(folder.path), takes_unicode):
        raise DataError(
            f"the library that reads {path} cannot open a file of that name, nor a copy in "
            f"{folder.path.parent}. Move it, or set TMPDIR, to a folder with an ASCII name."
        )
    with using_scratch(path):
        for file, name in names.items():
            shutil.copyfile(file, folder.path / name)
    return folder, folder.path / names[path]


def _aliases(path: Path, takes_unicode: bool) -> dict[Path, str]:
    """Return plain names for a file and its namesakes."""
    own = _STEM + (path.suffix if path.suffix.isascii() else "")
    rests = {file: file.name[len(path.stem) :] for file in starting_with(path, path.stem)}
    return {
        file: _STEM + rest
        for file, rest in rests.items()
        if file.name.startswith(path.stem)
        and _is_plain(rest, takes_unicode)
        and _STEM + rest != own
    } | {path: own}


def true_name(file: Path, alias: Path, path: Path) -> Path:
    """Return the real path of a file that a library found beside the `alias` of `path`."""
    if alias == path or file.parent != alias.parent:
        return file
    if file == alias:
        return path
    is_renamed = alias.name != path.name
    return path.with_name(path.stem + file.name[len(_STEM) :] if is_renamed else file.name)


def _is_plain(name: str, takes_unicode: bool) -> bool:
    if os.name == "nt":
        return takes_unicode or name.isascii()
    return os.fsencode(name) == name.encode(errors="replace")
