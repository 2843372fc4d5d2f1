"""The measured tables of sizes.md and science.md, as Markdown."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import gmean

import hsicompress
from _docs import markdown_table
from modes import detection, science
from modes.curves import Sweep
from modes.ours import ALL_MODES, LOSSY_MODES, round_trip
from modes.rivals import RIVALS
from modes.scenes import Scene
from modes.simulated import AgainstTruth

VERSIONS = ("Original, or lossless", *map(str.capitalize, LOSSY_MODES))


def ratios(sweeps: Sequence[Sweep]) -> str:
    """Each mode's ratio on disk, with its error in brackets."""
    rows = []
    for sweep in sweeps:
        exact = round_trip(sweep.scene.cube, "lossless").report.attrs
        row = [sweep.scene.name, f"{exact['valid_bytes'] / 1e6:.1f}", f"{exact['ratio']:.1f}"]
        for mode, trip in sweep.defaults.items():
            row.append(f"{trip.report.attrs['ratio']:.1f} ({sweep.default_error(mode):.2f})")
        band = sweep.defaults["band"]
        rows.append([*row, f"{(band.report.attrs['file_bytes'] - band.coded_bytes) / 1000:.0f}"])
    return markdown_table(["Cube", "MB", *ALL_MODES, "Container, kB"], rows)


def rivals(sweeps: Sequence[Sweep], mode: str) -> str:
    """A rival that wins is in bold."""
    advantages = np.array([[sweep.advantage(mode, rival) for rival in RIVALS] for sweep in sweeps])
    names = [*(sweep.scene.name for sweep in sweeps), "Geometric mean"]
    rows = [
        [name, *(f"**{value:.2f}**" if value < 1 else f"{value:.2f}" for value in values)]
        for name, values in zip(names, [*advantages, gmean(advantages)], strict=True)
    ]
    return markdown_table(["Cube", *RIVALS], rows)


def classification(sweeps: Sequence[Sweep]) -> str:
    rows = []
    for sweep in sweeps:
        if (classes := sweep.scene.classes) is None:
            continue
        original, *restored = _versions(sweep)
        from_original = science.accuracies(original, [original, *restored], classes)
        from_own = [science.accuracies(cube, [cube], classes) for cube in restored]
        from_same = np.hstack([from_original[:, :1], *from_own])
        for label, scores in (("the cube tested", from_same), ("the original", from_original)):
            rows.append([label, *(f"{s.mean():.1f} ± {s.std(ddof=1):.1f}" for s in scores.T)])
    return markdown_table(["Trained on", *VERSIONS], rows)


def anomalies(sweeps: Sequence[Sweep]) -> str:
    rows = [
        [sweep.scene.name, *(f"{science.rx_auc(cube, targets):.4f}" for cube in _versions(sweep))]
        for sweep in sweeps
        if (targets := sweep.scene.anomalies) is not None
    ]
    if not rows:
        return "No cube had a `map` of anomalies."
    return markdown_table(["Cube", *VERSIONS], rows)


def spectra(sweeps: Sequence[Sweep]) -> str:
    """For each mode, the spectral angles and what is kept of narrow absorptions, over all cubes."""
    cubes = [sweep.scene.cube for sweep in sweeps]
    noises = [hsicompress.estimate_noise(cube, workers=1) for cube in cubes]
    rows = []
    for mode in LOSSY_MODES:
        restored = (sweep.defaults[mode].restored for sweep in sweeps)
        angles = list(map(science.spectral_angles, cubes, restored))
        kept = [science.absorption_kept(*pair, mode) for pair in zip(cubes, noises, strict=True)]
        means = [each.mean() for each in angles]
        rows.append(
            [
                mode,
                f"{min(means):.2f} to {max(means):.2f}",
                f"{max(each.max() for each in angles):.2f}",
                f"{min(map(np.median, kept)):.0%}",
                f"{min(each.min() for each in kept):.0%}",
            ]
        )
    header = "Mean angle, degrees", "Largest angle", "Absorption kept, lowest median", "Least"
    return markdown_table(["Mode", *header], rows)


def plumes(scenes: Sequence[Scene]) -> str:
    rows = []
    for mode in ALL_MODES:
        kept = np.hstack([detection.plumes_kept(scene.cube, mode) for scene in scenes])
        if (kept == 1).all():
            rows.append([mode, "any", *["100%"] * len(detection.RADII)])
            continue
        for strength, shares in zip(detection.STRENGTHS, kept, strict=True):
            cells = (f"{np.median(s):.0%} ({s.min():.0%} to {s.max():.0%})" for s in shares.T)
            rows.append([mode, f"{strength}σ", *cells])
    return markdown_table(["Mode", "Strength", *map(str.capitalize, detection.RADII)], rows)


def targets(scene: detection.Targets) -> str:
    versions = {"Hits: original": scene.cube}
    versions |= {mode: round_trip(scene.cube, mode).restored for mode in LOSSY_MODES}
    noisy = round_trip(scene.cube, "spectral", add_noise=True)
    versions["spectral, `--add-noise`"] = noisy.restored
    hits = [sum(scene.hits(cube)) for cube in versions.values()]
    return markdown_table(["Panels' pixels", *versions], [[scene.masks.sum(), *hits]])


def simulated(results: Sequence[AgainstTruth]) -> str:
    rows = [
        [
            result.mode,
            f"{result.ratio:.1f}",
            f"{np.nanmedian(result.measured):.2f}",
            f"{np.nanmedian(result.predicted):.2f}",
            f"{np.nanmedian(np.abs(result.predicted - result.measured)):.3f}",
            f"{np.nanmax(np.abs(result.predicted - result.measured)):.3f}",
            f"{np.sum(result.measured < 1)} of {np.isfinite(result.measured).sum()}",
        ]
        for result in results
    ]
    header = (
        *("Mode", "Ratio on disk", "Measured, median band", "Predicted, median band"),
        *("Prediction off by, median", "Off by, worst band", "Bands cleaner than the input"),
    )
    return markdown_table(header, rows)


def _versions(sweep: Sweep) -> list[np.ndarray]:
    return [sweep.scene.cube, *(sweep.defaults[mode].restored for mode in LOSSY_MODES)]
