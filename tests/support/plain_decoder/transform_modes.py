"""Band mode and spectral mode."""

from collections import defaultdict
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from plain_decoder.chains import decode_chain
from plain_decoder.coders import CODERS, dct
from plain_decoder.pieces import Bytes, inflated, unfold

TERMS = [t for n, k in ((6, 2), (3, 3), (2, 4)) for t in combinations_with_replacement(range(n), k)]
SECTIONS = ["exact", "corrections", "curves", "lossless", "masks"]
CODED, COMMON, LOSSLESS, DITHERED, CURVED, CHAINED = 1, 2, 4, 8, 16, 32


def decode_tile(streams, tile, plan, attrs):
    shared, length = Bytes(streams[0]), plan.get("chain_length", [1])[0]
    if attrs["format_version"] >= 3 and (ranges := shared.sized()):
        ends, size = np.concatenate([plan["lowest"], plan["highest"]]), tile.itemsize
        rises = zip(
            ends.view(f"u{size}").tolist(), inflated(ranges).shuffled(len(ends)), strict=True
        )
        bits = np.array([(old + rise) % 256**size for old, rise in rises], f"u{size}")
        lowest, highest = bits.view(ends.dtype).reshape(2, -1)
        plan = {**plan, "lowest": lowest, "highest": highest}
    top, bottom, left, right = box = [shared.varint() for _ in range(4)]
    chained = {}
    for first in range(0, len(tile) if length > 1 else 0, length):
        run = {band: Bytes(streams[1 + band]) for band in range(len(tile))[first : first + length]}
        bands = [
            b
            for b, own in run.items()
            if own.getvalue() and head_of_version_3(own, 1)[0][0] & CHAINED
        ]
        if start := shared.sized():
            sizes = (bottom - top, right - left), plan["step"][bands]
            planes = decode_chain(Bytes(start), [run[band] for band in bands], *sizes)
            chained.update(zip(bands, planes, strict=True))
    common, groups = shared.read(), np.split(np.arange(len(tile)), len(streams) - 1)
    for bands, stream in zip(groups, streams[1:], strict=True):
        if stream:
            group = tile[bands].copy()
            decode_group(box, common, chained, Bytes(stream), group, bands, plan, attrs)
            tile[bands] = group


def decode_group(box, common, chained, stream, tile, bands, plan, attrs):
    top, bottom, left, right = box
    heads = {1: head_of_version_1, 2: head_of_version_2, 3: head_of_version_3}
    flags, levels, sections = heads[attrs["format_version"]](stream, len(bands))
    coded = [index for index, flag in enumerate(flags) if flag & CODED]
    shape, steps = (bottom - top, right - left), plan["step"][bands[coded]]
    if coded:
        version = attrs["format_version"]
        coder = partial(CODERS[attrs["coder"].decode()], version=version)
        if attrs["mode"] == b"spectral":
            planes = unmix(stream, shape, steps, coder, partial(dct, version=version))
        elif flags[0] & CHAINED:
            planes = chained[bands[0]][None]
        else:
            planes = coder([stream.read()], shape, steps[0])
        correct(planes, Bytes(sections["corrections"]), plan["correction_step"][bands[coded]])
    curves = Bytes(sections["curves"])
    for index, (band, flag, level) in enumerate(zip(bands, flags, levels, strict=True)):
        unit = plan["step"][band] / 256
        if flag & CODED:
            plane = planes[coded.index(index)]
            if flag & CURVED:
                count, origin = curves.read(1)[0], unfold(curves.varint()) / 4
                shifts = [unfold(curves.varint()) * unit for _ in range(count)]
                plane = plane + np.interp(plane, origin + (3 ** np.arange(count) - 1) / 2, shifts)
            values = unstabilise(plane + level * unit, band, plan, attrs)
            if flag & DITHERED:
                y, x = np.indices(shape)
                values += ((40503 * band + 37345 * y + 49471 * x) % 65536 + 0.5) / 65536 - 0.5
            tile[index, top:bottom, left:right] = samples(values, band, plan)
        else:
            tile[index] = sample_of(level, tile.dtype)
        if flag & COMMON:
            lay_over(common, tile[index])
    if sections["lossless"]:
        from plain_decoder.predictive_modes import decode_block

        whole = [index for index, flag in enumerate(flags) if flag & LOSSLESS]
        tile[whole] = decode_block(
            sections["lossless"], tile[whole].shape, tile.dtype, attrs["format_version"]
        )
    if sections["masks"]:
        lay_masks(Bytes(sections["masks"]), tile)
    lay_over(sections["exact"], tile)


def flags_and_levels(stream, count):
    if count == 1:
        return stream.read(1), [unfold(stream.varint())]
    lists = inflated(stream.sized())
    return lists.read(count), running_sums(lists.shuffled(count))


def head_of_version_3(stream, count):
    flags, levels = flags_and_levels(stream, count)
    order = {"exact": 128, "masks": 128, "corrections": 64, "curves": CURVED, "lossless": LOSSLESS}
    sections = {n: stream.sized() for n, bit in order.items() if any(flag & bit for flag in flags)}
    return flags, levels, defaultdict(bytes, sections)


def head_of_version_2(stream, count):
    flags, levels = flags_and_levels(stream, count)
    present = stream.read(1)[0]
    sections = {n: stream.sized() if present >> bit & 1 else b"" for bit, n in enumerate(SECTIONS)}
    return flags, levels, sections


def head_of_version_1(stream, count):
    flags = inflated(stream.sized()).read() if count > 1 else stream.read(1)
    levels = [4 * unfold(stream.varint()) if flag & CODED else stream.varint() for flag in flags]
    return flags, levels, defaultdict(bytes, exact=stream.sized(), corrections=stream.sized())


def running_sums(rises):
    return np.cumsum(rises, dtype=np.int64).tolist()


def sample_of(bits, dtype):
    return np.frombuffer((bits % 2**64).to_bytes(8, "little")[: dtype.itemsize], dtype)


def correct(planes, corrections, steps):
    count, place = corrections.varint() if corrections.getvalue() else 0, -1
    if count > 64:
        lists = inflated(corrections.read())
        pairs = zip(lists.shuffled(count), lists.shuffled(count), strict=True)
    else:
        pairs = [(corrections.varint(), unfold(corrections.varint())) for _ in range(count)]
    for gap, amount in pairs:
        place += gap + 1
        planes.flat[place] += amount * steps[place // planes[0].size]


def lay_over(layer, target):
    if layer:
        runs, place = inflated(layer), 0
        count = runs.varint()
        lists = runs.shuffled(count), runs.shuffled(count), runs.columns(count, target.itemsize)
        for gap, length, value in zip(*lists, strict=True):
            target.flat[place + gap : place + gap + length] = np.frombuffer(value, target.dtype)
            place += gap + length


class Bits:
    def __init__(self, data):
        self.data, self.counts = data, defaultdict(lambda: [0, 0])
        self.low, self.high, self.code = 0, 2**32 - 1, 0
        for _ in range(4):
            self.take_byte()

    def take_byte(self):
        self.code = self.code * 256 % 2**32 + (self.data.read(1) or b"\0")[0]

    def next(self, *context):
        counts = self.counts[context]
        middle = self.low + (self.high - self.low) * (4 * counts[1] + 1) // (4 * sum(counts) + 2)
        bit = int(self.code <= middle)
        self.low, self.high = (self.low, middle) if bit else (middle + 1, self.high)
        while self.low >> 24 == self.high >> 24:
            self.low, self.high = self.low * 256 % 2**32, self.high * 256 % 2**32 + 255
            self.take_byte()
        counts[bit] += 1
        if sum(counts) >= 4096:
            counts[:] = [(count + 1) // 2 for count in counts]
        return bit


def lay_masks(data, tile):
    lists = inflated(data.sized())
    count = lists.varint()
    bands, values = running_sums(lists.shuffled(count)), running_sums(lists.shuffled(count))
    bits, last = Bits(data), set()
    for band, value in zip(bands, values, strict=True):
        own = set()  # of marked places (y, x), and marked rows y
        for y in range(tile.shape[1]):
            if not bits.next(y - 1 in own, y in last):
                continue
            own.add(y)
            for x in range(tile.shape[2]):
                near = [(y, x - 1), (y - 1, x - 1), (y - 1, x), (y - 1, x + 1)]
                before = [(y, x), (y, x + 1), (y + 1, x)]
                if bits.next(*(p in own for p in near), *(p in last for p in before)):
                    own.add((y, x))
                    tile[band, y, x] = sample_of(value, tile.dtype)[0]
        last = own


def unstabilise(x, band, plan, attrs):
    names = "curvature", "knee", "deviation", "step"
    curvature, knee, deviation, step = (plan[name][band] for name in names)
    if attrs["transform"] == b"log":
        return deviation * (np.sinh(curvature * x) / curvature if curvature else x)
    lift = 0 if attrs["format_version"] == 1 else min(step / 3.5, 1) ** 2
    return knee + deviation * x + curvature * (np.maximum(x, 0) ** 2 + lift) / 4


def samples(values, band, plan):
    lowest, highest = plan["lowest"][band], plan["highest"][band]
    whole, values = lowest.dtype.kind != "f", values.clip(lowest, highest)
    values = (np.rint(values) if whole else values).astype(lowest.dtype)
    for value in plan["reserved"]:
        if lowest < value < highest:
            values[values == value] = value + 1 if whole else np.nextafter(value, np.inf)
    return values


def unmix(payload, shape, steps, coder, loadings):
    step, row = steps.max(), (1, len(steps))

    def components():
        parts = [
            (payload.read(1)[0], payload.sized(), payload.sized()) for _ in range(payload.varint())
        ]
        norms = np.array([step * 2 ** (part[0] / 2) for part in parts])
        vectors = loadings([part[1] for part in parts], row, step, True)[:, 0] / norms[:, None]
        return vectors, coder([part[2] for part in parts], shape, step, True)

    principal_vectors, principal = components()
    terms = payload.sized()
    term_vectors = loadings([payload.sized() for _ in terms], row, step, True)[:, 0]
    minor_vectors, minor = components()
    rows = [np.ones(shape), *principal, *(principal[list(TERMS[term])].prod(0) for term in terms)]
    if terms:
        q, r = np.linalg.qr(np.reshape(rows, (len(rows), -1)).T)
        rows = (q * np.sign(np.diag(r))).T.reshape(-1, *shape)
    planes = np.reshape([*principal, *rows[1 + len(principal) :], *minor], (-1, *shape))
    basis = np.vstack([principal_vectors, term_vectors, minor_vectors]) * steps / step
    return np.tensordot(basis.T, planes, 1) + patches(Bytes(payload.read()), shape, steps)


def patches(data, shape, steps):
    total = np.zeros((len(steps), *shape))
    if data.getvalue():
        count = data.varint()
        lists = inflated(data.read())
        tents = np.reshape(lists.shuffled(4 * count), (2, 2, count))
        spectra = np.reshape(lists.shuffled(count * len(steps)), (count, -1)) * 0.75 * steps
        for patch, spectrum in enumerate(spectra):
            rows, columns = (
                np.maximum(reach - np.abs(2 * np.arange(side) - centre), 0)
                for (centre, reach), side in zip(tents[..., patch], shape, strict=True)
            )
            picture = np.outer(rows, columns)
            total += spectrum[:, None, None] * picture / np.linalg.norm(picture)
    return total
