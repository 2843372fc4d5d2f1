"""Imports run one way: a part may use only the parts in the layers below its own."""

import ast
from pathlib import Path

import hsicompress

LAYERS = [
    "__main__ __init__ _backend",
    "_api _cli",
    "_jobs",
    "_pipeline",
    "_report",
    "_stored _labelled",
    "_container _tile",
    "_noise _spectral _readers _writers",
    "_survey _coders _cf _tiff_tags _simulation _metrics",
    "_envi",
    "_screen _stabilise _holes _cube _crs",
    "_fields",
    "_plan _options _metadata _text _atomic _positioned",
    "_limits",
    "_errors _bytes _jit _version _hyperion_bands",
]
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer.split()}
ONLY_IN = {"dask": {"_pipeline", "_readers"}, "distributed": {"_pipeline"}, "numba": {"_jit"}}
PACKAGE = Path(hsicompress.__file__).parent


def imports():
    for path in PACKAGE.rglob("*.py"):
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((part, (start + name.name).split(".")) for name in node.names)


def test_imports_point_down():
    ours = {(part, name[1]) for part, name in imports() if name[0] == "hsicompress"}
    assert not [(part, used) for part, used in ours if used != part and DEPTH[used] <= DEPTH[part]]


def test_libraries_stay_in_their_parts():
    assert not [
        (part, name) for part, name in imports() if part not in ONLY_IN.get(name[0], {part})
    ]
