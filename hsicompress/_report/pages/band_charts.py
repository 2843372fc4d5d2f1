"""The report's columns, charted against wavelength."""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsicompress._report.pages.chart import Axis, Chart, Series, draw
from hsicompress._report.table import UNCODED, Table

GAP_SPACINGS = 2.5  # a step of more than so many usual ones is a gap
NEIGHBOURS = 3  # on each side, from which the usual step is taken
LINEAR_UP_TO = 10  # noise variances
OF_ERRORS = ("MSE over the noise variance", "Predicted filtering", "Largest error")


def band_axis(table: Table, units: str | None) -> Axis:
    numbers, wavelengths = table.columns["band"], table.columns["wavelength"]
    joined = np.append(False, np.diff(numbers) == 1)
    if not np.isfinite(wavelengths).all() or (len(numbers) > 1 and not np.ptp(wavelengths)):
        return Axis("Band", numbers.astype(np.float64), joined, whole_numbers=True)
    if len(steps := np.diff(wavelengths)):
        nearby = sliding_window_view(np.pad(steps, NEIGHBOURS, "reflect"), 2 * NEIGHBOURS + 1)
        usual = np.median(nearby, axis=1)
        # A step backwards is where one spectrometer ends and an overlapping one starts.
        joined[1:] &= (steps * usual > 0) & (abs(steps) <= GAP_SPACINGS * abs(usual))
    return Axis(f"Wavelength ({units})" if units else "Wavelength", wavelengths, joined)


def band_charts(table: Table, axis: Axis) -> list[Chart]:
    columns, status = table.columns, table.columns["status"]
    live = ~np.isin(status, UNCODED)
    if not live.any():
        return []
    marks = [
        ("dead", "dead or empty", np.isin(status, ("dead", "empty"))),
        ("dropped", "dropped", status == "dropped"),
    ]

    def series(values: np.ndarray, label: str = "") -> list[Series]:
        doubtful = np.where(status == "doubtful", values, np.nan)
        return [
            Series("first", label, np.where(live, values, np.nan)),
            Series("doubtful", "doubtful", doubtful, line=False),
        ]

    def far_above_one(name: str) -> bool:
        """Whether a column needs a logarithmic scale, which would else magnify tiny errors."""
        return bool((columns[name][live] > LINEAR_UP_TO).any())

    chart = partial(draw, log=True, from_zero=True, marks=marks)
    deviation = np.sqrt(columns["noise_variance"])
    multiplicative = table.summary["transform"] == "log"
    model = f"Noise variance = {'σμ² × I²' if multiplicative else 'k × I'} + σa², at a level I."
    charts = [
        chart(
            "MSE over the noise variance",
            "Measured against the input. At 1, the change is the size of the noise.",
            axis,
            series(columns["mse_over_noise"]),
            log=far_above_one("mse_over_noise"),
            reference=1,
        ),
        chart(
            "Predicted filtering",
            "Error against the noise-free scene over the input's. Under 1 is cleaner.",
            axis,
            series(columns["predicted_error"]),
            log=far_above_one("predicted_error"),
            reference=1,
        ),
        chart(
            "Compression ratio",
            "Bands that are coded together share a ratio."
            if np.isnan(columns["bits_per_sample"]).all()
            else "Each band's valid samples over its own coded bytes.",
            axis,
            series(columns["ratio"]),
        ),
        chart(
            "Signal-to-noise ratio",
            "The band's mean over its noise deviation.",
            axis,
            series(columns["snr"]),
            log=False,
        ),
        chart(
            "Multiplicative noise, σμ²" if multiplicative else "Signal-dependent noise, k",
            model,
            axis,
            series(columns["sigma_mu2" if multiplicative else "k"]),
            log=False,
        ),
        chart(
            "Additive noise, σa²",
            "In the data's units squared. A pedestal can make it negative.",
            axis,
            series(columns["sigma_a2"]),
        ),
        chart(
            "Dynamic range",
            "In the data's units"
            + (", beside the noise." if np.isfinite(deviation).any() else "."),
            axis,
            [
                Series("second", "noise deviation", deviation),
                *series(columns["maximum"] - columns["minimum"], "maximum − minimum"),
            ],
        ),
        chart(
            "Largest error",
            "Over the band's mean noise deviation, which bright samples exceed.",
            axis,
            series(columns["max_error"] / deviation),
        ),
    ]
    unchanged = not table.summary["max_error"]
    return [each for each in charts if each.traces and not (unchanged and each.title in OF_ERRORS)]
