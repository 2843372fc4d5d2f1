"""A Zarr store as an input, judged by xarray and GDAL."""

import shutil

import numpy as np
import pytest
import rasterio.shutil
import xarray as xr

import hsicompress
from format_helpers import GRIDS, assert_holds, geotiff, open_noting, quiet, scene
from hsicompress._io.opening import open_source

zarr = pytest.importorskip("zarr")
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:The data type")
CUBE = scene(dtype="f4")


def written(path, version=3):
    coordinates = {
        "wavelength": ("band", [400.0, 500, 600, 700, 800], {"units": "nm"}),
        "band_name": ("band", list("abcde")),
        "x": 297315 + 30.0 * np.arange(30),
        "y": 4233285 - 30.0 * np.arange(20),
        "crs": ((), 0, {"epsg": 32611}),
    }
    radiance = ("y", "x", "band"), CUBE.transpose(1, 2, 0), {"grid_mapping": "crs"}
    arrays = {"radiance": radiance, "flags": radiance}
    encoding = {"radiance": {"_FillValue": -1.0, "chunks": (8, 16, 2)}}
    xr.Dataset(arrays, coordinates).to_zarr(path, zarr_format=version, encoding=encoding)
    return path


@pytest.mark.parametrize("version", [2, 3])
def test_xarrays_store_by_each_of_its_paths(tmp_path, version):
    store = written(tmp_path / "in/a.zarr", version)
    zipped = [shutil.make_archive(tmp_path / f.name, "zip", f) for f in (store, store.parent)]
    marker = store / ("zarr.json" if version == 3 else ".zgroup")
    for path in (store, store / "radiance", marker, store.parent, *zipped):
        cube, notes = open_noting(path)
        found = cube.metadata
        assert (found.transform, found.crs, found.nodata) == (GRIDS["north_up"], "EPSG:32611", -1)
        assert (found.wavelengths[1], found.band_names[1]) == (500, "b")
        assert "not carried over: flags (20x30x5)." in notes
        assert_holds(cube, CUBE)


@quiet
def test_gdals_store_and_a_bare_array(tmp_path):
    source = geotiff(tmp_path / "a.tif", CUBE)
    rasterio.shutil.copy(source, tmp_path / "a.zarr", driver="Zarr")
    cube = open_source(tmp_path / "a.zarr")
    assert (cube.metadata.transform, cube.metadata.crs) == (GRIDS["north_up"], "EPSG:32611")
    assert_holds(cube, CUBE)
    zarr.create_array(tmp_path / "b", data=CUBE[None])
    cube = open_source(tmp_path / "b", band_axis=0)
    assert cube.metadata.nodata is None  # the fill value that Zarr gives every array
    assert_holds(cube, CUBE)


@quiet
def test_a_damaged_chunk_is_an_error_and_the_store_is_never_written_over(tmp_path):
    store = written(tmp_path / "a.zarr")
    with pytest.raises(hsicompress.HsicompressError):
        hsicompress.compress(store, store / "x/zarr.json", mode="lossless", overwrite=True)
    (store / "radiance/c/0/0/0").write_bytes(b"damage")
    with pytest.raises(hsicompress.DataError, match="cannot read 'radiance'"):
        hsicompress.compress(store, tmp_path / "a.h5", mode="lossless")
