"""Each sensor's products and HDF-EOS, built to their published layouts."""

import shutil
import sys

import h5py
import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio.shutil

from format_helpers import (
    GRIDS,
    add_variable,
    assert_holds,
    geotiff,
    open_noting,
    quiet,
    save,
    scene,
)
from hsicompress._core.errors import DataError, UsageError
from hsicompress._io.opening import open_source

CUBE = scene((7, 20, 30))
CENTRES = (400.5, 410.0, 420.0, 430.0, 440.0, 450.0, 460.0)
ROWS, COLUMNS = np.mgrid[:20, :30]
LAT, LON = 38 - ROWS / 100 + COLUMNS / 900, -119 + COLUMNS / 100 + ROWS / 900
UTM_GRID = "UpperLeftPointMtrs=(297300,4233300)\nLowerRightMtrs=(298200,4232700)\n"


def structure(field, grid, dims='"Band","YDim","XDim"'):
    return (
        f'GROUP=GridStructure\n\tGROUP=GRID_1\n\tGridName="HYP"\n\tXDim=30\n\tYDim=20\n{grid}\n'
        f'OBJECT=DataField_1\nDataFieldName="{field}"\nDataType=H5T_NATIVE_SHORT\n'
        f"DimList=({dims})\nEND_OBJECT=DataField_1\n\tEND_GROUP=GRID_1\nEND_GROUP=GridStructure\nEND\n"
    )


def eos5(path, field, grid):
    file = h5py.File(path, "w")
    file[f"HDFEOS/GRIDS/HYP/Data Fields/{field}"] = CUBE
    file["HDFEOS INFORMATION/StructMetadata.0"] = np.bytes_(structure(field, grid))
    return file


def hdf4(path, array, dims=(), calibration=None, **attrs):
    library = pytest.importorskip("pyhdf.SD")
    file = library.SD(str(path), library.SDC.WRITE | library.SDC.CREATE)
    data = file.create("cube", library.SDC.INT16, array.shape)
    for axis, name in enumerate(dims):
        data.dim(axis).setname(name)
    if calibration:
        data.setcal(calibration[0], 0.0, calibration[1], 0.0, library.SDC.INT16)
    data[:] = array.copy()
    data.endaccess()
    for key, text in attrs.items():
        file.attr(key).set(library.SDC.CHAR8, text)
    file.end()
    return path


@pytest.mark.parametrize(
    ("grid", "crs", "transform"),
    [
        (
            f"{UTM_GRID}Projection=HE5_GCTP_UTM\nZoneCode=-11\nSphereCode=12",
            32711,
            GRIDS["north_up"],
        ),
        (
            "UpperLeftPointMtrs=(-10030000.0,50000000.0)\nLowerRightMtrs=(4030000.0,40000000.0)\n"
            "Projection=HE5_GCTP_GEO\nGridOrigin=HE5_HDFE_GD_LL",
            4326,
            (-10.5, 0.5, 0, 40, 0, 0.5),
        ),
        (
            f"{UTM_GRID}Projection=GCTP_SNSOID\nProjParams=(6371007.181,0,0,0,0,0,0,0)\nSphereCode=-1",
            "+proj=sinu +R=6371007.181",
            GRIDS["north_up"],
        ),
        (
            f"{UTM_GRID}Projection=GCTP_PS\nProjParams=(0,0,0,0,-45000000,70000000,0,0)\nSphereCode=12",
            3413,
            GRIDS["north_up"],
        ),
    ],
)
def test_hdf_eos_grids(tmp_path, grid, crs, transform):
    eos5(tmp_path / "a.h5", "cube", grid).close()
    cube, notes = open_noting(tmp_path / "a.h5")
    assert (cube.metadata.transform, notes) == (transform, "")
    same = pyproj.Transformer.from_crs(cube.metadata.crs, crs, always_xy=True)
    assert same.transform(transform[0], transform[3]) == pytest.approx((transform[0], transform[3]))
    assert_holds(cube, CUBE)


def test_hdf4s_calibration_and_grid(tmp_path):
    grid = f"{UTM_GRID}Projection=GCTP_UTM\nZoneCode=11\nSphereCode=12"
    attrs = {"StructMetadata.0": structure("cube", grid, '"XDim","YDim","Num"')}
    cube, notes = open_noting(hdf4(tmp_path / "a.hdf", CUBE.T, (), (0.5, 100.0), **attrs))
    found = cube.metadata
    assert (found.gains[0], found.offsets[0], notes) == (0.5, -50, "")
    assert (found.crs, found.transform) == ("EPSG:32611", GRIDS["north_up"])
    assert_holds(cube, CUBE)


@quiet
@pytest.mark.parametrize("dims", [(), ("band", "y", "x")])
def test_242_lines_do_not_make_a_hyperion_product(tmp_path, dims):
    array = scene((9, 242, 30))
    cube = open_source(hdf4(tmp_path / "a.hdf", array, dims))
    assert cube.metadata.wavelengths is None
    assert_holds(cube, array)


def test_hdf4_without_pyhdf(tmp_path, monkeypatch):
    (tmp_path / "a.hdf").write_bytes(b"\x0e\x03\x13\x01" + bytes(99))
    monkeypatch.setitem(sys.modules, "pyhdf.SD", None)
    with pytest.raises(DataError, match="pip install pyhdf"):
        open_source(tmp_path / "a.hdf")


def test_tanager(tmp_path):
    grid = f"{UTM_GRID}Projection=HE5_GCTP_UTM\nZoneCode=11\nSphereCode=12"
    with eos5(tmp_path / "a.h5", "surface_reflectance", grid) as file:
        group = file["HDFEOS/GRIDS/HYP"]
        group.attrs["strip_id"] = "strip 1"
        group["Data Fields/surface_reflectance_uncertainty"] = CUBE // 9
        about = {"wavelengths": CENTRES, "wavelengths_units": "nm", "coefficients": range(7)}
        group["Data Fields/surface_reflectance"].attrs.update(about)
    cube, notes = open_noting(tmp_path / "a.h5")
    found = cube.metadata.select([6, 0], 7, 0, 0)
    assert (found.wavelengths, found.wavelength_units) == ((460, 400.5), "nm")
    assert (found.band_extra["coefficients"], found.extra["strip_id"]) == (("6", "0"), "strip 1")
    assert found.crs == "EPSG:32611" and "surface_reflectance_uncertainty" in notes


def assert_tied_to_the_swath(metadata):
    assert metadata.transform is None and metadata.control_crs == "EPSG:4326"
    assert len(metadata.control_points) == 81
    for row, column, x, y, *_ in metadata.control_points:
        at = int(row - 0.5), int(column - 0.5)
        assert (x, y) == pytest.approx((LON[at], LAT[at]))


def test_pace_level_1b_and_2(tmp_path):
    image = ("scans", "pixels")
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        data, bands = (
            file.createGroup("observation_data"),
            file.createGroup("sensor_band_parameters"),
        )
        for shift, colour in enumerate(("blue", "red")):
            add_variable(data, f"rhot_{colour}", (f"{colour}_bands", *image), CUBE + shift)
            centres = np.add(CENTRES, 200 * shift)
            add_variable(bands, f"{colour}_wavelength", [f"{colour}_bands"], centres, units="nm")
        add_variable(bands, "red_bandpass", ["red_bands"], [5.0] * 7)
        add_variable(bands, "wavelength_3d", ["wavelength_3d"], np.arange(700, 707), units="nm")
        add_variable(bands, "wavelength", ["all_bands"], np.arange(7))
        add_variable(file, "Rrs", (*image, "wavelength_3d"), CUBE.transpose(1, 2, 0))
        add_variable(file.createGroup("geolocation_data"), "latitude", image, LAT)
        add_variable(file["geolocation_data"], "longitude", image, LON)
    with pytest.raises(UsageError, match=r"rhot_blue.*rhot_red"):
        open_source(tmp_path / "a.nc")
    cube, notes = open_noting(tmp_path / "a.nc", variable="rhot_red")
    found = cube.metadata
    assert (found.wavelengths[0], found.fwhm[0], found.wavelength_units) == (600.5, 5, "nm")
    assert "latitude (20x30)" in notes and "red_wavelength" not in notes
    assert_tied_to_the_swath(found)
    assert open_noting(tmp_path / "a.nc", variable="Rrs")[0].metadata.wavelengths[0] == 700


@quiet
def test_emits_swath_is_not_on_its_look_up_tables_grid(tmp_path):
    image = ("downtrack", "crosstrack")
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.setncatts(
            {"geotransform": GRIDS["north_up"], "spatial_ref": pyproj.CRS(4326).to_wkt()}
        )
        add_variable(file, "radiance", (*image, "bands"), CUBE.transpose(1, 2, 0))
        add_variable(file.createGroup("location"), "lat", image, LAT)
        add_variable(file["location"], "lon", image, LON)
    found = open_source(tmp_path / "a.nc").metadata
    assert_tied_to_the_swath(found)
    assert_tied_to_the_swath(open_source(save(tmp_path / "b.nc", CUBE, found)).metadata)


@quiet
def test_prisma_level_1_and_2d(tmp_path):
    corners = {"UL": (297315, 4233285), "LR": (298185, 4232715.25)}
    with h5py.File(tmp_path / "a.he5", "w") as file:
        for shift, swath in enumerate(("L1_HCO", "L1_HRC")):
            file[f"HDFEOS/SWATHS/PRS_{swath}/Data Fields/VNIR_Cube"] = CUBE.swapaxes(0, 1) + shift
        for name, values in (("Latitude", LAT), ("Longitude", LON)):
            file[f"HDFEOS/SWATHS/PRS_L1_HCO/Geolocation Fields/{name}_VNIR"] = values
        file["HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields/SWIR_Cube"] = CUBE.swapaxes(0, 1)
        file.attrs.update(List_Cw_Vnir=CENTRES, ScaleFactor_Vnir=100.0, Epsg_Code=32611)
        for corner, place in corners.items():
            for axis, value in zip(("easting", "northing"), place, strict=True):
                file.attrs[f"Product_{corner}corner_{axis}"] = np.float32(value)
    cube = open_source(tmp_path / "a.he5", variable="VNIR_Cube")
    assert (cube.metadata.wavelengths, cube.metadata.gains[0]) == (CENTRES, 0.01)
    assert_tied_to_the_swath(cube.metadata)
    assert_holds(cube, CUBE)
    found = open_source(tmp_path / "a.he5", variable="SWIR_Cube").metadata
    assert (found.crs, found.transform) == ("EPSG:32611", GRIDS["north_up"])


@quiet
def test_neons_radiance_is_its_two_parts(tmp_path):
    whole, decimal = (CUBE // 20).astype("u1"), (CUBE * 7.0 % 50000).astype("u2")
    whole[:, 0], decimal[:, 0], whole[0, 1, 0] = 255, 65535, 255
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, part, fill in (("Integer", whole, 255), ("Decimal", decimal, 65535)):
            file[f"SITE/Radiance/Radiance{name}Part"] = part.transpose(1, 2, 0)
            file[f"SITE/Radiance/Radiance{name}Part"].attrs["Data_Ignore_Value"] = fill
        file["SITE/Radiance/Metadata/Ancillary_Rasters/OBS_Data"] = CUBE.transpose(1, 2, 0)
        file["SITE/Radiance/Metadata/Logs/Solar_Zenith_Angle"] = 31.5
    cube, expected = open_source(tmp_path / "a.h5"), np.float32(whole + decimal / 50000)
    expected[:, 0] = cube.metadata.nodata
    assert cube.metadata.groups["SITE/Radiance/Metadata/Logs"] == {"Solar_Zenith_Angle": "31.5"}
    assert_holds(cube, expected)


@pytest.mark.parametrize("suffix", ["TIF", "BSQ", "BIL", "BIP", "JP2"])
@pytest.mark.parametrize(
    "elements", [("FWHMOfBand", "GainOfBand"), ("wavelengthWidthOfBand", "gainOfBand")]
)
def test_enmap_and_desis_in_each_image_format(tmp_path, suffix, elements):
    (folder := tmp_path / "product").mkdir()
    image, xml = folder / f"ID-SPECTRAL_IMAGE.{suffix}", folder / "ID-METADATA.XML"
    if suffix == "JP2":
        lossless = {"REVERSIBLE": "YES", "QUALITY": 100}
        rasterio.shutil.copy(geotiff(tmp_path / "a.tif", CUBE), image, "JP2OpenJPEG", **lossless)
    else:
        save(image, CUBE)
    geotiff(folder / "ID-QL_PIXELMASK.TIF", CUBE)
    bands = "".join(
        f"<band><bandNumber>{at + 1}</bandNumber><{elements[0]}>6</{elements[0]}>"
        f"<wavelengthCenterOfBand>{CENTRES[at]}</wavelengthCenterOfBand>"
        f"<{elements[1]}>0.5</{elements[1]}></band>"
        for at in reversed(range(7))
    )
    xml.write_text(f"<doc><backgroundValue>-32768</backgroundValue>{bands}</doc>")
    bundle = shutil.make_archive(tmp_path / "product", "zip", tmp_path, "product")
    for source in (image, xml, folder, bundle):
        cube, notes = open_noting(source)
        found = cube.metadata
        assert (found.wavelengths, found.fwhm, found.gains) == (CENTRES, (6,) * 7, (0.5,) * 7)
        assert found.nodata == -32768 and notes.count("ID-QL_PIXELMASK.TIF") == 1
        assert "ID-METADATA.XML (but for" in notes and "hsicompress-" not in notes
        assert_holds(cube, CUBE)


def test_a_folder_or_a_zip_of_any_format(tmp_path):
    (folder := tmp_path / "flight").mkdir()
    save(folder / "rdn.img", CUBE)
    save(folder / "loc.img", CUBE[:1])
    (folder / "notes.txt").write_text("clear sky")
    for source in (folder, shutil.make_archive(tmp_path / "a", "zip", folder)):
        cube, notes = open_noting(source)
        assert "rdn.img is taken" in notes and "loc.hdr, loc.img, notes.txt" in notes
        assert_holds(cube, CUBE)
    save(folder / "rfl.tif", CUBE + 1)
    with pytest.raises(DataError, match=r"several cubes.*--variable") as refusal:
        open_source(folder)
    assert refusal.value.choices == ["rfl.tif", "rdn.img", "loc.img"]
    assert_holds(open_noting(folder, variable="rfl.tif")[0], CUBE + 1)


@quiet
def test_prisma_level_2d_has_nodata_and_a_finer_panchromatic_grid(tmp_path):
    with h5py.File(tmp_path / "a.he5", "w") as file:
        file["HDFEOS/SWATHS/PRS_L2D_HCO/Data Fields/VNIR_Cube"] = CUBE.transpose(1, 0, 2)
        file["HDFEOS/SWATHS/PRS_L2D_PCO/Data Fields/Cube"] = np.ones((120, 180), "u2")
        file.attrs.update(Product_ULcorner_easting=297315, Product_ULcorner_northing=4233285)
        file.attrs.update(Product_LRcorner_easting=298185, Product_LRcorner_northing=4232715)
    for variable, size in (("VNIR_Cube", 30), ("Cube", 5)):
        found = open_source(tmp_path / "a.he5", variable=variable).metadata
        assert (found.nodata, found.transform) == (0, (297300, size, 0, 4233300, 0, -size))


@quiet
@pytest.mark.parametrize("key", ["Scale", "Scale_Factor"])
def test_neons_own_scale_and_bad_bands(tmp_path, key):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        group = file.create_group("SITE/Radiance")
        group["RadianceIntegerPart"] = np.full((20, 30, 7), 3, "u1")
        group["RadianceDecimalPart"] = np.full((20, 30, 7), 250, "u2")
        group["RadianceDecimalPart"].attrs[key] = 1000.0
        group["Metadata/Spectral_Data/Wavelength"] = CENTRES
        group.attrs["Band_Window_1_Nanometers"] = [415, 435]
    cube = open_source(tmp_path / "a.h5")
    assert cube.metadata.good_bands == (1, 1, 0, 0, 1, 1, 1)
    assert_holds(cube, np.full(CUBE.shape, 3.25, "f4"))


@quiet
@pytest.mark.parametrize("other", ["L2A_RFLUNCERT", "rfl_unc", "RflStdDev", "rflError", "sigma"])
def test_the_larger_file_of_uncertainty_is_not_the_cube(tmp_path, other):
    geotiff(tmp_path / "L2A_RFL_001.tif", CUBE)
    geotiff(tmp_path / f"{other}.tif", np.concatenate([CUBE, CUBE[:1]]))
    assert_holds(open_source(tmp_path), CUBE)


@quiet
@pytest.mark.parametrize(
    ("own", "others"),
    [({"ancillary_variables": "a"}, {}), ({}, {"standard_name": "reflectance standard_error"})],
)
def test_attributes_tell_the_measurement_from_its_uncertainty(tmp_path, own, others):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        add_variable(file, "a", ("band", "y", "x"), CUBE // 9, **others)
        add_variable(file, "b", ("band", "y", "x"), CUBE, **own)
    assert_holds(open_source(tmp_path / "a.nc"), CUBE)


@quiet
def test_enmaps_detectors_are_named_without_their_scene(tmp_path):
    geotiff(tmp_path / "ENMAP01-L1B-001-SPECTRAL_IMAGE_VNIR.TIF", CUBE[:3])
    geotiff(tmp_path / "ENMAP01-L1B-001-SPECTRAL_IMAGE_SWIR.TIF", CUBE[3:])
    assert_holds(open_source(tmp_path, variable="vnir"), CUBE[:3])
    assert_holds(open_source(tmp_path, variable="SPECTRAL_IMAGE_SWIR"), CUBE[3:])
