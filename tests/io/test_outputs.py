"""What we write, judged by our readers and by GDAL, spectral, rioxarray and netCDF4."""

import sys
from dataclasses import replace

import netCDF4
import numpy as np
import pytest
import rasterio
import rioxarray
import spectral
import xarray as xr

from format_helpers import GRIDS, RICH, assert_same_metadata, quiet, samples, save, scene
from hsicompress._core.errors import DataError, HsicompressWarning, UsageError
from hsicompress._core.metadata import Metadata
from hsicompress._io.formats.gdal.tiff import writer as geotiff_writer
from hsicompress._io.opening import open_source
from hsicompress._io.writing import write_cube

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
CUBE = scene()
FORMATS = ["img", "tif", "nc", "npy"]
HOSTILE = ["<b>x</b> & y", "a}\nlines = 1\nb = {", "=1+2, 3", ";50%7D%", "é" * 12_000]


@quiet
@pytest.mark.parametrize("suffix", ["HDR", "bsq", "bil", "bip", "TIFF", "nc", "npy"])
@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_every_type_comes_back(tmp_path, suffix, dtype):
    array = scene(dtype=dtype)
    limits = np.finfo(dtype) if dtype[0] == "f" else np.iinfo(dtype)
    array[0, 0, :2] = limits.min, limits.max
    if dtype[0] == "f":
        array[1, 0, :3] = np.nan, np.inf, -np.inf
    cube = open_source(save(tmp_path / f"a.{suffix}", array, Metadata(nodata=7)))
    np.testing.assert_array_equal(samples(cube), array)
    assert cube.dtype == dtype or (dtype, cube.dtype) == ("i1", "i2")
    assert cube.metadata.nodata == (None if suffix == "npy" else 7)


@pytest.mark.parametrize("suffix", ["bil", "bip", "tif", "nc", "npy"])
@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 70, 20_000)])
def test_tiny_and_wide_cubes(tmp_path, suffix, shape):
    array = np.random.default_rng(0).integers(1, 9999, shape).astype("i2")
    path = save(tmp_path / f"a.{suffix}", array, tile=(64, 4096))
    found = np.load(path) if suffix == "npy" else samples(open_source(path))
    np.testing.assert_array_equal(found, array)


@pytest.mark.filterwarnings("error::hsicompress._core.errors.HsicompressWarning")
@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("suffix", FORMATS[:3])
def test_all_metadata_comes_back_and_gdal_agrees(tmp_path, suffix, grid):
    metadata = replace(RICH, transform=GRIDS[grid])
    path = save(tmp_path / f"a.{suffix}", CUBE, metadata)
    assert len(list(tmp_path.iterdir())) == 1 + (suffix == "img")
    assert_same_metadata(open_source(path).metadata, metadata)
    with rasterio.open(path) as file:
        pixels, transform = file.read(), file.transform
        if suffix == "nc" and grid == "south_up":  # GDAL turns such a file north up
            pixels = pixels[:, ::-1]
            transform *= rasterio.Affine(1, 0, 0, 0, -1, 20)
        np.testing.assert_array_equal(pixels, CUBE)
        assert transform.to_gdal() == pytest.approx(GRIDS[grid])
        assert (file.crs.to_epsg(), file.nodata) == (32611, -9999)
        if suffix != "nc":
            assert (file.scales, file.offsets) == (RICH.gains, RICH.offsets)
            assert file.tags(2)["wavelength"] == "436.99" and file.descriptions[1].startswith(
                "blue"
            )


@pytest.mark.parametrize("suffix", FORMATS[:3])
def test_gdal_reads_a_cube_with_no_grid_the_right_way_up(tmp_path, suffix):
    path = save(tmp_path / f"a.{suffix}", CUBE)
    with rasterio.open(path) as file:
        np.testing.assert_array_equal(file.read(), CUBE)
    assert replace(open_source(path).metadata, interleave=None) == Metadata()


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3035", "EPSG:32733"])
@pytest.mark.parametrize("suffix", FORMATS[:3])
def test_other_coordinate_systems(tmp_path, suffix, crs):
    path = save(
        tmp_path / f"a.{suffix}", CUBE, Metadata(crs=crs, transform=(9, 0.5, 0, 50, 0, -0.5))
    )
    with rasterio.open(path) as file:
        assert f"EPSG:{file.crs.to_epsg()}" == crs


def test_a_projection_known_only_by_envis_words_reaches_geotiff(tmp_path):
    albers = "{9, 6378206.4, 6356583.8, 23, -96, 0, 0, 29.5, 45.5, Albers}"
    metadata = Metadata(
        transform=GRIDS["north_up"], projection=("Albers",), extra={"projection info": albers}
    )
    with rasterio.open(save(tmp_path / "a.tif", CUBE, metadata)) as file:
        assert file.crs.to_dict()["proj"] == "aea"


def test_a_sheared_grid_is_never_flattened(tmp_path):
    metadata = Metadata(transform=(0.0, 30.0, 5.0, 0.0, 0.0, -30.0))
    with pytest.warns(HsicompressWarning, match="cannot describe"):
        assert (
            open_source(save(tmp_path / "a.hdr", CUBE, metadata)).metadata.transform
            == metadata.transform
        )


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_spectral_reads_envi_in_the_sources_interleave(tmp_path, interleave):
    image = spectral.open_image(
        str(save(tmp_path / "a.hdr", CUBE, replace(RICH, interleave=interleave)))
    )
    np.testing.assert_array_equal(image.open_memmap(interleave="bsq"), CUBE)
    assert image.metadata["interleave"] == interleave and image.metadata["bbl"] == [1, 1, 0, 1, 1]
    assert (image.bands.centers, image.bands.bandwidths) == (
        list(RICH.wavelengths),
        list(RICH.fwhm),
    )


@pytest.mark.parametrize("grid", GRIDS)
def test_netcdf4_and_rioxarray_read_netcdf(tmp_path, grid):
    path = save(tmp_path / "a.nc", CUBE, replace(RICH, transform=GRIDS[grid]))
    with netCDF4.Dataset(path) as file:
        np.testing.assert_array_equal(file["band_data"][:], CUBE)
        assert tuple(file["wavelength"][:]) == RICH.wavelengths and "qs=3.5" in file.history
    with xr.open_dataset(path, decode_coords="all") as file:
        data = file["band_data"]
        assert data.rio.transform().to_gdal() == pytest.approx(GRIDS[grid])
        assert (data.rio.crs.to_epsg(), data.rio.encoded_nodata) == (32611, -9999)


@pytest.mark.parametrize("interleave", ["bsq", "bip"])
def test_rioxarray_reads_bigtiff(tmp_path, monkeypatch, interleave):
    monkeypatch.setattr(geotiff_writer, "CLASSIC_BYTES", 0)
    path = save(tmp_path / "a.tif", CUBE, replace(RICH, interleave=interleave))
    assert path.read_bytes().startswith(b"II+")
    with rioxarray.open_rasterio(path) as data:
        np.testing.assert_array_equal(data, CUBE)
        assert data.attrs["long_name"] == RICH.band_names


@pytest.mark.parametrize("suffix", FORMATS[:3])
def test_text_stays_text(tmp_path, suffix):
    metadata = Metadata(
        band_names=tuple(HOSTILE),
        description="\n".join(HOSTILE),
        history=(HOSTILE[2],),
        extra={f"note {n}": text for n, text in enumerate(HOSTILE)},
        band_extra={"labels": ("", "a", "", "b", "")},
        interleave="bsq",
        nodata=5,
    )
    path = save(tmp_path / f"a.{suffix}", CUBE, metadata)
    assert_same_metadata(open_source(path).metadata, metadata)
    with rasterio.open(path) as file:
        assert (file.shape, file.nodata) == (CUBE.shape[1:], 5)
    if suffix == "img":
        image = spectral.open_image(str(path.with_suffix(".hdr")))
        assert image.nrows == 20 and len(image.metadata["band names"]) == 5


@pytest.mark.parametrize("suffix", FORMATS[:3])
def test_unknown_keys_cannot_pass_for_known_ones(tmp_path, suffix):
    keys = ["Lines", "byte_order", "x\nbands = 1", "; y", "", "bidx", "scale_factor", "_FillValue"]
    path = save(tmp_path / f"a.{suffix}", CUBE, Metadata(extra=dict.fromkeys(keys, "1")))
    cube = open_source(path)
    assert len(cube.metadata.extra) == len(keys) and cube.metadata.nodata is None
    with rasterio.open(path) as file:
        np.testing.assert_array_equal([file.read(), samples(cube)], [CUBE, CUBE])


@pytest.mark.parametrize("suffix", FORMATS)
def test_an_interruption_leaves_the_old_output(tmp_path, suffix):
    path = save(tmp_path / f"a.{suffix}", CUBE)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with (
        pytest.raises(KeyboardInterrupt),
        write_cube(path, CUBE.shape, "i2", RICH, overwrite=True) as put,
    ):
        put(CUBE[:, :4] + 1, 0, 0)
        raise KeyboardInterrupt
    with pytest.raises(DataError, match="--overwrite"):
        save(path, CUBE)
    with (
        pytest.raises(DataError, match="input"),
        write_cube(path, CUBE.shape, "i2", RICH, overwrite=True, inputs=[path]),
    ):
        pass
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files")
@pytest.mark.parametrize("suffix", FORMATS)
@pytest.mark.parametrize("midway", [False, True])
def test_a_full_disk_leaves_nothing(tmp_path, suffix, midway):
    import resource

    array, limits = scene((5, 600, 600)), resource.getrlimit(resource.RLIMIT_FSIZE)
    full = (2_000_000, limits[1])
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits if midway else full)
        with (
            pytest.raises(DataError, match="free space"),
            write_cube(tmp_path / f"a.{suffix}", array.shape, "i2", RICH, overwrite=False) as put,
        ):
            resource.setrlimit(resource.RLIMIT_FSIZE, full)
            put(array, 0, 0)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())


def test_an_unknown_suffix(tmp_path):
    with pytest.raises(UsageError, match=r"\.tif"):
        save(tmp_path / "a.jpg", CUBE)


def test_no_stale_header_shadows_the_new_one(tmp_path):
    save(tmp_path / "a.img.hdr", CUBE)
    save(tmp_path / "a.img", CUBE[:2], overwrite=True)
    assert open_source(tmp_path / "a.img").shape[0] == 2
    with pytest.raises(DataError, match=r"a\.img\.hdr"):
        save(tmp_path / "a.hdr", CUBE, overwrite=True)
