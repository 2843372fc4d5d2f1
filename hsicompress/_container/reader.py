"""Opening a compressed file of any version, and reading its streams and attachments."""

from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any, cast

import numpy as np
from zlib_ng.zlib_ng import crc32

from hsicompress._container import preamble
from hsicompress._container.preamble import damaged
from hsicompress._container.recognition import recognise
from hsicompress._container.sources import open_bytes
from hsicompress._container.sources.interface import SourceFile
from hsicompress._container.versions import VERSIONS, TileDecoder, decoder_of
from hsicompress._core.errors import DataError, HsicompressError


class Container:
    """An open compressed file. It holds no handle, so it pickles and serves any threads."""

    def __init__(
        self,
        source: Any,
        *,
        whole: bool = True,
        measured: bool = True,
        storage_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Open a path, an fsspec URL or a binary file object.

        With `whole` off, a file that is seen to be damaged opens too, to be checked or salvaged;
        `faults` then says what is wrong. With `measured` off the report's figures may be left out.
        """
        self._file = file = open_bytes(source, storage_options)
        self.name, self.files, self.file_bytes = file.name, file.files, file.size
        self._first_block = file.read(0, preamble.SIZE)
        found = recognise(file)
        if found.preamble and not VERSIONS[found.preamble.version].has_manifest:
            from hsicompress._container.version1 import open_file  # which loads h5py
        else:
            from hsicompress._container.layout.reading import open_file
        try:
            self._opened = opened = open_file(file, found, measured)
        except (HsicompressError, MemoryError):
            raise
        except Exception as error:  # h5py has no exception class of its own
            raise damaged(self.name, str(error)) from error
        self.contents, self.faults, self.notes = opened.contents, opened.faults, opened.notes
        self.guarded, self.has_report = opened.guarded, opened.has_report
        self.format_version = opened.version
        self.copies = opened.copies
        self.attachments = {name: data.size for name, data in opened.attachments.items()}
        tile_sizes = self.contents.sizes.sum(1, dtype=np.int64)
        self._tile_starts = tile_sizes.cumsum() - tile_sizes
        self.coded_bytes = int(tile_sizes.sum()) + opened.side_bytes
        if whole and self.faults:
            raise DataError(
                f"{self.name} is damaged: {'; '.join(self.faults)}. Restore it from a copy, or "
                "keep what is left with `hsicompress decompress --salvage`."
            )

    @property
    def decoder(self) -> TileDecoder:
        """The file's mode, as the file's format version defined it."""
        return decoder_of(self.format_version, self.contents.plan.mode)

    def open_attachment(self, name: str, *, checked: bool = True) -> IO[bytes]:
        """Open an attachment as a seekable binary file. If `checked`, damage is a DataError."""
        if name not in self.attachments:
            raise DataError(f"{self.name} holds no attachment {name!r}. Check the name.")
        attachment = self._opened.attachments[name]
        return cast(IO[bytes], SourceFile(attachment if checked else attachment.unchecked()))

    def read_streams(self, tile: int, numbers: Sequence[int]) -> dict[int, bytes]:
        """Return those of a tile's streams, given in ascending order, that pass their checksums."""
        start, streams = int(self._tile_starts[tile]), self._opened.streams
        bounds = [0, *self.contents.sizes[tile].cumsum(dtype=np.int64).tolist()]
        checksums, intact = self.contents.checksums[tile].tolist(), {}
        for run in _runs(numbers, bounds, streams.worth_skipping):
            first = bounds[run[0]]
            data = streams.read(start + first, bounds[run[-1] + 1] - first)
            for number in run:
                stream = data[bounds[number] - first : bounds[number + 1] - first]
                whole = len(stream) == bounds[number + 1] - bounds[number]
                if whole and crc32(stream) == checksums[number]:
                    intact[number] = stream
        if len(intact) < len(numbers):
            self._check_it_is_the_same_file()
        return intact

    def _check_it_is_the_same_file(self) -> None:
        now = self._file.reopened()
        if (now.size, now.read(0, preamble.SIZE)) != (self.file_bytes, self._first_block):
            raise DataError(f"{self.name} has changed since it was opened. Open it again.")


def _runs(numbers: Sequence[int], bounds: list[int], longest_gap: int) -> Iterator[list[int]]:
    """Group stream numbers into runs that lie close enough to be read at once."""
    run: list[int] = []
    for number in numbers:
        if run and bounds[number] - bounds[run[-1] + 1] > longest_gap:
            yield run
            run = []
        run.append(number)
    yield run
