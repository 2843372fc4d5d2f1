"""The command that writes a compressed cube, or a part of it, in another format."""

import time
from dataclasses import fields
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
@flags.window
@click.option("--salvage", is_flag=True, help="Restore what is intact; mark the rest as nodata.")
@click.option("--add-noise", is_flag=True, help="Put back noise like that which coding removed.")
@click.option("--scale", is_flag=True, help="Write float32 in physical units, NaN where missing.")
@click.option("--good-bands", is_flag=True, help="Leave out dead, dropped and declared bad bands.")
@click.option("--wavelengths", metavar="400-1000,1500-1750", help="Only these, in nanometres.")
@click.option("--bbox", metavar="WEST,SOUTH,EAST,NORTH", help="Only the window round this box.")
@click.option("--bbox-crs", metavar="EPSG:4326", help="The box's CRS.  [default: the cube's]")
@click.option("--deflate", is_flag=True, help="Compress a .tif or a .nc.")
@click.option("--cog", is_flag=True, help="Write a Cloud Optimized GeoTIFF, with overviews.")
@click.option("--rgb", metavar="640,550,460", help="A .png's wavelengths, or else band numbers.")
@flags.storage_options
@flags.running
def decompress(file: Path | str, output: str, **given: Any) -> None:
    """Restore a cube, or a part of it.

    OUTPUT's suffix gives its format: .hdr, .img, .bsq, .bil or .bip (ENVI), .tif, .nc or .npy.
    A .png is a stretched colour picture.
    """
    start = time.perf_counter()
    restoring = Restoring(**{field.name: given[field.name] for field in fields(Restoring)})
    shape = jobs.decompress(file, restored_output(output), restoring, run_from(given))
    LOG.info("Wrote %s (%d x %d x %d) in %.1f s", output, *shape, time.perf_counter() - start)
