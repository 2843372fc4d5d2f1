"""JPEG (libjpeg-turbo, optimised Huffman tables) and JPEG 2000 (OpenJPEG, 9/7), with headers."""

import imagecodecs
import numpy as np

from papers.bench import Coded

HALVINGS = 14


def jpeg(image: np.ndarray, quality: int) -> Coded:
    stream = imagecodecs.jpeg8_encode(image, quality, optimize=True)
    return Coded(imagecodecs.jpeg8_decode(stream), len(stream))


def jpeg2000_stream(image: np.ndarray, psnr: float) -> bytes:
    options = {"codecformat": "j2k", "reversible": False, "numthreads": 1}
    return bytes(imagecodecs.jpeg2k_encode(image, psnr, **options))  # type: ignore[arg-type]


def jpeg2000(image: np.ndarray, psnr: float) -> Coded:
    stream = jpeg2000_stream(image, psnr)
    return Coded(imagecodecs.jpeg2k_decode(stream), len(stream))


def jpeg2000_of_size(image: np.ndarray, size: int) -> Coded:
    low, high, trials = 10.0, 70.0, []
    for _ in range(HALVINGS):
        trials.append(jpeg2000(image, middle := (low + high) / 2))
        low, high = (middle, high) if trials[-1].size < size else (low, middle)
    return min(trials, key=lambda trial: abs(trial.size - size))


class Curve:
    """A standard coder's size and error on one image, interpolated between its settings."""

    def __init__(self, image: np.ndarray, trials: list[Coded]) -> None:
        points = sorted((trial.size, trial.mse(image)) for trial in trials)
        self._sizes, self._errors = np.log([point for point in points if point[1] > 0]).T

    def size_at(self, mse: float) -> float:
        return _between(mse, self._errors[::-1], self._sizes[::-1])

    def mse_at(self, size: float) -> float:
        return _between(size, self._sizes, self._errors)


def curves(image: np.ndarray) -> dict[str, Curve]:
    qualities = [*range(1, 10), *range(10, 80, 5), *range(80, 101)]
    return {
        "JPEG": Curve(image, [jpeg(image, quality) for quality in qualities]),
        "JPEG 2000": Curve(image, [jpeg2000(image, psnr) for psnr in range(18, 56)]),
    }


def _between(at: float, known: np.ndarray, values: np.ndarray) -> float:
    """NaN outside the coder's range."""
    return float(np.exp(np.interp(np.log(at), known, values, left=np.nan, right=np.nan)))
