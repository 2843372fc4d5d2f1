"""The points at which a sensor may add to what a format says."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pathlib import Path

    from hsicompress._core.cube import Cube
    from hsicompress._io.files.members import Members
    from hsicompress._io.formats.catalogue import Catalogue
    from hsicompress._io.samples.store import StoreCube


class SensorLayout:
    """Every sensor is asked about every file, and leaves alone those that are not its own."""

    def arrange(self, catalogue: Catalogue) -> None:
        """In a file of named arrays, before one is chosen: name the cubes and their axes."""

    def describe_array(self, cube: StoreCube, catalogue: Catalogue, name: str) -> None:
        """Complete the metadata and the files of the cube that was chosen there."""

    def describe_raster(self, cube: Cube, path: Path) -> None:
        """Complete those of a single raster (TIFF, ENVI, JPEG 2000) from the files beside it."""

    def products_in(self, members: Members) -> list[str]:
        """For each of its cubes in a folder or a zip, the name of the file to open."""
        return []

    def image_for(self, path: Path) -> Path | None:
        """The raster that a metadata file of its own describes."""
        return None

    def open_member(self, members: Members, name: str, start: bytes) -> Cube | None:
        """Open a product of several files. `start` is empty unless the user named this one."""
        return None
