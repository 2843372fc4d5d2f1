"""Other codecs, given every help that an expert would give them.

Each gets bands with zero mean and unit noise, and pays only for those two numbers a band and a
byte for each entry of a KLT basis that it uses. Planes that are within the tolerance when left
out cost nothing, and JPEG 2000 does not pay for its headers.
"""

from collections.abc import Callable
from functools import partial

import imagecodecs
import numpy as np

from modes.scenes import Scene

SCALING_BYTES = 8  # a band's mean and deviation, as float32
JPEG2000_HEADER_BYTES = 100
JPEG2000_PEAK = 2**16 - 1
JPEG2000_UNITS = 8  # integer levels to a noise deviation, where int16 has room for them
JPEG2000_LARGEST = 32_000

# Takes unit-noise samples and about the RMS error to aim at; returns bytes and what they decode to.
Codec = Callable[[np.ndarray, float], tuple[int, np.ndarray]]


def jpeg2000(plane: np.ndarray, tolerance: float) -> tuple[int, np.ndarray]:
    units = min(JPEG2000_UNITS, JPEG2000_LARGEST / np.abs(plane).max())
    stream = imagecodecs.jpeg2k_encode(
        np.rint(units * plane).astype(np.int16),
        level=_decibels(JPEG2000_PEAK, units * tolerance),  # type: ignore[arg-type]
        codecformat="j2k",
        reversible=False,
        numthreads=1,
    )
    return len(stream) - JPEG2000_HEADER_BYTES, imagecodecs.jpeg2k_decode(stream) / units


def sperr(samples: np.ndarray, tolerance: float) -> tuple[int, np.ndarray]:
    psnr = _decibels(np.ptp(samples), tolerance)
    stream = imagecodecs.sperr_encode(samples.astype(np.float32), psnr, "psnr")
    return len(stream), imagecodecs.sperr_decode(stream)


def sz3(samples: np.ndarray, tolerance: float) -> tuple[int, np.ndarray]:
    # SZ3 takes a bound, within which its errors spread about evenly.
    stream = imagecodecs.sz3_encode(samples.astype(np.float32), mode="abs", abs=2 * tolerance)
    return len(stream), imagecodecs.sz3_decode(stream, shape=samples.shape, dtype=np.float32)


def plane_by_plane(codec: Codec, planes: np.ndarray, tolerance: float) -> tuple[int, np.ndarray]:
    total, decoded = 0, np.zeros(planes.shape)
    for index in np.flatnonzero(planes.std(axis=(1, 2)) > tolerance):
        size, decoded[index] = codec(planes[index], tolerance)
        total += size
    return total, decoded


def after_klt(codec: Codec, bands: np.ndarray, tolerance: float) -> tuple[int, np.ndarray]:
    variances, vectors = np.linalg.eigh(np.cov(bands.reshape(len(bands), -1)))
    basis = vectors[:, variances > tolerance**2]
    size, components = plane_by_plane(codec, np.tensordot(basis.T, bands, 1), tolerance)
    return size + basis.size, np.tensordot(basis, components, 1)


RIVALS: dict[str, Codec] = {
    "JPEG 2000": partial(plane_by_plane, jpeg2000),
    "SPERR": partial(plane_by_plane, sperr),
    "SZ3 3-D": sz3,
    "SPERR 3-D": sperr,
    "KLT + JPEG 2000": partial(after_klt, jpeg2000),
    "KLT + SPERR": partial(after_klt, sperr),
}


def run_rival(codec: Codec, scene: Scene, tolerance: float) -> tuple[float, int]:
    """Return the error and the bytes."""
    means = scene.cube.mean(axis=(1, 2), keepdims=True)
    deviations = np.sqrt(scene.noise_variance).reshape(means.shape)
    size, decoded = codec((scene.cube - means) / deviations, tolerance)
    restored = means + deviations * decoded
    if scene.cube.dtype.kind != "f":
        restored = np.rint(restored)
    return scene.error(restored), size + SCALING_BYTES * len(means)


def _decibels(peak: float, rms_error: float) -> float:
    return float(20 * np.log10(peak / rms_error))
