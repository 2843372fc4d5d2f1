"""Outputs for people without hsicompress: deflated, cloud optimized, and pictures."""

import base64
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import rasterio.shutil
from numpy.testing import assert_array_equal
from PIL import Image
from rio_cogeo import cog_validate

import hsicompress
from format_helpers import RICH
from hsicompress._io.opening import open_source
from hsicompress._io.writing import write_cube
from scenes import command, names_in
from small_hyperion import compressed, counts, radiance

pytestmark = pytest.mark.filterwarnings("ignore:.*stored values")


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return compressed(tmp_path_factory.mktemp("handing") / "a.h5")


@pytest.mark.parametrize(
    ("suffix", "flag"), [("tif", "deflate"), ("nc", "deflate"), ("tif", "cog")]
)
def test_a_deflated_output_is_smaller_and_says_the_same(tmp_path, suffix, flag):
    cube = np.random.default_rng(0).integers(100, 110, (5, 600, 261), "i2")
    interleave = "bip" if flag == "cog" else "bil"
    labels = replace(RICH, interleave=interleave, domains={"IMAGERY": {"CLOUDCOVER": "3"}})
    path = compressed(tmp_path / "a.h5", cube, **vars(labels))
    plain, packed = tmp_path / f"plain.{suffix}", tmp_path / f"packed.{suffix}"
    hsicompress.decompress(path, plain, window="3:,5:")
    hsicompress.decompress(path, packed, window="3:,5:", **{flag: True})
    assert names_in(tmp_path) == ["a.h5", packed.name, plain.name]
    assert packed.stat().st_size < 0.7 * plain.stat().st_size
    assert_array_equal(hsicompress.open_cube(packed), cube[:, 3:, 5:])
    assert open_source(packed).metadata == open_source(plain).metadata
    if flag == "cog":
        assert cog_validate(packed, strict=True, quiet=True) == (True, [], [])
        with rasterio.open(packed) as tiff:
            assert tiff.overviews(1)


def test_a_full_disk_leaves_no_deflated_output(file, tmp_path, monkeypatch):
    def copy_half(source, target, copy=rasterio.shutil.copy, **options):
        copy(source, target, **options)
        target.write_bytes(target.read_bytes()[:-1000])

    monkeypatch.setattr(rasterio.shutil, "copy", copy_half)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=1000))
    for name in ("a.tif", "a.nc"):
        with pytest.raises(hsicompress.DataError, match="free space"):
            hsicompress.decompress(file, tmp_path / name, deflate=True)
    assert not names_in(tmp_path)


@pytest.mark.parametrize(("rgb", "bands"), [(None, [2, 1, 0]), ("865,640,640", [4, 2, 2])])
def test_a_picture_is_stretched_and_clear_where_samples_are_missing(file, tmp_path, rgb, bands):
    hsicompress.decompress(file, tmp_path / "a.png", rgb=rgb)
    picture = np.asarray(Image.open(tmp_path / "a.png"))
    seen = ~counts()[1][0]
    assert_array_equal(picture[..., 3], 255 * seen)
    for channel, band in zip(picture[seen].T, radiance()[bands][:, seen], strict=False):
        low, high = np.percentile(band, [2, 98])
        assert np.abs(channel - 255 * np.clip((band - low) / (high - low), 0, 1)).max() < 0.51


def test_a_picture_without_wavelengths_takes_band_numbers(tmp_path, capsys):
    path = compressed(tmp_path / "a.h5", wavelengths=None)
    assert command("decompress", path, tmp_path / "a.png") == 0
    assert "bands 11, 6, 2." in capsys.readouterr().err
    assert command("decompress", path, tmp_path / "b.png", "--rgb", "3,2,12") == 0
    assert "bands 3, 2, 12." in capsys.readouterr().err
    assert command("decompress", path, tmp_path / "c.png", "--rgb", "640,550,460") == 2
    assert "band numbers, 1-12" in capsys.readouterr().err


def test_the_report_shows_the_picture_without_the_original(file, tmp_path):
    assert command("report", file, "--html", tmp_path / "a.html") == 0
    hsicompress.decompress(file, tmp_path / "a.png")
    picture = base64.b64encode((tmp_path / "a.png").read_bytes()).decode()
    assert picture in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_no_level_of_a_cog_looks_like_strips(tmp_path):
    cube, labels = np.ones((1, 1100, 512), "i2"), RICH.select([0], 5, 0, 0)
    with write_cube(tmp_path / "a.tif", cube.shape, "i2", labels, overwrite=False, cog=True) as put:
        put(cube, 0, 0)
    assert cog_validate(tmp_path / "a.tif", strict=True, quiet=True) == (True, [], [])
