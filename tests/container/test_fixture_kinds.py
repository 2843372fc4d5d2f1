"""Version 3's fixtures hold each kind of stream, so that none can break unseen."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

from plain_decoder import transform_modes
from plain_decoder.container import read
from plain_decoder.packet import read_packet
from plain_decoder.pieces import Bytes, inflated
from plain_decoder.whole_product import manifest_of

FIXTURES = Path(__file__).parents[1] / "fixtures"
FLAGS = ("coded", "common", "lossless", "dithered", "curved", "chained")
TYPES = {"uint8", "int16", "int64", "float32", "float64"}
OF_TRANSFORMS = {
    *(*TYPES, "tiles", "anscombe", "none", "log", "dct", "dct32", "walsh", "btc"),
    *(f"flag {name}" for name in FLAGS[:-1]),
    *(f"section {name}" for name in transform_modes.SECTIONS),
    *("constant band", "smaller box", "own ranges of int16"),
    *("few corrections", "many corrections"),
}
IN_FILES = {
    "band": {
        *(*OF_TRANSFORMS, "flag chained", "empty stream", "independent", "several runs"),
        *("own ranges of float32", "odd strength", "even strength"),
        *("run with no chain", "chained and alone", "abreast", "blocks left out", "several spans"),
    },
    "spectral": {*OF_TRANSFORMS, "terms", "other components", "patches"},
    "near-lossless": {*TYPES, "tiles", "markers", "samples", "levels"},
    "lossless": {
        *("tiles", "uint16", "int32", "uint64", *TYPES, "copies", "exceptions", "transposed"),
        *(f"{word} {number}" for word in ("method", "scaling") for number in range(5)),
    },
}
IN_PACKETS = {
    "band": {"tiles", "float32", "walsh", "independent", "flag chained", "chained and alone"},
    "spectral": {"tiles", "float32"},
    "near-lossless": {"tiles", "float32"},
    "lossless": {"tiles", "float32", "method 0"},
}


def kinds_in(attrs, plan, tiles):
    yield from (attrs[name].decode() for name in ("dtype", "coder", "transform"))
    yield from ["tiles"] * (len(tiles) > 1)
    for shared, *groups in tiles:
        if attrs["mode"] == b"lossless":
            yield from kinds_in_block(Bytes(shared), attrs)
        elif attrs["mode"] == b"near-lossless":
            markers = inflated(Bytes(shared).sized()).shuffled(attrs["shape"][0])
            yield from (("levels", "markers", "samples")[np.sign(count)] for count in markers)
        else:
            yield from kinds_in_shared(Bytes(shared), attrs, plan)
            kinds = {kind for data in groups for kind in kinds_in_group(Bytes(data), attrs)}
            yield from kinds
            yield from ["chained and alone"] * ({"flag chained", "alone"} <= kinds)


def kinds_in_block(head, attrs):
    yield f"method {(method := head.read(1)[0])}"
    if method in (0, 4):
        yield from (f"scaling {n}" for n in inflated(head.sized()).read(attrs["shape"][0]))
        yield from (name for name in ("copies", "exceptions") if head.sized())
        yield from ["transposed"] * bool(attrs["tile"][1] < min(attrs["tile"][0], 16))


def kinds_in_shared(shared, attrs, plan):
    yield from [f"own ranges of {plan['lowest'].dtype}"] * bool(shared.sized())
    top, _, left, _ = (shared.varint() for _ in range(4))
    yield from ["smaller box"] * bool(top or left)
    if (length := plan["chain_length"][0]) == 1:
        yield from ["independent"] * (attrs["coder"] == b"dct")
        return
    heads = [Bytes(shared.sized()) for _ in range(0, attrs["shape"][0], length)]
    chains = [head for head in heads if head.getvalue()]
    yield from ["several runs"] * (len(chains) > 1)
    yield from ["run with no chain"] * (len(chains) < len(heads))
    for head in chains:
        bands = head.varint()
        yield from ["abreast"] * (head.varint() > 1)
        yield from ["blocks left out"] * bool(head.sized())
        yield from ["several spans"] * (bands > head.read(1)[0])


def kinds_in_group(stream, attrs):
    if not stream.getvalue():
        yield "empty stream"
        return
    is_spectral = attrs["mode"] == b"spectral"
    count = attrs["shape"][0] if is_spectral else 1
    flags, _, sections = transform_modes.head_of_version_3(stream, count)
    yield from (f"section {name}" for name, data in sections.items() if data)
    if sections["corrections"]:
        yield (
            "many corrections"
            if Bytes(sections["corrections"]).varint() > 64
            else "few corrections"
        )
    for flag in flags:
        yield from (f"flag {name}" for bit, name in enumerate(FLAGS) if flag >> bit & 1)
        yield {0: "constant band", 1: "alone"}.get(flag & 33)
    is_lone_dct = not is_spectral and flags[0] & 33 == 1 and attrs["coder"] == b"dct"
    if is_lone_dct and (strength := stream.read(1)[0]):
        yield "odd strength" if strength % 2 else "even strength"
    if is_spectral and any(flag & 1 for flag in flags):

        def components():
            return [
                (stream.read(1), stream.sized(), stream.sized()) for _ in range(stream.varint())
            ]

        components()
        yield from ["terms" for _ in stream.sized() if stream.sized()]
        yield from ["other components"] * bool(components())
        yield from ["patches"] * bool(stream.read())


@pytest.mark.parametrize(
    ("pattern", "reader", "wanted"),
    [("v3/*.h5", read, IN_FILES), ("v3-packets/*.bin", read_packet, IN_PACKETS)],
)
def test_each_mode_has_every_kind_of_stream(pattern, reader, wanted):
    found = defaultdict(set)
    for path in FIXTURES.glob(pattern):
        attrs, plan, tiles, _ = reader(path.read_bytes())
        if tiles:
            found[attrs["mode"].decode()].update(kinds_in(attrs, plan, tiles))
    assert {mode: kinds - found[mode] for mode, kinds in wanted.items()} == {
        m: set() for m in wanted
    }


def test_the_products_have_every_kind_of_file():
    manifests = list(map(manifest_of, FIXTURES.glob("v3/*-product*.h5")))
    files = [file for manifest in manifests for file in manifest["files"]]
    arrays = [array for file in files for array in file["arrays"]]
    assert all(any(manifest[key] for manifest in manifests) for key in ("archive", "folder_stamps"))
    assert {file["comes_back"] for file in files} == {"bytes", "values", "lossy"}
    assert {stream[0] for file in files for stream in file["streams"]} == {"gzip", "matlab"}
    assert {array["packing"] for array in arrays} == {"", "hdf5", "tiff"}
    assert any(file["copy_of"] for file in files)
    assert all(any(array[key] for array in arrays) for key in ("cube", "split"))
