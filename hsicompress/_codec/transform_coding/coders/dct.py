"""The two DCT coders.

`dct` chooses its blocks and quantises on a trellis. `dct32` has fixed 32x32 blocks and a dead
zone, after AGU. A stream is the filter's strength in one byte, the cuts, then the levels.

Bands are coded in stacks that share their blocks (see transform/stack.py). Spectral components,
which each need their own blocks, and planes too few for a stack are coded singly.
"""

from dataclasses import dataclass

import numpy as np

from hsicompress._codec.transform_coding.coders.interface import Coded, check_range
from hsicompress._codec.transform_coding.entropy import level_coder
from hsicompress._codec.transform_coding.quantise import dead_zone, retained_noise, trellis
from hsicompress._codec.transform_coding.transform import (
    block_dct,
    deblock,
    partition_search,
    stack,
    stack_dct,
)
from hsicompress._codec.transform_coding.transform.partition import Partition, read_partition
from hsicompress._codec.transform_coding.transform.stack import FEWEST_STACKED
from hsicompress._jit.lanes import LANES

ROUND_UP_FROM = 0.6
# With more nonzero levels than this the filter gains too little for its time. It fades out
# before, so that the error has no jump for --target-mse to fall into.
DENSEST_FILTERED, DENSEST_FILTERED_ON_GRID = 0.48, 0.65
FADE = 0.1
FINEST_FILTERED_COMPONENT = 5.0  # at finer steps the filter gains under 0.05% in spectral mode
SHARING_CUTS = 3 * LANES  # so many bands to one search for blocks: that costs under 0.1% in size


@dataclass(frozen=True)
class DctCoder:
    """The `dct` coder or, with a grid, `dct32`."""

    grid: int = 0  # the side of fixed blocks; 0 to choose them
    fewest_stacked: int = FEWEST_STACKED  # when encoding
    shift_stride: int = 1  # when encoding: 2 for a filter with half of the shifts

    def encode(self, planes: np.ndarray, steps: np.ndarray, inter_plane: bool) -> Coded:
        check_range(planes, steps)
        if inter_plane or len(planes) < self.fewest_stacked:
            bodies, restored, (nonzero, passed) = self._encode_singly(planes, steps, inter_plane)
        else:
            bodies, restored, (nonzero, passed) = self._encode_stacks(planes, steps)
        densest = DENSEST_FILTERED_ON_GRID if self.grid else DENSEST_FILTERED
        fading = ((densest - nonzero) / FADE).clip(0, 1)
        if inter_plane and not self.grid:
            fading[steps < FINEST_FILTERED_COMPONENT] = 0
        # Spectral components hold little of a cube's noise, so it does not pay to filter that out.
        filtering = fading, not inter_plane, self.shift_stride
        strengths, removed = deblock.fit_and_apply(restored, planes, steps, *filtering)
        parts = zip(strengths.tolist(), bodies, strict=True)
        streams = [bytes([strength]) + body for strength, body in parts]
        return Coded(streams, restored, np.maximum(passed - removed, 0))

    def decode(
        self, streams: list[bytes], shape: tuple[int, int], steps: np.ndarray, inter_plane: bool
    ) -> np.ndarray:
        bodies, spacings = [stream[1:] for stream in streams], self._spacings(steps)
        if inter_plane or len(streams) < FEWEST_STACKED:
            restored = self._decode_singly(bodies, shape, spacings, inter_plane)
        else:
            restored = np.empty((len(streams), *shape), np.float32)
            if single := self._decode_stacks(bodies, spacings, restored):
                own = [bodies[plane] for plane in single]
                restored[single] = self._decode_singly(own, shape, spacings[single], False)
        strengths = np.array([stream[0] for stream in streams], np.uint8)
        for stride in (1, 2):  # an odd strength stands for half of the shifts
            deblock.apply(restored, steps, strengths * (strengths % 2 == stride - 1), stride)
        return restored

    def _encode_singly(
        self, planes: np.ndarray, steps: np.ndarray, inter_plane: bool
    ) -> tuple[list[bytes], np.ndarray, np.ndarray]:
        """Code planes that each have their own blocks.

        Return the cuts and levels as bytes, the restored planes, and the levels' shares.
        """
        (count, height, width), spacings = planes.shape, self._spacings(steps)
        cuts = [b""] * count if self.grid else partition_search.own_cuts(planes, spacings)
        partition = self._read_cuts(cuts, (height, width))[0]
        coefficients = block_dct.forward(planes, 1 / spacings, partition)
        if self.grid:
            levels = dead_zone.round_with_dead_zone(coefficients, height * width, ROUND_UP_FROM)
        else:
            levels = trellis.quantise(coefficients, partition, inter_plane)
        streams = level_coder.encode_levels(
            levels, partition, trellis=not self.grid, inter_plane=inter_plane
        )
        coefficients[:, : height * width] = levels
        restored = block_dct.inverse(coefficients, spacings, partition)
        bodies = [cut + stream for cut, stream in zip(cuts, streams, strict=True)]
        return bodies, restored, retained_noise.level_shares(levels, self._noise_exponents(steps))

    def _encode_stacks(
        self, planes: np.ndarray, steps: np.ndarray
    ) -> tuple[list[bytes], np.ndarray, np.ndarray]:
        """Do as `_encode_singly`, for planes that may share their blocks."""
        bodies: list[bytes] = []
        restored = np.empty(planes.shape, np.float32)
        spacings, shares = self._spacings(steps), np.empty((2, len(planes)))
        for part in stack.parts(len(planes)):
            if part.start % SHARING_CUTS == 0:
                group = slice(part.start, part.start + SHARING_CUTS)
                cuts = (
                    b""
                    if self.grid
                    else partition_search.shared_cuts(planes[group], spacings[group])
                )
                partition = self._read_cuts([cuts], planes.shape[1:])[0]
            members = np.arange(part.start, part.stop)
            coefficients = stack_dct.forward(planes, members, 1 / spacings[part], partition)
            if self.grid:
                levels = dead_zone.round_stack(coefficients, ROUND_UP_FROM)
            else:
                levels = trellis.quantise_stack(coefficients, partition)
            coefficients[:] = levels
            shares[:, part] = retained_noise.stack_shares(
                levels, self._noise_exponents(steps[part])
            )
            streams = level_coder.encode_stack(
                levels, len(members), partition, trellis=not self.grid
            )
            stack_dct.inverse(coefficients, spacings[part], partition, members, restored)
            bodies += [cuts + stream for stream in streams]
        return bodies, restored, shares

    def _decode_singly(
        self, bodies: list[bytes], shape: tuple[int, int], spacings: np.ndarray, inter_plane: bool
    ) -> np.ndarray:
        if not bodies:
            return np.empty((0, *shape), np.float32)
        data, starts, ends = level_coder.pack(bodies)
        partition = read_partition(data, starts, ends, shape, self.grid)
        coefficients = level_coder.decode_levels(
            data,
            starts,
            ends,
            partition,
            trellis=not self.grid,
            inter_plane=inter_plane,
            spare=block_dct.SPARE,
        )
        return block_dct.inverse(coefficients, spacings, partition)

    def _decode_stacks(
        self, bodies: list[bytes], spacings: np.ndarray, restored: np.ndarray
    ) -> list[int]:
        """Write to `restored` the planes that can be stacked, by their cuts. List the rest."""
        waiting, single = list(range(len(bodies))), []
        while waiting:
            partition, (size,) = self._read_cuts([bodies[waiting[0]]], restored.shape[1:])
            cuts = bodies[waiting[0]][:size]
            sharing = [plane for plane in waiting if bodies[plane].startswith(cuts)]
            waiting = sorted(set(waiting) - set(sharing))
            for members in (sharing[part] for part in stack.parts(len(sharing))):
                if len(members) < FEWEST_STACKED:
                    single += members
                    continue
                streams = [bodies[plane][size:] for plane in members]
                levels = level_coder.decode_stack(streams, partition, trellis=not self.grid)
                stack_dct.inverse(levels, spacings[members], partition, np.array(members), restored)
        return single

    def _read_cuts(
        self, bodies: list[bytes], shape: tuple[int, int]
    ) -> tuple[Partition, list[int]]:
        """Return the blocks that each body starts with, and how many bytes they take."""
        data, starts, ends = level_coder.pack(bodies)
        after = starts.copy()
        return read_partition(data, after, ends, shape, self.grid), (after - starts).tolist()

    def _noise_exponents(self, steps: np.ndarray) -> np.ndarray:
        if self.grid:
            return np.full(len(steps), retained_noise.ROUNDING_EXPONENT)
        return retained_noise.TRELLIS_EXPONENT / np.sqrt(steps)

    def _spacings(self, steps: np.ndarray) -> np.ndarray:
        return (steps * (1 if self.grid else trellis.SPACING)).astype(np.float32)
