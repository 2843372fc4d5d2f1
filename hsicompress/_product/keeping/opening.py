"""Opening a product: its files as ordinary files, and its main cube."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py

from hsicompress._core.cube import Cube
from hsicompress._core.errors import nothing_left_out, warn
from hsicompress._io.files import signatures
from hsicompress._io.files.archives import is_archive, naming_the_archive, unpack
from hsicompress._io.files.failures import reading
from hsicompress._io.files.left_out import listed
from hsicompress._io.files.member_names import shown
from hsicompress._io.formats.hdf5 import open_h5
from hsicompress._pipeline.runner import Runner
from hsicompress._product.keeping.cubes import open_main
from hsicompress._product.keeping.listing import (
    Listing,
    add_loose_files,
    list_companions,
    list_folder,
    refusal,
)


@contextmanager
def open_product(
    source: Path,
    output: Path | None,
    variable: str | None,
    band_axis: int | None,
    scratch: Path,
    runner: Runner,
    loose: Sequence[Path] | None = None,
) -> Iterator[tuple[Listing, Cube]]:
    """Yield a product's list of files and its main cube. An archive is unpacked into `scratch`.

    A search of a tree gives the `loose` files to keep too, and itself answers for all the rest.
    """
    with ExitStack() as stack:
        with reading(source), nothing_left_out():
            if is_archive(source):
                listing = _unpacked(source, folder := scratch / "members", runner)
                with naming_the_archive(folder, source):
                    cube = open_main(folder, listing.files.values(), variable, band_axis)
                stack.enter_context(closing(cube))
            elif source.is_dir():
                listing = list_folder(source, output)
                cube = open_main(source, listing.files.values(), variable, band_axis)
                stack.enter_context(closing(cube))
            else:
                cube = stack.enter_context(closing(open_main(source, (), variable, band_axis)))
                listing = list_companions(source, cube.files)
                unread = {name for name in cube.unread if os.path.lexists(source.parent / name)}
                listing.passed_over = sorted({*listing.passed_over, *unread} - {*listing.files})
            if loose:
                listing = add_loose_files(listing, source, loose)
            if loose is not None:
                listing.related = []
            _check_it_stands_alone(source, listing, cube)
        _warn_of_listing(source, listing)
        yield listing, cube


def _unpacked(source: Path, folder: Path, runner: Runner) -> Listing:
    found = unpack(source, folder, partial(runner.map, "unpacking"))
    listing = Listing(found.files, found.folders, links=found.links, comments=found.comments)
    listing.archive, listing.members = source.name, {n: found.modes.get(n) for n in found.files}
    return listing


def _check_it_stands_alone(source: Path, listing: Listing, cube: Cube) -> None:
    needed = list(cube.files)
    for path in listing.files.values():
        if signatures.is_hdf5(signatures.first_bytes(path)):
            with suppress(Exception):  # if it is damaged, its bytes are kept all the same
                needed += [path.parent / name for name in _files_named_by(path)]
    own = {path.resolve() for path in listing.files.values()}
    for path in needed:
        if os.path.isfile(path) and path.resolve() not in own:  # noqa: PTH113 - any text may be here
            raise refusal(source, f"it needs {path}, which is not in it", "Give a folder with both")


def _files_named_by(path: Path) -> Iterator[str]:
    """List the other files that an HDF5 file's links and datasets lead to."""
    names: list[str] = []

    def note(name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            names.append(link.filename)
        elif isinstance(link, h5py.HardLink) and isinstance(item := file[name], h5py.Dataset):
            names.extend(other for other, _, _ in item.external or ())
            if item.is_virtual:
                names.extend(source.file_name for source in item.virtual_sources())

    with open_h5(path) as file:
        file.visititems_links(note)
    return (name for name in dict.fromkeys(names) if name != ".")


def _warn_of_listing(source: Path, listing: Listing) -> None:
    if listing.passed_over:
        warn(
            f"these namesakes of {source} are taken for products of their own, and are not kept: "
            f"{listed(listing.passed_over)}. To keep them too, give their folder."
        )
    if related := [name for name in listing.related if name not in listing.passed_over]:
        warn(
            f"these files beside {source} have its name in theirs, but are not kept: "
            f"{listed(related)}. If they belong to it, give their folder."
        )
    if listing.comments:
        texts = (shown(comment.decode(errors="replace")) for comment in listing.comments)
        warn(
            f"the comments of {source} are in none of its members, and are kept only as far as "
            f"this warning quotes them: {listed(dict.fromkeys(texts))[:1500]}"
        )
    if listing.links:
        content = "the names of their targets" if listing.archive else "what they point to"
        warn(
            f"these symbolic links in {source} come back as plain files that hold {content}: "
            f"{listed(listing.links)}."
        )
