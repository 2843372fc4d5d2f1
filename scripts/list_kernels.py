"""Write the list of kernels and argument types that `prepare` and a first run compile from.

    python scripts/list_kernels.py

Run it after adding a kernel or changing what one is given. It notes every call while it puts each
mode and sample type through an ordinary cube and awkward ones, and decodes the released fixtures.
If a test meets a specialisation that is still not listed, add its kind of cube here.
"""

import inspect
import json
import sys
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import hsicompress
import make_fixtures as fixtures
from hsicompress._codec.modes import MODES
from hsicompress._container.contents import DTYPES
from hsicompress._container.versions import FORMAT_VERSION
from hsicompress._jit.callables import Kernel
from hsicompress._jit.specialisation import Specialisation
from hsicompress._pipeline.compiling import LIST, decoding, encoding

PACKAGE = Path(hsicompress.__file__).parent


class Watched(Kernel):
    """A kernel that notes its calls from Python."""

    calls: list[tuple[Kernel, str]] = []  # noqa: RUF012

    def __call__(self, *arguments: Any) -> Any:
        self.calls.append((self, json.dumps(Specialisation.of(self.py_func, arguments))))
        return super().__call__(*arguments)


def kernels() -> set[Kernel]:
    """Every kernel of the package."""
    paths = [path for path in PACKAGE.rglob("*.py") if "kernel\ndef " in path.read_text("utf-8")]
    names = [".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in paths]
    values = [v for n in names for v in vars(import_module(n.removesuffix(".__init__"))).values()]
    return {v for v in values if isinstance(v, Kernel)}


def with_callees(kernel: Any) -> set[Any]:
    """A kernel, and all that is compiled into it."""
    function = kernel.py_func
    named = [function.__globals__.get(name) for name in function.__code__.co_names]
    named += [
        vars(m).get(n) for m in named if inspect.ismodule(m) for n in function.__code__.co_names
    ]
    return {kernel}.union(*(with_callees(v) for v in named if hasattr(v, "py_func")))


def as_type(cube: np.ndarray, dtype: str) -> np.ndarray:
    """Counts in another type, with as many digits as suit it. Fill becomes zero."""
    cube, size = np.where(cube > fixtures.FILL, abs(cube), 0.0), np.dtype(dtype).itemsize
    gain = {1: 120 / cube.max(), 2: 1}.get(size, 100)
    return (cube * gain + np.random.default_rng(0).random(cube.shape) * (cube > 0)).astype(dtype)


def awkward_cases(whole: Any, dtype: str) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """Cubes of one type that take the rarer paths, with options for the modes that take them."""
    filled = as_type(fixtures.with_fill(whole).values, dtype)
    yield filled, {"nodata": 0, "max_error": 2, "exact_bands": [3]}
    yield filled[1:3, :1, :9], {}
    yield filled[1:5], {"transform": "log"}
    yield as_type(next(fixtures.shadow_cases(whole)).source.values, dtype), {}
    bits = np.frombuffer(np.random.default_rng(0).bytes(8 * 1024), dtype)
    yield bits[:1024].reshape(2, 16, 32), {}


class Rehearsal:
    """Runs jobs, and notes which ordinary jobs and sample types use each specialisation."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.file = folder, folder / "cube.h5"
        self.uses: dict[tuple, set[tuple[str, str]]] = defaultdict(set)

    @contextmanager
    def noting(self, *use: tuple[str, str]) -> Iterator[None]:
        yield
        for call in Watched.calls:
            self.uses[call].update(use)
        Watched.calls.clear()

    def compress(self, source: Any, mode: str, **options: Any) -> None:
        hsicompress.compress(source, self.file, mode=mode, band_axis=0, overwrite=True, **options)

    def decompress(self, file: Path, **options: Any) -> None:
        hsicompress.decompress(file, self.folder / "out.npy", overwrite=True, **options)

    def run(self) -> None:
        hsicompress.simulate(self.folder / "scene.hdr", lines=64)
        whole = hsicompress.open_cube(self.folder / "scene.hdr").load()
        for mode, dtype in product(MODES, DTYPES):
            with self.noting((encoding(mode), dtype)):
                self.compress(as_type(whole.values[::2, :, :64], dtype), mode)
            with self.noting((decoding(mode, FORMAT_VERSION), dtype)):
                self.decompress(self.file)
            with self.noting():
                for source, options in awkward_cases(whole, dtype):
                    taken = options.keys() - MODES[mode].refused_options
                    self.compress(source, mode, **{name: options[name] for name in taken})
                    self.decompress(self.file, add_noise=not MODES[mode].is_lossless)
        with (
            self.noting((encoding("spectral"), whole.dtype.name)),
            fixtures.changed(fixtures.AS_IF_LARGE),
        ):
            self.compress(whole, "spectral")
        with self.noting():
            self.run_rare_jobs(whole)

    def run_rare_jobs(self, whole: Any) -> None:
        cube = fixtures.with_fill(whole)
        for case in (
            *fixtures.lossy_cases(cube),
            *fixtures.spectral_cases(whole),
            *fixtures.lossless_cases(cube),
        ):
            with fixtures.changed(case.constants):
                self.compress(case.source, case.mode, **case.options)
            self.decompress(self.file)
        for file in sorted(fixtures.FOLDER.parent.glob("v*/*.h5")):
            self.decompress(file)
        hsicompress.compare(*np.random.default_rng(0).random((2, 1, 200, 200)), band_axis=0)

    def rows(self) -> Iterator[dict[str, Any]]:
        for (kernel, specialisation), uses in self.uses.items():
            lines = sum(len(inspect.getsourcelines(k.py_func)[0]) for k in with_callees(kernel))
            jobs = {job: sorted(d for j, d in uses if j == job) for job, _ in sorted(uses)}
            jobs |= {job: ["any"] for job, dtypes in jobs.items() if len(dtypes) == len(DTYPES)}
            named = Specialisation(*json.loads(specialisation))._asdict()
            yield named | {"lines": lines, "jobs": jobs}


def main() -> None:
    warnings.simplefilter("ignore")
    for kernel in kernels():
        kernel.__class__ = Watched
    with tempfile.TemporaryDirectory() as folder:
        (rehearsal := Rehearsal(Path(folder))).run()
    LIST.write_text("[\n" + ",\n".join(sorted(map(json.dumps, rehearsal.rows()))) + "\n]\n")
    if unused := kernels().difference(*(with_callees(kernel) for kernel, _ in rehearsal.uses)):
        names = sorted(f"{k.py_func.__module__}.{k.py_func.__name__}" for k in unused)
        sys.exit(f"No case reaches {', '.join(names)}. Add one that does.")


if __name__ == "__main__":
    main()
