"""Barannik and others, 2007, and Ruban and others, 2010: Walsh and two-level coding."""

from collections.abc import Callable
from functools import cache, partial
from itertools import product
from time import process_time
from timeit import repeat

import numpy as np

from hsicompress._codec.transform_coding.coders import walsh
from papers.bench import IMAGES, Bench, Claim, change, geometric_mean, just_reaching, span
from papers.standards import Curve, curves, jpeg2000_stream

UNIT_NOISE = 0.0, 1.0  # with no transform, QS is then the step in grey levels
PAPERS_PSNR, USUAL_PSNR = 45, 35
DETAILED = "airfield", "baboon"
TWO_LEVEL_STEPS = 4, 24  # levels are whole grey values; blocks are readily reused
TWO_LEVEL_SIDES = 8, 12, 16


@cache
def _curves(bench: Bench, name: str) -> dict[str, Curve]:
    return curves(bench.image(name))


def run_walsh(bench: Bench) -> list[Claim]:
    results = {
        (psnr, name): _walsh(bench, name, psnr)
        for psnr, name in product((PAPERS_PSNR, USUAL_PSNR), IMAGES)
    }
    rows = []
    for psnr in PAPERS_PSNR, USUAL_PSNR:
        sizes, *gains, _, _ = np.array([results[psnr, name] for name in IMAGES]).T
        rows.append([psnr, span(sizes), *(f"{change(min(g))} to {change(max(g))}" for g in gains)])
    bench.table("walsh", ("PSNR, dB", "ratio", "against JPEG", "against JPEG 2000"), rows)
    detailed = np.array([results[PAPERS_PSNR, name] for name in DETAILED])
    _, jpeg, jpeg2000, _, time = map(geometric_mean, detailed.T)
    split = geometric_mean([results[PAPERS_PSNR, name][3] for name in IMAGES])
    return [
        Claim(
            "Coding the lowest coefficients apart raises the ratio by 20%",
            change(split),
            "15% or more",
            split >= 1.15,
        ),
        Claim(
            "On detailed images the ratio is 38% above JPEG's",
            change(jpeg),
            "30% or more",
            jpeg >= 1.3,
        ),
        Claim("It is level with JPEG 2000's", change(jpeg2000), "−3% or more", jpeg2000 >= 0.97),
        Claim("It takes 34% less time than JPEG 2000", change(time), "−34% or less", time <= 0.66),
    ]


def _walsh(bench: Bench, name: str, psnr: float) -> tuple[float, ...]:
    """The ratio; its gains over JPEG, over JPEG 2000 and from the split; the share of time."""
    image, goal = bench.image(name), 255**2 / 10 ** (psnr / 10)
    trial = partial(bench.code, image, UNIT_NOISE, coder="walsh", transform="none")
    coded = just_reaching(trial, lambda c: c.mse(image), goal, np.sqrt(12 * goal))
    gains = [
        curve.size_at(coded.mse(image)) / coded.size for curve in _curves(bench, name).values()
    ]
    # No option turns the split off, or times a coder without its file, so these go inside.
    planes, steps = (image - image.mean()).astype(np.float32)[None], np.array([coded.qs])
    encode = partial(walsh.WalshCoder().encode, planes, steps, False)
    (together,) = walsh.encode_blocks(walsh.quantise(walsh.forward(planes, steps)))
    split = len(together) / len(encode().streams[0])
    time = _seconds(encode) / _seconds(partial(jpeg2000_stream, image, psnr))
    return coded.ratio, *gains, split, time


def _seconds(task: Callable[[], object]) -> float:
    return min(repeat(task, timer=process_time, number=1, repeat=5))


def run_two_level(bench: Bench) -> list[Claim]:
    settings = product(TWO_LEVEL_STEPS, TWO_LEVEL_SIDES, ("moments", "mse"))
    results = {
        key: np.array([_two_level(bench, name, *key) for name in IMAGES]) for key in settings
    }
    ratios = [geometric_mean(figures[:, 0]) for figures in results.values()]
    _, ours, jpeg = np.vstack(list(results.values())).T
    least, moments = (
        geometric_mean([figures[:, 1] for key, figures in results.items() if key[2] == levels])
        for levels in ("mse", "moments")
    )
    return [
        Claim(
            "Images become about 7 times smaller",
            f"{span(ratios, '{:.1f}')}, by setting",
            "6 or more in every setting",
            min(ratios) >= 6,
        ),
        Claim(
            "Levels chosen for the least MSE beat those that keep the moments",
            f"MSE {change(least / moments)}",
            "lower",
            least < moments,
        ),
        Claim(
            "The error is below JPEG's at the same ratio",
            f"in {np.count_nonzero(ours < jpeg)} of {len(ours)} trials; the MSE is "
            f"{span(ours / jpeg, '{:.1f}')} times JPEG's",
            "in half of the trials",
            bool(np.mean(ours < jpeg) >= 0.5),
        ),
    ]


def _two_level(bench: Bench, name: str, qs: float, side: int, levels: str) -> tuple[float, ...]:
    """The ratio, the MSE, and JPEG's MSE at that ratio."""
    image = bench.image(name)
    coded = bench.code(
        image, UNIT_NOISE, qs, coder="btc", transform="none", btc_block=side, btc_levels=levels
    )
    return coded.ratio, coded.mse(image), _curves(bench, name)["JPEG"].mse_at(coded.size)
