"""The four coders, written from docs/format/coders.md."""

import json
from functools import cache, partial
from itertools import pairwise, product
from operator import mul
from pathlib import Path

import numpy as np
from scipy.fft import dctn, idctn
from scipy.linalg import hadamard

from plain_decoder.pieces import Bytes, inflated, unfold

MODEL = json.loads((Path(__file__).parents[3] / "docs/format/entropy-tables.json").read_text())


def dct(streams, shape, step, inter_plane=False, grid=0, version=3):
    planes, contexts = np.zeros((len(streams), *shape)), Contexts(shape, inter_plane)
    for plane, stream in zip(planes, streams, strict=True):
        blocks, cuts, rest = read_cuts(stream[1:], shape, grid)
        spacing = step if grid else 0.6 * step
        values = [spacing * levels for levels in read_levels(rest, blocks, contexts, not grid)]
        for first, second, share in cuts:
            p, q, a, b = values[first][0, 0], values[second][0, 0], share**0.5, (1 - share) ** 0.5
            values[first][0, 0], values[second][0, 0] = a * p + b * q, b * p - a * q
        for (y, x, height, width, _), block in zip(blocks, values, strict=True):
            plane[y : y + height, x : x + width] = idctn(block, norm="ortho")
        if stream[0]:
            shifts = (0, 2, 4, 6) if version == 3 and stream[0] % 2 else range(8)
            plane -= stream[0] / 128 * small_parts(plane, 0.55 * step, shifts)
    return planes


def walsh(streams, shape, step, inter_plane=False, version=3):
    rows, columns = (-(-side // 16) for side in shape)
    matrix, planes = hadamard(16), []
    matrix = matrix[np.argsort((np.diff(matrix) != 0).sum(1))]
    for stream in map(Bytes, streams):
        firsts = levels_on_grid(stream.sized(), (rows, columns))
        firsts[:, 0] = firsts[:, 0].cumsum()
        levels = levels_on_grid(stream.read(), (16 * rows, 16 * columns))
        levels[::16, ::16] = firsts.cumsum(1)
        blocks = levels.reshape(rows, 16, columns, 16).swapaxes(1, 2)
        planes.append(joined(matrix.T @ blocks @ matrix * step / 16, shape))
    return np.array(planes)


def btc(streams, shape, step, inter_plane=False, version=3):
    planes = []
    for stream in streams:
        side, data = stream[0], inflated(stream[1:])
        rows, columns = (-(-length // side) for length in shape)
        repeats = highest_first(data, rows * columns)
        differences, spans = np.reshape(data.shuffled(2 * np.sum(repeats == 0)), (2, -1))
        high = np.zeros((len(spans), side * side), int)
        high[spans != 0] = highest_first(data, high[spans != 0].size).reshape(-1, side * side)
        levels = (differences.cumsum()[:, None] + spans[:, None] * high)[np.cumsum(1 - repeats) - 1]
        planes.append(joined(levels.reshape(rows, columns, side, side) * step / 4, shape))
    return np.array(planes)


CODERS = {"dct": dct, "dct32": partial(dct, grid=32), "walsh": walsh, "btc": btc}


def highest_first(data, count):
    return np.unpackbits(np.frombuffer(data.read(-(-count // 8)), np.uint8))[:count].astype(int)


def joined(blocks, shape):
    return np.hstack(np.hstack(blocks))[: shape[0], : shape[1]]


def levels_on_grid(data, shape):
    plane, (blocks, _, _) = np.zeros(shape, int), read_cuts(b"", shape, 16)
    decoded = read_levels(data, blocks, Contexts(shape, False), False)
    for (y, x, height, width, _), levels in zip(blocks, decoded, strict=True):
        plane[y : y + height, x : x + width] = levels
    return plane


def read_cuts(data, shape, grid):
    bits = [byte >> place & 1 for byte in data for place in range(8)][::-1]
    blocks, cuts = [], []

    def first_part(n):
        return grid * -(-n // (2 * grid)) if grid else (n + 1) // 2

    def visit(y, x, height, width, new_cuts):
        short, long = sorted((height, width))
        forced = long > (grid or 48)
        if not forced and (grid or long < 4 or not bits.pop()):
            return blocks.append((y, x, height, width, min(new_cuts, 3)))
        rows = height >= width if forced or short < 4 else not bits.pop()
        part = (first_part(height), width) if rows else (height, first_part(width))
        down, across = (part[0], 0) if rows else (0, part[1])
        cuts.append(cut := [len(blocks), None, part[0] * part[1] / (height * width)])
        visit(y, x, *part, new_cuts + 1)
        cut[1] = len(blocks)
        return visit(y + down, x + across, height - down, width - across, 0)

    visit(0, 0, *shape, 0)
    return blocks, cuts, data[len(data) - len(bits) // 8 :]


def small_parts(plane, threshold, shifts):
    wide = np.pad(plane, (8, 16), "symmetric")
    total = np.zeros(wide.shape)
    for i in shifts:
        tops, lefts = range(i, len(plane) + 8, 8), range((3 * i + 1) % 8, plane.shape[1] + 8, 8)
        for y, x in product(tops, lefts):
            c = dctn(wide[y : y + 8, x : x + 8], norm="ortho")
            c[0, 0] = 0
            total[y : y + 8, x : x + 8] += idctn(c / (1 + (c / threshold) ** 6), norm="ortho")
    return total[8:-16, 8:-16] / len(shifts)


class Rans:
    def __init__(self, data):
        split = len(data) - 4 - len(data) % 4
        self.words = np.frombuffer(data[:split], "<u4").tolist()
        self.x = int.from_bytes(data[split:], "little")

    def take(self, bits, refill=False):
        self.x, result = divmod(self.x, 2**bits)
        if refill and self.x < 2**24 and self.words:
            self.x = self.x * 2**32 + self.words.pop()
        return result

    def index(self, quantiser, context):
        shift = max((context - (36 if quantiser == 2 else 40)) // 4 + 1, 0)
        frequencies = MODEL["frequencies"][quantiser][context]
        slot, low, symbol = self.take(15), self.take(shift), 0
        while slot >= frequencies[symbol]:
            slot, symbol = slot - frequencies[symbol], symbol + 1
        self.x = frequencies[symbol] * self.x + slot
        self.take(0, True)
        if symbol == 31:
            bits = self.take(5, True)
            symbol += 2**bits - 1 + self.take(bits, True)
        return unfold(symbol * 2**shift + low)


def read_levels(data, blocks, contexts, trellis):
    rans, state = Rans(data[1:]), 0
    contexts.begin_plane(data[0])
    for block in blocks:
        levels = np.zeros(block[2:4], int)
        for (u, v), context in contexts.of_block(block, levels):
            odd = state % 2
            index = rans.index(odd if trellis else 2, context)
            sign = (index > 0) - (index < 0)
            levels[u, v] = sign * (2 * abs(index) - odd) if trellis else index
            state = state >> 1 ^ 5 * odd ^ 2 * (index % 2 ^ odd)
        yield levels
    assert (rans.x, rans.words) == (0, [])


@cache
def cells_of(n):
    """Each frequency's cell, and for each cell which frequencies it stands for."""
    cells = np.array([u if u < 2 else 2 + (6 * u - 9) // (n - 2) for u in range(n)])
    like = [
        i if i in cells else cells[min(2 + (2 * i - 3) * (n - 2) // 12, n - 1)] for i in range(8)
    ]
    return cells, (cells == np.array(like)[:, None]).astype(int)


def mean(envelopes):
    listed = envelopes.reshape(-1, 8, 8)
    return (listed.sum(0) >> 2) * (4096 // len(listed)) >> 10


class Contexts:
    def __init__(self, shape, inter_plane):
        rows, columns = (-(-side // 4) for side in shape)
        self.weights = MODEL["weights"][inter_plane + (inter_plane and shape[0] == 1)]
        self.inter_plane, self.planes = inter_plane, 0
        self.rows, self.columns = np.zeros((rows, 8, 8), int), np.zeros((columns, 8, 8), int)
        self.earlier, self.last = np.zeros((2, rows, columns, 8, 8), int)

    def begin_plane(self, mean_context):
        level = (4 + mean_context % 4) * 2 ** (4 + mean_context // 4)
        if self.planes and self.inter_plane:
            earlier = self.last if self.planes == 1 else (self.earlier + self.last) >> 1
            self.earlier = np.minimum(earlier * min(64 * level // self.level, 255) >> 6, 64 * 2047)
        self.recent, self.level, self.planes = np.full((8, 8), level >> 8), level, self.planes + 1

    def of_block(self, block, levels):
        """Yield each place and its context; the caller fills in the level."""
        y, x, height, width, new_cuts = block
        rows, columns = slice(y // 4, (y + height + 3) // 4), slice(x // 4, (x + width + 3) // 4)
        sides = [mean(self.rows[rows])] * (x > 0) + [mean(self.columns[columns])] * (y > 0)
        near = sum(sides) // len(sides) if sides else self.recent
        envelopes = np.stack([near, self.recent, mean(self.earlier[rows, columns])], axis=2)
        (row_cells, in_rows), (column_cells, in_columns) = cells_of(height), cells_of(width)
        weights = self.weights[sum(height * width > limit for limit in (40, 160, 640))]
        m = [[0] * (width + 6) for _ in range(height + 1)]  # a row above, 5 columns left, 1 right
        f = [0] * (width + 4)  # with 2 columns on either side
        of_cells = envelopes[np.ix_(row_cells, column_cells)].tolist()
        for u, (above, row) in enumerate(pairwise(m)):
            for v in range(width):
                terms = [
                    row[v + 4],
                    sum(row[v : v + 4]) >> 2,
                    above[v + 5],
                    above[v + 4] + above[v + 6],
                ]
                terms += [f[v + 2], (sum(f[v : v + 5]) - f[v + 2]) >> 2]
                terms += [*of_cells[u][v], 1]
                first = new_cuts and u == v == 0
                position = 8 + new_cuts if first else 3 * min(u, 2) + min(v, 2)
                t = min(sum(map(mul, terms, weights[position])) + 64, 2**23 - 1)
                e = t.bit_length() - 1
                yield (u, v), 4 * e + (t >> (e - 2)) - 28
                row[v + 5] = 64 * min(abs(levels.item(u, v)), 2047)
            done = [*row[5:-1], row[-2], row[-2]]
            f[2:] = [(3 * a + b) >> 2 for a, b in zip(f[2:], done, strict=True)] if u else done
        sums = in_rows @ np.array(m)[1:, 5:-1] @ in_columns.T
        own = (sums * (256 // in_columns.sum(1)) >> 8) * (256 // in_rows.sum(1))[:, None] >> 8
        pull = min(16 + height * width // 8, 96)
        self.recent = self.recent + ((own - self.recent) * pull >> 8) if x or y else own
        self.rows[rows] = self.columns[columns] = self.last[rows, columns] = own
