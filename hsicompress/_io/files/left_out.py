"""Warn of the parts of a source that the compressed file lacks."""

from collections.abc import Iterable, Sequence

from hsicompress._core.errors import warn_left_out

_MOST_NAMED = 200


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
    return ", ".join(things[:most]) + (
        f" and {len(things) - most} more" if len(things) > most else ""
    )
