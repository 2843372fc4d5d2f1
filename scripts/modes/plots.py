"""The page's plots."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator
from PIL import Image

from modes.curves import Sweep
from modes.ours import MODES
from modes.simulated import AgainstTruth

COLOURS = {
    "band": "#1f66ad",
    "spectral": "#b3261e",
    "JPEG 2000": "#7f8a96",
    "SPERR": "#2b9187",
    "SZ3 3-D": "#8a5cc2",
    "SPERR 3-D": "#8c6d31",
    "KLT + JPEG 2000": "#e08a00",
    "KLT + SPERR": "#d56fae",
}
COMPARED = {
    "band": ("JPEG 2000", "SPERR", "SZ3 3-D", "SPERR 3-D"),
    "spectral": ("KLT + JPEG 2000", "KLT + SPERR", "SPERR 3-D", "band"),
}
LEGEND: dict[str, Any] = {
    "loc": "outside upper center",
    "frameon": False,
    "fontsize": 9,
    "columnspacing": 1.2,
    "handlelength": 1.5,
}
PANELS_ACROSS = 3
PALETTE_COLOURS = 128


def rate_distortion(sweeps: Sequence[Sweep], mode: str, path: Path) -> None:
    across = min(len(sweeps), PANELS_ACROSS)
    down = math.ceil(len(sweeps) / across)
    figure = Figure((max(3.2 * across, 7), 2.6 * down + 0.8), layout="constrained")
    for number, sweep in enumerate(sweeps, 1):
        _curves(figure.add_subplot(down, across, number), sweep, mode)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, ncols=2 + across, **LEGEND)
    figure.supxlabel("Error: MSE / noise variance, mean over bands", fontsize=10)
    figure.supylabel("Bits a sample (lower is better)", fontsize=10)
    _save(figure, path)


def _curves(axes: Axes, sweep: Sweep, mode: str) -> None:
    bits = 8 / sweep.scene.cube.size
    errors = [error for error, _ in sweep.curves[mode].points]
    for name in (mode, *COMPARED[mode]):
        # Each curve is cut to the span of ours, which then fills the panel.
        curve, ours = sweep.curves[name], name == mode
        inside = [error for error, _ in curve.points if min(errors) < error < max(errors)]
        places = sorted([min(errors), *inside, max(errors)])
        axes.plot(
            places,
            [bits * curve.bytes_at(error) for error in places],
            color=COLOURS[name],
            linewidth=2 if ours else 1.1,
            label=f"hsicompress, {name} mode" if name in MODES else name,
        )
    default = sweep.default_error(mode), bits * sweep.defaults[mode].coded_bytes
    axes.plot(*default, "o", color=COLOURS[mode])
    if mode == "spectral":
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set_title(sweep.scene.name, fontsize=10, parse_math=False)
    axes.tick_params(labelsize=8)
    axes.grid(color="#e8ebef")


def truth_errors(results: Sequence[AgainstTruth], path: Path) -> None:
    figure = Figure((9.6, 3.4), layout="constrained")
    axes = figure.add_subplot()
    for result in results:
        bands, colour = np.arange(1, len(result.measured) + 1), COLOURS[result.mode]
        label = f"{result.mode} mode"
        axes.plot(bands, result.measured, c=colour, lw=3.5, alpha=0.3, label=f"{label}, measured")
        axes.plot(bands, result.predicted, c=colour, lw=1, label=f"{label}, predicted")
    axes.axhline(1, color="black", linestyle="--", linewidth=0.8, label="the input")
    axes.set(xlabel="Band", ylabel="Error against the truth", ylim=(0, None))
    axes.grid(color="#e8ebef")
    figure.legend(ncols=5, **LEGEND)
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    """With a palette, which makes the file a third the size."""
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=100)
    image = Image.open(data).convert("RGB")
    image.quantize(PALETTE_COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
