"""Check the names of a product's files: relative, with "/" between folders, never leading out."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

LONGEST_PART, LONGEST_NAME = 255, 1024  # bytes
_NOT_ON_WINDOWS = re.compile(
    r'[<>:"\\|?*\x00-\x1f]|[. ]$|^(CON|PRN|AUX|NUL|COM\d|LPT\d)(\.|$)', re.IGNORECASE
)


def fault_in_names(files: Sequence[str], folders: Iterable[str]) -> str | None:
    """Say why these files and folders cannot all be made inside one folder, if they cannot."""
    folders = set(folders)
    for name in (*files, *folders):
        parts = name.split("/")
        if "\0" in name or any(part in ("", ".", "..") for part in parts):
            return f"the name {name[:200]!r} leads out of the product, or is no file's name"
        lengths = [len(part.encode(errors="replace")) for part in parts]
        if max(lengths) > LONGEST_PART or sum(lengths) + len(parts) > LONGEST_NAME:
            return f"the name {name[:200]!r} is too long for a file"
    taken = with_parents(files, folders)
    for name in files:
        if name in taken:
            return f"the name {name[:200]!r} is there twice"
        taken.add(name)
    return None


def with_parents(files: Iterable[str], folders: Iterable[str]) -> set[str]:
    """Return the folders, with all the folders above them and above the files."""
    found: set[str] = set()
    for name in (*(file.rpartition("/")[0] for file in files), *folders):
        while name and name not in found:
            found.add(name)
            name = name.rpartition("/")[0]
    return found


def path_inside(folder: Path, name: str) -> Path | None:
    """Return the path of a checked name, or None if this system would take it for another."""
    parts = name.split("/")
    if os.name == "nt" and any(map(_NOT_ON_WINDOWS.search, parts)):
        return None
    try:
        os.fsencode(name)
    except UnicodeError:
        return None
    return folder.joinpath(*parts)


def ignores_case(existing: Path) -> bool:
    """Tell whether the file system that holds this file takes "A" for "a"."""
    return existing.with_name(existing.name.swapcase()).exists()


def shown(name: str) -> str:
    """Return a name fit to print on one line, whatever it holds."""
    return name if name.isprintable() else ascii(name)
