"""CF and the NetCDF User's Guide, judged by netCDF4, xarray, pyproj and GDAL."""

import h5py
import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
import xarray as xr

from format_helpers import (
    GRIDS,
    add_variable,
    assert_holds,
    geotiff,
    netcdf,
    open_noting,
    quiet,
    samples,
    save,
    scene,
)
from hsicompress._core.errors import DataError, UsageError
from hsicompress._core.metadata import Metadata
from hsicompress._io.opening import open_source

CUBE = scene((8, 20, 30))
X, Y = 297315 + 30.0 * np.arange(30), 4233285 - 30.0 * np.arange(20)
FORMS = ["NETCDF3_CLASSIC", "NETCDF4_CLASSIC"]
UTM = pyproj.CRS(32611)


def rewritten(cube, path):
    return save(path, samples(cube), cube.metadata)


@pytest.mark.parametrize("options", [{}, {"zlib": True}])
@pytest.mark.parametrize("form", FORMS)
def test_unsigned_samples_and_their_attributes(tmp_path, form, options):
    counts = CUBE.astype("u2") * 12
    attrs = {"_FillValue": np.int16(-1), "valid_range": np.int16([0, -6]), "_Unsigned": "true"}
    netcdf(tmp_path / "a.nc", counts.view("i2"), form=form, options=options, **attrs).close()
    cube = open_source(tmp_path / "a.nc")
    assert (cube.metadata.nodata, cube.metadata.valid_range) == (65535, (0, 65530))
    assert counts.max() > 32767 and not cube.metadata.extra
    assert_holds(cube, counts)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "attrs",
    [
        {"valid_range": np.int16([1500, 4000])},
        {"valid_min": np.int16(1500)},
        {"valid_max": np.int16(4000), "_FillValue": np.int16(7)},
        {"missing_value": np.int16([7, 8])},
        {"missing_value": np.int16(8), "_FillValue": np.int16(7)},
        {},
    ],
)
def test_netcdf4_masks_the_same_samples_in_our_output(tmp_path, form, attrs):
    array = CUBE.copy()
    array[0, 0, :3] = 7, 8, -32767
    netcdf(tmp_path / "a.nc", array, form=form, **attrs).close()
    cube = open_source(tmp_path / "a.nc")
    found = cube.metadata
    low, high = found.valid_range or (None, None)
    ours = np.isin(array, [found.nodata or 7.5, *found.missing_values])
    ours |= (array < (low or -np.inf)) | (array > (high or np.inf))
    with (
        netCDF4.Dataset(tmp_path / "a.nc") as source,
        netCDF4.Dataset(rewritten(cube, tmp_path / "b.nc")) as output,
    ):
        assert ours.any()
        np.testing.assert_array_equal(source["cube"][:].mask, ours)
        np.testing.assert_array_equal(output["band_data"][:].mask, ours)


@pytest.mark.parametrize("limits", [[0.0, 1.0], [0.0, 10000.0]])
def test_a_range_of_floats_on_packed_samples(tmp_path, limits):
    netcdf(tmp_path / "a.nc", CUBE, scale_factor=1e-4, valid_range=limits).close()
    assert open_source(tmp_path / "a.nc").metadata.valid_range == (0, 10000)


@pytest.mark.parametrize(
    ("mapping", "file_attrs", "units"),
    [
        ({"crs_wkt": UTM.to_wkt()}, {}, "km"),
        (
            {k: v for k, v in UTM.to_cf().items() if "name" not in k[13:] and k != "crs_wkt"},
            {},
            "m",
        ),
        ({"epsg_code": "EPSG:32611"}, {}, "meters"),
        (None, {"crs": "+proj=utm +zone=11 +datum=WGS84"}, "m"),
        (None, {"epsg": np.int32(32611)}, "km"),
        (None, {"spatial_ref": UTM.to_wkt()}, "m"),
    ],
)
def test_each_way_to_give_a_crs(tmp_path, mapping, file_attrs, units):
    with netcdf(tmp_path / "a.nc", CUBE.T, ("i", "j", "k"), grid_mapping="map: i j") as file:
        factor = 1000 if units == "km" else 1
        add_variable(file, "i", ["i"], X / factor, units=units, axis="X")
        packing = {"scale_factor": -30 / factor, "add_offset": Y[0] / factor, "units": units}
        add_variable(file, "j", ["j"], np.arange(20, dtype="i2"), axis="Y", **packing)
        if mapping:
            add_variable(
                file, "map", [], 0, **{"grid_mapping_name": "transverse_mercator"} | mapping
            )
        file.setncatts(file_attrs)
    cube, notes = open_noting(tmp_path / "a.nc")
    assert (cube.metadata.crs, notes) == ("EPSG:32611", "")
    assert cube.metadata.transform == pytest.approx(GRIDS["north_up"], abs=1e-5)
    assert_holds(cube, CUBE)


def test_a_global_geotransform_and_a_mapping_that_is_not_understood(tmp_path):
    with netcdf(tmp_path / "a.nc", CUBE) as file:
        file.setncatts({"geotransform": GRIDS["rotated"], "spatial_ref": UTM.to_wkt()})
    found = open_source(tmp_path / "a.nc").metadata
    assert (found.crs, found.transform) == ("EPSG:32611", GRIDS["rotated"])
    with netcdf(tmp_path / "b.nc", CUBE, grid_mapping="crs") as file:
        add_variable(file, "crs", [], 0, grid_mapping_name="peirce", radius=3.0)
    cube, notes = open_noting(tmp_path / "b.nc")
    assert "not understood" in notes and cube.metadata.vectors["crs"].attrs["radius"] == "3.0"


@pytest.mark.parametrize("layout", ["axes", "auxiliary", "images"])
def test_latitude_and_longitude_make_a_geographic_grid(tmp_path, layout):
    lon, lat = np.float32(-69.95 + 0.1 * np.arange(30)), np.float32(39.95 - 0.1 * np.arange(20))
    rows, columns = ("lat", "lon") if layout == "axes" else ("row", "col")
    with netcdf(tmp_path / "a.nc", CUBE, ("band", rows, columns)) as file:
        if layout == "images":
            lon, lat = np.meshgrid(lon, lat)
        add_variable(file, "lon", [rows, columns][-lon.ndim :], lon, units="degrees_east")
        add_variable(file, "lat", [rows, columns][: lat.ndim], lat, units="degrees_north")
    cube, notes = open_noting(tmp_path / "a.nc")
    assert "WGS 84 is assumed" in notes
    with rasterio.open(rewritten(cube, tmp_path / "b.nc")) as file:
        assert file.crs.to_epsg() == 4326
        assert file.transform.to_gdal() == pytest.approx((-70, 0.1, 0, 40, 0, -0.1), abs=1e-5)


@quiet
def test_time_uneven_axes_and_other_groups_follow_a_window(tmp_path):
    lat = 50 - np.arange(20) ** 1.1
    with netcdf(tmp_path / "a.nc", CUBE[None], ("time", "band", "lat", "lon"), title="own") as file:
        file.setncatts({"title": "of the file", "orbit": np.int16(7)})
        add_variable(file, "time", ["time"], [126.0], units="days since 2020-01-01")
        add_variable(file, "lat", ["lat"], lat, units="degrees_north")
        add_variable(file, "lon", ["lon"], np.arange(30) / 4, units="degrees_east")
        group = file.createGroup("scan/control")
        group.setncatts({"software": "l2gen", "limits": np.float32([0.1, 2])})
        add_variable(group, "msec", ["lat"], np.arange(20, dtype="i4"), _FillValue=np.int32(-1))
        add_variable(group, "irradiance", ["band"], np.arange(8, dtype="f4") / 10, units="W")
    cube, notes = open_noting(tmp_path / "a.nc")
    assert "evenly" in notes and "--whole-product" not in notes
    part = cube.metadata.select([5, 2], 8, 3, 4)
    through = open_source(save(tmp_path / "b.tif", CUBE[[5, 2], 3:9, 4:11], part))
    with xr.open_datatree(rewritten(through, tmp_path / "c.nc")) as tree:
        data = tree["band_data"]
        assert data.time == np.datetime64("2020-05-06") and data.lat.units == "degrees_north"
        np.testing.assert_array_equal(data.lat, lat[3:9])
        np.testing.assert_array_equal(data.msec, range(3, 9))
        np.testing.assert_array_equal(data.irradiance, np.float32([0.5, 0.2]), strict=True)
        assert (data.title, tree.attrs["title"], data.irradiance.units) == (
            "own",
            "of the file",
            "W",
        )
        assert data.orbit == 7 and data.orbit.dtype == "i2"
        assert tree["scan/control"].attrs["limits"].tolist() == np.float32([0.1, 2]).tolist()


def test_flags_are_labels(tmp_path):
    netcdf(tmp_path / "a.nc", CUBE % 3, flag_values=np.int16([0, 1, 2])).close()
    cube = open_source(tmp_path / "a.nc")
    assert cube.metadata.label_bands == (1,) * 8
    with netCDF4.Dataset(rewritten(cube, tmp_path / "b.nc")) as file:
        assert file["band_data"].flag_values.tolist() == [0, 1, 2]


def test_a_variable_for_each_band(tmp_path):
    centres = [412, 443, 490, 555, 670, 865, 1240, 2130]
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for at in reversed(range(8)):
            about = {"scale_factor": at + 1.0, "_FillValue": np.int16(-1), "units": "1/sr"}
            add_variable(file, f"Rrs_{centres[at]}", ["y", "x"], CUBE[at], {"zlib": True}, **about)
            add_variable(file, f"Rrs_unc_{centres[at]}", ["y", "x"], CUBE[at] // 9)
    cube, notes = open_noting(tmp_path / "a.nc")
    found = cube.metadata
    assert (found.wavelengths, found.gains) == (tuple(centres), tuple(range(1, 9)))
    assert (found.nodata, found.units, found.band_names[0]) == (-1, "1/sr", "Rrs_412")
    assert "Rrs_unc_2130" in notes and "as wavelengths" in notes
    assert_holds(cube, CUBE)
    assert_holds(open_noting(tmp_path / "a.nc", variable="Rrs_443")[0], CUBE[1:2])
    assert_holds(open_noting(tmp_path / "a.nc", variable="Rrs_unc_*")[0], CUBE // 9)


@quiet
@pytest.mark.parametrize("options", [{}, {"FORMAT": "NC4"}, {"WRITE_BOTTOMUP": "NO"}])
def test_gdals_netcdf_is_one_cube_the_right_way_up(tmp_path, options):
    array = scene((11, 20, 30))
    rasterio.shutil.copy(geotiff(tmp_path / "a.tif", array), tmp_path / "b.nc", "netCDF", **options)
    cube = open_source(tmp_path / "b.nc")
    assert (cube.metadata.crs, cube.metadata.transform) == ("EPSG:32611", GRIDS["north_up"])
    assert_holds(cube, array)


@pytest.mark.parametrize("compression", ["zstd", "bzip2", "blosc_lz4"])
def test_chunks_that_only_netcdf4_decodes(tmp_path, compression):
    options = {"compression": compression, "blosc_shuffle": 1}
    array = np.repeat(CUBE[..., :5], 60, axis=2)
    with netCDF4.Dataset(tmp_path / "probe.nc", "w") as probe:
        if not getattr(probe, f"has_{compression.partition('_')[0]}_filter")():
            pytest.skip("this netCDF4 lacks the filter")
    with netcdf(tmp_path / "a.nc", array, options=options, scale_factor=0.5) as file:
        add_variable(file, "x", ["x"], np.arange(300) // 99, options)
    cube = open_source(tmp_path / "a.nc")
    assert cube.metadata.vectors["x"].values[-1] == "3"
    assert_holds(cube, array)


def test_an_unknown_filter_is_named(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        options = {"chunks": CUBE.shape, "compression": 40001, "allow_unknown_filter": True}
        data = file.create_dataset("cube", CUBE.shape, "i2", **options)
        data.id.write_direct_chunk((0, 0, 0), b"packed")
    with pytest.raises(DataError, match="filter 40001") as refusal:
        samples(open_source(tmp_path / "a.h5", band_axis=0))
    assert "damaged" not in str(refusal.value)


@quiet
def test_the_cube_is_told_from_its_flags_but_not_from_its_twin(tmp_path):
    with netcdf(tmp_path / "a.nc", CUBE) as file:
        add_variable(file, "cube_unc", ["band", "y", "x"], CUBE // 7)
        add_variable(file, "classes", ["band", "y", "x"], CUBE % 4)
    cube, notes = open_noting(tmp_path / "a.nc")
    assert "cube_unc is named as ancillary" in notes and "classes holds only a few levels" in notes
    assert_holds(cube, CUBE)
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
        add_variable(file, "twin", ["band", "y", "x"], CUBE + 1)
    with pytest.raises(UsageError, match="--variable"):
        open_source(tmp_path / "a.nc")


@pytest.mark.parametrize("grid", ["north_up", "south_up"])
def test_x_and_y_alone_give_gdal_the_grid_of_our_output(tmp_path, grid):
    """GDAL 3.12 mirrors one or the other if it finds GeoTransform beside them."""
    transform = (1 / 3, *GRIDS[grid][1:])
    path = save(tmp_path / "a.nc", CUBE, Metadata(crs="EPSG:32611", transform=transform))
    with xr.open_dataset(path, decode_coords="all") as file:
        assert "GeoTransform" not in file.spatial_ref.attrs
        assert file.y[0] == transform[3] + transform[5] / 2
    assert open_source(path).metadata.transform == transform
