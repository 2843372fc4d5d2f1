"""The command that writes a compressed cube, or a part of it, in another format."""

import time
from pathlib import Path
from typing import Any

import click

from hsicompress._cli import flags
from hsicompress._cli.flags import LOG, PATH_OR_URL, run_from
from hsicompress._core.options import Restoring
from hsicompress._jobs import jobs
from hsicompress._pipeline.destination import restored_output


@click.command()
@click.argument("file", metavar="FILE.h5", type=PATH_OR_URL)
@click.argument("output")
@click.option("--bands", metavar="10,20-30", help="Restore only these bands.")
@click.option("--window", metavar="ROW0:ROW1,COL0:COL1", help="From 0, without the ends.")
@click.option("--salvage", is_flag=True, help="Restore what is intact; mark the rest as nodata.")
@click.option("--add-noise", is_flag=True, help="Put back noise like that which coding removed.")
@flags.storage_options
@flags.running
def decompress(
    file: Path | str,
    output: str,
    bands: str | None,
    window: str | None,
    salvage: bool,
    add_noise: bool,
    storage_options: dict | None,
    **given: Any,
) -> None:
    """Restore a cube, or a part of it.

    OUTPUT's suffix gives its format: .hdr, .img, .bsq, .bil or .bip (ENVI), .tif, .nc or .npy.
    """
    start = time.perf_counter()
    restoring = Restoring(bands, window, salvage, add_noise, storage_options)
    shape = jobs.decompress(file, restored_output(output), restoring, run_from(given))
    LOG.info("Wrote %s (%d x %d x %d) in %.1f s", output, *shape, time.perf_counter() - start)
