"""Consoles, file names and limits that differ from one machine to the next."""

import io
import json
import logging
import math
import os
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from hsicompress._jobs import jobs
from hsicompress._pipeline import cores
from hsicompress._pipeline.runner import local_runner
from scenes import command, restored, scene

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
LINES = """
simulate {0}/sim.hdr --lines 3 --csv {0}/true.csv
compress {0}/{0}.npy {0}/ --band-axis 0
compress {0}/{0}.npy {0}/whole.h5 --whole-product --mode lossless
restore {0}/whole.h5 {0}/restored
decompress {0}/{0}.h5 {0}/{0}.hdr
decompress {0}/{0}.h5 {0}/{0}.tif
decompress {0}/{0}.h5 {0}/{0}.nc
compare {0}/{0}.hdr {0}/{0}.tif
noise {0}/{0}.nc --json -
verify {0}/{0}.h5
verify {0} --decode --csv - --json {0}/verify.json
info {0}/{0}.h5
info {0}/whole.h5
info {0}
info {0} --json --csv {0}/info.csv
report {0}/{0}.h5 --html {0}/report.html --original {0}/{0}.npy
batch {0} --recursive --out-dir {0}/out --csv {0}/b.csv --json {0}/b.json --html {0}/b.html
batch {0} --recursive --out-dir {0}/out
"""


@pytest.mark.parametrize(
    ("name", "encoding", "shown"),
    [("сцена光", "cp1252", r"\u5149"), (os.fsdecode(b"sc\xc3") + "ne", "utf-8", r"sc\xc3ne")]
    if sys.platform == "linux"
    else [("сцена光", "cp1252", r"\u5149")],
    ids=lambda value: ascii(value),
)
def test_every_command_takes_any_name(tmp_path, monkeypatch, name, encoding, shown):
    monkeypatch.chdir(tmp_path)
    Path(name).mkdir()
    np.save(f"{name}/{name}.npy", scene(3, 20, 24))
    console = io.TextIOWrapper(io.BytesIO(), encoding, "strict", write_through=True)
    # pytest would put the raw names into its report, which xdist cannot send.
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(sys, "stderr", console)
    for line in LINES.strip().splitlines():
        if line.startswith("batch"):
            for simulated in Path(name).glob("sim.*"):
                simulated.unlink()
        assert command(*line.format(name).split()) == 0, console.buffer.getvalue()[-500:]
    said = console.buffer.getvalue().decode(encoding)
    assert shown in said and "damaged" not in said and "Traceback" not in said
    for output in ("info.csv", "b.csv", "b.html", "report.html"):
        text = Path(name, output).read_text(encoding="utf-8")
        assert (shown if encoding == "utf-8" else name) in text
    for row in json.loads(Path(name, "b.json").read_text())["scenes"]:
        assert restored(row["output"]).shape == (3, 20, 24)


def test_an_end_of_file_is_no_interruption(monkeypatch, capsys):
    def ends(*_):
        raise EOFError("ran out of input")

    monkeypatch.setattr(jobs, "decompress", ends)
    assert command("decompress", "x.h5", "x.npy") == 1
    said = capsys.readouterr().err
    assert "ran out of input" in said and "interrupted" not in said


V2 = "0::/job/step", "30 1 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
V1 = "3:cpuset:/\n2:cpu,cpuacct:/docker/a", "3 1 0:2 /docker/a /cg/cpu rw - cgroup cgroup rw,cpu"


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        (V2, {"sys/fs/cgroup/job/step/cpu.max": "250000 100000\n"}, 3),
        (V2, {"sys/fs/cgroup/job/step/cpu.max": "max 100", "sys/fs/cgroup/job/cpu.max": "5 10"}, 1),
        (V2, {"sys/fs/cgroup/cpu.max": "200000 100000"}, 2),
        (V2, {"sys/fs/cgroup/cpu.max": "9900000 100000"}, 64),
        (V2, {"sys/fs/cgroup/cpu.max": ""}, 64),
        (V1, {"cg/cpu/cpu.cfs_quota_us": "400000\n", "cg/cpu/cpu.cfs_period_us": "100000\n"}, 4),
        (V1, {"cg/cpu/cpu.cfs_quota_us": "-1\n", "cg/cpu/cpu.cfs_period_us": "100000\n"}, 64),
        (("nonsense", "nonsense"), {}, 64),
    ],
)
def test_the_default_workers_respect_a_quota(tmp_path, monkeypatch, groups, files, expected):
    own = dict(zip(("proc/self/cgroup", "proc/self/mountinfo"), groups, strict=True))
    for name, text in (files | own).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(cores, "SYSTEM_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert local_runner(None).workers == expected
    assert local_runner(8).workers == 8
    assert cores.cpu_quota(tmp_path / "no such system") == math.inf


def test_one_task_or_one_worker_needs_no_other_thread():
    def threads(workers, tasks):
        return set(local_runner(workers).map("", lambda _: threading.get_ident(), range(tasks)))

    assert threads(1, 3) == threads(4, 1) == {threading.get_ident()}
    assert threading.get_ident() not in threads(2, 2)
