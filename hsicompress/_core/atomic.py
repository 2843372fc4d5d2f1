"""Safe writing of output files: each appears whole or not at all.

None is written over an input, or over a file that another run made meanwhile.
"""

import os
import platform
import re
import signal
import stat
import threading
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from hsicompress._core.errors import DataError
from hsicompress._core.locks import FileLock

# The requests to end: a polite kill, and a terminal that closes.
_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_ACCESS_LIST = "system.posix_acl_access"  # the attribute in which Linux keeps one
_TEMPORARY = re.compile(r"\..{1,40}\.[0-9a-f]{8,}\.(part|lock)", re.DOTALL)
_UNFINISHED: set[Path] = set()
_TOKENS: dict[tuple[int, Path], str] = {}  # of the locks held, by thread and lock


def check_outputs(paths: Sequence[Path], overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work is done, outputs that must not or cannot be written."""
    sources = [source for source in inputs if source.exists()]
    for path in paths:
        if not (folder := link_target(path).parent).is_dir():
            raise DataError(f"cannot write {path}: there is no folder {folder}. Create it.")
        if not path.exists():
            continue
        if any(path.samefile(source) for source in sources):
            raise DataError(f"{path} is an input and is never written over. Choose another name.")
        if not path.is_file():
            raise DataError(f"{path} is not a regular file. Give the name of a file to write.")
        if not overwrite:
            raise DataError(f"{path} exists. Pass --overwrite to replace it.")


def link_target(path: Path) -> Path:
    """The file that writing to `path` changes: a symbolic link is written through."""
    if not os.path.islink(path):  # noqa: PTH114 - never raises, even if the name is too long
        return path
    if (target := Path(os.path.realpath(path))).is_symlink():
        raise DataError(f"{path} is a link that leads back to itself. Remove it.")
    return target


def make_folder(folder: Path) -> None:
    """Make a folder and its parents, so that they survive a loss of power."""
    try:
        missing = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"cannot make {folder}: {error.strerror}. Give another folder.") from error
    _sync_folders(missing)


def is_temporary(name: str) -> bool:
    """Tell whether a file's name is that of one of our unfinished outputs, or of its lock."""
    return bool(_TEMPORARY.fullmatch(name))


def locked(path: Path) -> AbstractContextManager[str]:
    """Keep other runs from writing an output, after waiting for any that is.

    The thread that holds the lock can still write the output with `staged`.
    """
    return _holding([link_target(path)], wait=True)


@contextmanager
def staged(
    paths: Sequence[Path], overwrite: bool, inputs: Iterable[Path] = ()
) -> Iterator[list[Path]]:
    """Yield a temporary name for each path; rename them on success and remove them otherwise.

    Of several files, the last is the one that makes the set look finished (an ENVI header): its
    old version goes first and its new one arrives last. Its lock stands for the whole set.
    """
    if not paths:
        yield []
        return
    targets = list(map(link_target, paths))
    try:
        versions = list(map(_version, targets))
        check_outputs(paths, overwrite, inputs)
        with _holding(targets, wait=False) as token, _discarded(_parts(targets, token)) as parts:
            for part, target in zip(parts, targets, strict=True):
                part.touch(0o600 if target.exists() else 0o666)  # the old file may be private
            yield parts
            for part, target, version in zip(parts, targets, versions, strict=True):
                if _version(target) not in (None, version):
                    raise _made_meanwhile(target)
                _copy_permissions(target, part)
            with uninterrupted():
                if len(targets) > 1 and versions[-1]:
                    targets[-1].unlink(missing_ok=True)
                for part, target, version in zip(parts, targets, versions, strict=True):
                    _rename(part, target, replacing=version is not None)
            _sync_folders(targets)
    except OSError as error:
        raise DataError(
            f"cannot write {paths[0]}: {error.strerror or error}. "
            "Check the folder's free space and permissions."
        ) from error


def discard_unfinished() -> None:
    """Remove all temporary files, in a process that will end without waiting for its threads."""
    _remove(sorted(_UNFINISHED, key=lambda path: path.suffix == ".lock"))  # the locks go last


@contextmanager
def _holding(targets: list[Path], *, wait: bool) -> Iterator[str]:
    """Hold the lock of the last target, and yield the token that names the holder's parts.

    The lock's note has the token, so that the next holder can remove the parts of a killed one.
    """
    last = targets[-1]
    checksum = zlib.crc32(os.fsencode(last.name.casefold()))
    lock = FileLock(last.absolute().with_name(f".{last.name[:40]}.{checksum:08x}.lock"))
    if (key := (threading.get_ident(), lock.path)) in _TOKENS:
        yield _TOKENS[key]
        return
    # Some network file systems lock for one machine only, so another's parts may be in use.
    machine = f"{zlib.crc32(os.fsencode(platform.node())):08x}"
    try:
        if not lock.acquire(wait=wait):
            raise DataError(
                f"{last} is being written by another run. Let that end, or choose another name."
            )
        _UNFINISHED.add(lock.path)
        token = _TOKENS[key] = machine + os.urandom(4).hex()
        earlier = lock.exchange_note(token.encode()).decode("ascii", "replace")
        if re.fullmatch(machine + "[0-9a-f]{8}", earlier):
            _remove(_parts(targets, earlier))
        yield token
    finally:
        if _TOKENS.pop(key, None):
            _UNFINISHED.discard(lock.path)
        lock.release()


def _parts(targets: list[Path], token: str) -> list[Path]:
    return [path.with_name(f".{path.name[:40]}.{token}{i}.part") for i, path in enumerate(targets)]


@contextmanager
def _discarded(parts: list[Path]) -> Iterator[list[Path]]:
    """Remove whatever has these names when the block ends, or when the process is stopped."""
    _UNFINISHED.update(parts)
    try:
        yield parts
    finally:
        _remove(parts)
        _UNFINISHED.difference_update(parts)


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def _version(path: Path) -> tuple[int, int] | None:
    """Return a file's size and date, which tell it from a later one; None if there is no file."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_size, status.st_mtime_ns


def _rename(part: Path, target: Path, *, replacing: bool) -> None:
    """Give a finished part its name. Unless `replacing`, the name must still be free."""
    if not replacing:
        with suppress(OSError):  # the name is taken, or this file system has no links
            os.link(part, target)  # unlike a rename, it never replaces
            return
        if target.exists():
            raise _made_meanwhile(target)
    part.replace(target)


def _made_meanwhile(path: Path) -> DataError:
    return DataError(
        f"{path} was written by something else while this job ran, and is left as it is. "
        "Choose another name, or run again with --overwrite."
    )


def _sync_folders(paths: Iterable[Path]) -> None:
    """Wait until the names of these files are on the disk, where the system can do that."""
    for folder in {path.parent for path in paths}:
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def _copy_permissions(old: Path, new: Path) -> None:
    """Give the new file the old one's owner and permissions, as far as the system allows."""
    if not old.exists():
        return
    status = old.stat()
    for owner in (-1, status.st_uid):  # anyone may keep a group that they are in
        with suppress(OSError, AttributeError):
            os.chown(new, owner, status.st_gid)
    with suppress(OSError, AttributeError):
        os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    with suppress(OSError):
        new.chmod(stat.S_IMODE(status.st_mode))


def end_as_on_ctrl_c() -> None:
    """Make a polite kill and a closed terminal raise KeyboardInterrupt, so that we clean up."""

    def interrupt(number: int, _: object) -> None:
        if number != signal.SIGTERM:  # both the terminal and its shell send a hangup
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in _ENDING_SIGNALS:
        if number == signal.SIGTERM or signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
            signal.signal(number, interrupt)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and the requests to end until the block is done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    previous = {
        number: signal.signal(number, lambda caught, _: received.append(caught))
        for number in (signal.SIGINT, *_ENDING_SIGNALS)
        if signal.getsignal(number) is not None  # set outside Python: it could not be put back
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for caught in received:
            signal.raise_signal(caught)
