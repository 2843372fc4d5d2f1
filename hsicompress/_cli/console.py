"""Escaping the characters that a console or a text file cannot hold, instead of failing."""

import codecs
import sys
from contextlib import suppress

ESCAPE = "hsicompress.escape"  # for `errors=`


def _escape(error: UnicodeError) -> tuple[str, int]:
    """Escape a name's stray byte as \\xe9, and a letter outside the code page as \\u0436."""
    assert isinstance(error, UnicodeEncodeError)
    codes = map(ord, error.object[error.start : error.end])
    text = "".join(chr(code - 0xDC00 if 0xDC80 <= code <= 0xDCFF else code) for code in codes)
    return text.encode("ascii", "backslashreplace").decode(), error.end


def escape_on_console() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, ValueError):  # it is missing, or not a real stream
            stream.reconfigure(errors=ESCAPE)  # type: ignore[union-attr]


codecs.register_error(ESCAPE, _escape)
