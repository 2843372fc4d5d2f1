"""The net: bytes of a source that nothing explains are named, and ordinary files raise no alarm."""

import gzip
import struct

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import tifffile
from PIL import Image

import hsicompress
from format_helpers import geotiff, netcdf, open_noting, quiet, save, scene

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
CUBE = scene((4, 70, 130), "u2")
PICTURE = Image.fromarray((CUBE[0] // 32).astype("u1"))
EXTRA = np.random.default_rng(0).bytes(200_000)
ALARM = "which nothing that was read explains"
DRIVERS = {"vic": "VICAR", "bil": "EHdr", "img": "HFA", "jp2": "JP2OpenJPEG"}
DRIVERS |= {"ntf": "NITF", "cog.tif": "COG", "lbl": "ISIS2"}


def write(path, kind):
    if kind in DRIVERS:
        rasterio.shutil.copy(
            geotiff(path.with_name("b.tif"), CUBE.astype("i2")), path, DRIVERS[kind]
        )
    elif kind in ("png", "jpg", "bmp", "gif", "webp"):
        PICTURE.save(path)
    elif kind == "h5":
        with h5py.File(path, "w") as file:
            file.create_dataset("cube", data=CUBE, compression=4)
    elif kind == "classic.nc":
        netcdf(path, CUBE.astype("i2"), form="NETCDF3_CLASSIC").close()
    elif kind == "hdf":
        library = pytest.importorskip("pyhdf.SD")
        file = library.SD(str(path), library.SDC.WRITE | library.SDC.CREATE)
        file.create("cube", library.SDC.UINT16, CUBE.shape)[:] = CUBE
        file.end()
    elif kind == "pages.tif":
        tifffile.imwrite(path, CUBE, photometric="minisblack", compression="zlib")
    else:
        save(path, CUBE, tile=CUBE.shape[1:])
    return path


@pytest.mark.parametrize(
    "kind",
    [
        *DRIVERS,
        "png",
        "jpg",
        "bmp",
        "gif",
        "webp",
        "h5",
        "classic.nc",
        "hdf",
        "pages.tif",
        "tif",
        "nc",
        "npy",
    ],
)
def test_bytes_after_the_end(tmp_path, kind):
    path = write(tmp_path / f"a.{kind}", kind)
    assert ALARM not in open_noting(path)[1]
    path.write_bytes(path.read_bytes() + EXTRA)
    cube, notes = open_noting(path)
    assert ALARM in notes and "not carried over" in notes and cube.shape[1:] == CUBE.shape[1:]


def test_planes_that_no_directory_or_description_mentions(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", CUBE, truncate=True, photometric="minisblack")
    path.write_bytes(path.read_bytes().replace(b'"shape"', b'"other"'))
    cube, notes = open_noting(path)
    assert cube.shape[0] == 1 and ALARM in notes


def test_further_frames_and_makers_data(tmp_path):
    others = [Image.fromarray((band // 32).astype("u1")) for band in CUBE[1:]]
    PICTURE.save(tmp_path / "a.png", save_all=True, append_images=others)
    PICTURE.save(tmp_path / "a.jpg", "MPO", save_all=True, append_images=others, quality=99)
    PICTURE.save(tmp_path / "b.jpg", extra=struct.pack(">HH", 0xFFE3, 30002) + EXTRA[:30000])
    with h5py.File(tmp_path / "a.h5", "w", userblock_size=4096) as file:
        file["cube"] = CUBE
    with (tmp_path / "a.h5").open("r+b") as file:
        file.write(EXTRA[:4000])
    for name in "a.png", "a.jpg", "b.jpg", "a.h5":
        assert ALARM in open_noting(tmp_path / name)[1], name


def test_gzipped_envi_that_unpacks_to_more(tmp_path):
    save(tmp_path / "a.img", CUBE)
    (tmp_path / "a.img").write_bytes(gzip.compress(CUBE.tobytes() + bytes(5000)))
    assert "the last 5000 bytes" in open_noting(tmp_path / "a.hdr")[1]


def test_a_geotiff_that_was_edited_raises_no_alarm(tmp_path):
    path = geotiff(tmp_path / "a.tif", scene((60, 64, 64)), compress="lzw", interleave="band")
    with rasterio.open(path, "r+") as file:
        file.descriptions = [f"band {n}" for n in range(60)]
    with rasterio.open(path, "r+") as file:
        file.build_overviews([2, 4])
        file.write_mask(True)
        file.update_tags(note="again")
    assert not open_noting(path)[1]


def test_no_real_file_raises_the_alarm(shared):
    suffixes = ("", ".npy", ".mat", ".tif", ".pgm", ".h5", ".nc", ".img", ".raw")
    files = [path for path in (shared / "data").glob("*/*") if path.suffix in suffixes]
    assert len(files) > 25
    assert not [path.name for path in files if ALARM in open_noting(path)[1]]


@quiet
def test_the_summary_never_says_that_nothing_was_lost(tmp_path):
    path = write(tmp_path / "a.npy", "npy")

    def summary():
        result = hsicompress.compress(path, tmp_path / "a.h5", mode="lossless", overwrite=True)
        return str(result.attrs).lower()

    assert "nothing was lost" in summary()
    path.write_bytes(path.read_bytes() + EXTRA)
    assert "nothing was lost" not in summary()


def test_a_band_file_of_hyperion_with_more_in_it(tmp_path):
    for band in 1, 2:
        path = geotiff(tmp_path / f"EO1H01_B00{band}_L1T.TIF", CUBE[:1])
    assert ALARM not in open_noting(tmp_path)[1]
    path.write_bytes(path.read_bytes() + EXTRA)
    assert ALARM in open_noting(tmp_path)[1]
