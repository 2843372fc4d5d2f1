"""`hsicompress verify`."""

from pathlib import Path
from typing import Any

import click

from hsicompress._cli import flags
from hsicompress._cli.flags import LOG, PATH_OR_URL, run_from

COLUMNS = ("file", "status", "checksums", "message")


@click.command()
@click.argument("paths", metavar="PATH...", type=PATH_OR_URL, nargs=-1, required=True)
@click.option("--decode", is_flag=True, help="Also decode every tile.")
@flags.csv
@flags.json
@flags.storage_options
@flags.running
def verify(
    paths: tuple[Path | str, ...], decode: bool, storage_options: dict | None, **given: Any
) -> int:
    """Check every checksum, and name what is damaged.

    A PATH is a file, a folder to search or a URL. A bad file does not stop the rest, but makes
    the exit status 1.
    """
    from hsicompress._cli.outputs import Outputs, report_errors, table_of
    from hsicompress._jobs.inventory import take_inventory

    run = run_from(given)
    inventory = take_inventory(paths, storage_options)
    outputs = Outputs(given, inventory.files)
    with run.runner() as runner:
        rows = inventory.verify(decode, runner)
    for row in rows:
        row["status"] = "failed" if "error" in row else "intact"
        row["message"] = row.get("error") or "; ".join(row["notes"])
        for note in row.get("notes", ()):
            LOG.warning("hsicompress: note: %s: %s", row["file"], note)
    failed = report_errors(rows)
    if outputs.paths or not (inventory.is_single or run.quiet):
        table = table_of(rows, COLUMNS, {"intact": len(rows) - failed, "failed": failed})
        outputs.write(table, COLUMNS[:-1], [f"{len(rows) - failed} intact, {failed} failed"])
    elif not (failed or run.quiet):
        decoded = ", and every tile decodes" * decode
        click.echo(
            f"{rows[0]['file']} is intact: all {rows[0]['checksums']} checksums match{decoded}."
        )
    return int(failed > 0)
