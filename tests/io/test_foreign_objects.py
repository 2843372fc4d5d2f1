"""netCDF4's variables, masked and persisted dask arrays, and xarray's decoded coordinates."""

import dask.array
import netCDF4
import numpy as np
import pytest
import xarray as xr

from format_helpers import (
    add_variable,
    assert_holds,
    netcdf,
    open_noting,
    quiet,
    samples,
    save,
    scene,
)
from hsicompress._core.errors import DataError
from hsicompress._io.opening import open_source

CUBE = scene((5, 20, 30))


@pytest.mark.parametrize("scaled", [True, False])
def test_a_netcdf4_variable_gives_what_indexing_it_gives(tmp_path, scaled):
    array = np.where(CUBE > 4000, np.int16(-1), CUBE)
    attrs = {
        "scale_factor": np.float32(1e-4),
        "_FillValue": np.int16(-1),
        "valid_min": np.int16(900),
    }
    with netcdf(tmp_path / "a.nc", array.T, ("x", "y", "wavelength"), **attrs) as file:
        add_variable(file, "wavelength", ["wavelength"], np.arange(5), scale_factor=0.5)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        file["cube"].set_auto_maskandscale(scaled)
        cube, expected = open_source(file["cube"]), np.ma.filled(file["cube"][:], np.nan).T
        found = cube.metadata
        assert (found.gains, str(found.nodata)) == (
            (None, "nan") if scaled else ((1e-4,) * 5, "-1")
        )
        assert found.wavelengths == (0, 0.5, 1, 1.5, 2) and cube.files == (tmp_path / "a.nc",)
        assert np.isnan(expected).any() == scaled
        assert_holds(cube, expected)


@quiet
@pytest.mark.parametrize(
    "wrap",
    [np.asanyarray, dask.array.asanyarray],
)
@pytest.mark.parametrize(
    ("dtype", "used", "stored"),
    [
        ("f4", (1, 2), "f4"),
        ("i2", (1, 2), "i2"),
        ("u2", (65535, 1), "u2"),
        ("u2", (65535, 0), "u4"),
    ],
)
def test_a_mask_becomes_a_value_that_no_valid_sample_has(wrap, dtype, used, stored):
    array = CUBE.astype(dtype)
    array[0, -1, :2] = used
    masked = np.ma.masked_array(array, CUBE % 7 == 0)
    masked.mask[0, -1] = False
    cube = open_source(wrap(masked))
    found, nodata = samples(cube), cube.metadata.nodata
    assert cube.dtype == stored
    np.testing.assert_array_equal(np.isnan(found) | (found == nodata), masked.mask)
    np.testing.assert_array_equal(found[~masked.mask], masked.compressed())


def test_a_mask_that_dask_does_not_announce_is_not_lost():
    hidden = dask.array.from_array(CUBE).map_blocks(np.ma.masked_greater, 4000, meta=CUBE[:0])
    with pytest.raises(DataError, match="masked"):
        samples(open_source(hidden))


def test_a_data_arrays_date_and_other_coordinates(tmp_path):
    coordinates = {"time": np.datetime64("2020-05-06T12:00"), "height": (("y", "x"), CUBE[0])}
    cube, notes = open_noting(xr.DataArray(CUBE, coordinates, ("band", "y", "x")))
    assert "height (20x30)" in notes
    with xr.open_dataarray(save(tmp_path / "a.nc", CUBE, cube.metadata)) as found:
        assert found.time == coordinates["time"]


def _counted(block, folder, block_id=None):
    with (folder / str(block_id)).open("a") as file:
        file.write("x")
    return block


@pytest.mark.parametrize("labelled", [False, True])
def test_a_persisted_array_is_read_on_its_cluster_and_never_computed_again(tmp_path, labelled):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with distributed.Client(dashboard_address=None, protocol="tcp", **options) as client:
        lazy = dask.array.from_array(CUBE, (5, 10, 15)).map_blocks(
            _counted, tmp_path, meta=CUBE[:0]
        )
        array = lazy.persist() + 1
        cube = open_source(xr.DataArray(array) if labelled else array)
        np.testing.assert_array_equal(samples(cube), CUBE + 1)
        for worker in client.nthreads():
            there = client.submit(samples, cube, workers=worker, pure=False)
            np.testing.assert_array_equal(there.result(timeout=30), CUBE + 1)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["x"] * 4


def test_another_variables_wavelengths_are_not_an_images(tmp_path):
    with netcdf(tmp_path / "a.nc", CUBE, ("wavelength", "y", "x")) as file:
        add_variable(file, "wavelength", ["wavelength"], np.arange(5) + 400)
        add_variable(file, "depth", ["y", "x"], CUBE[0])
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        cubes = [open_noting(file["depth"]), open_noting(tmp_path / "a.nc", variable="depth")]
    for cube, notes in cubes:
        assert not (cube.metadata.wavelengths or cube.metadata.extra) and "matched" not in notes
    assert cubes[1][0].metadata.groups["/"]["wavelength"] == "{400, 401, 402, 403, 404}"
