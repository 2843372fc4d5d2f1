"""What the writer promises: the same bytes, little overhead, and attachments of any size."""

import io
import pickle
import subprocess
import sys
import tracemalloc
from contextlib import closing
from dataclasses import replace

import h5py
import numpy as np
import pytest

from damage import flip, in_tiles, stream_start, with_attachments
from hsicompress import DataError
from hsicompress._codec.modes import MODES
from hsicompress._container import spool as spooling
from hsicompress._container import writer
from hsicompress._container.layout.attachments import BLOCK_BYTES
from hsicompress._container.reader import Container
from hsicompress._jobs.verify import verify_file
from scenes import restored, scene


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return in_tiles(tmp_path_factory.mktemp("written") / "cube.h5", scene(14, 96, 64))


def rewritten(file, path, order=range(6), **changes):
    container = Container(file)
    contents = replace(container.contents, **changes)
    with closing(spooling.Spool(contents.plan, path)) as spool:
        spool.add(1, [b"an earlier pass"] * 15)
        spool.clear(contents.plan)
        for tile in order:
            spool.add(tile, list(container.read_streams(tile, range(15)).values()))
        writer.write_container(path, contents, spool)
    return path


@pytest.mark.parametrize("order", [range(5, -1, -1), (1, 0, 4, 3, 2, 5), (2, 5, 1, 0, 4, 3)])
@pytest.mark.parametrize("held", [0, 9000, 1 << 20])
def test_the_bytes_do_not_depend_on_the_order_of_tiles(file, tmp_path, monkeypatch, order, held):
    monkeypatch.setattr(spooling, "HELD_BYTES", held)
    monkeypatch.setattr(spooling, "SYNC_BYTES", 1)
    assert rewritten(file, tmp_path / "new.h5", order).read_bytes() == file.read_bytes()
    assert writer.file_size(Container(file).contents) == file.stat().st_size


def test_no_object_holds_a_time(file):
    with h5py.File(file) as opened:
        times = [h5py.h5g.get_objinfo(opened.id, b".").mtime]
        opened.visit(
            lambda name: times.append(h5py.h5g.get_objinfo(opened.id, name.encode()).mtime)
        )
    assert len(times) > 20
    assert not any(times)


@pytest.mark.parametrize("room", [0, 5000, 50_000])
def test_the_streams_move_in_pieces_to_where_the_head_ends(file, tmp_path, monkeypatch, room):
    monkeypatch.setattr(spooling, "_room_for_head", lambda *_: room)
    monkeypatch.setattr(writer, "PIECE_BYTES", 1000)
    assert rewritten(file, tmp_path / "new.h5").read_bytes() == file.read_bytes()


def test_streams_stay_where_they_are_if_that_wastes_little(file, tmp_path, monkeypatch):
    room = stream_start(file, 0, 0) + 30
    monkeypatch.setattr(spooling, "_room_for_head", lambda *_: room)
    path = rewritten(file, tmp_path / "new.h5")
    assert stream_start(path, 0, 0) == room
    assert not verify_file(path).notes
    assert np.array_equal(restored(path), restored(file))


def test_any_named_arrays_and_words_come_back(file, tmp_path, monkeypatch):
    contents = Container(file).contents
    monkeypatch.setattr(type(MODES["band"]), "check_plan", lambda *_: None)
    arrays = {
        "flags": np.arange(100) % 3 == 0,
        "weights": np.arange(6000, dtype=np.int16).reshape(20, 300).T,
        "long": np.arange(20_000, dtype=np.uint64),
        "scalar": np.array(2.5, np.float32),
        "empty": np.zeros((0, 3), np.int8),
    }
    status, record = np.array(["twelve_words"] * 14), {"é": [None, "\udce9"]}
    plan = replace(contents.plan, parameters=arrays)
    path = rewritten(file, tmp_path / "new.h5", plan=plan, status=status, record=record)
    with h5py.File(path, "r+") as edited:
        edited.attrs["archive_id"] = 17
    for found in (Container(path).contents, Container(rewritten(path, tmp_path / "2.h5")).contents):
        assert (found.record, found.status.tolist()) == (record, status.tolist())
        for name, array in arrays.items():
            np.testing.assert_array_equal(found.plan.parameters[name], array, strict=True)
            assert found.plan.parameters[name].flags.writeable


def test_attachments_are_seekable_files_that_check_themselves(file, tmp_path):
    data = np.random.default_rng(0).bytes(2 * BLOCK_BYTES + 5)
    (tmp_path / "data").write_bytes(data)
    (tmp_path / "empty").touch()
    names = {"empty": tmp_path / "empty", "a/b \udce9.bin": tmp_path / "data", "nested.h5": file}
    container = Container(path := with_attachments(file, tmp_path / "new.h5", names))
    assert container.attachments == {name: where.stat().st_size for name, where in names.items()}
    assert container.coded_bytes == Container(file).coded_bytes
    assert container.open_attachment("empty").read() == b""
    with container.open_attachment("a/b \udce9.bin") as opened:
        for start, count in [
            (BLOCK_BYTES - 3, 9),
            (BLOCK_BYTES + 1, 2),
            (0, 4),
            (len(data) - 2, 9),
        ]:
            assert (opened.seek(start), opened.read(count)) == (start, data[start : start + count])
        assert opened.seek(-3, io.SEEK_END) == opened.tell() == len(data) - 3
    nested = pickle.loads(pickle.dumps(Container(container.open_attachment("nested.h5"))))
    assert nested.read_streams(5, [0, 3]) == Container(file).read_streams(5, [0, 3])
    flip(path, path.read_bytes().index(data[-BLOCK_BYTES:]))
    opened = Container(path).open_attachment("a/b \udce9.bin")
    assert opened.read(BLOCK_BYTES) == data[:BLOCK_BYTES]
    with pytest.raises(DataError, match="is damaged"):
        opened.read(1)
    with pytest.raises(DataError, match=r"attachment a/b .\.bin is changed.*No sample is lost"):
        verify_file(path)
    with pytest.raises(DataError, match=r"cannot read .*absent"):
        with_attachments(file, path, {"absent": tmp_path / "absent"})


def test_a_large_attachment_takes_little_memory(file, tmp_path):
    with (large := tmp_path / "large").open("wb") as sparse:
        sparse.truncate(40 << 20)
    tracemalloc.start()
    try:
        verify_file(with_attachments(file, tmp_path / "new.h5", {"large": large}))
        assert tracemalloc.get_traced_memory()[1] < 14 << 20
    finally:
        tracemalloc.stop()


def test_verifying_an_intact_file_loads_no_heavy_library(file):
    program = (
        "import sys; from hsicompress._jobs.verify import verify_file; "
        "verify_file(sys.argv[1]); print(*{'h5py', 'numba', 'dask', 'fsspec'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", program, file]).strip()
