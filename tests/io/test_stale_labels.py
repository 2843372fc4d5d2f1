"""After bands are selected, reordered or joined in xarray, none gets another's name or gain."""

from dataclasses import replace

import numpy as np
import pytest
import rioxarray
import xarray as xr

from format_helpers import RICH, open_noting, save, scene
from hsicompress._core.metadata import Metadata

pytestmark = pytest.mark.filterwarnings("ignore:(Scales|Offsets) differ")
CUBE = scene()
DIMS = ("band", "y", "x")


def opened(path, **changes):
    with rioxarray.open_rasterio(save(path, CUBE, replace(RICH, **changes))) as array:
        return array.load()


def found_in(array):
    cube, notes = open_noting(array)
    return cube.metadata, notes


@pytest.mark.parametrize("suffix", ["tif", "img"])
@pytest.mark.parametrize("order", [[4, 3, 2, 1, 0], [4, 2], [2, 0, 1], 4, [0, 1, 2, 3, 4]])
def test_rioxarrays_lists_follow_its_band_numbers(tmp_path, order, suffix):
    found, notes = found_in(opened(tmp_path / f"a.{suffix}").isel(band=order))
    positions = np.ravel(order).tolist()
    expected = RICH.select(positions, 5, 0, 0)
    assert (found.gains, found.offsets) == (expected.gains, expected.offsets)
    assert all(map(str.startswith, found.band_names, expected.band_names))
    assert found.wavelengths == (expected.wavelengths if suffix == "img" else None)
    assert found.good_bands == (expected.good_bands if suffix == "img" else None)
    assert not found.extra.keys() & {"wavelength", "bbl", "data_gain_values", "band_names"}
    # Only numbers from 1 to the count could as well be new ones, or have new lists.
    assert ("reordered or renumbered" in notes) == (order in ([4, 3, 2, 1, 0], [2, 0, 1]))


@pytest.mark.parametrize("gains", [RICH.gains, (0.5,) * 5])
@pytest.mark.parametrize("first", [5, 2])
def test_joined_files_do_not_get_the_first_ones_labels(tmp_path, gains, first):
    parts = opened(tmp_path / "a.tif", gains=gains), opened(tmp_path / "b.tif", gains=(2.0,) * 5)
    found, notes = found_in(xr.concat([parts[0][:first], parts[1][:3]], "band"))
    assert (found.gains, found.offsets, found.band_names) == (None, None, None)
    assert "long_name" in notes and "cannot be matched" in notes
    assert found.extra["unmatched_long_name"].startswith("{violet")


def test_lists_of_another_length_are_not_guessed_at():
    array = xr.DataArray(CUBE, {"band": range(5)}, DIMS, attrs={"wavelength": RICH.wavelengths})
    assert found_in(array)[0].wavelengths == RICH.wavelengths
    assert found_in(array[::-1])[0].wavelengths == RICH.wavelengths[::-1]
    found, notes = found_in(array[[1, 3]])
    assert found.wavelengths is None and "wavelength" in notes


def test_coordinates_outrank_the_first_parts_scale():
    def part(gain):
        coordinates = {"gain": ("band", [gain] * 5)}
        return xr.DataArray(CUBE, coordinates, DIMS, "a", {"scale_factor": gain})

    assert found_in(xr.concat([part(0.5), part(2.0)], "band"))[0].gains == (0.5,) * 5 + (2.0,) * 5
    found, notes = found_in(xr.concat([part(0.5), part(2.0)], "y", coords="all"))
    assert found.gains is None and "gain" in notes
    assert found_in(xr.decode_cf(part(0.5).to_dataset()))[0].gains is None  # it is applied


@pytest.mark.parametrize("suffix", ["tif", "nc"])
def test_a_join_with_new_numbers_is_told_by_the_first_files_size(tmp_path, suffix):
    opener = rioxarray.open_rasterio if suffix == "tif" else xr.open_dataarray
    parts = []
    for gain in (0.5, 2.0):
        path = save(tmp_path / f"{gain}.{suffix}", CUBE[:2], Metadata(gains=(gain,) * 2))
        with opener(path, mask_and_scale=False) as array:
            parts.append(array.load())
    assert found_in(parts[0][:, 3:, :9])[0].gains == (0.5, 0.5)
    found, notes = found_in(xr.concat(parts, "band").assign_coords(band=[1, 2, 3, 4]))
    assert found.gains is None and "scale_factor" in notes


def test_a_band_without_its_number_gets_no_label(tmp_path):
    found, notes = found_in(opened(tmp_path / "a.tif").isel(band=3, drop=True))
    assert (found.gains, found.band_names) == (None, None) and "scales" in notes
