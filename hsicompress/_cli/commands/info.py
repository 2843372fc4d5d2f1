"""`hsicompress info`."""

from pathlib import Path
from typing import Any

import click

from hsicompress._cli import flags
from hsicompress._cli.flags import PATH_OR_URL
from hsicompress._core.errors import UsageError

SHOWN = ("file", "mode", "shape", "dtype", "file_bytes", "ratio", "mse_over_noise", "verdict")
COLUMNS = (
    *SHOWN,
    *("finding", "remedy", "warnings", "damage", "format_version", "coder", "transform"),
    *("coded_bytes", "valid_bytes", "cube_ratio", "max_error", "predicted_error", "live_bands"),
    *("sha256", "sources", "error"),
)


@click.command()
@click.argument("paths", metavar="PATH...", type=PATH_OR_URL, nargs=-1, required=True)
@flags.csv
@click.option("--json", is_flag=True, help="Print JSON: an object for one file, else a list.")
@flags.storage_options
@flags.workers
@flags.overwrite
def info(
    paths: tuple[Path | str, ...],
    json: bool,
    storage_options: dict | None,
    workers: int | None,
    **given: Any,
) -> int:
    """Describe compressed files, without decoding them.

    A PATH is a file, a folder to search or a URL. Several files get a row each.
    """
    from hsicompress._cli.outputs import STANDARD_OUTPUT, Outputs, report_errors, table_of
    from hsicompress._jobs.inventory import take_inventory
    from hsicompress._pipeline.runner import local_runner
    from hsicompress._report.text import dump_json

    if json and given["csv"] == STANDARD_OUTPUT:
        raise UsageError("--json and --csv - both go to standard output. Give --csv a file.")
    inventory = take_inventory(paths, storage_options)
    outputs = Outputs(given, inventory.files)
    rows = inventory.describe(local_runner(workers, progress=True))
    failed = report_errors(rows)
    if outputs.paths or not (json or inventory.is_single):
        outputs.write(table_of(list(map(_flat, rows)), COLUMNS, {}), SHOWN)
    if json and not inventory.is_single:
        click.echo(dump_json(rows), nl=False)
    elif inventory.is_single and not failed and (json or not outputs.paths):
        click.echo(dump_json(rows[0]) if json else _description(rows[0]), nl=not json)
    return int(failed > 0)


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    """With one value to a cell."""
    if "error" in row:
        return row | {"verdict": "unreadable"}
    return row | {
        "shape": "x".join(map(str, row["shape"])),
        "warnings": "\n".join(row["warnings"]),
        "sources": "\n".join(str(source["name"]) for source in row["sources"]),
    }


def _description(row: dict[str, Any]) -> str:
    from hsicompress._report.text import origin_lines, printable, size, summary_lines

    lines = [
        f"{row['file']}: format version {row['format_version']}, {size(row['coded_bytes'])} coded",
        *summary_lines(row),
        *origin_lines(row),
    ]
    if files := row.get("product_files"):
        lines.append("SHA-256 of the product's files, as they were given:")
        lines += [printable(f"{file['sha256']}  {file['name']}") for file in files]
        for way, meaning in (("values", "in other bytes"), ("lossy", "with the coding's loss")):
            if names := [printable(file["name"]) for file in files if file["comes_back"] == way]:
                lines.append(f"Restored {meaning}: {', '.join(names)}")
    return "\n".join(lines)
