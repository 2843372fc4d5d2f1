"""The flags that several commands share."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from json import loads
from pathlib import Path
from typing import Any

import click

from hsicompress._codec.modes import MODES, checked_options
from hsicompress._core.options import BTC_LEVELS, CODERS, TRANSFORMS, Options
from hsicompress._jobs.jobs import Run

LOG = logging.getLogger("hsicompress")
PATH = click.Path(path_type=Path, readable=False)  # the jobs give better messages


class _Number(click.ParamType):
    """A flag's number, kept whole if it is: a float would round the largest int64."""

    name = "number"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        try:
            return int(value)
        except ValueError:
            return click.FLOAT.convert(value, param, ctx)


class _JsonObject(click.ParamType):
    name = "JSON"

    def convert(self, value: Any, param: Any, ctx: Any) -> dict[str, Any]:
        with suppress(ValueError, RecursionError):
            if isinstance(parsed := loads(value), dict):
                return parsed
        self.fail("write a JSON object, like '{\"anon\": true}'.", param, ctx)


class _PathOrUrl(click.Path):
    """A path, or a URL kept as text: as a path it would lose a slash."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return value if "://" in str(value) else super().convert(value, param, ctx)


PATH_OR_URL = _PathOrUrl(path_type=Path, readable=False)


def _all(*decorators: Callable) -> Callable:
    def apply(function: Callable) -> Callable:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _choice(flag: str, choices: tuple[str, ...], text: str) -> Callable:
    kind = click.Choice(choices, case_sensitive=False)
    return click.option(flag, type=kind, default=choices[0], show_default=True, help=text)


def file_option(flag: str, text: str) -> Callable:
    return click.option(flag, type=PATH, metavar="FILE", help=text)


transform = _choice(
    "--transform", TRANSFORMS, "anscombe: for photon noise. log: for multiplicative noise."
)
drop_bands = click.option("--drop-bands", metavar="1-7,58-78", help="Leave out live bands too.")
nodata = click.option("--nodata", type=_Number(), metavar="V", help="The value of missing samples.")
window = click.option("--window", metavar="ROW0:ROW1,COL0:COL1", help="From 0, without the ends.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace outputs that exist.")
quiet = click.option("--quiet", "-q", is_flag=True, help="Print only warnings, errors and results.")
workers = click.option("--workers", type=int, metavar="N", help="Threads.  [default: all cores]")
storage_options = click.option(
    "--storage-options", type=_JsonObject(), metavar="JSON", help='For a URL, like {"anon": true}.'
)
csv = file_option("--csv", "Write the table as CSV.")
json = file_option("--json", "Write the table and its summary as JSON.")

reading = _all(
    click.option("--variable", metavar="NAME", help="Which array of the file is the cube."),
    click.option("--band-axis", type=int, metavar="N", help="Which axis, from 0, is the bands'."),
)
running = _all(
    workers,
    click.option("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed cluster."),
    overwrite,
    quiet,
)
coding = _all(
    _choice("--mode", tuple(MODES), " ".join(f"{m.name}: {m.purpose}." for m in MODES.values())),
    click.option(
        "--qs", type=float, help="The step, in noise deviations.  [default: 3.5; near-lossless: 1]"
    ),
    _choice("--coder", CODERS, "dct: adaptive blocks. The others are the papers' methods."),
    transform,
    click.option(
        "--target-mse", type=float, metavar="R", help="Search for MSE = R x noise variance."
    ),
    click.option("--target-ratio", type=float, metavar="R", help="Search for this ratio."),
    click.option("--max-error", type=float, metavar="E", help="No valid sample is off by more."),
    file_option("--noise", "Known noise: a CSV table of band, k, sigma_a2."),
    drop_bands,
    click.option("--exact-bands", metavar="5,200-210", help="Keep these bands bit for bit."),
    click.option(
        "--whole-product", is_flag=True, help="Also keep all else in the product's files."
    ),
    click.option(
        "--independent-bands",
        is_flag=True,
        help="Band mode: code each band without the others. Larger, but one band is quick to "
        "read, and damage stays in it.",
    ),
    click.option(
        "--tile", metavar="32x32", help="Lines by samples. Small tiles make patches quick to read."
    ),
    nodata,
    click.option("--btc-block", type=int, metavar="N", help="btc's side, 8 to 16.  [default: 8]"),
    click.option("--btc-levels", type=click.Choice(BTC_LEVELS), help="btc's rule.  [default: mse]"),
)


def coding_from(flags: dict[str, Any]) -> dict[str, Any]:
    return {field.name: flags[field.name] for field in fields(Options) if field.name in flags}


def options_from(flags: dict[str, Any]) -> Options:
    return checked_options(**coding_from(flags))


def run_from(flags: dict[str, Any]) -> Run:
    LOG.setLevel(logging.WARNING if flags["quiet"] else logging.INFO)
    return Run(**{field.name: flags[field.name] for field in fields(Run) if field.name in flags})
