"""`verify` and `info` on many files, folders and URLs."""

import csv
import io
import json
import shutil
import threading
from pathlib import Path

import fsspec
import h5py
import pytest

import hsicompress
from damage import flip, stream_start
from hsicompress._container.cube import CompressedCube
from hsicompress._container.versions import FORMAT_VERSION
from hsicompress._core.bytestream import BrokenStream
from hsicompress._jobs import inventory
from scenes import command, scene

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
GOOD = ["tree/a.h5", "tree/deep/renamed.bin", "tree/deep/v1.h5"]
BAD = ["tree/b.h5", "tree/empty.h5"]


@pytest.fixture(autouse=True)
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tree/deep").mkdir(parents=True)
    hsicompress.compress(scene(3, 20, 24), GOOD[0])
    for name in (GOOD[1], BAD[0], "tree/.a.h5.part"):
        shutil.copyfile(GOOD[0], name)
    shutil.copyfile(Path(__file__).parents[1] / "fixtures/v1/band-dct.h5", GOOD[2])
    flip(Path(BAD[0]), stream_start(BAD[0], 0, 1))
    for name in (BAD[1], "tree/notes.txt"):
        Path(name).touch()
    h5py.File("tree/foreign.h5", "w").close()


def rows_of(text):
    return {Path(row["file"]).as_posix(): row for row in csv.DictReader(io.StringIO(text))}


def test_verify_gives_a_row_for_each_file_and_goes_on(capsys):
    assert command("verify", "gone.h5", "tree", GOOD[0], "--csv", "-", "--json", "v.json") == 1
    out, err = capsys.readouterr()
    assert len(out.splitlines()) == 1 + 6 + 1  # the damage takes two lines
    rows = rows_of(out)
    assert {name: row["status"] for name, row in rows.items()} == {
        **dict.fromkeys(GOOD, "intact"),
        **dict.fromkeys(["gone.h5", *BAD], "failed"),
    }
    assert "bands 1-3, rows 0:20" in rows[BAD[0]]["message"]
    assert err.count("error:") == 3 and "foreign.h5" in err
    assert json.loads(Path("v.json").read_text())["summary"] == {"intact": 3, "failed": 3}


def test_verify_as_text(capsys):
    assert command("verify", GOOD[0]) == 0
    assert capsys.readouterr().out == f"{Path(GOOD[0])} is intact: all 6 checksums match.\n"
    assert command("verify", "tree/deep") == 0
    assert capsys.readouterr().out.count("intact") == 3
    assert command("verify", "tree/deep", "--quiet") == 0
    assert capsys.readouterr() == ("", "")
    Path("nothing").mkdir()
    assert command("verify", "nothing") == 1


def test_a_note_is_no_failure(capsys):
    with h5py.File(GOOD[0], "r+") as file:
        file.attrs["project"] = "ours"
    assert command("verify", GOOD[0]) == 0
    assert "note:" in capsys.readouterr().err


def test_files_are_checked_at_the_same_time(monkeypatch):
    both, check = threading.Barrier(2, timeout=30), inventory.verify_file
    monkeypatch.setattr(inventory, "verify_file", lambda *given: (both.wait(), check(*given))[1])
    assert command("verify", *GOOD[:2], "--workers", 2) == 0


def test_decode_finds_what_checksums_cannot(monkeypatch):
    assert command("verify", *GOOD, "--decode") == 0

    def broken(*_):
        raise BrokenStream("planted")

    monkeypatch.setattr(CompressedCube, "salvage", broken)
    assert command("verify", *GOOD) == 0
    assert command("verify", *GOOD, "--decode") == 1
    with pytest.raises((hsicompress.DataError, BrokenStream)):
        hsicompress.verify(GOOD[0], decode=True)


def test_verify_in_python():
    hsicompress.verify("tree/deep")
    hsicompress.verify(io.BytesIO(Path(GOOD[0]).read_bytes()))
    with pytest.raises(hsicompress.DataError, match=r"(?s)b\.h5 is damaged.*empty\.h5"):
        hsicompress.verify("tree")


def test_info_on_many_files(capsys):
    assert command("info", GOOD[0], "--json") == 0
    single = json.loads(capsys.readouterr().out)
    assert command("info", "tree", "--json", "--csv", "i.csv") == 1
    listed = json.loads(capsys.readouterr().out)
    assert listed[0] == single and "error" in listed[2]
    rows = rows_of(Path("i.csv").read_text())
    assert [rows[name]["verdict"] for name in BAD] == ["bad", "unreadable"]
    assert [rows[name]["format_version"] for name in GOOD] == [str(FORMAT_VERSION)] * 2 + ["1"]
    assert command("info", *GOOD) == 0
    header, *lines = capsys.readouterr().out.splitlines()
    assert "verdict" in header and len(lines) == 3 and "3x20x24" in lines[0]


def test_a_table_never_replaces_a_file_that_it_is_about():
    assert command("verify", "tree", "--csv", GOOD[0], "--overwrite") == 1
    hsicompress.verify(GOOD[0])


def test_urls_and_folders_of_them(capsys, request):
    memory = fsspec.filesystem("memory")
    memory.pipe({f"/many/{name}": Path(name).read_bytes() for name in (GOOD[0], BAD[0])})
    request.addfinalizer(lambda: memory.rm("/many", recursive=True))
    url = f"memory://many/{GOOD[0]}"
    hsicompress.verify(url, decode=True, storage_options={})
    assert command("info", url, "--json", "--storage-options", "{}") == 0
    assert json.loads(capsys.readouterr().out)["file"] == url
    assert command("decompress", url, "x.npy", "--storage-options", "{}") == 0
    assert command("verify", "memory://many/", "--csv", "-") == 1
    assert [row["status"] for row in rows_of(capsys.readouterr().out).values()] == [
        *("intact", "failed")
    ]
