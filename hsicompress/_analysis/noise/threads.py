"""Shares the parts of the noise fit among threads. The parts do not depend on their number."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Result = TypeVar("Result")

_POOL: ContextVar[ThreadPoolExecutor | None] = ContextVar("the fit's threads", default=None)


@contextmanager
def threads(workers: int) -> Iterator[None]:
    """Let `in_parts` use so many threads."""
    with ThreadPoolExecutor(workers, "hsicompress") as pool:
        token = _POOL.set(pool if workers > 1 else None)
        try:
            yield
        finally:
            _POOL.reset(token)


def in_parts(work: Callable[[slice], Result], length: int, part: int) -> Iterator[Result]:
    """Do `work` on each `part` of a length, and give the results in order."""
    parts, pool = [slice(start, start + part) for start in range(0, length, part)], _POOL.get()
    return pool.map(work, parts) if pool and len(parts) > 1 else map(work, parts)
