"""`prepare` and a first run compile from a list that matches the code, with help or without."""

import json
import re
import sys
import threading
from functools import partial
from pathlib import Path
from subprocess import PIPE, Popen

import numpy as np
import pytest

import hsicompress
from hsicompress.__main__ import run
from hsicompress._analysis import scan
from hsicompress._core.interpreter import start_interpreter
from hsicompress._jit import cache, helpers, kernel
from hsicompress._jit.specialisation import Specialisation, named
from hsicompress._pipeline import compiling
from hsicompress._pipeline.runner import Runner

PACKAGE = Path(hsicompress.__file__).parent
REMEDY = "run scripts/list_kernels.py"
# The quickest kernel to compile, for two types.
SMALL = [
    Specialisation("_analysis.scan.keep_blank", [f"{name} 2 C", "bool 2 C", "bool 1 C"])
    for name in ("int32", "int16")
]


def test_every_kernel_is_listed_or_compiled_into_another():
    listed = {each.kernel for each in compiling.listed()}
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts)
        for name in re.findall(r"kernel\ndef (\w+)", path.read_text("utf-8")):
            if f"{module}.{name}" not in listed:
                own = [named(each) for each in listed if each.rpartition(".")[0] == module]
                assert any(name in each.py_func.__code__.co_names for each in own), (name, REMEDY)


def test_the_listed_types_fit_their_kernels():
    for each in compiling.listed():
        count = named(each.kernel).py_func.__code__.co_argcount
        assert len(each.arguments) == count, (each.kernel, REMEDY)


def test_a_job_gets_only_its_own_kernels_for_its_own_samples():
    def marks(*job):
        return [
            each.arguments[0] for each in compiling.listed(*job) if each.kernel.endswith("mark")
        ]

    assert marks([compiling.encoding("band")], np.dtype(">u2")) == ["uint16 2 C"]
    assert marks([compiling.encoding("band")]) == []
    assert marks([compiling.decoding("band", 3)], np.dtype("u2")) == []
    assert len(marks()) == 10


@pytest.fixture
def started(tmp_path, monkeypatch):
    """Empty the cache, list only SMALL, and give the helpers that start."""
    rows = [each._asdict() | {"lines": 1, "jobs": {"job": ["any"]}} for each in SMALL]
    (tmp_path / "list").write_text(json.dumps(rows))
    monkeypatch.setattr(compiling, "LIST", tmp_path / "list")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(scan, "keep_blank", kernel(scan.keep_blank.py_func))
    processes = []

    def start(function):
        processes.append(start_interpreter(function))
        return processes[-1]

    monkeypatch.setattr(helpers, "start_interpreter", start)
    yield processes
    assert all(process.poll() is not None for process in processes)


def test_helpers_compile_for_the_job(started):
    with compiling.compiling_ahead(["job"], None, Runner(8, None, False)):
        assert not started
        SMALL[1].compile()
        SMALL[0].compile()
    assert len(started) == 2
    assert (scan.keep_blank.loaded, scan.keep_blank.compiled) == (SMALL[::-1], [])


@pytest.mark.parametrize("program", ["qgis", "python-that-is-gone"])
def test_a_job_compiles_for_itself_where_no_helper_starts(started, monkeypatch, program):
    monkeypatch.setattr(sys, "executable", program)
    compiling.compile_now(["job"], Runner(2, None, False))
    assert (len(scan.keep_blank.compiled), started) == (2, [])


@pytest.mark.parametrize("last_words", ["", "print(flush=True); input()"])
def test_a_job_compiles_what_its_helpers_died_before_or_of(started, monkeypatch, last_words):
    dying = partial(Popen, [sys.executable, "-c", last_words], stdin=PIPE, stdout=PIPE)
    monkeypatch.setattr(helpers, "start_interpreter", lambda _: dying())
    compiling.compile_now(["job"], Runner(2, None, False))
    assert scan.keep_blank.compiled == SMALL


def test_prepare_keeps_the_whole_list_or_says_that_it_cannot(
    started, tmp_path, monkeypatch, capsys
):
    with monkeypatch.context() as patch:
        patch.setattr(cache, "writable_folder", lambda _: None)
        assert run(["prepare"]) == 1
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err
    scan.keep_blank = kernel(scan.keep_blank.py_func)
    hsicompress.prepare(workers=1)
    assert (len(list(tmp_path.rglob(f"*{cache.SUFFIX}"))), started) == (2, [])


def test_loading_ahead_takes_what_is_cached_and_compiles_nothing(started, monkeypatch):
    SMALL[1].compile()
    scan.keep_blank = fresh = kernel(scan.keep_blank.py_func)
    last = threading.Event()
    monkeypatch.setattr(compiling, "import_module", lambda _: last.set())
    with compiling.loading_ahead("job", None, Runner(2, None, False), "a module"):
        assert last.wait(60)
    assert (fresh.loaded, fresh.compiled) == ([SMALL[1]], [])
