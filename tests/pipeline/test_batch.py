"""Many scenes at once."""

import csv
import os

import numpy as np
import pytest

import hsicompress
from scenes import command, names_in, scene

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")


@pytest.fixture
def sources(tmp_path):
    paths = [tmp_path / name for name in ("a/scene.npy", "b/scene.npy", "a/other.npy")]
    for seed, path in enumerate(paths):
        path.parent.mkdir(exist_ok=True)
        np.save(path, scene(3, 40, 40, seed))
    return paths


def statuses(sources, **options):
    out = sources[0].parents[1] / "out"
    return hsicompress.batch(sources, out, **options).status.values.tolist()


def test_a_bad_scene_does_not_stop_the_rest(sources, tmp_path, capsys):
    (bad := tmp_path / "=bad.hdr").write_text("ENVI\n")
    arguments = "--out-dir", tmp_path / "out", "--csv", tmp_path / "out/summary.csv"
    assert command("batch", bad, *sources, *arguments) == 1
    assert "=bad.hdr" in capsys.readouterr().err
    rows = list(csv.DictReader((tmp_path / "out/summary.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["failed", *["compressed"] * 3]
    for row, source in zip(rows[1:], sources, strict=True):  # namesakes did not collide
        assert np.abs(hsicompress.open(row["output"]).values - np.load(source)).mean() < 100
    assert command("batch", *sources, "--out-dir", tmp_path / "out") == 0
    assert capsys.readouterr().out.count("  skipped  ") == 3


def test_a_rerun_in_any_order_skips_what_is_done(sources):
    assert statuses(sources) == ["compressed"] * 3
    assert statuses(sources[::-1]) == statuses(sources, overwrite=True) == ["skipped"] * 3


def test_a_damaged_output_is_made_again(sources, tmp_path):
    statuses(sources)
    whole = (output := tmp_path / "out/other.h5").read_bytes()
    output.write_bytes(whole[:-1])
    assert statuses(sources) == ["skipped", "skipped", "compressed"]
    assert output.read_bytes() == whole


def test_other_options_or_other_samples_need_overwrite(sources):
    statuses(sources)
    assert statuses(sources, qs=5) == ["failed"] * 3
    times = sources[2].stat()
    np.save(sources[2], scene(3, 40, 40, seed=9))
    os.utime(sources[2], ns=(times.st_atime_ns, times.st_mtime_ns))
    assert statuses(sources) == ["skipped", "skipped", "failed"]
    assert statuses(sources, overwrite=True) == ["skipped", "skipped", "compressed"]


def test_a_header_and_its_data_are_one_scene(sources, tmp_path):
    hsicompress.compress(sources[0], tmp_path / "first.h5")
    hsicompress.decompress(tmp_path / "first.h5", tmp_path / "a/pair.img")
    assert statuses(sorted(tmp_path.glob("a/pair.*"))) == ["compressed", "skipped"]
    assert len(names_in(tmp_path / "out")) == 1


def test_a_bad_summary_name_is_refused_before_the_work(sources, tmp_path):
    assert command("batch", *sources, "--out-dir", tmp_path / "out", "--csv", sources[0]) == 1
    assert not list(tmp_path.glob("out/*"))
