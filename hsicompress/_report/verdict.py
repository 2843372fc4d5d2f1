"""The verdict on a file: one headline that is green only if nothing speaks against it."""

from typing import Any

import numpy as np

from hsicompress._core.metadata import earlier_losses
from hsicompress._core.options import format_bands
from hsicompress._report import findings
from hsicompress._report.findings import (
    BAD,
    BELOW_NOISE,
    CAUTION,
    FAR_ABOVE_NOISE,
    GOOD,
    NEAR_NOISE,
    NOTE,
    Bands,
    Finding,
    counted,
    mostly,
    share,
)
from hsicompress._report.table import FILTERED_BELOW, UNCODED, Table

TONES = BAD, CAUTION, GOOD, NOTE  # worst first
SAFE_MODES = "--mode near-lossless at --qs 1 keeps even the noise; --mode lossless keeps every bit."
EXACT_MODE = "--mode lossless keeps every bit."
MOST_NAMED = 60  # characters of a list of bands in a remedy

Objection = tuple[str, str]  # a clause for the headline, and its remedy


def judge(table: Table) -> list[Finding]:
    """The headline, and then what supports or qualifies it."""
    summary, columns = table.summary, table.columns
    is_changed = ~np.isin(columns["status"], UNCODED) & (columns["max_error"] > 0)
    changed = {name: column[is_changed] for name, column in columns.items()}
    found = _about_the_run(summary)
    if is_changed.any():
        found += findings.excess(changed) + findings.filtering(changed, summary["live_bands"])
        found += findings.doubts(changed, summary["live_bands"])
        found.append(findings.worst_sample(changed, summary["options"]))
    found.sort(key=lambda finding: TONES.index(finding.tone))
    exact = columns["band"][columns["status"] == "exact"]
    return [_headline(changed, exact, summary), *found, *findings.kept_apart(table)]


def _headline(changed: Bands, exact: np.ndarray, summary: dict[str, Any]) -> Finding:
    if summary["damage"]:
        remedy = "Restore it from a copy, or keep what is left with `decompress --salvage`."
        return Finding(BAD, "The file is damaged", summary["damage"], remedy)
    objections = _objections_to_the_run(summary)
    if len(changed["band"]):
        headline = _size_of_loss(changed, summary)
        if headline.tone == BAD:
            return headline
        objections = _objections_to_the_loss(changed, exact) + objections
    else:
        reason = "No sample changed" if summary["live_bands"] else "No band varies"
        claim = "No coded sample changed" if objections else "Nothing was lost"
        outcome = "the other bands come" if summary["dropped_bands"] else "the cube comes"
        headline = Finding(GOOD, claim, f"{reason}: {outcome} back exactly.")
    if not objections:
        return headline
    clauses, remedies = zip(*objections, strict=True)
    claim = f"{headline.claim}, {'but' if headline.tone == GOOD else 'and'} {' and '.join(clauses)}"
    remedy = " ".join(filter(None, dict.fromkeys([headline.remedy, *remedies])))
    return Finding(CAUTION, claim, headline.evidence, remedy)


def _size_of_loss(changed: Bands, summary: dict[str, Any]) -> Finding:
    median = float(np.median(changed["mse_over_noise"]))
    evidence = (
        f"The mean squared error (MSE) against the input is typically {share(median)} times the "
        "noise variance."
    )
    if not median <= FAR_ABOVE_NOISE:
        return Finding(
            BAD, "The loss is far above the noise: real detail is gone", evidence, SAFE_MODES
        )
    if mostly(changed["status"] == "doubtful"):
        evidence += " But the noise estimate is doubtful in most bands, and so is that figure."
        return Finding(CAUTION, "The loss cannot be judged against the noise", evidence, EXACT_MODE)
    if (predicted := np.median(changed["predicted_error"])) != FILTERED_BELOW:
        relation = "closer to" if predicted < FILTERED_BELOW else "further from"
        evidence += f" The median band is predicted to be {relation} the true scene than before."
    if median > NEAR_NOISE:
        return Finding(CAUTION, "The loss is larger than the noise", evidence, SAFE_MODES)
    size = "about the size of" if median > BELOW_NOISE else "smaller than"
    return Finding(GOOD, f"The loss is {size} the noise", evidence)


def _objections_to_the_loss(changed: Bands, exact: np.ndarray) -> list[Objection]:
    objections, doubtful = [], changed["status"] == "doubtful"
    if ruined := int(np.sum(changed["mse_over_noise"] > FAR_ABOVE_NOISE)):
        objections.append((f"far above it in {counted(ruined)}", SAFE_MODES))
    if mostly(findings.gained_error(changed)) and not mostly(doubtful):
        objections.append(("most bands gained error", SAFE_MODES))
    if doubtful.any() and not mostly(doubtful):
        bands = format_bands(np.union1d(changed["band"][doubtful], exact))  # a rerun must keep both
        remedy = f"--exact-bands {bands} keeps the doubtful bands bit for bit."
        clause = f"the noise is doubtful in {counted(doubtful.sum())}"
        objections.append((clause, remedy if len(bands) <= MOST_NAMED else SAFE_MODES))
    return objections


def _objections_to_the_run(summary: dict[str, Any]) -> list[Objection]:
    objections = []
    if summary["dropped_bands"]:
        objections.append(("some bands were dropped", "Without --drop-bands they are kept."))
    if earlier_losses(summary["history"].splitlines()):
        clause = (
            "it adds to an earlier loss" if summary["max_error"] else "there was an earlier loss"
        )
        objections.append((clause, "Compress the original instead, if it exists."))
    if any("--whole-product" in warning for warning in summary["warnings"]):
        objections.append(("part of the product was left out", "--whole-product keeps all of it."))
    return objections


def _about_the_run(summary: dict[str, Any]) -> list[Finding]:
    found = []
    if earlier_losses(summary["history"].splitlines()):
        evidence = (
            "This report measures only the last compression. The earlier loss comes on top, and it "
            "changed the noise that the figures are relative to."
        )
        found.append(Finding(CAUTION, "The input had been compressed before", evidence))
    if summary["checksums"] == "not checked":
        evidence = "Only its report was fetched. hsicompress verify checks all of it."
        found.append(Finding(NOTE, "The file was not checked for damage", evidence))
    if summary["live_bands"] and summary["ratio"] < 1:
        evidence = "The container's fixed cost, or the precision asked for, outweighs the saving."
        found.append(Finding(CAUTION, "The file is larger than the samples it holds", evidence))
    return found + [Finding(CAUTION, "The run warned", text) for text in summary["warnings"]]
