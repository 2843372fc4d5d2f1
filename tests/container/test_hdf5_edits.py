"""Other programs may add to a container or repack it, but not change what we wrote."""

import pickle
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import hsicompress
from damage import in_tiles, salvaged, with_attachments, zero
from hsicompress import DataError
from hsicompress._container.cube import open_any
from hsicompress._container.layout.edited import parser, session
from hsicompress._container.preamble import BatchIdentity
from hsicompress._container.reader import Container
from hsicompress._container.recognition import read_identity
from hsicompress._jobs.verify import verify_file
from hsicompress._plugins.xarray_engine import HsicompressBackend
from scenes import command, restored, scene

IDENTITY = BatchIdentity(b"r" * 32, b"s" * 32, b"p" * 32)
EXTRA = bytes(range(256)) * 30


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    folder = tmp_path_factory.mktemp("intact")
    (folder / "extra").write_bytes(EXTRA)
    plain = in_tiles(folder / "plain.h5", scene(14, 64, 32))
    return with_attachments(plain, folder / "cube.h5", {"extra": folder / "extra"}, IDENTITY)


@pytest.fixture
def file(intact, tmp_path):
    return Path(shutil.copy(intact, tmp_path))


def repack(path, *options):
    if not shutil.which("h5repack"):
        pytest.skip("h5repack is not installed")
    (path.parent / "block").write_bytes(b"theirs".ljust(1024))  # h5repack loops on a shorter one
    subprocess.run(
        ["h5repack", *options, path.name, "new.h5"], cwd=path.parent, check=True, timeout=20
    )
    (path.parent / "new.h5").replace(path)


def assert_reads_as_before(path, intact, note):
    assert HsicompressBackend().guess_can_open(path)
    assert note in "".join(verify_file(path).notes)
    cube = pickle.loads(pickle.dumps(open_any(path)))
    assert np.array_equal(cube.read(np.arange(14), slice(0, 64), slice(0, 32)), restored(intact))
    assert cube.container.open_attachment("extra").read() == EXTRA
    assert cube.container.coded_bytes == Container(intact).coded_bytes


def test_h5py_shows_what_we_read(intact):
    contents = Container(intact).contents
    with h5py.File(intact) as file:
        for group, arrays in (
            ("decoding", contents.plan.parameters),
            ("report", contents.measures),
        ):
            for name, array in arrays.items():
                np.testing.assert_array_equal(file[group][name][()], array, strict=True)
        assert file["metadata"][()].decode() == contents.metadata.to_json()
        assert file["attachments"][()].tobytes() == EXTRA
        tables = sum(dataset.id.get_storage_size() for dataset in file["decoding"].values())
        assert Container(intact).coded_bytes == len(file["streams"]) + tables


def test_an_added_attribute_gives_a_note(file, intact):
    with h5py.File(file, "r+") as edited:
        edited.attrs["archive_id"] = "A-17"
    assert_reads_as_before(file, intact, "added the attribute 'archive_id'")
    assert command("verify", file) == 0
    assert np.array_equal(xr.open_dataset(file).band_data, restored(intact))


def test_added_datasets_and_links_give_a_note(file, intact):
    with h5py.File(file, "r+") as edited:
        edited["decoding/theirs"], edited["link"] = np.arange(50_000), h5py.ExternalLink("no", "x")
        edited["streams"].attrs["units"] = "bytes"
    assert_reads_as_before(
        file, intact, "'link', 'decoding/theirs', the attribute 'units' of streams"
    )


def test_an_attribute_that_came_and_went_is_no_damage(file):
    for path in ("/", "streams", "report/k"):
        with h5py.File(file, "r+") as edited:
            edited[path].attrs["draft"] = 1
        with h5py.File(file, "r+") as edited:
            del edited[path].attrs["draft"]
        verify_file(file)


@pytest.mark.parametrize(
    "options",
    ["", "-L -f SHUF -f GZIP=1 -f FLET", "-f SZIP=8,NN", "-u block -b 1024 -l streams:CHUNK=1000"],
)
def test_a_repacked_file_gives_a_note(file, intact, options):
    repack(file, *options.split())
    assert_reads_as_before(file, intact, "rewritten")
    assert read_identity(file) == IDENTITY


def test_a_copy_with_no_user_block_gives_a_note(intact, tmp_path):
    with h5py.File(intact) as source, h5py.File(path := tmp_path / "copy.h5", "w") as copy:
        copy.attrs.update(source.attrs)
        for name in source:
            source.copy(name, copy)
    assert_reads_as_before(path, intact, "rewritten")
    assert read_identity(path) == IDENTITY


def change_value(name):
    def change(file):
        values = file[name][...]
        values.reshape(-1).view(np.uint8)[0] ^= 1
        file[name][...] = values

    return change


def link_outside(file):
    del file["decoding/stream_sizes"]
    file["decoding/stream_sizes"] = h5py.ExternalLink("intact.h5", "decoding/stream_sizes")


def store_outside(file):
    (outside := Path(file.filename).with_name("outside")).write_bytes(file["streams"][()])
    del file["streams"]
    size = outside.stat().st_size
    file.create_dataset("streams", (size,), "u1", external=[(str(outside), 0, size)])


CHANGES = {
    "attribute": lambda file: file.attrs.modify("tile", [32, 31]),
    "no attribute": lambda file: file.attrs.__delitem__("coder"),
    "no report": lambda file: file.__delitem__("report"),
    "link": link_outside,
    "external": store_outside,
}


def test_a_change_through_h5py_to_any_dataset_is_damage(file, intact):
    names = []
    with h5py.File(intact) as listed:
        listed.visititems(
            lambda name, node: names.append(name) if getattr(node, "size", 0) else None
        )
    assert {"streams", "attachments", "spare", "manifest", "metadata", "report/mse"} < set(names)
    for name in names:
        shutil.copy(intact, file)
        with h5py.File(file, "r+") as edited:
            change_value(name)(edited)
        with pytest.raises(DataError, match="is damaged"):
            verify_file(file)


@pytest.mark.parametrize("change", CHANGES)
def test_a_change_to_our_structure_is_damage_that_costs_no_sample(file, intact, change):
    shutil.copy(intact, file.with_name("intact.h5"))
    with h5py.File(file, "r+") as edited:
        CHANGES[change](edited)
    with pytest.raises(DataError, match=r"changed or gone.*No sample is lost"):
        verify_file(file)
    assert np.array_equal(salvaged(file), restored(intact))


@pytest.mark.parametrize("name", ["streams", "spare", "metadata", "report/mse"])
def test_a_change_is_still_damage_after_repacking(file, name):
    with h5py.File(file, "r+") as edited:
        change_value(name)(edited)
    repack(file, "-u", "block", "-f", "GZIP=1")
    with pytest.raises(DataError, match="is damaged"):
        verify_file(file)


def test_a_broken_table_of_a_repacked_file_costs_no_sample(file, intact):
    repack(file, "-f", "GZIP=1", "-m", "1")
    with h5py.File(file) as repacked:
        chunk = repacked["decoding/stream_sizes"].id.read_direct_chunk((0, 0))[1]
    zero(file, file.read_bytes().index(chunk), 8)
    with pytest.raises(DataError, match=r"structure is broken.*No sample is lost"):
        verify_file(file)
    assert np.array_equal(salvaged(file), restored(intact))


def test_an_endless_dataset_is_not_read(file):
    with h5py.File(file, "r+") as edited:
        del edited["spare"]
        edited.create_dataset("spare", (1 << 40,), "u1", chunks=(1 << 20,))[0] = 1
    with pytest.raises(DataError, match="spare is changed"):
        verify_file(file)


def test_an_edited_file_survives_its_first_block(file, intact):
    with h5py.File(file, "r+") as edited:
        edited["theirs"] = np.arange(50_000)
    zero(file, 0)
    assert np.array_equal(salvaged(file), restored(intact))


@pytest.mark.parametrize("fault", ["os.abort()", "sum(iter(int, 1))"])
def test_a_library_that_crashes_or_loops_does_not_take_us_along(file, intact, monkeypatch, fault):
    """Which bytes do that depends on the version of HDF5, so the parser is made to fail."""
    program = Path(parser.__file__).read_text()
    failing = program.replace("        self.file = ", f"        import os; {fault}\n        _ = ")
    assert failing != program
    file.with_name("parser.py").write_text(failing)
    monkeypatch.setattr(parser, "__file__", str(file.with_name("parser.py")))
    monkeypatch.setattr(session, "PATIENCE_SECONDS", 0.05)
    zero(file, 520, 40)
    with pytest.raises(DataError, match="the HDF5 library fails on it"):
        hsicompress.open(file)
    assert np.array_equal(salvaged(file), restored(intact))


def test_a_parser_that_cannot_start_is_no_sign_of_damage(file, monkeypatch):
    with h5py.File(file, "r+") as edited:
        edited.attrs["archive_id"] = 17
    monkeypatch.setattr("sys.executable", str(file.with_name("no python")))
    with pytest.raises(DataError, match="cannot check") as refusal:
        verify_file(file)
    assert "damaged" not in str(refusal.value)


def test_a_lock_on_the_file_stops_nothing(file, intact):
    fcntl = pytest.importorskip("fcntl")
    with h5py.File(file, "r+") as edited:
        edited.attrs["archive_id"] = 17
    with file.open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert np.array_equal(restored(file), restored(intact))


def test_an_edited_version_1_file_is_refused(tmp_path):
    path = shutil.copyfile(Path(__file__).parents[1] / "fixtures/v1/band-dct.h5", tmp_path / "1.h5")
    with h5py.File(path, "r+") as edited:
        edited.attrs["mode"] = np.bytes_("other")
    with pytest.raises(DataError, match="edited by another program"):
        hsicompress.open(path)
