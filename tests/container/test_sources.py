"""Compressed files at URLs, in file objects and under odd names."""

import io
import os
import pickle
import shutil
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import fsspec
import h5py
import numpy as np
import pytest

from damage import flip, in_tiles, stream_start
from hsicompress import DataError, UsageError
from hsicompress._codec.modes import MODES
from hsicompress._container.cube import open_any
from hsicompress._container.reader import Container
from hsicompress._container.recognition import is_container
from hsicompress._container.sources.remote import list_folder
from hsicompress._jobs.verify import verify_file
from range_server import serving
from scenes import command, restored, scene

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "v1" / "band-bounded-tiles.h5"
FAULTS = ["hang up", "busy", "drop", "drop, with no length"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, cube = tmp_path_factory.mktemp("served"), scene(20, 256, 128)
    for mode in MODES:
        in_tiles(folder / f"{mode}.h5", cube, mode=mode)
    in_tiles(folder / "independent.h5", cube, independent_bands=True)
    shutil.copy(VERSION_1, folder / "version1.h5")
    return folder


@pytest.fixture
def server(folder, monkeypatch):
    pytest.importorskip("aiohttp")
    monkeypatch.setattr("hsicompress._container.sources.remote.PAUSES", (0, 0))
    with serving(folder) as running:
        yield running


def pixels(cube):
    return cube.read(np.arange(cube.shape[0]), *(slice(0, side) for side in cube.shape[1:]))


@pytest.mark.parametrize("mode", MODES)
def test_a_window_fetches_only_the_head_and_its_own_tiles(server, folder, mode):
    path = folder / f"{mode}.h5"
    window = open_any(f"{server.url}/{mode}.h5").read(np.arange(20), slice(150, 170), slice(20, 40))
    assert np.array_equal(window, restored(path)[:, 150:170, 20:40])
    tiles = Container(path).contents.sizes[[16, 17, 20, 21]].sum()
    assert len(server.sent) <= 7
    assert sum(server.sent) <= max(stream_start(path, 0, 0), 32 << 10) + tiles


def test_one_band_skips_the_others(server, folder, monkeypatch):
    monkeypatch.setattr("hsicompress._container.sources.remote.RemoteFile.worth_skipping", 1000)
    cube = open_any(f"{server.url}/independent.h5")
    server.sent.clear()
    cube.read(np.array([19]), slice(224, 256), slice(0, 32))
    assert sum(server.sent) == cube.container.contents.sizes[28, [0, 20]].sum()


@pytest.mark.parametrize("name", ["band.h5", "version1.h5"])
def test_a_remote_file_pickles_and_serves_threads(server, folder, name):
    cube = pickle.loads(pickle.dumps(open_any(f"{server.url}/{name}")))
    with ThreadPoolExecutor(3) as pool:
        for found in pool.map(pixels, [cube] * 3):
            assert np.array_equal(found, restored(folder / name))
    assert verify_file(f"{server.url}/{name}").checksums > 20
    assert is_container(f"{server.url}/{name}")


def test_an_edited_file_is_read_from_a_server(server, folder):
    with h5py.File(shutil.copy(folder / "band.h5", folder / "edited.h5"), "r+") as file:
        file.attrs["archive_id"] = 17
    cube = open_any(f"{server.url}/edited.h5")
    assert len(server.sent) <= 6
    assert np.array_equal(pixels(cube), restored(folder / "band.h5"))


@pytest.mark.parametrize("fault", FAULTS)
def test_a_passing_fault_is_got_over(server, folder, fault):
    server.faults = [fault, None] * 4
    assert np.array_equal(pixels(open_any(f"{server.url}/band.h5")), restored(folder / "band.h5"))
    assert not server.faults


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("good_requests", [0, 3])
def test_a_lasting_fault_is_not_called_damage(server, fault, good_requests):
    server.faults = [None] * good_requests + [fault] * 99
    with pytest.raises(DataError, match=r"cannot read http.*try again") as refusal:
        verify_file(f"{server.url}/band.h5")
    assert "damaged" not in str(refusal.value)


def test_a_server_without_ranges_is_named_with_a_remedy_that_works(server, folder, tmp_path):
    server.ranges = False
    with pytest.raises(DataError, match=r"does not answer range requests.*simplecache::"):
        pixels(open_any(f"{server.url}/band.h5"))
    options = {"simplecache": {"cache_storage": str(tmp_path)}}
    cube = open_any(f"simplecache::{server.url}/band.h5", storage_options=options)
    assert np.array_equal(pixels(cube), restored(folder / "band.h5"))


def test_damage_on_a_server_is_damage(server, folder):
    path = Path(shutil.copy(folder / "band.h5", folder / "damaged.h5"))
    flip(path, stream_start(path, 31, 3))
    with pytest.raises(DataError, match="bands 3-20, rows 224:256, columns 96:128"):
        verify_file(f"{server.url}/damaged.h5")


def test_storage_options_reach_the_server_and_secrets_reach_no_message(server):
    server.token, url = "Bearer dummy", f"{server.url}/band.h5?signature=secret"
    with pytest.raises(DataError, match="403") as refusal:
        Container(url)
    assert "secret" not in str(refusal.value)
    container = Container(url, storage_options={"headers": {"Authorization": server.token}})
    assert container.name == f"{server.url}/band.h5"
    assert pickle.loads(pickle.dumps(container)).read_streams(31, [0, 1])


def test_a_missing_file_differs_from_a_missing_server(server):
    with pytest.raises(DataError, match="there is no file"):
        Container(f"{server.url}/absent.h5")
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        with pytest.raises(DataError, match="Check the connection"):
            Container(f"http://127.0.0.1:{ours.getsockname()[1]}/band.h5")


def test_a_served_folder_is_searched_or_fails_aloud(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("hsicompress._container.sources.remote.PAUSES", (0, 0))
    pytest.importorskip("aiohttp")
    (tmp_path / "a b").mkdir()
    for name in ("a b/one.h5", "two.h5", "notes.txt"):
        shutil.copy(VERSION_1, tmp_path / name)
    with serving(tmp_path) as server:
        assert command("verify", f"{server.url}/") == 0
        assert "2 intact, 0 failed" in capsys.readouterr().out
        server.faults = [None, "busy"] * 3
        assert command("verify", f"{server.url}/") == 1
        assert "cannot list" in capsys.readouterr().err


def test_a_silent_server_is_given_up(server, monkeypatch):
    monkeypatch.setattr("hsicompress._container.sources.remote.SILENT_SECONDS", 0.05)
    with socket.create_server(("127.0.0.1", 0)) as ours:  # it listens, and never answers
        url = f"http://127.0.0.1:{ours.getsockname()[1]}/band.h5"
        with pytest.raises(DataError, match="Check the connection"):
            Container(url, storage_options={"client_kwargs": {"trust_env": False}})


def test_s3(folder, monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.upper().endswith("_PROXY") or "AWS_" in name]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    pytest.importorskip("s3fs")
    moto = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    try:
        options = {
            "endpoint_url": f"http://127.0.0.1:{moto.get_host_and_port()[1]}",
            "key": "dummy",
            "secret": "dummy",
            "client_kwargs": {"region_name": "eu-west-1"},
        }
        store = fsspec.filesystem("s3", **options)
        store.mkdir("scenes")
        store.pipe("scenes/cube.h5", (folder / "spectral.h5").read_bytes())
        cube = pickle.loads(pickle.dumps(open_any("s3://scenes/cube.h5", storage_options=options)))
        assert np.array_equal(pixels(cube), restored(folder / "spectral.h5"))
        store.pipe("scenes/old/cube.h5", VERSION_1.read_bytes())
        found = list_folder("s3://scenes/", options)
        assert found == ["s3://scenes/cube.h5", "s3://scenes/old/cube.h5"]
        with pytest.raises(DataError, match="is a folder"):
            Container("s3://scenes/old", storage_options=options)
        with pytest.raises(DataError, match="there is no file"):
            Container("s3://scenes/absent.h5", storage_options=options)
    finally:
        moto.stop()


@pytest.mark.parametrize(
    ("protocol", "module", "advice"),
    [
        ("s3", "s3fs", r'pip install s3fs.*".\[s3\]"'),
        ("http", "aiohttp", r'".\[http\]"'),
        ("gs", "gcsfs", "pip install gcsfs"),
    ],
)
def test_a_missing_back_end_is_named(monkeypatch, protocol, module, advice):
    def lacking(*_, **__):
        raise ImportError("install it") from ModuleNotFoundError(name=module)

    monkeypatch.setattr("fsspec.core.url_to_fs", lacking)
    with pytest.raises(UsageError, match=advice):
        Container(f"{protocol}://127.0.0.1/cube.h5")


def test_an_unknown_protocol_is_refused():
    with pytest.raises(UsageError, match="Protocol not known"):
        Container("nonsense://cube.h5")


def test_file_objects_and_other_urls(folder, tmp_path):
    path = folder / "band.h5"
    archive = shutil.make_archive(tmp_path / "all", "zip", folder)
    with path.open("rb") as file:
        file.seek(7)
        sources = file, io.BytesIO(path.read_bytes()), fsspec.open(path), path.as_uri()
        for source in (*sources, f"zip://band.h5::file://{archive}"):
            assert is_container(source)
            cube = pickle.loads(pickle.dumps(open_any(source)))
            assert np.array_equal(pixels(cube), restored(path))
        assert file.tell() == 7
        assert open_any(file).files == open_any(path.as_uri()).files == (path,)
        cube = open_any(file)
    with pytest.raises(DataError, match="keep it open"):
        pixels(cube)
    with path.open() as text, pytest.raises(UsageError, match='mode "rb"'):
        Container(text)


def test_the_home_folder(folder, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder))
    assert open_any("~/band.h5").files == (folder / "band.h5",)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.parametrize("name", ["band.h5", "version1.h5"])
def test_a_folder_whose_name_is_not_utf8(folder, tmp_path, name):
    (odd := tmp_path / os.fsdecode(b"caf\xe9")).mkdir()
    assert not verify_file(shutil.copy(folder / name, odd / "сцена.h5"), decode=True).notes
    path = in_tiles(odd / "新.h5", scene(2, 9, 9))
    with h5py.File(path, "r+") as file:
        file.attrs["archive_id"] = 17
    assert verify_file(path).notes
