"""The commands. What they print needs numpy, so it is imported only when one runs."""

import logging
import time
from pathlib import Path
from typing import Any

import click

from hsicompress import _jobs
from hsicompress._atomic import make_folder
from hsicompress._cli import flags
from hsicompress._cli.flags import PATH, options_from, run_from
from hsicompress._errors import UsageError
from hsicompress._options import FEWEST_SPECTRAL_BANDS
from hsicompress._version import VERSION

LOG = logging.getLogger("hsicompress")
NOISE_COLUMNS = ("band", "wavelength", "status", "k", "sigma_a2", "noise_variance")
CODING_COLUMNS = ("qs", "bytes", "ratio", "mse_over_noise", "max_error", "predicted_error")


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(VERSION)
def program() -> None:
    """Compress hyperspectral cubes with a loss about the size of their own noise.

    Bands count from 1. Exit status: 0 done, 1 bad data or a failed check, 2 bad usage.
    """


@program.command()
@click.argument("source", metavar="INPUT", type=PATH)
@click.argument("output", metavar="OUTPUT.h5", type=PATH)
@flags.coding
@flags.reading
@flags.running
def compress(
    source: Path, output: Path, variable: str | None, band_axis: int | None, **given: Any
) -> None:
    """Compress a cube.

    INPUT is ENVI, GeoTIFF, Hyperion L1R or L1T (zipped or not), HDF5, NetCDF, MATLAB, .npy, .lan
    or a grey image. Nodata, NaN, fill and dead bands come back exactly.
    """
    from hsicompress._report.text import summary_lines

    start = time.perf_counter()
    summary = _jobs.compress(
        source, output, options_from(given), variable, band_axis, run_from(given)
    ).summary
    lines = [f"Wrote {output} in {time.perf_counter() - start:.1f} s", *summary_lines(summary)]
    if summary["mode"] == "band" and summary["live_bands"] >= FEWEST_SPECTRAL_BANDS:
        lines.append("--mode spectral is usually several times smaller, and removes most noise.")
    LOG.info("\n".join(lines))


@program.command()
@click.argument("file", metavar="FILE.h5", type=PATH)
@click.argument("output", type=PATH)
@click.option("--bands", metavar="10,20-30", help="Restore only these bands.")
@click.option("--window", metavar="ROW0:ROW1,COL0:COL1", help="From 0, without the ends.")
@click.option("--salvage", is_flag=True, help="Restore what is intact; mark the rest as nodata.")
@flags.running
def decompress(
    file: Path, output: Path, bands: str | None, window: str | None, salvage: bool, **given: Any
) -> None:
    """Restore a cube, or a part of it.

    OUTPUT's suffix gives its format: .hdr, .img, .bsq, .bil or .bip (ENVI), .tif, .nc or .npy.
    """
    start = time.perf_counter()
    shape = _jobs.decompress(file, output, bands, window, salvage, run_from(given))
    LOG.info("Wrote %s (%d x %d x %d) in %.1f s", output, *shape, time.perf_counter() - start)


@program.command()
@click.argument("source", metavar="INPUT", type=PATH)
@flags.csv
@flags.json
@flags.transform
@flags.drop_bands
@flags.nodata
@flags.reading
@flags.running
def noise(source: Path, variable: str | None, band_axis: int | None, **given: Any) -> None:
    """Measure each band's noise: variance = k x I + sigma_a2.

    `compress --noise` reads the table that --csv writes.
    """
    from hsicompress._cli.outputs import Outputs
    from hsicompress._report.text import band_lines

    options, run = options_from(given), run_from(given)
    with _jobs.opened(source, variable, band_axis) as cube:
        outputs = Outputs(given, cube.files)
        table = _jobs.estimate_noise(cube, options, None, None, run)
    outputs.write(table, (*_noise_columns(options.transform), "snr"), band_lines(table.summary))


@program.command()
@click.argument("file", metavar="FILE.h5", type=PATH)
@flags.csv
@flags.json
@flags.file_option("--html", "Write one self-contained page, with charts.")
@click.option("--original", type=PATH, metavar="INPUT", help="Add before and after to the page.")
@flags.reading
@flags.overwrite
@flags.quiet
def report(
    file: Path, original: Path | None, variable: str | None, band_axis: int | None, **given: Any
) -> None:
    """Show what compression did to each band.

    mse_over_noise is the error against the input and predicted_error that against the noise-free
    scene, both over the noise variance. Where the second is under 1, noise was removed.
    """
    from contextlib import nullcontext

    from hsicompress._cli.outputs import Outputs
    from hsicompress._report.text import summary_lines

    run_from(given)
    if original and not given["html"]:
        raise UsageError("--original adds pictures to the page. Give --html FILE too.")
    table = _jobs.report(file)
    with _jobs.opened(original, variable, band_axis) if original else nullcontext() as cube:

        def page() -> str:
            from hsicompress._report.page import render_page

            return render_page(file, cube)

        shown = *_noise_columns(table.summary["transform"]), *CODING_COLUMNS
        outputs = Outputs(given, [file, *(cube.files if cube else ())])
        outputs.write(table, shown, summary_lines(table.summary), page)


@program.command()
@click.argument("file", metavar="FILE.h5", type=PATH)
@click.option("--json", is_flag=True, help="Print JSON.")
def info(file: Path, json: bool) -> None:
    """Describe a compressed file, without decoding it."""
    from hsicompress._report.text import dump_json, printable, size, summary_lines

    summary = _jobs.report(file).summary
    if json:
        click.echo(dump_json(summary), nl=False)
        return
    head = (
        f"{file}: format version {summary['format_version']}, {size(summary['coded_bytes'])} coded"
    )
    history = [f"History: {printable(line)}" for line in summary["history"].splitlines()]
    click.echo("\n".join([head, *summary_lines(summary), *history]))


@program.command()
@click.argument("file", metavar="FILE.h5", type=PATH)
@flags.quiet
def verify(file: Path, quiet: bool) -> None:
    """Check every checksum, and name what is damaged."""
    count = _jobs.verify(file)
    if not quiet:
        click.echo(f"{file} is intact: all {count} checksums match.")


@program.command()
@click.argument("source", metavar="INPUT", type=PATH)
@click.argument("other", type=PATH)
@flags.csv
@flags.json
@flags.nodata
@flags.reading
@flags.workers
@flags.overwrite
@flags.quiet
def compare(
    source: Path,
    other: Path,
    nodata: float | None,
    variable: str | None,
    band_axis: int | None,
    **given: Any,
) -> None:
    """Measure OTHER against INPUT, band by band. Either may be a compressed file."""
    from hsicompress._cli.outputs import Outputs
    from hsicompress._pipeline.compare import compare_cubes, open_pair, summary_lines

    with open_pair(source, other, variable, band_axis) as pair, run_from(given).runner() as runner:
        outputs = Outputs(given, [*pair[0].files, *pair[1].files])
        table = compare_cubes(*pair, nodata, runner)
    outputs.write(table, list(table.columns), summary_lines(table.summary))


@program.command()
@click.argument("sources", metavar="INPUT...", type=PATH, nargs=-1, required=True)
@click.option("--out-dir", type=PATH, metavar="DIR", required=True, help="Made if it is missing.")
@flags.csv
@flags.json
@flags.coding
@flags.reading
@flags.running
def batch(
    sources: tuple[Path, ...],
    out_dir: Path,
    variable: str | None,
    band_axis: int | None,
    **given: Any,
) -> int:
    """Compress many scenes, and print one table.

    A bad scene does not stop the rest, but makes the exit status 1. A rerun skips outputs that
    are intact and come from the same source and options.
    """
    from hsicompress._cli.outputs import Outputs

    options = options_from(given)
    make_folder(out_dir)  # the table may be meant to go there
    outputs = Outputs(given, [*sources, *options.files])
    table = _jobs.batch(sources, out_dir, options, variable, band_axis, run_from(given))
    for row in table.rows():
        if row["status"] == "failed":
            LOG.error("hsicompress: error: %s", row["message"])
    outputs.write(table, list(table.columns)[:-1])
    return int(table.summary["failed"] > 0)


@program.command()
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
    table = _jobs.simulate(output, lines, seed, truth, run_from(given).overwrite)
    if given["csv"]:
        outputs.write(table, ())
    LOG.info("Wrote %s (%d x %d x %d)", output, *table.summary["shape"])


def _noise_columns(transform: str) -> tuple[str, ...]:
    return tuple(
        "sigma_mu2" if name == "k" and transform == "log" else name for name in NOISE_COLUMNS
    )
