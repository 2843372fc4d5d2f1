"""The one call to numba's compiler, and all that depends on how numba is built and set up.

Private options and our own cache make kernels quicker to compile and to load. Each is used only
if this numba has it: the public `njit(cache=True)` gives the same results.
"""

from collections.abc import Callable
from contextlib import suppress
from operator import attrgetter
from typing import Any

import numba.extending
from numba import types
from numba.core.registry import cpu_target

import hsicompress._jit.lane_type  # noqa: F401 - its operators must be known before any typing
from hsicompress._core.errors import HsicompressError
from hsicompress._jit.helpers import announce_compiling
from hsicompress._jit.loader import MachineCode
from hsicompress._jit.specialisation import Specialisation, named

PRIVATE_OPTIONS = {"_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline"}
LATEST_FOR_SHORTCUTS = 0, 68  # the last release of numba that they were tried on
_PRIVATE_PARTS = (
    "codegen.JITCodeLibrary._get_compiled_object",
    "funcdesc.FunctionDescriptor.llvm_cpython_wrapper_name",
    "funcdesc.FunctionDescriptor.env_name",
)


def make_dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Return the function as numba will compile it."""
    if numba.config.DISABLE_JIT:
        raise HsicompressError(
            "NUMBA_DISABLE_JIT is set, and hsicompress cannot run without compiling. "
            "Unset that environment variable."
        )
    known = {name: value for name, value in options.items() if _is_option(name)}
    pipeline: Any = _compiler  # numba only calls this "class"
    dispatcher = numba.njit(**known, pipeline_class=pipeline)(function)
    # Kernels use none of numba's plug-ins, so it need not search every installed package.
    dispatcher._compilation_chain_init_hook = lambda: None
    if "no_cpython_wrapper" not in options and not _gives_machine_code():
        with suppress(RuntimeError):  # no folder can be written to: compile in every run
            return numba.njit(**known, cache=True)(function)
    return dispatcher


def compile_kernel(
    dispatcher: Any, wanted: Specialisation
) -> tuple[Callable[..., Any], MachineCode | None]:
    """Compile a specialisation. Return it as a function, and as code that can be kept."""
    signature = tuple(map(_type_of, wanted.arguments))
    if is_cached_by_numba(dispatcher):
        dispatcher.compile(signature)
        return dispatcher, None
    announce_compiling()
    dispatcher.compile(signature)
    try:
        return dispatcher, _machine_code(dispatcher.overloads[signature])
    except (AttributeError, RuntimeError, ValueError):
        return dispatcher, None


def is_cached_by_numba(dispatcher: Any) -> bool:
    return dispatcher.stats.cache_path is not None


def type_of_intrinsic(definition: Callable[..., Any]) -> Any:
    intrinsic = numba.extending.intrinsic(definition)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(intrinsic)


def add_basic_symbols() -> None:
    """Tell LLVM of the C functions that any compiled code may call."""
    cpu_target.target_context.codegen()


def add_all_symbols() -> None:
    """Tell LLVM of all that compiled code can call, which takes half a second."""
    cpu_target.target_context.refresh()


def _machine_code(compiled: Any) -> MachineCode | None:
    library, names = compiled.library, compiled.fndesc
    # Dynamic globals are addresses that hold in this process only.
    if library.has_dynamic_globals or compiled.environment.consts:
        return None
    values = [*library._final_module.functions, *library._final_module.global_variables]
    outside = [v.name for v in values if v.is_declaration and not v.name.startswith("llvm.")]
    wrapper = names.llvm_cpython_wrapper_name
    return MachineCode(library._get_compiled_object(), wrapper, names.env_name, outside)


def _gives_machine_code() -> bool:
    """Whether this numba has the private parts that `_machine_code` reads."""
    with suppress(AttributeError):
        attrgetter(*_PRIVATE_PARTS)(numba.core)
        return True
    return False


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


def _type_of(described: Any) -> Any:
    """The numba type of one of a specialisation's arguments."""
    if isinstance(described, dict):
        ((name, fields),) = described.items()
        return types.BaseTuple.from_types([_type_of(field) for field in fields], named(name))
    if isinstance(described, list):
        return types.BaseTuple.from_types([_type_of(item) for item in described])
    name, *array = described.split()
    scalar = types.boolean if name == "bool" else getattr(types, name)
    return types.Array(scalar, int(array[0]), array[1], "readonly" in array) if array else scalar
