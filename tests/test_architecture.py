"""The rules of the layout: imports run one way, and names and kernels stay readable."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

import hsicompress
from hsicompress._codec.modes import MODES

PACKAGE = Path(hsicompress.__file__).parent
# A part may use only the parts in the layers below its own.
LAYERS = {
    "": [
        "__main__ __init__ _plugins",
        "_api _cli",
        "_server",
        "_batch",
        "_jobs",
        "_product",
        "_pipeline",
        "_report",
        "_container _simulation",
        "_legacy",
        "_codec _io",
        "_analysis",
        "_jit",
        "_core",
    ],
    "_codec": [
        "modes",
        "transform_coding near_lossless",
        "predictive",
        "tally added_noise false_fill",
    ],
    "_codec transform_coding": ["tile", "klt chain", "coders", "quantise", "entropy", "transform"],
}
ONLY_IN = {"dask": {"_pipeline", "_io"}, "distributed": {"_pipeline", "_io"}, "numba": {"_jit"}}
TREES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def nodes(*kinds):
    for module, tree in TREES.items():
        yield from ((module, node) for node in ast.walk(tree) if isinstance(node, kinds))


def imports():
    for module, node in nodes(ast.Import, ast.ImportFrom):
        start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        yield from ((module, tuple((start + name.name).split("."))) for name in node.names)


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_down(folder):
    depth = {part: depth for depth, layer in enumerate(LAYERS[folder]) for part in layer.split()}
    inside = ("hsicompress", *folder.split())
    uses = {
        (module[len(inside) - 1], name[len(inside)])
        for module, name in imports()
        if ("hsicompress", *module)[: len(inside)] == name[: len(inside)] == inside
    }
    assert uses
    assert not [(part, used) for part, used in uses if used != part and depth[used] <= depth[part]]


def test_libraries_stay_in_their_parts():
    strays = [(m, name) for m, name in imports() if m[0] not in ONLY_IN.get(name[0], {m[0]})]
    assert not strays


def test_the_root_is_seen_at_a_glance():
    assert len([path for path in PACKAGE.iterdir() if path.name != "__pycache__"]) <= 20


def test_no_two_classes_share_a_name():
    counts = Counter(node.name for module, node in nodes(ast.ClassDef) if module[0] != "_legacy")
    assert not [name for name, count in counts.items() if count > 1]


def test_nothing_outside_a_mode_compares_its_name():
    names = "|".join(MODES)
    comparisons = [(module, ast.unparse(node)) for module, node in nodes(ast.Compare)]
    assert not [
        (module, text)
        for module, text in comparisons
        if module[:2] != ("_codec", "modes")
        and module[0] != "_legacy"
        and re.search(rf"\bmode\b.*'({names})'", text)
    ]
