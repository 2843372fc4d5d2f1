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
    add_patch,
    draw_tent,
)
from hsicompress._codec.transform_coding.klt.pooling import (
    BLOCK_BANDS,
    SCALES,
    pooled_energies,
    pyramid_of,
)
from hsicompress._jit import inlined, kernel, summing_kernel
from hsicompress._jit.scalars import integer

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


def find_patches(
    planes: np.ndarray, restored: np.ndarray, holes: np.ndarray, steps: np.ndarray
) -> Patches:
    """Return the patches that `restored` needs, and add them to it."""
    bands, height, width = planes.shape
    units = steps * SPACING
    found = Patches(np.zeros((0, 4), np.int64), np.zeros((0, bands), np.int64))
    for _ in range(ROUNDS):
        tents, windows, limits = _candidates(planes, restored, holes)
        room = min(len(tents), MOST_PATCHES - len(found.tents))
        if not room:
            break
        fresh = Patches(np.empty((room, 4), np.int64), np.empty((room, bands), np.int64))
        scratch = np.empty((2, max(height, width)), np.float32), np.empty(bands, np.float32)
        tile = planes, restored, holes
        count = _fit_patches(tile, tents, windows, limits, units, scratch, fresh)
        found = Patches(*(np.vstack([a, b[:count]]) for a, b in zip(found, fresh, strict=True)))
        if ((fresh.levels[:count] * units) ** 2).sum(1).max(initial=0) < SEARCH_AGAIN_ABOVE:
            break
    return found


def _candidates(
    planes: np.ndarray, restored: np.ndarray, holes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find likely patches, strongest first: tents, windows of bands, and (limit, variance)."""
    bands, pyramid = len(planes), pyramid_of(planes.shape[1:])
    energies = pooled_energies(planes, restored, holes)
    blocks = len(energies)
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
    excess, choices = (
        np.zeros(len(pyramid.gains), np.float32),
        np.zeros(len(pyramid.gains), np.int32),
    )
    sums = np.zeros((blocks + 1, 1024), np.float32)
    _test_windows(
        energies, pyramid.starts, windows, limits.astype(np.float32), sums, excess, choices
    )
    places = np.flatnonzero(excess > 0)
    places = places[np.argsort(-excess[places], kind="stable")]
    chosen = pyramid.scales_of(places), choices[places]
    return (
        pyramid.tents_at(places),
        np.minimum(windows[chosen[1]] * BLOCK_BANDS, bands),
        np.stack([limits[chosen], (expected / degrees)[chosen]], 1),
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
    choices: np.ndarray,
) -> None:
    """For each place write the most by which a window passes its limit, and which window that is.

    `energies` is (block, place), `windows` (window, 2) in blocks, and `limits` (scale, window).
    `sums` is zeroed scratch for running totals over blocks, of some places at a time.
    """
    for scale in range(SCALES):
        for start in range(starts[scale], starts[scale + 1], sums.shape[1]):
            count = min(sums.shape[1], starts[scale + 1] - start)
            for block in range(len(energies)):
                before, after, energy = sums[block], sums[block + 1], energies[block, start:]
                for place in range(count):
                    after[place] = before[place] + energy[place]
            best, chosen = excess[start:], choices[start:]
            for window in range(len(windows)):
                before, after = sums[windows[window, 0]], sums[windows[window, 1]]
                limit, number = limits[scale, window], np.int32(window)
                for place in range(count):
                    over = after[place] - before[place] - limit
                    better = over > best[place]
                    chosen[place] = number if better else chosen[place]
                    best[place] = over if better else best[place]


@summing_kernel
def _project(
    tile: tuple[np.ndarray, np.ndarray, np.ndarray],
    tent: np.ndarray,
    window: tuple[int, int],
    weights: np.ndarray,
    spectrum: np.ndarray,
) -> float:
    """Write the residual's amplitude under a tent to a window of `spectrum`; return its energy.

    `tile` is the planes, as they were and as restored, and their holes. `weights` is scratch.
    """
    planes, restored, holes = tile
    top, bottom = draw_tent(tent[0], tent[1], planes.shape[1], weights[0])
    left, right = draw_tent(tent[2], tent[3], planes.shape[2], weights[1])
    across, energy = weights[1, left:right], 0.0
    for band in range(window[0], window[1]):
        amplitude = np.float32(0)
        for y in range(top, bottom):
            before, after = planes[band, y, left:], restored[band, y, left:]
            marks, total = holes[band, y, left:], np.float32(0)
            for x in range(len(across)):
                weighted = across[x] * (before[x] - after[x])
                total += np.float32(0) if marks[x] else weighted
            amplitude += weights[0, y] * total
        spectrum[band], energy = amplitude, energy + float(amplitude * amplitude)
    return energy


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
            most = MOST_REACH if is_reach else 2 * tile[0].shape[1 + field // 2] - 2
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

    It writes `patches`, and adds them to the restored planes of `tile`.
    """
    restored, weights, spectrum, count = tile[1], scratch[0], scratch[1], 0
    shape, corner = (restored.shape[1], restored.shape[2]), (integer(0), integer(0))
    for candidate in range(len(tents)):
        if count == len(patches.tents):
            break
        tent, window = tents[candidate], (windows[candidate, 0], windows[candidate, 1])
        energy = _project(tile, tent, window, weights, spectrum)
        if energy <= limits[candidate, 0]:
            continue
        if energy > CLIMB_ABOVE * limits[candidate, 0]:
            _climb(tile, tent, window, energy, weights, spectrum)
        _project(tile, tent, (integer(0), len(restored)), weights, spectrum)
        levels, used = patches.levels[count], False
        _quantise(spectrum, window, limits[candidate, 1], units, levels)
        for band in range(len(levels)):
            spectrum[band], used = levels[band] * units[band], used or levels[band] != 0
        for field in range(4):
            patches.tents[count, field] = tent[field]
        add_patch(restored, tent, spectrum, shape, corner, weights)
        count += used
    return count
