"""The planes of a chain, from docs/format/chains.md."""

import numpy as np
from scipy.fft import idctn

from plain_decoder.levels import MOST, Coder, follow, read_model
from plain_decoder.pieces import Bytes, inflated

LOW = [(u, v) for u in range(4) for v in range(4)]
HIGH = [(u, v) for u in range(4) for v in range(4, 8)]
HIGH += [(u, v) for u in range(4, 8) for v in range(8)]


def decode_chain(head, payloads, shape, steps):
    count, abreast, blocks = head.varint(), head.varint(), []
    for number, left in enumerate(range(0, shape[1], 8)):
        tops = range(0, shape[0], 8)[:: -1 if number % 2 else 1]
        blocks += [(slice(top, top + 8), slice(left, left + 8)) for top in tops]
    if left_out := head.sized():
        bits = np.unpackbits(np.frombuffer(inflated(left_out).read(), "u1"))
        blocks = [block for block, bit in zip(blocks, bits, strict=False) if not bit]
    planes, coded = (
        np.zeros((count, *shape)),
        np.zeros((len(blocks) + -len(blocks) % abreast, 8, 8), bool),
    )
    cells = [np.ix_(*(8 * np.arange(n) // n for n in planes[0][block].shape)) for block in blocks]
    for marks, own in zip(coded, cells, strict=False):
        marks[own] = True
    levels = np.zeros((count, *coded.shape))
    words = b"".join(each.sized() for each in payloads), b"".join(each.read() for each in payloads)
    for part, own in zip((LOW, HIGH), words, strict=True):
        u, v = np.transpose(part)
        rows = np.hstack(np.split(coded[:, u, v], abreast))
        decoded = decode_part(head, Bytes(own), count, rows, len(part))
        levels[:, :, u, v] = np.concatenate(np.split(decoded, abreast, 2), 1)
    for plane, own, step in zip(planes, levels, steps, strict=True):
        for block, places, frequencies in zip(blocks, cells, own, strict=False):
            plane[block] = idctn(frequencies[places] * 0.575 * step, norm="ortho")
    return planes


def decode_part(head, words, count, coded, cells):
    fields, weights = read_model(head, count)
    coder = Coder(np.frombuffer(head.read(64 * head.read(1)[0]), "<u4").tolist(), words, 3)
    levels, past_size = np.zeros((count, *coded.shape), int), np.full(coded.shape, 256)
    for band in range(count):
        bits, before = fields[band][0], levels[band - len(weights[band]) : band]
        total = np.tensordot(weights[band], before, 1) + (32768 << bits)
        spectral = (total.astype("i4").astype(int) >> bits - 4).clip(0, MOST) - 32768 * 16
        tap = np.resize(
            [fields[band][2], *3 * [fields[band][3]], *(cells - 4) * [0]], coded.shape[1]
        )
        levels[band] = decode_band(band, fields[band], tap, spectral, coded, past_size, coder)
    assert not words.read() and set(coder.states) == {65536}
    return levels


def decode_band(band, fields, tap, spectral, coded, past_size, coder):
    unit, mix, shape, width = fields[11], fields[13:17], fields[17], coded.shape[1]
    state, spectral_error = np.zeros((2, width), int)
    column_size, levels = np.full(width, 256), []

    def relative(value, n):
        up = max(n - unit, 0)
        return np.minimum(np.minimum(abs(value), 32767) >> max(unit - n, 0), 16383 >> up) << up

    for y, marks in enumerate(coded):
        prediction, odd = spectral[y] + (tap * spectral_error >> 3), state & 1
        nearest = 2 * (prediction - 16 * odd + 16 >> 5) + odd
        fraction = prediction - 16 * nearest
        features = np.full(width, 256), relative(prediction, 4), past_size[y], column_size
        expected = 1 + np.dot(mix, features)
        octave = np.array([number.bit_length() - 1 for number in expected.tolist()])
        quarters = (4 * (octave + unit - 14) + (4 * expected >> octave & 3)).clip(0, 77)
        plain = np.maximum(quarters - 22 >> 2, 0)
        centre = np.take((7, 22, 38, 55), np.where(plain, 0, np.minimum(abs(fraction) >> 2, 3)))
        contexts = np.array([np.arange(width), quarters - 4 * plain, centre, plain]).T
        residual = np.zeros(width, int)
        residual[marks] = coder.row(shape, contexts[marks].tolist())
        level = nearest + 2 * np.where(fraction >= 0, residual, -residual)
        level = level.astype("i2").astype(int) * marks
        spectral_error, size = 16 * level - spectral[y], relative(16 * level - prediction, 8)
        past_size[y] = follow(past_size[y], size, band + 2)
        column_size = np.where(marks, follow(column_size, size, y + 1), column_size)
        state = np.where(marks, (state ^ 11 * (level & 1) ^ 4 * (level >> 1 & 1)) >> 1, state)
        levels.append(level)
    return levels
