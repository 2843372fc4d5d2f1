"""A chart's geometry, in percent of its frame. The template draws it, at any width."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.ticker import MaxNLocator

MARGIN = 0.04  # of an axis's span, at each end
MOST_TICKS = 6
DECADES_FOR_LOG = 1.3


@dataclass
class Series:
    style: str  # a class of the style sheet
    label: str
    values: np.ndarray  # NaN leaves a gap
    line: bool = True


@dataclass
class Trace:
    style: str
    label: str
    line: str  # SVG paths
    dots: str


@dataclass
class Chart:
    title: str
    note: str
    x_label: str
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    traces: list[Trace]
    reference: float | None
    marks: list[Trace] = field(default_factory=list)  # ticks along the foot


@dataclass
class Axis:
    """The horizontal axis: where each value lies, and which are joined to the one before."""

    label: str
    positions: np.ndarray
    joined: np.ndarray
    whole_numbers: bool = False


class Scale:
    def __init__(self, values: np.ndarray, log: bool = False, whole_numbers: bool = False) -> None:
        """Span these values. `log` is granted only to positive ones that range widely."""
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
        self.log = log and low > 0 and np.log10(high) - np.log10(low) >= DECADES_FOR_LOG
        self.whole_numbers = whole_numbers
        if self.log:
            low, high = np.log10([low, high])
        margin = MARGIN * (high - low)
        if margin <= 1e-9 * abs(high):
            margin = abs(high) / 2 or 1
        self.low, self.high = low - margin, high + margin

    def percent(self, values: np.ndarray) -> np.ndarray:
        places = np.log10(values) if self.log else values
        return np.round(100 * (places - self.low) / (self.high - self.low), 2)

    def ticks(self) -> list[tuple[float, str]]:
        whole = self.log or self.whole_numbers
        locator = MaxNLocator(MOST_TICKS, steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1)
        values = np.asarray(locator.tick_values(self.low, self.high))
        if self.log:
            multiples = [1, 3] if self.high - self.low < MOST_TICKS / 2 else [1]
            values = np.outer(10.0**values, multiples).ravel()
        ticks = zip(self.percent(values).tolist(), values.tolist(), strict=True)
        return [(place, _tick_label(value)) for place, value in ticks if 0 <= place <= 100]


def draw(
    title: str,
    note: str,
    axis: Axis,
    series: Sequence[Series],
    *,
    log: bool = False,
    from_zero: bool = False,
    reference: float | None = None,
    marks: Sequence[tuple[str, str, np.ndarray]] = (),
) -> Chart:
    """Lay out a chart. Each of `marks` is a style, a label and where to tick along the foot."""
    across = Scale(axis.positions, whole_numbers=axis.whole_numbers)
    shown = np.concatenate([*(each.values for each in series), [reference or np.nan]])
    up = Scale(shown, log)
    if from_zero and not up.log:
        up = Scale(np.append(shown, 0))
    x, traces = across.percent(axis.positions), []
    for each in series:
        y = 100 - up.percent(each.values)
        if (known := np.isfinite(y)).any():
            joined = axis.joined & known & np.roll(known, 1) & each.line
            alone = known & ~joined & ~np.append(joined[1:], False)
            line = _path(x[known], y[known], joined[known]) if joined.any() else ""
            traces.append(Trace(each.style, each.label, line, _dots(x[alone], y[alone])))
    return Chart(
        title,
        f"{note} Logarithmic scale." if up.log else note,
        axis.label,
        across.ticks(),
        [(round(100 - place, 2), label) for place, label in up.ticks()],
        traces,
        None if reference is None else round(100 - float(up.percent(np.array(reference))), 2),
        [
            Trace(style, label, "".join(f"M{place:g} 100v-4" for place in x[chosen]), "")
            for style, label, chosen in marks
            if chosen.any()
        ],
    )


def _path(x: np.ndarray, y: np.ndarray, joined: np.ndarray) -> str:
    points = zip(x, y, joined, strict=True)
    return "".join(f"{'L' if onward else 'M'}{a:g} {b:g}" for a, b, onward in points)


def _dots(x: np.ndarray, y: np.ndarray) -> str:
    """Dots as SVG strokes of no length, which stay round however the frame is stretched."""
    return "".join(f"M{a:g} {b:g}h0" for a, b in zip(x, y, strict=True))


def _tick_label(value: float) -> str:
    text = f"{value + 0.0:.7g}"
    if len(text) > 6 or "e" in text:
        mantissa, exponent = f"{value:.6e}".split("e")
        text = min(f"{float(mantissa):g}e{int(exponent)}", text, key=len)
    return text.replace("-", "−")
