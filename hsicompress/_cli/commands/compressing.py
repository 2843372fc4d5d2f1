"""The command that compresses one cube."""

import sys
import time
from pathlib import Path
from typing import Any

import click

from hsicompress._cli import flags
from hsicompress._cli.flags import LOG, PATH, options_from, run_from
from hsicompress._core.options import Options
from hsicompress._jobs import jobs
from hsicompress._pipeline.destination import compressed_output


@click.command()
@click.argument("source", metavar="INPUT", type=PATH)
@click.argument("output", metavar="OUTPUT.h5")
@flags.coding
@flags.reading
@flags.running
def compress(
    source: Path, output: str, variable: str | None, band_axis: int | None, **given: Any
) -> None:
    """Compress a cube.

    INPUT is ENVI, GeoTIFF, Hyperion L1R or L1T (zipped or not), HDF5, NetCDF, MATLAB, .npy, .lan
    or a grey image. Nodata, NaN, fill and dead bands come back exactly. If OUTPUT is a folder, the
    file in it is named after INPUT.
    """
    from hsicompress._cli.screen import wrapped
    from hsicompress._report.text import summary_lines

    start = time.perf_counter()
    options, path = options_from(given), compressed_output(source, output)
    table = jobs.compress(source, path, options, variable, band_axis, run_from(given))
    lines = [
        f"Wrote {path} in {time.perf_counter() - start:.1f} s",
        *summary_lines(table.summary, False),
    ]
    if options.whole_product:
        from hsicompress._container.reader import Container
        from hsicompress._product.stored import left_beside, product_lines

        container = Container(path, measured=False)
        lines[1:1] = [*product_lines(container), *left_beside(source, container)]
    if options == Options() and table.summary["max_error"]:  # the user has made no choice
        lines.append("`hsicompress advise` shows what each mode saves and costs.")
    LOG.info("\n".join(wrapped(lines, sys.stderr)))
