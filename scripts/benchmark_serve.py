"""How quick and how small `hsicompress serve` is on a whole scene, beside `decompress`.

    python scripts/benchmark_serve.py [SCENE.h5] [--write-docs]

Without a file it compresses a simulated scene of Hyperion's size. Each figure has a fresh server.
It needs Linux and Chromium. --write-docs also takes the viewer's screenshot.
"""

import re
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from urllib.request import urlopen

import netCDF4
import rasterio

import hsicompress
from _docs import markdown_table, rewrite

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests" / "support"))
from browser import chromium  # noqa: E402

CLIENTS = 8
# Playwright's own waiting looks only every tenth of a second.
APPEARS = """async selector => {
    while (!document.querySelector(selector)) await new Promise(done => setTimeout(done, 5));
}"""
# The real command, which also prints the number of each tile that it decodes.
COUNTING_SERVER = """
import os, hsicompress.__main__ as program
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
from hsicompress._container.cube import CompressedCube
decode = CompressedCube._decode
def counting(cube, tile, *part):
    os.write(2, b"tile %d\\n" % tile)
    return decode(cube, tile, *part)
CompressedCube._decode = counting
program.main()
"""


@contextmanager
def server(path: Path, *flags: str) -> Iterator[tuple[str, dict[str, float]]]:
    """Yield the address, and what will hold the peak memory and the most decodes of a tile."""
    command, facts = [sys.executable, "-c", COUNTING_SERVER, "serve", path, *flags], {}
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as process,
    ):
        try:
            yield process.stdout.readline().strip(), facts
            status = Path(f"/proc/{process.pid}/status").read_text()
            facts["MiB"] = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024
        finally:
            process.terminate()
        log.seek(0)
        facts["decodes"] = max(Counter(re.findall(r"tile \d+\n", log.read())).values())


def seconds(function, *arguments) -> float:
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def decompress(path: Path, folder: str) -> None:
    command = [sys.executable, "-m", "hsicompress", "decompress", path, Path(folder, "out.hdr")]
    subprocess.run([*command, "--quiet", "--overwrite"], check=True)


def read_geotiff(url: str) -> None:
    with rasterio.open(f"{url}.tif") as file:
        file.read()


def read_netcdf(url: str) -> None:
    with netCDF4.Dataset(f"{url}.nc#mode=bytes") as file:
        file.set_auto_maskandscale(False)
        file["band_data"][...]


def read_a_quarter(url: str, client: int) -> None:
    """Each client starts somewhere else, so that they do not share their tiles."""
    with rasterio.open(f"{url}.tif") as file:
        for line in range(0, file.height // 4, 64):
            top = (line + client * file.height // CLIENTS) % file.height
            file.read(window=((top, min(top + 64, file.height)), (0, file.width)))


def view(path: Path) -> tuple[float, float]:
    """Seconds from the printed address to the whole first view, and from a click to a spectrum."""
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1200, "height": 800})
        with server(path) as (address, _):
            start = time.perf_counter()
            page.goto(address)
            page.evaluate(APPEARS, "#map[aria-busy=false]")
            picture, start = time.perf_counter() - start, time.perf_counter()
            box = page.locator("#map").bounding_box()
            page.mouse.click(box["x"] + 100, box["y"] + 100)
            page.evaluate(APPEARS, "#charts svg")
            return picture, time.perf_counter() - start


def take_screenshot(folder: str) -> None:
    hsicompress.simulate(source := Path(folder, "shown.hdr"), lines=256)
    hsicompress.compress(source, path := Path(folder, "scene.h5"), overwrite=True)
    with chromium() as browser, server(path, "--original", str(source)) as (address, _):
        page = browser.new_page(viewport={"width": 1200, "height": 750})
        page.goto(address)
        page.evaluate(APPEARS, "#map[aria-busy=false]")
        page.click("#map", position={"x": 200, "y": 200})
        page.evaluate(APPEARS, "body:has(#charts svg) #verdict:not(.note)")
        page.screenshot(path=ROOT / "docs" / "img" / "viewer.png")


def measure(path: Path, folder: str) -> Iterator[tuple[str, str]]:
    rival = min(seconds(decompress, path, folder) for _ in range(2))
    yield "`decompress` to ENVI", f"{rival:.1f} s"
    for name, read in {"rasterio": read_geotiff, "netCDF4": read_netcdf}.items():
        with server(path) as (address, facts):
            taken = seconds(read, address + path.stem)
        yield f"all samples through {name}", f"{taken:.1f} s, or {taken / rival:.1f} times that"
        yield "… the most decodes of one tile", f"{facts['decodes']}"
    picture, spectrum = view(path)
    yield "the viewer's first picture", f"{picture:.1f} s"
    yield "a spectrum", f"{spectrum:.2f} s"
    with server(path) as (address, facts), ThreadPoolExecutor(CLIENTS) as pool:
        url = address + path.stem
        for suffix in ("png?bands=30&row=0&column=0&step=1", "html"):  # to load all of the code
            urlopen(f"{url}.{suffix}").read()
        netCDF4.Dataset(f"{url}.nc#mode=bytes").close()
        list(pool.map(read_a_quarter, [url] * CLIENTS, range(CLIENTS)))
    yield f"the server's peak memory, with {CLIENTS} clients", f"{facts['MiB']:.0f} MiB"


def main() -> None:
    warnings.simplefilter("ignore")
    given = [Path(word) for word in sys.argv[1:] if word != "--write-docs"]
    with tempfile.TemporaryDirectory() as folder:
        path = given[0] if given else Path(folder, "scene.h5")
        if not given:
            hsicompress.simulate(path.with_suffix(".hdr"), lines=3400)
            hsicompress.compress(path.with_suffix(".hdr"), path)
        print(table := markdown_table(["what", "measured"], measure(path, folder)))
        if "--write-docs" in sys.argv:
            rewrite(ROOT / "docs" / "5-use/serving.md", "serve", table)
            take_screenshot(folder)


if __name__ == "__main__":
    main()
