"""Starting the `parser` process, asking it about a file, and feeding it the file's bytes."""

import os
import subprocess
import sys
from contextlib import suppress
from functools import lru_cache
from typing import Any

from hsicompress._container.layout.edited import parser
from hsicompress._container.sources.interface import ByteSource
from hsicompress._core import limits
from hsicompress._core.errors import DataError

PATIENCE_SECONDS = 2.0  # of CPU time for one answer, which takes milliseconds
SLOWEST_BYTES_A_SECOND = 10 << 20
BLOCK_BYTES = 16 << 10  # HDF5 reads in crumbs, and each could be a request to a server


class Hdf5Session:
    """The HDF5 library with one file open, in a child process that may safely crash."""

    failure: str | None = None  # the first time that HDF5 refused, crashed or never finished
    _process: Any = None

    def __init__(self, source: ByteSource) -> None:
        self.source = source
        self._block = lru_cache(256)(lambda number: source.read(number * BLOCK_BYTES, BLOCK_BYTES))

    def __enter__(self) -> "Hdf5Session":
        try:
            self._start()
            self.ask("open", self.source.size)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        if process := self._process:
            process.kill()
            with suppress(OSError):
                process.__exit__(None, None, None)

    def ask(self, question: str, *arguments: Any, size: int = 0) -> tuple[Any, bytes]:
        """Call a method of `parser.Questions`, which has up to `size` bytes to work through.

        If that fails the answer is None, and `failure` says why: other objects may still be read.
        """
        seconds = PATIENCE_SECONDS + size / SLOWEST_BYTES_A_SECOND
        try:
            parser.send(self._process.stdin, [seconds, question, *arguments])
            while "read" in (message := parser.receive(self._process.stdout))[0]:
                parser.send(self._process.stdin, None, self._read(*message[0]["read"]))
        except (EOFError, OSError, ValueError):
            self._process.kill()
            message = {"error": "the HDF5 library fails on it"}, b""
        self.failure = self.failure or message[0].get("error")
        return message[0].get("answer"), message[1]

    def text(self, path: str) -> bytes:
        return self.ask("values", path, limits.MAX_STRUCTURE_BYTES)[1]

    def _start(self) -> None:
        settings = {
            "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
            "HDF5_PLUGIN_PRELOAD": "::",  # a file must not choose code to load
            "OPENBLAS_NUM_THREADS": "1",
        }
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", parser.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | settings,
            )
            parser.receive(self._process.stdout)
        except (EOFError, OSError, ValueError) as error:
            raise DataError(
                f"cannot check {self.source.name}: its HDF5 structure has changed, and "
                f"{sys.executable}, which should read it, does not start with h5py. "
                "Try again with the `hsicompress` command."
            ) from error

    def _read(self, start: int, count: int) -> bytes:
        if count > BLOCK_BYTES:
            return self.source.read(start, count)
        first, offset = divmod(start, BLOCK_BYTES)
        numbers = range(first, -(-(start + count) // BLOCK_BYTES))
        return b"".join(map(self._block, numbers))[offset : offset + count]
