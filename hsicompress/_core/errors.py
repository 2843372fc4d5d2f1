"""The package's exceptions and warnings. Every message names a cause and a remedy."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any


class HsicompressError(Exception):
    """Base of every error that hsicompress raises on purpose."""

    def __init__(self, *args: object, choices: Sequence[str] = ()) -> None:
        super().__init__(*args)
        self.choices = choices  # what --variable would take to lift it, the likeliest first


class DataError(HsicompressError):
    """A file is missing, damaged, unrecognised or cannot be written. Exit status 1."""


class UsageError(HsicompressError, ValueError):
    """An option is wrong, or contradicts another. Exit status 2."""


class HsicompressWarning(UserWarning):
    """The job went on, but something was assumed, left out or not reached."""


class LeftOutWarning(HsicompressWarning):
    """Part of a product is not carried into the compressed file."""


_RECORDED: ContextVar[list[str] | None] = ContextVar("recorded warnings", default=None)
Withheld = list[tuple[str, type[HsicompressWarning]]]
_WITHHELD: ContextVar[Withheld | None] = ContextVar("withheld warnings", default=None)
_SILENT = ContextVar("whether warnings are only recorded", default=False)
_LEFT_OUT_MATTERS = ContextVar("whether to warn of what is left out", default=True)


def warn(message: str, category: type[HsicompressWarning] = HsicompressWarning) -> None:
    """Issue a warning, and record it for the file that is being written."""
    if (held := _WITHHELD.get()) is not None:
        held.append((message, category))
        return
    if (messages := _RECORDED.get()) is not None and message not in messages:
        messages.append(message)
    if not _SILENT.get():
        warnings.warn(message, category, stacklevel=2)


def warn_left_out(message: str) -> None:
    """Warn that part of a product is not carried, unless `nothing_left_out` is in force."""
    if _LEFT_OUT_MATTERS.get():
        warn(message, LeftOutWarning)


@contextmanager
def recording_warnings(*, silent: bool = False) -> Iterator[list[str]]:
    """Note this thread's warnings, whatever the user's filters, for the file that it writes."""
    with _setting(_SILENT, silent or _SILENT.get()), _setting(_RECORDED, []) as messages:
        yield messages


def recorded_warnings() -> list[str]:
    return list(_RECORDED.get() or ())


def withholding_warnings() -> AbstractContextManager[Withheld]:
    """Collect this thread's warnings without issuing them, for the caller to reword or drop."""
    return _setting(_WITHHELD, [])


def warn_after_all(held: Withheld) -> None:
    """Issue the warnings that `withholding_warnings` collected."""
    for message, category in held:
        warn(message, category)


def nothing_left_out() -> AbstractContextManager[bool]:
    """Silence LeftOutWarning, in a job that keeps the whole product or writes no file."""
    return _setting(_LEFT_OUT_MATTERS, False)


@contextmanager
def _setting(variable: ContextVar, value: Any) -> Iterator[Any]:
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)
