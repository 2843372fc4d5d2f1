"""The HTML report, in a real browser."""

import re

import numpy as np
import pytest

import hsicompress
from browser import A4_PRINTABLE, DESKTOP, MARKUP, OVERFLOW, PHONE, chromium
from hsicompress._core.cube import Cube
from hsicompress._core.metadata import Metadata
from hsicompress._core.options import format_bands
from hsicompress._jobs.jobs import checked_report
from hsicompress._report.pages import file_page as pages


def render_page(path, original):
    return pages.render_page(*checked_report(path), original)


class Memory(Cube):
    """A cube with any metadata, which counts the samples that are read from it."""

    def __init__(self, array, **metadata):
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.metadata, self.samples_read = Metadata(**metadata), 0

    def read(self, bands, rows, columns):
        block = self.array[bands, rows, columns].copy()
        self.samples_read += block.size
        return block


def scene(bands=16, height=48, width=48, seed=0):
    """Fine texture that grows from nothing in the first band to far above the noise in the last."""
    texture = np.random.default_rng(99).normal(size=(height, width))
    strengths = np.append(0, np.geomspace(0.5, 200, bands))[-bands:]
    noise = np.random.default_rng(seed).normal(0, 10, (bands, height, width))
    return np.rint(2000 + strengths[:, None, None] * (texture + 20) + noise).astype(np.int16)


@pytest.fixture(scope="module")
def tab():
    with chromium() as browser:
        yield browser.new_page()


@pytest.fixture
def show(tab, tmp_path):
    """Compress a cube and open its page, which must load nothing else and log no error."""
    requests, errors = [], []
    listeners = {
        "request": lambda request: requests.append(request.url),
        "console": lambda message: errors.append(message.text),
        "pageerror": lambda error: errors.append(str(error)),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    page = tmp_path / "page.html"

    def show(cube, name="cube.h5", original=True, **options):
        cube = cube if isinstance(cube, Cube) else Memory(cube)
        report = hsicompress.compress(cube, tmp_path / name, workers=1, **options)
        page.write_text(render_page(tmp_path / name, cube if original else None), "utf-8")
        tab.emulate_media(media="screen")
        tab.set_viewport_size({"width": DESKTOP, "height": 800})
        tab.goto(page.as_uri())
        return report

    yield show
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert not errors
    assert [url for url in requests if not url.startswith("data:")] == [page.as_uri()]


def column(tab, heading):
    index = [text.strip() for text in tab.locator("th").all_text_contents()].index(heading)
    return tab.locator(f"tbody td:nth-child({index + 1})").all_text_contents()


def finding(tab, words):
    return tab.locator(".findings li", has_text=words).inner_text().replace(", ", ",")


def test_the_verdict_names_the_bands_that_were_filtered_and_those_that_gained_error(tab, show):
    report = show(scene(), original=False)
    assert (
        tab.inner_text("#verdict h2")
        == "The file is lossy: the loss is about the size of the noise"
    )
    assert f"{report.attrs['mse_over_noise']:.2f} times" in tab.inner_text("#verdict > p")
    bands, predicted = report["band"].values, report["predicted_error"].values
    assert f" {format_bands(bands[predicted < 1])}." in finding(tab, "noise filtered out")
    assert f" {format_bands(bands[predicted > 1])}." in finding(tab, "gained error")
    assert tab.locator("#comparison").count() == 0


@pytest.mark.parametrize(
    ("options", "tone", "words"),
    [
        ({"qs": 0.5}, "good", "smaller than the noise"),
        ({"max_error": 0}, "good", "Nothing was lost"),
        ({"coder": "btc"}, "caution", "far above it in"),
        ({"qs": 500}, "bad", "real detail is gone"),
    ],
)
def test_the_headline_follows_the_error(tab, show, options, tone, words):
    show(scene(), **options)
    assert words in tab.inner_text("#verdict h2")
    assert tab.get_attribute("#verdict", "class") == tone


def test_an_earlier_compression_is_disclosed(tab, show):
    show(Memory(scene(), history=("lossy compression, once",)))
    assert "adds to an earlier loss" in tab.inner_text("#verdict.caution h2")


def test_doubtful_noise_gives_no_reassurance(tab, show):
    report = show(scene(4, 3, 3))
    assert (report["status"] == "doubtful").all()
    assert "cannot be judged" in tab.inner_text("#verdict.caution h2")
    assert "bands 1-4" in finding(tab, "Doubtful noise estimate")
    assert "so few bands" in finding(tab, "may be overestimated")
    assert tab.locator(".findings .good").count() == 0
    assert tab.locator("#charts .dots.doubtful").first.get_attribute("d").count("M") == 4


def test_dead_and_dropped_bands_are_named_and_marked(tab, show):
    cube = scene(24)
    cube[:2] = 0
    show(cube, drop_bands="7-9")
    assert "dropped" in tab.inner_text("#verdict.caution h2")
    assert "7-9" in finding(tab, "Dropped on request")
    assert "1-2" in finding(tab, "Dead bands")
    chart = tab.locator("#charts .chart").first
    moves = [
        chart.locator(path).get_attribute("d").count("M")
        for path in (".mark.dead", ".mark.dropped", ".line")
    ]
    assert moves == [2, 3, 2]
    assert chart.locator(".axis").inner_text() == "Band"


def test_no_line_crosses_a_gap_or_runs_back_where_spectrometers_overlap(tab, show):
    wavelengths = [*range(400, 460, 10), *range(435, 485, 10), *range(900, 950, 10)]
    show(Memory(scene(), wavelengths=tuple(map(float, wavelengths)), wavelength_units="nm"))
    chart = tab.locator("#charts .chart").first
    runs = chart.locator(".line").get_attribute("d").split("M")[1:]
    assert [run.count("L") + 1 for run in runs] == [6, 5, 5]
    assert chart.locator(".axis").inner_text() == "Wavelength (nm)"


def test_the_table_sorts_as_numbers_with_empty_cells_last(tab, show):
    cube = scene()
    cube[4] = 7
    report = show(cube, original=False)
    by_ratio = [str(band) for band in report.sortby("ratio")["band"].values if band != 5]
    tab.get_by_role("button", name="Ratio").click()
    assert column(tab, "Band") == [*by_ratio, "5"]
    tab.get_by_role("button", name="Ratio").press("Enter")
    ratios = column(tab, "Ratio")
    assert ratios[-1] == ""
    assert ratios[:-1] == sorted(ratios[:-1], key=float, reverse=True)
    tab.get_by_role("button", name="Band").click()
    assert column(tab, "Band") == [str(band) for band in range(1, 17)]


def test_text_from_the_file_stays_text(tab, show):
    text, name = f"{MARKUP}\nsecond line", "={{7*7}} $x$ &lt;b&gt;'.h5"
    words = dict.fromkeys(("description", "units", "wavelength_units"), text)
    lists = {"band_names": (text,) * 16, "wavelengths": tuple(range(16)), "history": (text,)}
    show(Memory(scene(), **words, **lists), name)
    assert tab.inner_text("h1") == name
    assert tab.title().startswith(name)
    assert column(tab, "Name") == [text] * 16
    assert tab.inner_text("#file").count(text) == 3
    assert MARKUP in tab.locator("#charts .axis").first.inner_text()
    assert MARKUP in tab.locator("#comparison h3").first.inner_text()
    assert (tab.locator("script").count(), tab.locator("img").count()) == (1, 7)
    assert tab.evaluate("window.ran") is None
    tab.set_viewport_size({"width": PHONE, "height": 800})
    assert tab.evaluate(OVERFLOW) == 0


def with_holes():
    cube = scene().astype(np.float32)
    cube[:, :10, :20], cube[:, 30], cube[:, 40:, 40:] = np.nan, -1, 0
    cube[3], cube[-1, 20, 20] = 0, np.inf
    return Memory(cube, nodata=-1.0)


SHAPES = {
    "spectral": (scene, {"mode": "spectral"}, [48, 48], 6),
    "log": (scene, {"transform": "log"}, [48, 48], 6),
    "holes": (with_holes, {}, [48, 48], 6),
    "tiny values": (lambda: scene() * 1e-12, {}, [48, 48], 6),
    "one band": (lambda: scene(1), {}, [48, 48], 3),
    "strip": (lambda: scene(2, 3400, 40), {}, [40, 256], 6),
    "many bands": (lambda: scene(580, 12, 12), {}, [12, 12], 6),
    "no live band": (lambda: np.full((3, 8, 8), 5, np.uint8), {}, None, 0),
    "one pixel": (lambda: scene(1, 1, 1), {}, None, 0),
}


@pytest.mark.parametrize(("make", "options", "size", "pictures"), SHAPES.values(), ids=SHAPES)
def test_any_cube_gives_a_page_that_fits_a_phone_and_paper(
    tab, show, make, options, size, pictures
):
    report = show(make(), **options)
    assert tab.locator("tbody tr").count() == report.sizes["band"]
    images = tab.locator("#comparison img")
    sizes = images.evaluate_all("all => all.map(i => [i.naturalWidth, i.naturalHeight])")
    assert sizes == [size] * pictures
    assert tab.locator("#charts .chart").count() == (8 if pictures else 0)
    assert tab.locator(".chart:not(:has(.line, .dots)), .chart:not(:has(text.y))").count() == 0
    assert not re.search(r"\b(nan|inf|None)\b", tab.inner_text("body"))
    assert ("σμ²" in tab.inner_text("thead")) == ("transform" in options)
    for media, width in (("screen", PHONE), ("print", A4_PRINTABLE)):
        tab.emulate_media(media=media)
        tab.set_viewport_size({"width": width, "height": 800})
        assert tab.evaluate(OVERFLOW) == 0
    assert tab.locator(".scroller").evaluate("box => box.scrollHeight == box.clientHeight")


def test_a_lossless_page_shows_no_noise_figures_and_singles_out_no_band(tab, show):
    show(scene(), mode="lossless")
    assert tab.inner_text("#verdict.good h2") == "Nothing was lost"
    assert "No sample differs" in tab.inner_text("#comparison")
    assert tab.locator(".chart:not(:has(.line, .dots))").count() == 0
    assert not re.search(r"\b(nan|None|SNR(?! is the same)|Exact bands)\b", tab.inner_text("body"))


def test_exact_bands_are_named_and_not_pictured_as_typical(tab, show):
    show(scene(), exact_bands="1-3,16")
    assert "bands 1-3,16" in finding(tab, "Exact bands")
    titles = " ".join(tab.locator("#comparison h3").all_inner_texts())
    assert {int(band) for band in re.findall(r"number (\d+)", titles)} < set(range(4, 16))
    assert not re.search(r"\b(nan|None)\b", tab.inner_text("body"))


def test_invalid_samples_are_transparent_in_the_pictures(tab, show):
    report = show(with_holes())
    opaque = tab.locator("#comparison img").first.evaluate(
        """image => {
            const context = new OffscreenCanvas(48, 48).getContext("2d");
            context.drawImage(image, 0, 0);
            return context.getImageData(0, 0, 48, 48).data.filter((v, i) => i % 4 == 3 && v).length;
        }"""
    )
    clean = int(re.search(r"number (\d+)", tab.locator("#comparison h3").first.inner_text())[1])
    assert opaque == report["valid_samples"].sel(band=clean) <= 48 * 48 - (10 * 20 + 48 + 8 * 8)


def test_only_two_bands_and_three_spectra_of_the_original_are_read(tmp_path):
    hsicompress.compress(scene(), tmp_path / "cube.h5", workers=1)
    render_page(tmp_path / "cube.h5", original := Memory(scene()))
    assert original.samples_read == 2 * 48 * 48 + 3 * 16


@pytest.mark.parametrize(
    ("source", "other", "reason"),
    [
        (scene(), scene(width=47), "its shape is 16 x 48 x 47, not 16 x 48 x 48"),
        (scene(), scene(seed=1), "has an MSE of"),
        (scene(), np.full((16, 48, 48), np.nan), "has 0 valid samples"),
        (np.ones((2, 4, 4)), np.full((2, 4, 4), 2.0), "has an MSE of 1,"),
    ],
)
def test_another_cube_is_refused_as_the_original(tmp_path, source, other, reason):
    hsicompress.compress(source, tmp_path / "cube.h5", workers=1)
    with pytest.raises(hsicompress.DataError, match=f"not the source of .*{reason}"):
        render_page(tmp_path / "cube.h5", Memory(other))
