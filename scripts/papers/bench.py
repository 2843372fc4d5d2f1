"""What the experiments share: their inputs, a round trip through our coder, and the page."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import hsicompress
from _docs import markdown_table, rewrite

Result = TypeVar("Result")
Noise = tuple[float, float]  # k and sigma_a2
IMAGES = "airfield", "baboon", "barbara", "goldhill", "lenna", "peppers"
MOST_TRIALS = 14
PLOT_COLOURS = 256


@dataclass(frozen=True)
class Claim:
    text: str
    measured: str
    test: str
    holds: bool

    def row(self) -> tuple[str, ...]:
        return self.text, self.measured, self.test, "holds" if self.holds else "**does not hold**"


@dataclass(frozen=True)
class Coded:
    restored: np.ndarray
    size: int  # bytes
    qs: float = math.nan

    @property
    def ratio(self) -> float:
        return self.restored.nbytes / self.size

    def mse(self, reference: np.ndarray) -> float:
        return float(np.mean((self.restored.astype(float) - reference) ** 2))


@dataclass(frozen=True)
class Bench:
    images: Path
    cubes: Path
    scratch: Path
    page: Path

    def image(self, name: str) -> np.ndarray:
        with hsicompress.open_cube(self.images / f"{name}.pgm", chunks=None) as image:
            return image.values[0]

    def compress(self, source: np.ndarray, **options: Any) -> tuple[Any, np.ndarray]:
        """The report, and what the file decodes to."""
        path = self.scratch / "trial.h5"
        report = hsicompress.compress(source, path, workers=1, overwrite=True, **options)
        with hsicompress.open(path, chunks=None) as restored:
            return report, restored.values.reshape(source.shape)

    def code(self, image: np.ndarray, noise: Noise | None, qs: float, **options: Any) -> Coded:
        """With no `noise`, it is estimated."""
        if noise is not None:
            options["noise"] = self.scratch / "noise.csv"
            options["noise"].write_text(f"band,k,sigma_a2\n1,{noise[0]},{noise[1]}\n")
        report, restored = self.compress(image, qs=qs, **options)
        return Coded(restored, report.attrs["coded_bytes"], qs)

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        rewrite(self.page, name, markdown_table(header, rows))

    def plot(self, name: str, figure: Figure) -> None:
        path = self.page.parent / "img" / f"papers-{name}.png"
        path.parent.mkdir(exist_ok=True)
        figure.savefig(path, dpi=90)
        with Image.open(path) as drawn:
            small = drawn.convert("RGB").quantize(PLOT_COLOURS, Image.Quantize.MAXCOVERAGE)
        small.save(path, optimize=True)


def panels(rows: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, np.ndarray]:
    figure = Figure((10, height), layout="constrained")
    axes = np.ravel(np.array(figure.subplots(rows, columns, **sharing)))
    for panel in axes:
        panel.grid(color="0.9")
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def add_noise(clean: np.ndarray, noise: Noise, seed: int = 0) -> np.ndarray:
    """Poisson and Gaussian noise, rounded and clipped to 8 bits as in the papers."""
    (k, sigma_a2), random = noise, np.random.default_rng(seed)
    noisy = k * random.poisson(clean / k) + random.normal(0, math.sqrt(sigma_a2), clean.shape)
    return noisy.round().clip(0, 255).astype(np.uint8)


def just_reaching(
    trial: Callable[[float], Result], value: Callable[[Result], float], goal: float, start: float
) -> Result:
    """The trial whose value is nearest to `goal` without being under it. Values must rise."""
    tolerance, low, high = 0.004, -math.inf, math.inf
    aim = math.log(goal) + tolerance / 2
    at, slope, last = math.log(start), 1.5, None
    reached: list[Result] = []
    for _ in range(MOST_TRIALS):
        result = trial(math.exp(at))
        miss = math.log(value(result)) - aim
        if value(result) >= goal:
            reached.append(result)
        if abs(miss) <= tolerance / 2:
            break
        low, high = (at, high) if miss < 0 else (low, at)
        if last is not None and at != last[0]:
            slope = max((miss - last[1]) / (at - last[0]), 0.2)
        last, guess = (at, miss), at - float(np.clip(miss / slope, -0.7, 0.7))
        at = guess if low < guess < high else (low + high) / 2
    if not reached:
        raise RuntimeError(f"no trial reached {goal:g}")
    return min(reached, key=value)


def geometric_mean(values: Any) -> float:
    return float(np.exp(np.mean(np.log(values))))


def change(factor: float) -> str:
    return f"{factor - 1:+.1%}".replace("-", "−")


def span(values: Any, form: str = "{:.2f}") -> str:
    return f"{form.format(np.min(values))} to {form.format(np.max(values))}"
