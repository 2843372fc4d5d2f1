"""Run the manual's examples, and put what they print and draw into its pages.

python scripts/run_examples.py

The pages run in the README's order, in one temporary folder. The output in each `console` and
`pycon` block is replaced. A `python` block is only run, unless it names a URL. Needs a POSIX shell,
and the `test` and `benchmarks` extras.
"""

import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rioxarray  # noqa: F401 - adds .rio
from PIL import Image
from scipy.io import savemat

import hsicompress

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"```(console|pycon|python)\n(.*?)```", re.DOTALL)
LINES, SLANT = 400, 4  # the swath moves one column for every four lines
PICTURES = "hyperion.png", "swath.png"


def make_sources() -> None:
    """Simulate the files that the pages take as given."""
    hsicompress.simulate("scene.hdr")
    for seed, name in enumerate(("flight7/scene", "scenes/2003/north", "scenes/2004/south")):
        Path(name).parent.mkdir(parents=True)
        hsicompress.simulate(f"{name}.hdr", lines=64, seed=seed)
    Path("flight7/notes.txt").write_text("Thin cloud in the north.\n")
    cube = hsicompress.open_cube("scene.hdr")[8:50, 1:101, :120].values
    savemat("survey.mat", {"data": cube.transpose(1, 2, 0), "map": cube[20] > cube[20].mean()})
    Path("examples").symlink_to(ROOT / "examples")
    make_swath("swath.h5")


def make_swath(path: str) -> None:
    """Lay a simulated swath on a UTM grid, in a fill of 0, as an L1T product has it."""
    hsicompress.simulate("swath.hdr", lines=LINES + 2)
    swath = hsicompress.open_cube("swath.hdr", chunks=None)[:, 1:-1]  # without the separators
    scene = swath.pad(x=(0, LINES // SLANT), constant_values=0)
    for line in range(LINES):
        scene.values[:, line] = np.roll(scene.values[:, line], (LINES - line) // SLANT, axis=1)
    scene.attrs = {"units": "W m-2 sr-1 um-1", "sensor type": "Hyperion"}
    scene = scene.assign_coords(
        gain=("band", np.where(scene.band <= 70, 1 / 40, 1 / 80)),
        x=297_315 + 30.0 * np.arange(scene.sizes["x"]),
        y=4_233_285 - 30.0 * np.arange(LINES),
    )
    hsicompress.compress(scene.rio.write_crs(32611), path)


def run_command(line: str) -> str:
    """Return all that a shell command prints. Only the check of a damaged file may fail."""
    folders = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        f'hsicompress() {{ python -m hsicompress "$@"; }}; {line}',
        shell=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {"PATH": folders, "PYTHONUNBUFFERED": "1"},
    )
    if done.returncode not in ((0, 1) if "verify bad" in line else (0,)):
        raise SystemExit(f"`{line}` failed:\n{done.stdout}")
    return done.stdout


def run_statement(line: str, names: dict[str, Any]) -> str:
    """Return what Python's prompt would print."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(line, "<manual>", "single"), names)
    return printed.getvalue()


def run_block(names: dict[str, Any], block: re.Match[str]) -> str:
    """Run a fenced block, and return it with today's output."""
    language, code = block.groups()
    if language == "python":
        if "://" not in code:
            exec(code, names)
        return block[0]
    prompt, run = ("$ ", run_command)
    if language == "pycon":
        prompt, run = ">>> ", partial(run_statement, names=names)
    lines = [line.removeprefix(prompt) for line in code.splitlines() if line.startswith(prompt)]
    transcript = "".join(f"{prompt}{line}\n{run(line)}" for line in lines)
    return f"```{language}\n{re.sub(r' +$', '', transcript, flags=re.MULTILINE)}```"


def main() -> None:
    contents = (ROOT / "README.md").read_text(encoding="utf-8").partition("## The manual")[2]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        hsicompress.prepare()  # or a command would print that it compiles
        make_sources()
        for name in re.findall(r"\((docs/(?:tutorial|\d-[^)]*)\.md)\)", contents):
            print(name, file=sys.stderr)
            text = BLOCK.sub(partial(run_block, {}), (ROOT / name).read_text(encoding="utf-8"))
            (ROOT / name).write_text(text, encoding="utf-8")
        for name in PICTURES:
            Image.open(name).quantize().save(ROOT / "docs" / "img" / name)  # far smaller


if __name__ == "__main__":
    main()
