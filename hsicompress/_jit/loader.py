"""Loading a kernel's machine code with LLVM alone, which takes a tenth of numba's time.

The code is all that numba made, with the wrapper that unpacks Python's arguments and releases the
GIL. Besides Python's own functions it calls a few of numba's, which are in one small extension.
"""

import builtins
import ctypes
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any, NamedTuple

from llvmlite import binding

Entry = Callable[[tuple], Any]  # runs a kernel on a tuple of arguments

_HELPERS = "numba._helperlib"
# CPython would give the wrapper a closure, the arguments and keywords. It reads only the second.
_Wrapper = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object)
_LINKING, _KNOWN = threading.Lock(), set[str]()


class MachineCode(NamedTuple):
    """A compiled specialisation."""

    object_file: bytes
    wrapper: str  # the function to call
    environment: str  # a pointer to the kernel's Python constants: it has none, but tests for NULL
    outside_symbols: list[str]  # the functions and variables that it takes from the process


def load(code: MachineCode) -> Entry | None:
    """Put machine code into this process. None if it cannot be, and so must be compiled."""
    try:
        with _LINKING:
            engine = _engine()
            if not _has_symbols(code.outside_symbols):  # LLVM would end the process
                return None
            engine.add_object_file(binding.ObjectFileRef.from_data(code.object_file))
            engine.finalize_object()
            wrapper = engine.get_function_address(code.wrapper)
            environment = engine.get_global_value_address(code.environment)
    except Exception:
        return None
    if not (wrapper and environment):
        return None
    ctypes.c_void_p.from_address(environment).value = id(None)
    return partial(_Wrapper(wrapper), None)


@cache
def numba_folder() -> Path:
    """Where numba is installed, found without importing it."""
    return Path(getattr(find_spec("numba"), "origin", "")).parent


@cache
def _engine() -> Any:
    """LLVM's linker, which owns all loaded code until the process ends."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine()
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    _add_symbols()
    return engine


def _has_symbols(names: list[str]) -> bool:
    if not all(map(_is_known, names)):
        from hsicompress._jit.compiler import add_all_symbols

        add_all_symbols()
    return all(map(_is_known, names))


def _is_known(symbol: str) -> bool:
    if symbol not in _KNOWN and binding.address_of_symbol(symbol):
        _KNOWN.add(symbol)
    return symbol in _KNOWN


def _add_symbols() -> None:
    """Tell LLVM of the symbols that numba adds for every kernel."""
    if sys.platform != "linux":  # there numba stands in for parts of the C library
        from hsicompress._jit.compiler import add_basic_symbols

        add_basic_symbols()
        return
    binding.add_symbol("_Py_NoneStruct", id(None))
    for name, value in vars(builtins).items():
        if isinstance(value, type) and issubclass(value, BaseException):
            binding.add_symbol(f"PyExc_{name}", id(value))
    with suppress(ImportError, AttributeError):  # `load` then leaves it to numba
        for name, address in _numbas_helpers().items():
            binding.add_symbol(f"numba_{name}", address)


def _numbas_helpers() -> dict[str, int]:
    """The addresses of numba's C functions, from its extension alone."""
    if "numba" in sys.modules:
        return dict(import_module(_HELPERS).c_helpers)
    spec: Any = PathFinder.find_spec(_HELPERS, [str(numba_folder())])
    spec.loader.exec_module(extension := module_from_spec(spec))
    if "numba" not in sys.modules:  # it must import the extension as a part of itself
        sys.modules.pop(_HELPERS, None)
    return dict(extension.c_helpers)
