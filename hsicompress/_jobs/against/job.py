"""Checking a source against compressed files: a row for each of its files, and a conclusion."""

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsicompress._container.sources import is_url
from hsicompress._core.errors import DataError, HsicompressError, UsageError, withholding_warnings
from hsicompress._io.files.archives import is_archive
from hsicompress._io.files.failures import reading
from hsicompress._jobs.against.archives import HELD, IDENTICAL, NOT_HELD, STATUSES, Archive, Holding
from hsicompress._jobs.against.cubes import find_in_cubes
from hsicompress._jobs.against.products import find_in_products
from hsicompress._jobs.inventory import Inventory
from hsicompress._pipeline.runner import Runner
from hsicompress._pipeline.snapshot import Snapshot
from hsicompress._pipeline.walk import walk
from hsicompress._product.format.remainder import sha256
from hsicompress._product.keeping.cubes import open_main
from hsicompress._product.keeping.listing import product_files
from hsicompress._report.table import Table
from hsicompress._report.text import counted, size

COLUMNS = ("source", "file", "status", "message")
_ITSELF = "it is one of the compressed files, and would go with the source. Move it out first"
_NOWHERE = "no compressed file holds it"


def verify_against(
    inventory: Inventory, source: Any, runner: Runner, *, identical: bool, decode: bool
) -> Table:
    """Look for every file of `source` in the inventory's. The summary says if it `may_go`."""
    given = _checked(source)
    source = given.resolve() if given.is_dir() else given.parent.resolve() / given.name
    runner = replace(runner, client=None)
    top, snapshot = source if source.is_dir() else source.parent, Snapshot(source)
    archives = runner.map("opening", partial(Archive, inventory.storage_options), inventory.items)
    files, holdings = _files_of(source, any(archive.product for archive in archives))
    snapshot.add(files)
    real = {path: Path(os.path.realpath(path)) for path in files}
    doomed = set(real.values())
    inside = {a: where for a in archives if (where := _real_place(a)) in doomed}
    holdings |= {p: Holding(NOT_HELD, "", _ITSELF) for p in files if real[p] in inside.values()}
    holders = [archive for archive in archives if archive not in inside]
    sizes = {path: path.stat().st_size for path in files if path not in holdings}
    _keep_best(holdings, find_in_products(sizes, top, holders, runner))
    _keep_best(holdings, find_in_cubes(_unheld(sizes, holdings), top, holders, runner))
    for folder in inventory.folders:
        _keep_best(holdings, _copies(_unheld(sizes, holdings), top, folder, doomed))
    held = {real[path]: path for path in sizes.keys() - _unheld(sizes, holdings)}
    for path in _unheld(sizes, holdings):
        if path.is_symlink() and real[path] in held:
            holdings[path] = holdings[held[real[path]]]._replace(message="a link to a held file")
    share = runner.shared_by(len(archives))
    runner.map("verifying", lambda archive: archive.check(share, decode=decode), archives)
    snapshot.check()
    shown = given if source.is_dir() else given.parent
    rows = {
        str(shown / path.relative_to(top) if path.is_relative_to(top) else path): found
        for path in sorted({*files, *holdings})
        if (found := holdings.get(path) or _not_found(path))
    }
    faults = [archive.fault for archive in archives if archive.fault]
    return _table(given, rows, identical, _freed_bytes(sizes, top), faults)


def refusals(table: Table) -> list[str]:
    """A line for each file that stands in the way of deleting the source."""
    good = table.summary["accepted"].split(", ")
    return [
        f"{row['source']}: {row['status']}: {row['message']}"
        for row in table.rows()
        if row["status"] not in good
    ]


def _checked(source: Any) -> Path:
    if is_url(source) or not isinstance(source, str | os.PathLike):
        raise UsageError("--against takes a local file or folder. Give the source's path.")
    path = Path(os.path.expanduser(os.fsdecode(source)))  # noqa: PTH111 - never raises
    if not (os.path.isdir(path) or os.path.isfile(path)):  # noqa: PTH112, PTH113
        raise DataError(f"{path} is neither a file nor a folder. Check the source's name.")
    return path


def _real_place(archive: Archive) -> Path | None:
    """Where a compressed file is on this machine, if it is; an open file tells by its name."""
    source = archive.item.source
    name = source if isinstance(source, Path) else getattr(source, "name", None)
    if isinstance(source, str) and source.startswith("file://"):
        name = source.removeprefix("file://")
    return Path(os.path.realpath(name)) if isinstance(name, str | Path) else None


def _files_of(source: Path, as_product: bool) -> tuple[list[Path], dict[Path, Holding]]:
    """List a source's regular files, and say why all else in it is not held."""
    if not source.is_dir():
        return _with_companions(source, as_product), {}
    files, odd = [], {}
    for folder in walk(source, hidden=True):
        if folder.failure:
            odd[folder.path] = Holding(NOT_HELD, "", folder.failure)
        for path in folder.files:
            if os.path.isfile(path):  # noqa: PTH113 - never raises
                files.append(path)
            else:
                odd[path] = Holding(NOT_HELD, "", "it is a broken link, a pipe or a device")
    if not (files or odd):
        raise DataError(f"there is no file in {source} or below it. Check the source's name.")
    return files, odd


def _with_companions(source: Path, as_product: bool) -> list[Path]:
    """List what `compress` takes for the product of a file: all that it keeps or warns of."""
    files = [source]
    with suppress(HsicompressError), reading(source), withholding_warnings():
        if is_archive(source):
            return files
        with closing(open_main(source, (), None, None)) as cube:
            files += [*cube.files, *(source.parent / name for name in cube.unread)]
    with suppress(HsicompressError):
        files += product_files(source, cube_files=_regular(files)) if as_product else []
    return _regular(files)


def _regular(paths: Iterable[Path]) -> list[Path]:
    whole = dict.fromkeys(map(os.path.abspath, paths))
    return [Path(path) for path in whole if os.path.isfile(path)]  # noqa: PTH113 - any text


def _keep_best(holdings: dict[Path, Holding], more: Iterable[tuple[Path, Holding]]) -> None:
    for path, found in more:
        if path not in holdings or found.rank < holdings[path].rank:
            holdings[path] = found


def _unheld(files: Iterable[Path], holdings: dict[Path, Holding]) -> list[Path]:
    return [path for path in files if path not in holdings or holdings[path].status not in HELD]


def _copies(
    files: Sequence[Path], top: Path, folder: Path, doomed: set[Path]
) -> Iterable[tuple[Path, Holding]]:
    """Find the files that were simply copied to the same place in a folder of the archive."""
    for path in (path for path in files if path.is_relative_to(top)):
        copy = folder / path.relative_to(top)
        with suppress(OSError):
            if copy.is_file() and copy.resolve() not in doomed and sha256(path) == sha256(copy):
                yield path, Holding(IDENTICAL, str(copy), "a plain copy, which has no checksum")


def _not_found(path: Path) -> Holding:
    try:
        path.open("rb").close()
    except OSError as error:
        return Holding(NOT_HELD, "", f"it cannot be read: {error.strerror}")
    return Holding(NOT_HELD, "", _NOWHERE)


def _freed_bytes(sizes: dict[Path, int], top: Path) -> int:
    """Add up the files whose every name is in the source: a link frees nothing."""
    names, files = Counter[object](), {}
    for path in sizes:
        if not path.is_symlink() and path.resolve().is_relative_to(top):
            about = path.stat()
            key = (about.st_dev, about.st_ino) if about.st_ino else path
            names[key], files[key] = names[key] + 1, about
    return sum(about.st_size for key, about in files.items() if names[key] >= about.st_nlink)


def _table(
    source: Path, rows: dict[str, Holding], identical: bool, freed: int, faults: list[str]
) -> Table:
    accepted = (IDENTICAL,) if identical else HELD
    counts = Counter(found.status for found in rows.values())
    lacking = sum(count for status, count in counts.items() if status not in accepted)
    files = counted(len(rows), "file")
    if lacking:
        how = "held byte for byte" if identical else "held"
        which = f"{lacking} of its {files}" if len(rows) > 1 else "it"
        verb = "is" if lacking == 1 else "are"
        conclusion = f"Keep {source}: {which} {verb} not {how}, so 0 bytes may be freed."
    else:
        kinds = ", ".join(f"{counts[status]} {status}" for status in HELD if counts[status])
        conclusion = (
            f"{source} may go: the archive holds its {files} ({kinds}), and deleting "
            f"{'them' if len(rows) > 1 else 'it'} would free {freed} bytes ({size(freed)})."
        )
    columns = {"source": np.array(list(rows))}
    columns |= {
        name: np.array([getattr(row, name) for row in rows.values()]) for name in COLUMNS[1:]
    }
    summary = {status.replace(" ", "_"): counts[status] for status in STATUSES}
    return Table(
        columns,
        summary
        | {"may_go": not lacking, "freed_bytes": 0 if lacking else freed, "conclusion": conclusion}
        | {"accepted": ", ".join(accepted), "damaged": faults},
    )
