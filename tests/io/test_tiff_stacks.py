"""TIFFs that describe their own layout: tifffile's, ImageJ's and OME's."""

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image

from format_helpers import RICH, assert_holds, geotiff, open_noting, quiet, samples, save, scene
from hsicompress._core.errors import DataError
from hsicompress._io.opening import open_source

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
CUBE = scene((6, 40, 30), "u2")
GREY = {"photometric": "minisblack"}
NAMES = [f"filter {letter}" for letter in "ABCDEF"]


@pytest.mark.parametrize("axes", ["CYX", "YCX", "YXC", "XYC", "CXY", "XEY"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"truncate": True, "byteorder": ">"},
        {"compression": "zlib"},
        {"planarconfig": "contig"},
        {"planarconfig": "separate", "tile": (16, 16)},
    ],
    ids=str,
)
def test_declared_axes(tmp_path, axes, options):
    stored = CUBE.transpose(["CYX".index(letter) for letter in axes.replace("E", "C")])
    tifffile.imwrite(tmp_path / "a.tif", stored, metadata={"axes": axes}, **GREY, **options)
    cube, notes = open_noting(tmp_path / "a.tif")
    assert not notes and cube.metadata.description is None
    assert_holds(cube, CUBE)


def test_undeclared_axes_are_guessed_or_given(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", CUBE.transpose(1, 2, 0), **GREY)
    cube, notes = open_noting(tmp_path / "a.tif")
    assert "--band-axis" in notes
    assert_holds(cube, CUBE)
    assert_holds(open_source(tmp_path / "a.tif", band_axis=0), CUBE.transpose(1, 2, 0))


def test_plain_pages_may_be_lines(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", CUBE.transpose(1, 0, 2), metadata=None, **GREY)
    assert_holds(open_source(tmp_path / "a.tif", band_axis=1), CUBE)


def test_a_stack_written_page_by_page(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for band, image in enumerate(CUBE):
            tiff.write(image, compression="zlib" if band % 2 else None)
    cube, notes = open_noting(tmp_path / "a.tif")
    assert "6 pages" in notes and "not carried" not in notes
    assert_holds(cube, CUBE)


def test_further_axes_become_bands(tmp_path):
    stack = CUBE.reshape(2, 3, 40, 30)
    tifffile.imwrite(
        tmp_path / "a.tif", stack, imagej=True, metadata={"axes": "TCYX", "Labels": NAMES}
    )
    tifffile.imwrite(tmp_path / "rgb.tif", stack.transpose(0, 2, 3, 1), photometric="rgb")
    for name in "a.tif", "rgb.tif":
        cube, notes = open_noting(tmp_path / name)
        assert "are all taken as bands" in notes
        assert cube.metadata.band_names == (tuple(NAMES) if name == "a.tif" else None)
        assert_holds(cube, CUBE)
    tifffile.imwrite(tmp_path / "b.tif", stack, metadata={"axes": "TYCX"}, **GREY)
    with pytest.raises(DataError, match="more than three axes"):
        open_source(tmp_path / "b.tif")


def test_several_series(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(CUBE[0, :9, :9], metadata={"name": "preview"})
        tiff.write(CUBE, metadata={"name": "scan", "axes": "CYX"}, **GREY)
    cube, notes = open_noting(tmp_path / "a.tif")
    assert "not carried over: preview (9x9)." in notes
    assert_holds(cube, CUBE)
    assert_holds(open_noting(tmp_path / "a.tif", variable="preview")[0], CUBE[:1, :9, :9])


def test_a_thumbnail_before_the_image(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(CUBE[0, :9, :9], subfiletype=1, subifds=1, metadata=None)
        tiff.write(CUBE[1], metadata=None)
    assert_holds(open_source(tmp_path / "a.tif"), CUBE[1:2])


@pytest.mark.parametrize(
    "options", [{}, {"truncate": True}, {"imagej": True}, {"ome": True}], ids=str
)
def test_a_stack_that_was_cut_short(tmp_path, options):
    tifffile.imwrite(path := tmp_path / "a.tif", CUBE, **GREY, **options)
    path.write_bytes(path.read_bytes()[: CUBE.nbytes // 2])
    try:
        assert "not carried over" in open_noting(path)[1] and options == {"ome": True}
    except DataError as error:
        assert "a.tif" in str(error)


def test_a_stale_description_misleads_nobody(tmp_path):
    with rasterio.open(geotiff(tmp_path / "a.tif", CUBE[:3, :20]), "r+") as file:
        file.update_tags(
            TIFFTAG_IMAGEDESCRIPTION='{"shape": [40, 6, 30], "axes": "YCX", "by": "me"}'
        )
    cube, notes = open_noting(tmp_path / "a.tif")
    assert not notes and cube.metadata.extra == {"by": "me"}
    assert tifffile.imread(save(tmp_path / "b.tif", samples(cube), cube.metadata)).shape == (
        20,
        30,
        3,
    )
    assert_holds(cube, CUBE[:3, :20])


def test_ome_channels(tmp_path):
    waves = {"EmissionWavelength": [0.4, 500, 600, 700, 800, 900]}
    channels = {"Name": NAMES, **waves, "EmissionWavelengthUnit": ["µm"] + ["nm"] * 5}
    tifffile.imwrite(tmp_path / "a.ome.tif", CUBE, metadata={"axes": "CYX", "Channel": channels})
    cube, notes = open_noting(tmp_path / "a.ome.tif")
    assert not notes and cube.metadata.band_names == tuple(NAMES)
    assert cube.metadata.wavelengths == (400, 500, 600, 700, 800, 900)
    assert not tifffile.TiffFile(save(tmp_path / "b.tif", CUBE, cube.metadata)).is_ome
    assert_holds(cube, CUBE)


def ome_set(folder, companion, where=""):
    """A file for each channel, in an order that their names do not give."""
    files = [f"{letter}.ome.tif" for letter in "cafebd"]
    pixels = "".join(f'<Channel ID="Channel:{c}" Name="{n}"/>' for c, n in enumerate(NAMES))
    for at, name in enumerate(files):
        pixels += f'<TiffData FirstC="{at}" IFD="0" PlaneCount="1">'
        pixels += f'<UUID FileName="{where}{name}">urn:uuid:{at}</UUID></TiffData>'
    image = '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" '
    image += f'SizeX="30" SizeY="40" SizeC="6" SizeZ="1" SizeT="1">{pixels}</Pixels></Image>'
    xml = '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
    xml += 'UUID="urn:uuid:{}">{}</OME>'
    if companion:
        (folder / "set.companion.ome").write_text(xml.format("m", image))
        image = '<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:m"/>'
    for at, name in enumerate(files):
        tifffile.imwrite(folder / name, CUBE[at], description=xml.format(at, image), metadata=None)
    return [folder / name for name in files]


@pytest.mark.parametrize("companion", [False, True])
def test_ome_in_several_files(tmp_path, companion):
    files = ome_set(tmp_path, companion)
    for source in files[0], files[3], tmp_path:
        cube, notes = open_noting(source)
        assert not notes and set(cube.files) == set(tmp_path.iterdir())
        assert cube.metadata.band_names == tuple(NAMES)
        assert_holds(cube, CUBE)
    files[2].unlink()
    with pytest.raises(DataError, match="1 of them are in no file"):
        open_source(files[0])


def test_ome_stays_in_its_folder(tmp_path):
    with pytest.raises(DataError, match="not a file beside it"):
        open_source(ome_set(tmp_path, False, "../")[0])


def test_a_link_to_a_geotiff_is_no_stack(tmp_path):
    (tmp_path / "link.tif").symlink_to(save(tmp_path / "a.tif", CUBE[:5], RICH))
    cube = open_source(tmp_path / "link.tif")
    assert cube.metadata.wavelengths == RICH.wavelengths and cube.files == (tmp_path / "link.tif",)


@pytest.mark.parametrize("kind", ["ome", "imagej"])
def test_what_gdal_made_of_a_stack(tmp_path, kind):
    tifffile.imwrite(tmp_path / "a.tif", CUBE, metadata={"axes": "CYX"}, **{kind: True})
    with tifffile.TiffFile(tmp_path / "a.tif") as stack:
        text = stack.pages.first.description
    for bands in CUBE, CUBE[:1]:
        with rasterio.open(geotiff(tmp_path / "b.tif", bands), "r+") as file:
            file.update_tags(TIFFTAG_IMAGEDESCRIPTION=text)
        cube, notes = open_noting(tmp_path / "b.tif")
        assert not notes and cube.metadata.description is None
        assert_holds(cube, bands)


@quiet
def test_pages_that_only_seem_alike_and_axes_of_length_one(tmp_path):
    first, *others = map(Image.fromarray, [*CUBE[:4], CUBE[0, :9], *CUBE[4:], *CUBE[:3]])
    first.save(tmp_path / "a.tif", save_all=True, append_images=others, compression="tiff_lzw")
    assert_holds(open_source(tmp_path / "a.tif"), np.vstack([CUBE, CUBE[:3]]))
    tifffile.imwrite(tmp_path / "b.tif", CUBE[..., None], **GREY)
    assert_holds(open_source(tmp_path / "b.tif"), CUBE)
    tifffile.imwrite(tmp_path / "c.tif", CUBE[..., :1], metadata={"axes": "CYX"}, **GREY)
    assert_holds(open_source(tmp_path / "c.tif"), CUBE[..., :1])


def test_a_band_axis_that_four_axes_overrule_is_said_to_be_ignored(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", CUBE.reshape(3, 2, 40, 30), **GREY)
    cube, notes = open_noting(tmp_path / "a.tif", band_axis=2)
    assert "--band-axis is ignored" in notes and cube.shape == CUBE.shape
