"""A file of format version 1 opens in every command that reads files."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from hsicompress._cli.program import program
from scenes import command, restored

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures" / "v1"
LINES = """
verify old.h5 --decode
verify . --json verify.json
info old.h5
info . --csv info.csv
report old.h5 --json report.json --html report.html --original source.npy
noise old.h5
advise old.h5
compare source.npy old.h5 --json compare.json
decompress old.h5 whole.npy
decompress old.h5 part.hdr --bands 20-52 --window 3:20,10:40 --salvage
decompress old.h5 noisy.npy --add-noise
compress old.h5 new.h5 --mode lossless
batch old.h5 --out-dir batch --mode lossless
"""


@pytest.mark.parametrize("mode", ["band", "spectral"])
def test_every_command(tmp_path, monkeypatch, capsys, mode):
    monkeypatch.chdir(tmp_path)
    shutil.copy(FIXTURES / f"{mode}-bounded-tiles.h5", "old.h5")
    np.save("source.npy", np.load(FIXTURES / f"{mode}-bounded-tiles.npz")["source"])
    lines, pixels = [line.split() for line in LINES.strip().splitlines()], restored("old.h5")
    untried = {
        "restore",
        "serve",
        "simulate",
        "prepare",
    }  # the first is below, the second in server/
    assert {words[0] for words in lines} == set(program.commands) - untried
    for words in lines:
        assert command(*words) == 0, capsys.readouterr().err
    assert "format version 1" in capsys.readouterr().out
    for found in (np.load("whole.npy"), restored("new.h5"), restored("batch/old.h5")):
        assert np.array_equal(found, pixels)
    assert np.array_equal(np.load("noisy.npy"), pixels) == (mode == "band")
    assert json.loads(Path("report.json").read_text())["summary"]["mode"] == mode
    assert command("restore", "old.h5", "product") == 1
    assert "--whole-product" in capsys.readouterr().err
