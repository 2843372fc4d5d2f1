"""`compare` measures what it says, over the samples that it says, and hides none."""

import json
import subprocess
import sys
import warnings

import numpy as np
import pytest
from scipy.io import savemat

import hsicompress
from format_helpers import geotiff, save
from hsicompress._core.errors import DataError, HsicompressWarning
from hsicompress._core.metadata import Metadata
from hsicompress._pipeline import compare as pipeline
from scenes import command


@pytest.fixture(scope="module")
def cube():
    random = np.random.default_rng(0)
    scene = 900 + 300 * np.sin(np.arange(48)[:, None] / 7) * np.cos(np.arange(40) / 5)
    samples = scene * np.linspace(1, 2, 10)[:, None, None] + random.normal(0, 9, (10, 48, 40))
    samples = samples.astype(np.int16)
    samples[3], samples[:, 0], samples[:, 40:, :6], samples[5, 20, 20] = 0, -32767, 0, 7
    return samples


@pytest.fixture(scope="module")
def packed(cube, tmp_path_factory):
    path = tmp_path_factory.mktemp("compare") / "cube.h5"
    hsicompress.compress(cube, path, nodata=7, workers=1)
    return path


def test_the_figures_follow_their_definitions():
    source = np.random.default_rng(1).uniform(50, 150, (3, 20, 20))
    other = source + np.random.default_rng(2).normal(1, 2, source.shape)
    result, errors = hsicompress.compare(source, other), other - source
    mse = (errors**2).mean((1, 2))
    assert result["mse"].values == pytest.approx(mse)
    assert result["bias"].values == pytest.approx(errors.mean((1, 2)))
    assert result["max_error"].values == pytest.approx(abs(errors).max((1, 2)))
    assert result["psnr"].values == pytest.approx(10 * np.log10(np.ptp(source, (1, 2)) ** 2 / mse))
    cosines = (source * other).sum(0) / np.sqrt((source**2).sum(0) * (other**2).sum(0))
    angles = np.degrees(np.arccos(cosines))
    assert result.attrs["spectral_angle_mean"] == pytest.approx(angles.mean())
    assert result.attrs["spectral_angle_max"] == pytest.approx(angles.max())


def test_bytes_have_a_peak_of_255_and_do_not_wrap():
    source = np.arange(100, 116, dtype=np.uint8).reshape(4, 4)
    result = hsicompress.compare(source, source - 1)
    assert (result["bias"].item(), result["psnr"].item()) == pytest.approx((-1, 48.1308))
    assert np.isnan([result["ms_ssim"].item(), result.attrs["spectral_angle_mean"]]).all()


def test_the_errors_are_the_reports(cube, packed):
    result, report = hsicompress.compare(cube, packed), hsicompress.read_report(packed)
    live = report["status"].values != "dead"
    for name in ("mse", "max_error"):
        assert result[name].values[live] == pytest.approx(report[name].values[live], rel=1e-5)
    assert result.attrs["live_bands"] == 9
    assert result.attrs["lost_samples"] == result.attrs["invented_samples"] == 0


def test_strips_and_workers_change_nothing(cube, packed, monkeypatch):
    whole = hsicompress.compare(cube, packed, workers=1)
    monkeypatch.setattr(pipeline, "STRIP_PIXELS", 5 * 40)
    monkeypatch.setattr(pipeline, "ANGLE_SAMPLES", 100)
    cut = hsicompress.compare(cube, packed, workers=2)
    for name in whole.data_vars:
        np.testing.assert_allclose(cut[name], whole[name], rtol=1e-9)
    assert cut.attrs["spectral_angle_mean"] == pytest.approx(whole.attrs["spectral_angle_mean"])


def test_samples_that_are_valid_on_one_side_are_counted(cube):
    other = cube.astype(np.float32)
    other[1, 5, :3], other[2, 0, :2] = (np.nan, np.inf, -9999), 500
    with pytest.warns(HsicompressWarning) as caught:
        result = hsicompress.compare(cube, other)
    assert [str(w.message)[:19] for w in caught] == ["3 samples of band 2", "2 samples of band 3"]
    assert (result.attrs["lost_samples"], result.attrs["invented_samples"]) == (3, 2)
    assert (result["mse"] == 0).all()


def test_a_cube_with_nothing_valid_has_no_figures():
    nothing = np.full((2, 16, 16), np.nan, np.float32)
    result = hsicompress.compare(nothing, nothing)
    assert result["mse"].isnull().all()
    assert result.attrs["measured_samples"] == result.attrs["lost_samples"] == 0


def test_dropped_bands_are_named_and_stay_out_of_the_summary(cube, tmp_path):
    report = hsicompress.compress(cube, tmp_path / "few.h5", drop_bands=[2], workers=1)
    result = hsicompress.compare(cube, tmp_path / "few.h5")
    assert result.attrs["dropped_bands"] == "2"
    assert result["mse"].values[1] == pytest.approx(report["mse"].values[1], rel=1e-5)
    assert result.attrs["max_error"] == report.attrs["max_error"]
    assert result.attrs["spectral_angle_max"] < 3


@pytest.mark.parametrize("bands", [[1, 2], [9, 3, 5]])
@pytest.mark.parametrize("suffix", [".hdr", ".tif", ".nc"])
def test_a_subset_is_matched_by_band_number(cube, packed, tmp_path, bands, suffix):
    hsicompress.decompress(packed, part := tmp_path / f"part{suffix}", bands=bands)
    result = hsicompress.compare(cube, part, nodata=7)
    expected = hsicompress.compare(cube, packed).sel(band=sorted(bands))
    assert result["band"].values.tolist() == sorted(bands)
    assert result["mse"].values == pytest.approx(expected["mse"].values)
    assert result.attrs["invented_samples"] == 0


def test_cubes_that_do_not_match_are_refused(cube):
    with pytest.raises(DataError, match="10 x 48 x 40 and 10 x 20 x 40"):
        hsicompress.compare(cube, cube[:, :20])
    with pytest.raises(DataError, match="does not say which bands"):
        hsicompress.compare(cube, cube[4:])


@pytest.mark.parametrize("name", ["back.npy", "back.hdr", "back.nc", "copy.mat", "copy.npy"])
def test_reading_options_reach_only_files_like_the_source(cube, packed, tmp_path, name):
    other, restored = tmp_path / name, hsicompress.open(packed).values.transpose(1, 2, 0)
    savemat(tmp_path / "cube.mat", {"a": cube.transpose(1, 2, 0), "b": cube.transpose(1, 2, 0) + 1})
    savemat(tmp_path / "copy.mat", {"a": restored, "b": restored + 1})
    np.save(tmp_path / "copy.npy", restored)
    if not other.exists():
        hsicompress.decompress(packed, other)
    with warnings.catch_warnings(action="error", category=HsicompressWarning):
        warnings.filterwarnings("ignore", ".*not carried over")
        result = hsicompress.compare(
            tmp_path / "cube.mat", other, variable="a", band_axis=2, nodata=7
        )
    assert result["mse"].values == pytest.approx(hsicompress.compare(cube, packed)["mse"].values)


def test_the_command_prints_a_summary_and_strict_json(packed):
    command = [sys.executable, "-m", "hsicompress", "compare", packed, packed]
    text = subprocess.check_output(command, text=True)
    assert "Spectral angle over 9 live bands: mean 0," in text
    assert "only 2 of its 5 scales" in text
    first = json.loads(subprocess.check_output([*command, "--json", "-"]))["bands"][0]
    assert (first["mse"], first["psnr"], first["ms_ssim"]) == (0, None, 1)


def test_a_window_is_measured_like_a_cube_of_its_own(cube, packed):
    restored = hsicompress.open(packed).values
    part = hsicompress.compare(cube, packed, window="5:45,3:30")
    alone = hsicompress.compare(cube[:, 5:45, 3:30], restored[:, 5:45, 3:30], nodata=7)
    assert part.identical(alone)


@pytest.mark.parametrize("kind", ["array", "npy", "tif"])
def test_a_mask_leaves_out_all_else(cube, tmp_path, kind):
    lake, other = np.zeros(cube.shape[1:], bool), cube.copy()
    lake[10:30, 8:20] = True
    other[:, lake] += 3
    other[:, 35:38] = -9999  # lost, but not in the lake
    np.save(tmp_path / "lake.npy", lake)
    geotiff(tmp_path / "lake.tif", np.where(lake, 2, 255)[None].astype("u1"), nodata=255)
    mask = lake if kind == "array" else tmp_path / f"lake.{kind}"
    result = hsicompress.compare(cube, other, mask=mask, window="20:48,:", nodata=7)
    assert (result.mse == 9).all() and result.lost_samples == 0
    assert result.measured_samples == 10 * 10 * 12


def test_masks_that_do_not_fit_are_refused(cube, tmp_path, capsys):
    source, lake = tmp_path / "a.tif", tmp_path / "lake.tif"
    save(source, cube, Metadata(transform=(0, 30, 0, 0, 0, -30)))
    ones = np.ones((1, *cube.shape[1:]), "u1")
    cases = {"48 x 40": (ones[:, 1:], 0), "no pixel": (0 * ones, 0), "another map": (ones, 90)}
    for said, (values, left) in cases.items():
        save(lake, values, Metadata(transform=(left, 30, 0, 0, 0, -30)), overwrite=True)
        assert command("compare", source, source, "--mask", lake) == 2
        assert said in capsys.readouterr().err
