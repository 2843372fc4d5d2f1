"""Kozhemiakin and others, 2013: one step for every band of a hyperspectral cube."""

import lzma
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.io import loadmat

import hsicompress
from papers.bench import Bench, Claim, change, panels, span

STEPS = 2.5, 3.5, 4.5
QS = 3.5
RATIO_TICKS = 1, 2, 5, 10, 20, 50
SIMULATED, SIMULATED_LINES = "simulated", 256


@dataclass
class Result:
    """Arrays have a value for each live band. The coder is the paper's, dct32."""

    bands: np.ndarray
    errors: dict[float, np.ndarray]  # MSE over noise variance, by step
    ratios: np.ndarray
    lossless: np.ndarray
    histogram_gaps: np.ndarray
    direct_over_anscombe: float  # of the ratios, at an MSE of one noise variance in every band


def run(bench: Bench) -> list[Claim]:
    results = {name: _measure(bench, cube) for name, cube in _cubes(bench)}
    _plots(bench, results)
    return _claims({name: result for name, result in results.items() if name != SIMULATED})


def _cubes(bench: Bench) -> Iterator[tuple[str, np.ndarray]]:
    for path in sorted(bench.cubes.iterdir()):
        if path.suffix in (".npy", ".mat"):
            stored = np.load(path) if path.suffix == ".npy" else loadmat(path)["data"]
            yield path.stem, _as_words(stored.transpose(2, 0, 1), path.name)
    hsicompress.simulate(path := bench.scratch / "scene.npy", lines=SIMULATED_LINES + 2)
    yield SIMULATED, np.load(path)[:, 1:-1]  # without the separators


def _as_words(cube: np.ndarray, name: str) -> np.ndarray:
    """Ratios are against 16 bits, whatever type the file holds the counts in."""
    words = np.ascontiguousarray(cube, np.int16 if cube.min() < 0 else np.uint16)
    if not np.array_equal(words, cube):
        raise SystemExit(f"{name} does not hold 16-bit counts. Take it out of the folder.")
    return words


def _measure(bench: Bench, cube: np.ndarray) -> Result:
    live = np.ptp(cube, axis=(1, 2)) != 0
    errors = {}
    for qs in STEPS:
        report, decoded = bench.compress(cube, coder="dct32", qs=qs)
        errors[qs] = report["mse_over_noise"].values[live]
        if qs == QS:
            fixed, restored = report, decoded
    searched, direct = (
        bench.compress(cube, coder="dct32", target_mse=1, transform=way)[0].attrs["coded_bytes"]
        for way in ("anscombe", "none")
    )
    return Result(
        fixed["band"].values[live],
        errors,
        fixed["ratio"].values[live],
        np.array([band.nbytes / len(lzma.compress(band.tobytes())) for band in cube[live]]),
        np.array(list(map(_histogram_gap, cube[live], restored[live]))),
        searched / direct,
    )


def _histogram_gap(before: np.ndarray, after: np.ndarray) -> float:
    """The largest difference between the cumulative histograms (Kolmogorov's distance)."""
    levels = np.union1d(before, after)
    first, second = (np.sort(band, None).searchsorted(levels, "right") for band in (before, after))
    return abs(first - second).max() / before.size


def _spread(values: np.ndarray, form: str = ".2f") -> str:
    low, middle, high = np.percentile(values, (5, 50, 95))
    return f"{middle:{form}} ({low:{form}} to {high:{form}})"


def _plots(bench: Bench, results: dict[str, Result]) -> None:
    names = [*[name for name in results if name != SIMULATED][-1:], SIMULATED]
    figure, axes = panels(2, len(names), 5.8, sharex="col", sharey="row")
    for name, (top, bottom) in zip(names, axes.reshape(2, -1).T, strict=True):
        result, dots = results[name], {"marker": ".", "markersize": 4, "linestyle": ""}
        for qs in STEPS:
            top.plot(result.bands, result.errors[qs], label=f"QS = {qs}", **dots)
        top.axhline(1, color="0.4", linestyle=":")
        top.set_title(name)
        bottom.axhspan(5, 7, color="0.88", label="published, most bands")
        bottom.plot(result.bands, result.ratios, color="C1", label=f"dct32, QS = {QS}", **dots)
        bottom.plot(result.bands, result.lossless, color="C4", label="LZMA", **dots)
        bottom.set(xlabel="band, as numbered in the file", yscale="log")
        bottom.set_yticks(RATIO_TICKS, map(str, RATIO_TICKS))
        bottom.minorticks_off()
    axes[0].set(ylabel="MSE over noise variance", ylim=(0, None))
    axes[0].legend(ncols=3, loc="lower center")
    axes[len(names)].set_ylabel("ratio")
    axes[len(names)].legend()
    bench.plot("bands", figure)


def _claims(real: dict[str, Result]) -> list[Claim]:
    def pooled(name: str) -> Any:
        return np.hstack([getattr(result, name) for result in real.values()])

    errors = np.hstack([result.errors[QS] for result in real.values()])
    near = np.mean(abs(errors - 1) <= 0.25)
    ratios, direct = pooled("ratios"), pooled("direct_over_anscombe")
    usual = np.mean((ratios >= 5) & (ratios <= 7))
    medians = [np.median(result.ratios) for result in real.values()]
    lossless, gaps = pooled("lossless"), pooled("histogram_gaps")
    return [
        Claim(
            f"At QS = {QS} the MSE is about the noise variance in every band",
            f"within 25% in {near:.1%} of the real bands; {span(errors)} in all",
            "within 25% in 95% of bands",
            near >= 0.95,
        ),
        Claim(
            "Ratios are 5 to 7 in most bands, and up to 25 in noisy ones",
            f"5 to 7 in {usual:.0%} of the real bands, under 5 in {np.mean(ratios < 5):.0%}; "
            f"the cubes' medians are {span(medians, '{:.1f}')}",
            "5 or more in half of the bands",
            bool(np.mean(ratios >= 5) >= 0.5),
        ),
        Claim(
            "A lossless archiver gets little over 1",
            f"LZMA gets {_spread(lossless)}",
            "median under 2",
            np.median(lossless) < 2,
        ),
        Claim(
            "At equal MSE, direct and Anscombe ratios differ by a few percent",
            f"direct coding: {change(direct.min())} to {change(direct.max())}",
            "within 5% on every cube",
            abs(direct - 1).max() <= 0.05,
        ),
        Claim(
            "Histograms barely change",
            f"the gap is {_spread(gaps, '.3f')}",
            "median under 0.05",
            np.median(gaps) < 0.05,
        ),
    ]
