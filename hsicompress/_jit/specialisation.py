"""A kernel with the types of its arguments, in plain values that a file or a pipe can carry."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

_PACKAGE = "hsicompress."
_TELLING_FLAGS = 0x403  # of an array: C-ordered, F-ordered and writeable
_SCALARS = {bool: "bool", int: "int64", float: "float64", type(None): "none"}


class Specialisation(NamedTuple):
    """What numba compiles in one go.

    An argument is a scalar's type like "int64"; an array's like "int16 3 C readonly", with its
    rank and layout; a list, for a tuple; or a named tuple's class and its list, in a dict.
    """

    kernel: str  # like "_analysis.scan.mark"
    arguments: list[Any]

    @classmethod
    def of(cls, function: Callable[..., Any], arguments: tuple) -> "Specialisation":
        """The specialisation that a call with these values needs."""
        return cls(_name_of(function), _describe(tuple(arguments)))

    def compile(self) -> None:
        """Compile it, or load it if the cache has it."""
        named(self.kernel).entry_for(self)

    def is_cached(self) -> bool:
        return named(self.kernel).is_cached(self)


def fingerprint(values: tuple) -> tuple:
    """A key that is quick to make, and differs for arguments that need different code."""
    return tuple(
        [
            (value.dtype, value.ndim, value.flags.num & _TELLING_FLAGS)
            if isinstance(value, np.ndarray)
            else (type(value), fingerprint(value))
            if isinstance(value, tuple)
            else type(value)
            for value in values
        ]
    )


def named(name: str) -> Any:
    """The kernel or the named tuple that a specialisation names."""
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(_PACKAGE + module), attribute)


def _name_of(value: Any) -> str:
    return f"{value.__module__}.{value.__name__}".removeprefix(_PACKAGE)


def _describe(value: Any) -> Any:
    if isinstance(value, tuple):
        items = [_describe(item) for item in value]
        return {_name_of(type(value)): items} if hasattr(value, "_fields") else items
    if isinstance(value, np.ndarray):
        flags = value.flags
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        # Another byte order has a name that numba lacks, and so is refused.
        return f"{value.dtype} {value.ndim} {layout}" + " readonly" * (not flags.writeable)
    return value.dtype.name if isinstance(value, np.generic) else _SCALARS[type(value)]
