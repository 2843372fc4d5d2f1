"""The note written beside restored files that differ from the originals: its names and lines.

A restored file has no room for a history line, so the note is the only sign of an earlier loss.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from hsicompress._core.cube import Cube
from hsicompress._core.metadata import LOSSY_STARTS
from hsicompress._io.files.member_names import shown

INDENT = "    "
LOSSY_HEADING = "The cube was compressed with loss. These files hold its samples:"
_MOST_BYTES = 16 << 20
_DEEPEST = 4  # folders between a note and a cube, that are still searched


def note_names() -> Iterator[str]:
    """Yield the names that a note may have, since several products may share a folder."""
    return (f"HSICOMPRESS-NOTE{f'-{n}' * (n > 1)}.txt" for n in itertools.count(1))


def note_lines(path: Path) -> list[str]:
    """Return a note's lines, or none if it cannot be read."""
    try:
        if not path.is_file():
            return []
        with path.open(encoding="utf-8", errors="replace") as file:
            return file.read(_MOST_BYTES).splitlines()
    except OSError:
        return []


def add_noted_losses(cube: Cube) -> None:
    """Add to a cube's history the losses that notes in or above its folder give for its files."""
    folders = (folder for file in cube.files[:1] for folder in file.parents[:_DEEPEST])
    for folder in folders:
        notes = (note_lines(folder / name) for name in note_names())
        for lines in itertools.takewhile(bool, notes):
            inside = (file for file in cube.files if file.is_relative_to(folder))
            names = {INDENT + shown(file.relative_to(folder).as_posix()) for file in inside}
            if names.intersection(_section(lines, LOSSY_HEADING)):
                losses = (text for text in map(str.strip, lines) if text.startswith(LOSSY_STARTS))
                cube.metadata = replace(cube.metadata, history=(*cube.metadata.history, *losses))


def _section(lines: list[str], heading: str) -> Iterator[str]:
    """Yield the lines of the list below a heading."""
    start = lines.index(heading) + 2 if heading in lines else len(lines)
    return itertools.takewhile(bool, lines[start:])
