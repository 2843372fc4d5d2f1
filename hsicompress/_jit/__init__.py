"""The decorators that compile hot loops with numba: free of the GIL, and cached on disk."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba.extending

from hsicompress._jit.compiler import compiled

Function = TypeVar("Function", bound=Callable[..., Any])
# An intrinsic is called with other arguments than it is defined with.
intrinsic: Callable[[Any], Callable[..., Any]] = numba.extending.intrinsic

# Kernels allocate nothing, so they can do without reference counting, which is slow to
# compile and to run.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that Python calls."""
    return cast(Function, compiled(function, {"nogil": True, **_OPTIONS, **options}, cached=True))


def summing_kernel(function: Function) -> Function:
    """Compile a kernel whose sums may be reordered, so that they vectorise."""
    return kernel(function, fastmath={"reassoc", "nsz"})


def inlined(function: Function) -> Function:
    """Compile a function that only kernels call."""
    options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, compiled(function, options, cached=False))
