"""Zemliachenko and others, 2012: tables 5 and 6, blind estimation, and error against step."""

import csv
from dataclasses import dataclass
from typing import Any

import numpy as np

import hsicompress
from papers.bench import (
    IMAGES,
    Bench,
    Claim,
    Coded,
    add_noise,
    change,
    geometric_mean,
    just_reaching,
    panels,
    span,
)

OURS = {"agu": "dct32", "adct": "dct"}
PUBLISHED_QS = {"agu": 4.5, "adct": 3.5}
HELD_OUT = "goldhill", "peppers"
STEPS = np.arange(1, 8.01, 0.25)
CURVE_NOISE = 1.0, 20.0
FIGURES = {"mse_vs_clean": ".2f", "ratio": ".2f", "ms_ssim": ".3f", "psnr_hvs_m": ".2f"}


@dataclass
class Row:
    published: dict[str, str]
    ours: dict[str, float]
    qs: float
    # Estimated noise over given noise; Anscombe rows only.
    blind_mse_at_ratio: float = np.nan
    blind_mse_at_step: float = np.nan
    blind_ratio_at_step: float = np.nan

    @property
    def share(self) -> float:
        return self.ours["mse_vs_clean"] / float(self.published["mse_vs_clean"])


def run(bench: Bench) -> list[Claim]:
    with (bench.images / "published.csv").open() as file:
        rows = [_repeat(bench, published) for published in csv.DictReader(file)]
    _write_rows(bench, rows)
    _summary(bench, rows)
    _blind(bench, rows)
    ours = [_against_published(rows, coder) for coder in OURS]
    return [*ours, *_blind_claims(rows), *_error_against_step(bench)]


def _having(rows: list[Row], **wanted: str) -> list[Row]:
    return [row for row in rows if wanted.items() <= row.published.items()]


def _repeat(bench: Bench, published: dict[str, str]) -> Row:
    clean = bench.image(published["image"])
    known = float(published["k"]), float(published["sigma_a2"])
    noisy, goal = add_noise(clean, known), float(published["ratio"])
    options: dict[str, Any] = {
        "coder": OURS[published["coder"]],
        "transform": published["transform"],
    }

    def given(qs: float) -> Coded:
        return bench.code(noisy, known, qs, **options)

    def blind(qs: float) -> Coded:
        return bench.code(noisy, None, qs, **options)

    coded = just_reaching(given, lambda c: c.ratio, goal, PUBLISHED_QS[published["coder"]])
    quality = hsicompress.compare(clean, coded.restored, workers=1)
    ours = {name: quality[name].item() for name in ("ms_ssim", "psnr_hvs_m")}
    row = Row(published, ours | {"mse_vs_clean": coded.mse(clean), "ratio": coded.ratio}, coded.qs)
    if published["transform"] == "anscombe":
        at_ratio, at_step = just_reaching(blind, lambda c: c.ratio, goal, coded.qs), blind(coded.qs)
        row.blind_mse_at_ratio = at_ratio.mse(clean) / coded.mse(clean)
        row.blind_mse_at_step = at_step.mse(clean) / coded.mse(clean)
        row.blind_ratio_at_step = at_step.ratio / coded.ratio
    return row


def _write_rows(bench: Bench, rows: list[Row]) -> None:
    """Write every published row beside ours, as papers-tables.csv."""
    keys = "coder", "image", "k", "transform"
    with bench.page.with_name("papers-tables.csv").open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        figures = (f"{whose}_{name}" for name in FIGURES for whose in ("our", "their"))
        table.writerow([*keys, "our_qs", *figures])
        for row in rows:
            cells = [*(row.published[key] for key in keys), f"{row.qs:.2f}"]
            for name, form in FIGURES.items():
                cells += [f"{row.ours[name]:{form}}", row.published[name]]
            table.writerow(cells)


def _worst(rows: list[Row]) -> str:
    row = max(rows, key=lambda row: row.share)
    return f"{row.share:.3f} ({row.published['image']}, k = {row.published['k']})"


def _summary(bench: Bench, rows: list[Row]) -> None:
    cells = []
    for transform in ("anscombe", "none"):
        for coder, ours in OURS.items():
            chosen = _having(rows, coder=coder, transform=transform)
            unseen = [row for row in chosen if row.published["image"] in HELD_OUT]
            means = [f"{geometric_mean([r.share for r in part]):.3f}" for part in (chosen, unseen)]
            cells.append(
                [f"`{ours}`", coder.upper(), transform, len(chosen), *means, _worst(chosen)]
            )
    header = "ours", "theirs", "transform", "rows", "geometric mean", "held-out images", "worst row"
    bench.table("tables-summary", header, cells)


def _against_published(rows: list[Row], coder: str) -> Claim:
    chosen = _having(rows, coder=coder, transform="anscombe")
    shares = [row.share for row in chosen]
    return Claim(
        f"Ours: `{OURS[coder]}` is as good as {coder.upper()} after the Anscombe transform",
        f"MSE over theirs: geometric mean {geometric_mean(shares):.3f}, worst {_worst(chosen)}",
        "mean at most 1, no row over 1.05",
        geometric_mean(shares) <= 1 and max(shares) <= 1.05,
    )


def _blind(bench: Bench, rows: list[Row]) -> None:
    figures = {
        "MSE at the same ratio": "blind_mse_at_ratio",
        "MSE at the same QS": "blind_mse_at_step",
        "ratio at the same QS": "blind_ratio_at_step",
    }
    cells = []
    for coder, ours in OURS.items():
        chosen = _having(rows, coder=coder, transform="anscombe")
        for label, name in figures.items():
            values = np.array([getattr(row, name) for row in chosen])
            top = chosen[values.argmax()].published
            largest = f"{change(values.max())} ({top['image']}, k = {top['k']})"
            cells.append(
                [f"`{ours}`", label, change(np.median(values)), change(values.min()), largest]
            )
    bench.table("blind", ("coder", "change in", "median", "least", "most"), cells)


def _blind_claims(rows: list[Row]) -> list[Claim]:
    chosen = _having(rows, transform="anscombe")
    losses = {
        "ratio": float(np.median([row.blind_mse_at_ratio for row in chosen])),
        "QS": float(np.median([row.blind_mse_at_step for row in chosen])),
    }
    return [
        Claim(
            f"Ours: estimating the noise costs little at the same {kept}",
            f"MSE {change(loss)} in the median of both coders' rows",
            "under 5%",
            loss < 1.05,
        )
        for kept, loss in losses.items()
    ]


def _error_against_step(bench: Bench) -> list[Claim]:
    figure, axes = panels(2, 3, 5.4, sharex=True, sharey=True)
    optima: dict[str, list[float]] = {coder: [] for coder in OURS}
    for panel, name in zip(axes, IMAGES, strict=True):
        clean = bench.image(name)
        noisy = add_noise(clean, CURVE_NOISE)
        before = np.mean((noisy - clean.astype(float)) ** 2)
        for (coder, ours), colour in zip(OURS.items(), ("C0", "C1"), strict=True):
            trials = [bench.code(noisy, CURVE_NOISE, qs, coder=ours) for qs in STEPS]
            errors = np.array([trial.mse(clean) for trial in trials]) / before
            best = int(errors.argmin())
            panel.plot(STEPS, errors, color=colour, label=ours)
            if errors[best] < 1:
                optima[coder].append(STEPS[best])
                panel.plot(STEPS[best], errors[best], "o", color=colour)
        panel.axhline(1, color="0.4", linestyle=":")
        panel.set_title(name)
    axes[0].legend()
    figure.supxlabel("QS")
    figure.supylabel("MSE against the clean image (noisy image: 1)")
    bench.plot("operating-point", figure)
    return [
        Claim(
            f"The optimal operating point of {coder.upper()} is near QS = {PUBLISHED_QS[coder]}",
            f"`{OURS[coder]}` has one on {len(found)} of {len(IMAGES)} images"
            + (f", at QS {span(found)}; median {np.median(found):.2f}" if found else ""),
            "median within 0.5",
            bool(found) and bool(abs(np.median(found) - PUBLISHED_QS[coder]) <= 0.5),
        )
        for coder, found in optima.items()
    ]
