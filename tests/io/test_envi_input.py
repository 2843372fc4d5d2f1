import gzip
import random
import subprocess
import sys

import numpy as np
import pytest
import spectral

from format_helpers import RICH, assert_holds, open_noting, quiet, samples, save, scene
from hsicompress._core.errors import DataError
from hsicompress._core.metadata import Metadata
from hsicompress._io.opening import open_source

ORDERS = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}
CODES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}


def envi(folder, array, interleave="bsq", order="<", more=None):
    more = f"byte order = {int(order == '>')}\n" if more is None else more
    kind = array.dtype.str[1:]
    array.transpose(ORDERS[interleave]).astype(order + kind).tofile(folder / "c.img")
    (folder / "c.hdr").write_text(
        "ENVI\nbands = {}\nlines = {}\nsamples = {}\n".format(*array.shape)
        + f"data type = {CODES[kind]}\ninterleave = {interleave}\n{more}"
    )
    return folder / "c.hdr"


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("interleave", ORDERS)
@pytest.mark.parametrize("dtype", CODES)
def test_every_type_interleave_and_byte_order(tmp_path, dtype, interleave, order):
    array = scene(dtype=dtype)
    assert_holds(open_source(envi(tmp_path, array, interleave, order)), array)


@pytest.mark.parametrize("interleave", ORDERS)
@pytest.mark.parametrize("shape", [(2, 3, 40_000), (2, 900, 700), (1, 1, 1)])
def test_wide_long_and_tiny_cubes(tmp_path, shape, interleave):
    array = np.random.default_rng(0).integers(0, 9999, shape).astype("i2")
    assert_holds(open_source(envi(tmp_path, array, interleave)), array)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("dtype", ["i2", "u2", "i4", "f4", "f8"])
@pytest.mark.parametrize("divisor", [1, 7, 9000])
def test_a_missing_byte_order_is_found_from_the_samples(tmp_path, dtype, order, divisor):
    array = (scene() / (divisor if dtype[0] == "f" else min(divisor, 7))).astype(dtype)
    cube, notes = open_noting(envi(tmp_path, array, order=order, more=""))
    assert "byte order" in notes
    np.testing.assert_array_equal(samples(cube), array)


def test_gzip_in_several_members_and_cut_short(tmp_path):
    array = scene()
    header = envi(tmp_path, array, more="byte order = 0\nfile compression = 1\n")
    packed = gzip.compress(array[:2].tobytes()) + gzip.compress(array[2:].tobytes())
    (tmp_path / "c.img").write_bytes(packed)
    assert_holds(open_source(header), array)
    (tmp_path / "c.img").write_bytes(packed[:-40])
    with pytest.raises(DataError, match="cut short"):
        samples(open_source(header))


def test_either_file_opens_the_cube_and_namesakes_are_not_guessed(tmp_path):
    header = envi(tmp_path, scene())
    assert open_source(tmp_path / "c.img").files == (header, tmp_path / "c.img")
    scene(seed=1).tofile(tmp_path / "c.dat")
    with pytest.raises(DataError, match=r"c\.dat or c\.img"):
        open_source(header)
    (tmp_path / "c.img.hdr").write_text(header.read_text() + "description = {own}\n")
    assert open_source(header).files[1].name == "c.dat"
    assert not open_noting(tmp_path / "c.img")[1]  # c.hdr is c.dat's
    (tmp_path / "c.dat").unlink()
    cube, notes = open_noting(tmp_path / "c.img")
    assert cube.metadata.description == "own" and "two headers" in notes


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("byte order = 2", "byte order"),
        ("file type = ENVI Meta File", "file type"),
        ("wavelength = {1, 2", "never closed"),
        ("header offset = -4", "header offset"),
        ("major frame offsets = {8, 0}", "frame offsets"),
    ],
)
def test_refusals_name_the_key(tmp_path, more, cause):
    with pytest.raises(DataError, match=cause):
        open_source(envi(tmp_path, scene(), more=more))


def test_a_list_of_the_wrong_length_is_left_out_with_a_warning(tmp_path):
    cube, notes = open_noting(envi(tmp_path, scene(), more="byte order = 0\nfwhm = {1, 2}"))
    assert cube.metadata.fwhm is None and "2 values for 5 bands" in notes


def test_a_file_that_shrinks_or_vanishes_after_opening(tmp_path):
    cube = open_source(envi(tmp_path, scene()))
    (tmp_path / "c.img").write_bytes(bytes(100))
    with pytest.raises(DataError, match="ends before"):
        samples(cube)
    (tmp_path / "c.img").unlink()
    with pytest.raises(DataError, match=r"c\.img"):
        samples(cube)


def test_envi_and_npy_need_only_numpy(tmp_path):
    save(tmp_path / "a.hdr", scene(), RICH)
    save(tmp_path / "a.npy", scene())
    code = """
import sys
from hsicompress._io.opening import open_source
from hsicompress._io.writing import write_cube
open_source("a.npy")
cube = open_source("a.hdr")
with write_cube("b.hdr", cube.shape, cube.dtype, cube.metadata, overwrite=False):
    print(*{"rasterio", "xarray", "dask", "scipy", "h5py", "spectral"} & set(sys.modules))
"""
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True
    )
    assert not done.stdout.strip()


@quiet
def test_a_mangled_header_is_read_or_refused(tmp_path, rounds=300):
    header = save(tmp_path / "c.hdr", scene(), RICH)
    original, rng = header.read_bytes(), random.Random(0)
    scraps = [b"{", b"}", b"=", b",", b"\n", b";", b"%", b"\xff", b"\0", b"-", b"1e999", b"nan"]
    scraps += [b"9" * 30, b"", b"\ntext escapes = percent\n", b"%7D", b"rotation=", b"\r"]
    outcomes = set()
    for _ in range(rounds):
        text = bytearray(original)
        for _ in range(rng.randint(1, 5)):
            at = rng.randrange(len(text))
            text[at : at + rng.choice([0, 0, 1, 3, 40])] = rng.choice(scraps)
        header.write_bytes(text)
        try:
            cube = open_source(header)
            array = samples(cube)
        except DataError as error:
            assert error.__cause__ is None, bytes(text)  # refused on purpose, not by accident
            outcomes.add("refused")
            continue
        assert (
            Metadata.from_json(cube.metadata.to_json(), len(array)).to_json()
            == cube.metadata.to_json()
        )
        part = cube.metadata.select([0], len(array), 1, 1)
        copy = save(tmp_path / "copy.hdr", array[:1], part, tile=(99, 99), overwrite=True)
        assert open_source(copy).shape == array[:1].shape
        outcomes.add("read")
    assert outcomes == {"read", "refused"}


def test_a_spectral_library_comes_back_as_one(tmp_path):
    spectra, names = scene((1, 7, 5), "f4")[0], [f"rock {n}" for n in range(7)]
    header = {"wavelength": [4, 5, 6, 7, 8], "spectra names": names}
    spectral.envi.SpectralLibrary(spectra, header).save(str(tmp_path / "a"))
    cube, notes = open_noting(tmp_path / "a.hdr")
    assert not notes and cube.metadata.wavelengths == (4, 5, 6, 7, 8)
    part = cube.metadata.select([1, 2], 5, 3, 0)
    back = spectral.envi.open(
        save(tmp_path / "b.sli", spectra.T[1:3, 3:6, None], part).with_suffix(".hdr")
    )
    assert (back.names, back.bands.centers) == (names[3:6], [5, 6])
    np.testing.assert_array_equal(back.spectra, spectra[3:6, 1:3])
    assert_holds(cube, spectra.T[..., None])


@pytest.mark.parametrize("name", ["c.hdr", "inner/c.hdr", "c.img"])
def test_a_cube_in_a_folder_is_named_by_its_header_or_its_data(tmp_path, name):
    (tmp_path / "inner").mkdir()
    envi(tmp_path / "inner", cube := np.arange(60, dtype="i2").reshape(3, 4, 5))
    np.save(tmp_path / "larger.npy", np.zeros((9, 40, 40)))
    assert_holds(open_noting(tmp_path, variable=name)[0], cube)
