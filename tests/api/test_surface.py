"""The public surface. Programs rely on it: entries may be added here, never changed or removed."""

import inspect
import pkgutil
from pathlib import Path

import pytest

import hsicompress
from hsicompress._cli.program import program
from scenes import scene

READING = "variable=None band_axis=None"
RUNNING = "workers=None scheduler=None overwrite=False quiet=True"
CHOOSING = "good_bands=False wavelengths=None bbox=None bbox_crs=None"
FUNCTIONS = {
    "advise": f"source * {READING} workers=None scheduler=None quiet=True **options",
    "compress": "source path * mode='band' qs=None coder='dct' transform='anscombe' "
    "target_mse=None target_ratio=None max_error=None noise=None drop_bands=None nodata=None "
    f"btc_block=None btc_levels=None exact_bands=None whole_product=False "
    f"independent_bands=False tile=None {READING} {RUNNING}",
    "decompress": "path output * bands=None window=None salvage=False add_noise=False "
    f"storage_options=None {RUNNING} scale=False {CHOOSING} deflate=False cog=False rgb=None",
    "restore": f"path folder * salvage=False storage_options=None {RUNNING}",
    "open": "path * chunks='tiles' mask_and_scale=False add_noise=False storage_options=None "
    + CHOOSING,
    "encode": "array * mode='lossless' band_axis=None workers=None **options",
    "decode": "data * workers=None",
    "open_cube": f"source * {READING} chunks='tiles'",
    "estimate_noise": f"source * transform='anscombe' drop_bands=None nodata=None {READING} "
    "workers=None scheduler=None quiet=True",
    "read_report": "path * storage_options=None",
    "verify": "path * decode=False against=None identical=False storage_options=None workers=None",
    "compare": f"source other * nodata=None {READING} workers=None quiet=True "
    "window=None mask=None",
    "batch": f"sources out_dir * recursive=False html=None {READING} {RUNNING} **options",
    "simulate": "output * lines=512 seed=0 truth=None overwrite=False",
    "prepare": "* workers=None quiet=True",
}
ERRORS = {
    "HsicompressError": (Exception,),
    "DataError": (hsicompress.HsicompressError,),
    "UsageError": (hsicompress.HsicompressError, ValueError),
    "HsicompressWarning": (UserWarning,),
}
CODING = "mode qs coder transform target-mse target-ratio max-error noise drop-bands"
CODING += " exact-bands whole-product independent-bands tile"
CODING += " nodata btc-block btc-levels variable band-axis"
RUN = "workers scheduler overwrite quiet"
FLAGS = {
    "advise": f"csv json {CODING} {RUN}",
    "compress": f"{CODING} {RUN}",
    "decompress": "bands window salvage add-noise scale good-bands wavelengths bbox bbox-crs "
    f"deflate cog rgb storage-options {RUN}",
    "restore": f"salvage storage-options {RUN}",
    "noise": f"csv json transform drop-bands nodata variable band-axis {RUN}",
    "report": "csv json html original variable band-axis storage-options overwrite quiet",
    "info": "csv json storage-options workers overwrite",
    "verify": f"decode against identical csv json storage-options {RUN}",
    "compare": "window mask csv json nodata variable band-axis workers overwrite quiet",
    "batch": f"out-dir recursive csv json html {CODING} {RUN}",
    "serve": "port original variable band-axis storage-options workers",
    "simulate": "lines seed truth csv overwrite quiet",
    "prepare": "workers quiet",
}
NOISE = "band wavelength status k sigma_a2 shift noise_variance"
BAND_FACTS = "sigma_mu2 snr mean minimum maximum valid_samples name fill_samples saturated_samples"
COLUMNS = {
    "report": f"{NOISE} qs bytes ratio mse max_error mse_over_noise predicted_error {BAND_FACTS} "
    "bits_per_sample",
    "noise": f"{NOISE} {BAND_FACTS}",
    "compare": "band wavelength mse psnr bias max_error ms_ssim psnr_hvs_m",
    "batch": "input output status file_bytes ratio mse_over_noise message verdict finding remedy "
    "warnings source_bytes saving cost",
    "advise": "mode file_bytes saving ratio mse_over_noise predicted_error max_error "
    "weak_signal_kept verdict finding remedy cost recommended_for",
}
SUMMARY = (
    "format_version shape dtype tile mode stored_mode coder transform file_bytes coded_bytes "
    "valid_bytes ratio "
    "cube_ratio saving mse_over_noise predicted_error max_error filtered_bands live_bands "
    "dead_bands "
    "empty_bands dropped_bands doubtful_bands exact_bands fill_samples saturated_samples history "
    "warnings checksums sources options written_by cost verdict finding remedy"
)
REFERENCE = (Path(__file__).parents[2] / "docs" / "reference.md").read_text(encoding="utf-8")


def test_names():
    assert set(hsicompress.__all__) == {*FUNCTIONS, *ERRORS, "__version__"}
    assert {name for name in vars(hsicompress) if name[0] != "_"} == {*FUNCTIONS, *ERRORS}
    assert all(module.name[0] == "_" for module in pkgutil.iter_modules(hsicompress.__path__))
    assert {name: getattr(hsicompress, name).__bases__ for name in ERRORS} == ERRORS
    assert set(program.commands) == set(FLAGS)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_arguments(name):
    parameters = inspect.signature(getattr(hsicompress, name)).parameters.values()
    bare = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    assert str(bare)[1:-1].replace(",", "") == FUNCTIONS[name]
    assert f"`{name}(" in REFERENCE


@pytest.mark.parametrize("name", FLAGS)
def test_flags(name):
    options = [each for each in program.commands[name].params if each.param_type_name == "option"]
    assert [option.opts[0][2:] for option in options] == FLAGS[name].split()
    assert not [flag for flag in FLAGS[name].split() if f"--{flag}" not in REFERENCE]


@pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
def test_columns(tmp_path):
    cube, file = scene(2, 20, 20), tmp_path / "cube.h5"
    tables = {
        "report": hsicompress.compress(cube, file),
        "advise": hsicompress.advise(cube, mode="lossless"),
        "noise": hsicompress.estimate_noise(cube),
        "compare": hsicompress.compare(cube, file),
        "batch": hsicompress.batch([file], tmp_path / "out"),
    }
    for name, table in tables.items():
        assert [*table.dims, *table.data_vars] == COLUMNS[name].split()
    assert list(tables["report"].attrs) == SUMMARY.split()
    compared = {"spectral_angle_mean", "spectral_angle_max", "lost_samples", "invented_samples"}
    assert compared <= set(tables["compare"].attrs)
    assert tables["batch"].attrs["failed"] == 0
    words = f"{' '.join(COLUMNS.values())} {SUMMARY}".split()
    assert not [word for word in words if f"`{word}`" not in REFERENCE]
