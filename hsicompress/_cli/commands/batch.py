"""`hsicompress batch`."""

from collections import Counter
from pathlib import Path
from typing import Any

import click

from hsicompress._cli import flags
from hsicompress._cli.flags import LOG, PATH, options_from, run_from
from hsicompress._core.atomic import make_folder

SHOWN = ("input", "output", "status", "file_bytes", "ratio", "mse_over_noise", "verdict")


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
    for verdict in sorted({row["verdict"] for row in rows} - {""}):
        findings = Counter(row["finding"] for row in rows if row["verdict"] == verdict)
        finding, count = findings.most_common(1)[0]
        share = f", and on {count} of those" * (len(findings) > 1)
        LOG.info(f"Verdict ({verdict}) on {findings.total()} of {len(rows)}{share}: {finding}.")

    def page() -> str:
        from hsicompress._report.batch_page import render_batch_page

        return render_batch_page(table, str(folder))

    outputs.write(table, SHOWN, page=page)
    return int(table.summary["failed"] > 0)
