import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    text = "fail if a test runs a kernel that `hsicompress prepare` would not have compiled"
    parser.addoption("--listed-kernels", action="store_true", help=text)


@pytest.fixture(scope="session", autouse=True)
def only_listed_kernels(request):
    yield
    if request.config.getoption("--listed-kernels"):
        from hsicompress._pipeline.compiling import listed

        known, used = listed(), []
        for name in {each.kernel for each in known}:
            module, _, function = f"hsicompress.{name}".rpartition(".")
            if kernel := getattr(sys.modules.get(module), function, None):
                used += kernel.loaded + kernel.compiled
        unlisted = [each for each in used if each not in known]
        assert not unlisted, f"Run scripts/list_kernels.py, with a case for each of {unlisted}"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and independent tools that may lie beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the real data in ../shared is absent")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _lossy_as_asked():
    """Tiny cubes are often smaller without loss, and so would not test their lossy mode at all."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hsicompress._pipeline.exact_if_smaller.ENABLED", False)
        yield


@pytest.fixture
def exact_if_smaller(monkeypatch):
    """Store a cube without loss where that is smaller, as the program does outside the tests."""
    monkeypatch.setattr("hsicompress._pipeline.exact_if_smaller.ENABLED", True)


@pytest.fixture
def small_tiles(monkeypatch):
    """Cut even a small cube into many tiles and regions, as a whole scene is."""
    monkeypatch.setattr("hsicompress._core.plan.WHOLE_TILE", (32, 32))
    monkeypatch.setattr("hsicompress._pipeline.regions.REGION_BYTES", 100_000)
