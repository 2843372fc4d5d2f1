"""Spectral mode: a KLT across a tile's stabilised bands, whose components go to the coder.

The noise is equal in all bands, so it spreads evenly over the components while the signal
gathers in a few. The rest are not coded at all, which removes the noise that they hold. The
strongest components, the leaders, go first, because their products predict part of the others.
"""

from dataclasses import dataclass

import numpy as np

from hsicompress._codec.transform_coding.coders.interface import Coder
from hsicompress._codec.transform_coding.klt import product_terms
from hsicompress._codec.transform_coding.klt.covariance import impute_and_measure
from hsicompress._codec.transform_coding.klt.loadings import (
    decode_rows,
    encode_rows,
    exponents_of,
    norms_of,
)
from hsicompress._codec.transform_coding.klt.patches import Patches
from hsicompress._codec.transform_coding.quantise.trellis import distortion_per_byte
from hsicompress._codec.transform_coding.transform.matrix import mix
from hsicompress._core.bytestream import BrokenStream, Reader, sized, varint

NOISE_STEP = 3.5  # at this step, components of variance 1 are just not worth coding
LEADING_POWER, KEPT_POWER = 16, 3  # times the power that is just not worth coding


@dataclass
class _Components:
    stream: bytes
    basis: np.ndarray  # (component, band)
    planes: np.ndarray  # as restored
    passed: np.ndarray  # the share of each band's noise that they carry


def encode(
    planes: np.ndarray, holes: np.ndarray, steps: np.ndarray, coder: Coder
) -> tuple[bytes, np.ndarray, np.ndarray]:
    """Return the stream, the planes as it restores them, and the noise that passes in each."""
    bands, shape, step = len(planes), planes.shape[1:], steps.max()
    pixels = planes.reshape(bands, -1)
    if (steps != step).any():
        pixels = pixels * (step / steps).astype(np.float32)[:, None]
    area, worthless = pixels.shape[1], (step / NOISE_STEP) ** 2
    # A coarse step still pays on a weak component that is smooth; the coder finds out.
    floor = (1 + np.sqrt(bands / area)) ** 2 * min(worthless, 1)
    covariance = impute_and_measure(pixels, holes.reshape(bands, -1))
    powers, vectors = _strongest(covariance, floor)
    count = min(
        int(np.sum(powers > LEADING_POWER * max(worthless, floor))), product_terms.MOST_LEADERS
    )
    leaders = _code(powers[:count], vectors[:count], pixels, None, shape, step, coder)

    outside = np.eye(bands) - np.linalg.pinv(leaders.basis) @ leaders.basis
    whitening = (vectors[count:] / np.sqrt(area * powers[count:, None])) @ outside
    terms, exact_loadings = product_terms.choose_terms(leaders.planes, pixels, whitening)
    term_planes = product_terms.orthonormal_terms(leaders.planes, terms)
    exact_loadings = exact_loadings @ outside
    rows, loadings = encode_rows(exact_loadings, step)
    remaining = outside @ covariance @ outside - exact_loadings.T @ exact_loadings / area
    predicted = loadings, term_planes.reshape(-1, area)
    # What is left lies among the components found before, which makes its analysis small.
    span = np.linalg.qr(outside @ vectors[len(leaders.basis) :].T)[0].T
    powers, vectors = _strongest(span @ remaining @ span.T, floor)
    others = _code(powers, vectors @ span, pixels, predicted, shape, step, coder)

    term_stream = sized(bytes(terms)) + b"".join(map(sized, rows))
    basis = np.vstack([leaders.basis, loadings, others.basis])
    sources = np.concatenate([leaders.planes, term_planes, others.planes])
    passed = leaders.passed + others.passed
    # Loadings fitted to these very pixels carry a little of their noise as well.
    passed += (1 - passed) * min(len(basis) / area, 1)
    return (
        leaders.stream + term_stream + others.stream,
        mix((basis * steps / step).T, sources),
        passed,
    )


def decode(
    stream: bytes,
    shape: tuple[int, int],
    steps: np.ndarray,
    coder: Coder,
    wanted: np.ndarray,
    crop: tuple[slice, slice],
) -> np.ndarray:
    """Return a crop of the planes at the `wanted` places among those that were coded."""
    reader, bands, step = Reader(stream), len(steps), steps.max()
    leading_basis, leaders = _read(reader, product_terms.MOST_LEADERS, bands, shape, step, coder)
    terms = list(reader.sized())
    if len(set(terms)) < len(terms) or set(terms) - set(product_terms.candidates(len(leaders))):
        raise BrokenStream("a tile names an impossible term")
    loadings = decode_rows([reader.sized() for _ in terms], bands, step)
    other_basis, others = _read(reader, bands, bands, shape, step, coder)
    basis = np.vstack([leading_basis, loadings, other_basis])
    sources = np.concatenate([leaders, product_terms.orthonormal_terms(leaders, terms), others])
    cropped = np.ascontiguousarray(sources[:, crop[0], crop[1]])
    planes = mix((basis * steps / step).T[wanted], cropped)
    if rest := reader.rest():
        tents, levels = Patches.unpack(rest, bands, shape)
        Patches(tents, levels[:, wanted]).add_to(planes, steps[wanted], shape, crop)
    return planes


def _strongest(covariance: np.ndarray, floor: float) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues above the floor, largest first, and their vectors as rows."""
    powers, vectors = np.linalg.eigh(covariance)
    return powers[powers > floor][::-1], vectors.T[powers > floor][::-1]


def _code(
    powers: np.ndarray,
    vectors: np.ndarray,
    pixels: np.ndarray,
    predicted: tuple[np.ndarray, np.ndarray] | None,
    shape: tuple[int, ...],
    step: float,
    coder: Coder,
) -> _Components:
    """Code these components of the pixels, less what is `predicted`, as far as they pay."""
    if not len(powers):
        return _Components(varint(0), vectors, np.zeros((0, *shape), np.float32), vectors.sum(0))
    exponents = exponents_of(pixels.shape[1] * powers, step)
    rows, loadings = encode_rows(vectors * norms_of(exponents, step), step)
    basis = loadings / norms_of(exponents, step)
    # Exact vectors analyse: through rounded ones the far stronger leaders would leak in.
    analysis = np.linalg.pinv(vectors @ basis.T, rcond=0.1) @ vectors
    scores = analysis.astype(np.float32) @ pixels
    if predicted is not None:
        scores -= (analysis @ predicted[0].T).astype(np.float32) @ predicted[1]
    scores = scores.reshape(-1, *shape)
    coded = coder.encode(scores, np.full(len(scores), step), True)
    parts = [
        bytes([exponent]) + sized(row) + sized(stream)
        for exponent, row, stream in zip(exponents, rows, coded.streams, strict=True)
    ]
    gained = np.einsum("cyx,cyx->c", coded.restored, 2 * scores - coded.restored)
    worth = np.cumsum(gained - distortion_per_byte(step) * np.array([len(part) for part in parts]))
    # In a tile of few pixels nothing pays for its own loadings, but strong signal must stay.
    strong = np.sum(powers > KEPT_POWER * (step / NOISE_STEP) ** 2)
    kept = max(int(np.argmax(np.append(0, worth))), int(strong))
    passed = coded.passed[:kept] @ (basis * analysis)[:kept]
    stream = varint(kept) + b"".join(parts[:kept])
    return _Components(stream, basis[:kept], coded.restored[:kept], passed)


def _read(
    reader: Reader, most: int, bands: int, shape: tuple[int, int], step: float, coder: Coder
) -> tuple[np.ndarray, np.ndarray]:
    """Return components' basis and planes."""
    parts = [
        (reader.take(1)[0], reader.sized(), reader.sized()) for _ in range(reader.varint(most))
    ]
    if not parts:
        return np.zeros((0, bands)), np.zeros((0, *shape), np.float32)
    exponents, rows, streams = map(list, zip(*parts, strict=True))
    basis = decode_rows(rows, bands, step) / norms_of(np.array(exponents), step)
    return basis, coder.decode(streams, shape, np.full(len(parts), step), True)
