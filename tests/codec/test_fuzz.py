"""The decoders check their own bounds: with numba's checks on, nothing trips them."""

import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from hsicompress._container.versions import VERSIONS

CHECKED = os.environ | {"NUMBA_BOUNDSCHECK": "1"}


def test_mangled_streams_stay_in_bounds():
    fuzzer = Path(__file__).parents[1] / "support" / "fuzz_streams.py"
    done = subprocess.run(
        [sys.executable, fuzzer, "3000"], env=CHECKED, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for number, version in VERSIONS.items():
        for mode in import_module(version.modes).MODES:
            assert f"{number} {mode} refused" in done.stdout
            assert f"{number} {mode} decoded" in done.stdout


def test_the_checks_reach_our_own_loads():
    program = (
        "import numba, numpy; from hsicompress._jit.lanes import load16, store\n"
        "numba.njit(lambda a: store(a, 0, load16(a, 1)))(numpy.zeros(16, 'f4'))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], env=CHECKED, capture_output=True, text=True
    )
    assert "IndexError" in done.stderr
