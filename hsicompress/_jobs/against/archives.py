"""The compressed files that a source is checked against, and what is found for a source's file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from hsicompress._container.reader import Container
from hsicompress._core.errors import HsicompressError
from hsicompress._core.plan import Grid
from hsicompress._jobs.inventory import Item
from hsicompress._jobs.verify import verify_file
from hsicompress._pipeline.provenance import SOURCE_DIGEST
from hsicompress._pipeline.runner import Runner
from hsicompress._product.format.manifest import BYTES, Original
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
    may_have_been_packed: bool  # in a file of which it has no record


class Archive:
    """A compressed file, with no more of its tables than finding its source needs."""

    grid: Grid | None = None  # if it opens
    product: Product | None = None

    def __init__(self, storage_options: Mapping[str, Any] | None, item: Item) -> None:
        self.item, self.storage_options = item, storage_options
        self.place = Path(item.place or "-")  # `batch` mirrors it from the source's
        self.fault = item.failure  # why it holds nothing
        self.restored: dict[str, str] | None = None  # once checked: how a product's files came back
        try:
            if not self.fault:
                self._read_tables(self.open())
        except HsicompressError as error:
            self.fault = str(error)

    def _read_tables(self, container: Container) -> None:
        plan, record = container.contents.plan, container.contents.record
        if "product" in record:
            manifest = read_manifest(container, salvage=True)
            files = [Original(file.name, file.size, file.sha256) for file in manifest.files]
            members = {file.name for file in manifest.files if file.is_member}
            self.product = Product(files, members, manifest.archive, container.format_version == 2)
        self.grid, self.dtype = plan.grid, plan.dtype
        self.sha256, self.digest = record.get("sha256"), record.get(SOURCE_DIGEST)
        self.source_names = [source["name"] for source in record.get("sources", ())]

    def open(self) -> Container:
        return Container(self.item.source, whole=False, storage_options=self.storage_options)

    def check(self, runner: Runner, *, decode: bool) -> None:
        """Verify the file, unless that has been done, and note its `fault`."""
        if self.fault or self.restored is not None:
            return
        try:
            found = verify_file(self.item.source, decode, self.storage_options, runner)
            self.restored = found.restored
        except HsicompressError as error:
            self.fault = str(error)

    def way_back(self, name: str) -> str:
        """How a file of the product came back when it was restored."""
        return (self.restored or {}).get(name, BYTES)

    def holding(self, status: str, message: str = "") -> Holding:
        """What this file holds: as given, or nothing if it is damaged."""
        if self.fault:
            return Holding(NOT_HELD, self.item.name, self.fault)
        return Holding(status, self.item.name, message)
