"""Finding signals that are weak in each sample and clear when summed, such as gas plumes.

The KLT drops them with the noise, so they are looked for in what coding left out. That residual is
pooled over tents of several sizes, and its squares are summed over windows of bands. For noise
the sum is chi-squared; where it is too large for that, the place gets a patch. No spectrum is
assumed. Real residuals are not quite white, so each size is calibrated on the tile's own median.
"""

import numpy as np

from hsicompress._codec.transform_coding.klt.patches import (
    LEAST_REACH,
    MOST_PATCHES,
    MOST_REACH,
    SPACING,
    Patches,
    draw_tent,
)
from hsicompress._codec.transform_coding.klt.pooling import (
    BLOCK_BANDS,
    GRAINS_PER_STEP,
    MOST_GRAINS,
    SCALES,
    pooled_energies,
    pyramid_of,
)
from hsicompress._jit import inlined, kernel
from hsicompress._jit.lanes import (
    LANES,
    as_float32,
    bits_as,
    lane_sum,
    load8,
    load16,
    store,
    where,
    zeros_like,
)
from hsicompress._jit.scalars import at, integer

# For each scale, as a normal deviate: noise passes the first 3 times in 10 million.
# Wider tents are fewer, and can afford less. The widest are slow to fit, which raises theirs again.
SIGNIFICANCE = np.array([5.0, 4.5, 3.5, 3.25, 3.25, 5.0])
WINDOW_BLOCKS = (1, 2, 4)  # and all of them
ROUNDS = 3
SEARCH_AGAIN_ABOVE = 2000  # a patch of so many noise variances may leave enough to find
CALIBRATION_PLACES = 256
MOST_CALIBRATION = 4.0  # times the pixels' own variance: more than that is structure to keep
NEIGHBOURS = 4  # a band joins a patch by the mean power of itself and so many on each side:
POWER_INSIDE, POWER_OUTSIDE = 1.3, 2.5  # in the window that found the patch, and beyond it
CLIMBS = 3
CLIMB_ABOVE = 1.5  # times the limit: a weaker find is mostly noise, which a climb would only chase
WIDE_REACH = 16  # narrower tents are too many, and too quick, to compare with every patch
AT_ONCE = 8  # samples of a tent's row


def find_patches(
    planes: np.ndarray, restored: np.ndarray, holes: np.ndarray, steps: np.ndarray
) -> Patches:
    """Return the patches that `restored` needs, and add them to it."""
    bands, height, width = planes.shape
    units = steps * SPACING
    found = Patches(np.zeros((0, 4), np.int64), np.zeros((0, bands), np.int64))
    for _ in range(ROUNDS):
        energies, residual = pooled_energies(planes, restored, holes, steps)
        tents, windows, limits = _candidates(energies, bands, (height, width))
        room = min(len(tents), MOST_PATCHES - len(found.tents))
        if not room:
            break
        fresh = Patches(np.empty((room, 4), np.int64), np.empty((room, bands), np.int64))
        scratch = (
            np.empty((2, max(height, width) + AT_ONCE), np.float32),
            np.empty(bands, np.float32),
        )
        tile = residual, (steps / GRAINS_PER_STEP).astype(np.float32), holes
        count = _fit_patches(tile, tents, windows, limits, units, scratch, fresh)
        fresh = Patches(fresh.tents[:count], fresh.levels[:count])
        fresh.add_to(restored, steps, (height, width), (slice(0, height), slice(0, width)))
        found = Patches(*map(np.vstack, zip(found, fresh, strict=True)))
        # A patch of one pixel has just the shape of what it takes, and so leaves none of it.
        spread = (fresh.tents[:, 1::2] > LEAST_REACH).any(1)
        if ((fresh.levels[spread] * units) ** 2).sum(1).max(initial=0) < SEARCH_AGAIN_ABOVE:
            break
    return found


def _candidates(
    energies: np.ndarray, bands: int, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find likely patches, strongest first: tents, band windows, (limit, variance, excess)."""
    blocks, pyramid = len(energies), pyramid_of(shape)
    spans = {(0, blocks)}
    for length in WINDOW_BLOCKS:
        spans |= {
            (first, min(first + length, blocks)) for first in range(0, blocks, -(-length // 2))
        }
    windows = np.array(sorted(spans))
    sizes = np.minimum(bands - BLOCK_BANDS * np.arange(blocks), BLOCK_BANDS)
    degrees = _window_sums(sizes, windows)
    expected = _window_sums(_variances(energies, pyramid.starts, sizes) * sizes, windows)
    limits = expected * _chi_squared_over_mean(degrees, SIGNIFICANCE[:, None])
    excess = np.empty(len(pyramid.gains) + LANES, np.float32)
    sums = np.zeros((blocks + 1, 256), np.float32)
    _test_windows(energies, pyramid.starts, windows, limits.astype(np.float32), sums, excess)
    places = np.flatnonzero(excess[:-LANES] > 0)
    places = places[np.argsort(-excess[places], kind="stable")]
    scales = pyramid.scales_of(places)
    chosen = scales, (_window_sums(energies[:, places].T, windows) - limits[scales]).argmax(1)
    return (
        pyramid.tents_at(places),
        np.minimum(windows[chosen[1]] * BLOCK_BANDS, bands),
        np.stack([limits[chosen], (expected / degrees)[chosen], excess[places]], 1),
    )


def _window_sums(by_block: np.ndarray, windows: np.ndarray) -> np.ndarray:
    totals = np.cumsum(by_block, -1)
    return totals[..., windows[:, 1] - 1] - (totals - by_block)[..., windows[:, 0]]


def _chi_squared_over_mean(degrees: np.ndarray, deviate: np.ndarray | float) -> np.ndarray:
    """Return the chi-squared quantile, over its mean, at a normal deviate (Wilson and Hilferty)."""
    variance = 2 / (9 * degrees)
    return (1 - variance + deviate * np.sqrt(variance)) ** 3


def _variances(energies: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the variance of a band's pooled residual by (scale, block), from the median place."""
    shares = (np.arange(CALIBRATION_PLACES) * 0.6180339887) % 1  # no row or column is favoured
    places = starts[:-1, None] + (shares * np.diff(starts)[:, None]).astype(np.int64)
    ordered = np.sort(energies[:, places])
    middle = (CALIBRATION_PLACES - 1 + (ordered == 0).sum(2, keepdims=True)) // 2  # holes give 0
    medians = np.take_along_axis(ordered, middle, 2)[..., 0].T
    variances = np.maximum(medians / (sizes * _chi_squared_over_mean(sizes, 0)), 1)
    return np.minimum(variances, MOST_CALIBRATION * variances[0])


@kernel
def _test_windows(
    energies: np.ndarray,
    starts: np.ndarray,
    windows: np.ndarray,
    limits: np.ndarray,
    sums: np.ndarray,
    excess: np.ndarray,
) -> None:
    """For each place write the most by which a window passes its limit.

    `energies` is (block, place), `windows` (window, 2) in blocks, and `limits` (scale, window).
    `sums` is zeroed scratch for running totals over blocks, of some places at a time.
    """
    stride = sums.shape[1]
    for scale in range(SCALES):
        for start in range(starts[scale], starts[scale + 1], stride):
            count = min(stride, starts[scale + 1] - start)
            for block in range(len(energies)):
                before, after, energy = sums[block], sums[block + 1], energies[block, start:]
                for place in range(count):
                    after[place] = before[place] + energy[place]
            for place in range(0, count, LANES):
                best = zeros_like(load16(sums, 0))
                for window in range(len(windows)):
                    before = load16(sums, at(windows, 2 * window) * stride + place)
                    after = load16(sums, at(windows, 2 * window + 1) * stride + place)
                    over = after - before - at(limits, scale * len(windows) + window)
                    best = where(bits_as(best - over, np.int32), over, best)
                store(excess, start + place, best)  # any overhang is written over later


@kernel
def _project(
    tile: tuple[np.ndarray, np.ndarray, np.ndarray],
    tent: np.ndarray,
    window: tuple[int, int],
    weights: np.ndarray,
    spectrum: np.ndarray,
) -> float:
    """Write the residual's amplitude under a tent to a window of `spectrum`; return its energy.

    `tile` is the residual, the size of each band's grains, and the holes. `weights` is scratch.
    """
    residual, grains, holes = tile
    top, bottom = draw_tent(tent[0], tent[1], holes.shape[1], weights[0])
    left, right = draw_tent(tent[2], tent[3], holes.shape[2], weights[1])
    (_, height, stride), energy = residual.shape, 0.0
    store(weights[1], right, zeros_like(load8(weights, 0)))
    for band in range(window[0], window[1]):
        total = zeros_like(load8(weights, 0))
        for x in range(left, right, AT_ONCE):
            columns = zeros_like(total)
            for y in range(top, bottom):
                errors = as_float32(load8(residual, (band * height + y) * stride + x))
                columns = columns + errors * at(weights, y)
            total = total + columns * load8(weights[1], x)
        amplitude = lane_sum(total) * grains[band]
        spectrum[band], energy = amplitude, energy + float(amplitude * amplitude)
    return energy


@inlined
def _subtract(
    tile: tuple[np.ndarray, np.ndarray, np.ndarray],
    tent: np.ndarray,
    levels: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Take a patch from the residual of `tile`, except in its holes. `weights` is scratch."""
    residual, _, holes = tile
    top, bottom = draw_tent(tent[0], tent[1], holes.shape[1], weights[0])
    left, right = draw_tent(tent[2], tent[3], holes.shape[2], weights[1])
    across = weights[1, left:right]
    for band in range(len(levels)):
        for y in range(top, bottom if levels[band] else top):
            row, marks = residual[band, y, left:], holes[band, y, left:]
            height = np.float32(levels[band] * (SPACING * GRAINS_PER_STEP)) * weights[0, y]
            for x in range(len(across)):
                rest = row[x] - np.int32(np.rint(height * across[x]))
                row[x] = 0 if marks[x] else max(min(rest, MOST_GRAINS), -MOST_GRAINS)


@inlined
def _overlap(one: np.ndarray, other: np.ndarray, length: int, weights: np.ndarray) -> float:
    """Return the inner product of two tents along one axis, each a centre and a reach."""
    start, stop = draw_tent(one[0], one[1], length, weights[0])
    first, last = draw_tent(other[0], other[1], length, weights[1])
    total = 0.0
    for index in range(max(start, first), min(stop, last)):
        total += weights[0, index] * weights[1, index]
    return total


@inlined
def _explained(
    patches: Patches,
    count: int,
    tent: np.ndarray,
    window: tuple[int, int],
    units: np.ndarray,
    shape: tuple[int, int],
    weights: np.ndarray,
) -> float:
    """Estimate the most energy that one of the first `count` patches took from under a tent."""
    most = 0.0
    for patch in range(count):
        other = patches.tents[patch]
        rows_apart, columns_apart = abs(tent[0] - other[0]), abs(tent[2] - other[2])
        if rows_apart < max(tent[1], other[1]) and columns_apart < max(tent[3], other[3]):
            share = _overlap(tent[:2], other[:2], shape[0], weights)
            share *= _overlap(tent[2:], other[2:], shape[1], weights)
            energy = 0.0
            for band in range(window[0], window[1]):
                energy += (patches.levels[patch, band] * units[band]) ** 2
            most = max(most, share * share * energy)
    return most


@inlined
def _climb(
    tile: tuple[np.ndarray, np.ndarray, np.ndarray],
    tent: np.ndarray,
    window: tuple[int, int],
    energy: float,
    weights: np.ndarray,
    spectrum: np.ndarray,
) -> None:
    """Move and stretch `tent` (4) while that gathers more of the window's energy."""
    for _ in range(CLIMBS):
        before = energy
        for field in range(4):
            is_reach, kept = field % 2, tent[field]
            least = LEAST_REACH if is_reach else 0
            most = MOST_REACH if is_reach else 2 * tile[2].shape[1 + field // 2] - 2
            stride = max(tent[field | 1] // (4 if is_reach else 8), 1)
            for trial in (kept + stride, kept - stride):
                if least <= trial <= most:
                    tent[field] = trial
                    gathered = _project(tile, tent, window, weights, spectrum)
                    if gathered > energy:
                        energy, kept = gathered, trial
                        break
            tent[field] = kept
        if energy == before:
            break


@inlined
def _quantise(
    spectrum: np.ndarray,
    window: tuple[int, int],
    variance: float,
    units: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Write `levels` (band): the spectrum in `units`, or 0 where it looks like noise."""
    for band in range(len(spectrum)):
        nearby, power = spectrum[max(band - NEIGHBOURS, 0) : band + NEIGHBOURS + 1], 0.0
        for amplitude in nearby:
            power += amplitude * amplitude
        least = POWER_INSIDE if window[0] <= band < window[1] else POWER_OUTSIDE
        kept = power > least * variance * len(nearby)
        levels[band] = np.rint(spectrum[band] / units[band]) if kept else 0


@kernel
def _fit_patches(
    tile: tuple[np.ndarray, np.ndarray, np.ndarray],
    tents: np.ndarray,
    windows: np.ndarray,
    limits: np.ndarray,
    units: np.ndarray,
    scratch: tuple[np.ndarray, np.ndarray],
    patches: Patches,
) -> int:
    """Make a patch of each candidate that earlier ones have not explained. Return how many.

    It writes `patches`, and takes them from the residual of `tile`.
    """
    (weights, spectrum), (bands, height, width), count = scratch, tile[2].shape, 0
    shape = height, width
    for candidate in range(len(tents)):
        if count == len(patches.tents):
            break
        tent, window = tents[candidate], (windows[candidate, 0], windows[candidate, 1])
        limit, excess = limits[candidate, 0], limits[candidate, 2]
        # Most wide tents only see again what a patch has taken, and are slow to project.
        if tent[1] >= WIDE_REACH and (
            excess < _explained(patches, count, tent, window, units, shape, weights)
        ):
            continue
        energy = _project(tile, tent, window, weights, spectrum)
        if energy <= limit:
            continue
        if energy > CLIMB_ABOVE * limit:
            _climb(tile, tent, window, energy, weights, spectrum)
            _project(tile, tent, window, weights, spectrum)
        _project(tile, tent, (integer(0), window[0]), weights, spectrum)
        _project(tile, tent, (window[1], bands), weights, spectrum)
        levels, used = patches.levels[count], False
        _quantise(spectrum, window, limits[candidate, 1], units, levels)
        for level in levels:
            used = used or level != 0
        for field in range(4):
            patches.tents[count, field] = tent[field]
        _subtract(tile, tent, levels, weights)
        count += used
    return count
