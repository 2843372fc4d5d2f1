"""Other codecs' time alone, band by band on the same cores, at the error that we reached."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import imagecodecs as codecs
import numpy as np

CALIBRATION_LINES, CALIBRATION_ROUNDS = 512, 4


class Rival(NamedTuple):
    encode: Callable[[np.ndarray, float], Any]  # a band, and about the RMS error wanted
    decode: Callable[[Any, tuple[int, ...]], np.ndarray]
    dtype: type


class Timing(NamedTuple):
    compress: float
    decompress: float
    ratio: float
    error: float  # in the median band, over ours


def _decibels(peak: float, error: float) -> Any:
    return 20 * np.log10(peak / error)


RIVALS = {
    "OpenJPEG": Rival(
        lambda band, error: codecs.jpeg2k_encode(
            band, _decibels(65535, error), codecformat="j2k", reversible=False, numthreads=1
        ),
        lambda stream, _: codecs.jpeg2k_decode(stream, numthreads=1),
        np.int16,
    ),
    "HTJ2K": Rival(
        lambda band, error: codecs.htj2k_encode(band, 3 * error / 65536, reversible=False),
        lambda stream, _: codecs.htj2k_decode(stream),
        np.int16,
    ),
    "SPERR": Rival(
        lambda band, error: codecs.sperr_encode(band, _decibels(np.ptp(band), error), "psnr"),
        lambda stream, _: codecs.sperr_decode(stream),
        np.float32,
    ),
    "SZ3": Rival(
        lambda band, error: codecs.sz3_encode(band, mode="abs", abs=1.7 * error),
        lambda stream, shape: codecs.sz3_decode(stream, shape=shape, dtype=np.float32),
        np.float32,
    ),
}


def calibrate(rival: Rival, band: np.ndarray, mse: float) -> float:
    """The setting that gives this MSE, found on a part of the band before the clock starts."""
    part, setting = band[:CALIBRATION_LINES].astype(rival.dtype), np.sqrt(mse)
    for _ in range(CALIBRATION_ROUNDS):
        found = _mse(rival.decode(rival.encode(part, setting), part.shape), part)
        setting *= np.clip(np.sqrt(mse / max(found, 1e-9)), 0.5, 2)
    return float(setting)


def prepare(
    rival: Rival, bands: list[np.ndarray], mse: np.ndarray, cores: int
) -> Callable[[], Timing]:
    """Return a function that times the rival once."""
    calibrate(rival, bands[0], mse[0])  # HTJ2K's first call is not safe beside another
    with ThreadPoolExecutor(cores) as pool:
        settings = list(pool.map(lambda band, goal: calibrate(rival, band, goal), bands, mse))

    def run() -> Timing:
        planes = [band.astype(rival.dtype) for band in bands]
        with ThreadPoolExecutor(cores) as pool:
            start = time.perf_counter()
            streams = list(pool.map(rival.encode, planes, settings))
            middle = time.perf_counter()
            decoded = list(pool.map(lambda stream: rival.decode(stream, bands[0].shape), streams))
            end = time.perf_counter()
        ratio = sum(band.nbytes for band in bands) / sum(map(len, streams))
        error = np.median(np.array(list(map(_mse, decoded, bands))) / mse)
        return Timing(middle - start, end - middle, ratio, float(error))

    return run


def _mse(one: np.ndarray, other: np.ndarray) -> float:
    return float(np.mean((one.astype(np.float64) - other) ** 2))
