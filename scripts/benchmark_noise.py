"""How near the blind noise estimate comes to the truth, on simulated scenes.

python scripts/benchmark_noise.py [--write-docs]
"""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.ndimage import rotate

import hsicompress
from _docs import markdown_table, rewrite

PAGE = Path(__file__).parent.parent / "docs" / "3-inspect/noise.md"
SEEDS = 0, 1, 2
TILT = 12  # degrees, as of a map-projected swath


def row(name: str, found: np.ndarray, true: np.ndarray, slope_miss: str = "") -> list[str]:
    misses = np.abs(np.sqrt(found / true) - 1)
    return [name, *(f"{miss:.1%}" for miss in np.percentile(misses, [50, 95])), slope_miss]


def rows(folder: Path) -> Iterator[list[str]]:
    for seed in SEEDS:
        scene, clean = folder / f"scene{seed}.hdr", folder / f"clean{seed}.hdr"
        known = hsicompress.simulate(scene, seed=seed, truth=clean)
        live = np.isfinite(known.k.values)
        cube, truth = (hsicompress.open_cube(path).values[live, 1:-1] for path in (scene, clean))
        k, photons = known.k.values[live], known.k.values[live] * truth.mean((1, 2))
        variance, found = photons + known.sigma_a2.values[live], hsicompress.estimate_noise(scene)
        dominant = photons > variance / 2
        slope_miss = np.median(np.abs(found.k.values[live][dominant] / k[dominant] - 1))
        yield row(f"seed {seed}", found.noise_variance.values[live], variance, f"{slope_miss:.1%}")
    alone = [hsicompress.estimate_noise(band).noise_variance.item() for band in cube]
    yield row("the last, each band alone (spatial)", np.array(alone), variance)
    cube, truth = (np.array([rotate(b.astype("f4"), TILT) for b in a]) for a in (cube, truth))
    found = hsicompress.estimate_noise(np.rint(cube).astype(np.int16), band_axis=0)
    actual = ((cube - truth)[:, truth.any(0)] ** 2).mean(1)
    yield row("the last, as a cubic-resampled swath", found.noise_variance.values, actual)


def main() -> None:
    warnings.filterwarnings("ignore", ".*undeclared fill")  # the corners of the swath
    header = ["scene", "error of σeq, median band", "95th percentile", "error of k, median"]
    with tempfile.TemporaryDirectory() as folder:
        print(table := markdown_table(header, rows(Path(folder))))
    if "--write-docs" in sys.argv:
        rewrite(PAGE, "noise", table)


if __name__ == "__main__":
    main()
