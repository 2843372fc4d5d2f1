"""What installing asks for."""

import runpy
import tomllib
from itertools import product
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PYPROJECT = (ROOT / "pyproject.toml").read_text(encoding="utf-8")
NEEDED = list(map(Requirement, tomllib.loads(PYPROJECT)["project"]["dependencies"]))


# pyhdf's wheels on PyPI: the newest Python, and on Apple silicon the oldest Darwin kernel.
WHEELS = {"0.11.6": (13, 23), "0.11.7": (14, 25)}
WITH_WHEELS = [("linux", "x86_64"), ("win32", "AMD64"), ("darwin", "arm64")]
WITHOUT = [("linux", "aarch64"), ("win32", "ARM64"), ("darwin", "x86_64"), ("freebsd14", "amd64")]


@pytest.mark.parametrize(("system", "machine"), WITH_WHEELS + WITHOUT)
def test_pyhdf_is_required_exactly_where_pip_would_get_a_wheel(system, machine):
    for python, darwin in product(range(11, 17), range(20, 28)):
        kernel = f"Darwin Kernel Version {darwin}.1.0: Mon" if system == "darwin" else "#1 SMP"
        markers = {"sys_platform": system, "platform_machine": machine}
        markers |= {"python_version": f"3.{python}", "platform_version": kernel}
        needed = [each for each in NEEDED if not each.marker or each.marker.evaluate(markers)]
        with_wheel = [
            version
            for version, (newest, oldest) in WHEELS.items()
            if (system, machine) in WITH_WHEELS
            and python <= newest
            and (system != "darwin" or darwin >= oldest)
        ]
        # pip takes the newest release that is allowed, even if it must then build it.
        taken = [max(each.specifier.filter(WHEELS)) for each in needed if each.name == "pyhdf"]
        assert taken == with_wheel[-1:], markers


def test_extras_are_not_required():
    assert not {each.name for each in NEEDED} & {"zarr", "aiohttp", "s3fs", "distributed", "torch"}


def test_the_script_pins_every_requirement_at_its_lowest_version(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    floors = runpy.run_path(str(ROOT / "scripts" / "check_lowest_versions.py"))["floors"]
    pins = dict(pin.split("==") for pin in floors(PYPROJECT))
    assert pins.keys() >= {"zarr", "s3fs", "distributed"}
    for requirement in NEEDED:
        assert f">={pins[requirement.name]}" in map(str, requirement.specifier)
    with pytest.raises(SystemExit, match="no lowest version"):
        floors(PYPROJECT.replace(f"click>={pins['click']}", "click"))


def test_the_quick_tests_exist():
    names = runpy.run_path(str(ROOT / "scripts" / "run.py"))["QUICK_TESTS"]
    assert names and not [name for name in names if not (ROOT / name).exists()]
