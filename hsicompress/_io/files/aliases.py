"""Other names for the files that GDAL, netCDF4 and pyhdf cannot open under their own.

Those libraries encode a path as UTF-8, whatever bytes the file system knows it by.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hsicompress._io.files.failures import using_scratch
from hsicompress._io.files.neighbours import starting_with

_STEM = "cube"


@contextmanager
def plain_name(path: Path, *, takes_unicode: bool = False) -> Iterator[Path]:
    """Yield a path that the libraries can open: this one, or a link with its companions beside it.

    On Windows only a library that `takes_unicode` is trusted with more than ASCII.
    """
    if _is_plain(str(path), takes_unicode):
        yield path
        return
    path = path.absolute()
    with using_scratch(path):
        scratch = tempfile.TemporaryDirectory(prefix="hsicompress-")
    with scratch as folder:
        if _is_plain(path.name, takes_unicode) and os.name != "nt":
            Path(folder, "folder").symlink_to(path.parent)
            yield Path(folder, "folder", path.name)
            return
        for file in starting_with(path, path.stem):
            rest = file.name[len(path.stem) :]
            if file.name.startswith(path.stem) and _is_plain(rest, takes_unicode):
                _link(Path(folder, _STEM + rest), file)
        alias = Path(folder, _STEM + (path.suffix if path.suffix.isascii() else ""))
        if not path.suffix.isascii():
            alias.unlink(missing_ok=True)
            _link(alias, path)
        yield alias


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


def _link(alias: Path, file: Path) -> None:
    try:
        alias.symlink_to(file)
    except OSError:  # Windows keeps symbolic links for administrators
        alias.hardlink_to(file)
