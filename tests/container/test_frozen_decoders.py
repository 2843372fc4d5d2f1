"""The decoders of released versions never change, and nor does the living code that they share.

If this fails because you changed a shared definition, first copy the old one into `_legacy` and
import it from there. Change a digest only for such a move, or for an edit that cannot alter what
any file decodes to. Before any other edit to the living decoder of a frozen version, follow "Change
the file format" in CONTRIBUTING.md. Comments, docstrings, annotations and an encoder's own methods
do not count.
"""

import ast
import hashlib
from collections import defaultdict
from functools import cache
from pathlib import Path

import pytest

import hsicompress
from hsicompress._codec.modes import MODES
from hsicompress._container.versions import FORMAT_VERSION, VERSIONS, TileDecoder

ROOT, PACKAGE = Path(__file__).parents[2], Path(hsicompress.__file__).parent
# A digest of all that `_legacy` reaches in each module.
FROZEN = {
    "_legacy": "d5ec7ffc",
    "_codec.near_lossless.bins": "43accbbb",
    "_codec.near_lossless.levels": "707b3705",
    "_codec.predictive.engine.sampling": "13602363",
    "_codec.predictive.exceptions": "aed9c310",
    "_codec.predictive.ranges": "39503ea6",
    "_codec.predictive.scaling": "14e7b0b7",
    "_codec.predictive.scaling.floats": "d483ccfa",
    "_codec.predictive.scaling.lattice": "42cdf3d0",
    "_codec.predictive.scaling.wide": "2650e0ba",
    "_codec.transform_coding.entropy.context": "43c2b521",
    "_codec.transform_coding.entropy.envelope": "0bc1cec8",
    "_codec.transform_coding.entropy.rans": "e81722a4",
    "_codec.transform_coding.klt.patches": "aa944574",
    "_codec.transform_coding.klt.product_terms": "88763a48",
    "_codec.transform_coding.tile.curves": "3d0e4c06",
    "_codec.transform_coding.tile.layers": "be948055",
    "_codec.transform_coding.tile.masks": "cd9c05ea",
    "_codec.transform_coding.transform.block_dct": "5a19311e",
    "_codec.transform_coding.transform.dct8": "32c95f49",
    "_codec.transform_coding.transform.deblock": "2b1e5e91",
    "_codec.transform_coding.transform.matrix": "c863c0aa",
    "_codec.transform_coding.transform.partition": "e748488a",
    "_codec.transform_coding.transform.stabilise": "b4c44493",
    "_codec.transform_coding.transform.stack": "d89f960b",
    "_codec.transform_coding.transform.stack_dct": "d84c02b5",
    "_core.bytestream": "80102332",
    "_jit.aligned": "12988b1e",
    "_jit.lanes": "9d90598f",
    "_jit.scalars": "8d895473",
}
# Likewise for each folder, of the decoder in `_codec`, while its version has fixtures.
FROZEN_IN_PLACE = {
    "_codec": "7a3e38ca",
    "_codec.modes": "5a4cdc96",
    "_codec.near_lossless": "425353f4",
    "_codec.predictive": "9ef3df9c",
    "_codec.predictive.engine": "8419ae8a",
    "_codec.predictive.scaling": "4a7b56d3",
    "_codec.transform_coding.chain": "b4966689",
    "_codec.transform_coding.coders": "0b30969c",
    "_codec.transform_coding.entropy": "714fbd54",
    "_codec.transform_coding.klt": "cfaa4a86",
    "_codec.transform_coding.quantise": "9ad16fac",
    "_codec.transform_coding.tile": "5e83ded9",
    "_codec.transform_coding.transform": "3a1be90f",
    "_core": "19c441ec",
    "_jit": "fb873a5c",
}
# What `_legacy` is handed or compiled by. These may grow; the fixtures hold them to their meaning.
LIVING = {"_core.plan", "_jit", "_jit.callables"}
OF_ENCODERS = {"plan", "encoder", "encode"}  # methods whose names a decoder uses otherwise
IGNORED_FIELDS = {"annotation", "returns", "type_comment", "type_params", "kind", "ctx"}


def file_of(module):
    stem = PACKAGE.joinpath(*module.split("."))
    return next(filter(Path.is_file, (stem.with_suffix(".py"), stem / "__init__.py")), None)


@cache
def parsed(module):
    """A module's top-level statements by the names that they define, and its imports by name."""
    tree, defined, imported = ast.parse(file_of(module).read_bytes()), defaultdict(list), {}
    for node in tree.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            defined[node.name].append(node)
        elif isinstance(node, ast.Assign | ast.AnnAssign | ast.AugAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                for name in (n.id for n in ast.walk(target) if isinstance(n, ast.Name)):
                    defined[name].append(node)
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("hsicompress."):
            origin = node.module.removeprefix("hsicompress.")
            imported |= {name.asname or name.name: (origin, name.name) for name in node.names}
    return dict(defined), imported


def origin_of(module, name):
    """The module that defines a name, and the name there; None in its place for a whole module."""
    defined, imported = parsed(module)
    if name in defined or name not in imported:
        return module, name
    module, name = imported[name]
    return (f"{module}.{name}", None) if file_of(f"{module}.{name}") else origin_of(module, name)


def is_docstring(node):
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def code_in(node):
    """A node's parts in order, as nodes and plain values, without what cannot change its effect."""
    if isinstance(node, list):
        parts = [part for item in node for part in code_in(item)]
        yield from [*parts, "end"] if parts else []
    elif not isinstance(node, ast.AST):
        yield from [node] * (node is not None)
    elif not isinstance(node, ast.Import | ast.ImportFrom) and not is_docstring(node):
        yield node
        for field in sorted(set(node._fields) - IGNORED_FIELDS):
            value = getattr(node, field, None)
            if field == "body" and isinstance(node, ast.ClassDef):  # its methods count singly
                value = [part for part in value if not isinstance(part, ast.FunctionDef)]
            yield from code_in(value)


def reached_from(roots, called=(), skipped=()):
    """Follow every name from these (module, name); a method, once it is named or `called`."""
    reached, attributes, methods = defaultdict(set), set(called), []
    waiting = [(module, parsed(module)[0][name][0]) for module, name in roots]
    while waiting:
        module, statement = waiting.pop()
        if module not in LIVING and statement not in reached[module]:
            reached[module].add(statement)
            if isinstance(statement, ast.ClassDef):
                methods += [(module, s) for s in statement.body if isinstance(s, ast.FunctionDef)]
            for node in code_in(statement):
                home = name = None
                if isinstance(node, ast.Name):
                    home, name = origin_of(module, node.id)
                elif isinstance(node, ast.Attribute):
                    attributes.add(node.attr)
                    home, name = origin_of(module, getattr(node.value, "id", ""))
                    home, name = origin_of(home, node.attr) if name is None else (None, None)
                waiting += [(home, s) for s in parsed(home)[0].get(name, ())] if home else []
        if not waiting:
            waiting = [
                (home, method)
                for home, method in methods
                if method not in reached[home]
                and method.name not in skipped
                and (home.startswith("_legacy") or method.name in attributes or "__" in method.name)
            ]
    return reached


def digests_of(reached, part_of):
    texts = defaultdict(list)
    for module, statements in reached.items():
        own = texts[part_of(module)]
        for statement in statements:
            parts = (type(p).__name__ if isinstance(p, ast.AST) else p for p in code_in(statement))
            own.append(repr(list(parts)))
    return {
        module: hashlib.sha256(repr(sorted(own)).encode()).hexdigest()[:8]
        for module, own in texts.items()
    }


@cache
def digests():
    roots = [(f"_legacy.{path.stem}", "MODES") for path in (PACKAGE / "_legacy").glob("version*")]
    return digests_of(reached_from(roots), lambda m: "_legacy" if m.startswith("_legacy") else m)


@cache
def living_decoder():
    """The statements that decode the last version, by module."""
    roots = [
        (type(mode).__module__.removeprefix("hsicompress."), "MODE") for mode in MODES.values()
    ]
    return reached_from(roots, vars(TileDecoder), skipped=OF_ENCODERS)


def living_digests():
    folders = {m: ".".join(file_of(m).relative_to(PACKAGE).parts[:-1]) for m in living_decoder()}
    return digests_of(living_decoder(), folders.get)


def test_the_old_decoders_share_only_these_modules():
    assert digests().keys() == FROZEN.keys(), __doc__


@pytest.mark.parametrize("module", FROZEN)
def test_what_the_old_decoders_run_is_unchanged(module):
    assert digests().get(module) == FROZEN[module], __doc__


def test_the_living_decoder_is_unchanged_once_its_version_is_frozen():
    is_frozen = (ROOT / f"tests/fixtures/v{FORMAT_VERSION}").exists()
    assert (living_digests() if is_frozen else {}) == FROZEN_IN_PLACE, __doc__


def test_only_the_last_version_has_a_living_decoder():
    older = [version for number, version in VERSIONS.items() if number < FORMAT_VERSION]
    assert all(version.modes.startswith("hsicompress._legacy.") for version in older), __doc__


@pytest.mark.parametrize(
    "folder", ["_legacy/version2/transformed", "_codec/transform_coding/entropy"]
)
def test_the_entropy_tables_are_the_specifications(folder):
    specified = ROOT / "docs/format/entropy-tables.json"
    assert (PACKAGE / folder / "model.json").read_text() == specified.read_text()
