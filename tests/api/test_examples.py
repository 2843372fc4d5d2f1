"""The examples run, in the docstrings too."""

import doctest
import runpy
from pathlib import Path

import numpy
import pytest

import hsicompress

EXAMPLES = Path(__file__).parents[2] / "examples"
PRINTS = {
    "bound_the_error.py": "largest error: ",
    "compress_and_report.py": "spectral mode: ratio ",
    "patch_dataset.py": "(8, 198, 32, 32), float32",
    "read_from_url.py": "",
    "store_in_zarr.py": "identical: True",
    "read_with_xarray.py": "NDVI of radiance, 661 and 844 nm: ",
}


@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_an_example(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    printed = capsys.readouterr().out
    assert PRINTS[name] in printed
    assert "nan" not in printed.lower()


def test_the_docstrings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(
        hsicompress._api.compressing, globs={"numpy": numpy, "hsicompress": hsicompress}
    )
    assert (failed, tried > 0) == (0, True)
