import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.servers import require
from tests.web.sites import CHROMIUM_FLAGS

PATIENCE_MS = 20_000


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session: Playwright holds this thread's event loop, which other tests need."""
    program = require("chromium-headless-shell")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS)


def watched_page(browser, errors, **options):
    """A page in a profile of its own, whose console errors go to a list."""
    context = browser.new_context(**{"viewport": {"width": 1200, "height": 760}} | options)
    page = context.new_page()
    page.set_default_timeout(PATIENCE_MS)
    page.on("console", lambda message: message.type in ("error", "warning") and errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error.stack))
    return page


@pytest.fixture
def visit(browser):
    """Opens pages. A console error fails the test, unless it holds the text ``expecting``."""
    opened = []

    def open_page(url, expecting=None, **options):
        page = watched_page(browser, errors := [], **options)
        opened.append((page, errors, expecting))
        page.goto(url)
        return page

    yield open_page
    found = [each for _, errors, expecting in opened for each in unexpected(errors, expecting)]
    for page, *_ in opened:
        page.context.close()
    assert found == []


def unexpected(errors, expecting):
    return [each for each in errors if not (expecting and expecting in each)]


@pytest.fixture(scope="module")
def kept_pages(browser):
    errors, screen = [], {"viewport": {"width": 1280, "height": 720}, "timezone_id": "UTC"}
    return errors, *(watched_page(browser, errors, **screen) for _ in range(2))


@pytest.fixture
def expected_error():
    """A test may have a parameter of this name: a text in the console errors that ``tab`` is to allow."""


@pytest.fixture
def tab(kept_pages, expected_error):
    """A page that a module's tests share, since a new one costs more than most tests do."""
    errors, page, _ = kept_pages
    errors.clear()
    yield page
    assert unexpected(errors, expected_error) == []


@pytest.fixture
def twin(kept_pages, tab):
    """A second one, which shares nothing with the first."""
    return kept_pages[2]
