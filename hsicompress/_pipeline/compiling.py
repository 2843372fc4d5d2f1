"""Compiling or loading kernels before they are called: all, or those of a job that has begun.

kernels.json lists every specialisation that the package uses, with its size in lines, and the jobs
that need it for each sample type. scripts/list_kernels.py writes it, and the tests fail if they
meet one that it lacks.
"""

import json
import threading
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from hsicompress._core.errors import DataError
from hsicompress._jit.helpers import helped
from hsicompress._jit.specialisation import Specialisation, named
from hsicompress._pipeline.runner import Runner

LIST = Path(__file__).with_name("kernels.json")
_LOADED: set[tuple[str, Any]] = set()  # the jobs and sample types that were loaded ahead


def encoding(mode: str) -> str:
    """The list's name for the job of compressing in a mode."""
    return f"encode {mode}"


def decoding(mode: str, version: int) -> str:
    """The list's name for the job of decompressing a mode of a format version."""
    return f"decode {mode} {version}"


def listed(jobs: Collection[str] | None = None, dtype: Any = None) -> list[Specialisation]:
    """All specialisations, largest first; or those that these jobs need for an ordinary cube.

    Jobs without a `dtype` get the ones that serve every sample type.
    """
    rows = sorted(json.loads(LIST.read_bytes()), key=lambda row: -row["lines"])
    if jobs is not None:
        samples = {"any", getattr(dtype, "name", None)}
        rows = [row for row in rows if any(samples & {*row["jobs"].get(job, ())} for job in jobs)]
    return [Specialisation(row["kernel"], row["arguments"]) for row in rows]


def compiling_ahead(
    jobs: Collection[str] | None, dtype: Any, runner: Runner
) -> AbstractContextManager[None]:
    """Let the runner's cores compile these jobs' kernels, should one prove to be missing."""
    has_cores = runner.workers > 1 and runner.client is None
    return helped(partial(listed, jobs, dtype), runner.workers if has_cores else 0)


@contextmanager
def loading_ahead(job: str, dtype: Any, runner: Runner, *modules: str) -> Iterator[None]:
    """Load a job's cached kernels, and then some modules, on a core that the block leaves idle.

    The block must not import the codecs: Python can fail where two threads enter one package.
    """
    if runner.workers == 1 or runner.client is not None or (job, dtype) in _LOADED:
        yield
        return
    _LOADED.add((job, dtype))
    over = threading.Event()

    def load() -> None:
        for each in listed([job], dtype):
            with suppress(Exception):  # the job will meet it too, if it matters
                if not over.is_set():
                    named(each.kernel).preload(each)
        for module in modules:
            with suppress(Exception):
                if not over.is_set():
                    import_module(module)

    (loader := threading.Thread(target=load, name="hsicompress-load")).start()
    try:
        yield
    finally:
        over.set()
        loader.join()


def compile_now(jobs: Collection[str], runner: Runner) -> None:
    """Compile the kernels that these jobs need for every sample type, on the runner's cores."""
    with compiling_ahead(jobs, None, runner):
        for specialisation in listed(jobs):
            with suppress(Exception):  # the jobs will meet it too, if it matters
                specialisation.compile()


def compile_everything(runner: Runner) -> None:
    """Put every kernel into the cache, or raise DataError."""
    with compiling_ahead(None, None, runner):
        replace(runner, workers=1).map("compiling", _compile_to_keep, listed())


def _compile_to_keep(specialisation: Specialisation) -> None:
    specialisation.compile()
    if not specialisation.is_cached():
        raise DataError(
            "compiled code cannot be saved, so every run would compile. Set NUMBA_CACHE_DIR to a "
            "folder that can be written to and has room."
        )
