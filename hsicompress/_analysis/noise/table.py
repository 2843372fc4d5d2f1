"""Reads the noise table of `--noise`, as we or a spreadsheet saved it, and checks it."""

import csv
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hsicompress._analysis.noise.estimate import KnownNoise, Noise
from hsicompress._core.errors import DataError, UsageError, warn
from hsicompress._core.options import NoiseTable, Options, format_bands
from hsicompress._core.text import finite_number, read_text

_COLUMNS = ("band", "k", "sigma_a2", "sigma_mu2")
_NEEDED = _COLUMNS[:3]
_DELIMITERS = ",;\t| "
_TITLE_LINES = 50
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # a fraction, or thousands
_NUMERIC = re.compile(r"[+−-]?[.,]?\d[\d.,'\s]*([eE][+-]?\d+)?")  # in any locale
_Row = tuple[int, list[str]]  # the line's number and its cells


def known_noise(options: Options, numbers: tuple[int, ...]) -> KnownNoise:
    """The noise that `--noise` gives, by band position. DataError if it is not this cube's."""
    if options.noise is None:
        return {}
    if not isinstance(source := options.noise, NoiseTable | str | os.PathLike):
        raise UsageError(
            "`noise` must be the path of a CSV file, such as `hsicompress noise --csv` writes. "
            "Only `encode` takes the numbers themselves."
        )
    table = source.rows if isinstance(source, NoiseTable) else read_noise_table(source)
    if strangers := table.keys() - set(numbers):
        raise DataError(
            f"{options.noise} lists band {format_bands(strangers)}, but the cube's bands are "
            f"{format_bands(numbers)}. Give this cube's table; bands count from 1."
        )
    if options.transform == "anscombe" and any(row[2] > 0 for row in table.values()):
        raise DataError(f"{options.noise} gives multiplicative noise. Add --transform log.")
    if options.transform == "log" and any(row[0] > 0 for row in table.values()):
        raise DataError(
            f"{options.noise} gives k, which --transform log has no use for. "
            "Give sigma_mu2 with a k of 0, or use --transform anscombe."
        )
    return {band: table[number] for band, number in enumerate(numbers) if number in table}


def check_given(noise: Noise, numbers: np.ndarray, options: Options) -> None:
    """Refuse a given variance that is not above 0, and warn of bands that the table lacks."""
    if options.noise is None:
        return
    given = noise.status == "given"
    if (impossible := given & ~((noise.variance > 0) & (noise.variance < 1e200))).any():
        raise DataError(
            f"{options.noise} gives band {format_bands(numbers[impossible])} a noise variance, "
            "k * mean + sigma_a2, that is not above 0. Correct those rows, or leave them out."
        )
    if (missing := ~given & np.isfinite(noise.variance)).any():
        warn(
            f"{options.noise} lacks band {format_bands(numbers[missing])}: that noise is estimated."
        )


def read_noise_table(path: str | os.PathLike) -> dict[int, tuple[float, float, float]]:
    """Map each band's number to its (k, sigma_a2, sigma_mu2). Bands with no values are skipped."""
    name = os.fspath(path)
    delimiter, rows = _rows(read_text(Path(path), "a noise table"), name)
    mark = _decimal_mark(rows, delimiter, name)
    table: dict[int, tuple[float, float, float]] = {}
    lines: dict[int, int] = {}
    for line, cells in rows:
        place = f"{name}, line {line}"
        cells = [*cells[:3], cells[3] or "0"]
        band, k, additive, multiplicative = (
            _number(cell, mark, column, place) for cell, column in zip(cells, _COLUMNS, strict=True)
        )
        if band < 1 or not band.is_integer():
            raise DataError(f"{place}: the band is {cells[0]!r}. Give a whole number from 1.")
        if lines.setdefault(int(band), line) != line:
            raise DataError(
                f"{place}: band {int(band)} is also on line {lines[int(band)]}. Keep one of them."
            )
        table[int(band)] = (k, additive, multiplicative)
    if not table:
        raise DataError(f"{name} has no band with values of k and sigma_a2. Add a row for each.")
    return table


def _rows(text: str, name: str) -> tuple[str, list[_Row]]:
    """The delimiter, and the cells of _COLUMNS in each row that has values."""
    delimiter, skipped, header = _find_header(text, name)
    rows = []
    for line, cells in _records(text, delimiter, skipped, name):
        if not any(cells) or cells[0].startswith("#") or _headings(cells) == header:
            continue
        if any(cells[len(header) :]):
            raise DataError(
                f"{name}, line {line}: {len(cells)} values under {len(header)} headings. "
                "Write numbers with a decimal point, or separate the columns with semicolons."
            )
        by_heading = dict(zip(header, cells, strict=False))
        wanted = [by_heading.get(column, "") for column in _COLUMNS]
        if any(wanted[1:]):
            rows.append((line, wanted))
    has_units = rows and not any(map(_NUMERIC.fullmatch, rows[0][1][: len(_NEEDED)]))
    return delimiter, rows[1:] if has_units else rows


def _find_header(text: str, name: str) -> tuple[str, int, list[str]]:
    """The delimiter, the number of the header's line, and its headings."""
    for number, line in enumerate(text.split("\n", _TITLE_LINES)[:_TITLE_LINES], 1):
        for delimiter in _DELIMITERS:
            cells = next(
                csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), []
            )
            header = _headings(cells)
            if not set(_NEEDED) <= set(header) or (delimiter == " " and line[:1] == "#"):
                continue
            if twice := [column for column in _COLUMNS if header.count(column) > 1]:
                raise DataError(f"{name}, line {number}: two columns are {twice[0]!r}. Keep one.")
            return delimiter, number, header
    raise DataError(
        f"{name} has no header with the columns {', '.join(_NEEDED)}. "
        "Save it as CSV, with those headings; `hsicompress noise --csv` writes an example."
    )


def _headings(cells: list[str]) -> list[str]:
    plain = {column.replace("_", ""): column for column in _COLUMNS}
    words = (re.sub(r"[\s_'\ufeff-]", "", cell.lower().replace("²", "2")) for cell in cells)
    return [plain.get(word, word) for word in words]


def _records(text: str, delimiter: str, skipped: int, name: str) -> Iterator[_Row]:
    body = "".join(text.split("\n", skipped)[skipped:])
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield skipped + reader.line_num, [cell.strip().removeprefix("'") for cell in cells]
    except csv.Error as error:
        raise DataError(
            f"{name}, line {skipped + reader.line_num}: {error}. Check its quotes."
        ) from error


def _decimal_mark(rows: list[_Row], delimiter: str, name: str) -> str:
    """The table's one decimal mark, from the numbers that can be read in only one way."""
    marked = [(line, c) for line, cells in rows for c in cells if "." in c or "," in c]
    for _, cell in marked:
        mark = "." if cell.rfind(".") > cell.rfind(",") else ","
        if cell.count(mark) == 1 and not _EITHER_WAY.fullmatch(cell):
            return mark
    for line, cell in marked:
        if _EITHER_WAY.fullmatch(cell) and ("," in cell or delimiter == ";"):
            raise DataError(
                f"{name}, line {line}: {cell!r} could be a fraction or thousands. "
                "Write it without a thousands separator, or with another decimal place."
            )
    return "."


def _number(cell: str, mark: str, column: str, place: str) -> float:
    grouping = f"[{',' if mark == '.' else '.'} '\u2019\u00a0\u202f]"
    is_grouped = re.fullmatch(rf"[+−-]?[1-9]\d{{0,2}}({grouping}\d{{3}})+([{mark}]\d*)?", cell)
    digits = re.sub(grouping, "", cell) if is_grouped else cell
    number = None if re.search(grouping, digits) else finite_number(digits.replace(mark, "."))
    if number is None:
        raise DataError(
            f"{place}: {column} is {repr(cell[:40]) if cell else 'empty'}. Give a finite number, "
            f"with the decimal {'point' if mark == '.' else 'comma'} that the table uses."
        )
    return number
