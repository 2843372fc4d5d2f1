"""A digest of all the source that a kernel can call into, which names its cache file.

numba notices a change to a kernel's own file only. Functions and constants from other files are
compiled into it too, so the digest follows the module's imports. Comments and docstrings are left
out of it: to edit those recompiles nothing.
"""

import re
import zlib
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
# Parsing every file would slow each start; the package imports itself in this one form.
_IMPORT = re.compile(rb"^from (hsicompress[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_DEFERRED = re.compile(rb'deferred\("(hsicompress[\w.]*)"')
# A docstring or a comment; or else a string, which is kept though it may hold a #.
_PROSE = re.compile(rb'"""(?s:.*?)"""|#.*|("(?:[^"\\\n]|\\.)*")')
_NOT_COMPILED_IN = {"hsicompress._jit.callables"}


@cache
def source_digest(module: str) -> str:
    digest = 0
    for name in sorted(imported_by(module)):
        digest = zlib.crc32(_read(name)[0], digest)
    return f"{digest:08x}"


def imported_by(module: str) -> set[str]:
    """Return the module, and those of the package that it imports, however indirectly."""
    found, waiting = {module}, [module]
    while waiting:
        fresh = _read(waiting.pop())[1] - found - _NOT_COMPILED_IN
        found |= fresh
        waiting += fresh
    return found


@cache
def _read(module: str) -> tuple[bytes, frozenset[str]]:
    """Return a module's code with its table of the same name, if any; and what it imports."""
    if (path := _file_of(module)) is None:
        return b"", frozenset()
    source, table = path.read_bytes(), path.with_suffix(".json")
    imports = {name.decode() for name in _DEFERRED.findall(source)}
    for origin, names in _IMPORT.findall(source):
        imports.add(origin.decode())
        if (_file_of(origin.decode()) or path).name == "__init__.py":  # the names may be modules
            imports |= {f"{origin.decode()}.{name}" for name in re.findall(r"\w+", names.decode())}
    lines = map(bytes.rstrip, b"".join(filter(None, _PROSE.split(source))).splitlines())
    code = b"\n".join(filter(None, lines))
    return code + (table.read_bytes() if table.exists() else b""), frozenset(imports)


@cache
def _file_of(module: str) -> Path | None:
    stem = _ROOT.joinpath(*module.split("."))
    return next(filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py")), None)
