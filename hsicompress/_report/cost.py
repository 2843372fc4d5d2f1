"""A file's cost: one sentence, in the same terms for every mode, on what compression took."""

import math
from typing import Any

import numpy as np

from hsicompress._codec.modes import MODES
from hsicompress._report.findings import (
    MOSTLY_REMOVED,
    SLIGHT,
    Bands,
    changed_bands,
    is_part_left_out,
    mostly,
    share,
)
from hsicompress._report.table import Table
from hsicompress._report.text import counted

GUARDED_FROM_VERSION = 2  # before it, a mode that discards noise guarded only single samples
LEAST_PREDICTED_ERROR = 0.04  # a smaller one is within the prediction's own error
WEAKEST_IF_FILTERED = 40  # in a band that lost most of its noise; even that may lose a third
SURVIVING = "signals survive down to about {:.0f} deviations in a matched filter"
FALSE_STATISTICS = "statistics of the noise no longer hold"
FALSE_SNR = "an SNR estimated from the output can be 4 to 11 times too high, or more"


def cost_of(table: Table) -> str:
    """How much the data changed against its noise, its SNR, and how weak a signal survives."""
    summary, changed = table.summary, changed_bands(table)
    if len(changed["band"]):
        clauses = _loss(changed, summary)
    else:
        subject = "No coded sample" if summary["dropped_bands"] else "No sample"
        clauses = [f"{subject} changed, so the SNR is the same", "signals of any strength survive"]
    if summary["stored_mode"] != summary["mode"]:
        clauses.append(
            f"it is stored without loss, as that was smaller than {summary['mode']} mode"
        )
    if summary["dropped_bands"]:
        clauses.append("the dropped bands are gone")
    if is_part_left_out(summary):
        clauses.append("part of the source is left out (see the warning)")
    return "; ".join(clauses) + "."


def _loss(changed: Bands, summary: dict[str, Any]) -> list[str]:
    mode, count = MODES[summary["mode"]], len(changed["band"])
    error = float(np.median(changed["mse_over_noise"]))
    few = 2 * count <= summary["live_bands"]
    subject = f"{count} of {summary['live_bands']} bands" if few else "The data"
    snr = snr_change(float(np.median(changed["predicted_error"])))
    change = f"{subject} changed by {share(error)} times the noise variance, which {snr}"
    if error <= SLIGHT:
        return [change, "signals of any strength survive"]
    scale = math.sqrt(max(1, error))
    signals = SURVIVING.format(mode.weakest_signal * scale)
    if mode.discards_noise:
        if summary["format_version"] < GUARDED_FROM_VERSION:
            signals = "a signal that is faint in each sample may vanish"
        return [change, signals, f"{FALSE_STATISTICS}: {FALSE_SNR}"]
    filtered = changed["predicted_error"] < MOSTLY_REMOVED
    if mostly(filtered):
        return [change, SURVIVING.format(WEAKEST_IF_FILTERED * scale), FALSE_STATISTICS]
    if filtered.any():
        bands = counted(filtered.sum())
        signals += f" ({WEAKEST_IF_FILTERED * scale:.0f} in {bands} of mostly noise)"
    return [change, signals]


def snr_change(predicted_error: float | None) -> str:
    """What happens to the SNR against the noise-free scene, whose input has an error of 1."""
    if predicted_error is None or math.isnan(predicted_error):
        return "has an unknown effect on the SNR"
    factor = max(predicted_error, LEAST_PREDICTED_ERROR) ** -0.5
    if factor >= 1.5:
        at_least = "at least " * (predicted_error <= LEAST_PREDICTED_ERROR)
        return f"raises the true SNR {at_least}{factor:.2g} times"
    if abs(factor - 1) < 0.005:
        return "leaves the SNR as it was"
    return f"{'raises' if factor > 1 else 'lowers'} the true SNR by {abs(factor - 1):.0%}"
