"""Each of the viewer's jobs, in a real browser."""

import csv
import re
import shutil
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

import hsicompress
from browser import MARKUP, OVERFLOW, PHONE, chromium
from damage import flip, stream_start
from format_helpers import RICH, save
from hsicompress._io.opening import open_source
from scenes import restored, scene
from served import served

pytestmark = pytest.mark.filterwarnings("ignore::hsicompress.HsicompressWarning")
expect.set_options(timeout=90_000)  # a first decoding may compile
ODD_NAME = "<img src=x onerror=window.ran=1> #&"
SOURCE = scene(5, 150, 60)
SOURCE[:, 70:74, 10:14] = -9999
CENTRE = """canvas => {
    const corner = [canvas.width / 2 + 20, canvas.height / 2 + 20];
    return canvas.getContext("2d").getImageData(...corner, 60, 60).data.join();
}"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("viewed")
    source = save(folder / "source.hdr", SOURCE, RICH)
    hsicompress.compress(source, folder / "scene.h5", tile="64x64")
    odd = replace(RICH, band_names=(MARKUP,) * 5, units=MARKUP, wavelength_units=MARKUP)
    source = save(folder / "odd.nc", SOURCE[:, :9, :9], odd)
    hsicompress.compress(source, folder / f"{ODD_NAME}.h5", mode="lossless")
    hurt = shutil.copy(folder / "scene.h5", folder / "hurt.h5")
    flip(hurt, stream_start(hurt, 1, 0))
    return folder


@pytest.fixture(scope="module")
def with_original(folder):
    with (
        closing(open_source(folder / "source.hdr")) as original,
        served(folder / "scene.h5", original=original) as address,
    ):
        yield address


@pytest.fixture(scope="module")
def all_scenes(folder):
    with served(folder) as address:
        yield address


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    """A tab that must raise no error, and fetch from nowhere but the server."""
    with closing(browser.new_page(viewport={"width": 1200, "height": 800})) as page:
        urls, errors = [], []
        page.on("request", lambda request: urls.append(request.url))
        page.on("pageerror", errors.append)
        yield page
        assert not errors
        assert all(url.startswith(("http://127.0.0.1:", "data:")) for url in urls)


def pixels(page):
    """Once all has loaded, a square from the middle of the canvas, as (pixel, RGBA)."""
    expect(page.locator("#status")).not_to_contain_text("Loading")
    return np.array(page.locator("#map").evaluate(CENTRE).split(","), int).reshape(-1, 4)


def is_grey(square):
    return (square[:, :3] == square[:, :1]).all()


def picked(page):
    """The row and column of the spectrum that is shown."""
    expect(page.locator("#save")).to_be_visible()
    return tuple(map(int, re.findall(r"\d+", page.inner_text("#pixel"))[:2]))


def click_middle(page, right=2):
    box = page.locator("#map").bounding_box()
    page.mouse.click(box["x"] + box["width"] / 2 + right, box["y"] + box["height"] / 2 + 2)
    return picked(page)


def test_it_shows_the_picture_the_cost_the_verdict_and_the_report(page, folder, with_original):
    page.goto(with_original)
    square, summary = pixels(page), hsicompress.read_report(folder / "scene.h5").attrs
    assert (square[:, 3] == 255).all() and square[:, 0].std() > 1 and not is_grey(square)
    expect(page.locator("#finding")).to_have_text(summary["finding"])
    expect(page.locator("#cost")).to_contain_text(summary["cost"])
    assert page.get_attribute("#verdict", "class") == summary["verdict"]
    with page.expect_popup() as report:
        page.click("#report")
    expect(report.value.locator("#verdict h2")).to_have_text(summary["finding"])


def test_the_mouse_pans_and_zooms(page, with_original):
    page.goto(with_original)
    pixels(page)
    box = page.locator("#map").bounding_box()
    scale = box["width"] / 60
    assert click_middle(page) == (75, 30)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2 + 2, box["y"] + box["height"] / 2 + 2 - 20 * scale)
    page.mouse.up()
    assert picked(page) == (75, 30)  # a drag is no click
    assert click_middle(page, 20.5 * scale) == (95, 50)
    page.click("#zoom-in")
    assert click_middle(page, 20.5 * scale) == (95, 40)
    page.click("#fit")
    assert click_middle(page, 1) == (75, 30)
    before = pixels(page)
    page.mouse.wheel(0, -240)
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    assert (pixels(page) != before).any()


def test_the_slider_runs_over_wavelength(page, with_original):
    page.goto(with_original)
    pixels(page)
    page.locator("#band").fill("4")
    expect(page.locator("#status")).to_have_text("Band 77, 912.45 nm, infrarouge é.")
    last = pixels(page)
    page.locator("#band").press("Home")
    expect(page.locator("#status")).to_contain_text("426.82 nm")
    assert is_grey(last) and (pixels(page) != last).any()


def test_a_spectrum_is_physical_has_its_noise_and_is_saved(page, folder, with_original):
    page.goto(with_original)
    pixels(page)
    row, column = click_middle(page)
    for style in ("noise", "line.before", "line.after"):
        assert page.locator(f"#charts path.{style}").first.bounding_box()["width"] > 300
    with page.expect_download() as download:
        page.click("#save")
    assert download.value.suggested_filename == "scene-row75-column30.csv"
    rows = list(csv.DictReader(download.value.path().read_text("utf-8").splitlines()))
    names = "wavelength", "value", "original", "noise", "difference_in_deviations"
    wavelength, value, original, noise, change = ([float(r[n]) for r in rows] for n in names)
    after, before = restored(folder / "scene.h5")[:, row, column], SOURCE[:, row, column]
    report, gains = hsicompress.read_report(folder / "scene.h5"), np.array(RICH.gains)
    assert tuple(wavelength) == RICH.wavelengths and rows[0]["units"] == RICH.units
    assert value == pytest.approx(after * gains + RICH.offsets)
    assert original == pytest.approx(before * gains + RICH.offsets)
    deviation = np.sqrt(report.k * after + report.sigma_a2).values
    assert noise == pytest.approx(deviation * gains, 0.01)
    assert change == pytest.approx((after - before) / deviation, abs=0.05)
    expect(page.locator("#reading")).to_contain_text(f"Band 77: {value[4]:g} {RICH.units}")


def test_it_flips_between_original_restored_and_their_difference(page, with_original):
    page.goto(with_original)
    pixels(page)
    page.check("[value=band]")
    shown = {}
    for version in ("restored", "original", "difference"):
        page.check(f"[value={version}]")
        shown[version] = pixels(page)[:, 0]
    change = shown["restored"] - shown["original"]
    assert 0 < np.abs(change).mean() < 20
    assert np.corrcoef(change, shown["difference"])[0, 1] > 0.5
    assert 15 < shown["difference"].std() < 60  # a deviation is a sixth of 255
    expect(page.locator("#status")).to_contain_text("noise deviations")


def test_it_works_from_the_keyboard_in_a_narrow_window(page, with_original):
    page.set_viewport_size({"width": PHONE, "height": 640})
    page.goto(with_original)
    pixels(page)
    for _ in range(12):
        if not page.locator("#map:focus").count():
            page.keyboard.press("Tab")
    for key in ("+", "ArrowDown", "Enter", "Shift+ArrowLeft", ",", "f"):
        page.keyboard.press(key)
    assert picked(page) == (79, 29)
    assert page.is_checked("[value=original]") and is_grey(pixels(page))
    expect(page.locator("#status")).to_contain_text("650.67 nm")
    assert page.evaluate(OVERFLOW) == 0


def test_a_scene_is_chosen_and_its_text_stays_text(page, all_scenes):
    page.goto(f"{all_scenes}#scene")
    pixels(page)
    assert page.locator("#scene option").all_inner_texts() == [ODD_NAME, "hurt", "scene"]
    expect(page.locator("#versions")).to_be_hidden()
    page.select_option("#scene", ODD_NAME)
    expect(page.locator("#facts")).to_contain_text("5 × 9 × 9")
    pixels(page)
    click_middle(page)
    for place in ("#band-text", "#reading", "#charts figcaption", "#charts .axis"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    expect(page.locator("#charts")).to_contain_text("No noise was measured in lossless mode")
    assert page.evaluate("window.ran") is None and not page.locator("img").count()


def test_it_says_when_it_is_loading_and_when_it_has_failed(page, all_scenes):
    held = []
    page.route("**/*.png?*", lambda route: held.append(route))
    page.goto(f"{all_scenes}#hurt")
    expect(page.locator("#status")).to_have_text(re.compile(r"Loading… \d to go"))
    page.unroute("**/*.png?*")
    expect(page.locator("#status")).to_have_text(re.compile(r"Failed: .*damaged.*\(tile 1\)"))
    expect(page.locator("#verdict")).to_have_class("bad")
    page.route("**/*", lambda route: route.abort())
    page.locator("#map").press("Enter")
    expect(page.locator("#reading")).to_contain_text("Failed: the server does not answer")
