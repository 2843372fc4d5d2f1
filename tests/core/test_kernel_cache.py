"""A kernel is compiled again when anything that it calls into is edited, and only then;
and no state of its cache gives wrong code or an error.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import hsicompress
from hsicompress._analysis.tails import Tails
from hsicompress._jit import cache, compiler, digest, inlined, kernel, loader
from hsicompress._jit.compiler import LATEST_FOR_SHORTCUTS
from hsicompress._jit.digest import imported_by
from hsicompress._jit.lanes import lane_sum, load8
from hsicompress._jit.specialisation import Specialisation, fingerprint

PACKAGE = Path(hsicompress.__file__).parent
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
        program += "print(run(), len(run.loaded), 'numba' in sys.modules)"
        return subprocess.check_output([sys.executable, "-Bc", program], cwd=tmp_path).split()

    assert result_and_cache_hits(1) == [b"1", b"0", b"True"]
    assert result_and_cache_hits(1) == [b"1", b"1", b"False"]
    assert result_and_cache_hits(2) == [b"2", b"0", b"True"]
    assert len(list(copy.rglob(f"*{cache.SUFFIX}"))) == 1  # the stale one is gone


def first_doubled(values):
    return 2 * values[0]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_folders", lambda _: [tmp_path])
    return tmp_path


def is_loaded(dtype=np.int16):
    """Use the kernel as a new process would. Return whether it came from the cache."""
    fresh = kernel(first_doubled)
    assert fresh(np.array([21], dtype)) == 42
    return bool(fresh.loaded)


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
    callee(np.array([21], np.int16))
    assert numba.njit(lambda values: callee(values) + 1)(np.array([21], np.int16)) == 43
    assert callee.loaded


def test_a_folder_that_takes_no_files_is_no_error(folder):
    folder.rmdir()
    folder.write_text("a file is in the way")
    assert [is_loaded(), is_loaded()] == [False, False]


def test_code_is_found_where_it_was_prepared_though_that_is_now_read_only(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert not is_loaded()
    monkeypatch.setattr(cache, "_is_writable", lambda _: False)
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
    kernels = quick, clipped_inline, slow
    libraries = [next(iter(each.dispatcher.overloads.values())).library for each in kernels]
    names = [type(library).__name__ for library in libraries]
    assert names == ["KernelLibrary", "InlinedLibrary", "JITCodeLibrary"]


def test_code_that_needs_a_symbol_which_is_gone_is_compiled_again(folder, monkeypatch):
    is_loaded()
    monkeypatch.setattr(loader, "_is_known", lambda _: False)
    monkeypatch.setattr(compiler, "add_all_symbols", lambda: None)
    assert not is_loaded()


def test_arguments_get_numbas_types_and_those_that_differ_are_told_apart():
    plane = np.zeros((4, 4), "f4")
    (fixed := plane.view()).flags.writeable = False
    arrays = plane, fixed, plane.T, plane[::2], plane[0], plane.view("i4")
    values = [*arrays, 1, 1.0, True, None, np.uint64(1), (plane, 1), (plane, plane)]
    values.append(Tails(plane, plane))
    described = Specialisation.of(first_doubled, values).arguments
    assert list(map(compiler._type_of, described)) == list(map(numba.typeof, values))
    assert len({fingerprint((value,)) for value in values}) == len(values)


def test_code_for_another_processor_is_never_run(folder, monkeypatch):
    is_loaded()
    monkeypatch.setattr(cache, "_target", cache._target.__wrapped__)
    wanted = Specialisation.of(first_doubled, [np.zeros(1, np.int16)])
    assert cache.read(first_doubled, wanted)
    for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "BOUNDSCHECK"):
        with monkeypatch.context() as patch:
            patch.setenv(f"NUMBA_{name}", "other")
            assert not cache.read(first_doubled, wanted), name


total_of = None  # a test puts an inlined function here


def lanes_total(values):
    return total_of(load8(values, 0))


@pytest.mark.parametrize("has_options", [True, False])
def test_without_numbas_private_parts_kernels_use_its_public_cache(
    folder, monkeypatch, has_options
):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(folder))
    with monkeypatch.context() as patch:
        patch.delattr(numba.core.funcdesc.FunctionDescriptor, "env_name")
        if not has_options:
            patch.delattr(numba.core.cpu, "CPUTargetOptions")
        monkeypatch.setitem(globals(), "total_of", inlined(lambda lanes: lane_sum(lanes)))
        first, second = kernel(lanes_total), kernel(lanes_total)
        dispatchers = first.dispatcher, second.dispatcher
    assert ("_nrt" in dispatchers[0].targetoptions) == has_options
    assert first(np.arange(8)) == second(np.arange(8)) == 28
    assert dispatchers[1].stats.cache_hits
    assert second.is_cached(second.compiled[0])
    assert {path.suffix for path in folder.rglob("*.*")} == {".nbi", ".nbc"}


def test_with_numba_disabled_a_kernel_names_the_setting(folder, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(hsicompress.HsicompressError, match="NUMBA_DISABLE_JIT"):
        kernel(first_doubled)(np.ones(1))


def test_only_our_own_compiling_is_announced(folder, caplog):
    compiler.announce_compiling.cache_clear()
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
print(len(doubled.loaded + allocating.loaded))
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
        getattr(value, "__module__", None) or getattr(value, "__name__", "")
        for value in vars(__import__(name, fromlist=["_"])).values()
    }
    assert {origin for origin in origins if origin.startswith("hsicompress.")} <= imported_by(name)
