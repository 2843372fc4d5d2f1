"""Decode mangled tiles of the fixtures, past the checksums. Each must decode or raise BrokenStream.

NUMBA_BOUNDSCHECK=1 python tests/support/fuzz_streams.py TRIALS [FOLDER] [FIRST_TRIAL]

FOLDER holds more files to mangle, such as those of a version that has no fixtures yet.
"""

import sys
import zlib
from collections import Counter
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

from hsicompress._container.reader import Container
from hsicompress._core.bytestream import BrokenStream

FIXTURES = Path(__file__).parents[1] / "fixtures"


def mangled(stream, random):
    data = bytearray(stream)
    for _ in range(random.integers(1, 4)):
        place = int(len(data) * random.random() ** 3)  # headers come first
        length = int(random.integers(1, 40))
        match random.integers(5):
            case 0 if data:
                data[place] ^= 1 << random.integers(8)
            case 1:
                data[place : place + length] = random.bytes(length)
            case 2:
                data[place : place + length] = bytes([random.choice([0, 255])]) * length
            case 3:
                del data[place:]
            case _:
                data[place:place] = random.bytes(length)
    return bytes(data)


@contextmanager
def mangling_what_inflates(random):
    """DEFLATE refuses most mangled bytes, which would shield whatever it holds."""

    class Inflater:
        eof, unused_data = True, b""

        def __init__(self, bits):
            self.inflater = zlib.decompressobj(bits)

        def decompress(self, data, most):
            data = self.inflater.decompress(data, most)
            return mangled(data, random) if random.random() < 0.3 else data

    stand_in = mock.Mock(decompressobj=Inflater, error=zlib.error)
    with mock.patch("hsicompress._core.bytestream.zlib", stand_in):
        yield


def with_mangled_parameter(decoder, plan, random):
    """ValueError if the mode's own check refuses it."""
    name = random.choice(sorted(plan.parameters))
    array = plan.parameters[name]
    data = mangled(array.tobytes(), random)[: array.nbytes].ljust(array.nbytes, b"\0")
    array = np.frombuffer(data, array.dtype).reshape(array.shape).copy()
    plan = replace(plan, parameters={**plan.parameters, name: array})
    decoder.check_plan(plan)
    return plan


def trial(container, random):
    plan, tile = container.contents.plan, int(random.integers(len(container.contents.sizes)))
    streams = container.read_streams(tile, range(plan.streams_to_a_tile))
    shape = tuple(side.stop - side.start for side in plan.grid.bounds(tile))
    bands, part = np.arange(plan.grid.shape[0]), tuple(slice(0, side) for side in shape)
    if random.random() < 0.3:
        bands = np.unique(random.choice(bands, 3))
        part = tuple(slice(*sorted(random.choice(n + 1, 2, False).tolist())) for n in shape)
    kind, mangling = random.random(), nullcontext()
    if kind < 0.05 and plan.parameters and container.format_version > 1:
        try:
            plan = with_mangled_parameter(container.decoder, plan, random)
        except ValueError:
            return "refused"
    elif kind < 0.25:
        mangling = mangling_what_inflates(random)
    else:
        victim = 0 if kind < 0.5 else 1 + int(random.choice(bands)) // plan.group_size
        streams[victim] = mangled(streams[victim], random)
    try:
        with mangling:
            block = container.decoder.decode(plan, streams, bands, shape, part)
    except BrokenStream:
        return "refused"
    assert block.shape == (len(bands), *(side.stop - side.start for side in part))
    assert block.dtype == plan.dtype
    return "decoded"


def fuzz(trials, folder=FIXTURES, first=0):
    """Count the outcomes by version and mode. A trial's number is its seed."""
    paths = [*sorted(FIXTURES.glob("v[0-9]*/*.h5")), *sorted(Path(folder).glob("*.h5"))]
    outcomes = Counter()
    containers = list(map(Container, paths))
    for number in range(int(first), int(first) + int(trials)):
        container = containers[number % len(containers)]
        try:
            with np.errstate(all="ignore"):
                outcome = trial(container, np.random.default_rng(number))
        except Exception as error:
            error.add_note(f"in trial {number}, of {container.name}")
            raise
        outcomes[container.format_version, container.contents.plan.mode, outcome] += 1
    return outcomes


if __name__ == "__main__":
    for key, count in sorted(fuzz(*sys.argv[1:]).items()):
        print(*key, count)
