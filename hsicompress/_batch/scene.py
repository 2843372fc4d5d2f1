"""A scene: the files that it is read from, and the digests by which it is known again."""

import hashlib
import json
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from pathlib import Path

from hsicompress._codec.modes import MODES
from hsicompress._container.cube import open_any
from hsicompress._container.preamble import BatchIdentity
from hsicompress._container.recognition import read_preamble
from hsicompress._core.errors import DataError, HsicompressError, recording_warnings
from hsicompress._core.options import NoiseTable, Options
from hsicompress._io.files import suffixes
from hsicompress._io.files.archives import is_archive
from hsicompress._pipeline.snapshot import Snapshot, stamp_of

_MOST_NEW_KINDS = 4  # of files that are read today, and that release 1 did not read
FIRST_TO_READ_STACKS = 3  # an earlier version's output may hold only one page of a TIFF


@dataclass(frozen=True)
class Request:
    """The options that decide what a batch writes for any source."""

    options: Options
    variable: str | None
    band_axis: int | None

    @cached_property
    def text(self) -> bytes:
        """The options as text for the recipe; unchanged since release 1, so that reruns match."""
        settings = MODES[self.options.mode].settings(self.options)
        if isinstance(noise := self.options.noise, NoiseTable):
            settings["noise"] = str(sorted(noise.rows.items()))
        return json.dumps([settings, self.variable, self.band_axis]).encode()


@dataclass(eq=False)
class Scene:
    """One input of a batch."""

    request: Request
    source: Path  # as the user named it
    folder: Path  # of its output
    stem: str  # of its output
    cube_files: tuple[Path, ...] = ()
    product_files: tuple[Path, ...] = ()  # only if the whole product is kept
    cube_bytes: int = 0
    cube_shape: tuple[int, ...] = ()  # empty unless the source was opened
    is_of_release2: bool = False  # its whole product is finished, by release 2's rules
    failure: str = ""
    warnings: list[str] = field(default_factory=list)  # those of opening it
    other_names: list[Path] = field(default_factory=list)  # as a header is one for its data file
    loose: list[Path] | None = None  # other files of a searched tree, which its product keeps
    snapshot: Snapshot = field(default_factory=Snapshot)  # of each file, before it is digested
    _digests: dict[Path, bytes] = field(default_factory=dict)

    def survey(self) -> None:
        """Open the source to find its files. If that fails, set `failure`."""
        try:
            with recording_warnings(silent=True) as self.warnings:
                self._find_files()
        except Exception as error:
            self.failure = failure_message(self.source, error)

    def recall_as_lone_file(self) -> bool:
        """Do without `survey`, if the output was made from this one file as it is now."""
        found = read_preamble(self.folder / f"{self.stem}.h5")
        if self.request.options.whole_product or not found or found.version < FIRST_TO_READ_STACKS:
            return False
        recorded = found.identity
        with suppress(OSError, DataError):
            is_plain = self.source.is_file() and not self.source.is_symlink()
            if is_plain and self._recipe(self.digest(self.source)) == recorded.recipe:
                self.cube_files, self.cube_bytes = (self.source,), self.source.stat().st_size
        return bool(self.cube_files)

    def recall_as_release2_product(self, outputs: Iterable[Path]) -> None:
        """Count only the files that release 2 kept, if it made one of these outputs of them.

        That output then stays, and the other files are scenes of their own, or are passed over.
        """
        from hsicompress._product.keeping.listing import product_files

        preambles = filter(None, map(read_preamble, outputs))
        if recipes := {found.identity.recipe for found in preambles if found.version == 2}:
            with suppress(HsicompressError):
                files = tuple(product_files(self.source, self.cube_files, ancillary=False))
                if self._recipe(self._content(files)) in recipes:
                    self.product_files, self.is_of_release2 = files, True

    def forget_release2(self) -> None:
        """Count all of the product's files again, for an output that is made anew."""
        if self.is_of_release2:
            self.is_of_release2 = False
            self._find_files()
            del self.identity

    def _find_files(self) -> None:
        request = self.request
        try:
            with closing(open_any(self.source, request.variable, request.band_axis)) as cube:
                self.cube_files = tuple(sorted(cube.files))
                self.cube_bytes = math.prod(cube.shape) * cube.dtype.itemsize
                self.cube_shape = cube.shape
        except HsicompressError:
            if not (request.options.whole_product and self._is_bundle()):
                raise
        if request.options.whole_product:
            from hsicompress._product.keeping.listing import product_files

            self.product_files = tuple(product_files(self.source, self.cube_files))
            self.cube_bytes = max(self.cube_bytes, self.source_bytes)

    def _is_bundle(self) -> bool:
        """Whether the source is a folder or an archive, whose cube --whole-product may yet find."""
        return self.source.is_dir() or is_archive(self.source)

    @property
    def files(self) -> tuple[Path, ...]:
        return self.product_files or self.cube_files

    @cached_property
    def real_files(self) -> frozenset[Path]:
        return frozenset(file.resolve() for file in self.files)

    @property
    def source_bytes(self) -> int:
        return sum(map(file_size, (*self.files, *(self.loose or ()))))

    @cached_property
    def place(self) -> Path:
        """The path of the scene's samples, which is the same whichever of its files named it."""
        samples = [f for f in self.cube_files if f.suffix.lower() not in suffixes.DESCRIBING]
        if len(samples) > 1:
            samples = [max(samples, key=lambda file: file.stat().st_size)]
        return (samples or self.cube_files or [self.source])[0].resolve()

    @cached_property
    def identity(self) -> BatchIdentity:
        """Digest every byte of the source, since names, sizes and dates prove nothing."""
        content = self._content(self.files)
        digests = self._recipe(content), _sha256(content), _sha256(bytes(self.place))
        return BatchIdentity(*digests)

    def release1_recipes(self) -> Iterator[bytes]:
        """Yield the recipes that release 1 may have recorded; it read fewer kinds of sidecar."""
        kinds = {file.suffix for file in self.cube_files}
        for count in range(min(len(kinds), _MOST_NEW_KINDS + 1)):
            for unread in combinations(kinds, count):
                files = (file for file in self.cube_files if file.suffix not in unread)
                yield self._recipe(b"".join(map(self.digest, files)))

    def _content(self, files: tuple[Path, ...]) -> bytes:
        content = b"".join(map(self.digest, files))
        if self.product_files:  # their names come back too
            top = os.path.commonpath([file.parent for file in files])
            content += b"\0".join(bytes(file.relative_to(top)) for file in files)
        return content

    def _recipe(self, content: bytes) -> bytes:
        tables = b"".join(map(self.digest, self.request.options.files))
        return _sha256(self.request.text + content + tables)

    def digest(self, path: Path) -> bytes:
        """The SHA-256 of one of its files."""
        if path not in self._digests:
            self.snapshot.add([path])
            try:
                with path.open("rb") as file:
                    self._digests[path] = hashlib.file_digest(file, "sha256").digest()
            except OSError as error:
                raise DataError(f"cannot read {path}: {error.strerror}. Check the name.") from error
        return self._digests[path]


def real_path(path: Path) -> Path:
    """Resolve a path without failing on a loop of links, which opening it will report."""
    return Path(os.path.realpath(path))


def failure_message(source: Path, error: Exception) -> str:
    """Word any error as a scene's failure, since one scene must not end a night's work."""
    return about(source, error if isinstance(error, HsicompressError) else f"unexpected {error!r}")


def about(source: Path, message: object) -> str:
    return str(message) if str(source) in str(message) else f"{source}: {message}"


def file_size(path: Path) -> int:
    """The size of a file, or 0 if it has gone."""
    stamp = stamp_of(path)
    return stamp.size if stamp else 0


def _sha256(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()
