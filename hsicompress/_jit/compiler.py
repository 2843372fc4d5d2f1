"""The one call to numba's compiler, and all that depends on how numba is built and set up.

Private options and our own cache make kernels quicker to compile and to load. Each is used only
if this numba has it: the public `njit(cache=True)` gives the same results.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, NoReturn

import numba.extending

from hsicompress._core.errors import HsicompressError

PRIVATE_OPTIONS = {"_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline"}
LATEST_FOR_SHORTCUTS = 0, 68  # the last release of numba that they were tried on


def compiled(function: Callable[..., Any], options: dict[str, Any], *, cached: bool) -> Any:
    """Return the function as numba will compile it, at its first call."""
    if numba.config.DISABLE_JIT:
        return _refuse
    known = {name: value for name, value in options.items() if _is_option(name)}
    if not cached:
        return Callee(function, known)
    dispatcher = _dispatcher(function, known)
    try:
        from hsicompress._jit.cache import KernelCache

        dispatcher._cache = KernelCache(function, replacing=dispatcher._cache)
    except (ImportError, AttributeError):
        with suppress(RuntimeError):  # no folder can be written to: compile in every run
            return numba.njit(**known, cache=True)(function)
    # Kernels use none of numba's plug-ins, so it need not search every installed package.
    dispatcher._compilation_chain_init_hook = lambda: None
    return dispatcher


class Callee:
    """A function that only kernels call. A run that compiles nothing spends no time on it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.py_func, self.__module__, self._options = function, function.__module__, options

    @cached_property
    def dispatcher(self) -> Any:
        return _dispatcher(self.py_func, self._options)


numba.extending.typeof_impl.register(Callee)(lambda callee, _: numba.typeof(callee.dispatcher))


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    pipeline: Any = _compiler  # numba only calls this "class"
    return numba.njit(**options, pipeline_class=pipeline)(function)


def _compiler(*arguments: Any) -> Any:
    """Make numba's compiler for one function, with our shortcuts if they suit this numba."""
    if numba.version_info.short <= LATEST_FOR_SHORTCUTS:
        with suppress(ImportError, AttributeError):
            from hsicompress._jit.shortcuts import QuickCompiler

            return QuickCompiler(*arguments)
    return numba.core.compiler.Compiler(*arguments)


def _is_option(name: str) -> bool:
    """Whether this numba takes an option of `njit`."""
    try:
        return name not in PRIVATE_OPTIONS or hasattr(numba.core.cpu.CPUTargetOptions, name)
    except AttributeError:
        return False


def _refuse(*_: Any) -> NoReturn:
    raise HsicompressError(
        "NUMBA_DISABLE_JIT is set, and hsicompress cannot run without compiling. "
        "Unset that environment variable."
    )
