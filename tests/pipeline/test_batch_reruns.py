"""A batch skips a scene only if all that decides its output is unchanged."""

import os

import numpy as np
import pytest
from scipy.io import savemat

import hsicompress
from format_helpers import geotiff
from hsicompress._batch.scene import Scene
from scenes import scene

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")


def status(source, **options):
    return hsicompress.batch([source], source.parent / "out", **options).status.item()


def test_an_edited_noise_table_makes_the_output_stale(tmp_path):
    np.save(source := tmp_path / "cube.npy", scene(2, 40, 40))
    (table := tmp_path / "noise.csv").write_text("band,k,sigma_a2\n1,0,25\n2,0,25\n")
    assert status(source, noise=table) == "compressed"
    assert status(source, noise=table) == "skipped"
    table.write_text("band,k,sigma_a2\n1,0,25\n2,0,81\n")
    assert status(source, noise=table) == "failed"
    assert status(source, noise=table, overwrite=True) == "compressed"
    assert hsicompress.read_report(tmp_path / "out/cube.h5").sigma_a2.values.tolist() == [25, 81]


def test_another_band_axis_makes_the_output_stale(tmp_path):
    np.save(source := tmp_path / "cube.npy", scene(14, 20, 16))
    assert status(source, band_axis=0) == "compressed"
    assert status(source, band_axis=2) == "failed"
    assert status(source, band_axis=2, overwrite=True) == "compressed"
    assert hsicompress.open(tmp_path / "out/cube.h5").shape == (16, 14, 20)


def test_another_variable_makes_the_output_stale(tmp_path):
    savemat(source := tmp_path / "cube.mat", {"few": scene(3, 20, 20), "more": scene(5, 20, 20)})
    assert status(source, variable="few", band_axis=0) == "compressed"
    assert status(source, variable="more", band_axis=0) == "failed"
    assert status(source, variable="more", band_axis=0, overwrite=True) == "compressed"
    assert hsicompress.open(tmp_path / "out/cube.h5").shape == (5, 20, 20)


def test_a_lone_file_is_digested_and_not_opened_until_a_sidecar_comes(tmp_path, monkeypatch):
    source = geotiff(tmp_path / "cube.tif", scene(3, 20, 20))
    assert status(source) == "compressed"
    with monkeypatch.context() as patch:
        patch.delattr(Scene, "survey")
        assert status(source) == "skipped"
    before = source.stat()
    geotiff(source, scene(3, 20, 20, seed=1))
    os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert source.stat().st_size == before.st_size
    assert (status(source), status(source, overwrite=True)) == ("failed", "compressed")
    tags = '<PAMDataset><Metadata><MDI key="site">Paris</MDI></Metadata></PAMDataset>'
    (tmp_path / "cube.tif.aux.xml").write_text(tags)
    assert status(source) == "failed"
