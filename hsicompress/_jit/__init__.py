"""How hot loops are compiled: free of the GIL, cached on disk, and announced."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending
from numba.core import event

from hsicompress._jit.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])
# An intrinsic is called with other arguments than it is defined with.
intrinsic: Callable[[Any], Callable[..., Any]] = numba.extending.intrinsic


# Kernels allocate nothing, so they can do without reference counting, which is slow to
# compile and to run.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that Python calls."""
    compiled: Any = numba.njit(**{"nogil": True, **_OPTIONS, **options})(function)
    # A numba that had renamed these would ignore them, and only be slower to start.
    compiled._cache = KernelCache(function)
    compiled._compilation_chain_init_hook = _skip_plugins
    return cast(Function, compiled)


def _skip_plugins() -> None:
    """Kernels use none of numba's plug-ins, so it need not search every installed package."""


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return kernel(function, fastmath={"reassoc", "nsz"})


def inlined(function: Function) -> Function:
    """Compile a function that only kernels call."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options)(function))


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].__module__.startswith("hsicompress"):
            self.announced = True
            logging.getLogger("hsicompress").info(
                "Compiling for this processor. It takes up to half a minute, on first use only."
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
