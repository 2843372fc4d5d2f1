"""A folder with a picture for each band."""

import shutil

import pytest
import rasterio
import tifffile
from PIL import Image

from format_helpers import assert_holds, geotiff, open_noting, quiet, scene
from hsicompress._core.errors import DataError
from hsicompress._io.opening import open_source

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
CUBE = scene((12, 20, 30), "u2")


def pictures(folder, pattern, cube=CUBE, numbers=range(1, 13)):
    folder.mkdir(exist_ok=True)
    for number, image in zip(numbers, cube, strict=False):
        Image.fromarray(image).save(folder / pattern.format(number))
    return folder


@pytest.mark.parametrize(
    "pattern", ["toy_ms_{}.png", "2024_b{:02}.tif", "{}.pgm", "b{0}_at_1{0}.png"]
)
def test_numbered_pictures_in_natural_order(tmp_path, pattern):
    folder = pictures(tmp_path / "toy", pattern)
    Image.new("RGB", (30, 20)).save(folder / "toy_RGB.bmp")
    for source in folder, shutil.make_archive(tmp_path / "toy", "zip", tmp_path, "toy"):
        cube, notes = open_noting(source)
        assert "12 pictures" in notes and "toy_RGB.bmp" in notes
        assert cube.metadata.band_names[9] == pattern.format(10)[:-4]
        assert_holds(cube, CUBE)


@quiet
def test_wavelengths_in_the_names(tmp_path):
    waves = (400, 412.25, 412.5, 1000)
    found = open_source(pictures(tmp_path, "leaf_{}nm.png", CUBE, waves))
    assert (found.metadata.wavelengths, found.metadata.wavelength_units) == (waves, "Nanometers")
    assert_holds(found, CUBE[:4])


@quiet
def test_two_scenes_need_a_pattern(tmp_path):
    pictures(tmp_path, "scene1_b{}.png", CUBE[:6])
    pictures(tmp_path, "scene2_b{}.png", CUBE[6:])
    with pytest.raises(DataError, match=r"scene1_b\*\.png"):
        open_source(tmp_path)
    assert_holds(open_source(tmp_path, variable="scene2_*"), CUBE[6:])


def test_a_picture_that_does_not_fit_is_named(tmp_path):
    Image.fromarray(CUBE[0, :9]).save(pictures(tmp_path, "b{}.png") / "b5.png")
    with pytest.raises(DataError, match=r"bands.*b5\.png"):
        open_source(tmp_path)


@quiet
def test_geotiffs_keep_their_grid_and_their_own_nodata_unless_they_are_tiles(tmp_path):
    for band in range(3):
        geotiff(tmp_path / f"B{band + 1}.tif", CUBE[band : band + 1], nodata=band // 2)
    found = open_source(tmp_path).metadata
    assert found.crs == "EPSG:32611" and found.band_extra == {"band nodata": ("0", "0", "1")}
    with rasterio.open(tmp_path / "B3.tif", "r+") as file:
        file.transform = rasterio.Affine.scale(2)
    with pytest.raises(DataError, match="several cubes"):
        open_source(tmp_path)


@quiet
def test_wavelengths_in_two_units(tmp_path):
    pictures(tmp_path, "leaf_{}.png", CUBE, ("1.1um", "1.25µm", "900nm"))
    found = open_source(tmp_path, variable="leaf_*").metadata
    assert (found.wavelengths, found.wavelength_units) == ((1100, 1250, 900), "Nanometers")


@quiet
def test_pictures_whose_one_channel_comes_last(tmp_path):
    for number, image in enumerate(CUBE[:3]):
        tifffile.imwrite(tmp_path / f"b{number}.tif", image[..., None], metadata={"axes": "YXC"})
    assert_holds(open_source(tmp_path), CUBE[:3])
