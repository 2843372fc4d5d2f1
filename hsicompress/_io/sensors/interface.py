"""The interface through which a sensor's layout adds to what a file format says."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pathlib import Path

    from hsicompress._core.cube import Cube
    from hsicompress._io.files.members import Members
    from hsicompress._io.formats.catalogue import Catalogue
    from hsicompress._io.samples.store import StoreCube


class SensorLayout:
    """How one sensor lays out its products. It is asked about every file, and ignores others'."""

    def arrange(self, catalogue: Catalogue) -> None:
        """Mark this sensor's cubes and their axes in a file of named arrays."""

    def describe_array(self, cube: StoreCube, catalogue: Catalogue, name: str) -> None:
        """Complete the metadata of the cube that was chosen from a file of named arrays."""

    def describe_raster(self, cube: Cube, path: Path) -> None:
        """Complete the metadata of a raster (TIFF, ENVI, JPEG 2000) from the files beside it."""

    def products_in(self, members: Members) -> list[str]:
        """Name the file to open for each of this sensor's cubes in a folder or a zip."""
        return []

    def image_for(self, path: Path) -> Path | None:
        """Return the raster that `path` describes, if it is this sensor's metadata file."""
        return None

    def open_member(self, members: Members, name: str, start: bytes) -> Cube | None:
        """Open a product of several files. `start` is empty unless the user named this one."""
        return None
