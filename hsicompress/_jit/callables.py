"""What the decorators return: functions that become numba's only when something is compiled.

numba asks an object that it does not know for its `_numba_type_`.
"""

import threading
from collections.abc import Callable
from functools import cached_property, update_wrapper
from importlib import import_module
from typing import Any

from hsicompress._jit import cache, loader
from hsicompress._jit.helpers import compiled_by_helper
from hsicompress._jit.loader import Entry
from hsicompress._jit.specialisation import Specialisation, fingerprint


class Callee:
    """A function that only kernels call."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.py_func, self.__module__, self._options = function, function.__module__, options

    @cached_property
    def dispatcher(self) -> Any:
        from hsicompress._jit.compiler import make_dispatcher

        return make_dispatcher(self.py_func, self._options)

    @property
    def _numba_type_(self) -> Any:
        return self.dispatcher._numba_type_


class Kernel(Callee):
    """A function that runs machine code for the types of its arguments."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, options)
        update_wrapper(self, function)
        self.loaded: list[Specialisation] = []  # from the cache
        self.compiled: list[Specialisation] = []  # by this process
        self._by_fingerprint: dict[tuple, Entry] = {}
        self._by_types: dict[str, Entry] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        if (entry := self._by_fingerprint.get(key := fingerprint(arguments))) is None:
            wanted = Specialisation.of(self.py_func, arguments)
            entry = self._by_fingerprint[key] = self.entry_for(wanted)
        return entry(arguments)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    def entry_for(self, wanted: Specialisation) -> Entry:
        """Load a specialisation, or else compile it."""
        with self._lock:
            if (types := repr(wanted.arguments)) not in self._by_types:
                self._by_types[types] = self._load(wanted) or self._compile(wanted)
            return self._by_types[types]

    def preload(self, wanted: Specialisation) -> None:
        """Load a specialisation now if it is cached. Never compile it."""
        with self._lock:
            types = repr(wanted.arguments)
            if types not in self._by_types and (entry := self._load(wanted)):
                self._by_types[types] = entry

    def is_cached(self, wanted: Specialisation) -> bool:
        if cache.read(self.py_func, wanted):
            return True
        from hsicompress._jit.compiler import is_cached_by_numba

        return is_cached_by_numba(self.dispatcher)

    def _load(self, wanted: Specialisation) -> Entry | None:
        code = cache.read(self.py_func, wanted)
        if entry := code and loader.load(code):
            self.loaded.append(wanted)
        return entry or None

    def _compile(self, wanted: Specialisation) -> Entry:
        is_shared = cache.writable_folder(self.py_func) is not None
        if is_shared and compiled_by_helper(wanted) and (entry := self._load(wanted)):
            return entry
        from hsicompress._jit.compiler import compile_kernel

        function, code = compile_kernel(self.dispatcher, wanted)
        self.compiled.append(wanted)
        if code:
            cache.write(self.py_func, wanted, code)
        return lambda arguments: function(*arguments)


class Intrinsic:
    """A function that emits LLVM instructions into the kernel that calls it."""

    def __init__(self, definition: Callable[..., Any]) -> None:
        self._definition, self.__module__ = definition, definition.__module__

    @cached_property
    def _numba_type_(self) -> Any:
        from hsicompress._jit.compiler import type_of_intrinsic

        return type_of_intrinsic(self._definition)


class Deferred:
    """A module or a class that is imported when it is first used."""

    def __init__(self, module: str, name: str) -> None:
        self._get = lambda: getattr(import_module(module), name)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._get(), name)

    def __call__(self, *arguments: Any) -> Any:
        return self._get()(*arguments)

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(value, self._get())
