"""Compiled kernels on disk, in place of numba's own cache.

numba keeps an index beside numbered files. Two processes that compile at once can give one
number to different code, and an empty or damaged file raises. Here each specialisation is one
file, named for all that it depends on, written whole, and checked before use. Whatever goes
wrong, the answer is to compile again.
"""

import hashlib
import logging
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding
from numba.core import caching, codegen, compiler, serialize

from hsicompress._jit.digest import source_digest
from hsicompress._jit.helpers import compiled_by_helper

SUFFIX = ".kernel"
_SEAL_BYTES = 16
_FOLDERS: dict[Path, Path | None] = {}  # by the source's folder
# What finds a source's folder under NUMBA_CACHE_DIR. numba 0.61 has it under a private name.
_USERS_LOCATOR = getattr(caching, "UserProvidedCacheLocator", None) or getattr(
    caching, "_UserProvidedCacheLocator", None
)


class KernelCache:
    """One function's cache on disk, with the methods that numba's dispatcher calls."""

    def __init__(self, function: Callable[..., Any], replacing: Any) -> None:
        """Raise AttributeError if the cache that this is `replacing` has other methods."""
        for name in dir(type(replacing)):
            if not name.startswith("_") and name not in ("enable", "disable"):
                getattr(KernelCache, name)
        self.function = function
        self.module = function.__module__.rpartition(".")[2]

    @property
    def cache_path(self) -> Path | None:
        """The first of NUMBA_CACHE_DIR, __pycache__ and the user's cache that can be written to."""
        source = Path(self.function.__code__.co_filename).parent
        if source not in _FOLDERS:
            try:
                _FOLDERS[source] = Path(caching.FunctionCache(self.function).cache_path)
            except Exception:  # no folder can be written to: compile in every run
                _FOLDERS[source] = None
        return _FOLDERS[source]

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the compiled code, or None if it has to be compiled."""
        if (loaded := self._load(signature, context)) is None:
            _announce_compiling()
            if self.cache_path and compiled_by_helper(self.function, _argument_types(signature)):
                return self._load(signature, context)
        return loaded

    def _folders(self) -> Iterator[Path | None]:
        """Where to look. The first choice may hold code though it is read-only, as in an image."""
        source = self.function.__code__.co_filename
        if not numba.config.CACHE_DIR:
            yield Path(source).with_name("__pycache__")
        elif _USERS_LOCATOR:
            yield Path(_USERS_LOCATOR(self.function, source).get_cache_path())
        yield self.cache_path

    def _read(self, name: str, key: bytes) -> bytes:
        """The body of the first file of this name that is whole."""
        for folder in filter(None, self._folders()):
            with suppress(OSError):
                data = (folder / name).read_bytes()
                if data[:_SEAL_BYTES] == _seal(key, body := data[_SEAL_BYTES:]):
                    return body
        raise FileNotFoundError

    def _load(self, signature: Any, context: Any) -> Any:
        try:
            body = self._read(*self._identify(signature, context.codegen()))
            needed, outline, parts = pickle.loads(body)
            # numba would first spend half a second on getting ready to compile. All that the
            # code can want from that is a symbol, so it is skipped if they are all there.
            if not all(map(_is_known, needed)):
                context.refresh()
            return _rebuild(context, outline, *parts)
        except Exception:
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # a full disk, say: the next run compiles again
            # Dynamic globals are addresses that hold in this process only.
            if self.cache_path is None or compiled.library.has_dynamic_globals:
                return
            name, key = self._identify(signature, compiled.codegen)
            path, module = self.cache_path / name, compiled.library._final_module
            body = serialize.dumps((_outside_symbols(module), _outline(module), compiled._reduce()))
            path.parent.mkdir(parents=True, exist_ok=True)
            self._remove_stale(path.parent)
            partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
            try:
                partial.write_bytes(_seal(key, body) + body)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)

    def flush(self) -> None:
        """Do nothing: edited code has files of another name."""

    def _prefix(self) -> str:
        return f"{self.module}-{source_digest(self.function.__module__)}-"

    def _identify(self, signature: Any, target: Any) -> tuple[str, bytes]:
        """The name of a specialisation's file, and all that its code depends on."""
        function = self.function
        key = repr(
            (
                (self._prefix(), function.__qualname__, function.__code__.co_code),
                [cell.cell_contents for cell in function.__closure__ or ()],
                [str(kind) for kind in _argument_types(signature)],
                (target.magic_tuple(), numba.config.BOUNDSCHECK),
                (numba.__version__, llvmlite.__version__, sys.version),
            )
        ).encode()
        return f"{self._prefix()}{function.__name__}-{_seal(key, b'').hex()[:16]}{SUFFIX}", key

    def _remove_stale(self, folder: Path) -> None:
        """Remove what was compiled from this module's earlier sources, by us or by numba."""
        ours = [p for p in folder.glob(f"{self.module}-*") if not p.name.startswith(self._prefix())]
        for path in [*ours, *folder.glob(f"{self.module}.*.nb[ic]")]:
            with suppress(OSError):
                path.unlink()


@cache
def _announce_compiling() -> None:
    """Tell the user, once, why the job is slow to start."""
    logging.getLogger("hsicompress").info("Compiling for this processor, on first use only.")


def _argument_types(signature: Any) -> Any:
    return getattr(signature, "args", signature)


def _seal(key: bytes, body: bytes) -> bytes:
    return hashlib.sha256(key + body).digest()[:_SEAL_BYTES]


def _rebuild(context: Any, outline: bytes, library: Any, *parts: Any) -> Any:
    """Load machine code, and leave its bitcode unread until another kernel is to inline it.

    Reading that takes half of the time, and numba wants only the functions' names from it.
    """
    name, kind, (machine_code, bitcode) = library
    if kind != "object" or not hasattr(codegen.JITCodeLibrary, "_get_module_for_linking"):
        return compiler.CompileResult._rebuild(context, library, *parts)
    loaded = compiler.CompileResult._rebuild(context, (name, kind, (machine_code, outline)), *parts)
    loaded.library._get_module_for_linking = cache(lambda: binding.parse_bitcode(bitcode))
    return loaded


def _outline(module: Any) -> bytes:
    """Bitcode that defines the names of an LLVM module's functions, and no more."""
    names = [function.name for function in module.functions if not function.is_declaration]
    text = "".join(f'define void @"{name}"() {{ unreachable }}\n' for name in names)
    return bytes(binding.parse_assembly(text).as_bitcode())


def _outside_symbols(module: Any) -> list[str]:
    """The functions and variables that an LLVM module takes from the process."""
    values = [*module.functions, *module.global_variables]
    return [v.name for v in values if v.is_declaration and not v.name.startswith("llvm.")]


@cache
def _is_known(symbol: str) -> bool:
    return binding.address_of_symbol(symbol) is not None
