"""Turning a product's files into attachments, without the samples that its cubes hold."""

import math
import shutil
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, nullcontext, suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._core.errors import (
    HsicompressError,
    recording_warnings,
    warn,
    withholding_warnings,
)
from hsicompress._core.metadata import Metadata
from hsicompress._core.options import Options
from hsicompress._io.files.failures import reading, using_scratch
from hsicompress._pipeline.compress import compress_cube
from hsicompress._pipeline.runner import Runner
from hsicompress._product.format import remainder, streams
from hsicompress._product.format.arrays import StoredArray, holes_of, merged, no_ranges
from hsicompress._product.format.manifest import (
    BYTES,
    COPIES,
    FURTHER_CUBE,
    LOSSY,
    MANIFEST,
    PERMISSIONS,
    REMAINDERS,
    VALUES,
    Original,
    ProductManifest,
    StoredFile,
)
from hsicompress._product.format.packed import array_digest
from hsicompress._product.keeping import proof
from hsicompress._product.keeping.cubes import MOST_FURTHER_CUBES, further_cubes
from hsicompress._product.keeping.in_place import RawBandsCube, are_raw_bands
from hsicompress._product.keeping.listing import Listing, refusal
from hsicompress._product.keeping.locate import Located, locate, uncached

# The start of the remainders is stored twice, as far as it costs next to nothing.
_SPARE_SHARE = 0.001  # of the cube's raw bytes
_SPARE_BYTES = 4 << 10, 1 << 20  # the least and the most
_BULKY_BYTES = 24 << 20  # proving a slab takes several times its size in memory


@dataclass
class _Member:
    """One distinct file of the product, while it is being packed."""

    path: Path
    image: Path  # the file itself, or its unpacked form
    scratch: Path  # the stem of its temporary files
    entry: StoredFile
    refuted: set[int] = field(default_factory=set)  # positions among the entry's arrays


class Packer:
    """Cuts the samples of cubes out of a product's files, and stores what remains.

    If any step fails for an array, its bytes simply stay in the remainder of its file.
    """

    def __init__(
        self,
        source: Path,
        listing: Listing,
        main: Cube,
        is_exact: bool,
        scratch: Path,
        local: Runner,
    ) -> None:
        self.source, self.listing, self.is_exact = source, listing, is_exact
        self.scratch, self.local, self.main, self.cubes = scratch, local, main, [main]
        self.reasons: list[str] = []  # why samples of the main cube stay in their file
        self.members: dict[object, _Member] = {}
        self.entries: list[StoredFile] = []
        for number, (name, path) in enumerate(listing.files.items()):
            about = path.stat()
            entry = StoredFile(name, about.st_size, modified=about.st_mtime_ns)
            entry.permissions = listing.members.get(name, about.st_mode & PERMISSIONS)
            entry.is_member = name in listing.members
            own = _Member(path, path, scratch / str(number), entry)
            if (first := self.members.setdefault(_identity(path), own)) is not own:
                entry.copy_of = first.entry.name
            self.entries.append(entry)

    def pack(self, runner: Runner) -> tuple[dict[str, Path], dict[str, Path]]:
        """Write the product's attachments into the scratch folder, and return them by name.

        The second set is for a main cube that comes out exact, as even a lossy mode's may.
        """
        with ExitStack() as stack, reading(self.source):
            self._claim(0)
            paths = [member.path for member in self.members.values()]
            for cube in islice(further_cubes(paths, self.cubes[0]), MOST_FURTHER_CUBES):
                self.cubes.append(stack.enter_context(closing(cube)))
                self._claim(len(self.cubes) - 1)
            self._for_each("unpacking", self._unpack)
            self._prove()
            self._for_each("rehearsing", self._rehearse)
            self._keep_splits_together()
            further = self._code_further_cubes(runner)
            self._for_each("keeping files", self._cut)
            archive, stamps = self._archive(), self._folder_stamps()
        self._warn_if_stored_twice()
        with using_scratch(self.source):
            remainders, spare = self._join_remainders()
            exact = self._write_manifest(archive, stamps, True)
            asked = exact if self.is_exact else self._write_manifest(archive, stamps, False)
        rest = {REMAINDERS: remainders, **further, COPIES[REMAINDERS]: spare}
        as_asked, if_exact = ({MANIFEST: m, COPIES[MANIFEST]: m, **rest} for m in (asked, exact))
        return as_asked, if_exact

    def cube_to_code(self) -> Cube:
        """The main cube, read from the proved places of its samples where that spares a copy."""
        members = self.members.values()
        images = [Located(m.image, a) for m in members for a in m.entry.arrays if a.cube == 0]
        images.sort(key=lambda image: image.array.bands.start)
        if uncached(self.main) is not self.main and are_raw_bands(images, self.main):
            return RawBandsCube(images, self.main)
        return self.main

    def _archive(self) -> Original | None:
        if not self.listing.archive:
            return None
        size, digest = self.source.stat().st_size, remainder.sha256(self.source)
        return Original(self.listing.archive, size, digest)

    def _folder_stamps(self) -> dict[str, tuple[int, int]]:
        """The date and permissions of each folder that holds a file, or that a folder has."""
        paths = {name: self.source / name for name in self.listing.folders if self.source.is_dir()}
        for name, path in self.listing.files.items():
            while name not in self.listing.members and "/" in name:
                name, path = name.rpartition("/")[0], path.parent
                paths[name] = path
        found = {name: path.stat() for name, path in sorted(paths.items()) if path.is_dir()}
        return {name: (s.st_mtime_ns, s.st_mode & PERMISSIONS) for name, s in found.items()}

    def _for_each(self, label: str, task: Callable[[_Member], None]) -> None:
        self.local.run(label, task, list(self.members.values()), lambda _: None)

    def _note_reason(self, cube: int, error: Exception) -> None:
        """Note for the user why samples of the main cube stay in their file."""
        if cube == 0:
            self.reasons.append(str(error) if type(error) is ValueError else "its layout is odd")

    def _claim(self, number: int) -> None:
        """Enter a cube's arrays, still unproved, in the entries of their files."""
        cube, claimed = self.cubes[number], []
        try:
            for found in locate(cube):
                if not (number or self.is_exact) and _is_widened(found.array, cube):
                    kind = found.array.dtype.name
                    raise ValueError(f"lossy samples would not fit its type, {kind}")
                found.array.cube = number
                self.members[_identity(found.path)].entry.arrays.append(found.array)
                claimed.append(found)
        except Exception as error:  # each library has its own
            self._note_reason(number, error)
        if number == 0 and are_raw_bands(claimed, cube):
            self.cubes[0] = uncached(cube)  # each band is read once, so a copy would gain nothing

    def _unpack(self, member: _Member) -> None:
        """Inflate a file's deflated streams, and drop arrays that claim another's bytes."""
        entry = member.entry
        if offsets := sorted({a.stream for a in entry.arrays if a.stream is not None}):
            member.image = member.scratch.with_suffix(".unpacked")
            with using_scratch(self.source):
                entry.streams = streams.unpack(member.path, offsets, member.image)
            for array in entry.arrays:
                streams.move(array, offsets, entry.streams)
        claimed, entry.arrays, holes = entry.arrays, [], no_ranges()
        for array in claimed:
            try:
                holes = merged(np.concatenate([holes, array.holes()]))
                entry.arrays.append(array)
            except ValueError as error:
                self._note_reason(array.cube, error)

    def _prove(self) -> None:
        """Compare every array with its cube, and drop those that differ."""
        one_at_a_time, digests = threading.Lock(), dict[int, bytes]()
        slabs = [
            (member, position, box)
            for member in self.members.values()
            for position, array in enumerate(member.entry.arrays)
            for box in array.slabs()
        ]

        def prove(index: int) -> None:
            member, position, box = slabs[index]
            array = member.entry.arrays[position]
            is_bulky = math.prod(array.slab) * array.dtype.itemsize > _BULKY_BYTES
            if position in member.refuted:
                return
            try:
                with one_at_a_time if is_bulky else nullcontext():
                    digests[index] = proof.prove(member.image, array, self.cubes[array.cube], box)
            except Exception as error:  # each library has its own
                member.refuted.add(position)
                self._note_reason(array.cube, error)

        self.local.run("checking", prove, range(len(slabs)), lambda _: None)
        in_order = (digests.get(index, b"") for index in range(len(slabs)))
        for member in self.members.values():
            for array in member.entry.arrays:
                digest = array_digest(next(in_order) for _ in array.slabs())
                array.digest = digest if array.packing else ""
            numbered = enumerate(member.entry.arrays)
            member.entry.arrays = [array for n, array in numbered if n not in member.refuted]

    def _rehearse(self, member: _Member) -> None:
        if packed := [array for array in member.entry.arrays if array.packing]:
            try:
                proof.rehearse(member.image, packed, member.scratch.with_suffix(".trial"))
            except Exception as error:  # each library has its own
                member.entry.arrays = [array for array in member.entry.arrays if not array.packing]
                self._note_reason(packed[0].cube, error)

    def _keep_splits_together(self) -> None:
        """Cut out both of NEON's arrays or neither: the two parts of a lossy sample must match."""
        for entry in self.entries:
            parts = Counter(array.cube for array in entry.arrays if array.split)
            entry.arrays = [a for a in entry.arrays if not a.split or parts[a.cube] == 2]

    def _code_further_cubes(self, runner: Runner) -> dict[str, Path]:
        """Compress each further cube without loss. One that gets no smaller stays in its file."""
        coded = {}
        for number in sorted({a.cube for entry in self.entries for a in entry.arrays} - {0}):
            cube, path = self.cubes[number], self.scratch / f"cube-{number}.h5"
            cube.metadata, cube.files = Metadata(nodata=cube.metadata.nodata), ()
            arrays = [a for entry in self.entries for a in entry.arrays if a.cube == number]
            as_given = sum(np.diff(array.holes()).sum() for array in arrays)
            # Its record must not take the main cube's warnings, which may name a folder.
            with (
                suppress(HsicompressError),
                recording_warnings(),
                withholding_warnings(),
                closing(cube),
            ):
                compress_cube(cube, path, Options(mode="lossless"), runner, False)
            if path.exists() and path.stat().st_size < as_given:
                coded[FURTHER_CUBE.format(number)] = path
                continue
            for entry in self.entries:
                entry.arrays = [array for array in entry.arrays if array.cube != number]
        return coded

    def _cut(self, member: _Member) -> None:
        """Write a file's remainder, and record its digests."""
        entry = member.entry
        if not entry.arrays:
            member.image, entry.streams = member.path, []
        with using_scratch(self.source):
            target = member.scratch.with_suffix(".remainder")
            entry.sha256 = remainder.cut(member.image, holes_of(entry.arrays), target)
        entry.image_size = member.image.stat().st_size
        if entry.streams:
            entry.image_sha256, entry.sha256 = entry.sha256, remainder.sha256(member.path)
        elif packed := [array for array in entry.arrays if array.packing]:
            entry.image_sha256 = remainder.sha256(member.image, holes_of(packed))

    def _warn_if_stored_twice(self) -> None:
        if self.reasons:
            arrays = (a for entry in self.entries for a in entry.arrays if a.cube == 0)
            once = sum(math.prod(array.shape) for array in arrays if not array.split)
            share = 1 - once / math.prod(self.cubes[0].shape)
            warn(
                f"{share:.0%} of the cube's samples are stored twice: their file in {self.source} "
                f"is kept as it is, because {min(self.reasons)}. Nothing is lost, but no space is "
                "saved on them."
            )

    def _join_remainders(self) -> tuple[Path, Path]:
        """Write the remainders end to end, and equal ones once; and a copy of the first few.

        Those come first that the copy has room for: of the files with samples, then the smallest.
        """
        cube_bytes = math.prod(self.main.shape) * self.main.dtype.itemsize
        room = int(np.clip(_SPARE_SHARE * cube_bytes, *_SPARE_BYTES))
        own = [(m.entry, m.scratch.with_suffix(".remainder")) for m in self.members.values()]
        sizes = {path: path.stat().st_size for _, path in own}
        own.sort(key=lambda pair: (sizes[pair[1]] > room, not pair[0].arrays, sizes[pair[1]]))
        places: dict[str, tuple[int, int]] = {}
        with (all_of_them := self.scratch / "remainders").open("w+b") as joined:
            for entry, path in own:
                if (digest := remainder.sha256(path)) not in places:
                    places[digest] = joined.tell(), sizes[path]
                    with path.open("rb") as file:
                        shutil.copyfileobj(file, joined)
                path.unlink()
                entry.remainder = places[digest]
            ends = [start + size for start, size in places.values() if start + size <= room]
            joined.seek(0)
            (spare := self.scratch / "spare").write_bytes(joined.read(max(ends, default=0)))
        return all_of_them, spare

    def _write_manifest(
        self, archive: Original | None, stamps: dict[str, tuple[int, int]], is_exact: bool
    ) -> Path:
        by_name = {entry.name: entry for entry in self.entries}
        for entry in self.entries:
            first = by_name[entry.copy_of or entry.name]
            is_lossy = not is_exact and any(array.cube == 0 for array in first.arrays)
            entry.comes_back = LOSSY if is_lossy else VALUES if first.image_sha256 else BYTES
            entry.sha256 = first.sha256
        try:
            folders = self.listing.folders
            content = ProductManifest(self.entries, folders, is_exact, archive, stamps).pack()
        except ValueError as error:
            raise refusal(self.source, str(error), "Split the product") from error
        (path := self.scratch / f"manifest-{is_exact:d}").write_bytes(content)
        return path


def _identity(path: Path) -> object:
    """A key that all links to one file share. Some network drives number no files."""
    about = path.stat()
    return (about.st_dev, about.st_ino) if about.st_ino else path.resolve()


def _is_widened(array: StoredArray, cube: Cube) -> bool:
    is_narrow = array.dtype.kind == "b" or array.dtype.itemsize < cube.dtype.itemsize
    return is_narrow and not array.split
