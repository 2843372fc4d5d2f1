"""Spectral mode: a KLT across a tile's stabilised bands, whose components go to the coder.

The noise is equal in all bands, so it spreads evenly over the components while the signal
gathers in a few. The rest are not coded at all, which removes the noise that they hold.
"""

import numpy as np

from hsicompress._bytes import Reader, sized, varint
from hsicompress._coders import make_coder
from hsicompress._coders.interface import Coder
from hsicompress._coders.matrix import mix
from hsicompress._coders.trellis import byte_price

NOISE_STEP = 3.5  # at this step, components of variance 1 are just not worth coding
CHUNK = 2048  # pixels
IMPUTING_SWEEPS = 3

# A component's loadings, times its norm, are an image of one row and are coded as such: an error
# in one of them then costs what an error in any other coefficient does.
_BASIS_CODER = make_coder("dct")


def encode(
    planes: np.ndarray, holes: np.ndarray, steps: np.ndarray, coder: Coder
) -> tuple[bytes, np.ndarray, np.ndarray]:
    """Return the stream, the planes as it restores them, and the noise that passes in each."""
    bands, height, width = planes.shape
    step, area = steps.max(), height * width
    pixels = planes.reshape(bands, area) * np.float32(step / steps)[:, None]
    powers, vectors = np.linalg.eigh(_covariance(pixels, holes.reshape(bands, area)))
    noise_edge = (1 + np.sqrt(bands / area)) ** 2
    count = np.count_nonzero(powers > noise_edge * min(step / NOISE_STEP, 1) ** 2)
    if not count:
        return varint(0), np.zeros_like(planes), np.zeros(bands)
    # Norms are kept as powers of the root of 2.
    exponents = (
        np.rint(np.log2(area * powers[::-1][:count] / step**2)).clip(0, 255).astype(np.uint8)
    )
    loadings = vectors[:, ::-1][:, :count].T * _norms(exponents, step)
    loadings *= np.where(loadings.sum(1, keepdims=True) < 0, -1, 1)
    equal = np.full(count, step)
    rows = _BASIS_CODER.encode(np.ascontiguousarray(loadings[:, None], np.float32), equal, True)
    basis = rows.restored[:, 0] / _norms(exponents, step)
    analysis = np.linalg.solve(basis @ basis.T + 1e-9 * np.eye(count), basis)
    scores = (np.float32(analysis) @ pixels).reshape(count, height, width)
    coded = coder.encode(scores, equal, True)
    parts = [
        bytes([exponent]) + sized(row) + sized(stream)
        for exponent, row, stream in zip(exponents, rows.streams, coded.streams, strict=True)
    ]
    gained = np.einsum("cyx,cyx->c", coded.restored, 2 * scores - coded.restored)
    worth = np.cumsum(gained - byte_price(step) * np.array([len(part) for part in parts]))
    kept = int(np.argmax(np.append(0, worth)))
    restored = _synthesise(basis[:kept], coded.restored[:kept], steps / step)
    passed = coded.passed[:kept] @ (basis * analysis)[:kept]
    # Loadings fitted to these very pixels carry a little of their noise as well.
    passed += (1 - passed) * min(kept / area, 1)
    return varint(kept) + b"".join(parts[:kept]), restored, passed


def decode(
    stream: bytes, shape: tuple[int, int], steps: np.ndarray, coder: Coder, wanted: np.ndarray
) -> np.ndarray:
    """Return the planes at the `wanted` places among those that were coded."""
    reader, step = Reader(stream), steps.max()
    count = reader.varint(len(steps))
    parts = [(reader.take(1)[0], reader.sized(), reader.sized()) for _ in range(count)]
    reader.finish()
    if not count:
        return np.zeros((len(wanted), *shape), np.float32)
    exponents, rows, streams = map(list, zip(*parts, strict=True))
    equal = np.full(count, step)
    loadings = _BASIS_CODER.decode(rows, (1, len(steps)), equal, True)[:, 0]
    basis = loadings / _norms(np.array(exponents), step)
    scores = coder.decode(streams, shape, equal, True)
    return _synthesise(basis[:, wanted], scores, steps[wanted] / step)


def _norms(exponents: np.ndarray, step: float) -> np.ndarray:
    return step * 2 ** (exponents[:, None] / 2)


def _synthesise(basis: np.ndarray, scores: np.ndarray, gains: np.ndarray) -> np.ndarray:
    return mix((basis * gains).T, scores)


def _covariance(pixels: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """Also puts, where only some of a pixel's bands are missing, what its others predict."""
    missing = np.count_nonzero(holes, axis=0) if holes.any() else np.zeros(pixels.shape[1])
    partial = np.flatnonzero((missing > 0) & (missing < len(pixels)))
    total = _scatter(pixels)
    if len(partial):
        values, gaps = pixels[:, partial].astype(np.float64), holes[:, partial]
        others = total - values @ values.T
        trusted = others if pixels.shape[1] - len(partial) > 4 * len(pixels) else total
        precision = np.linalg.inv(trusted + 0.1 * pixels.shape[1] * np.eye(len(pixels)))
        for _ in range(IMPUTING_SWEEPS):
            for band in np.flatnonzero(gaps.any(1)):
                surprise = precision[band] @ values / precision[band, band]
                values[band] -= surprise * gaps[band]
        pixels[:, partial], total = values, others + values @ values.T
    return total / pixels.shape[1]


def _scatter(pixels: np.ndarray) -> np.ndarray:
    """In float64: the noise is a millionth of the first component's power, or less."""
    total = np.zeros((len(pixels), len(pixels)))
    for start in range(0, pixels.shape[1], CHUNK):
        chunk = pixels[:, start : start + CHUNK].astype(np.float64)
        total += chunk @ chunk.T
    return total
