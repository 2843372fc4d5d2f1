"""Listing the files in a tree of folders, in a fixed order."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple


class Folder(NamedTuple):
    path: Path
    files: list[Path]  # all that is neither a folder nor hidden
    hidden: list[Path]  # files and folders whose names start with a dot
    failure: str = ""  # why it could not be listed
    is_whole: bool = False


def walk(
    root: Path, *, hidden: bool = False, is_whole: Callable[[Path], bool] | None = None
) -> Iterator[Folder]:
    """Yield each folder once. Links are followed last, so that a folder goes by its own name.

    With `hidden`, names that start with a dot are taken like any others. A folder that
    `is_whole` is yielded, but not entered.
    """
    seen: set[Path] = set()
    waiting, linked = [root], list[Path]()
    while waiting or linked:
        path = waiting.pop() if waiting else linked.pop(0)
        if (real := path.resolve()) in seen or (path != root and real in root.resolve().parents):
            continue
        seen.add(real)
        if is_whole and is_whole(path):
            yield Folder(path, [], [], is_whole=True)
            continue
        try:
            names = sorted(os.listdir(path))  # noqa: PTH208 - sorting paths is slow
        except OSError as error:
            yield Folder(
                path, [], [], f"cannot list {path}: {error.strerror}. Check its permissions."
            )
            continue
        folder, below = Folder(path, [], []), list[Path]()
        for name in names:
            entry = path / name
            if name.startswith(".") and not hidden:
                folder.hidden.append(entry)
            elif os.path.isdir(entry):  # noqa: PTH112 - never raises
                (linked if entry.is_symlink() else below).append(entry)
            else:
                folder.files.append(entry)
        waiting += reversed(below)
        yield folder
