"""Access to the netCDF library, which only one thread at a time may call."""

import mmap
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from hsicompress._io.files.aliases import plain_name

LOCK = threading.RLock()


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open a NetCDF file for reading, and hold the library's lock meanwhile."""
    import netCDF4

    with LOCK, ExitStack() as stack:
        try:
            file = netCDF4.Dataset(stack.enter_context(plain_name(path)))
        except OSError:  # it cannot be told to do without file locks, but needs none for memory
            with path.open("rb") as source:
                image = mmap.mmap(source.fileno(), 0, access=mmap.ACCESS_READ)
            file = netCDF4.Dataset("mapped", memory=image)
        yield stack.enter_context(file)
