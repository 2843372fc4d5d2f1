"""Our own time and memory: of whole processes, and of calls in a process that has started."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hsicompress._container.cube import open_any
from hsicompress._core.metadata import Metadata
from hsicompress._io.writing import write_cube

# A child's peak memory starts from its parent's, so a small process stands between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    mebibytes: float


def process(*arguments: object, **environment: str) -> Cost:
    program = [sys.executable, "-P", "-m", "hsicompress", *map(str, arguments)]
    line = subprocess.check_output(
        [sys.executable, "-c", _LAUNCHER, *program], env=os.environ | environment
    )
    seconds, peak = map(float, line.split())
    return Cost(seconds, peak / (1 << 20 if sys.platform == "darwin" else 1 << 10))


def job(command: str, source: Path, output: Path, *flags: object, **environment: str) -> Cost:
    clear(output)
    return process(command, source, output, "--quiet", *flags, **environment)


def call(function: Callable[..., object], source: Path, output: Path, **options: object) -> float:
    clear(output)
    start = time.perf_counter()
    function(source, output, **options)
    seconds = time.perf_counter() - start
    if output.suffix == ".hdr":
        clear(output)  # before it has to be flushed
    return seconds


def clear(output: Path) -> None:
    """Rivals do not pay for deleting an old output or for flushing the last one, so nor do we."""
    output.unlink(missing_ok=True)
    if output.suffix == ".hdr":
        output.with_suffix(".img").unlink(missing_ok=True)
    os.sync()


def write_tiled(source: Path, output: Path, shape: tuple[int, ...], dtype: DTypeLike) -> None:
    """Repeat a scene's inner lines, its columns and its bands out to another size."""
    cube = open_any(source)
    bands, height, width = cube.shape
    chosen, columns = np.arange(shape[0]) % bands, np.arange(shape[2]) % width
    with write_cube(output, shape, dtype, Metadata(interleave="bil"), overwrite=True) as put:
        row = 0
        while row < shape[1]:
            top = 1 + row % (height - 2)
            rows = slice(top, min(top + 64, height - 1, top + shape[1] - row))
            block = cube.read(np.arange(bands), rows, slice(0, width))
            put(np.ascontiguousarray(block[chosen][:, :, columns], dtype), row, 0)
            row += block.shape[1]
    cube.close()
