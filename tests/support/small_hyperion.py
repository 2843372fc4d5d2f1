"""A small scene with Hyperion's habits: two gains, overlapping wavelengths, dead bands, fill."""

from dataclasses import replace

import numpy as np

from damage import in_tiles
from hsicompress._core.metadata import Metadata
from hsicompress._io.opening import open_source
from scenes import scene

WAVELENGTHS = (460, 550, 640, 750, 860, 900, 960, 865, 910, 970, 1200, 1600)
GAINS = (1 / 40,) * 7 + (1 / 80,) * 5
DEAD = [6, 7]  # positions: 960 nm and 865 nm
METADATA = Metadata(
    wavelengths=tuple(map(float, WAVELENGTHS)),
    wavelength_units="Nanometers",
    gains=GAINS,
    units="W m-2 sr-1 um-1",
    crs="EPSG:32611",
    transform=(297_300, 30, 0, 4_233_300, 0, -30),
)


def counts():
    """Return the samples, and which of them are no measurements."""
    cube = scene(12, 64, 96)
    cube[0] -= np.median(cube[0]).astype(cube.dtype)  # a dark band, with true zeros
    cube[0, 20, 20], cube[DEAD] = 0, 0
    missing = np.zeros(cube.shape, bool)
    missing[DEAD] = missing[:, 0] = missing[:, 40:, :9] = True
    cube[:, 0], cube[:, 40:, :9] = -32767, 0
    return cube, missing


def radiance():
    cube, missing = counts()
    return np.where(missing, np.nan, cube * np.array(GAINS)[:, None, None]).astype("f4")


def compressed(path, cube=None, options=None, **changes):
    """Compress it in tiles of 32x32, without loss by default, with these changes to its labels."""
    source = open_source(counts()[0] if cube is None else cube, band_axis=0)
    source.metadata = replace(METADATA, **changes)
    return in_tiles(path, source, **({"mode": "lossless"} | (options or {})))
