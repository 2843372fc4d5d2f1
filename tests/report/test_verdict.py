"""The verdict, the stored warnings and the record of where a file came from."""

import json
import re
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest

import hsicompress
from damage import flip, stream_start
from hsicompress._codec.modes import MODES
from scenes import command, scene

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")


def summary_of(cube, folder, **options):
    return hsicompress.compress(cube, folder / "x.h5", band_axis=0, overwrite=True, **options).attrs


def printed(capsys, *arguments):
    capsys.readouterr()
    status = command(*arguments)
    return status, "".join(capsys.readouterr())


@pytest.mark.parametrize("mode", MODES)
def test_a_harmless_result_is_good_and_needs_no_remedy(tmp_path, mode):
    summary = summary_of(scene(), tmp_path, mode=mode)
    assert (summary["verdict"], summary["remedy"]) == ("good", "")
    assert ("is lossy" in summary["finding"]) == (mode != "lossless")
    assert all(term in summary["cost"] for term in ("changed", "SNR", "surviv"))


def test_the_cost_gives_the_measured_change_and_what_it_does_to_the_snr(tmp_path):
    band = summary_of(scene(), tmp_path)
    lowered = 1 - band["predicted_error"] ** -0.5
    assert f"by {band['mse_over_noise']:.2f} times the noise variance" in band["cost"]
    assert f"lowers the true SNR by {lowered:.0%}" in band["cost"]
    assert "any strength" in summary_of(scene(), tmp_path, mode="near-lossless")["cost"]
    spectral = summary_of(scene(), tmp_path, mode="spectral")["cost"]
    assert "statistics of the noise no longer hold" in spectral
    assert "statistics" not in band["cost"]


def test_the_cost_allows_for_bands_that_lose_their_noise_and_weak_signals_with_it(tmp_path):
    noise = np.random.default_rng(0).normal(1000, 10, (40, 96, 80)).astype("i2")
    assert re.search(r"down to about 4\d deviations", summary_of(noise, tmp_path)["cost"])
    some = np.concatenate([scene()[:37], noise[:3]])
    assert re.search(r"\(4\d in 3 bands of mostly noise\)", summary_of(some, tmp_path)["cost"])


def with_content_of_its_own(cube):
    cube[20] += (400 * np.sin(np.arange(96) / 7)[:, None] * np.cos(np.arange(80) / 5)).astype("i2")
    return cube


def following(remedy, flags):
    """The flags, changed as a remedy says."""
    added, _, removed = remedy.partition("without")
    flags = {flag: value for flag, value in flags.items() if flag not in removed.split()}
    return flags | dict(re.findall(r"(--\S+) (\S+)", added))


@pytest.mark.parametrize(
    ("flags", "verdict", "named"),
    [
        ({"--mode": "spectral"}, "caution", "doubtful in band 21"),
        ({"--mode": "spectral", "--exact-bands": 3}, "caution", "doubtful in band 21"),
        ({"--mode": "spectral", "--qs": 9}, "caution", "a step of 9"),
        ({"--qs": 40}, "bad", "a step of 40"),
        ({"--mode": "near-lossless", "--target-mse": 3}, "caution", "a step of"),
        ({"--coder": "btc", "--btc-block": 16}, "bad", "btc"),
        ({"--mode": "spectral", "--drop-bands": "3-4"}, "caution", "bands 3-4 were dropped"),
    ],
)
def test_trouble_is_named_and_its_remedy_works_at_the_first_try(tmp_path, flags, verdict, named):
    np.save(source := tmp_path / "cube.npy", with_content_of_its_own(scene()))

    def summary_with(flags):
        words = [word for pair in flags.items() for word in pair]
        arguments = source, tmp_path / "x.h5", "--band-axis", 0, "--overwrite"
        assert command("compress", *arguments, *words) == 0
        return hsicompress.read_report(tmp_path / "x.h5").attrs

    first = summary_with(flags)
    assert first["verdict"] == verdict
    assert named in first["finding"]
    second = summary_with(following(first["remedy"], flags))
    assert second["verdict"] == "good"
    assert "--exact-bands" not in flags or second["exact_bands"] == "3,21"


def test_the_saving_is_against_the_source_as_it_lies_on_disk(tmp_path):
    hsicompress.simulate(tmp_path / "scene.hdr", lines=8)
    files = sorted(tmp_path.iterdir())
    with zipfile.ZipFile(zipped := tmp_path / "scene.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, file.name)
    for source, own in ((tmp_path / "scene.hdr", files), (zipped, [zipped])):
        for whole in (False, True):
            options = {"mode": "lossless", "whole_product": whole, "overwrite": True}
            summary = hsicompress.compress(source, path := tmp_path / "x.h5", **options).attrs
            assert summary["saving"] == sum(f.stat().st_size for f in own) / path.stat().st_size


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_files_of_earlier_releases_have_a_cost_and_a_saving(version):
    files = sorted((Path(__file__).parents[1] / "fixtures" / version).glob("*.h5"))
    assert files
    for file in files:
        summary = hsicompress.read_report(file).attrs
        assert summary["saving"] > 0
        assert summary["cost"].startswith("No ") == (not summary["max_error"])
        assert "nan" not in summary["cost"]


def test_a_damaged_file_is_bad_in_the_terminal_and_on_the_page(tmp_path, capsys):
    summary_of(scene(), tmp_path, mode="spectral")
    file, page = tmp_path / "x.h5", tmp_path / "page.html"
    flip(file, stream_start(file, 0, 1) + 5)
    for name in ("info", "report"):
        assert "Verdict (bad): The file is damaged" in printed(capsys, name, file)[1]
    assert "is damaged" in printed(capsys, "report", file, "--html", page)[1]
    assert "The file is damaged" in page.read_text()
    assert hsicompress.read_report(file).attrs["verdict"] == "bad"


@pytest.mark.parametrize(
    "options", [{"mode": "lossless"}, {"max_error": 0}, {"mode": "near-lossless", "qs": 0.01}]
)
def test_a_file_with_no_error_is_not_called_lossy(tmp_path, capsys, options):
    summary = summary_of(scene(14, 40, 40), tmp_path, **options)
    assert (summary["max_error"], summary["finding"]) == (0, "Nothing was lost")
    page = tmp_path / "page.html"
    text = printed(capsys, "info", tmp_path / "x.h5")[1]
    assert command("report", tmp_path / "x.h5", "--html", page) == 0
    assert "lossy" not in (text + page.read_text()).replace(str(tmp_path), "").lower()
    hsicompress.decompress(tmp_path / "x.h5", tmp_path / "back.hdr")
    with warnings.catch_warnings(action="error"):
        again = hsicompress.compress(tmp_path / "back.hdr", tmp_path / "y.h5", mode="lossless")
    assert again.attrs["verdict"] == "good"


@pytest.mark.parametrize("mode", ["band", "near-lossless"])
@pytest.mark.parametrize("suffix", [".hdr", ".tif", ".nc"])
def test_compressing_what_was_compressed_with_loss_draws_a_warning(tmp_path, mode, suffix):
    summary_of(scene(14, 40, 40), tmp_path, mode=mode)
    hsicompress.decompress(tmp_path / "x.h5", back := tmp_path / f"back{suffix}")
    with pytest.warns(hsicompress.HsicompressWarning, match="already compressed with loss"):
        summary = hsicompress.compress(back, tmp_path / "y.h5", mode="lossless").attrs
    assert summary["verdict"] == "caution"
    assert "earlier loss" in summary["finding"]


def test_every_warning_is_stored_and_shown_again(tmp_path, capsys):
    cube, source = scene(14, 40, 40), tmp_path / "cube.npy"
    cube[:, :6] = -7777
    np.save(source, cube)
    (table := tmp_path / "noise.csv").write_text("band,k,sigma_a2\n1,0.4,60\n")
    with pytest.warns(hsicompress.HsicompressWarning) as raised:
        hsicompress.compress(source, file := tmp_path / "x.h5", noise=table, band_axis=0)
    stored = json.loads(printed(capsys, "info", file, "--json")[1])["warnings"]
    assert len(stored) == len(raised) == 2
    page = tmp_path / "page.html"
    assert command("report", file, "--html", page) == 0
    batch = "batch", source, "--out-dir", tmp_path / "out", "--noise", table, "--csv", "-"
    shown = [printed(capsys, *each)[1] for each in (["info", file], ["report", file], batch, batch)]
    for text in (*shown, page.read_text()):
        assert "-7777" in text
        assert "estimated" in text


def test_a_file_records_its_sources_its_options_and_its_writer(tmp_path, capsys):
    hsicompress.simulate(tmp_path / "scene.hdr", lines=16)
    hsicompress.compress(tmp_path / "scene.hdr", file := tmp_path / "x.h5", qs=2, exact_bands=[9])
    summary = json.loads(printed(capsys, "info", file, "--json")[1])
    sizes = {path.name: path.stat().st_size for path in tmp_path.glob("scene.*")}
    assert {source["name"]: source["bytes"] for source in summary["sources"]} == sizes
    assert (summary["options"]["qs"], summary["options"]["exact_bands"]) == (2, "9")
    assert summary["written_by"] == f"hsicompress {hsicompress.__version__}"
    assert str(tmp_path).encode() not in file.read_bytes()
