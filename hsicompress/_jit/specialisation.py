"""A kernel with the types of its arguments, in plain values that a file or a pipe can carry."""

from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, NamedTuple

from numba import types

_PACKAGE = "hsicompress."


class Specialisation(NamedTuple):
    """What numba compiles in one go.

    An argument is a scalar's type like "int64"; an array's like "int16 3 C readonly", with its
    rank and layout; a list, for a tuple; or a named tuple's class and its list, in a dict.
    """

    kernel: str  # like "_analysis.scan.mark"
    arguments: list[Any]

    @classmethod
    def of(cls, function: Callable[..., Any], signature: Sequence[Any]) -> "Specialisation":
        return cls(_name_of(function), [_describe(kind) for kind in signature])

    def compile(self) -> None:
        """Compile it, or load it if the cache has it."""
        _named(self.kernel).compile(self.signature())

    def is_cached(self) -> bool:
        kernel = _named(self.kernel)
        return kernel._cache.load_overload(self.signature(), kernel.targetctx) is not None

    def signature(self) -> tuple[Any, ...]:
        return tuple(map(_type_of, self.arguments))


def _name_of(value: Any) -> str:
    return f"{value.__module__}.{value.__name__}".removeprefix(_PACKAGE)


def _named(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(_PACKAGE + module), attribute)


def _describe(kind: Any) -> Any:
    if isinstance(kind, types.NamedTuple | types.NamedUniTuple):
        return {_name_of(kind.instance_class): [_describe(field) for field in kind.types]}
    if isinstance(kind, types.Tuple | types.UniTuple):
        return [_describe(item) for item in kind.types]
    if isinstance(kind, types.Array):
        traits = " readonly" * (not kind.mutable) + " unaligned" * (not kind.aligned)
        return f"{kind.dtype} {kind.ndim} {kind.layout}{traits}"
    return str(kind)


def _type_of(described: Any) -> Any:
    if isinstance(described, dict):
        ((name, fields),) = described.items()
        return types.BaseTuple.from_types([_type_of(field) for field in fields], _named(name))
    if isinstance(described, list):
        return types.BaseTuple.from_types([_type_of(item) for item in described])
    name, *array = described.split()
    scalar = types.boolean if name == "bool" else getattr(types, name)
    if not array:
        return scalar
    readonly, aligned = "readonly" in array, "unaligned" not in array
    return types.Array(scalar, int(array[0]), array[1], readonly, aligned=aligned)
