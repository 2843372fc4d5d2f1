"""Find the other files in a file's folder, whatever the case of their names."""

import os
import time
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from itertools import accumulate, takewhile
from pathlib import Path

_SECOND = 10**9
# How many times as long as it took to make, a listing may be used without a look at its folder.
_PATIENCE, _BATCH_PATIENCE = ContextVar("patience with a listing", default=0), 20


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
    prefix, names = prefix.lower(), _names_in(path.parent).pairs
    places = range(bisect_left(names, (prefix,)), len(names))
    matching = takewhile(lambda at: names[at][0].startswith(prefix), places)
    return [file for at in matching if (file := path.parent / names[at][1]).is_file()]


def names_containing(path: Path, text: str) -> list[str]:
    """Return the names in a path's folder that contain a text, those of folders included."""
    text, names = text.lower(), _names_in(path.parent)
    found, at = [], names.joined.find(text)
    while text and at >= 0:
        number = bisect_right(names.starts, at) - 1
        found.append(names.pairs[number][1])
        at = names.joined.find(text, names.starts[number + 1])
    return found


@contextmanager
def writing_beside_sources() -> Iterator[None]:
    """Let a large folder's listing be a moment old, for a batch whose outputs keep changing it."""
    token = _PATIENCE.set(_BATCH_PATIENCE)
    try:
        yield
    finally:
        _PATIENCE.reset(token)


class _Names:
    """A folder's names, sorted, each after its form in lower case; and those forms as one text."""

    def __init__(self, folder: Path, version: object) -> None:
        self.version, self.made = version, time.monotonic()
        try:
            names = os.listdir(folder)  # noqa: PTH208
        except PermissionError:  # a folder may let its files be read, but not listed
            names = []
        self.pairs = sorted((name.lower(), name) for name in names)
        self.joined = "/".join(lower for lower, _ in self.pairs)
        self.starts = [0, *accumulate(len(lower) + 1 for lower, _ in self.pairs)]
        self.seconds = time.monotonic() - self.made


def _names_in(folder: Path) -> _Names:
    """List a folder, from a cache while it is unchanged: a batch asks thousands of times."""
    status, latest = folder.stat(), _latest_listing(folder.absolute())
    changed = max(status.st_mtime_ns, status.st_ctime_ns)
    version = status.st_dev, status.st_ino, changed
    for names in latest:
        is_young = time.monotonic() - names.made < _PATIENCE.get() * names.seconds
        if is_young or names.version == version:
            return names
    tick = _SECOND // 10 if status.st_mtime_ns % _SECOND else 3 * _SECOND
    is_settled = time.time_ns() - changed >= tick  # else a further change might keep the time
    latest[:] = [names := _Names(folder, version if is_settled else None)]
    return names


@lru_cache(maxsize=8)
def _latest_listing(_folder: Path) -> list[_Names]:
    """The place where a folder's listing is kept, which is empty at first."""
    return []
