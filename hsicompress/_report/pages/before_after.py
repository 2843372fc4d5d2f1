"""Before and after: pictures, histograms and spectra of the original and the restored cube."""

from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps

from hsicompress._container.cube import CompressedCube
from hsicompress._container.views.picture import data_uri
from hsicompress._core.cube import Cube
from hsicompress._report.pages.chart import Axis, Chart, Series, draw
from hsicompress._report.pages.excerpts import BandExcerpt, Spectrum, read_bands, read_spectra
from hsicompress._report.table import Table
from hsicompress._report.text import number

STRETCH_PERCENTILES = 1, 99
HISTOGRAM_PERCENTILES = 0.1, 99.9
DIFFERENCE_DEVIATIONS = 4
BINS = 64


@dataclass
class Picture:
    title: str
    note: str
    uri: str


@dataclass
class BandView:
    title: str
    name: str
    note: str
    aspect: float  # of its pictures: width over height
    pictures: list[Picture]
    histograms: list[Chart]


@dataclass
class Comparison:
    bands: list[BandView]
    spectra: list[Chart]


def compare_with(original: Cube, stored: CompressedCube, table: Table, axis: Axis) -> Comparison:
    excerpts = read_bands(original, stored, table)
    if not excerpts:
        return Comparison([], [])
    kinds = ("A clean band", "A noisy band") if len(excerpts) > 1 else ("One band",)
    views = [_band_view(*each, table) for each in zip(kinds, excerpts, strict=True)]
    spectra = read_spectra(original, stored, table, excerpts[0]) if len(excerpts) > 1 else []
    return Comparison(views, [c for each in spectra for c in _spectrum_charts(each, table, axis)])


def _band_view(kind: str, excerpt: BandExcerpt, table: Table) -> BandView:
    band = {name: column[excerpt.position] for name, column in table.columns.items()}
    deviation, (before, after) = np.sqrt(band["noise_variance"]), excerpt.images
    low, high = np.nanpercentile(before, STRETCH_PERCENTILES)
    reach, (rows, columns) = DIFFERENCE_DEVIATIONS * deviation, excerpt.window
    stretch = f"black {number(low)}, white {number(high)}"
    wavelength = number(band["wavelength"], 6) if np.isfinite(band["wavelength"]) else ""
    pictures = [
        Picture("Before", stretch, _png(before, "gray", low, high)),
        Picture("After", "on the same scale", _png(after, "gray", low, high)),
    ]
    note, histograms = "No sample differs.", []
    if band["status"] != "exact":
        scale = f"blue −{number(reach, 3)}, red +{number(reach, 3)}"
        scale += f" ({DIFFERENCE_DEVIATIONS} noise deviations)"
        pictures.append(Picture("Difference", scale, _png(after - before, "RdBu_r", -reach, reach)))
        snr, share = number(band["snr"], 3), number(band["mse_over_noise"], 3)
        note = f"SNR {snr}; MSE {share} noise variances."
        histograms = _histograms(excerpt.samples, deviation)
    return BandView(
        f"{kind}: number {band['band']}" + (f", wavelength {wavelength}" if wavelength else ""),
        str(band["name"]),
        f"{note} Rows {rows.start}:{rows.stop}, columns {columns.start}:{columns.stop}.",
        before.shape[1] / before.shape[0],
        pictures,
        histograms,
    )


def _png(image: np.ndarray, colours: str, low: float, high: float) -> str:
    """An image as a PNG in a data URI, transparent where it is not valid."""
    shades = np.clip((image - low) / (high - low or 1), 0, 1)
    return data_uri(colormaps[colours](shades, bytes=True))


def _histograms(samples: np.ndarray, deviation: float) -> list[Chart]:
    if not samples.size:
        return []
    differences = samples[1] - samples[0]
    levels, changes = _bin_edges(samples[0]), _bin_edges(differences)
    return [
        draw(
            "Histogram",
            "Percent of valid samples, over the whole band.",
            _steps_axis("Value", levels),
            [
                Series("before", "before", _steps(samples[0], levels)),
                Series("after", "after", _steps(samples[1], levels)),
            ],
            from_zero=True,
        ),
        draw(
            "Histogram of the difference",
            "Percent of valid samples, over the whole band.",
            _steps_axis("After − before, in noise deviations", changes / deviation),
            [Series("first", "", _steps(differences, changes))],
            from_zero=True,
        ),
    ]


def _bin_edges(values: np.ndarray) -> np.ndarray:
    low, high = np.percentile(values, HISTOGRAM_PERCENTILES, method="nearest")
    if low < high and (values != np.rint(values)).any():
        return np.linspace(low, high, BINS + 1)
    # Each bin holds as many whole numbers as the next, or the histogram would show a comb.
    width = np.ceil((high - low + 1) / BINS)
    return low - 0.5 + width * np.arange(np.ceil((high - low + 1) / width) + 1)


def _steps_axis(label: str, edges: np.ndarray) -> Axis:
    corners = edges.repeat(2)
    return Axis(label, corners, np.arange(len(corners)) > 0)


def _steps(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.pad(100 * np.histogram(values, edges)[0].repeat(2) / len(values), 1)


def _spectrum_charts(spectrum: Spectrum, table: Table, axis: Axis) -> list[Chart]:
    before, after = spectrum.values
    return [
        draw(
            f"A {spectrum.kind} pixel",
            f"Row {spectrum.row}, column {spectrum.column}, in the data's units.",
            axis,
            [Series("before", "before", before), Series("after", "after", after)],
        ),
        draw(
            "Its difference",
            "After − before, over each band's mean noise deviation.",
            axis,
            [Series("first", "", (after - before) / np.sqrt(table.columns["noise_variance"]))],
            from_zero=True,
        ),
    ]
