"""Whatever stops a job, the old output is whole or the new one is."""

import shutil
import signal
import subprocess
import sys
from contextlib import chdir

import numpy as np
import pytest

import hsicompress
from damage import in_tiles
from hsicompress.__main__ import run
from hsicompress._core.atomic import is_temporary
from scenes import names_in, scene

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

# The program, but from its third tile on each says so and then stalls, as on a slow disk.
STALLING = """
import itertools, signal, time
from hsicompress._core import plan
from hsicompress.__main__ import main
from hsicompress._container import cube, spool
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits SIG_IGN
signal.signal(signal.SIGHUP, signal.SIG_DFL)
plan.WHOLE_TILE, calls = (16, 20), itertools.count()
def stalling(function):
    def call(*arguments):
        if next(calls) >= 2:
            print("stalled", flush=True)
            time.sleep(1)
        return function(*arguments)
    return call
cube.CompressedCube._decode = stalling(cube.CompressedCube._decode)
spool.Spool.add = stalling(spool.Spool.add)
main()
"""
FULL_DISK = """
import resource
from hsicompress.__main__ import main
resource.setrlimit(resource.RLIMIT_FSIZE, ({0}, {0}))
main()
"""
COMPRESS = "compress cube.npy old.h5 --band-axis 0 --mode {}"
RESTORE = "restore lossless.h5 ."
# Outputs are put in place by the same code in every mode.
STOPS = [(COMPRESS.format("band"), "SIGKILL"), ("decompress lossless.h5 old.hdr", "SIGKILL")]
STOPS += [(COMPRESS.format("lossless"), "SIGTERM"), ("decompress band.h5 old.hdr", "SIGINT")]
STOPS += [(RESTORE, "SIGTERM"), (COMPRESS.format("lossless"), "SIGHUP")]
JOBS = [COMPRESS.format("band"), *(f"decompress band.h5 old.{end}" for end in ("hdr", "tif", "nc"))]
ROOMS = [(job, 35_000) for job in JOBS] + [(job, 1_000) for job in JOBS[2:]]  # less than a header


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("before")
    np.save(source := folder / "cube.npy", scene(20))
    for mode in ("band", "lossless"):
        in_tiles(folder / f"{mode}.h5", source, mode=mode, whole_product=mode == "lossless")
    hsicompress.compress(scene(3), folder / "old.h5")
    for suffix in (".hdr", ".tif", ".nc"):
        hsicompress.decompress(folder / "old.h5", folder / f"old{suffix}")
    return folder


@pytest.fixture
def folder(made, tmp_path):
    return shutil.copytree(made, tmp_path, dirs_exist_ok=True)


def visible(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name[0] != "."}


def start(program, job, folder):
    arguments = [sys.executable, "-c", program, *job.split(), "--overwrite", "--workers", "1"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(arguments, cwd=folder, text=True, **pipes)


@pytest.mark.parametrize(("job", "stop"), STOPS)
def test_a_signal_in_the_middle(folder, job, stop):
    before, process = visible(folder), start(STALLING, job, folder)
    assert process.stdout.readline() == "stalled\n"
    process.send_signal(getattr(signal, stop))
    _, message = process.communicate(timeout=60)
    assert process.returncode != 0
    assert "Traceback" not in message
    assert visible(folder) == before
    if stop == "SIGKILL":
        assert all(map(is_temporary, set(names_in(folder)) - set(before)))
        assert len(names_in(folder)) > len(before)
        with chdir(folder):
            assert run([*job.split(), "--overwrite", "--quiet"]) == 0
    assert names_in(folder) == sorted(before)


@pytest.mark.parametrize(("job", "room"), ROOMS)
def test_a_full_disk(folder, job, room):
    before, process = visible(folder), start(FULL_DISK.format(room), job + " --quiet", folder)
    _, message = process.communicate(timeout=120)
    assert process.returncode == 1
    assert "cannot write" in message
    assert "Traceback" not in message
    assert visible(folder) == before
    assert names_in(folder) == sorted(before)
