"""GeoTIFF, EnMAP, ERDAS .lan and single images; and damage to a file of any format."""

import struct

import numpy as np
import pytest
import rasterio
import scipy.io
from PIL import Image

from format_helpers import (
    GRIDS,
    RICH,
    assert_holds,
    geotiff,
    open_noting,
    quiet,
    samples,
    save,
    scene,
)
from hsicompress._core.errors import DataError
from hsicompress._io.opening import open_source

CUBE = scene((5, 150, 40))
GREY = scene((1, 33, 47), "u1")


@pytest.mark.parametrize("interleave", ["band", "pixel"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compress": "lzw", "tiled": True},
        {"compress": "deflate", "blockysize": 150, "bigtiff": "yes"},
    ],
)
def test_geotiff_layouts(tmp_path, interleave, options):
    cube = open_source(
        geotiff(tmp_path / "no suffix", CUBE, interleave=interleave, nodata=-1, **options)
    )
    found = cube.metadata
    assert (found.crs, found.transform, found.nodata) == ("EPSG:32611", GRIDS["north_up"], -1)
    assert_holds(cube, CUBE)


def test_large_tiles_leave_gdals_cache_size_as_it_was(tmp_path):
    array = scene((70, 20, 30))
    before = rasterio.env.get_gdal_config("GDAL_CACHEMAX")
    assert_holds(open_source(geotiff(tmp_path / "a.tif", array, tiled=True, compress="lzw")), array)
    assert rasterio.env.get_gdal_config("GDAL_CACHEMAX") == before


@quiet
def test_enmap_by_its_image_its_xml_or_its_folder(tmp_path):
    bands = "".join(
        f'<bandID number="{n}"><wavelengthCenterOfBand>{400 + n}</wavelengthCenterOfBand>'
        "<FWHMOfBand>6.5</FWHMOfBand><GainOfBand>1e-4</GainOfBand></bandID>"
        for n in range(1, 6)
    )
    xml = tmp_path / "ENMAP01-METADATA.XML"
    xml.write_text(
        f"<level_X><specific><bandCharacterisation>{bands}</bandCharacterisation></specific></level_X>"
    )
    image = geotiff(tmp_path / "ENMAP01-SPECTRAL_IMAGE.TIF", CUBE)
    for source in (image, xml, tmp_path):
        cube = open_source(source)
        assert cube.metadata.wavelengths == (401, 402, 403, 404, 405)
        assert cube.metadata.gains == (1e-4,) * 5 and set(cube.files) == {image, xml}
    swir = geotiff(tmp_path / "ENMAP01-SPECTRAL_IMAGE_SWIR.TIF", CUBE[:2])
    assert open_source(swir).metadata.wavelengths == (404, 405)
    with pytest.raises(DataError, match="several cubes"):
        open_source(tmp_path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("suffix", "dtype"),
    [(s, d) for s in ("pgm", "png", "tif") for d in ("u1", "u2")] + [("bmp", "u1")],
)
def test_grey_images(tmp_path, suffix, dtype):
    array = scene(GREY.shape, dtype)
    Image.fromarray(array[0]).save(tmp_path / f"a.{suffix}")
    assert_holds(open_source(tmp_path / f"a.{suffix}"), array)


def test_jpeg(tmp_path):
    Image.fromarray(GREY[0]).save(tmp_path / "a.jpg", quality=100)
    np.testing.assert_allclose(samples(open_source(tmp_path / "a.jpg")), GREY.astype(int), atol=3)


def test_plain_pgm_with_comments(tmp_path):
    (tmp_path / "a.pgm").write_text("P2\n# made by hand\n3 2\n255\n1 2 3\n4 5 6\n")
    assert_holds(open_source(tmp_path / "a.pgm"), np.uint8([[[1, 2, 3], [4, 5, 6]]]))


def test_pages_are_bands(tmp_path):
    first, *others = (Image.fromarray(band) for band in CUBE.astype("u2"))
    first.save(tmp_path / "a.tif", save_all=True, append_images=others)
    cube, notes = open_noting(tmp_path / "a.tif")
    assert "5 pages" in notes
    assert_holds(cube, CUBE.astype("u2"))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("mark", "kind"), [(b"HEAD74", "i"), (b"HEADER", "f")])
@pytest.mark.parametrize("dtype", ["u1", "i2"])
def test_lan(tmp_path, order, mark, kind, dtype):
    array = scene(dtype=dtype)
    header = mark + struct.pack(f"{order}2h6x2{kind}88x", 2 * (dtype == "i2"), 5, 30, 20)
    header += struct.pack(f"{order}4f", 297315, 4233285, 30, 30)
    (tmp_path / "a.lan").write_bytes(
        header + array.transpose(1, 0, 2).astype(order + dtype).tobytes()
    )
    cube = open_source(tmp_path / "a.lan")
    assert cube.metadata.transform == GRIDS["north_up"]
    assert_holds(cube, array)


@quiet
@pytest.mark.parametrize("suffix", ["tif", "nc", "npy", "mat", "png", "jpg", "pgm", "bmp"])
@pytest.mark.parametrize("share", [0, 0.01, 0.6, 0.9])
def test_a_truncated_file_is_refused(tmp_path, suffix, share):
    path = tmp_path / f"a.{suffix}"
    if suffix == "mat":
        scipy.io.savemat(path, {"cube": CUBE}, do_compression=True)
    elif suffix in ("tif", "nc", "npy"):
        save(path, CUBE, RICH, tile=(150, 40))
    else:
        Image.fromarray(GREY[0]).save(path)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(DataError, match=rf"a\.{suffix}"):
        samples(open_source(path))


def test_what_is_not_a_cube_at_all(tmp_path):
    (tmp_path / "notes.txt").write_text("ENVIronment notes")
    for name, cause in (("absent", "does not exist"), ("notes.txt", "recognised"), ("", "folder")):
        with pytest.raises(DataError, match=cause):
            open_source(tmp_path / name)


@pytest.mark.parametrize(
    ("tags", "centres", "expected"),
    [
        ({"wavelength": 500, "wavelength_units": "Nanometers"}, False, (500, 7.5, "Nanometers")),
        ({"wavelength": 0.5, "wavelength_units": "um"}, True, (0.5, 0.0075, "um")),
        ({"wavelength": 500}, True, (500, 7.5, None)),
        ({}, True, (0.5, 0.0075, "Micrometers")),
    ],
)
def test_widths_from_the_imagery_domain_take_the_wavelengths_unit(
    tmp_path, tags, centres, expected
):
    with rasterio.open(geotiff(tmp_path / "a.tif", CUBE[:1]), "r+") as file:
        file.update_tags(1, **tags)
        file.update_tags(
            1, ns="IMAGERY", FWHM_UM=0.0075, **{"CENTRAL_WAVELENGTH_UM": 0.5} if centres else {}
        )
    found = open_source(tmp_path / "a.tif").metadata
    assert (*found.wavelengths, *found.fwhm, found.wavelength_units) == expected


def test_a_ppm_has_no_grid(tmp_path):
    Image.new("RGB", (4, 3)).save(tmp_path / "a.ppm")
    assert open_source(tmp_path / "a.ppm").metadata.transform is None
