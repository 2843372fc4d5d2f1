"""Writing a simulated scene, and beside it the noise-free one."""

from contextlib import ExitStack
from dataclasses import replace
from numbers import Integral
from pathlib import Path

import numpy as np

from hsicompress._core.errors import UsageError
from hsicompress._core.metadata import Metadata
from hsicompress._io.files.suffixes import ENVI_SUFFIXES
from hsicompress._io.sensors.hyperion.bands import FWHM, WAVELENGTHS
from hsicompress._io.writing import write_cube
from hsicompress._report.table import Table, band_labels
from hsicompress._simulation import BANDS, COLUMNS, Sensor

FEWEST_LINES = 3  # two are separators
MOST_LINES = 1_000_000


def write_scene(output: Path, lines: int, seed: int, truth: Path | None, overwrite: bool) -> Table:
    if not isinstance(lines, Integral) or not FEWEST_LINES <= lines <= MOST_LINES:
        raise UsageError(
            f"--lines must be a whole number from {FEWEST_LINES} to {MOST_LINES}, not {lines!r}."
        )
    if not isinstance(seed, Integral) or seed < 0:
        raise UsageError(f"--seed must be a whole number from 0, not {seed!r}.")
    if truth is not None and _identity(truth) == _identity(output):
        raise UsageError(
            f"{output} and --truth {truth} would share a file. Give each its own name."
        )
    shape, sensor = (BANDS, int(lines), COLUMNS), Sensor(int(seed))
    metadata = Metadata(
        wavelengths=WAVELENGTHS,
        wavelength_units="Nanometers",
        fwhm=FWHM,
        description=f"A simulated Hyperion-like scene, seed {seed}",
        interleave="bil",
    )
    # Both files are open before any work is done, and a failure of either discards both.
    with ExitStack() as stack:
        put = stack.enter_context(
            write_cube(output, shape, np.int16, metadata, overwrite=overwrite)
        )
        if truth is not None:
            clean = replace(metadata, description=f"{metadata.description}, without its noise")
            put_truth = stack.enter_context(
                write_cube(truth, shape, np.float32, clean, overwrite=overwrite)
            )
        for row, samples, noise_free in sensor.strips(shape[1]):
            put(samples, row, 0)
            if truth is not None:
                put_truth(noise_free, row, 0)
    columns = band_labels(metadata, BANDS) | {"k": sensor.k, "sigma_a2": sensor.sigma_a2}
    return Table(columns, {"shape": list(shape), "seed": int(seed)})


def _identity(path: Path) -> Path:
    """A path without its ENVI suffixes: names that differ only in those share a header."""
    while path.suffix.lower() in ENVI_SUFFIXES:
        path = path.with_suffix("")
    return path.resolve()
