"""A component's loadings, times its norm, are an image of one row and are coded as one.

An error in a loading then costs what an error in any other coefficient does, so each basis vector
is stored just as finely as its component is strong.
"""

import numpy as np

from hsicompress._codec.transform_coding.coders import make_coder

_CODER = make_coder("dct")


def encode_rows(rows: np.ndarray, step: float) -> tuple[list[bytes], np.ndarray]:
    if not len(rows):
        return [], rows
    images = np.ascontiguousarray(rows[:, None], np.float32)
    coded = _CODER.encode(images, np.full(len(rows), step), True)
    return coded.streams, coded.restored[:, 0].astype(np.float64)


def decode_rows(streams: list[bytes], bands: int, step: float) -> np.ndarray:
    if not streams:
        return np.zeros((0, bands))
    images = _CODER.decode(streams, (1, bands), np.full(len(streams), step), True)
    return images[:, 0].astype(np.float64)


def exponents_of(energies: np.ndarray, step: float) -> np.ndarray:
    """Norms are stored as the step times a power of the root of 2."""
    return np.rint(np.log2(energies / step**2)).clip(0, 255).astype(np.uint8)


def norms_of(exponents: np.ndarray, step: float) -> np.ndarray:
    return step * 2 ** (exponents[:, None] / 2)
