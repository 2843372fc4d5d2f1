"""Names that are not UTF-8, and file systems without locks."""

import errno
import os
import shutil
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest

from format_helpers import RICH, assert_holds, assert_same_metadata, netcdf, quiet, save, scene
from hsicompress._io.files import aliases
from hsicompress._io.opening import open_source

CUBE = scene()


@pytest.fixture(params=[(b"caf\xe9", b"a"), (b"plain", b"caf\xe9"), ("名 #?!".encode(),) * 2])
def stem(request, tmp_path):
    folder, name = request.param
    try:
        path = tmp_path / os.fsdecode(folder) / os.fsdecode(name)
        path.parent.mkdir()
        path.touch()
    except (OSError, UnicodeError):
        pytest.skip("this file system has no such names")
    path.unlink()
    return path


@pytest.mark.parametrize("suffix", [".img", ".tif", ".nc"])
def test_outputs_are_written_and_read_under_any_name(stem, suffix):
    path = save(stem.with_suffix(suffix), CUBE, RICH)
    notes = '<PAMDataset><Metadata domain="A"><MDI key="b">c</MDI></Metadata></PAMDataset>'
    if suffix != ".nc":
        stem.with_suffix(f"{suffix}.aux.xml").write_text(notes)
    cube = open_source(path)
    assert set(cube.files) == set(stem.parent.iterdir())
    assert cube.metadata.domains == ({} if suffix == ".nc" else {"A": {"b": "c"}})
    assert_holds(cube, CUBE)


@quiet
def test_hdf4_and_zstandard_are_read_under_any_name(stem, tmp_path):
    netcdf(tmp_path / "z.nc", CUBE, options={"compression": "zstd"}).close()
    assert_holds(open_source(shutil.copy(tmp_path / "z.nc", stem.with_suffix(".nc"))), CUBE)
    library = pytest.importorskip("pyhdf.SD")
    file = library.SD(str(tmp_path / "h.hdf"), library.SDC.WRITE | library.SDC.CREATE)
    file.create("cube", library.SDC.INT16, CUBE.shape)[:] = CUBE
    file.end()
    path = shutil.copy(tmp_path / "h.hdf", stem.with_suffix(".hdf"))
    assert_holds(open_source(path, band_axis=0), CUBE)


def test_netcdf_without_locks(tmp_path, monkeypatch):
    netcdf(tmp_path / "z.nc", CUBE, options={"compression": "zstd"}).close()
    h5_file, dataset = h5py.File, netCDF4.Dataset

    class Unlockable(h5_file):
        def __init__(self, name, *arguments, locking=None, **options):
            if locking is None and isinstance(name, os.PathLike):
                raise OSError(errno.ENOLCK, "Unable to open file (unable to lock file)")
            super().__init__(name, *arguments, locking=locking, **options)

    def only_in_memory(name, *arguments, memory=None):
        if memory is None:
            raise PermissionError(name)
        return dataset(name, *arguments, memory=memory)

    with monkeypatch.context() as patch:
        patch.setattr(h5py, "File", Unlockable)
        patch.setattr(netCDF4, "Dataset", only_in_memory)
        assert_holds(open_source(tmp_path / "z.nc"), CUBE)
        cube = open_source(save(tmp_path / "a.nc", CUBE, RICH))
        assert_same_metadata(cube.metadata, RICH)
        assert_holds(cube, CUBE)
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        np.testing.assert_array_equal(file["band_data"][:], CUBE)


@pytest.mark.parametrize("can_link", [True, False])
def test_an_alias_for_a_file_on_another_drive(tmp_path, monkeypatch, can_link):
    """As on Windows: no symbolic links, and hard links only within one drive."""

    def symlink(*_):
        raise PermissionError

    def hardlink(alias, file):
        if not (can_link and alias.is_relative_to(drive)):
            raise OSError(errno.EXDEV, "another drive")
        os.link(file, alias)

    (drive := tmp_path / "drive").mkdir()
    (path := drive / "é.tif").write_text("samples")
    path.with_suffix(".tfw").write_text("grid")
    monkeypatch.setattr(aliases, "_is_plain", lambda name, _: name.isascii())
    monkeypatch.setattr(Path, "symlink_to", symlink)
    monkeypatch.setattr(Path, "hardlink_to", hardlink)
    with aliases.plain_name(path) as alias:
        assert str(alias).isascii() and alias.samefile(path) == can_link
        assert (alias.read_text(), alias.with_suffix(".tfw").read_text()) == ("samples", "grid")
    assert len(list(drive.iterdir())) == 2
