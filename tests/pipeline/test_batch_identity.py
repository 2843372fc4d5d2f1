"""A batch never gives one scene's output to another, and always finds a scene's own."""

import hashlib
import shutil
from pathlib import Path

import numpy as np
import pytest

import hsicompress
from damage import flip, stream_start, zero
from scenes import names_in, scene

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
RELEASE1 = Path(__file__).parents[1] / "fixtures/release1-batch"
RELEASE1_OPTIONS = {
    **{"mode": "spectral", "qs": 5, "max_error": 40, "noise": "sources/noise.csv"},
    **{"drop_bands": "2", "nodata": -1, "band_axis": 0},
}


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, seed):
    Path(name).parent.mkdir(exist_ok=True)
    np.save(name, scene(3, 20, 24, seed))
    return name


def batch(*sources, out="out", **options):
    table = hsicompress.batch(sources, out, **options)
    pairs = zip(table.status.values.tolist(), table.output.values.tolist(), strict=True)
    return [(status, Path(output).name) for status, output in pairs]


def test_a_namesake_never_takes_the_output_of_a_deleted_source():
    assert batch(save("a/x.npy", 1)) == [("compressed", "x.h5")]
    first = Path("out/x.h5").read_bytes()
    shutil.rmtree("a")
    [(status, name)] = batch(save("b/x.npy", 2), overwrite=True)
    assert status == "compressed" and name.startswith("x-b-")
    assert Path("out/x.h5").read_bytes() == first
    zero(Path("out/x.h5"), 0)  # damaged, it is still the first scene's
    assert batch(save("c/X.npy", 3), overwrite=True)[0][1].startswith("X-c-")
    assert batch(save("d/x.npy", 4), overwrite=True)[0][1].startswith("x-d-")


def test_a_rerun_finds_each_output_in_any_company():
    [(_, a)] = batch(save("a/x.npy", 1))
    (_, b), (_, c) = batch(save("b/x.npy", 2), save("c/x.npy", 3))
    assert len({a, b, c}) == 3
    assert batch("c/x.npy", "a/x.npy") == [("skipped", c), ("skipped", a)]
    Path("out", a).unlink()
    assert batch("b/x.npy") == [("skipped", b)]


def test_a_moved_source_is_the_same_scene_and_a_changed_one_too():
    batch(save("a/x.npy", 1))
    Path("a").rename("b")
    assert batch("b/x.npy") == [("skipped", "x.h5")]
    assert batch("b/x.npy", qs=5) == [("failed", "")]
    assert batch("b/x.npy", qs=5, overwrite=True) == [("compressed", "x.h5")]
    assert batch(save("b/x.npy", 2), overwrite=True) == [("compressed", "x.h5")]


def test_copies_share_an_output_until_they_differ():
    sources = save("a/x.npy", 1), save("b/x.npy", 1), save("b/y.npy", 1)
    assert batch(*sources) == [("compressed", "x.h5"), ("skipped", "x.h5"), ("compressed", "y.h5")]
    save("a/x.npy", 2)
    (status, name), second = batch(*sources[:2], overwrite=True)
    assert (status, second) == ("compressed", ("skipped", "x.h5"))
    assert batch(save("a/x.npy", 3), overwrite=True) == [("compressed", name)]


def test_a_scene_is_found_by_any_of_its_files():
    hsicompress.compress(scene(3, 20, 24), "first.h5")
    hsicompress.decompress("first.h5", "x.img.hdr")
    assert batch("x.img") == [("compressed", "x.h5")]
    assert batch("x.img.hdr") == [("skipped", "x.h5")]


def test_two_data_files_of_one_header_are_two_scenes():
    hsicompress.compress(scene(3, 20, 24), "first.h5")
    hsicompress.decompress("first.h5", "x.img")
    assert batch("x.hdr") == [("compressed", "x.h5")]
    Path("x.dat").write_bytes(Path("x.img").read_bytes()[::-1])
    assert batch("x.dat", overwrite=True)[0][1] not in ("x.h5", "")


def test_overwrite_spares_a_cube_that_has_the_outputs_name():
    Path("out").mkdir()
    Path(save("other.npy", 2)).rename("out/x.h5")
    assert batch(save("x.npy", 1), overwrite=True) == [("failed", "")]
    assert np.array_equal(np.load("out/x.h5"), scene(3, 20, 24, 2))


def test_outputs_of_release_1_are_skipped():
    shutil.copytree(RELEASE1, ".", dirs_exist_ok=True)
    sources = [f"sources/{name}" for name in ("plain.npy", "flat.img", "tagged.tif")]
    assert [status for status, _ in batch(*sources, out="default")] == ["skipped"] * 3
    assert batch(sources[0], out="options", **RELEASE1_OPTIONS) == [("skipped", "plain.h5")]
    found = batch(save("b/plain.npy", 1), sources[0], out="default", overwrite=True)
    assert found[1] == ("skipped", "plain.h5") and found[0][1].startswith("plain-b-")


@pytest.mark.parametrize("mode", ["band", "spectral", "near-lossless", "lossless"])
def test_outputs_of_release_2_are_skipped(mode):
    shutil.copytree(RELEASE1 / "sources", "sources")
    shutil.copytree(RELEASE1.with_name("release2-batch") / mode, "out")
    options = {"mode": mode, "whole_product": mode == "lossless"}
    assert batch("sources/flat.img", **options) == [("skipped", "flat.h5")]


@pytest.mark.parametrize("is_tagged", [False, True])
def test_outputs_of_release_1_are_replaced_as_they_were(is_tagged):
    shutil.copytree(RELEASE1 / "sources", "sources")
    source = Path("sources/plain.npy")
    tag = hashlib.sha256(bytes(source.resolve())).hexdigest()[:8]
    name = f"plain-sources-{tag}.h5" if is_tagged else "plain.h5"
    Path("out").mkdir()
    shutil.copyfile(RELEASE1 / "default/plain.h5", output := Path("out", name))
    assert batch(source) == [("skipped", name)]
    assert batch(source, qs=5) == [("failed", "")]
    assert batch(source, qs=5, overwrite=True) == [("compressed", name)]
    output.write_bytes((RELEASE1 / "default/plain.h5").read_bytes()[:-1])
    assert batch(source) == [("compressed", name)]
    flip(output, stream_start(output, 0, 1))
    assert batch(source) == [("compressed", name)]
    assert names_in(Path("out")) == [name]
