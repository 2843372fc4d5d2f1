"""No run replaces a file that another made meanwhile, and none is blocked by a dead one."""

import errno
import os
import signal
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from hsicompress import DataError
from hsicompress._core import atomic, locks
from hsicompress._core.atomic import is_temporary, locked, make_folder, staged
from scenes import names_in


def write(path, text, overwrite=True):
    with staged([path], overwrite) as (part,):
        part.write_text(text)


def refusing(number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    return refuse


@pytest.fixture
def path(tmp_path):
    return tmp_path / "scene.h5"


@pytest.fixture(params=["usual", "no locks or links"])
def file_system(request, monkeypatch):
    if request.param != "usual":
        monkeypatch.setattr(locks, "_lock", refusing(errno.ENOLCK))
        monkeypatch.setattr(os, "link", refusing(errno.EPERM))
    return request.param


def test_a_second_writer_is_refused_and_the_first_goes_on(path):
    with staged([path], True) as (part,), ThreadPoolExecutor() as other:
        part.write_text("first")
        with pytest.raises(DataError, match="another run"):
            other.submit(write, path, "second").result()
        assert list(map(is_temporary, names_in(path.parent))) == [True, True]
    assert path.read_text() == "first"
    assert names_in(path.parent) == [path.name]


def test_locked_waits_for_the_holder_who_may_still_write(path):
    def look():
        with locked(path):
            return path.read_text()

    with ThreadPoolExecutor() as other:
        with locked(path):
            seen = other.submit(look)
            with pytest.raises(TimeoutError):
                seen.result(3 * locks.POLL_SECONDS)
            write(path, "first")
        assert seen.result() == "first"
    assert names_in(path.parent) == [path.name]


def test_holders_in_turn_never_overlap(path, monkeypatch):
    def count(_):
        with locked(path):
            write(path, str(int(path.read_text()) + 1))

    monkeypatch.setattr(locks, "POLL_SECONDS", 0.0005)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    path.write_text("0")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(100)))
    assert path.read_text() == "100"


@pytest.mark.parametrize("old", [False, True])
def test_what_another_program_wrote_meanwhile_stays(path, file_system, old):
    if old:
        write(path, "old")
    with pytest.raises(DataError, match="while this job ran"), staged([path], True):
        path.write_text("theirs")
    assert path.read_text() == "theirs"
    assert names_in(path.parent) == [path.name]


def test_a_name_taken_after_the_last_look_stays_too(path, file_system, monkeypatch):
    monkeypatch.setattr(atomic, "_copy_permissions", lambda *_: path.write_text("theirs"))
    with pytest.raises(DataError, match="while this job ran"):
        write(path, "ours")
    assert path.read_text() == "theirs"


def test_another_machines_lock_blocks_nothing_and_its_part_is_spared(path):
    with locked(path):
        (lock,) = path.parent.iterdir()
    lock.write_text(token := "0123456789abcdef")
    (part := path.with_name(f".{path.name}.{token}0.part")).touch()
    write(path, "ours")
    assert names_in(path.parent) == [part.name, path.name]


@pytest.mark.skipif(os.name != "posix", reason="folders cannot be opened")
def test_new_names_are_synced(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor)))
    make_folder(folder := tmp_path / "a" / "b")
    write(folder / "scene.h5", "ours")
    assert all(stat.S_ISDIR(status.st_mode) for status in synced)
    expected = [path.stat().st_ino for path in (tmp_path, folder.parent, folder)]
    assert sorted(status.st_ino for status in synced) == sorted(expected)


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="needs SIGHUP")
def test_under_nohup_a_closed_terminal_stops_nothing():
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN), signal.getsignal(signal.SIGTERM)
    try:
        atomic.end_as_on_ctrl_c()
        assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    finally:
        signal.signal(signal.SIGHUP, before[0])
        signal.signal(signal.SIGTERM, before[1])
