"""Comparing a source's cube with a compressed one: every sample, and the metadata."""

import json
from dataclasses import replace

import numpy as np

from hsicompress._container.contents import Contents
from hsicompress._container.cube import CompressedCube
from hsicompress._core.cube import Cube
from hsicompress._io.files.left_out import listed
from hsicompress._jobs.against.archives import (
    DIFFERS,
    EQUIVALENT,
    HELD,
    LOSSY,
)
from hsicompress._pipeline.provenance import SOURCE_DIGEST, source_digest, tile_checksum
from hsicompress._pipeline.regions import read_region, regions, split_into_tiles
from hsicompress._pipeline.runner import Runner
from hsicompress._product.format.raw import same_bits

# Another processor's floating point may move a decoded sample by its last bit.
_ERROR_MARGIN, _MSE_MARGIN = 1.01, 0.02
OTHER_SAMPLES = "its samples are not those that were compressed"
_NO_DIGEST = (
    "the compressed file is too old to have a digest of its source. The errors are those of its "
    "report, but a change smaller than they are would not be seen"
)


def compare(source: Cube, kept: CompressedCube, runner: Runner) -> tuple[str, str]:
    """Return the status of a source of the kept cube's shape and type, and a message."""
    status, message = _SampleComparison(source, kept).run(runner)
    if status in HELD and (changed := _changed_metadata(source, kept.container.contents)):
        return DIFFERS, f"its metadata is not what was kept: {listed(changed)}"
    return status, message


def _changed_metadata(cube: Cube, contents: Contents) -> list[str]:
    """Name the fields that are not the source's, except those that compressing sets."""
    source, kept = cube.metadata, contents.metadata
    kept = replace(kept, history=kept.history[:-1], interleave=source.interleave)
    if source.nodata is None or contents.settings.get("nodata") is not None:
        kept = replace(kept, nodata=source.nodata)
    if (contents.status == "dropped").any():
        kept = replace(kept, good_bands=source.good_bands)
    one, other = (json.loads(metadata.to_json()) for metadata in (source, kept))
    names = sorted(name for name in one | other if one.get(name) != other.get(name))
    return [name.replace("_", " ") for name in names]


class _TooFar(Exception):
    """A source's sample is further from the decoded one than the report allows."""


class _SampleComparison:
    """Decodes a compressed cube, and measures it against a source as the encoder did."""

    def __init__(self, source: Cube, kept: CompressedCube) -> None:
        contents = kept.container.contents
        self.source, self.kept, self.digest = source, kept, contents.record.get(SOURCE_DIGEST)
        self.measures, self.dropped = contents.measures, contents.status == "dropped"
        self.is_lossless = "sha256" in contents.record
        reported = np.nan_to_num(self.measures["max_error"])
        slack = (reported > 0) * (kept.dtype.kind != "f")
        self.allowed = np.where(self.dropped, np.inf, reported * _ERROR_MARGIN + slack)

    def run(self, runner: Runner) -> tuple[str, str]:
        """Return the status and the message."""
        grid = self.kept.plan.grid
        try:
            runs = runner.map("comparing", self._region, regions(grid, self.kept.dtype.itemsize))
        except _TooFar:
            return DIFFERS, OTHER_SAMPLES
        checksums = [checksum for run in runs for checksum in run[0]]
        if self.digest and source_digest(checksums) != self.digest:
            return DIFFERS, OTHER_SAMPLES
        largest = np.max([run[1] for run in runs], 0)[~self.dropped].max(initial=0)
        if not (largest or self.dropped.any()):
            return EQUIVALENT, "every sample and all metadata are the same"
        loss = f"the largest error is {largest:.4g}"
        loss += f"; dropped bands: {self.dropped.sum()}" * bool(self.dropped.any())
        if self.digest:
            return LOSSY, loss
        mse = np.sum([run[2] for run in runs], 0) / np.maximum(self.measures["valid_samples"], 1)
        is_close = np.isclose(mse, np.nan_to_num(self.measures["mse"]), _MSE_MARGIN, 0)
        if not (is_close | self.dropped).all():
            return DIFFERS, OTHER_SAMPLES
        return LOSSY, f"{loss}; {_NO_DIGEST}"

    def _region(self, tiles: range) -> tuple[list[int], np.ndarray, np.ndarray]:
        """Return the tiles' checksums, and each band's largest error and sum of squared errors."""
        grid, bands = self.kept.plan.grid, np.arange(self.kept.shape[0])
        checksums, (largest, squares) = [], np.zeros((2, len(bands)))
        blocks = split_into_tiles(read_region(self.source, grid, tiles), grid)
        for tile, block in zip(tiles, blocks, strict=True):
            decoded = self.kept.read(bands, *grid.bounds(tile))
            if self.is_lossless:
                if not same_bits(block, decoded):
                    raise _TooFar
                continue
            checksums.append(tile_checksum(block))
            errors = _distances(block, decoded).reshape(len(bands), -1)
            largest = np.maximum(largest, errors.max(1))
            if not ((largest <= self.allowed) | self.dropped).all():
                raise _TooFar
            if not self.digest:
                squares += np.einsum("ij,ij->i", errors, errors, dtype=float)
        return checksums, largest, squares


def _distances(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """How far apart samples are: exact for integers, and 0 for two NaNs or like infinities."""
    if one.dtype.kind != "f":
        return (np.maximum(one, other) - np.minimum(one, other)).view(f"u{one.itemsize}")
    with np.errstate(all="ignore"):
        distances = np.abs(one - other)
    distances[(one == other) | (np.isnan(one) & np.isnan(other))] = 0
    return distances
