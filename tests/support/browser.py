"""A real browser, for the tests of pages."""

import shutil
from contextlib import closing, contextmanager

import pytest
from playwright.sync_api import sync_playwright

OFFLINE_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
PHONE, DESKTOP, A4_PRINTABLE = 360, 1200, 688
MARKUP = "=1+1 </title></td></svg><script>window.ran=1</script><img src=x> {{7*7}} $x^{$ \"'&amp;"
OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


@contextmanager
def chromium():
    """The system's Chromium. Without one, the test is skipped."""
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on PATH")
    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=program, args=OFFLINE_FLAGS)) as browser,
    ):
        yield browser
