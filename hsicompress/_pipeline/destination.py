"""Turning the name given for an output into a path, and refusing names that would do harm."""

import os
from pathlib import Path
from typing import Any

from hsicompress._core.atomic import link_target, make_folder
from hsicompress._core.errors import DataError, UsageError
from hsicompress._core.options import PathName


def compressed_output(source: Any, output: PathName) -> Path:
    """The file that `compress` is to write. In a folder, it is named after its source."""
    path = local_output(output)
    if _names_a_folder(output, path):
        if not isinstance(source, str | os.PathLike):
            raise UsageError(f"{path} is a folder, and an array has no name. Give a file's name.")
        if not (named := Path(source).expanduser()).exists():
            raise DataError(f"{named} does not exist. Check the file's name and folder.")
        make_folder(path)
        path /= f"{Path(os.path.abspath(named)).stem}.h5"  # noqa: PTH100 - keeps a link's name
    check_spares_cubes(path, replaces_compressed=True)
    return path


def restored_output(output: PathName) -> Path:
    """The file that `decompress` or `simulate` is to write."""
    path = local_output(output)
    if _names_a_folder(output, path):
        raise UsageError(
            f"{os.fspath(output)} is a folder. Give a file, whose suffix chooses the format, like "
            f"{path / 'scene.hdr'}."
        )
    return path


def local_output(output: PathName) -> Path:
    """An output's path on this machine. A URL and `-` are refused."""
    text = os.fspath(output)
    if text == "-":
        raise UsageError("- is no output here: only tables go to standard output. Give a name.")
    if "://" in text:
        raise UsageError("an output cannot be a URL. Write it to a disk, and copy it there.")
    return Path(os.path.expanduser(text))  # noqa: PTH111 - leaves "~x" alone if there is no such user


def check_spares_cubes(path: Path, replaces_compressed: bool) -> None:
    """Refuse an output that would replace a cube, or a part of one, even with --overwrite."""
    for file in dict.fromkeys([path, link_target(path)]):
        if file.suffix.lower() == ".h5" and not file.exists():
            continue
        from hsicompress._container.recognition import is_container

        if is_container(file):
            role = None if replaces_compressed else "a compressed cube"
        else:
            from hsicompress._io.sidecars import role_of

            role = role_of(file)
        if role and file.exists():
            raise DataError(
                f"{file} is {role}, and is never written over, even with --overwrite. "
                "Choose another name, or remove it first."
            )
        if role:
            raise DataError(f"{file} would be taken for {role}. Choose another name.")


def _names_a_folder(output: PathName, path: Path) -> bool:
    return os.fspath(output).endswith(("/", os.sep)) or os.path.isdir(path)  # noqa: PTH112
