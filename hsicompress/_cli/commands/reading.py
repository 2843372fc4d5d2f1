"""The commands that give a compressed cube to other programs: `decompress` and `serve`."""

import logging
import time
from contextlib import nullcontext, suppress
from dataclasses import fields
from pathlib import Path
from typing import Any
from urllib.parse import quote

import click

from hsicompress._cli import flags
from hsicompress._cli.flags import LOG, PATH_OR_URL, run_from
from hsicompress._core.errors import nothing_left_out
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


@click.command()
@click.argument("files", metavar="FILE.h5...", nargs=-1, required=True, type=PATH_OR_URL)
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="[default: a free one]"
)
@click.option("--original", type=flags.PATH, metavar="INPUT", help="Also show what changed.")
@flags.reading
@flags.storage_options
@click.option("--workers", type=int, metavar="N", help="Threads.  [default: 4]")
def serve(
    files: tuple[Path | str, ...],
    port: int,
    original: Path | None,
    variable: str | None,
    band_axis: int | None,
    storage_options: dict | None,
    workers: int | None,
) -> None:
    """Open compressed files in a browser, QGIS, R or GDAL.

    Give files, folders or URLs. The first line printed is the viewer's address. Below it, scene.h5
    is also scene.tif and scene.nc. Nothing is written, and only this machine can connect.
    """
    from hsicompress._server.site import serving

    LOG.setLevel(logging.INFO)
    with (
        nothing_left_out(),
        jobs.opened(original, variable, band_axis) if original else nullcontext() as source,
        serving(files, port, source, storage_options, workers) as (server, names),
        suppress(KeyboardInterrupt),  # which is how it is meant to end
    ):
        click.echo(_directions(server.address, names))
        server.serve_forever()


def _directions(address: str, names: list[str]) -> str:
    """The address, and the lines to paste into other programs for the first scene."""
    url = address + quote(names[0], safe="")
    lines = [
        address,
        "Open that address in a browser, or paste a line below. Ctrl-C stops the server.",
        f"  QGIS    /vsicurl/{url}.tif",
        "          (as the source in Layer > Add Layer > Add Raster Layer)",
        f'  R       terra::rast("/vsicurl/{url}.tif")',
        f"  GDAL    gdalinfo /vsicurl/{url}.tif",
        f'  Python  xarray.open_dataset("{url}.nc#mode=bytes", engine="netcdf4")',
    ]
    if len(names) > 1:
        lines.append(
            f"That is the first of {len(names)} scenes. The viewer gives each one's lines."
        )
    return "\n".join(lines)
