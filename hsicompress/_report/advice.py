"""The table of `advise`: a row for each mode, and the mode to choose for each of three uses."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hsicompress._codec.modes import MODES
from hsicompress._report.cost import snr_change
from hsicompress._report.findings import BAD, GOOD, is_part_left_out
from hsicompress._report.table import Table
from hsicompress._report.text import printable, size
from hsicompress._report.verdict import is_coded_well

Row = dict[str, Any]

NUMBERS = ("saving", "ratio", "mse_over_noise", "predicted_error", "max_error", "weak_signal_kept")
TEXTS = ("verdict", "finding", "remedy", "cost")
SHOWN = ("mode", "file_bytes", "saving", "mse_over_noise", "weak_signal_kept", "verdict")
RECORD = "copy of record"
USES = (RECORD, "science", "browsing")
ENOUGH_KEPT = 0.85  # of weak signals, for science
NO_DEARER = 1.25  # a safer mode that takes up to so many times the bytes is the better choice


def advice_row(report: Table, weak_signal_kept: float) -> Row:
    """A mode's row, from the report that its file would have."""
    own = {"weak_signal_kept": weak_signal_kept, "is_coded_well": is_coded_well(report)}
    return report.summary | own


def advice_table(rows: list[Row], coded_tiles: int, tiles: int) -> Table:
    rows = sorted(rows, key=lambda row: _safety_rank(row["mode"]))
    tests = (_is_exact, _suits_science, lambda row: row["verdict"] != BAD)
    chosen = {use: _choice(rows, test) for use, test in zip(USES, tests, strict=True)}
    columns = {name: np.array([row[name] for row in rows]) for name in ("mode", "file_bytes")}
    columns |= {name: np.array([row[name] for row in rows], float) for name in NUMBERS}
    columns |= {name: np.array([row[name] for row in rows]) for name in TEXTS}
    uses = [[use for use in USES if chosen[use] == row["mode"]] for row in rows]
    columns["recommended_for"] = np.array([", ".join(own) for own in uses])
    summary = {
        **{name: rows[0][name] for name in ("shape", "dtype", "source_bytes")},
        **{"tiles": tiles, "coded_tiles": coded_tiles},
        **{use.replace(" ", "_"): mode for use, mode in chosen.items()},
        "leaves_part_out": int(is_part_left_out(rows[0])),
    }
    return Table(columns, summary)


def _safety_rank(name: str) -> tuple[bool, float, bool]:
    mode = MODES[name]
    return not mode.is_lossless, mode.default_qs or 0, mode.discards_noise


def _is_exact(row: Row) -> bool:
    """Whether the mode is exact by design: a sample cannot show that the rest would be."""
    return MODES[row["mode"]].is_lossless


def _suits_science(row: Row) -> bool:
    keeps_enough = row["weak_signal_kept"] >= ENOUGH_KEPT and not MODES[row["mode"]].discards_noise
    return _is_exact(row) or (keeps_enough and row["is_coded_well"])


def _choice(rows: list[Row], suits: Callable[[Row], bool]) -> str:
    """The safest mode that suits, among those that are about the smallest. Empty if none suits."""
    suited = [row for row in rows if suits(row)]
    smallest = min((row["file_bytes"] for row in suited), default=0)
    return next((row["mode"] for row in suited if row["file_bytes"] <= NO_DEARER * smallest), "")


def advice_lines(table: Table) -> list[str]:
    """The recommendations in words, each mode's trouble, and what the figures rest on."""
    summary, rows = table.summary, {row["mode"]: row for row in table.rows()}
    lines = []
    for use in USES:
        if mode := summary[use.replace(" ", "_")]:
            flags, row = f"--mode {mode}", rows[mode]
            flags += " --whole-product" * (use == RECORD and summary["leaves_part_out"])
            label = f"a {use}" if use == RECORD else use
            lines.append(f"For {label}: {flags}, {size(row['file_bytes'])}. {_gist(row)}")
    troubles: dict[str, list[str]] = {}
    for mode, row in rows.items():
        if row["verdict"] != GOOD:
            troubles.setdefault(printable(f"{row['finding']}. {row['remedy']}"), []).append(mode)
    lines += [f"In {' and '.join(modes)} mode: {text}" for text, modes in troubles.items()]
    coded, tiles = summary["coded_tiles"], summary["tiles"]
    basis = "all of the cube" if coded == tiles else f"{coded} of {tiles} tiles"
    return [*lines, f"Measured by coding {basis}. No compressed file was written."]


def _gist(row: Row) -> str:
    if not row["max_error"]:
        return "Every bit comes back." if _is_exact(row) else "No coded sample changed."
    effect = snr_change(row["predicted_error"])
    if MODES[row["mode"]].discards_noise:
        effect = "discards most of the noise"
    if (kept := row["weak_signal_kept"]) is None:
        return f"It {effect}."
    return f"It {effect}, and keeps {kept:.0%} of a weak signal."
