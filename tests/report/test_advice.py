"""`advise` foretells each mode's file from a sample, and recommends a mode for each use."""

import json

import numpy as np
import pytest

import hsicompress
from hsicompress._codec.modes import MODES
from scenes import clean_cube, command, names_in, noisy, scene

pytestmark = [
    pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning"),
    pytest.mark.usefixtures("exact_if_smaller"),
]


def assert_foretold(advice, cube, folder, tolerance, **options):
    for mode in advice.mode.values.tolist():
        own = {k: v for k, v in options.items() if k not in MODES[mode].refused_options}
        real = hsicompress.compress(cube, folder / f"{mode}.h5", mode=mode, **own).attrs
        row = advice.sel(mode=mode)
        for name in ("file_bytes", "saving", "mse_over_noise"):
            assert row[name].item() == pytest.approx(real[name], rel=tolerance), (mode, name)
        assert row.verdict == real["verdict"]


@pytest.mark.parametrize("options", [{}, {"max_error": 9}, {"target_ratio": 4, "drop_bands": 2}])
def test_a_small_cube_is_coded_whole_with_the_flags_given(tmp_path, options):
    cube = scene(24, 64, 64)
    advice = hsicompress.advise(cube, **options)
    assert sorted(advice.mode.values) == sorted(MODES)
    assert_foretold(advice, cube, tmp_path, 0.01, **options)
    assert (advice.max_error <= options.get("max_error", np.inf)).all()


def test_a_sample_stands_for_a_scene_with_fill_and_dark_and_bright_parts(tmp_path, monkeypatch):
    monkeypatch.setattr("hsicompress._pipeline.advice.sample.FEWEST_SAMPLES", 0)
    clean = clean_cube(24, 640, 128)
    clean[:, :200] = 0.02 * clean[:, :200] + 20  # water
    cube, (y, x) = noisy(clean), np.mgrid[:640, :128]
    cube[:, abs(x - 30 - y / 10) > 36] = 0  # a slanted swath
    advice = hsicompress.advise(cube, tile="32x32")
    assert advice.coded_tiles <= advice.tiles / 5
    assert_foretold(advice, cube, tmp_path, 0.1, tile="32x32")


def test_weak_signals_are_measured_and_decide_the_mode_for_science():
    advice, coarse = hsicompress.advise(scene()), hsicompress.advise(scene(), qs=60)
    kept = advice.weak_signal_kept
    assert kept.sel(mode="near-lossless") >= 0.95
    assert kept.sel(mode="spectral") < 0.85 <= kept.sel(mode="band")
    assert coarse.weak_signal_kept.sel(mode="spectral") < kept.sel(mode="spectral")
    assert (advice.copy_of_record, advice.browsing) == ("lossless", "spectral")
    assert advice.science in ("band", "near-lossless")
    assert coarse.science == coarse.browsing == "lossless"


@pytest.mark.parametrize("cube", [np.zeros((3, 9, 9), "i2"), np.ones((1, 1, 1), "i2")])
def test_a_cube_with_no_noise_is_best_kept_exactly(cube):
    advice = hsicompress.advise(cube)
    assert (advice.weak_signal_kept == 1).all()
    assert advice.science == advice.browsing == "lossless"


def test_the_rest_of_a_whole_product_is_counted(tmp_path):
    (product := tmp_path / "product").mkdir()
    np.save(product / "cube.npy", scene(14, 40, 40))
    (product / "notes.bin").write_bytes(np.random.default_rng(0).bytes(50_000))
    advice = hsicompress.advise(product, whole_product=True)
    assert_foretold(advice, product, tmp_path, 0.03, whole_product=True)


def test_the_command_prints_a_row_a_mode_and_writes_only_its_table(tmp_path, capsys):
    np.save(source := tmp_path / "cube.npy", scene(14, 40, 40))
    assert command("advise", source, "--band-axis", 0) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines[1:5]] == [
        "lossless",
        "near-lossless",
        "band",
        "spectral",
    ]
    assert [line.split(":")[0] for line in lines[6:9]] == [
        "For a copy of record",
        "For science",
        "For browsing",
    ]
    assert command("advise", source, "--mode", "lossless", "--json", tmp_path / "a.json") == 0
    (row,) = json.loads((tmp_path / "a.json").read_text())["modes"]
    assert row["saving"] == source.stat().st_size / row["file_bytes"]
    assert command("advise", source, "--csv", source, "--overwrite") != 0
    assert names_in(tmp_path) == ["a.json", "cube.npy"]
