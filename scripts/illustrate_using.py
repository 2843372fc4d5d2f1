"""Draw the pictures of docs/5-use, by running those pages' code.

python scripts/illustrate_using.py

The scene is simulated, and is given Hyperion's gains and a map grid.
"""

import contextlib
import re
import shlex
import tempfile
from pathlib import Path

import numpy as np
import rioxarray  # noqa: F401 - adds .rio
from PIL import Image

import hsicompress
from hsicompress.__main__ import run

DOCS = Path(__file__).resolve().parents[1] / "docs"
LINES, SLANT = 400, 4  # the swath moves one column for every four lines
PICTURES = {"spectrum": "hyperion-spectrum", "ndvi": "hyperion-ndvi", "scene": "handing-on"}


def make_scene(path: str) -> None:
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


def run_page(name: str) -> None:
    """Run a page's Python, and its commands that read the compressed file."""
    text, names = (DOCS / name).read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, names)
        for line in re.findall(r"^hsicompress (decompress .*)", code.replace("\\\n", ""), re.M):
            if run(shlex.split(line, comments=True)):
                raise SystemExit(f"{name}: `{line}` failed")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        make_scene("scene.h5")
        run_page("5-use/hyperion.md")
        run_page("5-use/exports.md")
        for made, name in PICTURES.items():
            Image.open(f"{made}.png").quantize().save(DOCS / "img" / f"{name}.png")  # far smaller


if __name__ == "__main__":
    main()
