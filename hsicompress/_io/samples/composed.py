"""Stores that show the samples of other stores in another arrangement."""

import numpy as np

from hsicompress._io.samples.store import Box, Store


class StackedStore(Store):
    """Images, each a store of shape (1, y, x), as the planes of one array."""

    def __init__(self, parts: list[Store]) -> None:
        self.parts, self.shape = parts, (len(parts), *parts[0].shape[1:])
        self.dtype = np.result_type(*(part.dtype for part in parts))

    def fill(self, out: np.ndarray, box: Box) -> None:
        for plane, part in zip(out, self.parts[box[0]], strict=True):
            plane[...] = part.take((slice(0, 1), *box[1:]))[0]

    def close(self) -> None:
        for part in self.parts:
            part.close()


class FlippedStore(Store):
    """An array whose second axis runs backwards: the file holds its last line first."""

    def __init__(self, source: Store) -> None:
        self.source, self.shape, self.dtype = source, source.shape, source.dtype

    def fill(self, out: np.ndarray, box: Box) -> None:
        lines = slice(self.shape[1] - box[1].stop, self.shape[1] - box[1].start)
        out[...] = self.source.take((box[0], lines, box[2]))[:, ::-1]

    def close(self) -> None:
        self.source.close()


class UnfoldedStore(Store):
    """A matrix of shape (1, a, b) whose axis of pixels is cut into runs of `period`."""

    def __init__(self, source: Store, pixel_axis: int, period: int) -> None:
        self.source, self.pixel_axis, self.period = source, pixel_axis, period
        bands, runs = source.shape[3 - pixel_axis], source.shape[pixel_axis] // period
        self.shape = (runs, period, bands) if pixel_axis == 1 else (bands, runs, period)
        self.dtype = source.dtype

    def fill(self, out: np.ndarray, box: Box) -> None:
        runs = box[self.pixel_axis - 1]
        pixels = slice(runs.start * self.period, runs.stop * self.period)
        if self.pixel_axis == 1:
            matrix = self.source.take((slice(0, 1), pixels, box[2]))
            out[...] = matrix.reshape(len(out), self.period, -1)[:, box[1]]
        else:
            matrix = self.source.take((slice(0, 1), box[0], pixels))
            out[...] = matrix.reshape(len(out), -1, self.period)[:, :, box[2]]

    def close(self) -> None:
        self.source.close()
