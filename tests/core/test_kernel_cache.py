"""A kernel is compiled again when anything that it calls into is edited, and only then;
and no state of its cache gives wrong code or an error.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba.core.dispatcher
import numpy as np
import pytest

import hsicompress
from hsicompress._jit import cache, digest, inlined, kernel
from hsicompress._jit.compiler import LATEST_FOR_SHORTCUTS
from hsicompress._jit.digest import imported_by
from hsicompress._jit.lanes import lane_sum, load8

PACKAGE = Path(hsicompress.__file__).parent
COMPILER = "numba.np.linalg"  # part of the slow preparation that loading must do without
KERNEL = """
from hsicompress._jit import kernel
from hsicompress._analysis import (
    callee,
)
@kernel
def run():
    return callee.value()
"""
CALLEE = """
from hsicompress._jit import inlined
from hsicompress._io.constant import VALUE
@inlined
def value():
    return VALUE
"""


def test_an_edit_two_files_away_reaches_a_cached_kernel(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    copy = tmp_path / "hsicompress"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "_codec/caller.py").write_text(KERNEL)
    (copy / "_analysis/callee.py").write_text(CALLEE)

    def result_and_cache_hits(value):
        (copy / "_io/constant.py").write_text(f"VALUE = {value}\n")
        program = "import sys; from hsicompress._codec.caller import run\n"
        program += f"print(run(), sum(run.stats.cache_hits.values()), {COMPILER!r} in sys.modules)"
        return subprocess.check_output([sys.executable, "-Bc", program], cwd=tmp_path).split()

    assert result_and_cache_hits(1) == [b"1", b"0", b"True"]
    assert result_and_cache_hits(1) == [b"1", b"1", b"False"]
    assert result_and_cache_hits(2) == [b"2", b"0", b"True"]
    assert len(list(copy.rglob(f"*{cache.SUFFIX}"))) == 1  # the stale one is gone


def first_doubled(values):
    return 2 * values[0]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_FOLDERS", {Path(__file__).parent: tmp_path})
    return tmp_path


def is_loaded(dtype=np.int16):
    """Use the kernel as a new process would. Return whether it came from the cache."""
    fresh = kernel(first_doubled)
    assert fresh(np.array([21], dtype)) == 42
    return bool(fresh.stats.cache_hits)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: bytes(len(data)),
        lambda data: data[:1000] + bytes([data[1000] ^ 1]) + data[1001:],
    ],
    ids=["empty", "cut", "zeroed", "one bit"],
)
def test_a_damaged_file_is_compiled_again_and_replaced(folder, damage):
    assert not is_loaded()
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]


def test_code_for_another_type_is_never_run(folder):
    is_loaded(np.float32)
    (other,) = folder.iterdir()
    is_loaded(np.int16)
    (own,) = set(folder.iterdir()) - {other}
    own.write_bytes(other.read_bytes())
    assert not is_loaded(np.int16)
    assert is_loaded(np.float32)


def test_a_kernel_from_the_cache_can_be_compiled_into_another(folder):
    is_loaded()
    callee = kernel(first_doubled)
    assert numba.njit(lambda values: callee(values) + 1)(np.array([21], np.int16)) == 43
    assert callee.stats.cache_hits


def test_a_folder_that_takes_no_files_is_no_error(folder):
    folder.rmdir()
    folder.write_text("a file is in the way")
    assert [is_loaded(), is_loaded()] == [False, False]


def test_code_is_found_where_it_was_prepared_though_that_is_now_read_only(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_FOLDERS", {})
    assert not is_loaded()
    monkeypatch.setattr(cache, "_FOLDERS", {Path(__file__).parent: None})
    assert is_loaded()


def clipped(values):
    return max(min(values[0], 7), np.uint8(2), values[1])


def with_a_closure(values):
    return (lambda: clipped_inline(values))()


clipped_inline = inlined(clipped)


@pytest.mark.skipif(numba.version_info.short > LATEST_FOR_SHORTCUTS, reason="an untried numba")
def test_shortcuts_give_numbas_results_and_yield_to_it_where_they_fall_short(folder):
    quick, plain, slow = kernel(clipped), numba.njit(clipped), kernel(with_a_closure)
    for values in np.array([[9, 0], [-3, -1], [3.5, 3], [np.nan, 5], [1, np.nan]]):
        np.testing.assert_equal([quick(values), slow(values)], [plain(values)] * 2)
    kernels = quick, clipped_inline.dispatcher, slow
    libraries = [next(iter(each.overloads.values())).library for each in kernels]
    names = [type(library).__name__ for library in libraries]
    assert names == ["KernelLibrary", "InlinedLibrary", "JITCodeLibrary"]


def test_a_numba_whose_insides_differ_still_compiles(folder, monkeypatch):
    is_loaded()
    monkeypatch.delattr(cache.compiler.CompileResult, "_rebuild")
    monkeypatch.delattr(cache.compiler.CompileResult, "_reduce")
    assert not is_loaded()


total_of = None  # a test puts an inlined function here


def lanes_total(values):
    return total_of(load8(values, 0))


def hide_cache_modules(patch):
    patch.setitem(sys.modules, cache.__name__, None)


def add_a_cache_method(patch):
    patch.setattr(cache.caching.NullCache, "prune", None, raising=False)


def hide_options(patch):
    patch.delattr(numba.core.cpu, "CPUTargetOptions")
    hide_cache_modules(patch)


@pytest.mark.parametrize("change", [add_a_cache_method, hide_options])
def test_without_numbas_private_parts_kernels_use_its_public_cache(tmp_path, monkeypatch, change):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    with monkeypatch.context() as patch:
        change(patch)
        helper = inlined(lambda lanes: lane_sum(lanes))
        monkeypatch.setitem(globals(), "total_of", helper)
        first, second = kernel(lanes_total), kernel(lanes_total)
    assert ("_nrt" in first.targetoptions) == (change is not hide_options)
    assert first(np.arange(8)) == second(np.arange(8)) == 28
    assert second.stats.cache_hits
    assert {path.suffix for path in tmp_path.rglob("*.*")} == {".nbi", ".nbc"}


def test_with_numba_disabled_a_kernel_names_the_setting(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(hsicompress.HsicompressError, match="NUMBA_DISABLE_JIT"):
        kernel(first_doubled)(np.ones(1))


def test_only_our_own_compiling_is_announced(folder, caplog):
    cache._announce_compiling.cache_clear()
    caplog.set_level("INFO", "hsicompress")
    exec("def doubled(x): return 2 * x", names := {})  # such a function has no module
    assert numba.njit(names["doubled"])(21) == 42
    assert "Compiling" not in caplog.text
    is_loaded()
    assert "Compiling" in caplog.text


@pytest.mark.parametrize(
    ("source", "same"),
    [
        ('"""A "b"\n# c."""\n\n# "\nif A:  # d\n    B = "#", 1\n', True),
        ('if A:\n    B = "#", 2\n', False),
        ('if A:\nB = "#", 1\n', False),
    ],
)
def test_the_digest_ignores_comments_and_nothing_else(tmp_path, monkeypatch, source, same):
    monkeypatch.setattr(digest, "_file_of", lambda name: tmp_path / name)
    (tmp_path / "before").write_text('if A:\n    B = "#", 1\n')
    (tmp_path / "after").write_text(source)
    before, after = map(digest._read.__wrapped__, ("before", "after"))
    assert (before == after) == same


RACE = """
import sys, numpy as np
from hsicompress._jit import kernel
@kernel
def doubled(values):
    return 2 * values[0]
@(lambda function: kernel(function, _nrt=True))
def allocating(count):
    return len(np.empty(count))
assert all(doubled(np.array([21], kind)) == 42 for kind in sys.argv[1:])
assert allocating(3) == 3
print(sum(doubled.stats.cache_hits.values()) + sum(allocating.stats.cache_hits.values()))
"""


def test_processes_that_compile_at_once_keep_all_their_code(tmp_path):
    (script := tmp_path / "race.py").write_text(RACE)
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(PACKAGE.parent)}

    def hits(*orders):
        pipes = {"stdout": subprocess.PIPE, "env": os.environ | settings}
        runs = [subprocess.Popen([sys.executable, script, *order], **pipes) for order in orders]
        return [int(run.communicate()[0]) for run in runs]

    hits(["i2", "f4", "u1"], ["f8", "f4", "i4"])
    # The last kernel needs numba's allocator, which quick loading must notice.
    assert hits(["i2", "f4", "u1", "f8", "i4"]) == [6]


@pytest.mark.parametrize(
    "path",
    [path for path in sorted(PACKAGE.rglob("*.py")) if "kernel\ndef " in path.read_text("utf-8")],
    ids=lambda path: path.stem,
)
def test_the_digest_covers_all_that_a_module_of_kernels_can_name(path):
    name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    origins = {
        value.py_func.__module__
        if isinstance(value, numba.core.dispatcher.Dispatcher)
        else getattr(value, "__module__", None) or getattr(value, "__name__", "")
        for value in vars(__import__(name, fromlist=["_"])).values()
    }
    assert {origin for origin in origins if origin.startswith("hsicompress.")} <= imported_by(name)
