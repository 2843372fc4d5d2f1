"""Finding a source's files in whole products, by the SHA-256 of every byte.

A product is first laid over the folder where its largest file is found, and holds the files that
then have its names and bytes. Bytes alone would not do: a header that was changed, or a file that
was added, may equal another product's.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from hsicompress._core.errors import HsicompressError
from hsicompress._io.files.archives import is_archive, unpack
from hsicompress._io.files.member_names import shown
from hsicompress._io.files.scratch import scratch_folder
from hsicompress._jobs.against.archives import (
    DIFFERS,
    EQUIVALENT,
    IDENTICAL,
    LOSSY,
    Archive,
    Holding,
    Product,
)
from hsicompress._pipeline.runner import Runner
from hsicompress._product.format import manifest
from hsicompress._product.format.manifest import Original
from hsicompress._product.format.remainder import sha256

_BY_WAY_BACK = {
    manifest.BYTES: (IDENTICAL, ""),
    manifest.VALUES: (EQUIVALENT, "its samples are compressed anew, into other bytes"),
    manifest.LOSSY: (LOSSY, "its samples come back with the mode's loss"),
}


class _Match(NamedTuple):
    """A file of the source, and the original in a product that it should be."""

    path: Path
    archive: Archive
    original: Original
    is_equal: bool


def find_in_products(
    sizes: Mapping[Path, int], top: Path, archives: Sequence[Archive], runner: Runner
) -> Iterator[tuple[Path, Holding]]:
    """Yield what the whole products hold of these files, which lie below `top`."""
    products = {archive: archive.product for archive in archives if archive.product}
    wanted = {file.size for product in products.values() for file in _originals(product)}
    hashed = [path for path, size in sizes.items() if size in wanted]
    digests = dict(zip(hashed, runner.map("hashing", _digest, hashed), strict=True))
    matches = _Matching(dict.fromkeys(sizes, "") | digests, top, products).matches
    held = {match.path for match in matches if match.is_equal}
    used = {match.archive for match in matches if match.is_equal}
    unused = {a: p for a, p in products.items() if a not in used or p.may_have_been_packed}
    zips = [path for path in sizes if unused and path not in held and _is_readable_archive(path)]
    unpacked = [(path, found) for path in zips for found in _holders_of_members(path, unused)]
    decoded = list(dict.fromkeys([*used, *(archive for _, archive in unpacked)]))
    share = runner.shared_by(len(decoded))
    runner.map("verifying", lambda archive: archive.check(share, decode=True), decoded)
    yield from ((match.path, _judged(match, products[match.archive])) for match in matches)
    yield from ((path, _judged_by_members(found, products[found])) for path, found in unpacked)


class _Matching:
    """Pairs the files of a source with the originals in products."""

    def __init__(
        self, digests: Mapping[Path, str], top: Path, products: Mapping[Archive, Product]
    ) -> None:
        self.digests, self.top, self.products = digests, top, products
        self.matches: list[_Match] = []
        self._by_largest_files()
        self._by_other_files()
        self._renamed()

    def _lay_over(self, archive: Archive, folder: Path) -> None:
        for original in _originals(self.products[archive]):
            if (path := folder / original.name) in self.digests:
                is_equal = self.digests[path] == original.sha256
                self.matches.append(_Match(path, archive, original, is_equal))

    def _by_largest_files(self) -> None:
        """Lay each product wherever its largest file, or its zip, is found.

        Where several products have one cube, and `batch` put each beside its own, they keep to it.
        """
        paths = defaultdict(list)
        for path, digest in self.digests.items():
            paths[digest].append(path)
        places = [
            (archive, path, _folder_above(path, key.name))
            for archive, product in self.products.items()
            for key in (max(product.files, key=lambda file: file.size), product.packed)
            if key
            for path in paths.get(key.sha256, ())
        ]
        own = {(archive, path) for archive, path, _ in places if self._mirrors(archive, path)}
        at_home = {side for pair in own for side in pair}
        for archive, path, folder in places:
            if (archive, path) in own or not {archive, path} <= at_home:
                self._lay_over(archive, folder)

    def _by_other_files(self) -> None:
        """Lay each remaining product over the one folder where most of its names and bytes are."""
        held, placed = self._held(), {match.archive for match in self.matches}
        paths = defaultdict(list)
        for path in sorted(self.digests.keys() - held):
            paths[path.name].append(path)
        for archive in [archive for archive in self.products if archive not in placed]:
            votes: Counter[Path] = Counter()
            for original in _originals(self.products[archive]):
                for path in paths.get(PurePosixPath(original.name).name, ()):
                    is_equal = self.digests[path] == original.sha256
                    weight = 1 + is_equal + 2 * self._mirrors(archive, path)
                    votes[_folder_above(path, original.name)] += weight
            for folder, _ in votes.most_common(1):
                self._lay_over(archive, folder)

    def _renamed(self) -> None:
        """Let each original that was not found stand for one file with its bytes."""
        found = {(match.archive, match.original) for match in self.matches if match.is_equal}
        spare = defaultdict(list)
        for archive, product in self.products.items():
            for original in _originals(product):
                if (archive, original) not in found:
                    spare[original.sha256].append((archive, original))
        for path in sorted(self.digests.keys() - {match.path for match in self.matches}):
            if originals := spare.get(self.digests[path]):
                self.matches.append(_Match(path, *originals.pop(), is_equal=True))

    def _held(self) -> set[Path]:
        return {match.path for match in self.matches if match.is_equal}

    def _mirrors(self, archive: Archive, path: Path) -> bool:
        """Whether the compressed file is where `batch` would put that of this file or folder."""
        folder = path.parent.relative_to(self.top)
        return folder in (archive.place.parent, archive.place.with_suffix(""))


def _originals(product: Product) -> list[Original]:
    return [*product.files, *([product.packed] if product.packed else [])]


def _folder_above(path: Path, name: str) -> Path:
    """The folder of a product in which the file with this name would have this path."""
    return path.parents[min(name.count("/"), len(path.parents) - 1)]


def _digest(path: Path) -> str:
    with suppress(OSError):
        return sha256(path)
    return ""


def _is_readable_archive(path: Path) -> bool:
    with suppress(OSError):
        return is_archive(path)
    return False


def _holders_of_members(path: Path, products: Mapping[Archive, Product]) -> list[Archive]:
    """Unpack a zip or a tar, and return the products that have all its members."""
    with scratch_folder(path) as folder:
        try:
            members = {name: sha256(file) for name, file in unpack(path, folder).files.items()}
        except HsicompressError:
            return []
    return [found for found, product in products.items() if members and _has(product, members)]


def _has(product: Product, members: Mapping[str, str]) -> bool:
    """Whether a product has these names and digests. Either side may have a further top folder."""
    kept = Counter((PurePosixPath(file.name).name, file.sha256) for file in product.files)
    return Counter((PurePosixPath(name).name, digest) for name, digest in members.items()) <= kept


def _judged(match: _Match, product: Product) -> Holding:
    path, archive, original, is_equal = match
    if not is_equal:
        return archive.holding(DIFFERS, "its bytes are not those of the file that was kept")
    if original is product.packed:
        return _for_members(archive, product.members, "its members come back, but not the file")
    status, message = _BY_WAY_BACK[archive.way_back(original.name)]
    if path.name != PurePosixPath(original.name).name:
        message = "; ".join(filter(None, [f"it is kept as {shown(original.name)}", message]))
    return archive.holding(status, message)


def _judged_by_members(archive: Archive, product: Product) -> Holding:
    if product.packed:
        return archive.holding(
            DIFFERS, "it has the members of the file that was kept, in other bytes"
        )
    message = "its members come back; its own bytes were not recorded, and were not compared"
    return _for_members(archive, {file.name for file in product.files}, message)


def _for_members(archive: Archive, names: set[str], message: str) -> Holding:
    is_lossy = any(archive.way_back(name) == manifest.LOSSY for name in names)
    return archive.holding(LOSSY if is_lossy else EQUIVALENT, message)
