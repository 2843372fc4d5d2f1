"""`hsicompress simulate`."""

from pathlib import Path
from typing import Any

import click

from hsicompress._cli import flags
from hsicompress._cli.flags import LOG, PATH, run_from
from hsicompress._jobs import jobs


@click.command()
@click.argument("output", type=PATH)
@click.option("--lines", type=int, default=512, show_default=True, help="A whole scene has 3400.")
@click.option(
    "--seed", type=int, default=0, show_default=True, help="Sets the scene and its noise."
)
@flags.file_option("--truth", "Also write the noise-free cube.")
@flags.file_option("--csv", "Also write the true k and sigma_a2.")
@flags.overwrite
@flags.quiet
def simulate(output: Path, lines: int, seed: int, truth: Path | None, **given: Any) -> None:
    """Write a Hyperion-like scene with known noise.

    OUTPUT may have any format that `decompress` writes.
    """
    from hsicompress._cli.outputs import Outputs

    outputs = Outputs(given, ())
    table = jobs.simulate(output, lines, seed, truth, run_from(given).overwrite)
    if given["csv"]:
        outputs.write(table, ())
    LOG.info("Wrote %s (%d x %d x %d)", output, *table.summary["shape"])
