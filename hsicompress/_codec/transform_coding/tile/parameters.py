"""The plan of a transform-coded file, with its parameters as fields."""

from dataclasses import dataclass

import numpy as np

from hsicompress._core.options import CODERS, TRANSFORMS
from hsicompress._core.plan import Plan

REALS = ("curvature", "knee", "deviation", "step", "correction_step")
SAMPLES = ("lowest", "highest", "reserved")
LONGEST_CHAIN = 512
MOST_RESERVED = 16
DENOISING_STEP = 3.5  # from this step on, smooth parts lose all of their noise


@dataclass(frozen=True)
class TransformPlan:
    """All that decoding a transform-coded tile needs besides its streams."""

    coder: str
    transform: str
    group_size: int
    reserved: np.ndarray  # values that a valid sample must not become
    chain_length: int  # bands come in runs of so many; 1 where none is predicted from another
    # For each band:
    curvature: np.ndarray  # these three make the stabiliser
    knee: np.ndarray
    deviation: np.ndarray
    step: np.ndarray
    correction_step: np.ndarray
    lowest: np.ndarray  # of its ordinary samples, in the cube's type
    highest: np.ndarray
    lift: np.ndarray  # added to restored samples, for what removing their noise takes from them

    @classmethod
    def of(cls, plan: Plan) -> "TransformPlan":
        # The inverse has a term k X² / 4, whose mean falls by k / 4 for each variance removed.
        removed = np.minimum(plan.parameters["step"] / DENOISING_STEP, 1) ** 2
        lift = plan.parameters["curvature"] / 4 * removed * (plan.transform != "log")
        arrays = {name: plan.parameters[name] for name in (*REALS, *SAMPLES)}
        length = int(plan.parameters["chain_length"][0])
        return cls(
            plan.coder, plan.transform, plan.group_size, chain_length=length, lift=lift, **arrays
        )

    @property
    def chains(self) -> int:
        """How many heads of chains a tile has."""
        return -(-len(self.step) // self.chain_length) if self.chain_length > 1 else 0

    @property
    def dtype(self) -> np.dtype:
        return self.lowest.dtype


def check_parameters(plan: Plan) -> None:
    """Raise ValueError if a plan's parameters are not ones that the encoder would have written."""
    if plan.coder not in CODERS or plan.transform not in TRANSFORMS:
        raise ValueError("its coder or transform is unknown")
    if plan.parameters.keys() != {*REALS, *SAMPLES, "chain_length"}:
        raise ValueError("its parameters are not those of its mode")
    by_band = plan.grid.shape[:1]
    reals = {name: plan.checked(name, np.float64, by_band) for name in REALS}
    positive = [reals[name] for name in ("deviation", "step", "correction_step")]
    finite = np.isfinite(list(reals.values())).all()
    if not finite or np.min(positive) <= 0 or reals["curvature"].min() < 0:
        raise ValueError("its parameters are out of range")
    longest = LONGEST_CHAIN if (plan.coder, plan.group_size) == ("dct", 1) else 1
    if not 1 <= plan.checked("chain_length", np.int32, (1,))[0] <= longest:
        raise ValueError("its chains have an impossible length")
    for name in ("lowest", "highest"):
        plan.checked(name, plan.dtype, by_band)
    plan.checked("reserved", plan.dtype, (min(plan.parameters["reserved"].size, MOST_RESERVED),))
