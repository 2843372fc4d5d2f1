"""Zriakhov and others, 2011: how evenly compression filters signal-dependent noise."""

import math

import numpy as np

from papers.bench import Bench, Claim, Coded, add_noise, panels, span
from papers.standards import jpeg2000_of_size

LEVELS = np.arange(20, 171, 10)
SIDE, STRIPE, MARGIN = 512, 32, 2
K, SIGMA_A2 = 1.0, 10.0
PUBLISHED_RATES = {24.65: 0.885, 28.46: 0.666, 42.69: 0.112, 60.37: 0.0076}  # step: bits a pixel
STABILISED_STEPS = 3.0, 4.0, 4.5, 5.0
FIRST_CLAIMED_STEP = 4.0
END = 4  # stripes that count as the dark end, or the bright
GAIN = 1024  # JPEG 2000 takes integers
CODERS = "dct32", "JPEG 2000"

Series = dict[float, tuple[float, np.ndarray]]  # step: bits a pixel, and each stripe's residual


def run(bench: Bench) -> list[Claim]:
    noisy = add_noise(np.tile(LEVELS.repeat(STRIPE), (SIDE, 1)), (K, SIGMA_A2))
    deviation = math.sqrt(K * noisy.mean() + SIGMA_A2)
    direct: dict[str, Series] = {coder: {} for coder in CODERS}
    stabilised: dict[str, Series] = {coder: {} for coder in CODERS}
    for step in PUBLISHED_RATES:
        ours = bench.code(noisy, (K, SIGMA_A2), step / deviation, coder="dct32", transform="none")
        direct["dct32"][step] = _residuals(ours)
        direct["JPEG 2000"][step] = _residuals(jpeg2000_of_size(noisy, ours.size))
    for step in STABILISED_STEPS:
        ours = bench.code(noisy, (K, SIGMA_A2), step, coder="dct32")
        stabilised["dct32"][step] = _residuals(ours)
        stabilised["JPEG 2000"][step] = _residuals(_stabilised_jpeg2000(noisy, ours.size))
    _show(bench, {"direct": direct, "stabilised": stabilised})
    return [claim for coder in CODERS for claim in _claims(coder, direct[coder], stabilised[coder])]


def _stabilised_jpeg2000(noisy: np.ndarray, size: int) -> Coded:
    constant = 3 * K**2 / 8 + SIGMA_A2
    stable = np.rint(GAIN * 2 / K * np.sqrt(K * noisy + constant)).astype(np.uint16)
    coded = jpeg2000_of_size(stable, size)
    return Coded(np.rint(((coded.restored * K / (2 * GAIN)) ** 2 - constant) / K), coded.size)


def _residuals(coded: Coded) -> tuple[float, np.ndarray]:
    inner = coded.restored.reshape(SIDE, len(LEVELS), STRIPE)[:, :, MARGIN:-MARGIN]
    return 8 * coded.size / SIDE**2, inner.var((0, 2)) / (K * LEVELS + SIGMA_A2)


def _ends(residuals: np.ndarray) -> tuple[float, float]:
    return residuals[:END].mean(), residuals[-END:].mean()


def _show(bench: Bench, results: dict[str, dict[str, Series]]) -> None:
    figure, axes = panels(2, 2, 5.6, sharex=True, sharey=True)
    cells = []
    for row, (way, coders) in zip(axes.reshape(2, 2), results.items(), strict=True):
        for panel, (coder, series) in zip(row, coders.items(), strict=True):
            panel.set_title(f"{coder}, {way}")
            for step, (rate, residuals) in series.items():
                label = f"step {step:g}" if coder == "dct32" else f"{rate:.3f} bits a pixel"
                panel.plot(LEVELS, residuals, ".-", label=label)
            panel.legend(fontsize="small")
        for step in coders["dct32"]:
            line = [way, step, PUBLISHED_RATES.get(step, "")]
            for rate, residuals in (coders[coder][step] for coder in CODERS):
                line += [f"{rate:.4f}", "{:.3f} / {:.3f}".format(*_ends(residuals))]
            cells.append(line)
    figure.supxlabel("the stripe's level")
    figure.supylabel("residual variance over noise variance")
    bench.plot("stripes", figure)
    columns = [f"{coder}: {what}" for coder in CODERS for what in ("bits a pixel", "dark / bright")]
    bench.table("stripes", ("coding", "step", "AGU: bits a pixel", *columns), cells)


def _claims(coder: str, direct: Series, stabilised: Series) -> list[Claim]:
    step = min(direct)
    dark, bright = _ends(direct[step][1])
    left = np.array([each for qs, (_, each) in stabilised.items() if qs >= FIRST_CLAIMED_STEP])
    return [
        Claim(
            f"Direct coding filters dark stripes and leaves bright ones ({coder})",
            f"noise left at step {step}: {dark:.2f} in the dark, {bright:.2f} in the bright",
            "over twice as much, and over 0.25, in the bright",
            bright > max(2 * dark, 0.25),
        ),
        Claim(
            f"After the Anscombe transform, steps of 4 to 5 filter all stripes alike ({coder})",
            f"{span(left, '{:.3f}')} of the noise is left",
            "at each step, all stripes within 0.1",
            bool(np.ptp(left, axis=1).max() <= 0.1),
        ),
    ]
