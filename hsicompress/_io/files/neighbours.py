"""Find the other files in a file's folder, whatever the case of their names."""

import os
import time
from bisect import bisect_left
from functools import lru_cache
from itertools import takewhile
from pathlib import Path

_SECOND = 10**9


def beside(path: Path, *names: str) -> list[Path]:
    """Return the files of these names in a path's folder, in that order."""
    found: list[Path] = []
    for name in dict.fromkeys(names):
        if os.path.isfile(path.with_name(name)):  # noqa: PTH113 - a name may be too long to exist
            found.append(path.with_name(name))
        else:
            found += [file for file in starting_with(path, name) if len(file.name) == len(name)]
    return found


def starting_with(path: Path, prefix: str) -> list[Path]:
    """Return the files in a path's folder whose names start with a prefix."""
    prefix, names = prefix.lower(), _names_in(path.parent)
    places = range(bisect_left(names, (prefix,)), len(names))
    matching = takewhile(lambda at: names[at][0].startswith(prefix), places)
    return [file for at in matching if (file := path.parent / names[at][1]).is_file()]


def _names_in(folder: Path) -> list[tuple[str, str]]:
    """List a folder, from a cache while it is unchanged: a batch asks thousands of times."""
    status = folder.stat()
    changed = max(status.st_mtime_ns, status.st_ctime_ns)
    tick = _SECOND // 10 if status.st_mtime_ns % _SECOND else 3 * _SECOND
    if time.time_ns() - changed < tick:  # a further change might leave the time as it is
        return _listing.__wrapped__(folder, ())
    return _listing(folder.absolute(), (status.st_dev, status.st_ino, changed))


@lru_cache(maxsize=8)
def _listing(folder: Path, _version: tuple[int, ...]) -> list[tuple[str, str]]:
    try:
        return sorted((name.lower(), name) for name in os.listdir(folder))  # noqa: PTH208
    except PermissionError:  # a folder may let its files be read, but not listed
        return []
