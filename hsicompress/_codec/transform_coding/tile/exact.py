"""Storing a group's exact samples in the smallest of three ways, and laying them back.

Runs suit a few samples or long stretches; masks suit one value in a ragged shape; the lossless
coder suits a whole band.
"""

import numpy as np

from hsicompress._codec.transform_coding.tile.layers import bits_of, pack_exact, unpack_exact
from hsicompress._codec.transform_coding.tile.masks import pack_masks, unpack_masks
from hsicompress._codec.transform_coding.tile.streams import LOSSLESS, Group

FEW_RUN_BYTES = 40  # no other way could save much of this
RUN_BYTES_TO_A_MASK = 12  # masks are slower, so they are tried only where runs take more
BUSY_SHARE = 0.1  # a band that changes at more of its samples than this is never cheaper as runs


def store_exact(group: Group, block: np.ndarray, exact: np.ndarray, whole: np.ndarray) -> None:
    """Put into the group what `exact` marks in its `block`. Bands marked `whole` are not lossy."""
    bits = bits_of(block)
    holed = np.asarray(exact.any((1, 2)))
    candidates = np.flatnonzero(whole & holed).tolist()
    lossless = [band for band in candidates if _codes_well(block, exact, band)]
    if lossless:
        from hsicompress._codec.predictive.block import encode_block

        group.lossless, holed[lossless] = encode_block(block[lossless]), False
        for band in lossless:
            group.flags[band] |= LOSSLESS
    bands = np.flatnonzero(holed)
    group.exact = _runs(bits, bands, exact[bands])
    if len(group.exact) > FEW_RUN_BYTES + RUN_BYTES_TO_A_MASK * len(bands):
        values = np.array([_commonest(bits[band][exact[band]]) for band in bands])
        masks = exact[bands] & (bits[bands] == values[:, None, None])
        packed, rest = pack_masks(bands, values, masks), _runs(bits, bands, exact[bands] & ~masks)
        if len(packed) + len(rest) < len(group.exact):
            group.masks, group.exact = packed, rest


def lay_exact(group: Group, block: np.ndarray, rows: np.ndarray) -> None:
    """Write the group's exact samples into `block`, where `rows` has each member's band or -1."""
    shape, area = (block.shape[1], block.shape[2]), block[0].size
    if group.lossless:
        members = rows[np.flatnonzero(np.array(group.flags) & LOSSLESS)]
        if (members >= 0).any():
            from hsicompress._codec.predictive.block import decode_block

            bands = decode_block(group.lossless, (len(members), *shape), block.dtype)
            block[members[members >= 0]] = bands[members >= 0]
    if group.masks:
        bits = bits_of(block)
        members, values, masks = unpack_masks(group.masks, len(rows), shape)
        for row, value, mask in zip(rows[members], values.astype(bits.dtype), masks, strict=True):
            if row >= 0:
                np.copyto(bits[row], value, where=mask)
    if group.exact:
        places, values = unpack_exact(group.exact, len(rows) * area, block.dtype)
        row = rows[places // area]
        block.reshape(-1, area)[row[row >= 0], places[row >= 0] % area] = values[row >= 0]


def _runs(bits: np.ndarray, bands: np.ndarray, marks: np.ndarray) -> bytes:
    area = bits[0].size
    member, place = np.divmod(np.flatnonzero(marks), area)
    places = bands[member] * area + place
    return pack_exact(places, bits.reshape(-1)[places])


def _codes_well(block: np.ndarray, exact: np.ndarray, band: int) -> bool:
    """Tell whether the lossless coder takes fewer bytes for a band than runs do."""
    bits = bits_of(block[band, None])
    if np.count_nonzero(bits[..., 1:] != bits[..., :-1]) > max(BUSY_SHARE * bits.size, 16):
        return True
    runs = len(_runs(bits, np.zeros(1, np.int64), exact[band, None]))
    if runs <= FEW_RUN_BYTES:
        return False
    from hsicompress._codec.predictive.block import encode_block

    return len(encode_block(block[band, None])) < runs


def _commonest(values: np.ndarray) -> np.generic:
    distinct, counts = np.unique(values[:: len(values) // 256 + 1], return_counts=True)
    return distinct[counts.argmax()]
