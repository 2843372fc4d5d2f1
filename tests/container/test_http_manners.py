"""Signed URLs, Retry-After and forks, against a server of our own."""

import multiprocessing
from types import SimpleNamespace

import numpy as np
import pytest

import hsicompress
from hsicompress import DataError
from hsicompress._container.sources import open_bytes, remote
from range_server import serving
from scenes import restored, scene

pytest.importorskip("aiohttp")
CUBE = scene(8, 64, 64)
SIGNED = "/a.h5?key=a%2F1%2Fread&expires=00%3A00&sig=b%2fc%3D+%7E"
NOON = "Mon, 01 Jan 2024 12:00:{} GMT"


@pytest.fixture
def server(tmp_path):
    hsicompress.compress(CUBE, tmp_path / "a.h5", mode="lossless")
    with serving(tmp_path) as running:
        yield running


@pytest.fixture
def pauses(monkeypatch):
    monkeypatch.setattr(remote, "time", SimpleNamespace(sleep=(slept := []).append))
    return slept


@pytest.mark.parametrize(
    ("before", "target"), [("", SIGNED), ("", "/moved.h5"), ("simplecache::", SIGNED)]
)
def test_a_signed_url_goes_out_as_it_came(server, before, target):
    answers = {SIGNED: None, "/moved.h5": (302, {"Location": server.url + SIGNED})}
    server.gate = lambda request: answers.get(request.path, (403, {}))
    assert np.array_equal(restored(before + server.url + target), CUBE)


def test_what_cannot_stand_in_a_url_is_escaped(server, tmp_path):
    (tmp_path / "a.h5").rename(tmp_path / "é 5%.h5")
    for name in ("é 5%.h5", "%C3%A9%205%25.h5"):
        assert np.array_equal(restored(f"{server.url}/{name}"), CUBE)


def test_a_host_name_is_put_into_ascii():
    assert (
        remote._quoted("zip://a b::http://é.invalid/a b")
        == "zip://a b::http://xn--9ca.invalid/a%20b"
    )


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ({"Retry-After": "7"}, [7] * 4),
        ({"Retry-After": NOON.format(30), "Date": NOON.format(21)}, [9] * 4),
        ({"Retry-After": NOON.format(30)}, remote.PAUSES),
        ({"Retry-After": "soon"}, remote.PAUSES),
    ],
)
@pytest.mark.parametrize("status", [429, 503])
def test_a_busy_server_gets_the_pause_that_it_asks_for(server, pauses, status, headers, expected):
    server.gate = lambda _: (status, headers) if len(pauses) < len(expected) else None
    source = open_bytes(f"{server.url}/a.h5")
    assert pauses == list(expected)
    pauses.clear()
    assert source.read(0, 4) == (server.folder / "a.h5").read_bytes()[:4]
    assert pauses == list(expected)


@pytest.mark.parametrize(("asked", "expected"), [(3600, []), (25, [25, 25])])
def test_too_long_a_pause_is_refused_and_named(server, pauses, asked, expected):
    server.gate = lambda _: (429, {"Retry-After": str(asked)})
    with pytest.raises(DataError, match=f"a pause of {asked} s; we wait 60 s at most"):
        open_bytes(f"{server.url}/a.h5")
    assert pauses == expected


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_reads_what_its_parent_opened(server):
    source, right = open_bytes(f"{server.url}/a.h5"), (server.folder / "a.h5").read_bytes()
    assert len(right) > remote.FIRST_BYTES

    def check():
        assert source.read(0, len(right)) == right

    check()
    (child := multiprocessing.get_context("fork").Process(target=check, daemon=True)).start()
    child.join(20)
    assert child.exitcode == 0
    check()
