"""The report as one HTML page that needs no other file and no network."""

from pathlib import PurePath

import numpy as np

from hsicompress._container.cube import CompressedCube
from hsicompress._container.reader import Container
from hsicompress._container.views import picture
from hsicompress._container.views.physical import PhysicalCube
from hsicompress._core.cube import Cube
from hsicompress._core.errors import DataError
from hsicompress._core.version import VERSION
from hsicompress._report.pages.band_charts import band_axis, band_charts
from hsicompress._report.pages.templating import assets, environment
from hsicompress._report.table import Table
from hsicompress._report.text import origin_lines
from hsicompress._report.verdict import judge

HEADINGS = {
    "band": "Band",
    "wavelength": "Wavelength",
    "status": "Status",
    "k": "k",
    "sigma_mu2": "σμ²",
    "sigma_a2": "σa²",
    "noise_variance": "Noise variance",
    "snr": "SNR",
    "minimum": "Min",
    "maximum": "Max",
    "qs": "Step",
    "ratio": "Ratio",
    "bits_per_sample": "Bits a sample",
    "mse": "MSE",
    "mse_over_noise": "MSE / noise",
    "predicted_error": "Predicted error",
    "max_error": "Largest error",
    "fill_samples": "Fill",
    "saturated_samples": "Saturated",
    "name": "Name",
}
DIGITS = {"wavelength": 6, "minimum": 5, "maximum": 5}  # the rest have three
PICTURE_SIDE = 1200
TALLEST_UPRIGHT = 2  # times its width: a longer swath is laid on its side


def render_page(container: Container, table: Table, original: Cube | None) -> str:
    """A file's HTML report. Given the `original`, it also shows the cube before and after."""
    metadata, comparison = container.contents.metadata, None
    with np.errstate(all="ignore"):  # NaN means "does not apply" throughout
        axis = band_axis(table, metadata.wavelength_units)
        charts = band_charts(table, axis)
        headline, *findings = judge(table)
        if original is not None and not table.summary["damage"]:
            from hsicompress._report.pages.before_after import compare_with

            comparison = compare_with(original, CompressedCube(container), table, axis)
    template = environment().get_template("page.html")
    return template.render(
        name=PurePath(str(container.name)).name,
        version=VERSION,
        summary=table.summary,
        metadata=metadata,
        origin=[line.split(": ", 1) for line in origin_lines(table.summary | {"history": ""})],
        headline=headline,
        findings=findings,
        picture=None if table.summary["damage"] else _colour_picture(CompressedCube(container)),
        charts=charts,
        comparison=comparison,
        columns=_shown_columns(table),
        rows=table.rows(),
        **assets(),
    )


def _colour_picture(cube: CompressedCube) -> dict[str, str] | None:
    """The whole scene's picture and its caption, unless there is nothing to see."""
    positions = picture.rgb_bands(cube)
    try:
        pixels = picture.to_rgba(picture.overview(PhysicalCube(cube), positions, PICTURE_SIDE))
    except DataError:  # a remote file's checksums are first met here; its tables still serve
        return None
    caption = f"Red, green and blue are {picture.describe_bands(cube, positions)}, each stretched."
    if len(pixels) > TALLEST_UPRIGHT * pixels.shape[1]:
        pixels, caption = np.rot90(pixels), f"{caption} The first line is on the left."
    return {"source": picture.data_uri(pixels), "caption": caption} if pixels.any() else None


def _shown_columns(table: Table) -> list[tuple[str, str, int]]:
    """The name, heading and digits of each column that holds anything."""
    unused_slope = "k" if table.summary["transform"] == "log" else "sigma_mu2"
    return [
        (name, heading, DIGITS.get(name, 3))
        for name, heading in HEADINGS.items()
        if name != unused_slope and _holds_anything(table.columns[name])
    ]


def _holds_anything(column: np.ndarray) -> bool:
    if column.dtype.kind == "f":
        return bool(np.isfinite(column).any())
    return bool((column != column.dtype.type()).any())
