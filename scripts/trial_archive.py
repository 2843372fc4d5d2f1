"""A tree of mixed products through batches that are killed, and then through `verify --against`.

    python scripts/trial_archive.py [--products 200] [--kills 10] [--changes 20] [--seed 0]

Two runs of `batch --recursive --whole-product` work on the tree at once, and are killed at random
moments and started again. The source must then be found held. After one byte of it is changed, or
one file is added, that must fail, and name the file.
"""

import argparse
import random
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
import tifffile

import hsicompress

HEADER = "ENVI\nsamples=20\nlines=16\nbands=4\ndata type=2\ninterleave=bsq\nbyte order=0\n"


def envi(folder: Path, cube: np.ndarray) -> None:
    cube.tofile(folder / "scene.img")
    (folder / "scene.hdr").write_text(HEADER)


def camera(folder: Path, cube: np.ndarray) -> None:
    (capture := folder / "capture").mkdir()
    for name, samples in ("scene", cube), ("DARKREF_scene", cube // 50):
        samples.tofile(capture / f"{name}.raw")
        (capture / f"{name}.hdr").write_text(HEADER)
    (folder / "manifest.xml").write_text("<capture/>")


def tiff(folder: Path, cube: np.ndarray) -> None:
    options = {"photometric": "minisblack", "planarconfig": "separate", "compression": "zlib"}
    tifffile.imwrite(folder / "scene.tif", cube, metadata=None, **options)


def hdf5(folder: Path, cube: np.ndarray) -> None:
    with h5py.File(folder / "scene.he5", "w") as file:
        file.create_dataset("radiance", data=cube, compression="gzip")
        file["latitude"] = cube[0] / 1000


def npy(folder: Path, cube: np.ndarray) -> None:
    np.save(folder / "scene.npy", cube)


def packed(form: str) -> Callable[[Path, np.ndarray], None]:
    def write(folder: Path, cube: np.ndarray) -> None:
        with tempfile.TemporaryDirectory() as inside:
            envi(Path(inside), cube)
            shutil.make_archive(str(folder / "delivery"), form, inside)

    return write


KINDS = [envi, packed("gztar"), camera, tiff, packed("zip"), hdf5, npy, packed("xztar")]


def make_tree(root: Path, count: int) -> None:
    """Write products of each kind in turn, with the same names in folders of their own."""
    for number in range(count):
        (folder := root / f"year{number % 3}" / f"flight{number}").mkdir(parents=True)
        cube = np.random.default_rng(number).poisson(900, (4, 16, 20)).astype("<i2")
        KINDS[number % len(KINDS)](folder, cube)
        (folder / "notes.txt").write_text(f"Flight {number}\n")
        (folder / ".checked").touch()


def run_batches(source: Path, out: Path, kills: int, chance: random.Random) -> None:
    """Keep two batches running. Kill one whenever a few more outputs exist, and restart it."""
    command = [sys.executable, "-m", "hsicompress", "batch", str(source), "--out-dir", str(out)]
    command += ["--recursive", "--whole-product", "--mode", "lossless", "--band-axis", "0"]

    def start() -> subprocess.Popen:
        with (out.parent / "log.txt").open("a") as log:
            return subprocess.Popen([*command, "--workers", "1"], stdout=log, stderr=log)

    runs, products = [start(), start()], len(list(source.glob("*/*")))
    try:
        for count in sorted(chance.sample(range(1, products), kills)):
            while len(list(out.rglob("*.h5"))) < count and any(run.poll() is None for run in runs):
                time.sleep(0.02)
            time.sleep(chance.uniform(0, 0.05))
            victim = chance.randrange(2)
            runs[victim].kill()
            runs[victim].wait()
            runs[victim] = start()
        statuses = [run.wait() for run in runs]
    finally:
        for run in runs:
            run.kill()
    assert statuses == [0, 0], (out.parent / "log.txt").read_text()[-2000:]
    left = sorted(path.name for path in out.rglob("*") if path.is_file())
    assert len(left) == products and all(name.endswith(".h5") for name in left), left


def refused_files(source: Path, out: Path) -> list[str]:
    """The files that `verify --against` names as not held."""
    try:
        hsicompress.verify(out, against=source)
    except hsicompress.DataError as error:
        return [line.partition(": ")[0] for line in str(error).splitlines()[:-1]]
    return []


def try_changes(source: Path, out: Path, changes: int, chance: random.Random) -> None:
    """By turns, change a byte of some file and add a copy of one; each must be named."""
    files = sorted(path for path in source.rglob("*") if path.is_file() and path.stat().st_size)
    for number in range(changes):
        path, before = (path := chance.choice(files)), path.read_bytes()
        after = bytearray(before)
        if number % 2:
            path = chance.choice(files).with_name("added")
        else:
            after[chance.randrange(len(after))] ^= 1 << chance.randrange(8)
        path.write_bytes(after)
        assert (named := refused_files(source, out)) == [str(path)], (path, named)
        path.unlink() if number % 2 else path.write_bytes(before)


def trial(folder: Path, products: int, kills: int, changes: int, seed: int) -> None:
    """Raise AssertionError unless all holds."""
    source, out, chance = folder / "in", folder / "out", random.Random(seed)
    make_tree(source, products)
    run_batches(source, out, kills, chance)
    assert not (named := refused_files(source, out)), named
    try_changes(source, out, changes, chance)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    for name, default in ("products", 200), ("kills", 10), ("changes", 20), ("seed", 0):
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        trial(Path(folder), **vars(given))
    print(
        f"{given.products} products are held after {given.kills} kills, and each of "
        f"{given.changes} changes to the source was named."
    )


if __name__ == "__main__":
    main()
