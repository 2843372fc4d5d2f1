"""The server is for its owner alone, serves only what was named, and stays small."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tracemalloc
from contextlib import ExitStack
from urllib.parse import quote, urlsplit

import numpy as np
import pytest

import hsicompress
import range_server
from hsicompress._server import connections
from hsicompress._server.files import sending
from scenes import command, names_in, scene
from served import ask, served

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("owner")
    np.save(folder / "source.npy", scene(4, 30, 40))
    hsicompress.compress(folder / "source.npy", folder / "scene.h5", band_axis=0)
    shutil.copy(folder / "scene.h5", folder / "unnamed.h5")
    return folder / "scene.h5"


@pytest.fixture(scope="module")
def address(file):
    with served(file) as address:
        yield address


def connected(address):
    return socket.create_connection(("127.0.0.1", urlsplit(address).port), timeout=30)


def test_the_token_is_needed_and_is_new_in_each_run(file, address):
    root, token = address[:-1].rsplit("/", 1)
    for path in ("", "scene.tif", f"{token[:-1]}/scene.tif", f"{token}0/", "%C3%A9/"):
        reply = ask(f"{root}/{path}")
        assert reply.status == 403 and token.encode() not in reply.body
    assert ask(f"{root}/{token}").headers["Location"] == f"/{token}/"
    with served(file) as other:
        assert token not in other and len(token) >= 32
    assert root.startswith("http://127.0.0.1:")


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *[(host, 200) for host in ("localhost:8000", "127.0.0.1:1", "[::1]:9", "LOCALHOST")],
        *[(host, 403) for host in ("example.test", "localhost.example.test", "127.0.0.1.x", "")],
    ],
)
def test_a_foreign_host_is_refused_but_a_tunnel_is_not(address, host, status):
    assert ask(address, Host=host).status == status


@pytest.mark.parametrize(
    "name",
    [
        "scene.h5",
        "unnamed.tif",
        "source.npy",
        "../scene.tif",
        "%2e%2e/site.py",
        "answers.py",
        "%00",
    ],
)
def test_nothing_is_served_but_the_files_named(address, name):
    assert ask(address + name).status == 404


def test_nothing_is_taken_in_or_written(file, address):
    before = names_in(file.parent)
    assert ask(f"{address}scene.tif", "PUT").status == 501
    for name in ("tif", "nc", "html", "csv?row=1&column=1"):
        assert ask(f"{address}scene.{name}").status == 200
    assert names_in(file.parent) == before


def test_ranges_follow_http(address):
    whole = ask(url := f"{address}scene.tif").body
    head, size = ask(url, "HEAD"), len(whole)
    assert (head.headers["Content-Length"], head.headers["Accept-Ranges"]) == (str(size), "bytes")
    for text, start in {"7-": 7, "-5": size - 5, f"9-{10**15}": 9, f"-{10**9}": 0}.items():
        reply = ask(url, Range=f"bytes={text}")
        assert (reply.status, reply.body) == (206, whole[start:])
        assert reply.headers["Content-Range"] == f"bytes {start}-{size - 1}/{size}"


@pytest.mark.parametrize(
    "text",
    [
        *("bytes=9-3", "bytes=-", "bytes=-0", "bytes=a-b", "bytes=0-1,5-9", "lines=0-1", ""),
        *("bytes=99999999-", "bytes=²-³", pytest.param("bytes=0-" + "9" * 5000, id="long")),
    ],
)
def test_a_bad_range_is_refused(address, text):
    reply = ask(f"{address}scene.tif", Range=text)
    assert reply.status == 416 and b"bytes=0-1023" in reply.body


@pytest.mark.parametrize(
    "query",
    [
        *("csv", "csv?row=30&column=0", "spectrum?row=-1&column=0", "spectrum?row=1e1&column=0"),
        *(f"png?row=0&column=0&step=1&bands={bands}" for bands in ("4", "0,1", "0&show=original")),
        "png?row=0&column=0&step=0&bands=0",
    ],
)
def test_a_bad_question_is_refused(address, query):
    reply = ask(f"{address}scene.{query}")
    assert reply.status == 400 and b"must be" in reply.body


def test_long_headers_are_refused(address):
    with connected(address) as client:
        client.sendall(b"GET / HTTP/1.1\r\n" + b"A: ".ljust(connections.MOST_HEADER_BYTES, b"a"))
        assert b" 431 " in client.recv(100)


def test_clients_that_stop_reading_hold_little_and_hold_nobody_up(tmp_path, monkeypatch):
    monkeypatch.setattr(sending, "MOST_LARGE_PIECES", 1)
    hsicompress.compress(np.ones((16, 512, 512), np.int16), tmp_path / "a.h5", mode="lossless")
    with served(tmp_path / "a.h5") as address, ExitStack() as clients:
        assert ask(f"{address}a.tif", Range="bytes=-1").body == b"\0"
        request = f"GET {urlsplit(address).path}a.tif HTTP/1.1\r\nHost: localhost\r\n\r\n"
        tracemalloc.start()
        clients.callback(tracemalloc.stop)
        for _ in range(20):
            client = clients.enter_context(connected(address))
            client.sendall(request.encode())
            client.recv(100_000, socket.MSG_WAITALL)
            client.recv(1)
        assert len(ask(f"{address}a.tif", Range="bytes=-2000000").body) == 2_000_000
        assert tracemalloc.get_traced_memory()[0] < 3 * sending.LARGE_PIECE_BYTES


def test_folders_and_urls_are_served_and_namesakes_kept_apart(file, tmp_path):
    pytest.importorskip("aiohttp")
    for name in ("a/x.h5", "b/x.h5", "c/b/x.h5", "c/é #1?.v2.h5"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(file, tmp_path / name)
    (tmp_path / "broken.h5").write_text("not ours")
    with (
        range_server.serving(file.parent) as remote,
        served(tmp_path, f"{remote.url}/scene.h5") as address,
    ):
        names = ["a-x", "b-x", "b-x-2", "é #1?.v2", "scene"]
        assert len({ask(f"{address}{quote(name)}.tif").body for name in names}) == 1
        assert ask(f"{address}scene.tif").status == 200
        assert b"not an hsicompress file" in ask(f"{address}broken.tif").body


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("absent.h5", 1, "there is no file"),
        ("source.npy", 1, "not an hsicompress file"),
        ("scene.h5 --port 70000", 2, "65535"),
        ("scene.h5 --port PORT", 1, "leave out --port"),
        (". --original source.npy --band-axis 0", 2, "one file, not 2"),
        ("scene.h5 --original source.npy --band-axis 2", 1, "its shape is 40 x 4 x 30"),
        ("scene.h5 --original OTHER --band-axis 0", 1, "band 1 differs by more"),
    ],
)
def test_a_bad_start_says_why(
    file, address, tmp_path, monkeypatch, capsys, arguments, status, words
):
    monkeypatch.chdir(file.parent)
    monkeypatch.setattr(connections.LocalServer, "serve_forever", lambda server: None)
    np.save(tmp_path / "other.npy", scene(4, 30, 40, seed=1))
    real = {"PORT": urlsplit(address).port, "OTHER": tmp_path / "other.npy"}
    assert command("serve", *(real.get(word, word) for word in arguments.split())) == status
    printed = capsys.readouterr()
    assert words in printed.err and not printed.out


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_the_command_prints_its_address_first_and_ends_when_told(file):
    arguments = [sys.executable, "-m", "hsicompress", "serve", file]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            address = process.stdout.readline().decode().strip()
            assert ask(f"{address}scene.tif", Range="bytes=0-1").body == b"II"
        finally:
            process.send_signal(signal.SIGTERM)
        rest = process.stdout.read().decode()
        assert (process.wait(), b"error" in process.stderr.read()) == (0, False)
    assert f'terra::rast("/vsicurl/{address}scene.tif")' in rest
    assert f"gdalinfo /vsicurl/{address}scene.tif" in rest and "QGIS" in rest
