"""Reading small text files, in whatever encoding an editor or a spreadsheet saved them."""

import codecs
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from hsicompress._core.errors import DataError
from hsicompress._core.limits import MAX_HEADER_BYTES

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it goes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")


def read_text(path: Path, kind: str) -> str:
    """Return the file's text with plain line feeds. `kind` is what it should be: "a table"."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_HEADER_BYTES + 1)
    except OSError as error:
        raise DataError(
            f"cannot read {path}: {error.strerror or error}. Check its name and permissions."
        ) from error
    return as_text(content, str(path), kind)


def read_xml(path: Path, kind: str) -> str:
    """Return an XML file's text without its declaration, whose encoding no longer applies."""
    return re.sub(r"^<\?xml[^>]*>", "", read_text(path, kind).lstrip())


def as_text(content: bytes, name: str, kind: str) -> str:
    """Decode a text file's bytes, with plain line feeds. Refuse binary or oversized content."""
    if len(content) > MAX_HEADER_BYTES:
        raise DataError(
            f"{name} is over {MAX_HEADER_BYTES >> 20} MiB, too large for {kind}. "
            "Check that it is the right file."
        )
    text = decode(content).rstrip("\0\x1a")  # padding, and the DOS end-of-file mark
    if "\0" in text:
        raise DataError(
            f"{name} is binary, not the text of {kind}. Check that it is the right file."
        )
    return re.sub(r"\r{1,2}\n|\r", "\n", text)


def decode(content: bytes) -> str:
    """Decode bytes by their byte-order mark or zeros; else as UTF-8, or Windows-1252 in part."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace").lstrip("\ufeff")
    even, odd = content[0:64:2], content[1:64:2]
    for letters, zeros, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if len(zeros) > 3 and all(letters) and zeros.count(0) > 0.8 * len(zeros):
            return content.decode(encoding, "replace")
    return content.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES).lstrip("\ufeff")


def finite_number(text: str) -> float | None:
    """The number that the text spells with a decimal point, if it does."""
    text = text.strip().replace("−", "-")
    if len(text) > 400 or not _NUMBER.fullmatch(text):
        return None
    return float(text) if math.isfinite(float(text)) else None


def finite_numbers(items: Sequence[str]) -> tuple[float, ...] | None:
    numbers = tuple(number for item in items if (number := finite_number(item)) is not None)
    return numbers if len(numbers) == len(items) else None


def listed_numbers(given: object) -> tuple[float, ...]:
    """Read "1,2,3", ENVI's "{1, 2, 3}" or a sequence. Empty unless all are finite numbers."""
    items = given.strip("{}").split(",") if isinstance(given, str) else given
    return (isinstance(items, Iterable) and finite_numbers(list(map(str, items)))) or ()
