"""The tables of the speed benchmark, as Markdown."""

import compileall
import os
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import median

import numpy as np
import xarray as xr
from llvmlite import binding

import hsicompress
from _docs import markdown_table
from speed import ours, rivals

MODES = ("band", "spectral", "near-lossless", "lossless")
CORES, WINDOW, GROWTH, BATCH = 2, 64, 10, 4
WIDE_SHAPE = 285, 1280, 1242
# What numba compiles for. The rivals use all that the processor has in both cases.
AVX2_ALONE = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}


@dataclass(frozen=True)
class Bench:
    scene: Path
    work: Path
    modes: Sequence[str]
    rounds: int
    avx2: bool
    wide: bool
    release: Path | None  # a checkout of an earlier release

    def report(self, mode: str) -> xr.Dataset:
        """Of the scene in this mode. Making it also compiles the mode's kernels."""
        if not (file := self.work / f"{mode}.h5").exists():
            hsicompress.compress(self.scene, file, mode=mode)
            ours.call(hsicompress.decompress, file, self.work / "out.hdr")
        return hsicompress.read_report(file)

    def there_and_back(self, source: Path, mode: str, **environment: str) -> list[ours.Cost]:
        file, cores = self.work / "timed.h5", ("--workers", CORES)
        there = ours.job("compress", source, file, "--mode", mode, *cores, **environment)
        back = ours.job("decompress", file, self.work / "out.hdr", *cores, **environment)
        ours.clear(self.work / "out.hdr")  # before it has to be flushed
        return [there, back]

    def processors(self) -> dict[str, dict[str, str]]:
        """Each label's settings. Without AVX-512, all that the processor has is AVX2 alone."""
        features = binding.get_host_cpu_features()
        if features.get("avx512f"):
            return {", AVX-512": {}, ", AVX2 alone": AVX2_ALONE}
        if features.get("avx2"):
            return {"": {}, ", AVX2 alone": AVX2_ALONE} if self.avx2 else {", AVX2 alone": {}}
        return {"": {}}


def against_rivals(bench: Bench) -> str:
    """Each round runs all of ours and a share of each rival's bands, so a slow minute hits all."""
    errors = bench.report("band").mse.values
    live = np.flatnonzero(errors > 0)
    cube = hsicompress.open_cube(bench.scene, chunks=None).values
    bands = [cube[band, 1:-1] for band in live]
    timers = {
        name: rivals.Timer(rival, bands, errors[live], CORES)
        for name, rival in rivals.RIVALS.items()
    }
    entries = list(product(bench.modes, bench.processors().items()))
    for mode, (_, settings) in entries:
        bench.report(mode)
        if settings:  # compile
            bench.there_and_back(bench.scene, mode, **settings)
    runs = defaultdict(list)
    for share in rivals.shares(len(bands), bench.rounds, CORES):
        for mode, (label, settings) in entries:
            runs[mode, label].append(bench.there_and_back(bench.scene, mode, **settings))
        for timer in timers.values():
            timer.run(share)

    rows, speeds = [], []
    for (mode, label), costs in runs.items():
        name, report = f"{mode} mode{label}", bench.report(mode)
        seconds, peaks = np.median(costs, 0)[:, 0], np.max(costs, 0)[:, 1]
        error = np.median(report.mse.values[live] / errors[live])
        figures = _figures(*seconds, report.attrs["ratio"], error)
        rows.append([f"hsicompress, {name}", *figures, "{:.0f} / {:.0f}".format(*peaks)])
        speeds.append(
            [name, *(" / ".join(_figures(*t.seconds / seconds)) for t in timers.values())]
        )
    rows += [[name, *_figures(*t.seconds, t.ratio, t.error), ""] for name, t in timers.items()]
    header = "", "compress, s", "decompress, s", "ratio", "relative MSE", "peak MiB"
    times_as_fast = markdown_table(["times as fast, compress / decompress", *timers], speeds)
    return f"{markdown_table(header, rows)}\n\n{times_as_fast}"


def against_lossless(bench: Bench) -> str:
    """The predictive modes, file to file in this process, beside lossless HTJ2K's codec time."""
    live = np.flatnonzero(bench.report("band").mse.values > 0)
    cube = hsicompress.open_cube(bench.scene, chunks=None).values
    bands = [cube[band, 1:-1] for band in live]
    timer = rivals.Timer(rivals.LOSSLESS_HTJ2K, bands, np.ones(len(bands)), CORES)
    file, out, runs = bench.work / "timed.h5", bench.work / "out.hdr", defaultdict(list)
    ratios = {mode: bench.report(mode).attrs["ratio"] for mode in ("lossless", "near-lossless")}
    for _ in range(bench.rounds):
        for mode in ratios:
            there = ours.call(hsicompress.compress, bench.scene, file, mode=mode, workers=CORES)
            runs[mode].append([there, ours.call(hsicompress.decompress, file, out, workers=CORES)])
        timer.seconds[:] = 0
        timer.run(np.arange(len(bands)))
        runs["lossless HTJ2K"].append(timer.seconds.tolist())
    seconds = {name: np.median(times, 0) for name, times in runs.items()}
    ratios["lossless HTJ2K"] = timer.ratio
    rows = [
        [
            name,
            *_figures(*own, ratios[name]),
            " / ".join(_figures(*seconds["lossless HTJ2K"] / own)),
        ]
        for name, own in seconds.items()
    ]
    header = "", "compress, s", "decompress, s", "ratio", "times as fast as HTJ2K"
    return markdown_table(header, rows)


def within_a_batch(bench: Bench) -> str:
    """A scene's share of one `batch` process, beside HTJ2K at band mode's error."""
    errors = bench.report("band").mse.values
    live = np.flatnonzero(errors > 0)
    cube = hsicompress.open_cube(bench.scene, chunks=None).values
    timer = rivals.Timer(rivals.RIVALS["HTJ2K"], list(cube[live, 1:-1]), errors[live], CORES)
    scenes = [bench.work / f"copy{number}.hdr" for number in range(BATCH)]
    for scene in scenes:
        ours.write_tiled(bench.scene, scene, cube.shape, cube.dtype)
    out, runs = bench.work / "batch", defaultdict(list)
    for _ in range(bench.rounds):
        for mode in bench.modes:
            bench.report(mode)
            os.sync()
            flags = "--out-dir", out, "--mode", mode, "--workers", CORES, "--quiet"
            seconds, peak = ours.process("batch", *scenes, *flags)
            runs[mode].append((seconds / BATCH, peak))
            shutil.rmtree(out)
        timer.run(np.arange(len(live)))
    for scene in scenes:
        ours.clear(scene)
    rival, rows = timer.seconds[0] / bench.rounds, []
    for mode, costs in runs.items():
        seconds, peak = np.median(costs, 0)
        rows.append([mode, *_figures(seconds, rival / seconds), f"{peak:.0f}"])
    header = f"in a batch of {BATCH}", "s for each scene", "times as fast as HTJ2K", "peak MiB"
    return markdown_table(header, rows)


def _figures(*values: float) -> list[str]:
    return [f"{value:.2f}" for value in values]


def workers_and_parts(bench: Bench) -> str:
    rows, out = [], bench.work / "out.hdr"
    live = (report := bench.report("band")).band.values[report.mse.values > 0]
    for mode in bench.modes:
        report, file = bench.report(mode), bench.work / f"{mode}.h5"
        (_, height, width), tile_rows = report.attrs["shape"], report.attrs["tile"][0]
        # Astride a boundary between tiles: the worst case.
        row, column = max(min(tile_rows, height // 2) - WINDOW // 2, 0), max(width - WINDOW, 0) // 2
        window = (row, min(row + WINDOW, height)), (column, min(column + WINDOW, width))
        there = hsicompress.compress, bench.scene, bench.work / "timed.h5"
        jobs = [(there, {"mode": mode, "workers": workers}) for workers in (1, CORES)]
        options = {"workers": 1}, {}, {"window": window}, {"bands": [live[len(live) // 6]]}
        jobs += [((hsicompress.decompress, file, out), {"workers": CORES} | o) for o in options]
        times = [[ours.call(*job, **given) for job, given in jobs] for _ in range(bench.rounds)]
        alone, both, back_alone, back, part, band = np.median(times, 0)
        gains = [
            f"{one / two:.2f} ({one:.2f} s / {two:.2f} s)"
            for one, two in ((alone, both), (back_alone, back))
        ]
        rows.append([mode, *gains, f"{part / back:.1%}", f"{band / back:.1%}"])
    header = ["mode", "2 workers over 1, compress", "decompress", "64x64 window", "one band"]
    return markdown_table(header, rows)


def sizes(bench: Bench) -> str:
    bands, height, width = hsicompress.open_cube(bench.scene).shape
    cases = [((bands, lines, width), np.int16) for lines in (height, GROWTH * height)]
    source, costs = bench.work / "sized.hdr", defaultdict(list)

    def rows() -> Iterator[list[str]]:
        for shape, dtype in cases + [(WIDE_SHAPE, np.float32)] * bench.wide:
            ours.write_tiled(bench.scene, source, shape, dtype)
            name = f"{' x '.join(map(str, shape))} {np.dtype(dtype)}"
            megabytes = np.prod(shape) * np.dtype(dtype).itemsize / 1e6
            for mode in bench.modes:
                bench.report(mode)
                if dtype is not np.int16:  # compile
                    bench.there_and_back(source, mode)
                costs[mode].append(pair := bench.there_and_back(source, mode))
                cells = [f"{cost.seconds:.1f} s, {cost.mebibytes:.0f} MiB" for cost in pair]
                yield [name, f"{megabytes:.0f}", mode, *cells]
        ours.clear(source)

    table = markdown_table(["cube", "MB", "mode", "compress", "decompress"], rows())
    growth = [[mode, *map(_growth, *costs[mode][:2])] for mode in bench.modes]
    header = f"at {GROWTH} times the scene", "compress", "decompress"
    return f"{table}\n\n{markdown_table(header, growth)}"


def _growth(small: ours.Cost, large: ours.Cost) -> str:
    more = large.mebibytes - small.mebibytes
    return f"{large.seconds / small.seconds:.1f} times as long, {more:+.0f} MiB"


def start_up(bench: Bench) -> str:
    """The modes compile in turn into one empty cache, so each adds what the others have not."""
    small, rows = bench.work / "small.hdr", []
    hsicompress.simulate(small, lines=32)
    for mode in bench.modes:
        first, later = (
            bench.there_and_back(small, mode, NUMBA_CACHE_DIR=str(bench.work / "kernels"))
            for _ in range(2)
        )
        for name, cold, warm in zip(("compress", "decompress"), first, later, strict=True):
            rows.append([f"`{name}`, {mode}", f"{warm.seconds:.2f}", f"{cold.seconds:.1f}"])
    for words in (["--help"], ["info", bench.work / "timed.h5"]):
        seconds = median(ours.process(*words).seconds for _ in range(bench.rounds))
        rows.append([f"`{words[0]}`", f"{seconds:.2f}", ""])
    everything = ours.process("prepare", "--workers", CORES, "--quiet", **_empty_cache(bench))
    rows.append(["`prepare`, with nothing compiled", "", f"{everything.seconds:.0f}"])
    table = markdown_table(["on 32 lines", "seconds", "first run, compiling"], rows)
    return f"{table}\n\n{_first_runs(bench, small)}" if bench.release else table


def _first_runs(bench: Bench, small: Path) -> str:
    """The default compression with nothing compiled, by the earlier release and by this one."""
    compileall.compile_dir(f"{bench.release}/hsicompress", quiet=1)
    rows = []
    for name, source in {"32 lines": small, "the scene": bench.scene}.items():
        job = "compress", source, bench.work / "timed.h5", "--workers", CORES
        earlier, now = (
            ours.job(*job, **_empty_cache(bench), **code).seconds
            for code in ({"PYTHONPATH": str(bench.release)}, {})
        )
        rows.append([name, f"{earlier:.1f}", f"{now:.1f}", f"{now / earlier:.2f}"])
    return markdown_table(["first `compress`, s", "the last release", "now", "ratio"], rows)


def _empty_cache(bench: Bench) -> dict[str, str]:
    return {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=bench.work)}
