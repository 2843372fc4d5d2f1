"""Small metadata: into Metadata, through a selection, and out to every format."""

import json
from dataclasses import replace

import numpy as np
import pyproj
import pytest
import rasterio
import spectral
from PIL import Image
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp
from rasterio.rpc import RPC

from format_helpers import RICH, geotiff, open_noting, quiet, samples, save, scene
from hsicompress._core.metadata import Metadata
from hsicompress._core.metadata_types import ControlPoint, Vector, pack, pack_mask
from hsicompress._io.carrier import CARRIED
from hsicompress._io.labelled import to_dataarray
from hsicompress._io.opening import open_source

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
CUBE = scene(dtype="u2")
VALID = scene((1, 20, 30))[0] % 3 > 0
XMP = '<x:xmpmeta xmlns:x="adobe:ns:meta/"><Band>a &amp; b</Band></x:xmpmeta>'
RPCS = RPC(
    5,
    50,
    38,
    0.1,
    [1] + [0] * 19,
    [0.5] * 20,
    10,
    10,
    -119,
    0.1,
    [1] + [0] * 19,
    [0.25] * 20,
    15,
    15,
    1,
    1,
)
POINTS = [(0, 0, 297300, 4233300, 5), (0, 30, 298200, 4233310, 6), (20, 0, 297310, 4232700, 7)]
FULL = Metadata(
    label_bands=(0, 0, 0, 1, 0),
    colours=("red", "green", "blue", "alpha", "undefined"),
    nodata=6,
    missing_values=(7, 8),
    valid_range=(1, None),
    mask=pack_mask([VALID], 20, 30),
    palette=((0, 0, 0, 255), (9, 8, 7, 255)),
    control_points=tuple(ControlPoint(*point) for point in POINTS),
    control_crs="EPSG:32611",
    domains={
        "CAMERA": {"lens": "50 mm; f/2 = {wide}"},
        "xml:XMP": {"xml:XMP": XMP},
        "xml:bare": {"xml:bare": "<a>é</a>"},
        "json:notes": {"json:notes": '{"a":[1, "=2"]}'},
    },
    band_domains={"QUALITY": {"dead": ("1", "", "3", "4", "5")}},
    groups={"a/b c": {"software": "l2gen", "version": "3"}},
    vectors={
        "time": Vector(None, "i8", ("126",), {"units": "days since 2020-01-01"}),
        "roll": Vector("y", "f4", tuple(f"{n}.5" for n in range(20)), {}),
    },
    band_extra={"exposure": ("1", "2", "3", "4", "5")},
    coordinate_attrs={"exposure": {"units": "ms"}},
    numeric_types={"a/b c@version": "i2"},
    comments=(" Exposure (ms) = 7.5", "", "a = {b", "100%25"),
    leading_bytes=pack(b"calibration"),
    tiff_fields={"exif/33434": "5 0100000020030000", "image/271": "2 41636d6500"},
)


def carried(metadata):
    """GDAL shows EXIF's fields once more as a domain."""
    domains = {name: tags for name, tags in metadata.domains.items() if name != "EXIF"}
    fields = {name: getattr(replace(metadata, domains=domains), name) for name in CARRIED}
    return fields | {"band_extra": metadata.band_extra}


def test_every_carried_field_is_exercised_and_survives_json():
    assert all(getattr(FULL, name) for name in CARRIED)
    assert Metadata.from_json(FULL.to_json(), 5) == FULL


@pytest.mark.parametrize(
    "change",
    [
        {"mask": [pack(b"short"), 20, 30, 0, 0]},
        {"leading_bytes": "not packed"},
        {"vectors": {"a": ["band", "f4", ["1"], {}]}},
        {"numeric_types": {"@a": "O"}},
        {"control_points": [[1, 2, 3]]},
    ],
)
def test_malformed_attachments_are_refused(change):
    with pytest.raises(ValueError):
        Metadata.from_json(json.dumps(change), 5)


@pytest.mark.filterwarnings("error::hsicompress._core.errors.HsicompressWarning")
@pytest.mark.parametrize("suffix", ["img", "tif", "nc", "DataArray"])
def test_everything_comes_back_from_each_output(tmp_path, suffix):
    if suffix == "DataArray":
        source = open_source(CUBE)
        source.metadata = FULL
        cube = open_source(to_dataarray(source))
    else:
        cube = open_source(save(tmp_path / f"a.{suffix}", CUBE, FULL))
        with rasterio.open(tmp_path / f"a.{suffix}") as file:
            np.testing.assert_array_equal(file.read(), CUBE)
    assert carried(cube.metadata) == carried(FULL)
    np.testing.assert_array_equal(samples(cube), CUBE)


@quiet
def test_a_data_array_keeps_places_right_or_drops_them():
    source = open_source(CUBE)
    source.metadata = FULL
    data = to_dataarray(source)
    found = open_source(data.isel(band=[3, 0], y=slice(2, 9), x=slice(3, 8))).metadata
    assert found.control_points[0][:2] == (-2, -3) and found.colours == ("alpha", "red")
    assert found.vectors["roll"].values[0] == "2.5"
    np.testing.assert_array_equal(found.mask.window(slice(7), slice(5)), VALID[2:9, 3:8])
    thinned, notes = open_noting(data.isel(x=slice(0, 30, 2)))
    assert not thinned.metadata.control_points and "control points" in notes


def unrectified(path):
    points = [GroundControlPoint(*point) for point in POINTS]
    options = {"gcps": points, "rpcs": RPCS, "crs": "EPSG:32611", "dtype": "uint16"}
    with rasterio.open(path, "w", "GTiff", 30, 20, 5, **options) as file:
        file.write(CUBE)
        file.write_mask(VALID)
        file.colorinterp = [ColorInterp[name] for name in ("blue", "green", "red", "gray", "gray")]
        file.update_tags(ns="IMAGERY", SATELLITEID="EO1")
        file.update_tags(ns="ENVI", fwhm="{1, 2, 3, 4, 5}", sensor_type="X", samples="30")
        file.update_tags(2, ns="IMAGERY", CENTRAL_WAVELENGTH_UM="0.5")
    return path


@quiet
@pytest.mark.parametrize("through", [None, "img", "nc"])
def test_gdal_finds_points_rpcs_and_mask_moved_with_the_window(tmp_path, through):
    part = CUBE[[2, 1], 3:15, 4:24]
    metadata = open_source(unrectified(tmp_path / "a.tif")).metadata.select([2, 1], 5, 3, 4)
    if through:
        metadata = open_source(save(tmp_path / f"b.{through}", part, metadata)).metadata
    with rasterio.open(save(tmp_path / "c.tif", part, metadata)) as file:
        points, crs = file.gcps
        assert [(p.row + 3, p.col + 4, p.x, p.y, p.z) for p in points] == POINTS
        assert crs.to_epsg() == 32611 and (file.rpcs.line_off, file.rpcs.samp_off) == (7, 11)
        assert file.rpcs.samp_num_coeff == RPCS.samp_num_coeff
        np.testing.assert_array_equal(file.read_masks(1) > 0, VALID[3:15, 4:24])
        np.testing.assert_array_equal(file.read(), part)
        assert file.colorinterp == (ColorInterp.red, ColorInterp.green)
        assert file.tags(ns="IMAGERY") == {"SATELLITEID": "EO1"}
        assert file.tags(2, ns="IMAGERY") == {"CENTRAL_WAVELENGTH_UM": "0.5"}
        assert through or file.tags(ns="ENVI") == {"fwhm": "{3, 2}", "sensor_type": "X"}


@quiet
def test_envis_points_and_rpcs_are_gdals(tmp_path):
    path = save(tmp_path / "a.img", CUBE, open_source(unrectified(tmp_path / "in.tif")).metadata)
    header = path.with_suffix(".hdr")
    text = header.read_text()
    header.write_text(text[: text.index("other metadata")])  # as if ENVI had written it
    for found in (path, save(tmp_path / "b.tif", CUBE, open_source(path).metadata)):
        with rasterio.open(found) as file:
            point = file.gcps[0][1]
            assert (point.row, point.col) == (0, 30)
            assert (point.x, point.y) == pytest.approx((-119.31, 38.22), abs=0.01)
            assert (file.rpcs.samp_off, file.rpcs.line_num_coeff) == (15, RPCS.line_num_coeff)


@pytest.mark.parametrize("suffix", ["tif", "jpg"])
@pytest.mark.parametrize("is_big", [False, True])
def test_a_cameras_exif_and_xmp(tmp_path, monkeypatch, suffix, is_big):
    if is_big:
        monkeypatch.setattr("hsicompress._io.formats.gdal.tiff.writer.CLASSIC_BYTES", 0)
    exif = Image.Exif()
    exif.update({271: "Acme", 0x8825: {1: "N", 2: (10.0, 20.0, 30.5)}, 0x8769: {34855: 400}})
    options = {"xmp": XMP.encode()} if suffix == "jpg" else exif.update({700: XMP.encode()}) or {}
    Image.fromarray(scene(dtype="u1")[0]).save(
        tmp_path / f"a.{suffix}", exif=exif.tobytes(), **options
    )
    cube, notes = open_noting(tmp_path / f"a.{suffix}")
    with Image.open(save(tmp_path / "b.tif", samples(cube), cube.metadata)) as image:
        found = image.getexif()
        assert (found[271], found.get_ifd(0x8769)[34855], notes) == ("Acme", 400, "")
        assert found.get_ifd(0x8825)[2] == (10, 20, 30.5) and found[700].decode() == XMP
        np.testing.assert_array_equal(image, samples(cube)[0])


def test_a_palette_and_an_alpha_band_hold_labels(tmp_path):
    picture = Image.fromarray(scene((4, 9, 9), "u1").T.copy())
    picture.save(tmp_path / "a.png")
    assert open_source(tmp_path / "a.png").metadata.label_bands == (0, 0, 0, 1)
    picture.convert("RGB").quantize(8).save(tmp_path / "b.png")
    cube = open_source(tmp_path / "b.png")
    assert cube.metadata.label_bands == (1,)
    with Image.open(save(tmp_path / "c.tif", samples(cube), cube.metadata)) as image:
        np.testing.assert_array_equal(
            image.convert("RGB"), Image.open(tmp_path / "b.png").convert("RGB")
        )


@pytest.mark.parametrize("leading", [b"\1\2dark frame", b"II*\0 another format's header"])
def test_envis_comments_classes_and_leading_bytes(tmp_path, leading):
    (tmp_path / "a.raw").write_bytes(leading + CUBE.tobytes())
    (tmp_path / "a.hdr").write_text(
        f"ENVI\n;Exposure (ms) = 7.5\nsamples = 30\nlines = 20\nbands = 5\ndata type = 12\n"
        f"interleave = bsq\nbyte order = 0\nheader offset = {len(leading)}\nclasses = 2\n"
        "file type = ENVI Classification\nwavelength = {1, 2,\n; in a list\n3, 4, 5}\nfree text\n"
    )
    metadata = open_source(tmp_path / "a.hdr").metadata
    path = save(tmp_path / "b.img", CUBE, metadata)
    text = path.with_suffix(".hdr").read_text()
    assert text.endswith(";Exposure (ms) = 7.5\n; in a list\n;free text\n")
    assert path.read_bytes().startswith(leading) == (leading[0] == 1)
    assert open_source(path).metadata == metadata and metadata.label_bands == (1,) * 5
    image = spectral.open_image(str(path.with_suffix(".hdr")))
    np.testing.assert_array_equal(image.open_memmap(interleave="bsq"), CUBE)
    assert image.metadata["file type"] == "ENVI Classification"


def test_aux_xml_beside_envi_and_companions_that_are_left_out(tmp_path):
    path = save(tmp_path / "a.img", CUBE, replace(RICH, nodata=None))
    (tmp_path / "a.img.aux.xml").write_text(
        '<PAMDataset><Metadata domain="SURVEY"><MDI key="pilot">é</MDI></Metadata>'
        '<PAMRasterBand band="1"><NoDataValue>9</NoDataValue><Description>other</Description>'
        "<CategoryNames><Category>sea</Category></CategoryNames></PAMRasterBand></PAMDataset>",
        encoding="utf-8",
    )
    for name in ("a.met", "a_MTL.txt", "ab.xml", "a.h5"):
        (tmp_path / name).write_text("notes")
    cube, notes = open_noting(path)
    lists = RICH.band_extra | {"band nodata": ("9", "", "", "", "")}
    expected = replace(RICH, nodata=9, missing_values=(9,), band_extra=lists)
    assert replace(cube.metadata, domains={}) == expected
    assert cube.metadata.domains == {"SURVEY": {"pilot": "é"}}
    assert tmp_path / "a.img.aux.xml" in cube.files and "names of its classes" in notes
    assert "over: a.met, a_MTL.txt. Pass --whole-product" in notes


def test_what_another_program_has_made_stale_is_dropped(tmp_path):
    with rasterio.open(save(tmp_path / "a.tif", CUBE, FULL)) as file:
        tags = file.tags()
    with rasterio.open(geotiff(tmp_path / "b.tif", CUBE[:, 5:]), "r+") as file:
        file.update_tags(**tags)
    cube, notes = open_noting(tmp_path / "b.tif")
    assert list(cube.metadata.vectors) == ["time"] and "changed in size" in notes


def test_points_stay_put_when_pixels_are_points(tmp_path):
    points = (ControlPoint(0, 0, 10, 40, 0), ControlPoint(5, 7, 11, 39, 0))
    given = Metadata(
        control_points=points, control_crs="EPSG:4326", extra={"AREA_OR_POINT": "Point"}
    )
    with rasterio.open(save(tmp_path / "a.tif", scene((2, 6, 8)), given, (6, 8))) as file:
        assert [(point.row, point.col) for point in file.gcps[0]] == [(0, 0), (5, 7)]


def test_a_crs_that_geotiff_cannot_express_is_kept_and_named(tmp_path):
    pole = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +datum=WGS84"
    given = Metadata(crs=pyproj.CRS(pole).to_wkt(), transform=(-3, 0.1, 0, 2, 0, -0.1))
    with pytest.warns(UserWarning, match="cannot express the CRS"):
        path = save(tmp_path / "a.tif", scene((2, 6, 8)), given, (6, 8))
    assert open_noting(path)[0].metadata.crs == given.crs
