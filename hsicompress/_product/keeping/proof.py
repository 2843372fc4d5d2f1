"""Nothing is cut out of a file until the cube is shown to hold the very same bits."""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from hsicompress._core.cube import Cube
from hsicompress._io.samples.store import Box
from hsicompress._product.format.arrays import Placement, box_at, box_count, holes_of
from hsicompress._product.format.raw import read_box, same_bits
from hsicompress._product.format.remainder import copy_without
from hsicompress._product.keeping.locate import packing

_TRIED_SHARES = [number * 0.618 % 1 for number in range(1, 17)]  # spread, and in no rhythm


def prove(path: Path, placement: Placement, cube: Cube, box: Box) -> bytes:
    """Raise ValueError unless the file's box is the cube's. Return a packed box's digest."""
    wanted = placement.take(cube, box)
    if placement.packing:
        found = read_packed(path, placement, box)
    else:
        found = read_box(path, placement, box, None if placement.is_complete else wanted.copy())
    if not same_bits(found, wanted):
        raise ValueError("its bytes are not the samples as they are read")
    return slab_digest(found) if placement.packing else b""


def rehearse(path: Path, placements: Sequence[Placement], trial: Path) -> None:
    """Refill a few chunks of each packed array in a copy, and read them back."""
    copy_without(path, holes_of(placements), trial)
    for placement in placements:
        take = partial(read_packed, path, placement)
        chunks = _telling_chunks(placement, take)
        packing(placement.packing).refill(trial, placement, chunks, take, 1)
        for box in (box_at(number, placement.chunk, placement.shape) for number in chunks):
            if not same_bits(read_packed(trial, placement, box), take(box)):
                raise ValueError("its library does not read back what was written")
    trial.unlink()


def _telling_chunks(placement: Placement, take: Callable[[Box], np.ndarray]) -> list[int]:
    """The first and the last, and one that varies: a swath's corners hold only fill."""
    last = box_count(placement.chunk, placement.shape) - 1
    for share in _TRIED_SHARES if last > 1 else ():
        samples = take(box_at(number := round(share * last), placement.chunk, placement.shape))
        if np.ptp(samples.view(f"u{samples.itemsize}")):
            return sorted({0, number, last})
    return sorted({0, last})


def refill(path: Path, placement: Placement, flat: Path, workers: int) -> str:
    """Put back a packed array from a flat file. Return the digest of what then reads back."""
    take = partial(read_box, flat, placement)
    chunks = range(box_count(placement.chunk, placement.shape))
    packing(placement.packing).refill(path, placement, chunks, take, workers)

    def read_back(box: Box) -> bytes:
        if not same_bits(found := read_packed(path, placement, box), take(box)):
            raise ValueError("its library does not read back what was written")
        return slab_digest(found)

    return array_digest(map(read_back, placement.slabs()))


def read_packed(path: Path, placement: Placement, box: Box) -> np.ndarray:
    samples = packing(placement.packing).reader(path, placement).take(box)
    return samples.astype(placement.dtype, copy=False)


def slab_digest(samples: np.ndarray) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(samples).view(np.uint8).data).digest()


def array_digest(slab_digests: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(slab_digests)).hexdigest()
