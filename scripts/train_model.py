"""Fit the entropy model's tables to the levels that compressing some cubes and images produces.

    python scripts/train_model.py OUT.json CUBE_OR_IMAGE...

The tables are part of the file format: new ones need a new format version, with the old ones
kept for old files. Each run starts from the installed tables, and two or three runs settle. It
prints the bytes that the levels take with the installed tables and with the new ones.

The installed tables were fitted to the six cubes of docs/papers.md and to airfield, baboon, barbara
and lenna. The levels depend on the encoder's choices, so another encoder gives
slightly different tables.
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy.optimize import nnls

import hsicompress
from hsicompress._codec.transform_coding.coders import dct
from hsicompress._codec.transform_coding.entropy import context, level_coder, model
from hsicompress._codec.transform_coding.entropy.rans import PROBABILITY_BITS
from hsicompress._codec.transform_coding.transform.partition import Partition

CLASSES = context.SIZE_CLASSES, context.POSITION_CLASSES
TERMS = len(context.TERMS)
SCALE_UNIT = 256 * 64
FEWEST_SAMPLES = 200
PRIOR_SAMPLES = 300
IMAGE_NOISE = 9.0


class Batch(NamedTuple):
    levels: np.ndarray
    partition: Partition
    trellis: bool
    inter_plane: bool

    @property
    def weight_set(self) -> int:
        return model.weight_set(self.inter_plane, self.partition.height)

    def scales(self, weights: np.ndarray) -> np.ndarray:
        spread = context.spread_weights(weights)
        scales, _ = context.known_scales(self.levels, self.partition, spread, self.inter_plane)
        return scales[:, : self.levels.shape[1]].ravel()


def collect(paths: list[str]) -> list[Batch]:
    batches, encode_levels = [], level_coder.encode_levels

    def record(
        levels: np.ndarray, partition: Partition, *, trellis: bool, inter_plane: bool
    ) -> Any:
        batches.append(Batch(levels.copy(), partition, trellis, inter_plane))
        return encode_levels(levels, partition, trellis=trellis, inter_plane=inter_plane)

    with (
        mock.patch.object(level_coder, "encode_levels", record),
        mock.patch.object(dct, "FEWEST_STACKED", sys.maxsize),  # stacks would pass it by
        tempfile.TemporaryDirectory() as tmp,
    ):
        for path in paths:
            cube = hsicompress.open_cube(path).values
            if len(cube) == 1:
                noisy = cube + np.random.default_rng(0).normal(0, IMAGE_NOISE, cube.shape)
                jobs = [(noisy, "band", qs) for qs in (2.0, 3.5)]
            else:
                jobs = [
                    (cube[start::12], "band", qs) for start, qs in enumerate((3.5, 3.5, 12, 40))
                ]
                jobs += [(cube, "spectral", qs) for qs in (3.5, 5.0)]
            for source, mode, qs in jobs:
                for coder in ("dct", "dct32") if mode == "band" else ("dct",):
                    options = {"mode": mode, "qs": qs, "coder": coder, "band_axis": 0}
                    options["independent_bands"] = mode == "band"  # chains do not use the model
                    hsicompress.compress(
                        source, f"{tmp}/x.h5", overwrite=True, workers=1, **options
                    )
    return batches


def fit_weights(batches: list[Batch], start: np.ndarray) -> np.ndarray:
    """The scale is linear in the weights, so weights of 0 and 1 read out each term."""
    probes = [np.broadcast_to(np.eye(TERMS, dtype=int)[term], start.shape) for term in range(TERMS)]
    terms = np.hstack([np.array([b.scales(p) for p in probes], np.float32) for b in batches])
    numbering = probes[-1] * np.arange(np.prod(CLASSES)).reshape(*CLASSES, 1)
    classes = np.concatenate([batch.scales(numbering) for batch in batches])
    magnitudes = np.concatenate([np.abs(batch.levels).ravel() for batch in batches])
    fitted = start.reshape(-1, TERMS).astype(float)
    for number, weights in enumerate(fitted):
        x, y = (
            terms[:, classes == number].T.astype(float) / SCALE_UNIT,
            magnitudes[classes == number],
        )
        for _ in range(8 if len(y) >= FEWEST_SAMPLES else 0):
            # Reweighted least squares for a geometric law, with far outliers counted less.
            scale = x @ weights + 0.004
            trust = 1 / (scale * (scale + 1.5) * (1 + np.maximum(y / (scale + 1) - 4, 0) / 4))
            gram = (x * trust[:, None]).T @ x
            root = np.linalg.cholesky(gram + np.diag(1e-6 * np.diag(gram) + 1e-12))
            weights += 0.7 * (nnls(root.T, np.linalg.solve(root, x.T @ (trust * y)))[0] - weights)
    # No scale may overflow 32 bits.
    fitted[:, :-1] = np.minimum(fitted[:, :-1], 1023)
    return np.rint(np.minimum(fitted, 1 << 22)).astype(int).reshape(start.shape)


def count_symbols(batches: list[Batch], weights: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """How often each (quantiser, context, symbol) occurs, and the raw bits beside them."""
    counts, raw_bits = np.zeros(model.FREQUENCIES.shape), 0.0
    for batch in batches:
        spread = context.spread_weights(weights[batch.weight_set])
        contexts, _ = context.known_contexts(
            batch.levels, batch.partition, spread, batch.inter_plane
        )
        indices = (np.abs(batch.levels) + batch.trellis) >> batch.trellis
        quantisers, states = np.full(indices.shape, model.PLAIN), np.zeros(len(indices), int)
        for offset in range(indices.shape[1] if batch.trellis else 0):
            quantisers[:, offset] = states & 1
            states = model.NEXT_STATE[states, indices[:, offset] & 1]
        table = quantisers, contexts[:, : indices.shape[1]]
        for negative in (0, 1):  # either sign is as likely
            symbols = np.maximum(2 * indices - negative, 0) >> model.RAW_BITS[table]
            np.add.at(counts, (*table, np.minimum(symbols, model.ESCAPE)), 0.5)
            excess = symbols[symbols >= model.ESCAPE] - model.ESCAPE
            raw_bits += np.sum(model.LENGTH_BITS + np.floor(np.log2(excess + 1))) / 2
    return counts, raw_bits + np.sum(counts.sum(2) * model.RAW_BITS)


def coded_bytes(counts: np.ndarray, raw_bits: float, frequencies: np.ndarray) -> float:
    return float(np.sum(counts * (PROBABILITY_BITS - np.log2(frequencies))) + raw_bits) / 8


def fit_frequencies(counts: np.ndarray) -> np.ndarray:
    total, frequencies = 1 << PROBABILITY_BITS, model.FREQUENCIES.copy()
    for table in np.ndindex(counts.shape[:2]):
        # Once low bits go raw, a table is much like the one an octave below.
        like = table[0], table[1] - 4 * int(model.RAW_BITS[table] > 1)
        smoothed = counts[table] + PRIOR_SAMPLES * frequencies[like] / total
        frequencies[table] = 1 + smoothed / smoothed.sum() * (total - 2 * model.SYMBOLS)
        frequencies[table][smoothed.argmax()] += total - frequencies[table].sum()
    return frequencies


def main(output: str, *paths: str) -> None:
    warnings.simplefilter("ignore", hsicompress.HsicompressWarning)
    batches = collect(list(paths))
    weights = [
        fit_weights([b for b in batches if b.trellis and b.weight_set == number], start)
        for number, start in enumerate(model.PLAIN_WEIGHTS)
    ]
    counts, raw_bits = count_symbols(batches, weights)
    frequencies = fit_frequencies(counts)
    before = coded_bytes(*count_symbols(batches, list(model.PLAIN_WEIGHTS)), model.FREQUENCIES)
    after = coded_bytes(counts, raw_bits, frequencies)
    print(f"installed tables: {before:.0f} bytes; new: {after:.0f} ({after / before - 1:+.2%})")
    tables = {"weights": np.array(weights).tolist(), "frequencies": frequencies.tolist()}
    Path(output).write_text(json.dumps(tables, separators=(",", ":")).replace("],", "],\n") + "\n")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
