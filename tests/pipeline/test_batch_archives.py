"""A batch beside another, and among files that are no scenes."""

import os
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import hsicompress
from format_helpers import geotiff
from hsicompress._batch import job
from hsicompress._io.files import neighbours
from product_helpers import CUBE, SCENE, tree, write
from scenes import command, restored

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
WHOLE = {"recursive": True, "whole_product": True, "mode": "lossless"}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def overtaken(monkeypatch, other_run):
    """Let another run do all its work just after the next batch has chosen its outputs."""
    claim = job.claim_outputs

    def claim_and_wait(*given):
        claims = claim(*given)
        monkeypatch.setattr(job, "claim_outputs", claim)
        other_run()
        return claims

    monkeypatch.setattr(job, "claim_outputs", claim_and_wait)


def batch(source, **options):
    return hsicompress.batch([source], "out", **{"mode": "lossless"} | options)


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_name_that_another_scene_took_meanwhile_is_left_to_it(overwrite, monkeypatch):
    write(Path("a"), SCENE)
    write(Path("b"), SCENE | {"scene.img": (CUBE + 1).tobytes()})
    overtaken(monkeypatch, lambda: batch("b/scene.hdr"))
    row = batch("a/scene.hdr", overwrite=overwrite)
    assert row.status.item() == "compressed"
    np.testing.assert_array_equal(restored(row.output.item()), CUBE)
    np.testing.assert_array_equal(restored("out/scene.h5"), CUBE + 1)
    assert batch("a/scene.hdr").status.item() == "skipped"


@pytest.mark.parametrize(("options", "status"), [({}, "skipped"), ({"nodata": -1}, "failed")])
def test_what_another_run_made_of_the_scene_is_never_replaced(options, status, monkeypatch):
    write(Path("a"), SCENE)
    made = {}
    overtaken(
        monkeypatch, lambda: (batch("a/scene.hdr", **options), made.update(tree(Path("out"))))
    )
    assert batch("a/scene.hdr", overwrite=True).status.item() == status
    assert tree(Path("out")) == made


@pytest.mark.parametrize("whole_product", [False, True])
def test_what_looks_like_data_and_is_not_read_fails(whole_product):
    samples = CUBE.tobytes()
    data = ["orphan.bil", "b/orphan.dat", "a/scene2.img", "x.tif.part", "x.img.gz", "x.7z"]
    others = {
        "a/notes.txt": b"a",
        "log.gz": samples,
        "paper.pdf": samples,
        "text.dat": b"1 2\n" * 2000,
    }
    write(Path("in"), dict.fromkeys(data, samples) | others)
    write(Path("in/a"), SCENE)
    shutil.make_archive("in/delivery", "gztar", write(Path("packed"), SCENE))
    shutil.make_archive("in/papers", "xztar", write(Path("papers"), {"a.pdf": b"a"}))
    table = batch("in", recursive=True, whole_product=whole_product)
    rows = dict(zip(table.input.values, table.status.values, strict=True))
    if whole_product:  # the tar takes what lies around it, and says so
        assert str(Path("in", data.pop(1))) in "".join(table.message.values)
    expected = dict.fromkeys(data, "failed") | dict.fromkeys(
        ["a/scene.hdr", "delivery.tar.gz"], "compressed"
    )
    assert rows == {str(Path("in", name)): status for name, status in expected.items()}
    assert command("batch", "in", "--recursive", "--out-dir", "again", "--mode", "lossless") == 1


def test_a_zarr_store_is_one_scene():
    zarr = pytest.importorskip("zarr")
    zarr.create_array("in/scene.zarr", data=CUBE, chunks=(3, 50, 70), compressors=None)
    assert batch("in", recursive=True, band_axis=0).output.item() == str(Path("out/scene.h5"))
    hsicompress.verify("out", against="in")


def test_a_picture_for_each_band_is_one_scene():
    write(Path("in"), {"toy": None})
    for number, band in enumerate(CUBE.astype("u2")):
        Image.fromarray(band).save(f"in/toy/band{number}.png")
    assert batch("in", recursive=True).output.item() == str(Path("out/toy.h5"))
    hsicompress.verify("out", against="in")


@pytest.mark.parametrize(("whole_product", "outputs"), [(False, 2), (True, 1)])
def test_both_detectors_of_an_enmap_scene_are_kept(whole_product, outputs):
    write(Path("in"), {"E-METADATA.XML": b"<level_X/>"})
    for name, cube in ("VNIR", CUBE[:4]), ("SWIR", CUBE[4:]):
        geotiff(Path(f"in/E-SPECTRAL_IMAGE_{name}.TIF"), cube)
    assert batch("in", recursive=True, whole_product=whole_product).attrs["compressed"] == outputs
    assert command("verify", "out", "--against", "in", "--csv", "t.csv") == (not whole_product)
    assert Path("t.csv").read_text().count("not held") == (not whole_product)


def test_whole_products_keep_the_files_around_them():
    around = {"notes.txt": b"a", ".git/head": b"b", "docs/manual.pdf": b"c"}
    write(Path("in/a/capture"), SCENE)
    write(Path("in/a"), around)
    write(Path("in/b"), SCENE)
    write(Path("in"), {"README": b"of all"})
    table = hsicompress.batch("in", "out", **WHOLE)
    assert "README" in table.attrs["passed_over"] and table.attrs["passed_over"].count("path") == 1
    hsicompress.restore("out/a/capture/scene.h5", "back")
    assert tree(Path("back")) == tree(Path("in/a"))

    def statuses(**options):
        return hsicompress.batch("in", "out", **WHOLE, **options).status.values.tolist()

    assert statuses() == ["skipped"] * 2
    write(Path("in"), {"a/notes.txt": b"other", "b/new.txt": b"new"})
    assert statuses() == ["failed", "compressed"]  # only the first would lose something
    assert statuses(overwrite=True) == ["compressed", "skipped"]
    shutil.copy("in/README", "out")
    hsicompress.verify("out", against="in", identical=True)


@pytest.mark.parametrize(("out", "count"), [("out", 1), ("in", 2)])
def test_a_crowded_folder_is_listed_once_for_all_its_scenes(out, count, monkeypatch):
    for number in range(4):
        write(Path("in"), {f"s{number}{name[5:]}": content for name, content in SCENE.items()})
    listings, listdir = [], os.listdir
    monkeypatch.setattr(neighbours, "_BATCH_PATIENCE", 1e9)  # as if listing it were slow
    monkeypatch.setattr(neighbours, "_SECOND", 1)  # as if the folder had long been at rest
    monkeypatch.setattr(
        os, "listdir", lambda path: listings.append(Path(path).name) or listdir(path)
    )
    table = hsicompress.batch(Path("in").glob("*.hdr"), out, **WHOLE | {"workers": 1})
    assert (table.attrs["compressed"], listings.count("in")) == (4, count)


def test_two_batches_that_are_killed_leave_an_archive_that_holds_the_tree(tmp_path):
    script = runpy.run_path(Path(__file__).parents[2] / "scripts/trial_archive.py")
    script["trial"](tmp_path, products=8, kills=1, changes=2, seed=0)
