"""Which files are a product's, what is refused, and what `restore` may write."""

import hashlib
import io
import json
import os
import zlib

import h5py
import numpy as np
import pytest
import rasterio
from PIL import Image

import hsicompress
from damage import flip, stream_start
from hsicompress import DataError, HsicompressWarning, UsageError
from hsicompress._container.reader import Container
from hsicompress._product.format import manifest
from hsicompress._product.format import tiff as tiff_layout
from hsicompress._product.keeping import in_place
from hsicompress._product.restoring import rebuilding
from hsicompress._product.stored import stored_files
from product_helpers import CUBE, HEADER, NOTE, SCENE, keep, remainder_bytes, tree, write, zipped
from scenes import command, scene

HYPERION = "EO1H0420342016268110PF"
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs links and names of any bytes")


def tiff(image):
    with rasterio.MemoryFile() as memory:
        grid = rasterio.Affine.scale(30)
        with memory.open("GTiff", 70, 50, 1, transform=grid, dtype=image.dtype) as out:
            out.write(image, 1)
        return memory.read()


def test_a_folder_is_kept_with_all_that_is_in_it(product, out, back):
    odd = {".hidden": b"", "a/b/c/é 中.txt": b"x", "a/nothing": None, "broken.tif": b"II*\0junk"}
    keep(write(product, odd), out)
    written = hsicompress.restore(out, back)
    assert tree(back) == tree(product)
    files = {name: content for name, content in tree(product).items() if content is not None}
    assert sorted(written) == sorted(back / name for name in files)
    assert {file["name"]: file["sha256"] for file in stored_files(Container(out))} == {
        name: hashlib.sha256(content).hexdigest() for name, content in files.items()
    }
    np.testing.assert_array_equal(hsicompress.open(out), CUBE)


def test_a_file_brings_its_companions_and_nothing_else(tmp_path, out, back):
    own = ["scene.img.aux.xml", "SCENE.MET", "scene.png", "scene.png.aux.xml", "scene_MTL.txt"]
    others = ["scene2.hdr", "scene_copy.img", "scene.v2.img", "notes.txt", "scene.zip", "scene.npy"]
    folder = write(tmp_path / "in", SCENE | dict.fromkeys(own + others, b"?") | {"scene.d": None})
    hsicompress.compress(CUBE, folder / "scene.h5", mode="lossless", band_axis=0)
    said = keep(folder / "scene.img", out)
    hsicompress.restore(out, back)
    assert tree(back).keys() == {*SCENE, *own}
    assert "not kept: scene.npy, scene.zip" in said.replace(" and scene", ", scene")


def test_a_scene_id_joins_files_and_their_cubes_are_coded(tmp_path, out, back):
    def files(name, seed):
        return {name: scene(6, 50, 70, seed).tobytes(), f"{name}.hdr": HEADER}

    own = files("ang20160910t185702_rdn_img", 0) | files("ang20160910t185702_rdn_obs", 1)
    folder = write(tmp_path / "in", own | files("ang20160910t190001_rdn_img", 2))
    keep(folder / "ang20160910t185702_rdn_img", out, mode="band")
    hsicompress.restore(out, back)
    assert tree(back).keys() == {*own, NOTE}
    assert [name for name in own if tree(back)[name] != own[name]] == ["ang20160910t185702_rdn_img"]
    assert remainder_bytes(out) < 500


def test_a_zipped_l1t_gives_the_same_file_on_any_number_of_workers(tmp_path, out, back):
    files = {f"L1T/{HYPERION}_B{n:03}_L1T.TIF": tiff(band) for n, band in enumerate(CUBE, 8)}
    files |= {"L1T/README": b"terms", "__MACOSX/L1T/._README": b"\0"}
    source = zipped(tmp_path / "scene.zip", files | {"L1T/": b""})
    said = keep(source, out, workers=1)
    keep(source, tmp_path / "again.h5", workers=3)
    assert out.read_bytes() == (tmp_path / "again.h5").read_bytes()
    assert "hsicompress-" not in said and f"{source}" in said
    assert [item["name"] for item in Container(out).contents.record["sources"]] == ["scene.zip"]
    hsicompress.restore(io.BytesIO(out.read_bytes()), back)
    assert {name: data for name, data in tree(back).items() if data is not None} == files
    assert remainder_bytes(out) < CUBE.nbytes / 8


@pytest.mark.parametrize("misplaced", [False, True])
def test_an_l1ts_bands_are_read_in_place_only_once_proved(misplaced, tmp_path, out, monkeypatch):
    files = {f"{HYPERION}_B{n:03}_L1T.TIF": tiff(band) for n, band in enumerate(CUBE, 8)}
    reads, read, blocks = [], in_place.read_box, tiff_layout.chunk_blocks
    monkeypatch.setattr(in_place, "read_box", lambda *job: reads.append(job) or read(*job))
    monkeypatch.setattr(tiff_layout, "chunk_blocks", lambda at, *r: blocks(at - 2 * misplaced, *r))
    said = keep(write(tmp_path / "in", files), out)
    assert ("twice" in said, not reads) == (misplaced, misplaced)
    np.testing.assert_array_equal(hsicompress.open(out), CUBE)


def test_a_zips_names_are_read_as_unzip_reads_them(tmp_path, out, back):
    files = {"./scene.hdr": HEADER, "scene.img": SCENE["scene.img"], "a\\b.txt": b"b", "e/": b""}
    source = zipped(tmp_path / "scene.zip", files | {"XX.txt": b"marked"})
    source.write_bytes(source.read_bytes().replace(b"XX.txt", "é.txt".encode()))
    keep(source, out)
    hsicompress.restore(out, back)
    assert tree(back).keys() == {*SCENE, "a", "a/b.txt", "e", "é.txt"}


@pytest.mark.parametrize(
    "name", ["../up", "/root", "C:\\drive", "a/../../b", "./scene.hdr", "scene.hdr/x", "n" * 300]
)
def test_a_zip_whose_names_cannot_be_restored_is_refused(name, tmp_path, out):
    source = zipped(tmp_path / "scene.zip", SCENE | {name: b"x"})
    with pytest.raises(DataError, match="cannot be unpacked: the name"):
        keep(source, out)
    assert tree(tmp_path).keys() == {"scene.zip"}


def test_a_zip_with_a_damaged_member_is_refused(tmp_path, out):
    source = zipped(tmp_path / "scene.zip", {"notes.txt": b"a note"} | SCENE)
    flip(source, 30 + len("notes.txt") + 2)
    with pytest.raises(DataError, match=r"cannot read notes\.txt in"):
        keep(source, out)


@pytest.mark.parametrize(("limit", "value"), [("MAX_FILES", 2), ("MAX_PRODUCT_BYTES", 40_000)])
def test_a_product_past_a_limit_is_refused(limit, value, product, tmp_path, out, monkeypatch):
    for module in "_product.keeping.listing", "_io.files.archives":
        monkeypatch.setattr(f"hsicompress.{module}.{limit}", value)
    for source in product, zipped(tmp_path / "scene.zip", SCENE | {"more": b""}):
        with pytest.raises(DataError, match="past the limit"):
            keep(source, out)


@on_posix
def test_links_to_files_come_back_as_files_and_are_stored_once(product, tmp_path, out, back):
    (product / "a link").symlink_to("scene.img")
    (product / "hard").hardlink_to(product / "scene.img")
    (product / "far").symlink_to(write(tmp_path, {"elsewhere": b"far"}) / "elsewhere")
    write(product, {os.fsdecode(b"caf\xe9\n"): b"latin"})
    assert "symbolic links" in keep(product, out)
    hsicompress.restore(out, back)
    assert tree(back) == tree(product)
    assert not any(path.is_symlink() for path in back.iterdir())
    assert remainder_bytes(out) < 500


@on_posix
@pytest.mark.parametrize("target", ["docs", "nowhere", None])
def test_what_is_neither_file_nor_folder_is_refused(target, product, out):
    (product / "odd").symlink_to(target) if target else os.mkfifo(product / "odd")
    with pytest.raises(DataError, match="cannot be kept whole: 'odd' is"):
        keep(product, out)


def test_a_file_that_links_to_one_outside_the_product_is_refused(tmp_path, out):
    with h5py.File(write(tmp_path, {"in": None}) / "in" / "cube.h5", "w") as file:
        file["cube"], file["latitude"] = CUBE, h5py.ExternalLink("places.h5", "latitude")
    h5py.File(tmp_path / "in" / "places.h5", "w").close()
    with pytest.raises(DataError, match=r"needs .*places\.h5"):
        keep(tmp_path / "in" / "cube.h5", out)
    keep(tmp_path / "in", out)


def test_a_picture_does_not_stand_in_for_a_damaged_cube(product, out):
    Image.fromarray(CUBE[:3].T.astype("u1")).save(product / "quicklook.png")
    write(product, {"scene.img": SCENE["scene.img"][:-2]})
    with pytest.raises(DataError, match="too short"):
        keep(product, out)


def test_a_folder_needs_a_cube(tmp_path, out):
    with pytest.raises(DataError, match="no cube"):
        keep(write(tmp_path / "in", {"a.txt": b"a"}), out)


def test_the_output_is_never_part_of_its_product(product, back):
    before = tree(product)
    with pytest.raises(DataError, match="is an input"):
        keep(product, product / "docs" / "read me.txt", overwrite=True)
    for _ in range(2):
        keep(product, product / "out.h5", overwrite=True)
    hsicompress.restore(product / "out.h5", back)
    assert tree(back) == before


def test_only_a_products_own_files_have_a_whole(product, out):
    with pytest.raises(UsageError, match="keeps files"):
        keep(CUBE, out)
    with pytest.raises(UsageError, match="--drop-bands"):
        keep(product, out, drop_bands=2)
    hsicompress.compress(product / "scene.hdr", out)
    with pytest.raises(UsageError, match="not a product"):
        keep(out, out.with_name("again.h5"))
    with pytest.raises(DataError, match="hsicompress decompress"):
        hsicompress.restore(out, out.with_name("back"))


def test_a_url_is_no_folder_to_restore_into(product, tmp_path, out, monkeypatch):
    keep(product, out)
    monkeypatch.chdir(tmp_path)
    before = tree(tmp_path)
    assert command("restore", out, "memory://back") == 2
    assert tree(tmp_path) == before


def test_the_note_names_dropped_bands_and_replaces_no_file(product, out, back):
    keep(write(product, {NOTE: b"an earlier one"}), out, mode="band", drop_bands=2)
    hsicompress.restore(out, back)
    assert (back / NOTE).read_bytes() == b"an earlier one"
    assert "Bands 2 were dropped" in (back / "HSICOMPRESS-NOTE-2.txt").read_text()


def test_the_command_replaces_nothing_unless_told(product, out, back, capsys):
    assert command("compress", product, out, "--whole-product", "--mode", "lossless") == 0
    before = tree(write(back, {"scene.img": b"mine", "other": b"mine"}))
    assert command("restore", out, back) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert tree(back) == before
    assert command("restore", out, back, "--overwrite") == 0
    assert "3 byte for byte" in "".join(capsys.readouterr())
    assert tree(back) == tree(product) | {"other": b"mine"}


@on_posix
@pytest.mark.parametrize("name", ["docs", "scene.img"])
def test_restore_writes_through_no_link(name, product, tmp_path, out, back):
    keep(product, out)
    outside = write(tmp_path / "outside", {"docs": None})
    back.mkdir(parents=True)
    (back / name).symlink_to(outside / name)
    with pytest.raises(DataError, match="symbolic link"):
        hsicompress.restore(out, back, overwrite=True)
    assert tree(outside) == {"docs": None}


@pytest.mark.parametrize(
    "spoil",
    [
        lambda files: files[0].update(name="../up"),
        lambda files: files[0].update(name=os.path.abspath("up")),  # noqa: PTH100
        lambda files: files[0].update(copy_of="../out.h5"),
        lambda files: files[0].update(image_size=1 << 60),
        lambda files: files[0].update(sha256="0" * 64),
        lambda files: files[1].update(remainder=files[0]["remainder"]),
        lambda files: files[2]["arrays"][0]["blocks"][0].__setitem__(0, 2),
        lambda files: files[2]["arrays"][0].update(packing="search"),
        lambda files: files[2]["arrays"][0].update(cube=3),
    ],
)
def test_a_wrong_manifest_writes_nothing(spoil, product, tmp_path, out, back, monkeypatch):
    pack = manifest.ProductManifest.pack

    def spoiled(self):
        fields = json.loads(zlib.decompress(pack(self)))
        spoil(fields["files"])
        return zlib.compress(json.dumps(fields).encode())

    monkeypatch.setattr(manifest.ProductManifest, "pack", spoiled)
    keep(product, out)
    before = tree(tmp_path)
    with pytest.raises(DataError):
        hsicompress.restore(out, back)
    assert tree(tmp_path) == before


@pytest.mark.parametrize("packed", [False, True])
def test_samples_that_decode_wrongly_are_caught(packed, tmp_path, out, back, monkeypatch):
    with h5py.File(tmp_path / "cube.h5", "w") as file:
        file.create_dataset("cube", data=CUBE, compression="gzip" if packed else None)
    keep(tmp_path / "cube.h5", out)
    read = rebuilding._read_part
    monkeypatch.setattr(rebuilding, "_read_part", lambda *job: (read(*job)[0] ^ 1, job[-1], []))
    with pytest.raises(DataError, match="SHA-256"):
        hsicompress.restore(out, back)


def test_a_damaged_tile_is_refused_or_salvaged(product, out, back, small_tiles):
    keep(product, out)
    flip(out, stream_start(out, 0, 1))
    with pytest.raises(DataError, match="damaged"):
        hsicompress.restore(out, back)
    assert not back.parent.exists()
    with pytest.warns(HsicompressWarning, match="1 of its files"):
        hsicompress.restore(out, back, salvage=True)
    assert [name for name in tree(back) if tree(back)[name] != tree(product).get(name)] == [
        NOTE,
        "scene.img",
    ]
    np.testing.assert_array_equal(hsicompress.open_cube(back / "scene.hdr")[:, 32:], CUBE[:, 32:])
    assert "rows 0:32" in (back / NOTE).read_text()
