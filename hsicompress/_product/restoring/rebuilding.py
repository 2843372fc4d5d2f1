"""Rebuilding files from their remainders and the cubes, and checking them."""

import os
import shutil
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from hsicompress._container.cube import CompressedCube, Damage
from hsicompress._container.reader import Container
from hsicompress._core.errors import DataError, HsicompressError
from hsicompress._core.fields import fits
from hsicompress._core.plan import Box, Grid
from hsicompress._io.files.member_names import shown
from hsicompress._pipeline.runner import Runner
from hsicompress._product.format import packed, remainder, streams
from hsicompress._product.format.arrays import StoredArray, box_at, box_count, holes_of
from hsicompress._product.format.manifest import (
    BYTES,
    FURTHER_CUBE,
    LOSSY,
    REMAINDERS,
    VALUES,
    StoredFile,
)
from hsicompress._product.format.raw import write_box
from hsicompress._product.restoring.note import DAMAGED, UNCHECKED
from hsicompress._product.stored import open_copy

_PART_BYTES = 40 << 20  # whole lines where they fit, since parts of lines cost a read to write


@dataclass
class _Output:
    """One distinct file of the product, while it is being rebuilt."""

    entry: StoredFile
    path: Path
    image: Path  # the file itself, or its unpacked form
    flats: list[Path]  # where each array's samples go: the image, or for a packed one a flat file
    outcome: str
    lock: threading.Lock = field(default_factory=threading.Lock)


class Rebuilder:
    """Writes a product's files: first their remainders, then the cubes' samples in the holes."""

    def __init__(
        self,
        container: Container,
        copies: Mapping[str, int | None],
        scratch: Path,
        runner: Runner,
        salvage: bool,
    ) -> None:
        """`copies` says for each file which copy of the remainders to read."""
        self.container, self.copies = container, copies
        self.scratch, self.salvage = scratch, salvage
        self.runner, self.local = runner, Runner(runner.workers, None, runner.progress)
        self.damages: list[Damage] = []  # of the main cube

    def rebuild(self, files: Sequence[StoredFile], paths: Sequence[Path]) -> dict[str, str]:
        """Write the files to these paths, and return by name how each came back."""
        pairs = list(zip(files, paths, strict=True))
        outputs = {
            file.name: self._output(number, file, path)
            for number, (file, path) in enumerate(pairs)
            if not file.copy_of
        }
        self._for_each("unpacking", self._expand, list(outputs.values()))
        for number in sorted({array.cube for file in files for array in file.arrays}):
            self._fill(number, list(outputs.values()))
        self._for_each("checking", self._finish, list(outputs.values()))
        for file, path in pairs:
            if file.copy_of:
                shutil.copyfile(outputs[file.copy_of].path, path)
        return {file.name: outputs[file.copy_of or file.name].outcome for file in files}

    def _output(self, number: int, file: StoredFile, path: Path) -> _Output:
        image = self.scratch / str(number) if file.streams else path
        image.touch()
        flats = [
            self.scratch / f"{number}-{position}" if array.packing else image
            for position, array in enumerate(file.arrays)
        ]
        return _Output(file, path, image, flats, file.comes_back)

    def _for_each(
        self, label: str, step: Callable[[_Output], None], outputs: list[_Output]
    ) -> None:
        def task(output: _Output) -> None:
            with self._blaming(output):
                step(output)

        self.local.run(label, task, outputs, lambda _: None)

    @contextmanager
    def _blaming(self, output: _Output) -> Iterator[None]:
        """Turn a failure into an error that names the file; when salvaging, only mark the file."""
        try:
            yield
        except Exception as error:  # each library has its own
            if getattr(error, "errno", None) or isinstance(error, MemoryError):
                raise
            if self.salvage:
                output.outcome = UNCHECKED
                return
            if isinstance(error, HsicompressError):
                raise
            raise DataError(
                f"{shown(output.entry.name)} cannot be rebuilt from {self.container.name}: "
                f"{error}. Keep the original if you have it. `hsicompress restore --salvage` "
                "gives the other files, and `hsicompress decompress` may still give the cube."
            ) from error

    def _expand(self, output: _Output) -> None:
        entry, (start, length) = output.entry, output.entry.remainder
        for array, flat in zip(entry.arrays, output.flats, strict=True):
            if array.packing:
                with flat.open("wb") as file:
                    file.truncate(array.nbytes)
        if entry.is_all_samples:
            os.truncate(output.image, entry.image_size)
            return
        copy = self.copies[entry.name] or 0
        with open_copy(self.container, REMAINDERS, copy, checked=not self.salvage) as source:
            source.seek(start)
            remainder.expand(source, length, holes_of(entry.arrays), entry.image_size, output.image)

    def _fill(self, number: int, outputs: list[_Output]) -> None:
        """Decode cube `number`, and write its samples into the files that hold them."""
        places = [
            (output, array, flat)
            for output in outputs
            for array, flat in zip(output.entry.arrays, output.flats, strict=True)
            if array.cube == number
        ]
        try:
            cube = CompressedCube(self._container_of(number))
        except DataError:
            if not self.salvage:
                raise
            for output, _, _ in places:
                output.outcome = DAMAGED
            return

        def collect(result: tuple[np.ndarray, Box, list[Damage]]) -> None:
            block, (rows, columns), damages = result
            self.damages += damages if number == 0 else []
            numbers = cube.metadata.numbers(len(block))
            lost = np.isin(numbers, [band for damage in damages for band in damage.bands])
            for output, array, flat in places:
                with self._blaming(output):
                    samples, box = array.share(block, (0, rows.start, columns.start))
                    with output.lock:
                        write_box(flat, array, box, samples)
                if damages and lost[array.bands].any():
                    output.outcome = DAMAGED

        parts = _parts(cube.plan.grid, cube.dtype.itemsize, places[0][1])
        self.runner.run("restoring", partial(_read_part, cube, self.salvage), parts, collect)

    def _container_of(self, number: int) -> Container:
        if number == 0:
            return self.container
        name = FURTHER_CUBE.format(number)  # a compressed file, which has checksums of its own
        source = self.container.open_attachment(name, checked=not self.salvage)
        return Container(source, whole=not self.salvage, measured=False)

    def _finish(self, output: _Output) -> None:
        """Compress what the original had compressed, and check the file against its digests."""
        entry, is_exact = output.entry, output.outcome in (BYTES, VALUES)
        if is_exact and remainder.sha256(output.image) != (entry.image_sha256 or entry.sha256):
            raise ValueError("its SHA-256 is not the recorded one")
        for array, flat in zip(entry.arrays, output.flats, strict=True):
            if array.packing:
                digest = packed.refill(output.image, array, flat, self.local.workers)
                must_match = is_exact or (array.cube and output.outcome == LOSSY)
                if must_match and digest != array.digest:
                    raise ValueError("the SHA-256 of its samples is not the recorded one")
                flat.unlink()
        if entry.streams:
            streams.pack(output.image, entry.streams, output.path)
            output.image.unlink()
        # A library may well give the old bytes, and what was lost may have been only fill.
        if output.outcome in (VALUES, DAMAGED) and remainder.sha256(output.path) == entry.sha256:
            output.outcome = BYTES


def is_intact(container: Container, file: StoredFile, copy: int) -> bool:
    """Whether a file's remainder inflates, and passes its checksum, in that copy."""
    start, length = file.remainder
    with open_copy(container, REMAINDERS, copy, checked=False) as source:
        source.seek(start)
        return file.is_all_samples or remainder.is_whole(source, length, file.image_size)


def _parts(grid: Grid, itemsize: int, array: StoredArray) -> list[Box]:
    """Cut a cube into runs of tiles, along whichever of y and x varies faster in the file."""
    tile_bytes = grid.shape[0] * grid.tile[0] * grid.tile[1] * itemsize
    along = [way.axis for way in array.view if way.axis][-1] - 1
    unit, count = list(grid.tile), grid.counts[along]
    unit[along] *= -(-count // -(-count // max(_PART_BYTES // tile_bytes, 1)))
    boxes = (box_at(n, unit, grid.shape[1:]) for n in range(box_count(unit, grid.shape[1:])))
    return [(rows, columns) for rows, columns in boxes]


def _read_part(
    cube: CompressedCube, salvage: bool, part: Box
) -> tuple[np.ndarray, Box, list[Damage]]:
    nodata = cube.metadata.nodata
    mark = nodata if nodata is not None and fits(nodata, cube.dtype) else 0
    block, damages = cube.salvage(np.arange(cube.shape[0]), *part, mark if salvage else None)
    return block, part, damages
