"""Sources that change while they are read, damage to a product, and what restore keeps."""

import os
import stat
from pathlib import Path

import numpy as np
import pytest

import hsicompress
from damage import zero
from hsicompress import DataError
from hsicompress._container.reader import Container
from hsicompress._pipeline import compress, snapshot
from product_helpers import CUBE, HEADER, NOTE, SCENE, keep, tree, write
from scenes import command

FIXTURES = Path(__file__).parents[1] / "fixtures"
pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


def rewrite(folder):
    before = (path := folder / "scene.img").stat()
    with path.open("r+b") as file:
        file.write(b"\1\1")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


CHANGES = {
    "rewritten": rewrite,
    "replaced": lambda f: (write(f, {"new": SCENE["scene.img"]}) / "new").replace(f / "scene.img"),
    "grown": lambda f: os.truncate(f / "scene.img", CUBE.nbytes + 2),
    "header": lambda f: write(f, {"scene.hdr": HEADER + b"description = {late}\n"}),
    "new file": lambda f: write(f, {"scene.xml": b"<late/>"}),
}


def while_compressing(monkeypatch, change, folder):
    finish = compress.write_container
    monkeypatch.setattr(compress, "write_container", lambda *job: (change(folder), finish(*job)))


@pytest.mark.parametrize("whole_product", [False, True])
@pytest.mark.parametrize("change", CHANGES)
def test_a_source_that_changes_fails(change, whole_product, tmp_path, out, monkeypatch):
    monkeypatch.setattr(snapshot, "_RECENT_NS", 0)  # so that the stamps must tell
    while_compressing(monkeypatch, CHANGES[change], folder := tmp_path / "in")
    for source in folder / "scene.hdr", folder:
        (write(folder, SCENE) / "scene.xml").unlink(missing_ok=True)
        with pytest.raises(DataError, match=r"changed .*read"):
            hsicompress.compress(source, out, mode="lossless", whole_product=whole_product)
    assert {path.name for path in tmp_path.iterdir()} == {"in"}


def test_a_change_that_no_stamp_shows_fails_a_file_that_is_fresh(product, out, monkeypatch):
    stamp = snapshot.stamp_of(product / "scene.img")
    monkeypatch.setattr(snapshot, "stamp_of", lambda _: stamp)
    monkeypatch.setattr(snapshot, "_RECENT_NS", 10**12)
    while_compressing(monkeypatch, rewrite, product)
    with pytest.raises(DataError, match=r"scene\.img changed"):
        hsicompress.compress(product / "scene.hdr", out)


def test_a_file_that_reaches_a_products_folder_fails_it_in_a_batch(product, tmp_path, monkeypatch):
    while_compressing(monkeypatch, lambda folder: write(folder, {"late.txt": b"a"}), product)
    options = {"recursive": True, "whole_product": True, "mode": "lossless"}
    assert (
        "late.txt is new" in hsicompress.batch(product, tmp_path / "out", **options).message.item()
    )


def test_geometry_and_reference_frames_are_kept_and_the_rest_is_named(tmp_path, out, back, capsys):
    own = ["scene_igm", "scene_igm.hdr", "scene_glt.img", "DARKREF_scene.raw", "DARKREF_scene.hdr"]
    others = {"scene_odd.cal": b"?", "scene_2.img": b"?", "notes.txt": b"?"}
    folder = write(tmp_path / "in", SCENE | dict.fromkeys(own, b"?") | others)
    assert "are not kept: scene_odd.cal." in keep(folder / "scene.hdr", out)
    hsicompress.restore(out, back)
    assert tree(back).keys() == {*SCENE, *own}
    flags = "--whole-product", "--mode", "lossless", "--overwrite"
    assert command("compress", folder / "scene.hdr", out, *flags) == 0
    assert "same folder: notes.txt, scene_2.img, scene_odd.cal" in capsys.readouterr().err


def lost_files(folder, path, back):
    status = command("restore", path, back, "--salvage", "--overwrite", "--quiet")
    found = tree(back)
    lost = {name for name, content in tree(folder).items() if found.get(name) != content}
    assert status == bool(lost)
    for name in (*found, NOTE):
        if (back / name).is_file():
            (back / name).unlink()
    return lost


def test_a_lost_sector_costs_only_the_file_that_it_was_in(product, out, back):
    random = np.random.default_rng(0)
    pictures = {"a.jpg": random.bytes(6000), "b.jpg": random.bytes(6000)}
    keep(write(product, pictures), out)
    whole = out.read_bytes()
    first = whole.rindex(Container(out).open_attachment("product/manifest").read())
    places = {first - 100: "scene.img", first: None, first + 600: None}
    places |= {whole.index(content[3000:3020]): name for name, content in pictures.items()}
    for start, name in places.items():
        zero(out, start, 90)
        assert lost_files(product, out, back) - {"a.jpg" if name is None else ""} == {name} - {None}
        out.write_bytes(whole)


def test_a_product_that_is_cut_short_gives_its_small_files(product, out, back, small_tiles):
    keep(write(product, {"a.jpg": np.random.default_rng(0).bytes(20_000)}), out)
    os.truncate(out, out.stat().st_size - 10_000)
    assert lost_files(product, out, back) == {"a.jpg"}
    os.truncate(out, out.stat().st_size - 18_000)
    assert lost_files(product, out, back) == {"a.jpg", "scene.img"}
    written = hsicompress.restore(out, back, salvage=True)
    assert {path.name for path in written} == {*SCENE, "read me.txt", NOTE}
    np.testing.assert_array_equal(hsicompress.open_cube(back / "scene.hdr")[:, :20], CUBE[:, :20])


def test_a_product_of_release_2_is_salvaged_by_its_spare_list(tmp_path, out, back):
    out.write_bytes((FIXTURES / "v2/lossless-product-hdf5.h5").read_bytes())
    hsicompress.restore(out, tmp_path / "whole")
    zero(out, out.read_bytes().index(Container(out).open_attachment("product/manifest").read()), 40)
    assert not lost_files(tmp_path / "whole", out, back)


@on_posix
def test_dates_and_permissions_come_back_but_never_setuid(product, out, back):
    modes = {"scene.img": 0o444, "scene.hdr": 0o6755, "docs/read me.txt": 0o600, "docs": 0o750}
    for day, (name, mode) in enumerate(modes.items()):
        os.utime(product / name, ns=(0, 10**18 + day * 10**14))
        (product / name).chmod(mode)
    keep(product, out)
    hsicompress.restore(out, write(back, {"scene.img": b"old"}), overwrite=True)
    for name, mode in modes.items():
        about = (back / name).stat()
        assert stat.S_IMODE(about.st_mode) == mode & 0o777
        assert about.st_mtime_ns == (product / name).stat().st_mtime_ns
