"""The compressed files that a source is checked against, and what is found for a source's file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from hsicompress._container.reader import Container
from hsicompress._core.errors import HsicompressError
from hsicompress._core.plan import Grid
from hsicompress._jobs.inventory import Item
from hsicompress._jobs.verify import verify_file
from hsicompress._pipeline.provenance import SOURCE_DIGEST
from hsicompress._pipeline.runner import Runner
from hsicompress._product.format.manifest import Original
from hsicompress._product.stored import read_manifest

IDENTICAL, EQUIVALENT, LOSSY = HELD = "identical", "equivalent", "lossy"
DIFFERS, NOT_HELD = "differs", "not held"
STATUSES = (*HELD, DIFFERS, NOT_HELD)  # the best first


class Holding(NamedTuple):
    """What one compressed file holds of one file of the source."""

    status: str
    file: str = ""  # the compressed file's name
    message: str = ""

    @property
    def rank(self) -> int:
        """Lower for the better of two. One that explains a failure goes before `differs`."""
        return HELD.index(self.status) if self.status in HELD else 3 + (self.status == DIFFERS)


class Product(NamedTuple):
    """The files that a whole product was made from."""

    files: list[Original]
    members: set[str]  # the names of those that came out of `packed`
    packed: Original | None  # its zip or tar; version 2 did not record one


@dataclass(eq=False)
class Archive:
    """A compressed file, with no more of its tables than finding its source needs."""

    item: Item
    storage_options: Mapping[str, Any] | None
    place: Path  # its path below the folder that was given, which `batch` mirrors from a source
    fault: str = ""  # why it holds nothing
    grid: Grid | None = None  # if it opens
    dtype: str = ""
    sha256: str = ""  # of its source's samples, in lossless mode
    digest: str = ""  # likewise, in the others
    source_names: list[str] = field(default_factory=list)
    product: Product | None = None
    restored: dict[str, str] = field(default_factory=dict)  # how its files came back, once decoded
    is_checked: bool = False

    def open(self) -> Container:
        return Container(self.item.source, whole=False, storage_options=self.storage_options)

    def read_tables(self) -> None:
        """Fill in what the file says of its source, or else its `fault`."""
        try:
            contents = (container := self.open()).contents
            if "product" in contents.record:
                manifest = read_manifest(container, salvage=True)
                files = [Original(file.name, file.size, file.sha256) for file in manifest.files]
                members = {file.name for file in manifest.files if file.is_member}
                self.product = Product(files, members, manifest.archive)
        except HsicompressError as error:
            self.fault, self.is_checked = str(error), True
            return
        self.grid, self.dtype = contents.plan.grid, contents.plan.dtype.name
        self.digest = contents.record.get(SOURCE_DIGEST, "")
        self.sha256 = contents.record.get("sha256", "")
        self.source_names = [source["name"] for source in contents.record.get("sources", ())]

    def check(self, runner: Runner, *, decode: bool) -> None:
        """Verify the file, unless that has been done, and note its `fault`."""
        if self.is_checked:
            return
        try:
            found = verify_file(self.item.source, decode, self.storage_options, runner)
            self.restored = found.restored
        except HsicompressError as error:
            self.fault = str(error)
        self.is_checked = True

    def holding(self, status: str, message: str = "") -> Holding:
        """What this file holds: as given, or nothing if it is damaged."""
        if self.fault:
            return Holding(NOT_HELD, self.item.name, self.fault)
        return Holding(status, self.item.name, message)
