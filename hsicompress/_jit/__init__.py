"""The decorators that compile hot loops with numba: free of the GIL, and cached on disk.

Importing numba takes a fifth of a second, so only a run that has something to compile does it.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from hsicompress._jit.callables import Callee, Deferred, Intrinsic, Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counting, which is slow to
# compile and to run.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that Python calls, with positional arguments."""
    return cast(Function, Kernel(function, {"nogil": True, **_OPTIONS, **options}))


def summing_kernel(function: Function) -> Function:
    """Compile a kernel whose sums may be reordered, so that they vectorise."""
    return kernel(function, fastmath={"reassoc", "nsz"})


def inlined(function: Function) -> Function:
    """Compile a function that only kernels call."""
    options = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, Callee(function, options))


def intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Define a function for kernels by the LLVM instructions that it emits, as numba's does."""
    return cast(Callable[..., Any], Intrinsic(definition))


def deferred(module: str, name: str) -> Any:
    """Stand in for `from module import name`, where that needs numba, until a kernel compiles."""
    return Deferred(module, name)
