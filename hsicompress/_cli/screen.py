"""Fitting output to a terminal's screen. A pipe or a file gets all of it, unchanged."""

import shutil
import textwrap
from collections.abc import Sequence
from typing import TextIO

import numpy as np

from hsicompress._report.table import Table
from hsicompress._report.text import to_text

FEWEST_ROWS = 5
SPARE_LINES = 2  # the command, and the next prompt
UNREMARKABLE = ("", "good", "intact", "compressed", "skipped", "identical", "equivalent")
WHOLE_OUTPUT = "A pipe or a file gets all of them."


def wrapped(lines: Sequence[str], stream: TextIO) -> list[str]:
    """The lines, broken between words if they go to a terminal."""
    if not stream.isatty():
        return list(lines)
    wrapper = textwrap.TextWrapper(
        shutil.get_terminal_size().columns, subsequent_indent="  ", break_on_hyphens=False
    )
    return [part for line in lines for part in wrapper.wrap(line) or [""]]


def fitted_lines(lines: Sequence[str], stream: TextIO) -> list[str]:
    """As many of the first lines as fit, if they go to a terminal."""
    lines, room = wrapped(lines, stream), shutil.get_terminal_size().lines - SPARE_LINES
    if not stream.isatty() or len(lines) <= room:
        return lines
    return [*lines[: room - 1], f"... and {len(lines) - room + 1} more lines. {WHOLE_OUTPUT}"]


def fitted_table(table: Table, names: Sequence[str], other_lines: int, stream: TextIO) -> str:
    """A table that leaves room for so many other lines, if it goes to a terminal."""
    if not stream.isatty():
        return to_text(table, names)
    width, height = shutil.get_terminal_size()
    count = len(next(iter(table.columns.values())))
    room = max(height - SPARE_LINES - other_lines - 1, FEWEST_ROWS + 1)
    if count <= room:
        return to_text(table, names, width)
    rows = _telling_rows(table, count, room - 1)
    part = Table({name: column[rows] for name, column in table.columns.items()}, table.summary)
    return f"{to_text(part, names, width)}\n{len(rows)} of {count} rows. {WHOLE_OUTPUT}"


def _telling_rows(table: Table, count: int, room: int) -> np.ndarray:
    """Bands from all over the spectrum; or files, those in trouble before the rest."""
    if "band" in table.columns:
        return np.linspace(0, count - 1, room).round().astype(int)
    trouble = np.zeros(count, int)
    for weight, name in ((2, "status"), (1, "verdict")):
        if name in table.columns:
            trouble += weight * np.array([cell not in UNREMARKABLE for cell in table.columns[name]])
    return np.sort(np.argsort(-trouble, kind="stable")[:room])
