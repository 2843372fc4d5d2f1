"""Near-lossless mode, from docs/format/near-lossless.md."""

import math

import numpy as np

from plain_decoder.pieces import Bytes, inflated
from plain_decoder.predictive_modes import decode_streams, planes


def decode_tile(streams, tile, plan, attrs):
    assert (attrs["coder"], attrs["transform"]) == (b"predictive", b"anscombe")
    head, dtype = Bytes(streams[0]), tile.dtype
    markers, listed = inflated(head.sized()).shuffled(len(tile)), iter(())
    if max(markers) > 0:
        runs = inflated(head.sized())
        lengths = np.array(runs.shuffled(runs.varint())) + 1
        listed = iter(np.repeat(planes(runs, len(lengths), dtype), lengths))
    narrow = dtype.kind != "f" and dtype.itemsize <= 2
    kind = np.uint16 if narrow else dtype if -1 in markers else np.int32
    block = decode_streams(
        [head.read(), *streams[1:]], 16, tile.shape, kind, attrs["format_version"]
    )
    for band, plane in enumerate(block):
        if markers[band] == -1:
            tile[band] = plane.astype(int) + np.iinfo(dtype).min if narrow else plane
            continue
        for place, level in np.ndenumerate(plane):
            is_marker = level == (65535 if narrow else 2**24 - 1)
            tile[band][place] = next(listed) if is_marker else sample(int(level), band, plan)
    assert next(listed, None) is None


def sample(level, band, plan):
    knee, width, growth, growing, first = (
        float(plan[name][band]) for name in ("knee", "width", "growth", "growing", "first")
    )
    lowest, highest, n = plan["lowest"][band], plan["highest"][band], first + level

    def edge(n):
        u = min(max(n, 0), growing)
        return knee + width * n + growth * (u * (2 * n - u - 1) / 2)

    whole = lowest.dtype.kind != "f"
    if whole:
        start, stop = math.ceil(edge(n)), math.ceil(edge(n + 1)) - 1
        bottom, top = int(lowest) + 1, int(highest) - 1
    else:
        start, stop = edge(n), edge(n + 1)
        bottom, top = float(np.nextafter(lowest, highest)), float(np.nextafter(highest, lowest))
    if level <= 0 or start > top:
        return lowest if level <= 0 else highest
    low, high = max(start, bottom), min(stop, top)
    middle, excess = (low + high) / 2, growth / 6 if 0 <= n < growing else 0
    if not whole:
        return max(middle - min(excess, (high - low) / 4), low)
    draw, turn = (n + band) * 79 % 128 / 128, (n + band + start) % 2 / 2
    if excess >= 3 / 8:
        return max(math.floor(middle - excess + draw), low)
    return max(math.floor(middle + (turn if draw >= 4 * excess else 0)), low)
