"""A batch over a tree of folders, and over many small scenes."""

import hashlib
import json
import sys
import threading
import zipfile
from pathlib import Path

import numpy as np
import pytest

import hsicompress
from hsicompress._batch import processes
from hsicompress._batch.task import SceneTask
from scenes import command, names_in, scene

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")


@pytest.fixture(autouse=True)
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hsicompress.compress(scene(3, 20, 24), "seed.h5")
    Path("in").mkdir()


def put(name, text=None, **options):
    (path := Path("in", name)).parent.mkdir(parents=True, exist_ok=True)
    if text is None:
        hsicompress.decompress("seed.h5", path, **options)
    else:
        path.write_text(text)


def outputs(folder="out"):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*.h5"))


def test_each_product_is_found_once_and_the_rest_is_listed(capsys):
    for name in ("a/x.hdr", "b/x.tif", "b/deep/y.nc", "top.npy"):
        put(name)
    for band in (1, 2, 3):
        put(f"l1t/EO1H01_B00{band}_L1T.TIF", bands=[band])
    put("l1t/EO1H01_MTL_L1T.TXT", 'GROUP = L1_METADATA_FILE\nSENSOR_ID = "HYPERION"\nEND\n')
    put("enmap/E-SPECTRAL_IMAGE.TIF")
    put("enmap/E-QL_QUALITY_CLOUD.TIF", bands=[1])
    for name in ("a/notes.txt", "a/._x.hdr", "orphan.img"):
        put(name, "text")
    Path("in/done.h5").write_bytes(Path("seed.h5").read_bytes())
    with zipfile.ZipFile("in/papers.zip", "w") as bundle:
        bundle.writestr("paper.pdf", "text")
    if sys.platform != "win32":
        Path("in/again").symlink_to("b")
        Path("in/a/up").symlink_to("../..")
        Path("in/link.npy").symlink_to("top.npy")
    assert (
        command("batch", "in", "in/b", "--recursive", "--out-dir", "out", "--json", "t.json") == 0
    )
    assert outputs() == [
        *("a/x.h5", "b/deep/y.h5", "b/x.h5", "enmap/E-SPECTRAL_IMAGE.h5"),
        *("l1t/EO1H01_MTL_L1T.h5", "top.h5"),
    ]
    document, said = json.loads(Path("t.json").read_text()), capsys.readouterr().err
    assert [row["status"] for row in document["scenes"]] == ["compressed"] * 6
    left = {Path(item["path"]).name for item in document["summary"]["passed_over"]}
    assert left == {
        *("notes.txt", "._x.hdr", "orphan.img", "done.h5", "papers.zip", "E-QL_QUALITY_CLOUD.TIF")
    }
    assert all(name in said for name in left)


def test_broken_products_and_empty_trees_fail():
    assert hsicompress.batch("in", "out", recursive=True).attrs["failed"] == 1
    put("good.npy")
    put("empty.tif", "")
    put("alone.hdr")
    Path("in/alone.img").unlink()
    table = hsicompress.batch("in", "out", recursive=True)
    assert table.status.values.tolist() == ["failed", "failed", "compressed"]


def test_data_files_that_share_a_header_are_all_found():
    put("x.img")
    Path("in/x.dat").write_bytes(Path("in/x.img").read_bytes()[::-1])
    table = hsicompress.batch("in", "out", recursive=True)
    assert table.status.values.tolist() == ["compressed"] * 2
    assert len(outputs()) == 2


def test_outputs_inside_the_tree_are_not_taken_for_inputs():
    put("a/x.npy")
    for status in ("compressed", "skipped"):
        table = hsicompress.batch("in", "in/out", recursive=True)
        assert (table.status.item(), table.attrs["passed_over"]) == (status, "")
    assert outputs("in") == ["out/a/x.h5"]


def test_warnings_and_verdicts_are_shown_for_skipped_scenes_too():
    put("lossy.hdr")
    for status in ("compressed", "skipped"):
        with pytest.warns(hsicompress.HsicompressWarning, match=r"lossy\.hdr: .* with loss"):
            table = hsicompress.batch("in/lossy.hdr", "out")
        assert (table.status.item(), table.verdict.item()) == (status, "caution")
        assert "already compressed with loss" in table.warnings.item()
    old_columns = ["output", "status", "file_bytes", "ratio", "mse_over_noise", "message"]
    assert list(table.data_vars)[:6] == old_columns


def test_a_whole_product_is_digested_whole(capsys):
    put("x.hdr")
    put("x.txt", "cloud cover: 3%")

    def status(**options):
        table = hsicompress.batch("in", "out", recursive=True, whole_product=True, **options)
        assert not table.attrs["passed_over"]
        return table.status.item()

    assert (status(), status()) == ("compressed", "skipped")
    put("x.txt", "cloud cover: 4%")
    assert (status(), status(overwrite=True)) == ("failed", "compressed")
    assert command("info", "out/x.h5") == 0
    assert f"{hashlib.sha256(b'cloud cover: 4%').hexdigest()}  x.txt" in capsys.readouterr().out


@pytest.fixture
def small_scenes(monkeypatch):
    """This process does nothing until the other has been sent a scene."""
    sent, here, there = threading.Event(), SceneTask.compress, processes._Process.compress
    monkeypatch.setattr(processes, "SCENES_TO_A_PROCESS", 2)
    monkeypatch.setattr(SceneTask, "compress", lambda *given: sent.wait(120) and here(*given))
    monkeypatch.setattr(processes._Process, "compress", lambda *given: sent.set() or there(*given))
    for seed in range(4):
        np.save(f"in/{seed}.npy", scene(3, 20, 24, seed))
    return sent


@pytest.mark.usefixtures("exact_if_smaller")  # as the other processes do
def test_small_scenes_go_to_other_processes_and_give_the_same_bytes(small_scenes):
    assert hsicompress.batch("in", "out", recursive=True, workers=2).attrs["compressed"] == 4
    assert small_scenes.is_set()
    hsicompress.batch("in", "alone", recursive=True, workers=1)
    for name in names_in(Path("alone")):
        assert Path("out", name).read_bytes() == Path("alone", name).read_bytes()


def test_a_process_that_dies_costs_one_scene(small_scenes, monkeypatch):
    send = processes._Process.compress

    def kill_and_send(process, *given):
        process._process.kill()
        return send(process, *given)

    monkeypatch.setattr(processes._Process, "compress", kill_and_send)
    table = hsicompress.batch("in", "out", recursive=True, workers=2)
    assert (table.attrs["failed"], table.attrs["compressed"]) == (1, 3)
    assert "was killed" in "".join(table.message.values)
