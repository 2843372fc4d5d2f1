"""Restoring a product's files into a folder: all of them, checked, or none."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from hsicompress._container.cube import listed_damages
from hsicompress._container.reader import Container
from hsicompress._core.atomic import make_folder, staged
from hsicompress._core.errors import DataError, warn
from hsicompress._io.files.member_names import ignores_case, path_inside, shown, with_parents
from hsicompress._io.files.scratch import check_room, scratch_folder
from hsicompress._pipeline.runner import Runner
from hsicompress._product.format.manifest import PERMISSIONS, StoredFile
from hsicompress._product.restoring.note import HARMED, LOST, is_note_of, note_name, note_text
from hsicompress._product.restoring.rebuilding import Rebuilder, is_intact
from hsicompress._product.stored import COPY_COUNT, read_manifest


class Restored(NamedTuple):
    """What became of a product's files."""

    written: dict[Path, str]  # each with how it came back; the note, if there is one, with ""
    harmed: list[str]  # the names of those that are lost or incomplete


def restore_product(
    container: Container,
    folder: Path,
    runner: Runner,
    overwrite: bool,
    salvage: bool = False,
    *,
    lasting: bool = True,
) -> Restored:
    """Write a product's files into a folder, with their dates and permissions.

    Unless `lasting`, the files are not synced, and get no dates or permissions.
    """
    manifest = read_manifest(container, salvage)
    copies = {f.name: _intact_copy(container, f) if salvage else 0 for f in manifest.files}
    files = [file for file in manifest.files if copies[file.copy_of or file.name] is not None]
    names, note = [file.name for file in files], note_name(manifest, folder)
    folders = sorted(with_parents(names, manifest.folders))
    has_note = salvage or not manifest.is_exact
    paths = [_target(folder, name) for name in [*names, *[note] * has_note]]
    with (
        _folders([folder, *(_target(folder, name) for name in folders)]) as new_folders,
        staged(paths, overwrite, container.files) as parts,
        tempfile.TemporaryDirectory(
            prefix=".hsicompress-", dir=folder, ignore_cleanup_errors=True
        ) as scratch,
    ):
        _check_room(folder, [*names, *folders], sum(map(_room_for, files)), parts[0])
        for file, part in zip(files, parts, strict=False):
            _keep_private(part, file.permissions)
        rebuilder = Rebuilder(container, copies, Path(scratch), runner, salvage)
        outcomes = rebuilder.rebuild(files, parts[: len(files)])
        outcomes |= {file.name: LOST for file in manifest.files if file.name not in outcomes}
        if has_note:
            text = note_text(container, manifest, outcomes, rebuilder.damages)
            parts[-1].write_text(text, "utf-8", "backslashreplace")
        for part in parts if lasting else ():
            with part.open("r+b") as written:
                os.fsync(written.fileno())
    if lasting:
        for file, path in zip(files, paths, strict=False):
            is_harmed = outcomes[file.name] in HARMED  # it must not pass for the original
            _set_stamp(path, None if is_harmed else file.modified, file.permissions)
        for name in reversed(folders):
            if name in manifest.folder_stamps and folder / name in new_folders:
                _set_stamp(folder / name, *manifest.folder_stamps[name])
    if overwrite and not has_note and is_note_of(manifest, folder / note):
        (folder / note).unlink()  # the files that it spoke of have just been replaced
    if harmed := [name for name, outcome in outcomes.items() if outcome in HARMED]:
        warn(
            f"{container.name} is damaged, and {len(harmed)} of its files are lost or incomplete. "
            f"{note} lists them.{listed_damages(rebuilder.damages)}"
        )
    ways = (outcomes.get(name, "") for name in [*names, note])
    return Restored(dict(zip(paths, ways, strict=False)), harmed)


def check_product(container: Container, runner: Runner) -> dict[str, str]:
    """Restore a product into a temporary folder; return by name how each file came back."""
    size = sum(file.size for file in read_manifest(container).files)
    with scratch_folder(container.name) as folder:
        check_room(folder, size, container.name)
        written = restore_product(container, folder, runner, False, lasting=False).written
    return {path.relative_to(folder).as_posix(): way for path, way in written.items() if way}


def _intact_copy(container: Container, file: StoredFile) -> int | None:
    """The number of a copy of the remainders in which this file's is intact, if there is one."""
    return next((n for n in range(COPY_COUNT) if is_intact(container, file, n)), None)


def _keep_private(part: Path, permissions: int | None) -> None:
    """Let nobody read an unfinished file who could not read its original."""
    if permissions is not None:
        with suppress(OSError):
            part.chmod(part.stat().st_mode & (permissions | 0o600) & PERMISSIONS)


def _set_stamp(path: Path, modified: int | None, permissions: int | None) -> None:
    """Give a file its original's date and permissions, as far as this disk holds them."""
    if modified is not None:
        with suppress(OSError, OverflowError):
            os.utime(path, ns=(modified, modified))
    if permissions is not None:
        with suppress(OSError):
            path.chmod(permissions & PERMISSIONS)


def _target(folder: Path, name: str) -> Path:
    """The path for a file or folder of the product. A link there is refused: it may lead out."""
    if not (path := path_inside(folder, name)):
        raise DataError(f"this system has no files named {shown(name)}. Restore it on another.")
    if os.path.islink(path):  # noqa: PTH114 - it never raises
        raise DataError(
            f"{path} is a symbolic link, and nothing is written through one. Remove it, or give "
            "another folder."
        )
    return path


@contextmanager
def _folders(folders: Sequence[Path]) -> Iterator[set[Path]]:
    """Make the folders, parents first, and yield the new ones. A failure removes those again."""
    above = reversed(folders[0].absolute().parents)
    new = [folder for folder in (*above, *folders) if not os.path.exists(folder)]  # noqa: PTH110
    try:
        for folder in folders:
            make_folder(folder)
        yield set(new)
    except BaseException:
        for folder in reversed(new):
            with suppress(OSError):
                folder.rmdir()
        raise


def _room_for(file: StoredFile) -> int:
    """The bytes that rebuilding a file takes, since compressed samples are first written raw."""
    flats = sum(array.nbytes for array in file.arrays if array.packing)
    return file.size + flats + file.image_size * bool(file.streams)


def _check_room(folder: Path, names: Sequence[str], size: int, existing: Path) -> None:
    if size > (free := shutil.disk_usage(folder).free):
        raise DataError(f"{folder} has room for {free} bytes, not {size}. Give another folder.")
    if len({name.casefold() for name in names}) < len(names) and ignores_case(existing):
        raise DataError(
            f"some of the product's names differ only in case, which the disk of {folder} "
            "ignores. Give a folder on another disk."
        )
