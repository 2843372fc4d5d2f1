"""A damaged container gives the right pixels or a clear error, and never anything else."""

import os
import shutil
from contextlib import suppress
from itertools import product
from pathlib import Path

import h5py
import numpy as np
import pytest

import hsicompress
import plain_decoder
from damage import (
    MARK,
    flip,
    in_tiles,
    salvaged,
    stream_bounds,
    stream_start,
    with_attachments,
    zero,
)
from hsicompress import DataError
from hsicompress._codec.modes import MODES
from hsicompress._container import preamble
from hsicompress._container.layout import parts
from hsicompress._container.preamble import BatchIdentity, Preamble
from hsicompress._container.reader import Container
from hsicompress._container.recognition import is_container, read_identity
from hsicompress._container.versions import FORMAT_VERSION
from hsicompress._jobs.verify import verify_file
from scenes import command, restored, scene

TRIALS = int(os.environ.get("DAMAGE_TRIALS", 60))
FIXTURES = Path(__file__).parents[1] / "fixtures" / "v1"
VERSION_1 = ["band-bounded-tiles", "spectral-bounded-tiles"]
IDENTITY = BatchIdentity(b"r" * 32, b"s" * 32, b"p" * 32)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("intact")
    files = {mode: in_tiles(folder / f"{mode}.h5", scene(14, 96, 32), mode=mode) for mode in MODES}
    return files | {name: FIXTURES / f"{name}.h5" for name in VERSION_1}


@pytest.fixture(params=MODES)
def file(request, made, tmp_path):
    return Path(shutil.copy(made[request.param], tmp_path / "cube.h5"))


@pytest.fixture(params=[*MODES, *VERSION_1])
def either_version(request, made, tmp_path):
    return Path(shutil.copy(made[request.param], tmp_path / "cube.h5"))


def test_every_flip_and_truncation_is_noticed(either_version):
    file, random = either_version, np.random.default_rng(0)
    intact, expected = file.read_bytes(), restored(file)
    for trial in range(TRIALS):
        position = int(random.integers(600 if trial % 7 == 0 else len(intact)))
        file.write_bytes(intact[:position] if trial % 4 == 0 else intact)
        if trial % 4:
            flip(file, position, int(random.integers(8)))
        with pytest.raises(DataError, match=r"damaged|Upgrade"):
            hsicompress.verify(file)
        with suppress(DataError):
            assert np.array_equal(restored(file), expected)


def test_any_zeroed_block_costs_only_the_streams_that_it_touches(file, tmp_path):
    (extra := tmp_path / "extra").write_bytes(np.random.default_rng(0).bytes(9000))
    path = with_attachments(file, tmp_path / "both.h5", {"extra": extra}, IDENTITY)
    intact, expected, (starts, stops) = path.read_bytes(), restored(path), stream_bounds(path)
    original = Container(path).contents
    assert starts[0, 0] >= 4096
    for block in range(0, len(intact), 4096):
        path.write_bytes(intact)
        zero(path, block)
        assert is_container(path)
        assert read_identity(path) == IDENTITY
        with pytest.raises(DataError, match="is damaged"):
            verify_file(path)
        found, kept = salvaged(path), expected.copy()
        now = path.read_bytes()
        for tile, band in product(range(3), range(14)):
            needed = 0, *MODES[original.plan.mode].streams_for(original.plan, band)
            spans = [slice(starts[tile, number], stops[tile, number]) for number in needed]
            if any(now[span] != intact[span] for span in spans):
                kept[band, 32 * tile : 32 * tile + 32] = MARK
        assert np.array_equal(found, kept), block


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 2, 2)])
def test_the_copies_of_a_tiny_file_are_a_block_apart(tmp_path, shape):
    path = in_tiles(tmp_path / "tiny.h5", np.ones(shape, np.uint8))
    with h5py.File(path) as file:
        assert 4096 <= file["streams"].id.get_offset() <= file["spare"].id.get_offset() - 4096
    flip(path, stream_start(path, 0, 0) + 4000)
    with pytest.raises(DataError, match=r"its padding is changed.*No sample is lost"):
        hsicompress.verify(path)


@pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
def test_a_lost_head_is_salvaged_with_its_metadata(file):
    expected, start = restored(file), stream_start(file, 0, 0)
    zero(file, 0, start)
    assert command("verify", file) == 1
    assert command("decompress", file, file.with_name("out.hdr")) == 1
    assert command("decompress", file, file.with_name("out.hdr"), "--salvage") == 0
    found = hsicompress.open_cube(file.with_name("out.hdr"))
    assert np.array_equal(found, expected)
    assert f"--mode {Container(file, whole=False).contents.plan.mode}" in str(found.attrs)
    with pytest.raises(DataError, match="lost its report"):
        hsicompress.decompress(file, file.with_name("out.npy"), salvage=True, add_noise=True)


def test_a_file_that_has_lost_both_copies_is_refused(made, tmp_path):
    path = Path(shutil.copy(made["band"], tmp_path))
    with h5py.File(path) as file:
        places = file["metadata"].id.get_offset(), file["spare"].id.get_offset() + 20
    for place in places:
        flip(path, place)
    with pytest.raises(DataError, match="no copy of metadata is left"):
        salvaged(path)


def test_verify_names_the_damage_and_salvage_keeps_the_rest(file, capsys):
    expected, plan = restored(file), Container(file).contents.plan
    stream = 1 + 5 // plan.group_size
    lost = [band for band in range(14) if stream in MODES[plan.mode].streams_for(plan, band)]
    assert command("verify", file) == 0
    flip(file, stream_start(file, 1, stream) + 9)
    assert command("verify", file) == 1
    bands = f"bands {lost[0] + 1}-{lost[-1] + 1}" if lost[1:] else "band 6"
    assert f"{bands}, rows 32:64" in "".join(capsys.readouterr())
    assert command("decompress", file, file.with_name("out.hdr")) == 1
    assert not file.with_name("out.hdr").exists()
    assert command("decompress", file, file.with_name("top.npy"), "--window", "0:32,:") == 0
    assert command("decompress", file, file.with_name("out.hdr"), "--salvage") == 0
    found = hsicompress.open_cube(file.with_name("out.hdr"))
    expected[lost, 32:64] = found.attrs["_FillValue"]
    assert np.array_equal(found, expected)


def test_a_truncated_file_is_salvaged(either_version):
    expected, grid = restored(either_version), Container(either_version).contents.plan.grid
    os.truncate(either_version, stream_start(either_version, grid.counts[1], 0))
    expected[:, grid.tile[0] :] = MARK
    assert np.array_equal(salvaged(either_version), expected)
    with pytest.raises(DataError, match="cut short"):
        hsicompress.open(either_version)


def test_a_newer_version_says_to_upgrade(either_version):
    intact = either_version.read_bytes()
    newer = Preamble.unpack(intact[: preamble.SIZE])._replace(version=FORMAT_VERSION + 1)
    either_version.write_bytes(newer.pack() + intact[preamble.SIZE :])
    with pytest.raises(DataError, match=rf"format version {FORMAT_VERSION + 1};.*Upgrade"):
        hsicompress.open(either_version)


def test_a_file_replaced_after_opening_is_neither_misread_nor_called_damaged(file):
    array = hsicompress.open(file, chunks=None)
    hsicompress.compress(scene(14, 96, 32, seed=5), file, overwrite=True)
    with pytest.raises(DataError, match="changed since it was opened"):
        array.load()


def test_a_file_that_ends_with_a_container_is_not_one(made, tmp_path):
    path = tmp_path / "bundle"
    with h5py.File(holder := tmp_path / "holder.h5", "w") as file:
        file["copy"] = np.frombuffer(made["band"].read_bytes(), np.uint8)
    assert not is_container(holder)
    assert read_identity(holder) is None
    path.write_bytes(b"tar" * 500 + made["band"].read_bytes())
    assert not is_container(path)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("shape", [10**6, 9, 9], "past the limit"),
        ("shape", [2, 4 * 10**6, 4 * 10**6], "past the limit"),
        ("shape", [2, 10**5, 10**5], "past the limit"),
        ("shape", [2, 900, 9], "wrong shape"),
        ("tile", [0, 9], "impossible size"),
        ("dtype", "object", "unknown"),
        ("mode", "other", "unknown"),
    ],
)
def test_impossible_claims_with_valid_checksums_are_refused(
    tmp_path, monkeypatch, name, value, cause
):
    source, attributes_of = in_tiles(tmp_path / "source.h5", scene(2, 9, 9)), parts.attributes_of
    monkeypatch.setattr(parts, "attributes_of", lambda plan: attributes_of(plan) | {name: value})
    with pytest.raises(DataError, match=cause):
        hsicompress.open(with_attachments(source, tmp_path / "crafted.h5", {}))


def test_the_specification_is_enough_to_decode_from_the_spare(tmp_path):
    path = in_tiles(tmp_path / "cube.h5", scene(2, 9, 40))
    expected = plain_decoder.decode(path)
    assert np.abs(expected - restored(path)).max() <= 1
    zero(path, 0, stream_start(path, 0, 0))
    assert np.array_equal(plain_decoder.decode(path, from_spare=True), expected)
