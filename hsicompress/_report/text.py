"""Tables and summaries for a terminal, a spreadsheet or a program."""

import csv
import io
import json
import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

from hsicompress._core.options import FEWEST_SPECTRAL_BANDS
from hsicompress._io.files.left_out import listed
from hsicompress._report.table import Table

FORMULA_STARTS = ("=", "+", "-", "@")
_UNDECODED_BYTES = {0xDC00 + byte: f"\\x{byte:02x}" for byte in range(0x80, 0x100)}  # in a name
NARROWEST_TEXT = 18
MOST_SOURCES = 4  # named in a summary; its JSON has all


def to_csv(table: Table) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(table.columns)
    writer.writerows([_as_text_cell(value) for value in row.values()] for row in table.rows())
    return text.getvalue()


def _as_text_cell(value: Any) -> Any:
    """A CSV cell, with an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and (
        value.lstrip().startswith(FORMULA_STARTS) or value[:1] in ("\t", "\r")
    )
    return f"'{value}" if risky else value


def to_json(table: Table) -> str:
    rows = {"band": "bands", "mode": "modes"}.get(next(iter(table.columns)), "scenes")
    return dump_json({"summary": table.summary, rows: table.rows()})


def dump_json(value: Any) -> str:
    """Strict JSON, in which what is not finite is null."""
    return json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None), indent=1) + "\n"


def to_text(table: Table, names: Sequence[str], most_width: float = math.inf) -> str:
    """An aligned table of those of the named columns that hold anything.

    To stay within `most_width`, long text loses its start, and then the last numbers go.
    """
    rows, is_text = table.rows(), {}
    columns: dict[str, list[str]] = {}
    for name in names:
        cells = [number(row.get(name), 6 if name == "wavelength" else 4) for row in rows]
        if any(cells):
            columns[name], is_text[name] = [name, *cells], table.columns[name].dtype.kind == "U"
    widths = {name: max(map(len, cells)) for name, cells in columns.items()}
    while sum(widths.values()) + 2 * (len(widths) - 1) > most_width and len(widths) > 1:
        widest = max(widths, key=lambda name: is_text[name] * widths[name])
        if is_text[widest] and widths[widest] > NARROWEST_TEXT:
            widths[widest] -= 1
        else:
            del widths[max(reversed(widths), key=lambda name: not is_text[name])]
    aligned = [
        [_aligned(cell, width, is_text[name]) for cell in columns[name]]
        for name, width in widths.items()
    ]
    return "\n".join("  ".join(line).rstrip() for line in zip(*aligned, strict=True))


def _aligned(cell: str, width: int, is_text: bool) -> str:
    if len(cell) > width:
        return "..." + cell[3 - width :]
    return cell.ljust(width) if is_text else cell.rjust(width)


def number(value: Any, digits: int = 4) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return printable(value)
    if isinstance(value, int) or (math.isfinite(value) and 10**digits <= abs(value) < 1e12):
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def counted(count: int, noun: str = "band") -> str:
    return f"{count} {noun}{'s' * int(count != 1)}"


def printable(text: str) -> str:
    """Text from a file, on one line and with nothing that a terminal would obey."""
    shown = text.translate(_UNDECODED_BYTES)
    return "".join(character if character.isprintable() else " " for character in shown)


def size(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5 or unit == "GB":
            break
        count /= 1000
    return f"{number(float(count), 3)} {unit}"


def band_lines(summary: dict[str, Any]) -> list[str]:
    """The summary's lines on bands and samples that were treated apart from the rest."""
    meanings = {
        "dead_bands": "Bands dead (constant, kept exactly)",
        "empty_bands": "Bands empty (no valid sample, kept exactly)",
        "exact_bands": "Bands kept exactly (labels, a few counts, or on request)",
        "dropped_bands": "Bands dropped on request (not restored)",
        "doubtful_bands": "Bands with a doubtful noise estimate",
        "fill_samples": "Samples of undeclared fill (kept exactly)",
        "saturated_samples": "Saturated samples (kept exactly)",
    }
    if summary.get("max_error") == 0:  # then all are
        del meanings["exact_bands"]
    lines = [f"{meaning}: {summary[key]}" for key, meaning in meanings.items() if summary[key]]
    if 0 < summary["live_bands"] < FEWEST_SPECTRAL_BANDS and summary.get("max_error") != 0:
        lines.append(
            "With so few bands an estimate of the noise may take fine texture for it. "
            "--noise gives known values."
        )
    return lines


def summary_lines(summary: dict[str, Any], with_warnings: bool = True) -> list[str]:
    """A file's summary for a terminal. Leave out the warnings if they were just printed."""
    bands, height, width = summary["shape"]
    lines = [
        f"{bands} x {height} x {width} {summary['dtype']}; {summary['mode']} mode, "
        f"coder {printable(summary['coder'])}, transform {printable(summary['transform'])}",
        _saving_line(summary),
        f"Ratio {summary['ratio']:.2f}, counting only the {size(summary['valid_bytes'])} of valid "
        f"samples (whole cube: {summary['cube_ratio']:.2f})",
        f"Cost: {summary['cost']}",
    ]
    if summary["max_error"]:
        lines.append(f"Largest error of any sample: {number(summary['max_error'])}")
    lines += band_lines(summary)
    if with_warnings:
        lines += [f"Warning: {printable(message)}" for message in summary["warnings"]]
    if summary["checksums"] == "not checked":
        lines.append("Not checked for damage: `hsicompress verify` fetches and checks all of it.")
    if summary["damage"]:
        lines += map(printable, summary["damage"].splitlines())
    lines.append(f"Verdict ({summary['verdict']}): {summary['finding']}.")
    return lines + ([f"  {printable(summary['remedy'])}"] if summary["remedy"] else [])


def _saving_line(summary: dict[str, Any]) -> str:
    saving, after = summary["saving"], summary["file_bytes"]
    source = "on disk" if summary["source_bytes"] else "of raw samples"
    larger = ", which is larger" * (saving < 1)
    return f"Saving {saving:.2f}: {size(saving * after)} {source} became {size(after)}{larger}"


def batch_lines(table: Table) -> list[str]:
    """A batch's totals: scenes, bytes before and after, and each verdict's commonest finding."""
    summary, rows = table.summary, table.rows()
    statuses = [
        f"{summary[key]} {key}" for key in ("compressed", "skipped", "failed") if summary[key]
    ]
    lines = [f"{counted(summary['scenes'], 'scene')}: {', '.join(statuses)}"]
    if summary["file_bytes"]:
        before, after = size(summary["source_bytes"]), size(summary["file_bytes"])
        lines.append(f"Saving {summary['saving']:.2f}: {before} on disk became {after}")
    for verdict in ("good", "caution", "bad"):
        if findings := Counter(row["finding"] for row in rows if row["verdict"] == verdict):
            finding, count = findings.most_common(1)[0]
            share = f", and on {count} of those" * (len(findings) > 1)
            lines.append(
                f"Verdict ({verdict}) on {findings.total()} of {len(rows)}{share}: {finding}."
            )
    return lines


def origin_lines(summary: dict[str, Any]) -> list[str]:
    """The lines that say where a file came from, and which digests it records."""
    lines = [f"History: {line}" for line in summary["history"].splitlines()]
    if sources := summary["sources"]:
        names = listed((str(source["name"]) for source in sources), MOST_SOURCES)
        lines.append(f"Source: {names} ({size(sum(source['bytes'] or 0 for source in sources))})")
    if summary["sha256"]:
        lines.append(f"SHA-256 of the samples: {summary['sha256']}")
    return list(map(printable, lines))
