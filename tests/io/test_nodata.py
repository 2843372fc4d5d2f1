"""Nodata that differs by band, or that was written with too few digits."""

import numpy as np
import pytest
import rasterio

import hsicompress
from format_helpers import open_noting, save, scene
from hsicompress._core.errors import HsicompressWarning
from hsicompress._io.opening import open_source

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
LOWEST = float(np.finfo("f4").min)


def envi(folder, cube, nodata):
    header = save(folder / "a.hdr", cube)
    header.write_text(f"{header.read_text()}data ignore value = {nodata}\n")
    return header


@pytest.mark.parametrize(
    ("dtype", "written", "held"),
    [
        ("f4", "-3.40282e+38", LOWEST),
        ("f4", "-3.4e38", LOWEST),
        ("f4", "-3.4e38", -3.4e38),  # as R writes it
        ("f4", "9.96921e+36", 9.969209968386869e36),
        ("f4", "-1.23457e+06", -1234567),
        ("f8", "-3.4028235e+38", LOWEST),
        ("f8", "-1.79769e+308", float(np.finfo("f8").min)),
        ("f8", "-9999.9", float(np.float32(-9999.9))),
        ("f8", "-9999.9", -9999.9),
        ("i4", "-2.14748e+09", -(2**31)),
        ("u4", "4.29497e+09", 2**32 - 1),
        ("i4", "-999999", -999999),
    ],
)
def test_the_samples_say_what_a_rounded_nodata_means(tmp_path, dtype, written, held):
    cube = scene(dtype=dtype)
    cube[:, :2, :3] = held
    found, notes = open_noting(envi(tmp_path, cube, written))
    assert not notes and cube.dtype.type(found.metadata.nodata) == cube[0, 0, 0]


def test_a_rounded_limit_that_the_sample_misses(tmp_path):
    found = open_source(envi(tmp_path, scene(dtype="f4"), "-3.40282e+38")).metadata
    assert (found.nodata, found.missing_values) == (LOWEST, (float(np.float32(-3.40282e38)),))


def test_each_band_has_its_own(tmp_path):
    cube = scene((4, 20, 30))
    cube[:, 0, 0], cube[:, 0, 1] = -9999, 7
    source = envi(tmp_path, cube, "{-9999, -9999, 7, 7}")
    hsicompress.compress(source, packed := tmp_path / "a.h5", mode="lossless")
    with pytest.warns(HsicompressWarning, match="nodata differs by band"):
        hsicompress.decompress(packed, tmp_path / "all.tif")
    assert open_source(tmp_path / "all.tif").metadata.band_extra["band nodata"][2] == "7"
    hsicompress.decompress(packed, tmp_path / "last.tif", bands=[3, 4])
    with rasterio.open(tmp_path / "last.tif") as file:
        assert file.nodata == 7
    masked = np.isnan(hsicompress.open(packed, mask_and_scale=True, chunks=None).values)
    assert masked[:, 0, 1].tolist() == [False, False, True, True] and masked[:2, 0, 0].all()
