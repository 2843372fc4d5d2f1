"""Verifying and describing many compressed files: those named, and those in folders."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from hsicompress._container.recognition import HDF5_SIGNATURE, is_container
from hsicompress._container.sources import is_url
from hsicompress._container.sources.remote import without_secrets
from hsicompress._core.errors import DataError, HsicompressError, UsageError
from hsicompress._jobs import jobs
from hsicompress._jobs.verify import verify_file
from hsicompress._pipeline.runner import Runner
from hsicompress._pipeline.walk import walk

Row = dict[str, Any]
LOG = logging.getLogger("hsicompress")


class Item(NamedTuple):
    """One file to look at, or a folder that gave none."""

    source: Any  # a path, a URL or a file object
    failure: str = ""  # of a folder that gave no files
    place: str = ""  # its path below the folder in which it was found

    @property
    def name(self) -> str:
        return without_secrets(str(getattr(self.source, "full_name", self.source)))


@dataclass(frozen=True)
class Inventory:
    """The compressed files that a command was given."""

    items: list[Item]
    is_single: bool  # one file was named: its errors are the command's own
    storage_options: dict[str, Any] | None
    folders: list[Path]  # the local ones that were named

    @property
    def files(self) -> list[Path]:
        return [item.source for item in self.items if isinstance(item.source, Path)]

    def verify(self, decode: bool, runner: Runner) -> list[Row]:
        """Check each file. A row has the `file`, and an `error` or else `checksums` and `notes`."""
        share = runner.shared_by(len(self.items))

        def check(source: Any) -> Row:
            found = verify_file(source, decode, self.storage_options, share)
            return {"checksums": found.checksums, "notes": list(found.notes)}

        return self._rows("verifying", check, runner)

    def describe(self, runner: Runner) -> list[Row]:
        """Read each file's summary. A row has the `file`, and an `error` or else the summary."""

        def summary(source: Any) -> Row:
            container, table = jobs.checked_report(source, self.storage_options)
            if "product" not in container.contents.record:
                return table.summary
            from hsicompress._product.stored import stored_files

            try:
                return table.summary | {"product_files": stored_files(container)}
            except DataError as error:
                return table.summary | {"damage": table.summary["damage"] or str(error)}

        return self._rows("reading", summary, runner)

    def _rows(self, label: str, task: Callable[[Any], Row], runner: Runner) -> list[Row]:
        def row(item: Item) -> Row:
            if item.failure:
                return {"file": item.name, "error": item.failure}
            try:
                return {"file": item.name} | task(item.source)
            except Exception as error:  # one file must not hide the state of the rest
                if self.is_single and (isinstance(error, UsageError) or not _is_ours(error)):
                    raise
                cause = str(error) if _is_ours(error) else f"{item.name}: unexpected {error!r}"
                return {"file": item.name, "error": cause}

        return replace(runner, progress=runner.progress and not self.is_single).map(
            label, row, self.items
        )


def check_identical(identical: bool, against: Any) -> None:
    """Refuse `--identical` without a source."""
    if identical and against is None:
        raise UsageError("--identical compares with a source. Name that with --against.")


def _is_ours(error: Exception) -> bool:
    return isinstance(error, HsicompressError)


def take_inventory(paths: Sequence[Any], storage_options: dict[str, Any] | None) -> Inventory:
    """List each compressed file once, in the order given. Folders are searched to any depth."""
    items: dict[Any, Item] = {}
    folders = []
    for path in paths:
        if isinstance(path, str | os.PathLike) and not is_url(path):
            path = Path(os.path.expanduser(path))  # noqa: PTH111 - never raises
        found = [Item(path)]
        if _is_folder(path):
            folders.append(path)
            found = list(_below_url(path, storage_options) if is_url(path) else _below(path))
            empty = f"there is no compressed file in {Item(path).name} or below it. Check the name."
            found = found or [Item(path, empty)]
        for item in found:
            is_path = isinstance(item.source, Path)
            items.setdefault(os.path.realpath(item.source) if is_path else item.source, item)
    local = [folder for folder in folders if isinstance(folder, Path)]
    return Inventory(list(items.values()), len(paths) == 1 and not folders, storage_options, local)


def _is_folder(path: Any) -> bool:
    if is_url(path):
        return path.endswith("/")
    return isinstance(path, Path) and os.path.isdir(path)  # noqa: PTH112 - never raises


def _below(root: Path) -> Iterator[Item]:
    """Find our files by any name, and each .h5 that may be a damaged one of ours."""
    for folder in walk(root):
        if folder.failure:
            yield Item(folder.path, folder.failure)
        for file in folder.files:
            item = Item(file, place=str(file.relative_to(root)))
            if is_container(file):
                yield item
            elif file.suffix.lower() == ".h5" and _is_plain_hdf5(file):
                LOG.warning("hsicompress: note: passed over %s, another program's HDF5 file", file)
            elif file.suffix.lower() == ".h5":
                yield item


def _is_plain_hdf5(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE
    except OSError:
        return False


def _below_url(url: str, storage_options: dict[str, Any] | None) -> list[Item]:
    from hsicompress._container.sources.remote import list_folder

    try:
        urls = list_folder(url, storage_options)
    except DataError as error:
        return [Item(url, str(error))]
    return [Item(found) for found in urls if found.lower().endswith(".h5")]
