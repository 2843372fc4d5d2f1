"""Parse and write ENVI's syntax: `key = value` lines, where a value in braces may span lines.

ENVI has no way to quote. Characters that would end a value or start a key are therefore written
as %7D and the like, and the header then says so in ESCAPE_KEY.
"""

import re
from collections.abc import Container, Iterable, Iterator

from hsicompress._core.errors import DataError, warn

ESCAPE_KEY = "text escapes"
COMMENTS = ";"  # the key under which a parsed header holds its comments, one to a line
_LINE_WIDTH = 100
_LONGEST_LINE = 2000  # characters of up to four bytes; GDAL stops at a line of 10,000 bytes
_ALWAYS_ESCAPED = r"[{}\x00-\x1f\x7f\x85\u2028\u2029]|%(?=[0-9A-F]{2}|$)|^[;\s]|\s$"


def parse_header(text: str, name: str, known: Container[str]) -> dict[str, str]:
    """Map each key, in lower case, to its value. Braces stay, so that lists can be told apart.

    The `known` keys may be spelt with underscores for spaces, as GDAL allows.
    """
    lines = [line.strip() for line in text.split("\n")]
    first = next((line for line in lines if line and not line.startswith(";")), "")
    if not first.upper().startswith("ENVI"):
        raise DataError(
            f"{name} is not an ENVI header: it does not start with the word ENVI. "
            "Check that it is the right file."
        )
    header: dict[str, str] = {}
    repeated = set()
    comments: list[str] = []
    for key, value in _entries(lines, comments, name):
        key = spaced if (spaced := key.replace("_", " ")) in known else key
        if header.get(key, value) != value:
            repeated.add(key)
        header[key] = value
    if repeated:
        keys = ", ".join(repr(key[:40]) for key in sorted(repeated)[:10])
        warn(f"{name} gives {keys} twice, with different values. The last is used.")
    if comments := [line.removeprefix(";") for line in comments if line and line != first]:
        header[COMMENTS] = "\n".join(comments)
    return header


def _entries(lines: list[str], comments: list[str], name: str) -> Iterator[tuple[str, str]]:
    """Yield a header's keys and values, and add the lines that are neither to `comments`."""
    position = 0
    while position < len(lines):
        line = lines[position]
        position += 1
        if line.startswith(";") or "=" not in line:
            comments.append(line)
            continue
        key, value = (part.strip() for part in line.split("=", 1))
        key = " ".join(key.lower().split())
        while not value and position < len(lines) and lines[position][:1] in ("", "{"):
            value = lines[position]
            position += 1
        if value.startswith("{"):
            opened_at = position
            value, position = _braced(value, lines, position, key, name)
            inside = lines[opened_at:position]
            comments += [line for line in inside if line[:1] == ";" and line not in value]
        if key:
            yield key, value


def _braced(start: str, lines: list[str], position: int, key: str, name: str) -> tuple[str, int]:
    """Gather a value up to its closing brace; return it and the position of the next line."""
    opened_at, parts = position, [start]
    depth = start.count("{") - start.count("}")
    closed_once = "}" in start
    while depth > 0 and position < len(lines):
        line = lines[position]
        if closed_once and parts[-1].endswith("}") and "=" in line:
            break  # the text held a lone opening brace, and this is the next key
        position += 1
        if not line.startswith(";") or (key == "description" and "{" not in line):
            parts.append(line)
            depth += line.count("{") - line.count("}")
            closed_once = closed_once or "}" in line
    if not closed_once:
        raise DataError(
            f"{name}, line {opened_at}: the brace after {key[:40]!r} is never closed. "
            "Add the }, or fetch the header again if it was cut short."
        )
    value = "\n".join(parts)
    return "{" + value[1 : value.rindex("}")].strip() + "}", position


def unbraced(value: str) -> str:
    return value[1:-1] if is_braced(value) else value


def is_braced(value: str) -> bool:
    return value.startswith("{") and value.endswith("}")


def split_list(value: str) -> list[str]:
    """Return a list's items, without the empty ones that a stray comma leaves at either end."""
    items = [item.strip() for item in unbraced(value).split(",")]
    return items[not items[0] : len(items) - (not items[-1])]


def escape(text: str, also: str = "") -> str:
    """Make one line of text harmless; `also` lists more characters that must not appear."""
    pattern = _ALWAYS_ESCAPED + (f"|[{also}]" if also else "")
    return re.sub(pattern, lambda m: "".join(f"%{byte:02X}" for byte in m[0].encode()), text)


def unescape(text: str) -> str:
    return re.sub(
        r"(?:%[0-9A-F]{2})+",
        lambda m: bytes.fromhex(m[0].replace("%", "")).decode(errors="replace"),
        text.replace("%\n", ""),
    ).replace("\0", "")


def fold(line: str) -> str:
    """Break an escaped line that is too long for GDAL, with a % before each added line feed."""
    pieces = [line[at : at + _LONGEST_LINE] for at in range(0, len(line), _LONGEST_LINE)]
    if len(pieces) > 1:  # a reader strips each line, and skips those that look like comments
        pieces = [re.sub(r"^[; ]", lambda m: f"%{ord(m[0]):02X}", piece) for piece in pieces]
    return "%\n".join(pieces)


def join_list(items: Iterable[str]) -> str:
    """Write escaped items in braces, on lines of a readable length."""
    lines = [""]
    for item in items:
        if lines[-1] and len(lines[-1]) + len(item) > _LINE_WIDTH:
            lines.append("")
        lines[-1] += f" {fold(item)},"
    return "{" + "\n".join(lines)[1:-1] + "}"


DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}

# For each interleave, the (band, y, x) axes in the order that the file holds them.
FILE_ORDER = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}
