"""Spectra as (band, place), and the three large products that the KLT takes of them.

Rounded to int16 they take half the memory, and processors multiply them twice as fast. That is
exact enough while they lie within a few thousand noise deviations of their mean.
"""

from dataclasses import dataclass

import numpy as np

from hsicompress._codec.predictive.engine.covariance import LONGEST_STRETCH, ROWS, add_products
from hsicompress._codec.transform_coding.klt.product_terms import TERMS
from hsicompress._jit import inlined, kernel
from hsicompress._jit.aligned import staggered_empty
from hsicompress._jit.lanes import LANES, as_float32, full16, in_order, load16, pair_products, store
from hsicompress._jit.scalars import at

CHUNK = 2048  # places
MOST_POWER_FOR_FLOAT32 = 2e6  # its errors then stay near a hundredth of the noise's power
LARGEST_LEVEL, LARGEST_SUM = 2**15 - 1, 2**30  # the second leaves room for the factors' rounding
CELLS_PER_SUM = LONGEST_STRETCH // 8  # `add_products` keeps eight sums for each pair of rows
PROJECTED_AT_ONCE = 256  # places


@dataclass
class Spectra:
    """Spectra in float32."""

    values: np.ndarray

    def replace(self, bands: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
        """Write `values` (band, place) to these bands at these places."""
        self.values[np.ix_(bands, places)] = values

    def scatter(self, precision: type = np.float32) -> np.ndarray:
        """Return the bands' products with each other."""
        places, total = self.values.shape[1], np.zeros((len(self.values),) * 2)
        for start in range(0, places, CHUNK):
            chunk: np.ndarray = self.values[:, start : start + CHUNK].astype(precision, copy=False)
            total += chunk @ chunk.T
            if precision is np.float32 and total.trace() > MOST_POWER_FOR_FLOAT32 * places:
                return self.scatter(np.float64)
        return total

    def scores(self, vectors: np.ndarray) -> np.ndarray:
        """Return the products with (vector, band) `vectors`, as float32 (vector, place)."""
        return vectors.astype(np.float32) @ self.values

    def loadings(self, pictures: np.ndarray) -> np.ndarray:
        """Return the products with (picture, place) `pictures` of norm 1, as (picture, band)."""
        return (self.values @ pictures.T).T


@dataclass
class RoundedSpectra(Spectra):
    """Spectra whose products are taken from a rounded copy."""

    levels: np.ndarray  # from `empty_levels`
    gain: float  # levels to a unit
    peak: int  # no level is larger, and this is not 0

    def replace(self, bands: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
        values = values.clip(-self.peak / self.gain, self.peak / self.gain)
        super().replace(bands, places, values)
        self.levels[np.ix_(bands, places)] = np.rint(values * self.gain)

    def scatter(self, precision: type = np.float32) -> np.ndarray:
        bands, places = self.values.shape
        stretch = min(LARGEST_SUM // self.peak**2 * 8 // LANES * LANES, LONGEST_STRETCH)
        lower = self._products(range(bands), stretch)
        total = np.where(np.tri(bands, dtype=bool), lower, lower.T)
        total.flat[:: bands + 1] -= places / 12  # what rounding adds
        return total / self.gain**2

    def scores(self, vectors: np.ndarray) -> np.ndarray:
        (count, bands), places = vectors.shape, self.values.shape[1]
        scale = min(LARGEST_SUM / self.peak / abs(vectors).sum(1).max(initial=1), LARGEST_LEVEL)
        weights = np.zeros((count + -count % ROWS, bands + bands % 2), np.int16)
        weights[:count, :bands] = np.rint(vectors * scale)
        scores = np.empty((len(weights), places + -places % LANES), np.float32)
        part = staggered_empty(weights.shape[1], PROJECTED_AT_ONCE, np.int16)
        unit = np.float32(1 / (scale * self.gain))
        _project(self.levels, weights.view(np.int32), unit, part, scores)
        return np.ascontiguousarray(scores[:count, :places])

    def loadings(self, pictures: np.ndarray) -> np.ndarray:
        bands, places = self.values.shape
        scale = min(LARGEST_SUM / (self.peak * CELLS_PER_SUM**0.5), LARGEST_LEVEL - 1)
        self.levels[bands : bands + len(pictures), :places] = np.rint(pictures * np.float32(scale))
        products = self._products(range(bands, bands + len(pictures)), LONGEST_STRETCH)
        return products.T / (scale * self.gain)

    def _products(self, others: range, stretch: int) -> np.ndarray:
        """Return the products of the bands with these rows. Of two bands, the later comes first."""
        bands, places = self.values.shape
        products = np.zeros((bands + ROWS, len(others) + 1))
        _multiply(self.levels, (bands, places), others.start, others.stop, stretch, products)
        return products[:bands, :-1]


def empty_levels(bands: int, places: int) -> np.ndarray:
    """Make room for rounded spectra, with rows to spare for pictures, and zeros after each row."""
    levels = staggered_empty(bands + len(TERMS) + ROWS, places, np.int16)
    levels[:, places:] = 0
    return levels


@inlined
def round_row(values: np.ndarray, gain: int, levels: np.ndarray) -> int:
    """Write `values`, times `gain`, to `levels`. Return their largest size, or LARGEST_LEVEL."""
    peak, most = np.int32(1), np.float32(LARGEST_LEVEL)
    for place in range(len(values)):
        scaled = values[place] * np.float32(gain)
        scaled = scaled if scaled < most else most
        level = np.int32(np.rint(scaled if scaled > -most else -most))
        levels[place], peak = level, max(peak, np.int32(abs(level)))
    return int(peak)


@kernel
def _multiply(
    levels: np.ndarray,
    shape: tuple[int, int],
    first: int,
    end: int,
    stretch: int,
    products: np.ndarray,
) -> None:
    """Add to `products` (band, other) those with the rows of `levels` from `first` to `end`.

    `shape` is that of the spectra. Sums stay in int32 for a `stretch` of places.
    """
    bands, places = shape
    for start in range(0, places, stretch):
        for band in range(0, bands, ROWS):
            for other in range(first, end if first else min(band + ROWS, end), 2):
                place, stop = band * products.shape[1] + other - first, min(start + stretch, places)
                add_products(levels, band, other, start, stop, products, place)


@kernel
def _project(
    levels: np.ndarray, weights: np.ndarray, unit: np.float32, part: np.ndarray, scores: np.ndarray
) -> None:
    """Write `weights` @ `levels`, times `unit`, to `scores` (vector, place).

    A weight holds those of two bands. `part` is scratch for some places of all bands.
    """
    (count, pairs), places, stride = weights.shape, scores.shape[1], part.shape[1]
    for start in range(0, places, PROJECTED_AT_ONCE):
        width = min(PROJECTED_AT_ONCE, places - start)
        for band in range(len(part)):
            for x in range(0, width, LANES):
                store(part, band * stride + x, load16(levels, band * levels.shape[1] + start + x))
        for x in range(0, width, LANES):
            for vector in range(0, count, ROWS):
                a = b = c = d = full16(0)
                for pair in range(pairs):
                    source, weight = 2 * pair * stride + x, vector * pairs + pair
                    even, odd = load16(part, source), load16(part, source + stride)
                    a = a + pair_products(even, odd, at(weights, weight))
                    b = b + pair_products(even, odd, at(weights, weight + pairs))
                    c = c + pair_products(even, odd, at(weights, weight + 2 * pairs))
                    d = d + pair_products(even, odd, at(weights, weight + 3 * pairs))
                for row, sums in enumerate((a, b, c, d)):
                    target = (vector + row) * places + start + x
                    store(scores, target, as_float32(in_order(sums)) * unit)
