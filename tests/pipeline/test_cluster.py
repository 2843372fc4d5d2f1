"""On a real cluster of worker processes on loopback, the results are one thread's."""

import os
import signal
import socket
from pathlib import Path

import dask.array
import numpy as np
import pytest
from distributed import Client, LocalCluster

import hsicompress
from hsicompress._codec.modes import MODES
from hsicompress._container.writer import Spool
from hsicompress._io.objects.clusters import PRIVATE_SEND
from scenes import command, restored, scene

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
VERSION_1 = Path(__file__).parents[1] / "fixtures" / "v1"


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as running:
        yield running


@pytest.fixture
def source(tmp_path, small_tiles):
    np.save(tmp_path / "cube.npy", scene(20, 480, 40))
    return tmp_path / "cube.npy"


def on_one_thread(source, **options):
    hsicompress.compress(source, source.with_name("local.h5"), workers=1, **options)
    return source.with_name("local.h5")


@pytest.mark.parametrize("mode", MODES)
def test_by_address(cluster, source, mode):
    local, remote = on_one_thread(source, mode=mode), source.with_name("remote.h5")
    where = "--scheduler", cluster.scheduler_address
    assert command("compress", source, remote, "--mode", mode, *where) == 0
    assert remote.read_bytes() == local.read_bytes()
    assert command("decompress", remote, source.with_name("out.npy"), *where) == 0
    assert np.array_equal(np.load(source.with_name("out.npy")), restored(local))
    assert command("verify", remote, "--decode", *where) == 0


@pytest.mark.parametrize("mode", ["band", "spectral"])
def test_version_1_is_decoded_there(cluster, tmp_path, mode):
    path, started = VERSION_1 / f"{mode}-bounded-tiles.h5", cluster.scheduler.n_tasks
    where = "--scheduler", cluster.scheduler_address
    assert command("decompress", path, tmp_path / "out.npy", *where) == 0
    assert np.array_equal(np.load(tmp_path / "out.npy"), restored(path))
    assert command("verify", path, "--decode", *where) == 0
    assert cluster.scheduler.n_tasks > started + 4


@pytest.mark.parametrize(("mode", "send"), [("lossless", "absent"), ("band", PRIVATE_SEND)])
def test_a_persisted_array_is_compressed_where_it_lives(cluster, source, mode, send):
    local, remote = on_one_thread(source, mode=mode), source.with_name("remote.h5")
    (log := source.with_name("computed")).touch()

    def logged(block):
        with log.open("a") as file:
            file.write("x")
        return block

    def name_the_private_method():
        from hsicompress._io.objects import clusters

        clusters.PRIVATE_SEND = send

    with Client(cluster) as client:
        client.run(name_the_private_method)
        array = dask.array.from_array(np.load(source), (10, 100, 40))
        array = array.map_blocks(logged, meta=np.zeros((0, 0, 0), np.int16)).persist()
        hsicompress.compress(array, remote, mode=mode)
    assert np.array_equal(restored(remote), restored(local))
    assert len(log.read_text()) == array.npartitions


def test_an_open_client_is_used(cluster, source):
    local = on_one_thread(source)
    with Client(cluster) as client:
        started = cluster.scheduler.n_tasks
        table = hsicompress.batch([source], source.with_name("out"))
        assert cluster.scheduler.n_tasks > started + 15
        assert np.array_equal(
            client.compute(hsicompress.open(local).data).result(), restored(local)
        )
    assert np.array_equal(restored(table.output.item()), restored(local))


@pytest.mark.parametrize("mode", MODES)
def test_a_worker_is_killed_in_the_middle(cluster, source, monkeypatch, mode):
    local, add = on_one_thread(source, mode=mode), Spool.add
    with Client(cluster) as client:
        client.wait_for_workers(2)  # the last victim's successor
        victims = [min(client.run(os.getpid).values())]

        def add_and_kill(spool, tile, streams):
            if tile >= 6 and victims:
                os.kill(victims.pop(), signal.SIGKILL)
            add(spool, tile, streams)

        monkeypatch.setattr(Spool, "add", add_and_kill)
        hsicompress.compress(source, source.with_name("remote.h5"), mode=mode, scheduler=client)
    assert not victims
    assert source.with_name("remote.h5").read_bytes() == local.read_bytes()


def test_a_scheduler_that_does_not_answer(source, monkeypatch, capsys):
    monkeypatch.setattr("hsicompress._pipeline.runner.CONNECTING_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, and not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        assert command("compress", source, source.with_name("x.h5"), "--scheduler", address) == 1
    assert "no dask scheduler answers" in capsys.readouterr().err
