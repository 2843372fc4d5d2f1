"""A file of format version 1 or 2 opens in every command and function that reads files."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr

import hsicompress
from hsicompress._cli.program import program
from scenes import command, restored
from served import ask, served

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
FIXTURES = Path(__file__).parents[1] / "fixtures"
LINES = """
verify old.h5 --decode
verify . --json verify.json
info old.h5
info . --csv info.csv
report old.h5 --json report.json --html report.html --original source.npy
noise old.h5
advise old.h5
compare source.npy old.h5 --json compare.json --window 2:20,0:30 --mask mask.npy
decompress old.h5 whole.npy
decompress old.h5 part.hdr --bands 20-52 --window 3:20,10:40 --salvage
decompress old.h5 noisy.npy --add-noise
decompress old.h5 scaled.nc --scale --good-bands --wavelengths 400-600 --deflate
decompress old.h5 cloud.tif --cog
decompress old.h5 picture.png --rgb 640,550,460
compress old.h5 new.h5 --mode lossless
batch old.h5 --out-dir batch --mode lossless
"""


@pytest.mark.parametrize(("version", "mode"), [(1, "band"), (1, "spectral"), (2, "near-lossless")])
def test_every_command(tmp_path, monkeypatch, capsys, version, mode):
    monkeypatch.chdir(tmp_path)
    shutil.copy(fixture := FIXTURES / f"v{version}/{mode}-bounded-tiles.h5", "old.h5")
    np.save("source.npy", source := np.load(fixture.with_suffix(".npz"))["source"])
    np.save("mask.npy", source[1] % 2)
    lines, pixels = [line.split() for line in LINES.strip().splitlines()], restored("old.h5")
    untried = {"restore", "serve", "simulate", "prepare"}  # the first two are below
    assert {words[0] for words in lines} == set(program.commands) - untried
    for words in lines:
        assert command(*words) == 0, capsys.readouterr().err
    assert f"format version {version}" in capsys.readouterr().out
    by_engine = xr.open_dataarray("old.h5", engine="hsicompress", mask_and_scale=False)
    for found in (np.load("whole.npy"), restored("new.h5"), restored("batch/old.h5"), by_engine):
        assert np.array_equal(found, pixels)
    assert np.array_equal(np.load("noisy.npy"), pixels) == (mode != "spectral")
    assert json.loads(Path("report.json").read_text())["summary"]["mode"] == mode
    scaled = hsicompress.open("old.h5", mask_and_scale=True, good_bands=True, wavelengths="400-600")
    assert scaled.band.values.tolist() == [8, 20]
    np.testing.assert_array_equal(hsicompress.open_cube("scaled.nc"), scaled)
    with served("old.h5") as address:
        assert ask(f"{address}old.png?bands=1&step=1&row=0&column=0").body.startswith(b"\x89PNG")
        assert ask(f"{address}old.verdict").status == 200
    assert command("restore", "old.h5", "product") == 1
    assert "--whole-product" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "source"),
    [
        ("release1-batch/default/plain.h5", "release1-batch/sources/plain.npy"),
        ("release2-archive/plain/b/y.h5", "release2-archive/sources/b/y.hdr"),
    ],
)
def test_a_source_may_go(old, source):
    table = hsicompress.verify(FIXTURES / old, against=FIXTURES / source)
    assert set(table.status.values) == {"lossy"}


def test_a_place_is_cut_out(tmp_path):
    folder = FIXTURES / "release1-batch"
    with rasterio.open(folder / "sources/tagged.tif") as source:
        box = source.window_bounds(((2, 9), (3, 11)))
    hsicompress.decompress(old := folder / "default/tagged.h5", tmp_path / "x.npy", bbox=box)
    assert np.array_equal(np.load(tmp_path / "x.npy"), restored(old)[:, 2:9, 3:11])
