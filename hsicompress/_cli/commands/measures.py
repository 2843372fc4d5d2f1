"""The commands that measure: `advise`, `noise`, `report`, `compare` and `simulate`."""

from pathlib import Path
from typing import Any

import click

from hsicompress._cli import flags
from hsicompress._cli.flags import LOG, PATH, options_from, run_from
from hsicompress._codec.modes import options_by_mode
from hsicompress._core.errors import UsageError, nothing_left_out
from hsicompress._jobs import jobs

NOISE_COLUMNS = ("band", "wavelength", "status", "k", "sigma_a2", "noise_variance")
CODING_COLUMNS = (
    "qs",
    "bytes",
    "ratio",
    "bits_per_sample",
    "mse_over_noise",
    "max_error",
    "predicted_error",
)
FOUND_COLUMNS = ("fill_samples", "saturated_samples")  # shown where there are any


@click.command()
@click.argument("source", metavar="INPUT", type=flags.PATH_OR_URL)
@flags.csv
@flags.json
@flags.coding
@flags.reading
@flags.running
def advise(source: Path, variable: str | None, band_axis: int | None, **given: Any) -> None:
    """Show what each mode would save and cost, and which to choose.

    It codes a sample of tiles, and writes no compressed file. Each mode takes those flags that
    make sense in it; with --mode, only that one is tried. weak_signal_kept is the share of planted
    signals, one noise deviation at their peak, that comes back.
    """
    from hsicompress._cli.outputs import Outputs
    from hsicompress._report.advice import SHOWN, advice_lines

    coding = flags.coding_from(given)
    if (
        click.get_current_context().get_parameter_source("mode")
        == click.core.ParameterSource.DEFAULT
    ):
        del coding["mode"]
    choices, run = options_by_mode(**coding), run_from(given)
    outputs = Outputs(given, choices[0].files)
    table = jobs.advise(source, choices, variable, band_axis, run, outputs.files)
    outputs.write(table, SHOWN, advice_lines(table))


@click.command()
@click.argument("source", metavar="INPUT", type=flags.PATH_OR_URL)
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
    with nothing_left_out(), jobs.opened(source, variable, band_axis) as cube:
        outputs = Outputs(given, cube.files)
        table = jobs.estimate_noise(cube, options, None, None, run)
    outputs.write(
        table,
        (*_noise_columns(options.transform), "snr", *_found_columns(table)),
        band_lines(table.summary),
    )


@click.command()
@click.argument("file", metavar="FILE.h5", type=flags.PATH_OR_URL)
@flags.csv
@flags.json
@flags.file_option("--html", "Write one self-contained page, with charts.")
@click.option("--original", type=PATH, metavar="INPUT", help="Add before and after to the page.")
@flags.reading
@flags.storage_options
@flags.overwrite
@flags.quiet
def report(
    file: Path | str,
    original: Path | None,
    variable: str | None,
    band_axis: int | None,
    **given: Any,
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
    container, table = jobs.checked_report(file, given["storage_options"])
    with (
        nothing_left_out(),
        jobs.opened(original, variable, band_axis) if original else nullcontext() as cube,
    ):
        shown = *_noise_columns(table.summary["transform"]), *CODING_COLUMNS, *_found_columns(table)
        outputs = Outputs(given, [*container.files, *(cube.files if cube else ())])
        page = ""
        if given["html"]:
            from hsicompress._report.pages.file_page import render_page

            page = render_page(container, table, cube)
        outputs.write(table, shown, summary_lines(table.summary), page, whole=True)
    if outputs.paths and table.summary["damage"]:  # a table in a file would not show it
        LOG.warning("hsicompress: warning: %s", table.summary["damage"])


def _noise_columns(transform: str) -> tuple[str, ...]:
    return tuple(
        "sigma_mu2" if name == "k" and transform == "log" else name for name in NOISE_COLUMNS
    )


def _found_columns(table: Any) -> list[str]:
    return [name for name in FOUND_COLUMNS if table.summary[name]]


@click.command()
@click.argument("source", metavar="INPUT", type=flags.PATH_OR_URL)
@click.argument("other", type=flags.PATH_OR_URL)
@flags.window
@flags.file_option("--mask", "Measure only the pixels where this image is not 0.")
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
    window: str | None,
    mask: Path | None,
    nodata: float | None,
    variable: str | None,
    band_axis: int | None,
    **given: Any,
) -> None:
    """Measure OTHER against INPUT, band by band. Either may be a compressed file."""
    from hsicompress._cli.outputs import Outputs
    from hsicompress._pipeline.compare import chosen_area, compare_cubes, open_pair, summary_lines

    with (
        nothing_left_out(),
        open_pair(source, other, variable, band_axis) as pair,
        run_from(given).runner() as runner,
    ):
        area = chosen_area(pair[0], window, mask)
        outputs = Outputs(given, [*pair[0].files, *pair[1].files, *area.files])
        table = compare_cubes(*pair, nodata, area, runner)
    outputs.write(table, list(table.columns), summary_lines(table.summary))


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
