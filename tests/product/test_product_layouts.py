"""Each way of holding samples: they are cut out of the file, and come back to their places."""

import gzip
import struct

import h5py
import netCDF4
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import scipy.io
import tifffile
from PIL import Image

import hsicompress
from format_helpers import geotiff
from hsicompress._container.reader import Container
from hsicompress._product.keeping import locate
from hsicompress._product.stored import stored_files
from plain_decoder.whole_product import raw_files
from product_helpers import NOTE, assert_same, contents, keep, remainder_bytes, tree
from scenes import scene

CUBE = scene(6, 50, 70)
OTHER_BYTES = np.random.default_rng(5).bytes(300)
pytestmark = [
    pytest.mark.usefixtures("small_parts"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
    pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning"),
]


@pytest.fixture
def small_parts(small_tiles, monkeypatch):
    monkeypatch.setattr("hsicompress._product.restoring.rebuilding._PART_BYTES", 25_000)
    monkeypatch.setattr("hsicompress._product.format.arrays._SLAB_BYTES", 10_000)


def envi(folder, interleave, order, pack=bytes):
    axes = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}[interleave]
    samples = CUBE.transpose(axes).astype("<>"[order] + "i2").tobytes()
    (folder / "cube.img").write_bytes(pack(OTHER_BYTES[:33] + samples + OTHER_BYTES[33:]))
    (folder / "cube.hdr").write_bytes(
        f"ENVI\r\n; by hand\r\nsamples=70\r\nlines=50\r\nbands=6\r\nheader offset=33\r\ndata type=2"
        f"\r\ninterleave={interleave}\r\nbyte order={order}\r\n".encode()
    )
    return folder / "cube.hdr"


def npy(folder, array):
    np.save(folder / "cube.npy", array)
    return folder / "cube.npy"


def raster(folder, driver="GTiff", name="cube.tif", cube=CUBE, **options):
    grid = {"crs": "EPSG:32611", "transform": rasterio.Affine(30, 0, 500, 0, -30, 900)}
    with rasterio.open(
        folder / name, "w", driver, 70, 50, 6, dtype=cube.dtype, **grid, **options
    ) as out:
        out.write(cube)
        out.update_tags(site="field 7")
    return folder / name


def tiles(folder, **options):
    return raster(folder, tiled=True, blockxsize=32, blockysize=16, **options)


def sparse(folder, **options):
    cube = CUBE * (np.arange(50) >= 16)[:, None]
    return tiles(folder, cube=cube, sparse_ok=True, nodata=0, **options)


def pages(folder, **options):
    first, *others = (Image.fromarray(band.astype("u2")) for band in CUBE)
    first.save(folder / "cube.tif", save_all=True, append_images=others, **options)
    return folder / "cube.tif"


def hdf5(folder, cube=CUBE, userblock_size=0, **options):
    with h5py.File(folder / "cube.h5", "w", userblock_size=userblock_size) as file:
        file.create_dataset("site/cube", data=cube, **options).attrs["units"] = "counts"
        file["site/notes"] = np.frombuffer(OTHER_BYTES, "u1")
    return folder / "cube.h5"


def netcdf(folder, form="NETCDF4", bands=6, **options):
    with netCDF4.Dataset(folder / "cube.nc", "w", format=form) as file:
        for name, side in ("band", bands), ("y", 50), ("x", 70):
            file.createDimension(name, side)
        file.createVariable("radiance", "i2", ("band", "y", "x"), **options)[:] = CUBE
        file.createVariable("gain", "f8", "band")[:] = np.arange(6) / 7
    return folder / "cube.nc"


def gdal_netcdf(folder, **options):
    """A variable for each band, with the last line first."""
    rasterio.shutil.copy(raster(folder), folder / "cube.nc", driver="netCDF", **options)
    (folder / "cube.tif").unlink()
    return folder / "cube.nc"


def hdf4(folder):
    sd = pytest.importorskip("pyhdf.SD")
    file = sd.SD(str(folder / "cube.hdf"), sd.SDC.WRITE | sd.SDC.CREATE)
    file.create("gains", sd.SDC.INT16, (6,))[:] = np.arange(6, dtype="i2")
    file.create("cube", sd.SDC.INT16, CUBE.shape)[:] = CUBE
    file.end()
    return folder / "cube.hdf"


def matlab(folder, compressed):
    parts = {"before": "text", "cube": CUBE.transpose(1, 2, 0), "after": np.eye(3)}
    scipy.io.savemat(
        folder / "cube.mat", {"scene": parts, "last": [1.5]}, do_compression=compressed
    )
    return folder / "cube.mat"


RAW = {
    "bsq": lambda f: envi(f, "bsq", 0),
    "big-endian bil": lambda f: envi(f, "bil", 1),
    "bip": lambda f: envi(f, "bip", 0),
    "column-major npy": lambda f: npy(f, np.asfortranarray(CUBE)),
    "strips": lambda f: raster(f, interleave="band", blockysize=7),
    "pixel strips": lambda f: raster(f, interleave="pixel", blockysize=7, endianness="big"),
    "tiles": lambda f: tiles(f, interleave="band", bigtiff="yes"),
    "pixel tiles": lambda f: tiles(f, interleave="pixel"),
    "sparse tiles": sparse,
    "pages": pages,
    "flat hdf5": lambda f: hdf5(f, userblock_size=512),
    "hdf5 chunks": lambda f: hdf5(f, CUBE.astype(">i2"), 512, chunks=(4, 16, 32)),
    "netcdf records": lambda f: netcdf(f, "NETCDF3_CLASSIC", bands=None),
    "gdal's netcdf": gdal_netcdf,
    "hdf4": hdf4,
    "matlab": lambda f: matlab(f, False),
    "esri": lambda f: raster(f, "EHdr", "cube.bil"),
    "isis": lambda f: raster(f, "ISIS3", "cube.cub"),
    "isis tiles": lambda f: raster(
        f, "ISIS3", "cube.cub", tiled=True, blockxsize=32, blockysize=16
    ),
    "erdas": lambda f: raster(f, "HFA", "cube.img", CUBE * (np.arange(6) != 2)[:, None, None]),
}
PACKED = {
    "gzip": lambda f: envi(f, "bsq", 0, gzip.compress),
    "matlab 7": lambda f: matlab(f, True),
    "deflate strips": lambda f: raster(f, compress="deflate", zlevel=1, blockysize=7),
    "lzw tiles": lambda f: tiles(
        f, compress="lzw", predictor=2, interleave="band", endianness="big"
    ),
    "float tiles": lambda f: tiles(f, cube=CUBE / np.float32(3), compress="zstd", predictor=3),
    "sparse deflate": lambda f: sparse(f, compress="deflate"),
    "cloud-optimised": lambda f: raster(
        f, "COG", compress="deflate", blocksize=32, overviews="none"
    ),
    "deflate pages": lambda f: pages(f, compression="tiff_adobe_deflate"),
    "hdf5 deflate": lambda f: hdf5(
        f, userblock_size=512, chunks=(4, 16, 32), compression=4, shuffle=True
    ),
    "hdf5 lzf": lambda f: hdf5(
        f, CUBE[None], chunks=(1, 4, 16, 32), compression="lzf", fletcher32=True
    ),
    "netcdf zstd": lambda f: netcdf(f, compression="zstd", chunksizes=(4, 30, 70)),
    "netcdf bzip2": lambda f: netcdf(f, bands=None, compression="bzip2"),
    "gdal's netcdf-4": lambda f: gdal_netcdf(f, format="NC4", compress="deflate"),
}
LAYOUTS = RAW | PACKED


def as_specified(path):
    return raw_files(path, hsicompress.open(path).to_numpy())


def round_trip(make, tmp_path, **options):
    (folder := tmp_path / "product").mkdir()
    source = make(folder)
    before = tree(folder)
    said = keep(source, tmp_path / "out.h5", **options)
    hsicompress.restore(tmp_path / "out.h5", tmp_path / "back")
    assert tree(folder) == before
    assert tree(tmp_path / "back").keys() - {NOTE} == before.keys()
    return source, tmp_path / "back" / source.name, said


@pytest.mark.parametrize("layout", LAYOUTS)
def test_samples_are_stored_once_and_come_back(layout, tmp_path):
    source, restored, said = round_trip(LAYOUTS[layout], tmp_path)
    assert "twice" not in said
    assert remainder_bytes(tmp_path / "out.h5") < CUBE.nbytes / 6
    assert not (tmp_path / "back" / NOTE).exists()
    promises = {file["comes_back"] for file in stored_files(Container(tmp_path / "out.h5"))}
    assert ("values" in promises) == (layout in PACKED)
    if layout in RAW:
        assert tree(restored.parent) == tree(source.parent) == as_specified(tmp_path / "out.h5")
    for path in source.parent.iterdir():
        assert_same(path, restored.with_name(path.name))


# Finding the samples is the same in every mode, so one of each way of writing them will do.
@pytest.mark.parametrize(
    "layout",
    [
        *("big-endian bil", "sparse tiles", "gdal's netcdf", "gzip", "matlab 7", "lzw tiles"),
        *("cloud-optimised", "deflate pages", "hdf5 deflate", "netcdf zstd", "gdal's netcdf-4"),
    ],
)
def test_a_lossy_mode_changes_only_the_samples(layout, tmp_path):
    source, restored, _ = round_trip(LAYOUTS[layout], tmp_path, mode="band")
    original, decoded = hsicompress.open_cube(source), hsicompress.open(tmp_path / "out.h5")
    found = hsicompress.open_cube(restored)
    np.testing.assert_array_equal(found, decoded)
    assert (found != original).mean() > 0.5
    assert found.attrs.keys() == {*original.attrs, "compression_history"}  # from the note
    note = (tmp_path / "back" / NOTE).read_text()
    for path in source.parent.iterdir():
        old, new = path.read_bytes(), restored.with_name(path.name).read_bytes()
        assert (old != new) == (f"    {path.name}\n" in note)
        if old != new and layout in RAW:
            assert (
                np.count_nonzero(np.frombuffer(old, "u1") != np.frombuffer(new, "u1")) < CUBE.nbytes
            )
            assert (OTHER_BYTES[33:] in old) == (OTHER_BYTES[33:] in new)
        elif old != new:
            before, after = contents(path), contents(restored.with_name(path.name))
            assert before.keys() == after.keys()
            changed = [key for key in before if repr(before[key]) != repr(after[key])]
            assert len(changed) == (6 if layout in ("deflate pages", "gdal's netcdf-4") else 1) + (
                layout == "deflate pages"
            )


@pytest.mark.parametrize("mode", ["lossless", "band"])
def test_radiance_in_two_parts_is_split_again(mode, tmp_path):
    def neon(folder):
        with h5py.File(folder / "cube.h5", "w") as file:
            parts = np.divmod(CUBE.transpose(1, 2, 0).astype(int) * 701, 50_000)
            for name, part, kind in zip(("Integer", "Decimal"), parts, ("u1", "u2"), strict=True):
                part[:4] = fill = np.iinfo(kind).max
                item = file.create_dataset(f"S/Radiance/Radiance{name}Part", data=part, dtype=kind)
                item.attrs.update(Scale_Factor=50_000.0, Data_Ignore_Value=fill)
        return folder / "cube.h5"

    source, restored, _ = round_trip(neon, tmp_path, mode=mode)
    assert remainder_bytes(tmp_path / "out.h5") < 2000
    assert (restored.read_bytes() == source.read_bytes()) == (mode == "lossless")
    decoded = hsicompress.open(tmp_path / "out.h5")
    np.testing.assert_allclose(hsicompress.open_cube(restored), decoded, atol=2e-5)


def test_every_bit_of_floats_is_kept(tmp_path):
    bits = (CUBE / np.float32(3)).view("u4")
    bits[0, 0, :4] = 0x7FA00001, 0xFFC01234, 0x80000000, 0x00000001  # NaNs, -0 and a subnormal
    source, restored, said = round_trip(lambda f: npy(f, bits.view("f4").astype(">f4")), tmp_path)
    assert restored.read_bytes() == source.read_bytes()
    assert "twice" not in said


@pytest.mark.parametrize("mode", ["lossless", "band"])
def test_a_widened_type_is_cut_out_only_if_it_comes_back_exactly(mode, tmp_path):
    halves = (CUBE / 7).astype("f2")
    source, restored, said = round_trip(lambda f: npy(f, halves), tmp_path, mode=mode)
    assert restored.read_bytes() == source.read_bytes()
    assert ("twice" in said) == (mode == "band")


def with_trailer(folder):
    with (path := hdf5(folder, compression="gzip")).open("ab") as file:
        file.write(OTHER_BYTES)
    return path


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda f: raster(f, cube=CUBE.astype("u2") % 4096, nbits=12), "packed in 12 bits"),
        (lambda f: raster(f, cube=CUBE.astype("u1"), compress="jpeg", interleave="band"), "7"),
        (lambda f: hdf5(f, scaleoffset=0), "filter 6"),
        (with_trailer, "bytes that follow"),
    ],
)
def test_a_file_that_cannot_be_refilled_is_kept_as_it_is(make, reason, tmp_path):
    source, restored, said = round_trip(make, tmp_path, mode="band")
    assert restored.read_bytes() == source.read_bytes()
    assert "100% of the cube's samples are stored twice" in said
    assert reason in said
    assert "kept as it was" in (tmp_path / "back" / NOTE).read_text()


def test_a_wrong_claim_is_refuted_and_costs_only_bytes(tmp_path, monkeypatch):
    true = locate.one_block
    monkeypatch.setattr(locate, "one_block", lambda offset, *rest: true(offset + 2, *rest))
    source, restored, said = round_trip(RAW["bsq"], tmp_path)
    assert tree(restored.parent) == tree(source.parent)
    assert "not the samples" in said


def test_strips_that_share_their_bytes_are_kept(tmp_path):
    def shared_strips(folder):
        path = raster(folder, interleave="band", blockysize=50)
        with rasterio.open(path) as image:
            first, second = (int(image.get_tag_item("BLOCK_OFFSET_0_0", "TIFF", b)) for b in (1, 2))
        listed = struct.pack("<2I", first, second)
        path.write_bytes(path.read_bytes().replace(listed, listed[:4] * 2))
        return path

    source, restored, said = round_trip(shared_strips, tmp_path, mode="band")
    assert restored.read_bytes() == source.read_bytes()
    assert "share their bytes" in said


def test_matlabs_pointer_to_its_objects_follows_a_variable_that_changes_size(tmp_path):
    def last_variable(content):
        return 136 + struct.unpack_from("<I", content, 132)[0]

    def with_pointer(folder):
        content = bytearray((path := matlab(folder, True)).read_bytes())
        struct.pack_into("<Q", content, 116, last_variable(content))
        path.write_bytes(content)
        return path

    source, restored, _ = round_trip(with_pointer, tmp_path, mode="band")
    content = restored.read_bytes()
    assert last_variable(content) != last_variable(source.read_bytes())
    assert struct.unpack_from("<Q", content, 116)[0] == last_variable(content)


def test_a_gzip_file_keeps_its_name_and_date(tmp_path):
    def named(folder):
        source = envi(folder, "bil", 0)
        content = (folder / "cube.img").read_bytes()
        with (folder / "cube.img").open("wb") as file, gzip.GzipFile("x", "w", 3, file, 77) as out:
            out.write(content)
        return source

    source, restored, _ = round_trip(named, tmp_path)
    old, new = (path.with_name("cube.img").read_bytes() for path in (source, restored))
    assert (new[:12], gzip.decompress(new)) == (old[:12], gzip.decompress(old))


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_further_cubes_are_coded_without_loss(compression, tmp_path):
    def detectors(folder):
        with h5py.File(folder / "cube.h5", "w") as file:
            for name, seed in ("near", 0), ("far", 1):
                file.create_dataset(name, data=scene(12, 50, 70, seed), compression=compression)
            file.create_dataset("flags", data=np.zeros((6, 50, 700), "u1"), compression=compression)
            file["again"] = file["far"]
        return folder / "cube.h5"

    source, restored, _ = round_trip(detectors, tmp_path, mode="band", variable="near", band_axis=0)
    before, after = contents(source), contents(restored)
    assert [key for key in before if before[key] != after[key]] == ["near"]
    assert [name for name in Container(tmp_path / "out.h5").attachments if "cube" in name] == [
        "product/cube-1"
    ]
    assert remainder_bytes(tmp_path / "out.h5") < CUBE.nbytes / 6


def test_a_large_image_is_coded_too_but_not_what_its_file_held_in_less(tmp_path):
    def extras(folder):
        with h5py.File(hdf5(folder), "a") as file:
            file["pan"] = scene(1, 520, 520)[0]
            pattern = np.random.default_rng(0).integers(0, 2, (6, 50, 70)) * 20_001
            file.create_dataset("mask", data=pattern.astype("u2"), compression="gzip")
        return folder / "cube.h5"

    source, restored, _ = round_trip(extras, tmp_path, variable="site/cube")
    assert restored.read_bytes() == source.read_bytes()
    assert sum("cube" in name for name in Container(tmp_path / "out.h5").attachments) == 1
    assert remainder_bytes(tmp_path / "out.h5") < 20_000


def test_further_variables_of_a_matlab_file_move_with_its_streams(tmp_path):
    def mixed(folder):
        bodies = []
        for name, compressed in ("a", True), ("b", False), ("c", True):
            cube = scene(6, 50, 70, ord(name)).transpose(1, 2, 0)
            scipy.io.savemat(path := folder / "cube.mat", {name: cube}, do_compression=compressed)
            bodies.append(path.read_bytes()[128 * bool(bodies) :])
        path.write_bytes(b"".join(bodies))
        return path

    source, restored, said = round_trip(mixed, tmp_path, mode="band")
    assert "a is taken as the main one" in said
    before, after = contents(source), contents(restored)
    assert [key for key in before if before[key] != after[key]] == ["a"]
    assert remainder_bytes(tmp_path / "out.h5") < 1000


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("level", [1, 6])
def test_a_cogs_mask_tiles_still_follow_its_image_tiles(tmp_path, level):
    cube = scene(4, 70, 90)
    with rasterio.open(geotiff(tmp_path / "plain.tif", cube), "r+") as file:
        file.write_mask(cube[0] > np.median(cube[0]))
    options = {"compress": "deflate", "level": level, "blocksize": 32}
    rasterio.shutil.copy(tmp_path / "plain.tif", source := tmp_path / "a.tif", "COG", **options)
    keep(source, tmp_path / "a.h5")
    hsicompress.restore(tmp_path / "a.h5", tmp_path / "back")
    with tifffile.TiffFile(back := tmp_path / "back/a.tif") as file:
        image, mask = file.pages[:2]
        ends = np.add(image.dataoffsets, image.databytecounts)
        assert np.array_equal(mask.dataoffsets, ends + 8) and (np.diff(ends) > 0).all()
    with rasterio.open(source) as before, rasterio.open(back) as after:
        assert np.array_equal(after.read(), cube)
        assert np.array_equal(after.read_masks(1), before.read_masks(1))
