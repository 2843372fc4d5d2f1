"""The table of modes. A name never changes its meaning: files store it."""

from dataclasses import replace
from importlib import import_module
from typing import Any

from hsicompress._codec.modes.interface import Mode
from hsicompress._core.options import Options, check_choice

_MODULES = (  # each defines MODE; the first is the default
    "band",
    "spectral",
    "near_lossless",
    "lossless",
)
MODES: dict[str, Mode] = {
    mode.name: mode for mode in (import_module(f"{__name__}.{name}").MODE for name in _MODULES)
}
LOSSLESS = MODES["lossless"]


def mode_named(name: str) -> Mode:
    check_choice("mode", name, tuple(MODES))
    return MODES[name]


def checked_options(**given: Any) -> Options:
    """Make Options, and check that their mode accepts them."""
    options = Options(**given)
    mode_named(options.mode).check_options(options)
    return options


def options_by_mode(mode: str | None = None, **given: Any) -> list[Options]:
    """These options for each mode, without those that it refuses; or for the one that is named."""
    if mode is not None:
        return [checked_options(mode=mode, **given)]
    options = Options(**given)
    return [
        replace(options, mode=name, **{key: getattr(Options, key) for key in each.refused_options})
        for name, each in MODES.items()
    ]
