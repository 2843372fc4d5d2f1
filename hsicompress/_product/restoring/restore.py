"""Restoring a product's files into a folder: all of them, checked, or none."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from hsicompress._container.cube import listed_damages
from hsicompress._container.reader import Container
from hsicompress._core.atomic import make_folder, staged
from hsicompress._core.errors import DataError, warn
from hsicompress._io.files.failures import using_scratch
from hsicompress._io.files.member_names import ignores_case, path_inside, shown, with_parents
from hsicompress._pipeline.runner import Runner
from hsicompress._product.format.manifest import REMAINDERS, SPARE_REMAINDERS, StoredFile
from hsicompress._product.format.remainder import next_bytes
from hsicompress._product.restoring.note import HARMED, LOST, is_note_of, note_name, note_text
from hsicompress._product.restoring.rebuilding import Rebuilder
from hsicompress._product.stored import read_manifest


def restore_product(
    container: Container, folder: Path, runner: Runner, overwrite: bool, salvage: bool = False
) -> dict[Path, str]:
    """Write a product's files; return each path with how it came back, and the note's with ""."""
    manifest = read_manifest(container, salvage)
    copies = {f.name: _intact_copy(container, f) if salvage else REMAINDERS for f in manifest.files}
    files = [file for file in manifest.files if copies[file.copy_of or file.name]]
    names, note = [file.name for file in files], note_name(manifest, folder)
    folders = sorted(with_parents(names, manifest.folders))
    has_note = salvage or not manifest.is_exact
    paths = [_target(folder, name) for name in [*names, *[note] * has_note]]
    with (
        _folders([folder, *(_target(folder, name) for name in folders)]),
        staged(paths, overwrite, container.files) as parts,
        tempfile.TemporaryDirectory(
            prefix=".hsicompress-", dir=folder, ignore_cleanup_errors=True
        ) as scratch,
    ):
        _check_room(folder, [*names, *folders], sum(map(_room_for, files)), parts[0])
        rebuilder = Rebuilder(container, copies, Path(scratch), runner, salvage)
        outcomes = rebuilder.rebuild(files, parts[: len(files)])
        outcomes |= {file.name: LOST for file in manifest.files if file.name not in outcomes}
        if has_note:
            text = note_text(container, manifest, outcomes, rebuilder.damages)
            parts[-1].write_text(text, "utf-8", "backslashreplace")
    if overwrite and not has_note and is_note_of(manifest, folder / note):
        (folder / note).unlink()  # the files that it spoke of have just been replaced
    if harmed := [name for name, outcome in outcomes.items() if outcome in HARMED]:
        warn(
            f"{container.name} is damaged, and {len(harmed)} of its files are lost or incomplete. "
            f"{note} lists them.{listed_damages(rebuilder.damages)}"
        )
    return dict(zip(paths, (outcomes.get(name, "") for name in [*names, note]), strict=False))


def check_product(container: Container, runner: Runner) -> None:
    """Restore a product into a temporary folder, which tests every digest."""
    size = sum(file.size for file in read_manifest(container).files)
    with using_scratch(container.name):
        temporary = tempfile.TemporaryDirectory(prefix="hsicompress-", ignore_cleanup_errors=True)
    with temporary as folder:
        with using_scratch(container.name):
            if size > shutil.disk_usage(folder).free:
                raise OSError(f"it has no room for {size} bytes")
        restore_product(container, Path(folder), runner, False)


def _intact_copy(container: Container, file: StoredFile) -> str:
    """Name the attachment from which a file's remainder can be read; "" if there is none."""
    for name in REMAINDERS, SPARE_REMAINDERS:
        with suppress(DataError, EOFError), container.open_attachment(name) as remainders:
            remainders.seek(file.remainder[0])
            for _ in next_bytes(remainders, file.remainder[1]):
                pass
            return name
    return ""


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
def _folders(folders: Sequence[Path]) -> Iterator[None]:
    """Make the folders, parents first, and remove the new ones again if the block fails."""
    above = reversed(folders[0].absolute().parents)
    new = [folder for folder in (*above, *folders) if not os.path.exists(folder)]  # noqa: PTH110
    try:
        for folder in folders:
            make_folder(folder)
        yield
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
