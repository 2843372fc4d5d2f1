"""Where a command's table goes: to the files that flags name, or else to standard output."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from hsicompress._cli.console import ESCAPE
from hsicompress._cli.flags import LOG
from hsicompress._cli.screen import fitted_table, wrapped
from hsicompress._core.atomic import check_outputs, staged
from hsicompress._core.errors import UsageError
from hsicompress._pipeline.destination import check_spares_cubes
from hsicompress._report.table import Table
from hsicompress._report.text import to_csv, to_json, to_text

STANDARD_OUTPUT = Path("-")


class Outputs:
    """The files that --csv, --json and --html name. Bad names are refused before any work."""

    def __init__(self, flags: dict[str, Any], inputs: Iterable[Path]) -> None:
        self.paths = {kind: flags[kind] for kind in ("csv", "json", "html") if flags.get(kind)}
        self.overwrite, self.inputs = flags["overwrite"], list(inputs)
        if len({path.resolve() for path in self.paths.values()}) < len(self.paths):
            raise UsageError("two outputs have the same name. Give each its own.")
        self.files = [path for path in self.paths.values() if path != STANDARD_OUTPUT]
        check_outputs(self.files, self.overwrite, self.inputs)
        for file in self.files:
            check_spares_cubes(file, replaces_compressed=False)

    def write(
        self,
        table: Table,
        shown: Sequence[str],
        closing_lines: Sequence[str] = (),
        page: str = "",
        *,
        whole: bool = False,
    ) -> None:
        """Write the files that were asked for, or else print the `shown` columns.

        A terminal gets what fits its screen, unless the `whole` table is wanted.
        """
        formats = {"csv": to_csv, "json": to_json}
        texts = {
            path: formats[kind](table) if kind in formats else page
            for kind, path in self.paths.items()
        }
        for path, text in texts.items():
            if path == STANDARD_OUTPUT:
                click.echo(text, nl=False)
                continue
            check_spares_cubes(path, replaces_compressed=False)  # the job may have written one
            with staged([path], self.overwrite, self.inputs) as (part,):
                part.write_text(text, encoding="utf-8", errors=ESCAPE, newline="")
        if not texts:
            closing = wrapped(["", *closing_lines] if closing_lines else [], sys.stdout)
            text = (
                to_text(table, shown)
                if whole
                else fitted_table(table, shown, len(closing), sys.stdout)
            )
            click.echo("\n".join([text, *closing]))


def table_of(rows: list[dict[str, Any]], names: Sequence[str], summary: dict[str, Any]) -> Table:
    """Make a table from rows that may lack columns. Whole numbers stay whole beside the gaps."""
    columns = {}
    for name in names:
        cells = [row.get(name) for row in rows]
        is_text = any(isinstance(cell, str) for cell in cells)
        columns[name] = (
            np.array([cell or "" for cell in cells]) if is_text else np.array(cells, object)
        )
    return Table(columns, summary)


def report_errors(rows: list[dict[str, Any]]) -> int:
    """Log each row's error, and return how many there are."""
    errors = [row["error"] for row in rows if "error" in row]
    for error in errors:
        LOG.error("hsicompress: error: %s", error)
    return len(errors)
