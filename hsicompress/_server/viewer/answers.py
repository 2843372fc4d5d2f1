"""What the viewer asks of a scene: its description, its verdict, pictures and spectra."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from hsicompress._codec.added_noise import noise_of
from hsicompress._container.views.bands import is_good, nanometres
from hsicompress._container.views.picture import (
    describe_bands,
    png_bytes,
    rgb_bands,
    stretch_limits,
    to_rgba,
)
from hsicompress._core.errors import UsageError
from hsicompress._core.plan import Box
from hsicompress._report.table import Table
from hsicompress._server.scenes import MOST_OPEN, ServedScene

LEAST_PANE = 128, 256  # the picture is fetched in panes of whole tiles, at least this large
STRETCHED_TILES = 4  # the contrast is set by these, so that all panes agree
DIFFERENCE_LIMIT = 3  # noise deviations, at black and at white


def description(scene: ServedScene) -> dict[str, Any]:
    """All that the page needs before it can ask for a picture."""
    cube, metadata = scene.cube, scene.cube.metadata
    colours, centres = rgb_bands(cube), nanometres(metadata)
    return {
        "shape": cube.shape,
        "dtype": cube.dtype.name,
        "mode": cube.plan.mode,
        "pane": _pane(scene),
        "numbers": metadata.numbers(cube.shape[0]),
        "names": metadata.band_names,
        "wavelengths": metadata.wavelengths if centres is None else centres.tolist(),
        "wavelengthUnits": metadata.wavelength_units if centres is None else "nm",
        "good": is_good(cube).tolist(),
        "dead": cube.dead_bands().tolist(),
        "colours": colours.tolist(),
        "coloursText": describe_bands(cube, colours),
        "units": metadata.units,
        "transform": metadata.transform,
        "hasOriginal": scene.original is not None,
        "differenceLimit": DIFFERENCE_LIMIT,
    }


def verdict(report: Table) -> dict[str, Any]:
    return {key: report.summary.get(key) for key in ("verdict", "finding", "remedy", "cost")}


def picture(scene: ServedScene, query: Mapping[str, str]) -> bytes:
    """A PNG of the pane at `row` and `column`, with every `step`th pixel of one or three `bands`.

    `show` is restored, original or difference. The first two have the same contrast.
    """
    show, step = query.get("show", "restored"), _integer(query, "step", range(1, 1 << 16))
    if show not in ("restored", *["original", "difference"] * bool(scene.original)):
        raise UsageError("`show` must be restored or, with --original, original or difference.")
    shown = query.get("bands", "").split(",")
    if len(shown) not in (1, 3):
        raise UsageError("`bands` must be the positions of one band or of three, from 0.")
    shown_bands = [_integer({"bands": text}, "bands", range(scene.cube.shape[0])) for text in shown]
    bands, order = np.unique(np.resize(shown_bands, 3), return_inverse=True)
    box = _box(scene, query, _pane(scene))
    if show == "difference":
        planes = _difference(scene, bands, box)
        limits = np.tile([-DIFFERENCE_LIMIT, DIFFERENCE_LIMIT], (len(bands), 1))
    else:
        cube = scene.original if scene.original and show == "original" else scene.cube
        planes = scene.physical.convert(cube.read(bands, *box), bands, *box)
        limits = _contrast(scene, tuple(bands.tolist()))
    return png_bytes(to_rgba(planes[order, ::step, ::step], limits[order]))


def spectrum(scene: ServedScene, query: Mapping[str, str]) -> Table:
    """The pixel at `row` and `column` in physical units, with its noise deviation."""
    cube, physical, box = scene.cube, scene.physical, _box(scene, query, (1, 1))
    bands, metadata = np.arange(cube.shape[0]), cube.metadata
    ((tile,),) = cube.plan.grid.runs(*box, 1)
    cube.whole_tile(tile)  # which costs little more than one pixel, and makes its neighbours free
    stored = cube.read(bands, *box)
    values = physical.convert(stored, bands, *box).ravel()
    noise = _deviations(scene, stored, bands).ravel() * np.abs(physical.gains)
    columns = {
        "band": np.array(metadata.numbers(len(bands))),
        "wavelength": np.array(metadata.wavelengths or [np.nan] * len(bands)),
        "value": _shortest(values),
        "noise": _shortest(np.where(np.isnan(values), np.nan, noise).astype(np.float32)),
    }
    if scene.original:
        before = physical.convert(scene.original.read(bands, *box), bands, *box)
        columns["original"] = _shortest(before.ravel())
        columns["difference_in_deviations"] = _difference(scene, bands, box).ravel().round(3)
    texts = {"units": metadata.units, "wavelength_units": metadata.wavelength_units}
    columns |= {name: np.full(len(bands), text) for name, text in texts.items() if text}
    if metadata.band_names:
        columns["name"] = np.array(metadata.band_names)
    return Table(columns, {})


def _shortest(values: np.ndarray) -> np.ndarray:
    """As float64 with the digits that their own type needs: 0.1, and not 0.10000000149."""
    return values.astype(str).astype(np.float64)


def _pane(scene: ServedScene) -> tuple[int, int]:
    height, width = (
        side * math.ceil(least / side)
        for side, least in zip(scene.cube.plan.grid.tile, LEAST_PANE, strict=True)
    )
    return height, width


def _integer(query: Mapping[str, str], name: str, allowed: range) -> int:
    text = query.get(name, "")
    if not (text.isdecimal() and len(text) < 10 and int(text) in allowed):
        raise UsageError(f"`{name}` must be a whole number from {allowed[0]} to {allowed[-1]}.")
    return int(text)


def _box(scene: ServedScene, query: Mapping[str, str], size: tuple[int, int]) -> Box:
    _, height, width = scene.cube.shape
    row, column = _integer(query, "row", range(height)), _integer(query, "column", range(width))
    return slice(row, min(row + size[0], height)), slice(column, min(column + size[1], width))


@lru_cache(MOST_OPEN)  # an entry keeps its scene open
def _contrast(scene: ServedScene, bands: tuple[int, ...]) -> np.ndarray:
    """Each band's physical values at black and at white. Damaged tiles are left out."""
    positions, samples = np.array(bands), [np.empty((len(bands), 0))]
    for box in map(scene.cube.plan.grid.bounds, scene.full_tiles(STRETCHED_TILES)):
        block, damages = scene.cube.salvage(positions, *box, 0)
        if not damages:
            samples.append(scene.physical.convert(block, positions, *box).reshape(len(bands), -1))
    return stretch_limits(np.hstack(samples))


def _deviations(scene: ServedScene, levels: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """The noise deviation at each stored value. NaN where a band's noise was never measured."""
    law = noise_of(scene.cube.container.contents.measures, np.ones(scene.cube.shape[0]))
    with np.errstate(all="ignore"):
        pairs = zip(bands.tolist(), levels.astype(np.float64), strict=True)
        return np.sqrt([law.variance_at(band, plane) for band, plane in pairs])


def _difference(scene: ServedScene, bands: np.ndarray, box: Box) -> np.ndarray:
    """Restored less original, in noise deviations. NaN where the sample is missing."""
    assert scene.original is not None
    before, after = scene.original.read(bands, *box), scene.cube.read(bands, *box)
    with np.errstate(all="ignore"):
        change = (after.astype(np.float64) - before) / _deviations(scene, before, bands)
    change *= np.sign(scene.physical.gains[bands, None, None])
    change[after == before] = 0
    change[scene.physical.missing.find(after, bands, *box)] = np.nan
    return change
