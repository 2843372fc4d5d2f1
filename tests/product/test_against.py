"""`verify --against` lets a source go only if every file of it is held."""

import json
import os
import shutil
import tarfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile

import hsicompress
from damage import flip, stream_start, with_attachments
from hsicompress import DataError, UsageError
from hsicompress._container.reader import Container
from product_helpers import CUBE, HEADER, SCENE, keep, tree, write, zipped
from scenes import command

FIXTURES = Path(__file__).parents[1] / "fixtures"
pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs links")


@pytest.fixture
def statuses(tmp_path):
    """Run the command, and return each source file's status by its name."""

    def check(path, source, *flags, messages=False):
        table = tmp_path / "table.json"
        status = command("verify", path, "--against", source, "--json", table, *flags)
        document = json.loads(table.read_text())
        table.unlink()
        assert status == (not document["summary"]["may_go"])
        top = source if source.is_dir() else source.parent
        rows = {Path(row["source"]).relative_to(top).as_posix(): row for row in document["scenes"]}
        good = {"identical"} if flags else {"identical", "equivalent", "lossy"}
        assert status == any(row["status"] not in good for row in rows.values())
        return {name: row["message" if messages else "status"] for name, row in rows.items()}

    return check


def unheld(found):
    return {name: status for name, status in found.items() if status in ("differs", "not held")}


def test_a_whole_product_may_go_and_the_last_line_says_what_that_frees(product, out, capsys):
    keep(product, out)
    before = tree(product)
    assert command("verify", out, "--against", product, "--identical") == 0
    freed = sum(len(content or b"") for content in before.values())
    *rows, last = capsys.readouterr().out.splitlines()
    assert len(rows) == 4 and "may go" in last and f"{freed} bytes" in last
    table = hsicompress.verify(out, against=product)
    assert (set(table.status.values), table.attrs["freed_bytes"]) == ({"identical"}, freed)
    assert tree(product) == before


@pytest.mark.parametrize("whole_product", [False, True])
@pytest.mark.parametrize("mode", ["lossless", "band"])
def test_one_changed_count_is_noticed(mode, whole_product, tmp_path, out, statuses, small_tiles):
    source = write(tmp_path / "in", SCENE) / "scene.hdr"
    hsicompress.compress(source, out, mode=mode, whole_product=whole_product)
    expected = "lossy" if mode == "band" else "identical" if whole_product else "equivalent"
    assert statuses(out, source, "--identical")["scene.img"] == expected
    assert not unheld(statuses(out, source))
    before = (data := source.with_suffix(".img")).stat()
    flip(data, CUBE.nbytes - 2)
    os.utime(data, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert statuses(out, source)["scene.img"] == "differs"
    with pytest.raises(DataError, match=r"scene\.img: differs"):
        hsicompress.verify(out, against=source)


def test_the_digest_does_not_depend_on_the_workers(tmp_path, small_tiles):
    def digest(**options):
        hsicompress.compress(CUBE, tmp_path / "a.h5", band_axis=0, overwrite=True, **options)
        return Container(tmp_path / "a.h5").contents.record["source_digest"]

    assert digest(workers=1) == digest(workers=3) == digest(qs=2)


def test_a_cube_alone_holds_its_metadata_and_no_other_file(tmp_path, out, statuses):
    folder = write(tmp_path / "in", SCENE | {"scene.xml": b"<a/>", ".hidden/notes": b""})
    hsicompress.compress(folder / "scene.hdr", out, mode="lossless", nodata=-1)
    assert unheld(statuses(out, folder)) == {"scene.xml": "not held", ".hidden/notes": "not held"}
    assert unheld(statuses(out, folder / "scene.img")) == {"scene.xml": "not held"}
    write(folder, {"scene.hdr": HEADER + b"wavelength={1,2,3,4,5,6}\n"})
    assert "wavelengths" in statuses(out, folder, messages=True)["scene.hdr"]


def test_a_file_with_more_than_its_cube_is_not_held_by_the_cube(tmp_path, out, statuses):
    with h5py.File(source := tmp_path / "scene.he5", "w") as file:
        file["cube"], file["flags"] = CUBE, CUBE[0] % 3
    hsicompress.compress(source, out, mode="lossless", band_axis=0)
    assert statuses(out, source) == {"scene.he5": "not held"}
    packed = zipped(tmp_path / "scene.zip", SCENE | {"notes.txt": b"a"})
    hsicompress.compress(packed, out, mode="lossless", overwrite=True)
    assert "notes.txt" in statuses(out, packed, messages=True)["scene.zip"]


def test_cubes_are_found_whatever_their_names_and_axes(tmp_path, statuses):
    write(tmp_path, {"in": None, "out": None})
    for number, axis in enumerate([0, 1, 2]):
        np.save(source := tmp_path / f"in/{number}.npy", CUBE[:, :6, :6] + number)
        hsicompress.compress(source, tmp_path / f"out/{number}.h5", mode="lossless", band_axis=axis)
    for old, new in ("0", "x"), ("1", "0"), ("2", "1"):
        (tmp_path / f"in/{old}.npy").rename(tmp_path / f"in/{new}.npy")
    assert set(statuses(tmp_path / "out", tmp_path / "in").values()) == {"equivalent"}


def test_a_file_without_a_digest_is_judged_by_its_errors(tmp_path, out, statuses):
    source = write(tmp_path / "in", SCENE) / "scene.hdr"
    hsicompress.compress(source, out)
    old = with_attachments(
        out, tmp_path / "old.h5", {}, record={"sources": [{"name": "scene.img"}]}
    )
    assert "would not be seen" in statuses(old, source, messages=True)["scene.img"]
    flip(source.with_suffix(".img"), 1001, bit=3)
    assert statuses(old, source)["scene.img"] == "differs"


def test_a_product_of_release_2_holds_its_files_and_a_zip_of_them(tmp_path, statuses):
    old = FIXTURES / "v2/lossless-product-hdf5.h5"
    hsicompress.restore(old, tmp_path / "in")
    packed = Path(shutil.make_archive(tmp_path / "all", "zip", tmp_path / "in"))
    assert not unheld(statuses(old, tmp_path / "in"))
    assert "not compared" in statuses(old, packed, messages=True)["all.zip"]
    packed.rename(tmp_path / "in/all.zip")  # as people keep a download beside what they unpacked
    assert not unheld(statuses(old, tmp_path / "in"))


def test_a_file_that_comes_back_in_other_bytes_is_not_identical(tmp_path, out, statuses, capsys):
    options = {"photometric": "minisblack", "planarconfig": "separate", "metadata": None}
    source = tmp_path / "scene.tif"
    tifffile.imwrite(source, CUBE, compression="zlib", compressionargs={"level": 0}, **options)
    assert command("compress", source, out, "--whole-product", "--mode", "lossless") == 0
    assert "in other bytes: scene.tif" in capsys.readouterr().err
    assert statuses(out, source, "--identical") == {"scene.tif": "equivalent"}


def test_a_tar_in_a_tar_is_kept_and_known_by_its_own_bytes(tmp_path, out, back, statuses):
    inner = zipped(tmp_path / "inner.zip", SCENE)
    (notes := tmp_path / "notes.txt").write_text("by post")
    os.utime(notes, (10**9, 10**9))
    with tarfile.open(source := tmp_path / "delivery.tar.gz", "w:gz") as tar:
        for path in inner, notes:
            tar.add(path, path.name)
    keep(source, out)
    hsicompress.restore(out, back)
    assert tree(back / "inner") == SCENE and (back / "notes.txt").stat().st_mtime == 10**9
    assert statuses(out, source) == {source.name: "equivalent"}
    assert set(statuses(out, back).values()) == {"identical"}
    flip(source, 5)  # in gzip's date, on which no member depends
    assert statuses(out, source) == {source.name: "differs"}


def test_bytes_that_another_file_has_do_not_hold_a_file(tmp_path, statuses):
    source, out = tmp_path / "in", tmp_path / "out"
    for name in "01":
        write(source / name, SCENE | {"a.txt": name.encode(), "b.txt": b"b"})
    hsicompress.batch(source, out, recursive=True, whole_product=True, mode="lossless")
    shutil.copytree(source / "0", source / "copy")
    assert not unheld(statuses(out, source))
    shutil.rmtree(source / "copy")
    (source / "1/b.txt").rename(source / "1/c.txt")
    write(source, {"0/a.txt": b"1", "1/d.txt": b"b"})
    assert unheld(statuses(out, source)) == {"0/a.txt": "differs", "1/d.txt": "not held"}


@pytest.mark.parametrize("whole_product", [False, True])
def test_a_damaged_file_holds_nothing_but_its_copy_does(whole_product, tmp_path, statuses):
    source, good = write(tmp_path / "in", SCENE), write(tmp_path, {"out": None}) / "out/b.h5"
    hsicompress.compress(source, good, mode="lossless", whole_product=whole_product)
    flip(bad := Path(shutil.copy(good, good.with_name("c.h5"))), stream_start(good, 0, 1))
    assert "damaged" in statuses(bad, source, messages=True)["scene.img"]
    assert set(statuses(bad, source).values()) == {"not held"}
    assert not unheld(statuses(good.parent, source))


@on_posix
def test_an_archive_that_would_go_with_the_source_holds_nothing(product, tmp_path, statuses):
    keep(product, inside := product / "kept.h5")
    (tmp_path / "link.h5").symlink_to(inside)
    for path in inside, product, tmp_path / "link.h5":
        assert set(statuses(path, product).values()) == {"not held"}
    assert statuses(inside, inside) == {"kept.h5": "not held"}


@on_posix
def test_links_and_plain_copies_count_and_odd_things_do_not(product, tmp_path, statuses):
    keep(product, (out := write(tmp_path / "out", {"late.txt": b"a"})) / "a.h5")
    write(product, {"late.txt": b"a"})
    (product / "link").symlink_to("scene.img")
    assert hsicompress.verify(out, against=product).attrs["freed_bytes"] < 2 * CUBE.nbytes
    os.mkfifo(product / "pipe")
    (out / "late.txt").unlink()
    (out / "late.txt").symlink_to(product / "late.txt")
    assert unheld(statuses(out, product)) == {"late.txt": "not held", "pipe": "not held"}


def test_nothing_to_compare_is_no_success(product, tmp_path, out):
    keep(product, out)
    for source, words in (product / "empty", "no file in"), (tmp_path / "absent", "neither"):
        with pytest.raises(DataError, match=words):
            hsicompress.verify(out, against=source)
    with pytest.raises(DataError, match="no compressed file in"):
        hsicompress.verify(product / "empty", against=product)
    with pytest.raises(UsageError, match="--against"):
        hsicompress.verify(out, identical=True)
    table = product / "docs/read me.txt"
    assert command("verify", out, "--against", product, "--csv", table, "--overwrite") == 1
    assert table.read_bytes() == b"hello"
