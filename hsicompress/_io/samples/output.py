"""What every format's writer is given, and the writing of uncompressed samples from threads."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hsicompress._core.metadata import Metadata
from hsicompress._io.samples.flat import dense_steps, write_strided

Put = Callable[[np.ndarray, int, int], None]


@dataclass(frozen=True)
class Output:
    path: Path
    shape: tuple[int, int, int]
    dtype: np.dtype
    metadata: Metadata
    overwrite: bool
    inputs: Sequence[Path]
    deflate: bool = False
    cog: bool = False  # a Cloud Optimized GeoTIFF, which is deflated too
    workers: int = 1  # the threads that may deflate


_LOCKS = 64


@contextmanager
def raw_samples(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, order: tuple[int, ...]
) -> Iterator[Put]:
    """Yield a `put` that writes an uncompressed array at `offset`, from any number of threads.

    `order` lists the (band, y, x) axes as the file holds them.
    """
    stored = tuple(shape[axis] for axis in order)
    steps = dense_steps(stored, dtype)
    locks = [threading.Lock() for _ in range(_LOCKS)]
    with path.open("r+b", buffering=0) as file:
        file.truncate(max(file.seek(0, os.SEEK_END), offset + stored[0] * steps[0]))

        def put(block: np.ndarray, row: int, column: int) -> None:
            block = block.transpose(order)
            first, line, item = ((0, int(row), int(column))[axis] for axis in order)
            start = offset + line * steps[1] + item * dtype.itemsize
            if block.shape[1:] == stored[1:]:
                write_strided(file, start + first * steps[0], steps, dtype, block)
                return
            has_gaps = block.shape[2] != stored[2]  # then the samples beside it are written again
            for index, plane in enumerate(block, first):
                with locks[index % _LOCKS] if has_gaps else nullcontext():
                    write_strided(file, start + index * steps[0], steps, dtype, plane[None])

        yield put
