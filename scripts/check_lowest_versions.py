"""Run the tests with every dependency at the lowest version that pyproject.toml allows.

python3.11 scripts/check_lowest_versions.py [--environment DIR] [PYTEST ARGS]

Use the oldest supported Python: old releases have no wheels for newer ones.
"""

import argparse
import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

from run import PIP_INSTALL, PYTEST, ROOT, install_moto, module

NOT_FOR_USERS = ("test", "moto", "benchmarks")


def floors(pyproject: str) -> list[str]:
    """`name==version` for each requirement of the package and of its users' extras."""
    project = tomllib.loads(pyproject)["project"]
    extras = project["optional-dependencies"]
    requirements = [
        *project["dependencies"],
        *(line for name in extras if name not in NOT_FOR_USERS for line in extras[name]),
    ]
    pins = set()
    for requirement in requirements:
        if not (found := re.match(r"([\w.-]+)(?:\[.*\])?\s*>=\s*([\w.]+)", requirement)):
            sys.exit(f"{requirement} has no lowest version. Give it one, with >=.")
        pins.add(f"{found[1]}=={found[2]}")
    return sorted(pins, key=str.lower)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--environment", type=Path, default=ROOT / "build/lowest-versions")
    given, for_pytest = parser.parse_known_args()
    folder = given.environment.resolve()
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    pins = floors((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    print("Installing", *pins, file=sys.stderr)
    # As constraints, the pins ask for nothing that this platform does without, such as pyhdf.
    (constraints := folder / "lowest.txt").write_text("\n".join(pins), encoding="utf-8")
    pinned = "--prefer-binary", "--constraint", str(constraints)
    module(*PIP_INSTALL, *pinned, "--editable", ".[test]", python=python)
    install_moto(*pinned, python=python)
    # Kernels that another numba compiled must not be loaded, nor replaced.
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    return subprocess.call([python, "-m", *PYTEST, *for_pytest], cwd=ROOT, env=environment)


if __name__ == "__main__":
    sys.exit(main())
