"""What the report's figures mean, one finding at a time, in plain words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hsicompress._core.options import FEWEST_SPECTRAL_BANDS, format_bands
from hsicompress._report.table import FILTERED_BELOW, UNCODED, Table
from hsicompress._report.text import counted, number

GOOD, NOTE, CAUTION, BAD = "good", "note", "caution", "bad"
# Limits of the MSE over the noise variance. At the default step, bands lie at about 1.
SLIGHT, BELOW_NOISE, NEAR_NOISE, FAR_ABOVE_NOISE = 0.15, 0.5, 1.6, 4.0
HARMLESS = 0.02  # an error that is safe even if the noise was overestimated several times
MOSTLY_REMOVED = 0.5  # a predicted error below this means that most of the noise is gone

Bands = dict[str, np.ndarray]  # the report's columns, for the bands that changed


@dataclass
class Finding:
    tone: str
    claim: str
    evidence: str
    remedy: str = ""


def changed_bands(table: Table) -> Bands:
    columns = table.columns
    is_changed = ~np.isin(columns["status"], UNCODED) & (columns["max_error"] > 0)
    return {name: column[is_changed] for name, column in columns.items()}


def at_risk(changed: Bands) -> np.ndarray:
    """Bands whose noise estimate may be too high, and that changed by enough for it to matter."""
    return (changed["status"] == "doubtful") & (changed["mse_over_noise"] > HARMLESS)


def is_part_left_out(summary: dict[str, Any]) -> bool:
    return any("--whole-product" in warning for warning in summary["warnings"])


def gained_error(changed: Bands) -> np.ndarray:
    """Bands further from the true scene than the input was, by more than a slight rounding."""
    return (changed["predicted_error"] > FILTERED_BELOW) & (changed["mse_over_noise"] > SLIGHT)


def excess(changed: Bands) -> list[Finding]:
    shares = changed["mse_over_noise"]
    if not (above := shares > NEAR_NOISE).any():
        return []
    worst = np.nanargmax(shares)
    return [
        Finding(
            CAUTION if shares[worst] > FAR_ABOVE_NOISE else NOTE,
            f"{counted(above.sum())} lost more than noise",
            f"The MSE is over {NEAR_NOISE:g} noise variances in {named(changed['band'][above])}. "
            f"It reaches {share(shares[worst])} in band {changed['band'][worst]}.",
        )
    ]


def filtering(changed: Bands, coded: int) -> list[Finding]:
    predicted, findings = changed["predicted_error"], []
    outcomes = (
        (predicted < FILTERED_BELOW, GOOD, "had noise filtered out", "closer to"),
        (gained_error(changed), NOTE, "gained error", "further from"),
    )
    for chosen, tone, outcome, relation in outcomes:
        if chosen.any():
            if tone == GOOD and mostly(changed["status"][chosen] == "doubtful"):
                tone, outcome = NOTE, "may have had noise filtered out"
            claim = f"{chosen.sum()} of {counted(coded, 'coded band')} {outcome}"
            evidence = (
                f"Predicted to be {relation} the noise-free scene than the input was: "
                f"{named(changed['band'][chosen])}. The median error there is "
                f"{share(np.median(predicted[chosen]))} times the input's."
            )
            findings.append(Finding(tone, claim, evidence))
    if mostly(predicted < MOSTLY_REMOVED):
        evidence = (
            "Signals too weak to stand out from it went with it. Detectors that invert a "
            "covariance, such as ACE or a matched filter, need decompress --add-noise."
        )
        findings.append(Finding(NOTE, "Most of the noise is gone", evidence))
    return findings


def worst_sample(changed: Bands, options: dict[str, Any]) -> Finding:
    errors, bands = changed["max_error"], changed["band"]
    deviations = np.nan_to_num(errors / np.sqrt(changed["noise_variance"]))
    evidence = (
        f"That is in the data's units, in band {bands[errors.argmax()]}. Against the noise, "
        f"the worst sample is in band {bands[deviations.argmax()]}: "
        f"{number(deviations.max(), 3)} times that band's mean noise deviation."
    )
    if isinstance(bound := options.get("max_error"), float):
        evidence += f" The bound asked for was {bound:g}."
    return Finding(NOTE, f"The largest error of a coded sample is {number(errors.max())}", evidence)


def doubts(changed: Bands, live_bands: int) -> list[Finding]:
    findings = []
    if len(doubtful := changed["band"][at_risk(changed)]):
        evidence = f"Distrust the figures that are relative to the noise in {named(doubtful)}."
        findings.append(Finding(CAUTION, "Doubtful noise estimate", evidence))
    if live_bands < FEWEST_SPECTRAL_BANDS and (changed["status"] != "given").any():
        evidence = (
            "With so few bands it is measured within each image, where the finest texture cannot "
            "be told from noise, and may have been removed with it."
        )
        findings.append(Finding(CAUTION, "The noise may be overestimated", evidence))
    return findings


def kept_apart(table: Table) -> list[Finding]:
    """Findings on the bands and samples that were not coded like the rest."""
    numbers, status = table.columns["band"], table.columns["status"]
    meanings = (
        ("dropped", CAUTION, "Dropped on request", "Not restored, nor counted in the ratio"),
        ("exact", NOTE, "Exact bands", "Labels, a few counts or asked for, and kept bit for bit"),
        ("dead", NOTE, "Dead bands", "Constant, and kept exactly"),
        ("empty", NOTE, "Empty bands", "Without a valid sample, and kept exactly"),
    )
    findings = [
        Finding(tone, claim, f"{meaning}: {named(bands)}.")
        for word, tone, claim, meaning in meanings
        if len(bands := numbers[status == word]) and (word != "exact" or table.summary["max_error"])
    ]
    for column, noun in (
        ("fill_samples", "fill sample"),
        ("saturated_samples", "saturated sample"),
    ):
        if (counts := table.columns[column]).any():
            evidence = f"Found in {named(numbers[counts > 0])}, and kept exactly."
            findings.append(Finding(NOTE, counted(counts.sum(), noun), evidence))
    return findings


def mostly(marks: np.ndarray) -> bool:
    return 2 * int(np.count_nonzero(marks)) > len(marks)


def share(value: float) -> str:
    """An error over the noise variance, to the digits that the noise estimate can support."""
    if 0 < value < 0.005:
        return "under 0.01"
    return f"{value:.2f}" if value < 10 else number(float(value), 3)


def named(bands: np.ndarray) -> str:
    """A list of bands in words, with spaces at which it can wrap."""
    return f"band{'s' * (len(bands) > 1)} {format_bands(bands).replace(',', ', ')}"
