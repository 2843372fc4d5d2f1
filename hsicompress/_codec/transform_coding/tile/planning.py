"""Choosing a transform-coded file's parameters and encoder, from the study of its cube."""

import numpy as np

from hsicompress._analysis.study import Study
from hsicompress._codec.transform_coding.coders import make_coder
from hsicompress._codec.transform_coding.tile import bounds
from hsicompress._codec.transform_coding.tile.encode import TileEncoder
from hsicompress._codec.transform_coding.tile.parameters import TransformPlan
from hsicompress._codec.transform_coding.tile.planes import PlaneCoding
from hsicompress._codec.transform_coding.transform.stabilise import make_stabiliser, shortened
from hsicompress._core.options import Options
from hsicompress._core.plan import Plan


def choose_parameters(
    study: Study, options: Options, steps: np.ndarray, chain_length: int
) -> dict[str, np.ndarray]:
    noise = study.noise
    stabiliser = make_stabiliser(
        options.transform, noise.k, noise.sigma_a2, noise.sigma_mu2, noise.variance
    )
    step = correction_step = np.broadcast_to(steps, noise.k.shape).astype(np.float64)
    if options.max_error is not None:
        allowed = max(bounds.allowed_error(options.max_error, study.lowest.dtype), 1e-200)
        typical = allowed / np.sqrt(np.nan_to_num(noise.variance, nan=1))
        step = np.minimum(step, shortened(bounds.STEPS_TO_A_BOUND * typical, 7))
        ends = (stabiliser.deviation_at(end.astype(float)) for end in (study.lowest, study.highest))
        correction_step = np.minimum(step, shortened(1.8 * allowed / np.maximum(*ends), 7))
    return {
        "curvature": stabiliser.curvature,
        "knee": stabiliser.knee,
        "deviation": stabiliser.deviation,
        "step": step,
        "correction_step": correction_step,
        "lowest": np.maximum(study.lowest, study.floor),
        "highest": np.minimum(study.highest, study.ceiling),
        "reserved": study.reserved,
        "chain_length": np.array([chain_length], np.int32),
    }


def make_encoder(plan: Plan, coding: PlaneCoding, study: Study, options: Options) -> TileEncoder:
    coder = make_coder(options.coder, options.btc_block or 8, options.btc_levels or "mse")
    dropped = study.noise.status == "dropped"
    return TileEncoder(
        TransformPlan.of(plan),
        coding,
        coder,
        options.max_error,
        study.limits,
        study.exact,
        dropped,
        study.filler,
    )
