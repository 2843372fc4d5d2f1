"""Set up .venv, on a machine that has only Python, and run the demonstration or the checks.

python3 scripts/run.py demo         simulate a scene, compare the modes, compress it and restore it
python3 scripts/run.py test [ARGS]  run the tests; ARGS go to pytest
python3 scripts/run.py quick        run ruff, mypy and the tests that matter most, in about a minute
python3 scripts/run.py lint         run ruff and mypy
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
OLDEST_PYTHON = 3, 11
PIP_INSTALL = "pip", "install", "--quiet", "--disable-pip-version-check"
PYTEST = "pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"
# The two promises, the layout, each mode's round trip, and the guards against losing data.
QUICK_TESTS = [
    "tests/test_architecture.py",
    "tests/api/test_surface.py",
    "tests/api/test_encode.py",
    "tests/api/test_xarray_engine.py",
    "tests/cli/test_cli.py",
    "tests/cli/test_safe_outputs.py",
    "tests/codec/test_round_trip.py",
    "tests/container/test_damage.py",
    "tests/container/test_format.py",
    "tests/io/test_outputs.py",
    "tests/product/test_product_files.py",
]
DEMO = [
    "simulate demo/scene.hdr --overwrite",
    "advise demo/scene.hdr",
    "compress demo/scene.hdr demo/scene.h5 --overwrite",
    "decompress demo/scene.h5 demo/restored.hdr --overwrite",
    "report demo/scene.h5 --html demo/report.html --original demo/scene.hdr --overwrite",
]
DEMO_ENDING = """
That was a simulated scene. `advise` compared the four modes on it, and `compress` used the default.
  demo/scene.h5      the compressed file. Its Saving, Cost and Verdict are printed above
  demo/restored.hdr  the cube again, as ENVI
  demo/report.html   open it in a browser to see what changed, band by band
For a scene of your own, start with:  {program} advise YOUR_SCENE"""


def module(*arguments: str, python: Path = PYTHON) -> None:
    if status := subprocess.call([str(python), "-m", *arguments], cwd=ROOT):
        sys.exit(status)


def install_moto(*for_pip: str, python: Path = PYTHON) -> None:
    """Install the tests' S3 server, at s3fs's botocore: left to itself, pip searches for long."""
    import tomllib  # not at the top: an older Python should reach the message below

    asked = "from importlib.metadata import version; print(version('botocore'))"
    botocore = subprocess.check_output([python, "-c", asked], text=True).strip()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    wanted = project["optional-dependencies"]["moto"]
    wanted += [f"botocore=={botocore}", f"boto3=={botocore}"]
    module(*PIP_INSTALL, *for_pip, *wanted, python=python)


def install(extra: str) -> None:
    """Install once for each extra, and again when the requirements change."""
    stamp, wanted = ENVIRONMENT / f"installed{extra}.toml", (ROOT / "pyproject.toml").read_bytes()
    if stamp.exists() and stamp.read_bytes() == wanted:
        return
    print(f"Installing into {ENVIRONMENT}", file=sys.stderr)
    venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    module(*PIP_INSTALL, "--editable", f".{extra}")
    if extra == "[test]":
        install_moto()
    stamp.write_bytes(wanted)


def lint() -> None:
    module("ruff", "check", ".")
    module("ruff", "format", "--check", ".")
    module("mypy")


def main(task: str = "", *arguments: str) -> None:
    if sys.version_info < OLDEST_PYTHON:
        sys.exit("hsicompress needs Python 3.11 or later.")
    if task == "demo":
        install("")
        (ROOT / "demo").mkdir(exist_ok=True)
        for line in DEMO:
            print(f"\n$ hsicompress {line}", file=sys.stderr)
            module("hsicompress", *line.split())
        print(DEMO_ENDING.format(program=PYTHON.with_name("hsicompress").relative_to(ROOT)))
    elif task == "test":
        install("[test]")
        module("hsicompress", "prepare")  # or pytest's workers would each compile the same kernels
        module(*PYTEST, "--listed-kernels", *arguments)
    elif task == "quick":
        install("[test]")
        lint()
        module(*PYTEST, "--quiet", *QUICK_TESTS, *arguments)
    elif task == "lint":
        install("[test]")
        lint()
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    main(*sys.argv[1:])
