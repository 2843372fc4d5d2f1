"""HDF5 and NetCDF, laid out as each product's guide describes."""

import h5py
import netCDF4
import numpy as np
import pytest

from format_helpers import GRIDS, assert_holds, open_noting, quiet, scene
from hsicompress._core.errors import DataError, UsageError
from hsicompress._io.formats import hdf5
from hsicompress._io.opening import open_source

CUBE = scene((7, 20, 31))
CENTRES = (400.1, 410.2, 420.3, 430.4, 440.5, 450.6, 460.7)


def test_emit(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.geotransform = [-116.5, 0.0005, 0, 32.8, 0, -0.0005]  # of another, rectified grid
        for name, side in (("downtrack", 20), ("crosstrack", 31), ("bands", 7)):
            file.createDimension(name, side)
        data = file.createVariable("radiance", "f4", tuple(file.dimensions), fill_value=-9999)
        data[:] = CUBE.transpose(1, 2, 0)
        bands = file.createGroup("sensor_band_parameters")
        for name, values in (("wavelengths", CENTRES), ("fwhm", 8.5), ("good_wavelengths", 1)):
            bands.createVariable(name, "f4", "bands")[:] = values
        bands["wavelengths"].units = "nm"
        file.createGroup("location").createVariable("lat", "f8", ("downtrack", "crosstrack"))
    cube, notes = open_noting(tmp_path / "a.nc")
    found = cube.metadata
    assert (found.wavelengths, found.fwhm, found.good_bands) == (CENTRES, (8.5,) * 7, (1,) * 7)
    assert (found.nodata, found.wavelength_units, found.transform) == (-9999, "nm", None)
    assert "location/lat" in notes and "--band-axis" not in notes
    assert_holds(cube, CUBE.astype("f4"))


def test_neon(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        site = file.create_group("SJER/Reflectance")
        data = site.create_dataset("Reflectance_Data", data=CUBE.transpose(1, 2, 0), compression=4)
        data.attrs.update(Data_Ignore_Value=[-9999.0], Scale_Factor=[10000.0])
        site["Metadata/Spectral_Data/Wavelength"] = CENTRES
        site["Metadata/Ancillary_Imagery/Weather_Quality_Indicator"] = np.zeros((20, 31, 3), "u1")
        site["Metadata/Coordinate_System/EPSG Code"] = b"32611"
        site["Metadata/Coordinate_System/Map_Info"] = (
            b"UTM,  1.0, 1.0, 297300.00, 4233300.0, 30, 30, 11, North, WGS-84, units=Meters, 0"
        )
    cube, notes = open_noting(tmp_path / "a.h5")
    found = cube.metadata
    assert (found.wavelengths, found.nodata, found.crs) == (CENTRES, -9999, "EPSG:32611")
    assert found.transform == GRIDS["north_up"]
    assert found.extra["reflectance scale factor"] == "10000.0"
    assert "Weather_Quality_Indicator" in notes
    assert_holds(cube, CUBE)


def test_prisma_has_two_cubes(tmp_path):
    with h5py.File(tmp_path / "a.he5", "w") as file:
        fields = file.create_group("HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields")
        fields["VNIR_Cube"] = CUBE.transpose(1, 0, 2).astype("u2")
        fields["SWIR_Cube"] = np.zeros((20, 9, 31), "u2")
        file.attrs.update(List_Cw_Vnir=np.float32([0, *CENTRES[:0:-1]]))
        file.attrs.update(L2ScaleVnirMin=0.5, L2ScaleVnirMax=65535.5)
    with pytest.raises(UsageError, match=r"SWIR_Cube.*VNIR_Cube.*--variable"):
        open_source(tmp_path / "a.he5")
    cube, notes = open_noting(tmp_path / "a.he5", variable="VNIR_Cube")
    found = cube.metadata
    assert found.wavelengths[:2] == (0, 460.7) and found.good_bands[:2] == (0, 1)
    assert (found.gains[0], found.offsets[0]) == (1, 0.5) and "SWIR_Cube" in notes
    assert_holds(cube, CUBE.astype("u2"))


@quiet
@pytest.mark.parametrize("storage", [{}, {"chunks": True}])
def test_wavelengths_tell_the_band_axis_of_a_plain_file(tmp_path, storage):
    noise = np.random.default_rng(0).normal(size=(1, 20, 7, 31)).astype(">f4")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("scan/cube", data=noise, **storage)
        file["scan/wavelength"] = CENTRES
    assert_holds(open_source(tmp_path / "a.h5"), noise[0].transpose(1, 0, 2))


def test_whole_band_chunks_are_decoded_once(tmp_path, monkeypatch):
    array = scene((3, 640, 16))
    array[1] = 0
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("cube", data=array, chunks=(1, 640, 16), compression="gzip")
    cube, decoded = open_source(tmp_path / "a.h5", band_axis=0), []
    fill = hdf5.Hdf5Store.fill
    monkeypatch.setattr(
        hdf5.Hdf5Store, "fill", lambda *call: decoded.append(call[1].shape) or fill(*call)
    )
    strips = [cube.read(np.arange(3), slice(y, y + 64), slice(0, 16)) for y in range(0, 640, 64)]
    np.testing.assert_array_equal(np.hstack(strips), array)
    assert decoded == [array.shape]


@pytest.mark.parametrize("unlimited", [False, True])
@pytest.mark.parametrize(
    "form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
def test_netcdf_of_each_generation(tmp_path, form, unlimited):
    path = tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, side in (("wavelength", None if unlimited else 7), ("x", 31), ("y", 19)):
            file.createDimension(name, side)
        file.createVariable("wavelength", "f4", "wavelength")[:] = CENTRES
        file.createVariable("x", "f8", "x")[:] = 297315 + 30 * np.arange(31)
        file.createVariable("y", "f8", "y")[:] = 4233285 - 30 * np.arange(19)
        data = file.createVariable("rad", "i2", tuple(file.dimensions), fill_value=-1)
        data[:] = CUBE[:, :19].transpose(0, 2, 1)
        data.scale_factor = 0.5
    cube, notes = open_noting(path)
    found = cube.metadata
    assert (found.wavelengths, found.nodata, found.gains) == (CENTRES, -1, (0.5,) * 7)
    assert found.transform == GRIDS["north_up"] and not notes
    assert_holds(cube, CUBE[:, :19])
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(DataError, match="short"):
        open_source(path)


def test_a_file_with_no_cube(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["list"] = CENTRES
    with pytest.raises(DataError, match="no numeric array"):
        open_source(tmp_path / "a.h5")


@quiet
@pytest.mark.parametrize("fill", [None, -5])
@pytest.mark.parametrize("written", [np.s_[:3, :], np.s_[:, :15], np.s_[:1, :7]])
def test_records_that_were_never_written_are_fill(tmp_path, written, fill):
    array = scene((5, 20, 30))
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, side in (("band", None), ("y", None), ("x", 30)):
            file.createDimension(name, side)
        file.createVariable("cube", "i2", ("band", "y", "x"), fill_value=fill)[written] = array[
            written
        ]
        file.createVariable("wavelength", "f8", ("band",))[:] = [4, 5, 6, 7, 8]
        file.createGroup("navigation").createVariable("roll", "f8", ("y",))[:] = np.arange(20)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        expected = np.full(file["cube"].shape, fill or -32767, "i2")
    expected[written] = array[written]  # netCDF4 itself misreads it with two unlimited dimensions
    cube = open_source(tmp_path / "a.nc")
    assert cube.metadata.wavelengths == (4, 5, 6, 7, 8)
    assert (fill or -32767) in (cube.metadata.nodata, *cube.metadata.missing_values)
    assert_holds(cube, expected)


@quiet
@pytest.mark.parametrize("is_alone", [True, False])
def test_classic_netcdf_written_as_a_stream_has_no_count_of_records(tmp_path, is_alone):
    array, path = scene((5, 21, 31)), tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        for name, side in (("band", None), ("y", 21), ("x", 31)):
            file.createDimension(name, side)
        file.createVariable("cube", "i2", ("band", "y", "x"))[:] = array
        if not is_alone:
            file.createVariable("wavelength", "f8", ("band",))[:] = [4, 5, 6, 7, 8]
    path.write_bytes(b"CDF\x01\xff\xff\xff\xff" + path.read_bytes()[8:])
    assert_holds(open_source(path), array)


@quiet
def test_external_storage_is_beside_the_file(tmp_path, monkeypatch):
    array, folder = scene((5, 20, 30)), tmp_path / "in"
    folder.mkdir()
    for name, part in (("a.bin", array[:2]), ("b.bin", array[2:])):
        part.tofile(folder / name)
        (part + 1).tofile(tmp_path / name)
    with h5py.File(folder / "a.h5", "w") as file:
        parts = [("a.bin", 0, array[:2].nbytes), ("b.bin", 0, h5py.h5f.UNLIMITED)]
        layout = h5py.VirtualLayout(array.shape, "i2")
        layout[:] = h5py.VirtualSource(".", "cube", array.shape)
        file.create_dataset("cube", array.shape, "i2", external=parts)
        file.create_virtual_dataset("view", layout)
    monkeypatch.chdir(tmp_path)
    assert_holds(open_source("in/a.h5", variable="cube"), array)
    with pytest.raises(DataError, match="current folder"):
        open_source("in/a.h5", variable="view")
    (folder / "b.bin").write_bytes(b"short")
    with pytest.raises(DataError, match=r"b\.bin is too short"):
        open_source("in/a.h5", variable="cube")


@quiet
def test_a_list_with_further_axes_of_one_among_classic_netcdfs_records(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, side in (("band", None), ("y", 20), ("x", 31), ("one", 1)):
            file.createDimension(name, side)
        file.createVariable("cube", "i2", ("band", "y", "x"))[:] = CUBE
        file.createVariable("wavelength", "f8", ("band", "one", "one"))[:] = CENTRES
    assert open_source(tmp_path / "a.nc").metadata.wavelengths == CENTRES
