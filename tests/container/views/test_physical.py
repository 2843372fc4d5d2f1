"""Physical values: `mask_and_scale`, --scale, and the scale that each output carries."""

import warnings
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import rasterio
import spectral
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import hsicompress
from hsicompress import HsicompressWarning
from scenes import command, scene
from small_hyperion import DEAD, GAINS, METADATA, compressed, counts, radiance

FIXTURES = Path(__file__).parents[2] / "fixtures"
pytestmark = pytest.mark.filterwarnings("ignore:.*undeclared fill")


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return compressed(tmp_path_factory.mktemp("physical") / "scene.h5")


def physical(path, **options):
    return hsicompress.open(path, chunks=None, mask_and_scale=True, **options)


def test_each_band_has_its_own_gain_and_nan_where_nothing_was_measured(file):
    assert_array_equal(physical(file), radiance(), strict=True)
    assert_array_equal(xr.open_dataarray(file, mask_and_scale=True), radiance())
    for band in (0, 3):  # alone, a dark band's zeros must still be told from fill
        assert_array_equal(physical(file)[band], radiance()[band])


def test_units_describe_the_values_beside_them(file):
    stored, scaled = hsicompress.open(file), physical(file)
    assert "units" not in stored.attrs and stored.gain.units == METADATA.units
    assert scaled.units == METADATA.units and "gain" not in scaled.coords


@pytest.mark.parametrize("mode", ["lossless", "band"])
@pytest.mark.parametrize("fill", [20_000, -9999])
def test_undeclared_fill_is_missing(tmp_path, mode, fill):
    cube = scene(12, 64, 96)
    cube[:, 50:, 60:] = cube[3, 5, :30] = fill
    path = compressed(tmp_path / "a.h5", cube, {"mode": mode})
    assert_array_equal(np.isnan(physical(path)), cube == fill)


def test_dropped_bands_are_missing_and_lossy_measurements_are_not(tmp_path):
    path = compressed(tmp_path / "a.h5", options={"mode": "band", "drop_bands": [3]})
    missing = counts()[1]
    missing[2] = True
    assert_array_equal(np.isnan(physical(path)), missing)


def test_dark_pixels_and_a_flat_cube_are_measurements(tmp_path):
    photons = np.random.default_rng(0).poisson(0.3, (12, 64, 64)).astype("i2")
    assert not photons.any(0).all()
    for number, cube in enumerate([photons, np.full_like(photons, 7)]):
        assert_array_equal(physical(compressed(tmp_path / f"{number}.h5", cube, gains=None)), cube)


def test_offsets_and_a_valid_range(tmp_path):
    cube = scene(12, 32, 32)
    path = compressed(tmp_path / "a.h5", cube, offsets=tuple(range(12)), valid_range=(None, 1500))
    expected = (cube.T * GAINS + np.arange(12)).T
    assert_allclose(physical(path), np.where(cube > 1500, np.nan, expected), 1e-6)


@pytest.mark.parametrize("name", ["v1/band-dct", "v2/band-dct", "v2/lossless-fill"])
def test_released_files(name):
    path = FIXTURES / f"{name}.h5"
    report, found = hsicompress.read_report(path), np.isfinite(physical(path)).sum(("y", "x"))
    assert found.any()
    assert_array_equal(found, report.valid_samples.where(report.status != "dead", 0))


@pytest.mark.parametrize("suffix", [".tif", ".nc", ".hdr"])
def test_a_scaled_output_is_not_scaled_again(file, tmp_path, suffix):
    output = tmp_path / f"out{suffix}"
    with warnings.catch_warnings(action="error", category=HsicompressWarning):
        hsicompress.decompress(file, output, scale=True)
    back = hsicompress.open_cube(output)
    assert_array_equal(back, radiance(), strict=True)
    assert back.units == METADATA.units and np.isnan(back.attrs["_FillValue"])
    assert "gain" not in back.coords and np.flatnonzero(back.bbl == 0).tolist() == DEAD


def test_stored_values_carry_their_scale_or_a_warning(file, tmp_path, capsys):
    for output, raster in (("a.tif", "a.tif"), ("b.hdr", "b.img")):
        assert command("decompress", file, tmp_path / output) == 0
        with rasterio.open(tmp_path / raster) as dataset:
            assert dataset.scales == GAINS
    assert "warning" not in (said := capsys.readouterr().err) and "spectral ignores" in said
    assert spectral.open_image(str(tmp_path / "b.hdr")).metadata["bbl"].count(0) == len(DEAD)
    for output in ("a.npy", "a.nc"):
        with pytest.warns(HsicompressWarning, match="stored values.*--scale"):
            hsicompress.decompress(file, tmp_path / output)
    with netCDF4.Dataset(tmp_path / "a.nc") as dataset:
        assert "units" not in dataset["band_data"].ncattrs()
    assert hsicompress.open_cube(tmp_path / "a.nc").gain.units == METADATA.units


def test_a_reflectance_scale_factor_reaches_every_reader(tmp_path):
    cube, extra = scene(12, 32, 32), {"reflectance scale factor": "10000"}
    path = compressed(tmp_path / "a.h5", cube, gains=None, units=None, extra=extra)
    for name in ("a.tif", "a.nc", "a.hdr"):
        hsicompress.decompress(path, tmp_path / name)
    hsicompress.decompress(path, tmp_path / "scaled.hdr", scale=True)
    with rasterio.open(tmp_path / "a.tif") as tiff, netCDF4.Dataset(tmp_path / "a.nc") as netcdf:
        found = [physical(path), tiff.read() * tiff.scales[0], netcdf["band_data"][:]]
    for name in ("a.hdr", "scaled.hdr"):
        found.append(
            np.asarray(spectral.open_image(str(tmp_path / name)).load()).transpose(2, 0, 1)
        )
    for values in found:
        assert_allclose(values, cube / 10_000, 1e-6)


def test_salvaged_samples_are_nan(file, tmp_path):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    (tmp_path / "a.h5").write_bytes(data)
    with pytest.warns(HsicompressWarning, match="marked nan"):
        hsicompress.decompress(tmp_path / "a.h5", tmp_path / "a.npy", scale=True, salvage=True)
    found, whole = np.load(tmp_path / "a.npy"), radiance()
    assert np.isnan(found).sum() > np.isnan(whole).sum()
    assert_array_equal(found[~np.isnan(found)], whole[~np.isnan(found)])
