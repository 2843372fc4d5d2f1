"""Choosing bands by wavelength, and pixels by place."""

import pickle

import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray  # noqa: F401 - adds .rio
import xarray as xr
from numpy.testing import assert_array_equal

import hsicompress
from hsicompress import UsageError
from hsicompress._container.cube import CompressedCube
from hsicompress._container.views.place import bbox_window
from hsicompress._core.metadata import Metadata
from scenes import command, names_in
from small_hyperion import METADATA, WAVELENGTHS, compressed, counts

GRIDS = {
    "north-up": rasterio.Affine(30, 0, 297_300, 0, -30, 4_233_300),
    "south-up": rasterio.Affine(30, 0, 297_300, 0, 30, 4_233_300),
    "rotated": rasterio.Affine(24, 18, 297_300, 18, -24, 4_233_300),
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return compressed(tmp_path_factory.mktemp("choosing") / "a.h5", good_bands=(0,) + (1,) * 11)


def numbers(array):
    return array.band.values.tolist()


def test_good_bands_and_wavelengths(file, tmp_path):
    assert numbers(hsicompress.open(file, good_bands=True)) == [2, 3, 4, 5, 6, 9, 10, 11, 12]
    for ranges in ("550-640, 1500-1750", [(550, 640), (1500, 1750)]):
        assert numbers(hsicompress.open(file, wavelengths=ranges)) == [2, 3, 12]
    assert numbers(xr.open_dataset(file, wavelengths=(850, 905), good_bands=True)) == [5, 6]
    flags = "--bands", "9,8,5,1", "--wavelengths", "400-1000", "--good-bands"
    assert command("decompress", file, tmp_path / "a.tif", *flags) == 0
    assert_array_equal(hsicompress.open_cube(tmp_path / "a.tif"), counts()[0][[8, 4]])


@pytest.mark.parametrize("unit", ["Micrometers", "µm", None])
def test_wavelengths_are_nanometres_whatever_the_file_has(tmp_path, unit):
    centres = tuple(centre / 1000 for centre in WAVELENGTHS)
    path = compressed(tmp_path / "a.h5", wavelengths=centres, wavelength_units=unit)
    assert numbers(hsicompress.open(path, wavelengths="550-640")) == [2, 3]


def test_sel_by_wavelength_skips_dead_bands_and_spans_both_detectors(file):
    cube = hsicompress.open(file)
    made_from_it = [
        cube,
        hsicompress.open(file, mask_and_scale=True),
        xr.open_dataset(file),
        xr.merge([cube, cube.rename("other")], compat="override"),
        pickle.loads(pickle.dumps(cube[2:, :4].load())),
        xr.concat([cube, cube], "time"),
        xr.concat([cube[:7], cube[7:]], "band"),
        np.sqrt(cube.where(cube > 0) * 2).mean("x"),
    ]
    for array in made_from_it:
        assert numbers(array.sel(wavelength=865, method="nearest")) == 5
        assert numbers(array.sel(wavelength=[955, 640], method="nearest")) == [10, 3]
        assert numbers(array.sel(wavelength=slice(860, 910))) == [5, 6, 8, 9]
        assert numbers(array.sel(wavelength=865)) == 8
    assert numbers(cube.sel(wavelength=cube.wavelength > 1000)) == [11, 12]
    pixel = cube.sel(wavelength=1190, x=297_400, y=4_233_200, method="nearest")
    assert pixel == counts()[0][10, 3, 3]
    with pytest.raises(KeyError):
        cube.sel(wavelength=865, method="nearest", tolerance=1)


def test_what_xarray_did_with_bands_it_still_does(file, tmp_path):
    cube = hsicompress.open(file)
    irradiance = xr.DataArray([1.0, 2.0], {"band": [9, 3]}, "band")
    assert (irradiance * cube).wavelength.values.tolist() == [910, 640]
    assert cube.reindex(band=[2, 1]).wavelength.values.tolist() == [550, 460]
    assert numbers(cube.set_xindex("wavelength").sel(wavelength=640)) == 3
    cube.to_netcdf(tmp_path / "a.nc")
    with xr.open_dataarray(tmp_path / "a.nc", decode_coords="all") as back:
        xr.testing.assert_equal(back, cube)


@pytest.mark.parametrize("crs", [None, "EPSG:4326"])
@pytest.mark.parametrize("grid", GRIDS)
def test_a_box_gives_the_smallest_window_that_holds_it(grid, crs):
    metadata = Metadata(transform=GRIDS[grid].to_gdal(), crs="EPSG:32611")
    to_given = pyproj.Transformer.from_crs(32611, crs or 32611, always_xy=True)
    columns, rows = np.meshgrid(np.arange(0.025, 96, 0.25), np.arange(0.025, 64, 0.25))
    pixels = [columns, rows, np.ones_like(rows)]
    x, y = to_given.transform(*np.tensordot(np.reshape(GRIDS[grid], (3, 3))[:2], pixels, 1))
    for shares in ([0.42, 0.53], [-50, 0.45]):
        (west, east), (south, north) = (
            side.min() + np.ptp(side) * np.array(shares) for side in (x, y)
        )
        inside = (west < x) & (x < east) & (south < y) & (y < north)
        window = bbox_window((west, south, east, north), crs, metadata, 64, 96)
        for side, places in zip(window, (rows[inside], columns[inside]), strict=True):
            assert places.min() - 1.6 < side.start <= places.min()
            assert places.max() < side.stop < places.max() + 1.6


def test_boxes_round_the_world():
    pacific = Metadata(transform=(179, 0.1, 0, 10, 0, -0.1), crs="EPSG:4326")
    assert bbox_window("179.5,9,-179.5,10", None, pacific, 30, 30) == np.s_[0:10, 5:15]
    assert bbox_window("-180,-90,180,90", "EPSG:4326", METADATA, 64, 96) == np.s_[0:64, 0:96]


def test_a_box_decodes_only_its_tiles(file, tmp_path, monkeypatch):
    tiles, decode = [], CompressedCube._decode
    monkeypatch.setattr(CompressedCube, "_decode", lambda *a: tiles.append(a[1]) or decode(*a))
    box = 298_200, 4_232_400, 298_500, 4_232_700
    part = hsicompress.open(file, bbox=box)
    assert part.rio.bounds() == box and part.chunks[1:] == ((10,), (2, 8))
    assert_array_equal(part, counts()[0][:, 20:30, 30:40])
    hsicompress.decompress(file, tmp_path / "a.tif", bbox=box)
    assert sorted(tiles) == [0, 0, 1, 1]
    with rasterio.open(tmp_path / "a.tif") as tiff:
        assert tiff.bounds == box


def test_boxes_that_cannot_be_met():
    rotated = Metadata(transform=GRIDS["rotated"].to_gdal())
    with pytest.raises(UsageError, match=r"misses.*rotated"):
        bbox_window((297_310, 4_231_800, 297_400, 4_231_900), None, rotated, 64, 96)
    with pytest.raises(UsageError, match="no coordinate system"):
        bbox_window((0, 0, 1, 1), 4326, rotated, 64, 96)
    with pytest.raises(UsageError, match=r"map grid.*--window, within 0:64,0:96"):
        bbox_window((0, 0, 1, 1), None, Metadata(), 64, 96)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("a.tif --wavelengths 1000-400", "like 400-1000"),
        ("a.tif --wavelengths red", "like 400-1000"),
        ("a.tif --wavelengths 0.4-1", "from 460 to 1600 nm"),
        ("a.tif --wavelengths 950-965 --good-bands", "no band is left"),
        ("a.tif --bbox 1,2,3", "WEST,SOUTH,EAST,NORTH"),
        ("a.tif --bbox 1,2,nan,4", "WEST,SOUTH,EAST,NORTH"),
        ("a.tif --bbox 3,2,1,4", "WEST,SOUTH,EAST,NORTH"),
        ("a.tif --bbox 1,2,3,4", "297300,4231380,300180,4233300 (EPSG:32611), which is -119.3"),
        ("a.tif --bbox 1,2,3,4 --bbox-crs EPSG:4326", "misses the cube"),
        ("a.tif --bbox 1,2,3,4 --bbox-crs nowhere", "like EPSG:4326"),
        ("a.tif --bbox 1,2,3,4 --bbox-crs IAU_2015:49900", "has no place"),
        ("a.tif --bbox-crs EPSG:4326", "Give --bbox"),
        ("a.tif --bbox 1,2,3,4 --window 0:1,0:1", "only one"),
        ("a.hdr --deflate", ".tif or .nc"),
        ("a.nc --cog", "in .tif"),
        ("a.png --cog", "for .tif"),
        ("a.png --bands 1-3", "--rgb"),
        ("a.tif --rgb 640,550,460", ".png"),
        ("a.png --rgb 640,550", "three wavelengths from 550 to 1600 nm"),
        ("a.png --rgb 29,20,11", "three wavelengths"),
    ],
)
def test_bad_values_are_refused_with_what_is_valid(file, tmp_path, capsys, line, said):
    output, *flags = line.split()
    assert command("decompress", file, tmp_path / output, *flags) == 2
    assert said in capsys.readouterr().err
    assert not names_in(tmp_path)
