"""The entropy model's tables, as docs/format/entropy-tables.json gives them."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from hsicompress._codec.transform_coding.entropy.context import CONTEXTS, spread_weights
from hsicompress._jit import inlined
from hsicompress._jit.lanes import minimum, zeros_like

SYMBOLS = 32
ESCAPE = SYMBOLS - 1
LENGTH_BITS = 5  # after an escape, these say how many bits the excess has
LONGEST_ESCAPE = 24
# Quantisers: the trellis's even multiples, its odd multiples and zero, and plain rounding.
EVEN, ODD, PLAIN = range(3)
STATES = 8
FIRST_SHIFTED = np.array([40, 40, 36])  # for each quantiser, the first context with raw bits
_TABLES = json.loads(Path(__file__).with_name("model.json").read_text())
PLAIN_WEIGHTS = np.array(_TABLES["weights"])  # (set, size class, position class, term)
WEIGHTS = [spread_weights(weights) for weights in PLAIN_WEIGHTS]
FREQUENCIES = np.array(_TABLES["frequencies"])  # (quantiser, context, symbol)
STARTS = np.cumsum(FREQUENCIES, axis=2) - FREQUENCIES


def weight_set(inter_plane: bool, height: int) -> int:
    """Choose the weights: for planes alone, inter-plane, or inter-plane rows such as loadings."""
    return inter_plane + (inter_plane and height == 1)


def _raw_bits() -> np.ndarray:
    """Tabulate how many low bits of a folded index are too even to be worth modelling."""
    first_shifted = FIRST_SHIFTED[:, None]
    return np.maximum((np.arange(CONTEXTS) - first_shifted) // 4 + 1, 0).astype(np.uint8)


RAW_BITS = _raw_bits()


@inlined
def raw_bits_of(contexts: Any, trellis_bit: int) -> Any:
    """Work out RAW_BITS for lanes."""
    zero = zeros_like(contexts)
    return zero - minimum(
        (zero + FIRST_SHIFTED[0 if trellis_bit else PLAIN] - 1 - contexts) >> 2, 0
    )


def _next_states() -> np.ndarray:
    """Tabulate Ungerboeck's eight-state code, driven by the parity of each index."""
    state, parity = np.ogrid[:STATES, :2]
    odd = state & 1
    return ((state >> 1) ^ (5 * odd) ^ (2 * (parity ^ odd))).astype(np.uint8)


NEXT_STATE = _next_states()  # odd states use the ODD quantiser


@inlined
def next_states(states: Any, indices: Any) -> Any:
    """Work out NEXT_STATE for lanes."""
    return states >> 1 ^ ((zeros_like(states) - (states & 1)) & 7) ^ (indices & 1) << 1


def nibbles(values: np.ndarray) -> int:
    """Pack sixteen small numbers into one word: a table that costs a shift, not a load."""
    word = sum(int(value) << 4 * place for place, value in enumerate(values.flat))
    return word - (word >> 63 << 64)
