"""What the pages share: templates that escape all text, one style sheet and one script."""

import base64
import hashlib
import math
from functools import cache
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from hsicompress._report.findings import share
from hsicompress._report.text import number, printable, size


@cache
def environment() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=number, size=size, share=share, text=_text, sort_key=_sort_key
    )
    return environment


def assets() -> dict[str, str]:
    """The style sheet, the script, and the digest by which a page forbids all other scripts."""
    folder = files(__package__) / "templates"
    style, script = (
        (folder / name).read_text(encoding="utf-8") for name in ("page.css", "sort.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return {"style": style, "script": script, "script_hash": digest}


def _text(text: str) -> str:
    """Text from a file, with its line breaks but nothing that would reorder or hide the rest."""
    return "\n".join(map(printable, text.splitlines()))


def _sort_key(value: Any) -> str:
    return repr(value) if math.isfinite(value) else str(value).replace("inf", "Infinity")
