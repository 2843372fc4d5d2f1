"""The commands as a user meets them."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import hsicompress
from hsicompress._cli.program import program
from hsicompress._container.versions import FORMAT_VERSION
from scenes import command, mse, names_in, scene


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cube = scene(14, 40, 40)
    cube[0] = 0
    np.save("cube.npy", cube)
    hsicompress.compress(cube, "cube.h5")
    return tmp_path


def test_the_main_job(folder, capsys):
    assert command("compress", "cube.npy", "new.h5", "--band-axis", 0) == 0
    out, err = capsys.readouterr()
    assert not out
    for fact in (
        "Ratio",
        "noise variance",
        "dead (constant, kept exactly): 1",
        "Cost: ",
        "Saving ",
        "advise",
    ):
        assert fact in err
    assert command("decompress", "new.h5", "new.npy", "--quiet") == 0
    assert command("report", "new.h5", "--csv", "r.csv", "--json", "r.json") == 0
    assert capsys.readouterr() == ("", "")
    rows = list(csv.DictReader((folder / "r.csv").read_text().splitlines()))
    assert np.allclose(
        [float(row["mse"]) for row in rows], mse(np.load("new.npy"), np.load("cube.npy"))
    )
    document = json.loads((folder / "r.json").read_text())
    assert document["bands"][0]["k"] is None
    assert document["bands"][1]["k"] == float(rows[1]["k"])


def test_tables_and_facts_go_to_standard_output(folder, capsys):
    assert command("info", "cube.h5", "--json") == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["format_version"] == FORMAT_VERSION
    assert (facts["shape"], facts["dtype"]) == ([14, 40, 40], "int16")
    assert facts["coded_bytes"] < facts["file_bytes"] == (folder / "cube.h5").stat().st_size
    assert facts["ratio"] == 13 * 40 * 40 * 2 / facts["file_bytes"]
    for arguments in (
        ["report", "cube.h5"],
        ["noise", "cube.npy"],
        ["noise", "cube.npy", "--csv", "-"],
    ):
        assert command(*arguments) == 0
        header, first = capsys.readouterr().out.splitlines()[:2]
        assert "sigma_a2" in header
        assert "dead" in first


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("compress missing.hdr out.h5", 1, "missing.hdr"),
        ("compress junk.bin out.h5", 1, "junk.bin"),
        ("compress short.npy out.h5", 1, "short.npy"),
        ("compress cube.npy cube.h5", 1, "--overwrite"),
        ("compress cube.npy cube.npy --overwrite", 1, "never written over"),
        ("compress cube.npy nowhere/out.h5", 1, "no folder"),
        ("compress cube.npy .", 1, "cube.h5 exists"),
        ("compress cube.npy out.h5 --noise missing.csv", 1, "missing.csv"),
        ("compress cube.npy out.h5 --qs 0", 2, "--qs"),
        ("compress cube.npy out.h5 --qs nan", 2, "--qs"),
        ("compress cube.npy out.h5 --max-error -1", 2, "--max-error"),
        ("compress cube.npy out.h5 --coder jpeg", 2, "--coder"),
        ("compress cube.npy out.h5 --btc-block 8", 2, "--coder btc"),
        ("compress cube.npy out.h5 --drop-bands 0-3", 2, "no band 0"),
        ("compress cube.npy out.h5 --drop-bands 5-2", 2, "cannot read"),
        ("compress cube.npy out.h5 --nodata 0.5", 2, "int16"),
        ("compress cube.npy out.h5 --workers 0", 2, "--workers"),
        ("decompress missing.h5 out.npy", 1, "no file"),
        ("decompress cube.npy out.npy", 1, "not an hsicompress file"),
        ("decompress short.h5 out.npy", 1, "cut short"),
        ("decompress cube.h5 cube.npy", 1, "--overwrite"),
        ("decompress cube.h5 out.jpg", 2, ".tif"),
        ("decompress cube.h5 out.npy --bands 15", 2, "1-14"),
        ("decompress cube.h5 out.npy --window 0:41,0:9", 2, "0:40,0:40"),
        ("decompress cube.h5 out.npy --window 5", 2, "cannot read"),
        ("report cube.h5 --csv cube.h5 --overwrite", 1, "never written over"),
        ("report cube.h5 --csv new.csv --json cube.npy", 1, "--overwrite"),
        ("report cube.h5 --original cube.npy", 2, "--html"),
        ("noise cube.npy --csv cube.npy --overwrite", 1, "never written over"),
        ("info junk.bin", 1, "not an hsicompress file"),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_nothing(folder, capsys, line, status, cause):
    (folder / "junk.bin").write_bytes(bytes(range(256)) * 9)
    for name in ("npy", "h5"):
        (folder / f"short.{name}").write_bytes((folder / f"cube.{name}").read_bytes()[:-99])
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert command(*line.split()) == status
    message = capsys.readouterr().err
    assert cause in message
    assert message.lower().count("error:") == 1
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_overwrite_replaces(folder):
    assert command("compress", "cube.npy", "cube.h5", "--overwrite", "--qs", 7) == 0
    assert hsicompress.read_report("cube.h5").qs.max() == 7
    assert names_in(folder) == ["cube.h5", "cube.npy"]


def test_band_names_stay_text_in_a_spreadsheet(folder):
    names = ["=cmd()", "+1", " @x", 'a,"b"\nc', "<b>{x}</b>"]
    array = xr.DataArray(scene(5, 20, 20), {"band_name": ("band", names)}, ("band", "y", "x"))
    hsicompress.compress(array, "named.h5")
    assert command("report", "named.h5", "--csv", "named.csv") == 0
    with (folder / "named.csv").open(newline="") as file:
        written = [row["name"] for row in csv.DictReader(file)]
    assert written == ["'=cmd()", "'+1", "' @x", *names[3:]]


@pytest.mark.parametrize("name", program.commands)
def test_every_flag_has_help(name):
    flags = [p for p in program.commands[name].params if p.param_type_name == "option"]
    assert all(flag.help for flag in flags)
    assert command(name, "--help") == 0


@pytest.mark.parametrize("arguments", [["--help"], ["info", "cube.h5"], ["verify", "cube.h5"]])
def test_light_commands_load_nothing_heavy(folder, arguments):
    program = (
        f"import sys; from hsicompress.__main__ import run; run({arguments}); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert not {"numba", "dask", "xarray", "rasterio", "scipy"} & set(loaded.stdout.split())
