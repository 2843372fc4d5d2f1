"""The levels of a predicted block, from docs/format/predictive-modes.md."""

from bisect import bisect_right
from functools import cache
from itertools import accumulate

import numpy as np

from plain_decoder.pieces import inflated

MOST = 65535 * 16
NEIGHBOURS = (1, 0), (1, -1), (2, -1), (2, 0), (2, -2), (1, 1)  # rows up, and columns right
SHAPES = (32, 1546), (8, 340), (4, 139), (3, 89), (2, 39)
BY_SIZE = [128, *(128 + sign * size for size in range(1, 128) for sign in (1, -1)), 0]


def decode_levels(head, words, ordinary, version):
    """Levels (band, y, x) for the live bands, whose ordinary samples are marked."""
    if ordinary.shape[2] < min(ordinary.shape[1], 16):
        return decode_levels(head, words, ordinary.swapaxes(1, 2), version).swapaxes(1, 2)
    count, height, columns = ordinary.shape
    y, x = np.mgrid[:height, :columns]
    coded = np.zeros((count, height, -(-columns // 16) * 16), bool)
    coded[:, (y + x) % height, x] = ordinary
    fields, weights = read_model(head, count)
    coder = Coder(np.frombuffer(head.read(64 * head.read(1)[0]), "<u4").tolist(), words, version)
    levels = np.zeros(coded.shape, int)
    error, past_size = np.zeros(coded.shape[1:], int), np.full(coded.shape[1:], 256)
    for band in range(count):
        shift, bias = fields[band][0] - 4, fields[band][1]
        total = np.tensordot(weights[band], levels[band - len(weights[band]) : band], 1)
        spectral = ((total + (bias << shift)).astype("i4").astype(int) >> shift).clip(0, MOST)
        levels[band] = decode_band(
            band, fields[band], spectral, coded[band], error, past_size, coder
        )
    assert not head.read() and not words.read() and set(coder.states) == {65536}
    return levels[:, (y + x) % height, x]


def read_model(head, count):
    span, reach, fineness = head.read(3)
    data = inflated(head.sized())
    fields = list(zip(*(data.shuffled(count) for _ in range(18)), strict=True))
    owns = [band - max(band // span * span - reach, 0) for band in range(count)]
    lengths = [owns[min(start + span, count) - 1] + 1 for start in range(0, count, span)]
    spreads = np.split(np.cumsum(data.shuffled(sum(lengths))), np.cumsum(lengths))
    weights = [np.zeros(own, int) for own in owns]
    for far in (False, True):
        listed = [
            (band, place)
            for band, own in enumerate(owns)
            for place in range(own)
            if (place > 4 and own - place > 8) == far
        ]
        for (band, place), multiple in zip(listed, data.shuffled(len(listed)), strict=True):
            spread, bits = spreads[band // span], fields[band][0]
            shift = bits + (spread[owns[band]] - spread[place] - fineness >> 1)
            weights[band][place] = multiple << min(max(shift, 0), bits - 1)
    return fields, [row.astype("i2").astype(int) for row in weights]


def decode_band(band, fields, spectral, coded, error, past_size, coder):
    taps, mix, shape = fields[2:10], fields[13:17], fields[17]
    edge, unit, level_shift = fields[10:13]
    width = coded.shape[1]
    rests = dict.fromkeys((-2, -1), np.zeros(width, int))
    sizes = dict.fromkeys((-2, -1), np.full(width, min(128 << edge >> unit, 8191)))
    column, levels = np.zeros(width, int), []
    for y in range(len(coded)):
        spatial = np.dot(taps, [*neighbours(rests, y), column, error[y]])
        prediction = (spectral[y] + (spatial + 32 >> 6)).clip(0, MOST)
        nearest = prediction + 8 >> 4
        fraction = prediction - 16 * nearest
        signal = np.minimum(prediction << 8 >> level_shift, 16383)
        near = np.dot([2, 2, 1, 1, 1, 1], neighbours(sizes, y)) >> 2
        expected = 1 + 256 * mix[0] + signal * mix[1] + past_size[y] * mix[2] + near * mix[3]
        octave = np.array([number.bit_length() - 1 for number in expected.tolist()])
        quarters = (4 * (octave + unit - 13) + (4 * expected >> octave & 3)).clip(0, 77)
        plain = np.maximum(quarters - 22 >> 2, 0)
        centre = np.where((plain == 0) & (abs(fraction) >= 4), 44, 12)
        contexts = np.array([np.arange(width), quarters - 4 * plain, centre, plain]).T
        residual = np.zeros(width, int)
        residual[coded[y]] = coder.row(shape, contexts[coded[y]].tolist())
        level = (nearest + np.where(fraction >= 0, residual, -residual)) % 65536
        rests[y], error[y] = 16 * level - spectral[y], 16 * level - prediction
        rests[-1] = rests[0]
        sizes[y] = np.where(coded[y], np.minimum(128 * abs(error[y]) >> unit, 8191), sizes[y - 1])
        column = follow(column, rests[y], y + 1)
        past_size[y] = follow(past_size[y], 2 * sizes[y], band + 2)
        levels.append(level)
    return levels


def neighbours(rows, y):
    x = np.arange(len(rows[-1]))
    return [rows[y - up].take(x + right, mode="clip") for up, right in NEIGHBOURS]


def follow(mean, value, count):
    shift = min(count.bit_length() - 1, 4)
    return mean + (value - mean + (1 << shift >> 1) >> shift)


@cache
def slots_of(shape, scale, centre, version):
    """The symbols in the order of their slots, and where those start."""
    power, width = SHAPES[shape]
    spread, density = width * (9 + 2 * (scale & 3) << (scale >> 2)) ** 2, [0] * 256
    for symbol in range(1, 255):
        base = (spread << 30) // (spread + 16 * (128 * (symbol - 128) - centre) ** 2)
        density[symbol] = base
        for _ in range(power - 1):
            density[symbol] = density[symbol] * base >> 30
    whole = sum(density)
    frequency = [(one * 4096 + whole // 2) // whole for one in density]
    frequency[127], frequency[129] = max(frequency[127], 1), max(frequency[129], 1)
    rare = sum(one for one, count in zip(density, frequency, strict=True) if not count)
    frequency[0] = 1 + 4096 * rare // whole
    frequency[128] += 4096 - sum(frequency)
    if version == 2:
        return range(256), list(accumulate(frequency, initial=0))
    starts = accumulate((frequency[symbol] for symbol in BY_SIZE), initial=0)
    return BY_SIZE, [start + 8 >> 4 << 4 if start < 3840 else start for start in starts]


class Coder:
    def __init__(self, states, words, version):
        self.states, self.words, self.version = states, words, version

    def take(self, x, count):
        state, bits = divmod(self.states[x % len(self.states)], 1 << count)
        if state < 65536:
            state = (state << 16) + int.from_bytes(self.words.read(2), "little")
        self.states[x % len(self.states)] = state
        return bits

    def row(self, shape, contexts):
        firsts, residuals = [], []
        for x, scale, centre, plain in contexts:
            symbols, starts = slots_of(shape, scale, centre, self.version)
            lane = x % len(self.states)
            high, slot = divmod(self.states[lane], 4096)
            rank = bisect_right(starts, slot) - 1
            self.states[lane] = (starts[rank + 1] - starts[rank]) * high + slot - starts[rank]
            firsts.append((x, plain, symbols[rank], self.take(x, min(plain, 4))))
        for x, plain, symbol, low in firsts:
            early = min(plain, 4)
            value = low + (self.take(x, (plain if symbol else 16) - early) << early)
            value += symbol - 128 << plain if symbol else 0
            residuals.append(value - ((1 << plain) - 1 >> 1))
        return residuals
