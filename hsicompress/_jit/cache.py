"""Compiled kernels on disk, in place of numba's own cache and in the folders that it would use.

numba keeps an index beside numbered files. Two processes that compile at once can give one
number to different code, and an empty or damaged file raises. Here each specialisation is one
file, named for all that it depends on, written whole, and checked before use. Whatever goes
wrong, the answer is to compile again.
"""

import hashlib
import marshal
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding

from hsicompress._jit.digest import source_digest
from hsicompress._jit.loader import MachineCode, numba_folder
from hsicompress._jit.specialisation import Specialisation

SUFFIX = ".kernel"
_SEAL_BYTES = 16
_NUMBAS_SETTINGS = Path(".numba_config.yaml")

Function = Callable[..., Any]


def read(function: Function, wanted: Specialisation) -> MachineCode | None:
    """A specialisation's code, from the first folder that has it whole, even a read-only one."""
    name, key = _identify(function, wanted)
    for folder in _folders(function):
        with suppress(OSError):
            data = (folder / name).read_bytes()
            if data[:_SEAL_BYTES] == _seal(key, body := data[_SEAL_BYTES:]):
                return MachineCode(*marshal.loads(body))
    return None


def write(function: Function, wanted: Specialisation, code: MachineCode) -> None:
    if (folder := writable_folder(function)) is None:
        return
    (name, key), body = _identify(function, wanted), marshal.dumps(tuple(code))
    partial = (folder / name).with_suffix(f".{os.urandom(4).hex()}")
    with suppress(OSError):  # a full disk, say: the next run compiles again
        try:
            _remove_stale(function, folder)
            partial.write_bytes(_seal(key, body) + body)
            partial.replace(folder / name)
        finally:
            partial.unlink(missing_ok=True)


def writable_folder(function: Function) -> Path | None:
    return next(filter(_is_writable, _folders(function)), None)


def _folders(function: Function) -> Iterator[Path]:
    """Where a function's code may be: NUMBA_CACHE_DIR, __pycache__, or the user's cache."""
    source = Path(function.__code__.co_filename).absolute().parent
    own = f"{source.name}_{hashlib.sha256(os.fsencode(source)).hexdigest()[:16]}"
    if chosen := _setting("CACHE_DIR"):
        yield Path(chosen, own)
        if _is_writable(Path(chosen, own)):  # then it is the only place, though it be empty
            return
    yield from (source / "__pycache__", _users_cache() / own)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _users_cache() -> Path:
    usual = {"win32": "~/AppData/Local", "darwin": "~/Library/Caches"}.get(sys.platform, "~/.cache")
    folder = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual)  # noqa: PTH111
    return Path(folder, "numba")


def _setting(name: str) -> str | None:
    """One of numba's settings, read without numba unless a file holds some."""
    if not os.path.exists(_NUMBAS_SETTINGS):  # noqa: PTH110 - never raises
        return os.environ.get(f"NUMBA_{name}")
    from numba import config

    return None if (value := getattr(config, name)) is None else str(value)


@cache
def _target() -> tuple:
    """All that decides a kernel's code besides its source: the processor and the compiler."""
    name, features = _setting("CPU_NAME"), _setting("CPU_FEATURES")
    if features is None and str(name).lower() != "generic":
        with suppress(RuntimeError):  # some systems do not tell
            features = f"{binding.get_host_cpu_features().flatten()} {_setting('ENABLE_AVX')}"
    processor = binding.get_process_triple(), name or binding.get_host_cpu_name(), features or ""
    return processor, _setting("BOUNDSCHECK"), _numbas_version(), llvmlite.__version__, sys.version


def _numbas_version() -> str:
    try:
        return (numba_folder() / "_version.py").read_text("utf-8")
    except OSError:
        import numba

        return str(numba.__version__)


def _module_of(function: Function) -> str:
    return function.__module__.rpartition(".")[2]


def _prefix(function: Function) -> str:
    return f"{_module_of(function)}-{source_digest(function.__module__)}-"


def _identify(function: Function, wanted: Specialisation) -> tuple[str, bytes]:
    """The name of a specialisation's file, and all that its code depends on."""
    code = _prefix(function), function.__qualname__, function.__code__.co_code
    constants = [cell.cell_contents for cell in function.__closure__ or ()]
    key = repr((code, constants, wanted.arguments, _target())).encode()
    return f"{_prefix(function)}{function.__name__}-{_seal(key, b'').hex()[:16]}{SUFFIX}", key


def _remove_stale(function: Function, folder: Path) -> None:
    """Remove what was compiled from this module's earlier sources, by us or by numba."""
    module, prefix = _module_of(function), _prefix(function)
    ours = [path for path in folder.glob(f"{module}-*") if not path.name.startswith(prefix)]
    for path in [*ours, *folder.glob(f"{module}.*.nb[ic]")]:
        with suppress(OSError):
            path.unlink()


def _seal(key: bytes, body: bytes) -> bytes:
    return hashlib.sha256(key + body).digest()[:_SEAL_BYTES]
