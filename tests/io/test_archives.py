"""Zips and tars: their kinds, nesting, limits and names."""

import io
import shutil
import sys
import tarfile
import zipfile
import zlib
from pathlib import Path

import pytest

from format_helpers import assert_holds, open_noting, save, scene
from hsicompress._core.errors import DataError
from hsicompress._io.files import archives
from hsicompress._io.opening import open_source

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
CUBE = scene()


@pytest.fixture
def product(tmp_path):
    (folder := tmp_path / "product").mkdir()
    save(folder / "scene.hdr", CUBE)
    return folder


def tar(path, *members):
    """Each member is a name and its content, or the fields of its header."""
    with tarfile.open(path, "w") as file:
        for name, content in members:
            entry = tarfile.TarInfo(name)
            fields = content if isinstance(content, dict) else {"size": len(content)}
            for key, value in fields.items():
                setattr(entry, key, value)
            file.addfile(entry, None if isinstance(content, dict) else io.BytesIO(content))
    return path


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "xztar", "bztar"])
def test_every_kind_by_its_content_and_never_when_damaged(tmp_path, product, kind):
    path = Path(shutil.make_archive(tmp_path / "a", kind, product)).rename(tmp_path / "download")
    assert_holds(open_source(path), CUBE)
    content = path.read_bytes()
    last = content.rindex(b"./scene.") if kind == "tar" else len(content) // 2
    for damaged in content[:last], content[:last] + bytes(512) + content[last + 512 :]:
        path.write_bytes(damaged)
        with pytest.raises(DataError, match="download"):
            archives.unpack(path, tmp_path / f"out{len(damaged)}")


def test_a_zip_in_a_tar_as_enmap_ships_it(tmp_path, product):
    (inner := tmp_path / "order/dims_op/ENMAP.HSI.L2A").mkdir(parents=True)
    Path(shutil.make_archive(inner / "E", "zip", tmp_path, "product")).rename(inner / "E.ZIP")
    (tmp_path / "order/dims_op/readme.html").write_bytes(bytes(20000))
    path = Path(shutil.make_archive(tmp_path / "order", "gztar", tmp_path / "order"))
    cube, notes = open_noting(path)
    assert "not carried over: dims_op/readme.html." in notes
    assert_holds(cube, CUBE)
    assert list(archives.unpack(path, tmp_path / "out").files) == [
        "dims_op/ENMAP.HSI.L2A/E/product/scene.hdr",
        "dims_op/ENMAP.HSI.L2A/E/product/scene.img",
        "dims_op/readme.html",
    ]


def test_an_archive_beside_the_cube_stays_a_file(tmp_path, product):
    shutil.move(shutil.make_archive(tmp_path / "old", "zip", product), product)
    path = Path(shutil.make_archive(tmp_path / "a", "tar", product))
    assert "old.zip" in archives.unpack(path, tmp_path / "out").files


def test_a_tar_gives_plain_files_with_their_dates(tmp_path):
    path = tar(
        tmp_path / "a.tar",
        ("./first", b"text"),
        ("hard", {"type": tarfile.LNKTYPE, "linkname": "first", "mode": 0o4750, "mtime": 10**9}),
        ("soft", {"type": tarfile.SYMTYPE, "linkname": "../elsewhere"}),
        ("empty", {"type": tarfile.DIRTYPE}),
    )
    found = archives.unpack(path, tmp_path / "out")
    contents = {name: file.read_bytes() for name, file in found.files.items()}
    assert contents == {"first": b"text", "hard": b"text", "soft": b"../elsewhere"}
    assert (found.links, found.folders, found.modes["hard"]) == (["soft"], ["empty"], 0o750)
    assert found.files["hard"].stat().st_mtime == 10**9 and not found.files["soft"].is_symlink()


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ([("../out.txt", b"x")], "leads out"),
        ([("/abs.txt", b"x")], "leads out"),
        ([("a", b"x"), ("a", b"y")], "twice"),
        ([("a", {"type": tarfile.SYMTYPE, "linkname": ".."}), ("a/out.txt", b"x")], "twice"),
        ([("a", {"type": tarfile.LNKTYPE, "linkname": "../a.tar"})], "broken link"),
        ([("a", {"type": tarfile.FIFOTYPE})], "pipe"),
        ([(str(n), b"") for n in range(6)], "limit of 5 files"),
    ],
)
def test_what_a_tar_may_not_hold(tmp_path, monkeypatch, members, cause):
    monkeypatch.setattr(archives, "MAX_FILES", 5)
    with pytest.raises(DataError, match=cause):
        archives.unpack(tar(tmp_path / "a.tar", *members), tmp_path / "out")
    assert {path.name for path in tmp_path.iterdir()} == {"a.tar", "out"}


def test_a_member_past_the_limit_is_refused_by_its_header(tmp_path):
    entry = tarfile.TarInfo("large")
    entry.size = 3 << 30
    (tmp_path / "a.tar").write_bytes(entry.tobuf())
    with pytest.raises(DataError, match="200 times its size"):
        archives.unpack(tmp_path / "a.tar", tmp_path / "out")


def test_only_the_cube_is_wanted_so_odd_names_are_mended(tmp_path, product):
    files = [(f"../{file.name}", file.read_bytes()) for file in product.iterdir()]
    assert_holds(open_source(tar(tmp_path / "a.tar", ("../scene.hdr", b"old"), *files)), CUBE)
    assert not (tmp_path / "scene.hdr").exists()


def test_deflate64(tmp_path, product, monkeypatch):
    deflater = pytest.importorskip("inflate64").Deflater()
    content = (product / "scene.img").read_bytes()
    packed = deflater.deflate(content) + deflater.flush()

    def zipped(checksum):
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as file:
            file.write(product / "scene.hdr", "scene.hdr")
            file.writestr("scene.img", packed)
            entry = file.getinfo("scene.img")
            entry.compress_type, entry.CRC, entry.file_size = 9, checksum, len(content)
        return tmp_path / "a.zip"

    assert_holds(open_source(zipped(zlib.crc32(content))), CUBE)
    with pytest.raises(DataError, match="checksum"):
        open_source(zipped(1))
    monkeypatch.setitem(sys.modules, "inflate64", None)
    with pytest.raises(DataError, match=r"Deflate64.*Unzip it"):
        open_source(tmp_path / "a.zip")


@pytest.mark.parametrize("length", [1024, 1100])
def test_a_tar_that_ends_at_a_header_is_not_taken_for_whole(tmp_path, length):
    path = tar(tmp_path / "a.tar", ("first", b"x"), ("second", b"y"))
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(DataError, match="cut short"):
        archives.unpack(path, tmp_path / "out")


def test_an_archive_of_several_cubes_offers_them(product):
    save(product / "twin.hdr", CUBE)
    with pytest.raises(DataError, match=r"product\.zip holds several") as refusal:
        open_source(shutil.make_archive(product, "zip", product))
    assert sorted(refusal.value.choices) == ["scene.img", "twin.img"]
