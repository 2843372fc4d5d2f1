"""Warn of the parts of a source that the compressed file lacks, and of options that had no use."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from hsicompress._core.errors import warn, warn_left_out

_MOST_NAMED = 200
# Formats pad to records and pages, and have small headers that nobody counts.
_PADDING_BYTES, _PADDING_SHARE = 2048, 0.001


def name_left_out(source: object, things: Sequence[str]) -> None:
    """Warn that these things in a source are not carried over, if there are any."""
    if things:
        warn_left_out(
            f"{source} also holds data that is not carried over: {listed(things, _MOST_NAMED)}. "
            "Pass --whole-product to keep it, or keep the original."
        )


def listed(things: Iterable[str], most: int = 12) -> str:
    """Join the first few of some names with commas, and count the rest."""
    things = list(things)
    more = f" and {len(things) - most} more" if len(things) > most else ""
    return ", ".join(things[:most]) + more


def name_unexplained(path: Path, explained: int, size: int | None = None) -> None:
    """Warn if a file holds clearly more bytes than those that were read or named as left out."""
    size = path.stat().st_size if size is None else size
    if size - explained > _PADDING_BYTES + _PADDING_SHARE * size:
        share = f"about {size - explained} of its {size} bytes"
        name_left_out(path, [f"{share}, which nothing that was read explains"])


def warn_of_ignored(path: Path, variable: str | None, band_axis: int | None) -> None:
    """Warn of those of these options that were given, since this file has no use for them."""
    if variable is not None:
        warn(f"{path} holds one cube, so --variable is ignored.")
    if band_axis is not None:
        warn(f"{path} says where its bands are, so --band-axis is ignored.")
