"""The commands that keep an archive: `batch`, `verify`, `info`, `restore` and `prepare`."""

import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

import click

from hsicompress._cli import flags
from hsicompress._cli.flags import LOG, PATH, PATH_OR_URL, options_from, run_from
from hsicompress._core.atomic import make_folder
from hsicompress._core.errors import UsageError
from hsicompress._jobs import jobs

BATCH_SHOWN = ("input", "output", "status", "file_bytes", "saving", "mse_over_noise", "verdict")
VERIFY_COLUMNS = ("file", "status", "checksums", "message")
INFO_SHOWN = ("file", "mode", "shape", "dtype", "file_bytes", "ratio", "mse_over_noise", "verdict")
INFO_COLUMNS = (
    *INFO_SHOWN,
    *("finding", "remedy", "warnings", "damage", "format_version", "coder", "transform"),
    *("coded_bytes", "valid_bytes", "cube_ratio", "max_error", "predicted_error", "live_bands"),
    *("sha256", "sources", "error", "source_bytes", "saving", "cost"),
)
_OUTCOMES = {
    "bytes": "byte for byte, checked by SHA-256",
    "values": "with the same values, checked, but compressed anew",
    "lossy": "with the cube's lossy samples",
    "damaged": "with samples lost to damage",
    "unchecked": "incomplete, or failing the check",
}


@click.command()
@click.argument("sources", metavar="INPUT...", type=PATH, nargs=-1, required=True)
@click.option("--out-dir", metavar="DIR", required=True, help="Made if it is missing.")
@click.option("--recursive", is_flag=True, help="Search folders for products, and mirror them.")
@flags.csv
@flags.json
@flags.file_option("--html", "Write one page for the batch, worst scene first.")
@flags.coding
@flags.reading
@flags.running
def batch(
    sources: tuple[Path, ...],
    out_dir: str,
    recursive: bool,
    variable: str | None,
    band_axis: int | None,
    **given: Any,
) -> int:
    """Compress many scenes, and print one table.

    A bad scene does not stop the rest, but makes the exit status 1. A rerun skips outputs that
    are intact and come from the same source and options.
    """
    from hsicompress._batch.job import run_batch
    from hsicompress._batch.scene import Request
    from hsicompress._cli.outputs import Outputs
    from hsicompress._pipeline.destination import local_output
    from hsicompress._report.text import batch_lines

    options, folder = options_from(given), local_output(out_dir)
    make_folder(folder)  # the table may be meant to go there
    outputs = Outputs(given, [*sources, *options.files])
    request = Request(options, variable, band_axis)
    table = run_batch(sources, folder, request, run_from(given), recursive)
    for item in table.summary["passed_over"]:
        LOG.warning("hsicompress: passed over %s: %s", item["path"], item["reason"])
    rows = table.rows()
    for message in dict.fromkeys(row["message"] for row in rows if row["status"] == "failed"):
        LOG.error("hsicompress: error: %s", message)
    page = ""
    if given["html"]:
        from hsicompress._report.pages.batch_page import render_batch_page

        page = render_batch_page(table, str(folder))
    closing = batch_lines(table)
    if inexact := sum("come back" in row["message"] for row in rows if row["output"]):
        closing.append(f"Not byte for byte: files of {inexact} products. --csv has their names.")
    outputs.write(table, BATCH_SHOWN, closing, page)
    if outputs.paths:
        LOG.info("\n".join(closing))
    return int(table.summary["failed"] > 0)


@click.command()
@click.argument("paths", metavar="PATH...", type=PATH_OR_URL, nargs=-1, required=True)
@click.option("--decode", is_flag=True, help="Also decode every tile.")
@click.option("--against", metavar="SOURCE", help="Prove that all of this file or folder is held.")
@click.option("--identical", is_flag=True, help="With --against: only the very same bytes will do.")
@flags.csv
@flags.json
@flags.storage_options
@flags.running
def verify(
    paths: tuple[Path | str, ...],
    decode: bool,
    against: str | None,
    identical: bool,
    storage_options: dict | None,
    **given: Any,
) -> int:
    """Check every checksum, and name what is damaged.

    A PATH is a file, a folder to search or a URL. A bad file does not stop the rest, but makes
    the exit status 1.

    With --against, there is a row for each file of SOURCE, and the exit status is 0 only if
    SOURCE may be deleted. Nothing is ever deleted.
    """
    from hsicompress._cli.outputs import Outputs, report_errors, table_of
    from hsicompress._jobs.inventory import check_identical, take_inventory

    check_identical(identical, against)
    run = run_from(given)
    inventory = take_inventory(paths, storage_options)
    outputs = Outputs(given, inventory.files)
    with run.runner() as runner:
        if against is not None:
            from hsicompress._jobs.against.job import verify_against

            table = verify_against(inventory, against, runner, identical=identical, decode=decode)
            return _conclude(table, outputs, run.quiet)
        rows = inventory.verify(decode, runner)
    for row in rows:
        row["status"] = "failed" if "error" in row else "intact"
        row["message"] = row.get("error") or "; ".join(row["notes"])
        for note in row.get("notes", ()):
            LOG.warning("hsicompress: note: %s: %s", row["file"], note)
    failed = report_errors(rows)
    if outputs.paths or not (inventory.is_single or run.quiet):
        table = table_of(rows, VERIFY_COLUMNS, {"intact": len(rows) - failed, "failed": failed})
        outputs.write(table, VERIFY_COLUMNS[:-1], [f"{len(rows) - failed} intact, {failed} failed"])
    elif not (failed or run.quiet):
        decoded = ", and every tile decodes" * decode
        click.echo(
            f"{rows[0]['file']} is intact: all {rows[0]['checksums']} checksums match{decoded}."
        )
    return int(failed > 0)


def _conclude(table: Any, outputs: Any, quiet: bool) -> int:
    """Write the table of `verify --against`, and end with its sentence."""
    from hsicompress._cli.outputs import STANDARD_OUTPUT
    from hsicompress._jobs.against.job import COLUMNS, refusals
    from hsicompress._report.text import printable

    may_go = table.summary["may_go"]
    outputs.inputs += map(Path, table.columns["source"])
    if outputs.paths or not quiet:
        outputs.write(table, COLUMNS, whole=True)
    for fault in table.summary["damaged"]:
        LOG.warning("hsicompress: warning: %s", fault)
    for line in refusals(table):
        LOG.error("hsicompress: error: %s", printable(line))
    if not (quiet and may_go):
        is_taken = STANDARD_OUTPUT in outputs.paths.values()
        click.echo(printable(table.summary["conclusion"]), err=is_taken)
    return int(not may_go)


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
        outputs.write(table_of(list(map(_flat, rows)), INFO_COLUMNS, {}), INFO_SHOWN)
    if json and not inventory.is_single:
        click.echo(dump_json(rows), nl=False)
    elif inventory.is_single and not failed and (json or not outputs.paths):
        click.echo(dump_json(rows[0]) if json else _description(rows[0]), nl=not json)
    return int(failed > 0)


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    """Flatten a file's description to one value for each cell."""
    if "error" in row:
        return row | {"verdict": "unreadable"}
    return row | {
        "shape": "x".join(map(str, row["shape"])),
        "warnings": "\n".join(row["warnings"]),
        "sources": "\n".join(str(source["name"]) for source in row["sources"]),
    }


def _description(row: dict[str, Any]) -> str:
    from hsicompress._cli.screen import fitted_lines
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
    return "\n".join(fitted_lines(lines, sys.stdout))


@click.command()
@click.argument("file", metavar="FILE.h5", type=PATH_OR_URL)
@click.argument("folder", metavar="DIR")
@click.option("--salvage", is_flag=True, help="From a damaged file, write what is intact.")
@flags.storage_options
@flags.running
def restore(
    file: Any, folder: str, salvage: bool, storage_options: dict[str, Any] | None, **given: Any
) -> int:
    """Restore a product's own files.

    FILE.h5 comes from `compress --whole-product`. The files get their own names, dates and
    permissions in DIR. If --salvage finds a file lost or harmed, the exit status is 1.
    """
    start = time.perf_counter()
    written, harmed = jobs.restore_files(file, folder, salvage, storage_options, run_from(given))
    counts, seconds = Counter(written.values()), time.perf_counter() - start
    total = len(written) - counts[""]
    lines = [f"Restored {total} file{'s' * (total != 1)} into {folder} in {seconds:.1f} s"]
    lines += [f"  {counts[key]} {words}" for key, words in _OUTCOMES.items() if counts[key]]
    LOG.info("\n".join(lines + [f"See {path}" for path, key in written.items() if not key]))
    return int(bool(harmed))


@click.command()
@flags.workers
@flags.quiet
def prepare(**given: Any) -> None:
    """Compile everything now, for an image or a cluster.

    Afterwards no command compiles on this kind of processor. The code is kept beside the package,
    or in the folder that NUMBA_CACHE_DIR names.
    """
    start = time.perf_counter()
    jobs.prepare(run_from(given))
    LOG.info("Everything is compiled. That took %.1f s.", time.perf_counter() - start)
