"""A whole product among the other commands: info, verify, batch, URLs, and a second compression."""

import hashlib
import json
import zipfile

import h5py
import numpy as np
import pytest

import hsicompress
from damage import flip
from hsicompress import DataError, HsicompressWarning
from hsicompress._container.reader import Container
from hsicompress._product.format import hdf5
from hsicompress._product.keeping import proof
from hsicompress._product.restoring import rebuilding
from product_helpers import CUBE, HEADER, NOTE, SCENE, keep, tree, write, zipped
from range_server import serving
from scenes import command


def test_compress_and_info_name_the_files(product, out, capsys):
    assert command("compress", product, out, "--whole-product", "--mode", "lossless") == 0
    assert "in 3 files" in (said := "".join(capsys.readouterr()))
    assert "docs/read me.txt, scene.hdr, scene.img" in said
    digests = {n: hashlib.sha256(data).hexdigest() for n, data in tree(product).items() if data}
    assert command("info", out) == 0
    assert {f"{d}  {name}" for name, d in digests.items()} < {*capsys.readouterr().out.splitlines()}
    assert command("info", out, "--json") == 0
    files = json.loads(capsys.readouterr().out)["product_files"]
    assert {file["name"]: file["sha256"] for file in files} == digests


def test_verify_sees_a_change_to_any_attachment(product, out):
    keep(write(product, {"b.hdr": HEADER, "b.img": CUBE[::-1].tobytes()}), out)
    content, container = out.read_bytes(), Container(out)
    assert "product/cube-1" in container.attachments
    for name in container.attachments:
        own = container.open_attachment(name).read()
        flip(out, content.rindex(own) + len(own) // 2)
        with pytest.raises(DataError, match=f"{name} is changed"):
            hsicompress.verify(out)
        out.write_bytes(content)


def test_verify_with_decode_restores_the_files_too(product, out, monkeypatch):
    keep(product, out)
    hsicompress.verify(out, decode=True)
    monkeypatch.setattr(rebuilding, "write_box", lambda *_: None)
    with pytest.raises(DataError, match=r"scene\.img cannot be rebuilt"):
        hsicompress.verify(out, decode=True)


def test_salvage_gives_the_other_files_where_a_library_fails(tmp_path, out, back, monkeypatch):
    with h5py.File(write(tmp_path / "in", {"a.txt": b"a"}) / "cube.h5", "w") as file:
        file.create_dataset("cube", data=CUBE, compression="gzip")
    keep(tmp_path / "in", out)
    monkeypatch.setattr(hdf5, "refill", lambda *_: 1 / 0)
    with pytest.raises(DataError, match="--salvage"):
        hsicompress.restore(out, back)
    with pytest.warns(HsicompressWarning, match="1 of its files"):
        hsicompress.restore(out, back, salvage=True)
    assert (back / "a.txt").read_bytes() == b"a"
    assert "give the cube:\n\n    cube.h5\n" in (back / NOTE).read_text()


def test_a_fault_that_fill_would_hide_is_met_before_samples_are_cut(tmp_path, out, monkeypatch):
    with h5py.File(tmp_path / "cube.h5", "w") as file:
        swath = CUBE * (np.arange(50) // 10 == 2)[:, None]
        file.create_dataset("cube", data=swath, chunks=(6, 5, 70), compression=4, shuffle=True)
    monkeypatch.setitem(hdf5._STEPS, hdf5.SHUFFLE, lambda content, _: content)
    assert "does not read back" in keep(tmp_path / "cube.h5", out)


@pytest.mark.parametrize("step", ["_expand", "_finish"])
def test_an_interrupted_restore_leaves_the_old_files(step, product, out, back, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    keep(product, out)
    before = tree(write(back, {"scene.img": b"old"}))
    monkeypatch.setattr(rebuilding.Rebuilder, step, interrupt)
    with pytest.raises(KeyboardInterrupt):
        hsicompress.restore(out, back, overwrite=True)
    assert tree(back) == before


def test_an_interrupted_compression_leaves_nothing(tmp_path, out, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    source = zipped(tmp_path / "scene.zip", SCENE)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(proof, "prove", interrupt)
    with pytest.raises(KeyboardInterrupt):
        keep(source, out)
    assert tree(tmp_path).keys() == {"scene.zip"}


def test_a_product_is_restored_from_a_url(product, out, back):
    keep(write(product, {"b.hdr": HEADER, "b.img": CUBE[::-1].tobytes()}), out)
    with serving(out.parent) as server:
        hsicompress.restore(f"{server.url}/{out.name}", back)
    assert tree(back) == tree(product)


def test_batch_keeps_products_and_sees_a_companion_change(tmp_path, back):
    folder = write(tmp_path / "in", SCENE | {"scene.xml": b"<a/>"})
    sources = [folder / "scene.hdr", zipped(tmp_path / "other.zip", SCENE | {"a.txt": b"a"})]

    def statuses(**more):
        options = {"mode": "lossless", "whole_product": True, "workers": 1}
        return hsicompress.batch(
            sources, tmp_path / "out", **options, **more
        ).status.values.tolist()

    assert statuses() == ["compressed"] * 2
    write(folder, {"scene.xml": b"<b/>"})
    assert statuses() == ["failed", "skipped"]
    assert statuses(overwrite=True)[0] == "compressed"
    hsicompress.restore(tmp_path / "out" / "scene.h5", back)
    assert tree(back) == tree(folder)


def test_a_second_loss_is_warned_of_through_the_note(tmp_path, out, back):
    files = {f"deep/{name}": content for name, content in SCENE.items()}
    keep(write(tmp_path / "in", files), out, mode="band")
    hsicompress.restore(out, back)
    with pytest.warns(HsicompressWarning, match="already compressed with loss"):
        hsicompress.compress(back / "deep" / "scene.hdr", tmp_path / "again.h5")
    unnamed = write(back, SCENE) / "scene.hdr"
    assert "compression_history" not in hsicompress.open_cube(unnamed).attrs


def test_products_in_one_folder_have_a_note_each_until_their_loss_is_undone(tmp_path, out, back):
    for stem in "ab":
        write(tmp_path, {f"{stem}.hdr": HEADER, f"{stem}.img": CUBE.tobytes()})
        keep(tmp_path / f"{stem}.hdr", out, mode="band", overwrite=True)
        hsicompress.restore(out, back)
    hsicompress.restore(out, back, overwrite=True)
    notes = sorted(back.glob("*.txt"))
    assert [("a.img" in path.read_text(), path.name) for path in notes] == [
        (False, "HSICOMPRESS-NOTE-2.txt"),
        (True, NOTE),
    ]
    keep(tmp_path / "b.hdr", out, overwrite=True)
    hsicompress.restore(out, back, overwrite=True)
    assert list(back.glob("*.txt")) == [back / NOTE]


def test_a_zips_comment_is_quoted_in_a_stored_warning(tmp_path, out):
    with zipfile.ZipFile(zipped(tmp_path / "scene.zip", SCENE), "a") as bundle:
        bundle.comment = b"order 7,\nby post"
    keep(tmp_path / "scene.zip", out)
    assert r"order 7,\nby post" in "".join(Container(out).contents.record["warnings"])


def test_a_zip_that_swells_beyond_reason_is_refused(tmp_path, out, monkeypatch):
    monkeypatch.setattr("hsicompress._io.files.archives._ANY_SIZE", 1 << 20)
    source = zipped(tmp_path / "scene.zip", SCENE | {"zeros": bytes(20 << 20)})
    with pytest.raises(DataError, match="200 times its size"):
        keep(source, out)
