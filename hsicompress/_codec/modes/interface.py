"""`Mode`, the interface of a compression mode. Nothing outside a mode asks for its name.

`--help` imports every mode, so a mode imports numpy and its coder only inside its methods.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from hsicompress._core.errors import UsageError
from hsicompress._core.options import Options
from hsicompress._core.version import VERSION

if TYPE_CHECKING:
    import numpy as np

    from hsicompress._analysis.scan import Screened
    from hsicompress._analysis.study import Study
    from hsicompress._codec.added_noise import TileNoise
    from hsicompress._codec.tally import Tally
    from hsicompress._core.plan import Box, Grid, Plan

    # A C-ordered tile of all bands, which it may change, to `Plan.streams_to_a_tile` streams and
    # the errors of what they decode to. It must pickle, and serve several threads at once.
    EncodeTile = Callable[[np.ndarray], tuple[list[bytes], Tally]]
    EncodeScreened = Callable[[np.ndarray, Screened], tuple[list[bytes], Tally]]


class Mode(ABC):
    name: str
    purpose: str  # a few words for --help
    is_lossless = False  # whatever the options. If so, no noise is studied: ignore `study`
    # For the cost: whether the output lacks most of the noise; and how strong a signal must be to
    # survive an error as large as the noise, in deviations of a matched filter.
    # docs/1-choose/science.md measures it.
    discards_noise = False
    weakest_signal = 5.0
    default_qs: float | None = None
    refused_options: frozenset[str] = frozenset()  # fields of Options that make no sense here
    # First guesses for a target's search: d log(ratio or MSE) / d log(step).
    ratio_slope = 0.5
    mse_slope = 1.8
    has_step_for_each_band = True
    # Whether tiles may go beyond the study's ranges. The encoder is then an EncodeScreened too.
    plans_from_sample = False
    chains_groups = False  # whether a group of bands is predicted from the groups before it

    def check_options(self, options: Options) -> None:
        for name in sorted(self.refused_options):
            if getattr(options, name) != getattr(Options, name):
                flag = f"--{name.replace('_', '-')}"
                raise UsageError(f"{flag} makes no sense with --mode {self.name}. Leave it out.")

    def settings(self, options: Options) -> dict[str, Any]:
        """The options in force, as JSON can hold them."""
        settings = options.as_json()
        if options.target_mse is None and options.target_ratio is None:
            settings.setdefault("qs", self.default_qs)
        return {key: settings[key] for key in sorted(settings.keys() - self.refused_options)}

    def history_line(self, options: Options, changed: bool = True) -> str:
        """The line for the file's history. `changed` is whether any sample changed."""
        settings = ((key.replace("_", "-"), value) for key, value in self.settings(options).items())
        words = (name if value is True else f"{name} {value}" for name, value in settings)
        flags = " ".join(f"--{word}" for word in words)
        kind = "lossy" if changed and not self.is_lossless else "lossless"
        return f"{kind} compression by hsicompress {VERSION}: {flags}"

    def removed_noise(self, measures: Mapping[str, np.ndarray]) -> np.ndarray | None:
        """The noise that --add-noise puts back, in each band's variances. None if it is kept."""
        return None

    def streams_for(self, plan: Plan, band: int) -> range:
        """The streams that a band cannot be decoded without, besides number 0."""
        own = 1 + band // plan.group_size
        return range(1 if self.chains_groups else own, own + 1)

    @abstractmethod
    def group_size(self, bands: int) -> int:
        """How many of a cube's bands share a stream."""

    @abstractmethod
    def plan(
        self, grid: Grid, dtype: np.dtype, study: Study, options: Options, steps: np.ndarray
    ) -> Plan:
        """Settle what decoding needs. `steps` holds one step, or one for each band."""

    @abstractmethod
    def encoder(self, plan: Plan, study: Study, options: Options) -> EncodeTile:
        """The function that codes each tile of a cube by this plan."""

    def steps(self, plan: Plan) -> np.ndarray:
        """Each band's step in noise deviations, for the report. NaN where there is none."""
        import numpy as np

        return np.full(plan.grid.shape[0], np.nan)

    @abstractmethod
    def check_plan(self, plan: Plan) -> None:
        """Raise ValueError unless `decode` can safely be given this plan, read from a file."""

    @abstractmethod
    def decode(
        self,
        plan: Plan,
        streams: Mapping[int, bytes],
        bands: np.ndarray,
        shape: tuple[int, int],
        part: Box,
        noise: TileNoise | None = None,
    ) -> np.ndarray:
        """Return `part` of a tile of this shape, for the bands at these ascending positions.

        `streams` holds number 0 and `streams_for` each band. Bad bytes raise BrokenStream.
        `noise` is given only to a mode with `removed_noise`, and goes into the samples it coded.
        """
