import re
import shutil

import pytest

from mrfseg_bids.report.figures.scan import draw_figures


@pytest.fixture(scope="session")
def figures(truth):
    volume, result = truth
    return draw_figures(volume, result.labels, result.gain)


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        flags.append("--disable-lcd-text")  # so that white letters have no colour
        chromium = driver.chromium.launch(executable_path=program, args=flags)
        yield chromium
        chromium.close()


@pytest.fixture
def page(browser):
    """A tab, which fails its test on a console error or a network request."""
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    trouble, requests = [], []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error.message))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request))
    yield page
    fetched = [r.url for r in requests if not r.is_navigation_request()]
    visited = [r.url for r in requests if r.is_navigation_request()]
    page.close()
    assert trouble == []
    assert [url for url in fetched if not re.match(r"data:|file:.*_strip\.svg", url)] == []
    assert [url for url in visited if not url.startswith(("file:", "blob:"))] == []
