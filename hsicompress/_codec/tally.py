"""Each band's coding errors, as measured on the samples that decoding will return."""

from dataclasses import dataclass

import numpy as np

from hsicompress._jit import summing_kernel

SUMMED_AT_ONCE = 1 << 15  # so many numbers of 16 bits add up within 32


@dataclass
class Tally:
    """The sums, by band, from which the report works out the errors of one tile or of many."""

    denoised: np.ndarray  # the samples, each counted by the share of its noise that is gone
    squared_error: np.ndarray
    largest_error: np.ndarray
    own_bytes: np.ndarray  # where bands share a stream, each one's part of it; else zeros

    @classmethod
    def untouched(cls, valid_counts: np.ndarray) -> "Tally":
        return cls(*np.zeros((4, len(valid_counts))))

    def record(
        self,
        bands: np.ndarray,
        counts: np.ndarray,
        squared: np.ndarray,
        largest: np.ndarray,
        retained_noise: np.ndarray | float = 0.0,
    ) -> None:
        self.denoised[bands] = counts * (1 - retained_noise)
        self.squared_error[bands], self.largest_error[bands] = squared, largest

    def retained_noise(self, valid_counts: np.ndarray) -> np.ndarray:
        """Return the share of each band's noise that the restored cube still holds."""
        return 1 - self.denoised / np.maximum(valid_counts, 1)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.denoised + other.denoised,
            self.squared_error + other.squared_error,
            np.maximum(self.largest_error, other.largest_error),
            self.own_bytes + other.own_bytes,
        )


def measure(
    source: np.ndarray, restored: np.ndarray, skipped: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each band's number of samples, their squared error and their largest error."""
    counts, squared, largest = np.empty((3, len(source)))
    arrays = *comparable(source, restored), skipped
    before, after, marks = (array.reshape(len(source), -1) for array in arrays)
    kernel = _measure_short if is_short(source.dtype) else _measure
    kernel(before, after, marks, counts, squared, largest)
    return counts, squared, largest


def is_short(dtype: np.dtype) -> bool:
    """Whether a type is an integer of up to 16 bits, which kernels can take in 32-bit lanes."""
    return dtype.kind != "f" and dtype.itemsize <= 2


def comparable(source: np.ndarray, restored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return two arrays with the same difference, which float64 takes without losing low bits."""
    if source.dtype.kind == "f" or source.itemsize < 8:
        return source, restored
    distance = (np.maximum(source, restored) - np.minimum(source, restored)).view(np.uint64)
    return np.where(source < restored, -1.0, 1.0) * distance, np.zeros(source.shape)


@summing_kernel
def _measure(
    source: np.ndarray,
    restored: np.ndarray,
    skipped: np.ndarray,
    counts: np.ndarray,
    squared: np.ndarray,
    largest: np.ndarray,
) -> None:
    """Compare two (band, sample) arrays where not `skipped`. Writes the last three, by band."""
    for band in range(len(source)):
        before, after, marks = source[band], restored[band], skipped[band]
        count, total, most = 0, 0.0, np.int64(0)
        for index in range(len(before)):
            difference = np.float64(before[index]) - np.float64(after[index])
            error = np.float64(0.0 if marks[index] else abs(difference))
            total, count = total + error * error, count + (not marks[index])
            bits = error.view(np.int64)  # sizes order as their bits, which vectorises
            most = bits if bits > most else most
        counts[band], squared[band], largest[band] = count, total, np.int64(most).view(np.float64)


@summing_kernel
def _measure_short(
    source: np.ndarray,
    restored: np.ndarray,
    skipped: np.ndarray,
    counts: np.ndarray,
    squared: np.ndarray,
    largest: np.ndarray,
) -> None:
    """Do as `_measure`, for integers of up to 16 bits, whose errors and their squares fit 32.

    The squares' halves are summed apart, because a sum of 64 bits would halve the lanes.
    """
    for band in range(len(source)):
        counts[band] = squared[band] = most = np.int32(0)
        for start in range(0, source.shape[1], SUMMED_AT_ONCE):
            before = source[band, start : start + SUMMED_AT_ONCE]
            after, marks = restored[band, start:], skipped[band, start:]
            count = upper = lower = np.int32(0)
            for index in range(len(before)):
                coded = np.int32(not marks[index])
                difference = np.int32(np.int32(before[index]) - np.int32(after[index]))
                error = np.int32(max(difference, np.int32(-difference)) & -coded)
                square = np.uint32(error * error)
                upper, lower = np.int32(upper + (square >> 16)), np.int32(lower + (square & 0xFFFF))
                count, most = np.int32(count + coded), max(most, error)
            counts[band] += count
            squared[band] += 65536.0 * upper + lower
        largest[band] = most
