"""Spectral mode: a KLT across a tile's stabilised bands, whose components go to the coder.

The noise is equal in all bands, so it spreads evenly over the components while the signal
gathers in a few. The rest are not coded at all, which removes the noise that they hold. The
strongest components, the leaders, go first, because their products predict part of the others.
"""

from dataclasses import dataclass

import numpy as np

from hsicompress._codec.transform_coding.coders import make_coder
from hsicompress._codec.transform_coding.coders.interface import Coder
from hsicompress._codec.transform_coding.klt import product_terms
from hsicompress._codec.transform_coding.klt.eigenvectors import strongest
from hsicompress._codec.transform_coding.klt.patches import Patches
from hsicompress._codec.transform_coding.klt.rotation import cheapest_rotation
from hsicompress._codec.transform_coding.klt.subspace import (
    Principal,
    Subspace,
    noise_ceiling,
    signal_subspace,
)
from hsicompress._codec.transform_coding.klt.term_choice import choose_terms
from hsicompress._codec.transform_coding.quantise.trellis import distortion_per_byte
from hsicompress._codec.transform_coding.transform.matrix import mix
from hsicompress._core.bytestream import BrokenStream, Reader, sized, varint

NOISE_STEP = 3.5  # at this step, components of variance 1 are just not worth coding
LEADING_POWER, KEPT_POWER = 16, 3  # times the power that is just not worth coding
_LOADINGS_CODER = make_coder("dct")


@dataclass
class _Components:
    """Some coded components of a tile."""

    stream: bytes
    basis: np.ndarray  # (component, band)
    planes: np.ndarray  # as restored
    passed: np.ndarray  # the share of each band's noise that they carry


def encode(
    planes: np.ndarray, holes: np.ndarray, steps: np.ndarray, coder: Coder, in_haste: bool
) -> tuple[bytes, np.ndarray, np.ndarray]:
    """Code a tile's planes. Return the stream, the restored planes, and the noise left in each."""
    bands, shape, step = len(planes), planes.shape[1:], steps.max()
    if (steps != step).any():
        planes = planes * (step / steps).astype(np.float32)[:, None, None]
    area, worthless = planes[0].size, (step / NOISE_STEP) ** 2
    # A coarse step still pays on a weak component that is smooth; the coder finds out.
    floor = noise_ceiling(bands, area) * min(worthless, 1)
    subspace = signal_subspace(planes, holes, min(worthless, 1), in_haste)
    leading = subspace.principal(LEADING_POWER * max(worthless, floor), product_terms.MOST_LEADERS)
    leaders = _code(leading, shape, step, coder)

    terms = choose_terms(leaders.planes, subspace.scores[len(leading.powers) :], bands, in_haste)
    term_planes = product_terms.orthonormal_terms(leaders.planes, terms)
    predictors = term_planes.reshape(-1, area)
    exact_loadings = subspace.pixels.loadings(predictors)
    exact_loadings = exact_loadings - exact_loadings @ np.linalg.pinv(leaders.basis) @ leaders.basis
    rows, loadings = _encode_loadings(exact_loadings, step)
    rest = _remainder(subspace, leaders.basis, predictors, exact_loadings, loadings, floor)
    others = _code(rest, shape, step, coder)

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
    loadings = _decode_loadings([reader.sized() for _ in terms], bands, step)
    other_basis, others = _read(reader, bands, bands, shape, step, coder)
    basis = np.vstack([leading_basis, loadings, other_basis])
    sources = np.concatenate([leaders, product_terms.orthonormal_terms(leaders, terms), others])
    cropped = np.ascontiguousarray(sources[:, crop[0], crop[1]])
    planes = mix((basis * steps / step).T[wanted], cropped)
    if rest := reader.rest():
        tents, levels = Patches.unpack(rest, bands, shape)
        Patches(tents, levels[:, wanted]).add_to(planes, steps[wanted], shape, crop)
    return planes


def _remainder(
    subspace: Subspace,
    leading_basis: np.ndarray,
    predictors: np.ndarray,
    exact_loadings: np.ndarray,
    loadings: np.ndarray,
    floor: float,
) -> Principal:
    """Return the components of what the leaders and the terms leave, down to a power of `floor`."""
    vectors, scores, covariance, _ = subspace
    # They stand at right angles to the leaders as those were rounded.
    span = np.linalg.qr(vectors @ leading_basis.T, "complete")[0].T[len(leading_basis) :]
    predicted = span @ vectors @ exact_loadings.T
    remaining = span @ covariance @ span.T - predicted @ predicted.T / scores.shape[1]
    powers, turn = strongest(remaining, floor)
    directions = turn @ span
    left = directions.astype(np.float32) @ scores
    left -= (directions @ vectors @ loadings.T).astype(np.float32) @ predictors
    return Principal(powers, directions @ vectors, left)


def _code(components: Principal, shape: tuple[int, ...], step: float, coder: Coder) -> _Components:
    """Code these components, as far as they pay."""
    powers, vectors, scores = components
    if not len(powers):
        return _Components(varint(0), vectors, np.zeros((0, *shape), np.float32), vectors.sum(0))
    rotation = cheapest_rotation(scores.reshape(-1, *shape), (step / NOISE_STEP) ** 2)
    rotation = rotation[np.argsort(-(rotation**2) @ powers)]
    powers, vectors = rotation**2 @ powers, rotation @ vectors
    exponents = _norm_exponents(scores.shape[1] * powers, step)
    rows, loadings = _encode_loadings(vectors * _norms(exponents, step), step)
    basis = loadings / _norms(exponents, step)
    # Exact vectors analyse: through rounded ones the far stronger leaders would leak in.
    unmixing = np.linalg.pinv(vectors @ basis.T, rcond=0.1)
    analysis = unmixing @ vectors
    scores = ((unmixing @ rotation).astype(np.float32) @ scores).reshape(-1, *shape)
    coded = coder.encode(scores, np.full(len(scores), step), True)
    parts = [
        bytes([exponent]) + sized(row) + sized(stream)
        for exponent, row, stream in zip(exponents, rows, coded.streams, strict=True)
    ]
    before, after = (planes.reshape(len(planes), -1) for planes in (scores, coded.restored))
    gained = 2 * np.vecdot(after, before) - np.vecdot(after, after)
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
    """Decode some components. Return their basis and their planes."""
    parts = [
        (reader.take(1)[0], reader.sized(), reader.sized()) for _ in range(reader.varint(most))
    ]
    if not parts:
        return np.zeros((0, bands)), np.zeros((0, *shape), np.float32)
    exponents, rows, streams = map(list, zip(*parts, strict=True))
    basis = _decode_loadings(rows, bands, step) / _norms(np.array(exponents), step)
    return basis, coder.decode(streams, shape, np.full(len(parts), step), True)


def _encode_loadings(rows: np.ndarray, step: float) -> tuple[list[bytes], np.ndarray]:
    """Code each component's loadings, times its norm, as an image of one row.

    An error in a loading then costs what an error in any other coefficient does, so each basis
    vector is stored just as finely as its component is strong.
    """
    if not len(rows):
        return [], rows
    images = np.ascontiguousarray(rows[:, None], np.float32)
    coded = _LOADINGS_CODER.encode(images, np.full(len(rows), step), True)
    return coded.streams, coded.restored[:, 0].astype(np.float64)


def _decode_loadings(streams: list[bytes], bands: int, step: float) -> np.ndarray:
    if not streams:
        return np.zeros((0, bands))
    images = _LOADINGS_CODER.decode(streams, (1, bands), np.full(len(streams), step), True)
    return images[:, 0].astype(np.float64)


def _norm_exponents(energies: np.ndarray, step: float) -> np.ndarray:
    """Return the stored form of norms, which are the step times a power of the root of 2."""
    return np.rint(np.log2(energies / step**2)).clip(0, 255).astype(np.uint8)


def _norms(exponents: np.ndarray, step: float) -> np.ndarray:
    return step * 2 ** (exponents[:, None] / 2)
