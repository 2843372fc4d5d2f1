"""Safe writing of output files: each appears whole or not at all, and never over an input."""

import os
import signal
import stat
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from hsicompress._core.errors import DataError

_ACCESS_LIST = "system.posix_acl_access"  # the attribute in which Linux keeps one
_UNFINISHED: set[Path] = set()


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
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DataError(f"cannot make {folder}: {error.strerror}. Give another folder.") from error


@contextmanager
def staged(
    paths: Sequence[Path], overwrite: bool, inputs: Iterable[Path] = ()
) -> Iterator[list[Path]]:
    """Yield a temporary name for each path; rename them on success and remove them otherwise.

    Of several files, the last is the one that makes the set look finished (an ENVI header): its
    old version goes first and its new one arrives last.
    """
    check_outputs(paths, overwrite, inputs)
    targets, token = list(map(link_target, paths)), os.urandom(4).hex()
    parts = [path.with_name(f".{path.name[:40]}.{token}{i}.part") for i, path in enumerate(targets)]
    _UNFINISHED.update(parts)
    try:
        for part, target in zip(parts, targets, strict=True):
            part.touch(0o600 if target.exists() else 0o666)  # the old file may be private
        yield parts
        check_outputs(paths, overwrite)  # another job may have taken the name meanwhile
        for part, target in zip(parts, targets, strict=True):
            _copy_permissions(target, part)
        with uninterrupted():
            if len(targets) > 1:
                targets[-1].unlink(missing_ok=True)
            for part, target in zip(parts, targets, strict=True):
                part.replace(target)
    except OSError as error:
        raise DataError(
            f"cannot write {paths[0]}: {error.strerror or error}. "
            "Check the folder's free space and permissions."
        ) from error
    finally:
        for part in parts:
            if part.exists():
                part.unlink()
        _UNFINISHED.difference_update(parts)


def discard_unfinished() -> None:
    """Remove all temporary files, in a process that will end without waiting for its threads."""
    for part in list(_UNFINISHED):
        with suppress(OSError):
            part.unlink()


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


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and a polite kill until the block is done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    previous = {
        number: signal.signal(number, lambda caught, _: received.append(caught))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for caught in received:
            signal.raise_signal(caught)
