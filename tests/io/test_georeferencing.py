"""Cubes of NetCDF and xarray land where their coordinates say, by every route."""

import netCDF4
import numpy as np
import pyproj
import pytest
import rioxarray
import xarray as xr
from rasterio import Affine

from format_helpers import GRIDS, assert_holds, open_noting, save, scene
from hsicompress._core.metadata import Metadata

CUBE = scene((4, 20, 30))
ROWS, COLUMNS = np.mgrid[:20, :30] + 0.5
NORTH_UP = GRIDS["north_up"]


def centres(transform):
    x, x_column, x_row, y, y_column, y_row = transform
    return x + x_column * COLUMNS + x_row * ROWS, y + y_column * COLUMNS + y_row * ROWS


def mapping(code, transform=None):
    attrs = {"crs_wkt": pyproj.CRS(code).to_wkt()}
    return (), 0, attrs | ({"GeoTransform": " ".join(map(repr, transform))} if transform else {})


def labelled(coordinates, dims=("band", "y", "x"), values=CUBE):
    attrs = {"grid_mapping": "crs"} if "crs" in coordinates else {}
    return xr.DataArray(values, coordinates, dims, "cube", attrs)


@pytest.fixture(params=["DataArray", "file"])
def read(request, tmp_path):
    def read(array):
        if request.param == "DataArray":
            return open_noting(array)
        if request.param == "Dataset":
            return open_noting(array.reset_coords())
        array.to_netcdf(tmp_path / "a.nc")
        if request.param == "file":
            return open_noting(tmp_path / "a.nc")
        return open_noting(netCDF4.Dataset(tmp_path / "a.nc")["cube"])

    return read


@pytest.mark.parametrize("read", ["DataArray", "file", "Variable"], indirect=True)
@pytest.mark.parametrize(
    ("names", "x_attrs", "y_attrs"),
    [
        ("ij", {"axis": "X"}, {"axis": "Y"}),
        ("ij", {"standard_name": "projection_x_coordinate"}, {}),
        (("easting", "northing"), {}, {}),
    ],
)
def test_axes_are_known_by_their_attributes(read, names, x_attrs, y_attrs):
    x, y = centres(NORTH_UP)
    axes = {names[0]: ("i", x[0], x_attrs), names[1]: ("j", y[:, 0], y_attrs)}
    array = labelled(axes | {"crs": mapping(32611)}, ["i", "j", "k"], CUBE.T)
    cube, _ = read(array.assign_coords(k=("k", [4.0, 5, 6, 7], {"units": "nm"})))
    assert (cube.shape, cube.metadata.transform) == (CUBE.shape, NORTH_UP)
    np.testing.assert_array_equal(cube.read(np.arange(4), slice(0, 20), slice(0, 30)), CUBE)


@pytest.mark.parametrize(
    ("code", "transform", "rounded"),
    [
        (32611, (697300.123, 0.3, 0, 4233300.456, 0, -0.3), np.float32),
        (32611, (697300.123, 2.7, 0, 4233300.456, 0, -2.7), lambda v: np.float32(v).astype(float)),
        (4326, (-119 - 1 / 7, 1 / 120, 0, 38 + 1 / 7, 0, -1 / 120), lambda v: v.round(4)),
    ],
)
def test_rounded_coordinates_give_way_to_the_exact_transform(read, code, transform, rounded):
    x, y = centres(transform)
    array = labelled({"x": rounded(x[0]), "y": rounded(y[:, 0]), "crs": mapping(code, transform)})
    cube, notes = read(array)
    assert cube.metadata.transform == transform and not notes
    if transform[1] != 0.3:  # there float32 cannot tell which pixel a window starts at
        expected = Affine.from_gdal(*transform) * Affine(2, 0, 2.5, 0, -1, 20)
        found = read(array[:, ::-1, 3::2])[0].metadata.transform
        assert found == pytest.approx(expected.to_gdal(), rel=1e-14)


def test_the_exact_transform_may_be_an_attribute(read):
    transform = (-119 - 1 / 7, 0.000542232520256367, 0, 38 + 1 / 7, 0, -0.000542232520256367)
    x, y = map(np.float32, centres(transform))
    array = labelled({"lon": x[0], "lat": y[:, 0]}, ("band", "lat", "lon"))
    assert read(array.assign_attrs(geotransform=transform))[0].metadata.transform == transform


def test_gdals_bands_are_turned_north_up_with_their_positions(tmp_path):
    lon, lat = centres((10, 0.01, 0.003, 45, 0.002, -0.01))
    images = {"Band1": CUBE[0], "Band2": CUBE[1], "lon": lon, "lat": lat}
    arrays = {name: (("y", "x"), image[::-1]) for name, image in images.items()}
    xr.Dataset(arrays, attrs={"GDAL": "GDAL 3.10"}).to_netcdf(tmp_path / "a.nc")
    cube, _ = open_noting(tmp_path / "a.nc")
    assert cube.metadata.control_points[0][:4] == (0.5, 0.5, lon[0, 0], lat[0, 0])
    assert_holds(cube, CUBE[:2])


def test_moved_or_uneven_coordinates_outrank_the_transform(read):
    x, y = centres(NORTH_UP)
    array = labelled({"x": x[0] + 5, "y": y[:, 0], "crs": mapping(32611, NORTH_UP)})
    assert read(array)[0].metadata.transform == (297305, *NORTH_UP[1:])
    cube, notes = read(array.drop_isel(y=7))
    assert cube.metadata.transform is None and "evenly" in notes


def test_axes_that_count_pixels_do_not_outrank_it(read):
    array = labelled({"x": range(30), "y": range(20), "crs": mapping(32611, NORTH_UP)})
    assert read(array)[0].metadata.transform == NORTH_UP


@pytest.mark.parametrize("is_image", [False, True])
@pytest.mark.parametrize(("left", "lowest"), [(179, -180), (-1, 0)])
def test_longitudes_may_wrap_round(read, left, lowest, is_image):
    transform = (left, 0.125, 0, -16, 0, -0.125)
    lon, lat = centres(transform)
    lon = np.float32((lon - lowest) % 360 + lowest)
    images = {"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)}
    found = read(labelled(images if is_image else {"lon": ("x", lon[0]), "lat": ("y", lat[:, 0])}))
    assert found[0].metadata.transform == pytest.approx(transform)


@pytest.mark.parametrize("read", ["DataArray", "Dataset", "file", "Variable"], indirect=True)
@pytest.mark.parametrize("grid", ["north_up", "rotated"])
def test_a_transform_holds_only_if_the_pixels_positions_agree(read, grid):
    lon, lat = pyproj.Transformer.from_crs(32611, 4326, always_xy=True).transform(
        *centres(GRIDS[grid])
    )
    images = {"lon": (("y", "x"), lon), "lat": (("y", "x"), lat)}
    found = read(labelled(images | {"crs": mapping(32611, NORTH_UP)}))[0].metadata
    if grid == "north_up":
        assert (found.transform, found.crs, found.control_points) == (NORTH_UP, "EPSG:32611", ())
    else:
        assert (found.transform, found.control_crs) == (None, "EPSG:4326")
        assert found.control_points[-1][:4] == (19.5, 29.5, lon[-1, -1], lat[-1, -1])


def test_a_window_of_rioxarrays_rotated_grid(read, tmp_path):
    metadata = Metadata(crs="EPSG:32611", transform=GRIDS["rotated"])
    with rioxarray.open_rasterio(save(tmp_path / "a.tif", CUBE, metadata)) as array:
        cube, _ = read(array[:, 2:, 3:].rename("cube").load())
    assert cube.metadata.transform == pytest.approx(metadata.select([0], 4, 2, 3).transform, 1e-11)
    assert_holds(cube, CUBE[:, 2:, 3:])


def test_the_named_grid_mapping_is_taken_among_several(read):
    x, y = centres(NORTH_UP)
    array = labelled({"x": x[0], "y": y[:, 0], "a": mapping(32633), "crs": mapping(32611)})
    assert read(array)[0].metadata.crs == "EPSG:32611"


def test_a_swath_is_known_by_its_look_up_table(tmp_path):
    attrs = {"geotransform": NORTH_UP, "spatial_ref": pyproj.CRS(32611).to_wkt()}
    arrays = {"cube": (("band", "a", "b"), CUBE), "glt_x": (("c", "d"), np.ones((25, 35)))}
    xr.Dataset(arrays, attrs=attrs).to_netcdf(tmp_path / "a.nc")
    cube, notes = open_noting(tmp_path / "a.nc")
    assert cube.metadata.transform is None and "is a swath" in notes
