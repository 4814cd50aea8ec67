import pytest
from playwright.sync_api import expect

from alignstream.cli.main import main
from tests.support.browser import chromium, find_chromium, watch
from tests.support.needs import require

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    require(find_chromium(), "Chromium is not on PATH")
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Opens a folder's report or a server's. No page may log an error or ask for anything else."""
    pages = []

    def open_report(place, width=1280):
        if not isinstance(place, str) and not (place / "report.html").exists():
            assert main(["report", str(place)]) == 0
        url = place if isinstance(place, str) else (place / "report.html").as_uri()
        page = browser.new_page(viewport={"width": width, "height": 720})
        pages.append((page, watch(page, url)))
        page.goto(url)
        return page

    yield open_report
    for page, faults in pages:
        page.close()
        assert faults == []
