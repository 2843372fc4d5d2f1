"""The verdict on a file: whether this cube or these flags had trouble, and how to avoid it.

What a mode always loses is its cost, and no reason for caution.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hsicompress._codec.modes import MODES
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
    mostly,
    named,
    share,
)
from hsicompress._report.table import Table

TONES = BAD, CAUTION, GOOD, NOTE  # worst first
COARSE_STEP = math.sqrt(12 * NEAR_NOISE)  # in noise deviations: rounding to it has that error
SAFE_MODE = "--mode near-lossless"
MOST_LISTED = 120  # characters of a list of bands in a remedy
OF_TRANSFORM_CODING = {"coder": "dct", "transform": "anscombe"}  # which SAFE_MODE refuses to vary


@dataclass
class _Trouble:
    """What speaks against a file, and the one change of flags that avoids all of it."""

    clauses: list[str] = field(default_factory=list)
    add: list[str] = field(default_factory=list)
    remove: list[str] = field(default_factory=list)
    needs_original: bool = False

    def remedy(self) -> str:
        # No full stop touches a flag's value, which may be copied.
        changes = [
            f"{word} {joint.join(dict.fromkeys(flags))}"
            for word, joint, flags in (("with", " ", self.add), ("without", " or ", self.remove))
            if flags
        ]
        if not changes:
            return "Compress the original instead, if it exists." * self.needs_original
        what = "the original, if it exists," if self.needs_original else "it again"
        return f"Compress {what} {' and '.join(changes)} to avoid this."


def judge(table: Table) -> list[Finding]:
    """Judge a report: the headline first, then the findings that support or qualify it."""
    summary, changed = table.summary, findings.changed_bands(table)
    found = _about_the_run(summary)
    if len(changed["band"]):
        found += findings.excess(changed) + findings.filtering(changed, summary["live_bands"])
        found += findings.doubts(changed, summary["live_bands"])
        found.append(findings.worst_sample(changed, summary["options"]))
    found.sort(key=lambda finding: TONES.index(finding.tone))
    return [_headline(changed, summary), *found, *findings.kept_apart(table)]


def is_coded_well(table: Table) -> bool:
    """Whether the coded samples alone would get a good verdict, whatever else was left out."""
    headline, trouble = _judge_coding(findings.changed_bands(table), table.summary)
    return headline.tone == GOOD and not trouble.clauses


def _headline(changed: Bands, summary: dict[str, Any]) -> Finding:
    if summary["damage"]:
        remedy = "Restore it from a copy, or keep what is left with `decompress --salvage`."
        return Finding(BAD, "The file is damaged", summary["damage"], remedy)
    headline, trouble = _judge_coding(changed, summary)
    _blame_run(trouble, summary)
    if trouble.clauses:
        claim = headline.claim if len(changed["band"]) else "No coded sample changed"
        joint = "but" if headline.tone == GOOD else "and"
        headline.claim = f"{claim}, {joint} {' and '.join(trouble.clauses)}"
        headline.tone = BAD if headline.tone == BAD else CAUTION
    headline.remedy = trouble.remedy()
    return headline


def _judge_coding(changed: Bands, summary: dict[str, Any]) -> tuple[Finding, _Trouble]:
    trouble = _Trouble()
    if not len(changed["band"]):
        reason = "No sample changed" if summary["live_bands"] else "No band varies"
        outcome = "the other bands come" if summary["dropped_bands"] else "the cube comes"
        return Finding(GOOD, "Nothing was lost", f"{reason}: {outcome} back exactly."), trouble
    headline = _size_of_loss(changed)
    ruined, doubtful = changed["mse_over_noise"] > FAR_ABOVE_NOISE, findings.at_risk(changed)
    if headline.tone == GOOD:  # in most bands
        _name_bands(trouble, "far above it", changed["band"][ruined])
        _name_bands(trouble, "the noise is doubtful", changed["band"][doubtful])
    if _blame_flags(trouble, changed, summary):  # doubtful bands would be the next trouble
        _keep_exactly(trouble, changed["band"][changed["status"] == "doubtful"], summary)
    elif headline.tone == GOOD:
        _keep_exactly(trouble, changed["band"][doubtful | ruined], summary)
    else:
        _use_safe_mode(trouble, summary)
    return headline, trouble


def _size_of_loss(changed: Bands) -> Finding:
    median = float(np.median(changed["mse_over_noise"]))
    evidence = (
        f"The mean squared error (MSE) against the input is typically {share(median)} times the "
        "noise variance."
    )
    if not median <= FAR_ABOVE_NOISE:
        return Finding(BAD, "The loss is far above the noise: real detail is gone", evidence)
    if mostly(findings.at_risk(changed)):
        evidence += " But the noise estimate is doubtful in most bands, and so is that figure."
        return Finding(CAUTION, "The loss cannot be judged against the noise", evidence)
    if median > NEAR_NOISE:
        return Finding(CAUTION, "The loss is larger than the noise", evidence)
    size = "about the size of" if median > BELOW_NOISE else "smaller than"
    return Finding(GOOD, f"The file is lossy: the loss is {size} the noise", evidence)


def _blame_flags(trouble: _Trouble, changed: Bands, summary: dict[str, Any]) -> bool:
    """Note a coder or a step that loses more than noise. Return whether there is one."""
    options, default = summary["options"], MODES[summary["mode"]].default_qs
    step, targets = float(np.median(changed["qs"])), _given(options, "target_mse", "target_ratio")
    is_btc, is_coarse = summary["coder"] == "btc", step > COARSE_STEP
    if is_btc:
        trouble.clauses.append("btc's error follows each block's contrast, not its noise")
        trouble.add.append("--coder dct")
        trouble.remove += _given(options, "btc_block", "btc_levels")
    if is_coarse:
        trouble.clauses.append(f"a step of {step:.3g} noise deviations removes signal too")
    if is_coarse or (is_btc and targets):
        trouble.add.append(f"--qs {default:g}")
        trouble.remove += targets
    return is_btc or is_coarse


def _name_bands(trouble: _Trouble, clause: str, bands: np.ndarray) -> None:
    if len(bands):
        is_long = len(format_bands(bands)) > MOST_LISTED
        trouble.clauses.append(f"{clause} in {f'{len(bands)} bands' if is_long else named(bands)}")


def _keep_exactly(trouble: _Trouble, bands: np.ndarray, summary: dict[str, Any]) -> None:
    if len(listed := format_bands(bands)) > MOST_LISTED:
        _use_safe_mode(trouble, summary)
    elif listed:
        asked = summary["options"].get("exact_bands")  # a second run must keep those too
        trouble.add.append(f"--exact-bands {f'{asked},' if asked else ''}{listed}")


def _use_safe_mode(trouble: _Trouble, summary: dict[str, Any]) -> None:
    """Near-lossless mode at its default step, which allows for doubt about the noise."""
    options, mode = summary["options"], MODES[summary["mode"]]
    trouble.add = [SAFE_MODE]
    trouble.remove += ["--qs"] * (options.get("qs", mode.default_qs) != mode.default_qs)
    trouble.remove += _given(options, "target_mse", "target_ratio")
    trouble.remove += [f"--{k}" for k, v in OF_TRANSFORM_CODING.items() if options.get(k, v) != v]


def _blame_run(trouble: _Trouble, summary: dict[str, Any]) -> None:
    """Note what was lost outside the coded samples."""
    if dropped := summary["dropped_bands"]:
        is_one = dropped.isdigit()
        trouble.clauses.append(
            f"band {dropped} was dropped" if is_one else f"bands {dropped} were dropped"
        )
        trouble.remove.append("--drop-bands")
    if earlier_losses(summary["history"].splitlines()):
        adds = summary["max_error"]
        trouble.clauses.append(
            "it adds to an earlier loss" if adds else "there was an earlier loss"
        )
        trouble.needs_original = True
    if findings.is_part_left_out(summary):
        trouble.clauses.append("part of the product was left out")
        trouble.add.append("--whole-product")


def _given(options: dict[str, Any], *names: str) -> list[str]:
    return [f"--{name.replace('_', '-')}" for name in names if options.get(name) is not None]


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
