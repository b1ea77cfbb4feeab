import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.servers import require
from tests.web.sites import CHROMIUM_FLAGS

PATIENCE_MS = 20_000


@pytest.fixture(scope="module")
def browser():
    """Not for the whole session: Playwright holds this thread's event loop, which other tests need."""
    program = require("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=CHROMIUM_FLAGS)


@pytest.fixture
def visit(browser):
    """Opens pages. A console error fails the test, unless it holds the text ``expecting``."""
    contexts, errors = [], []

    def open_page(url, expecting=None, **options):
        def note(message):
            if message.type in ("error", "warning") and not (expecting and expecting in message.text):
                errors.append(message.text)

        contexts.append(browser.new_context(**{"viewport": {"width": 1200, "height": 760}} | options))
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE_MS)
        page.on("console", note)
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.goto(url)
        return page

    yield open_page
    found = list(errors)
    for context in contexts:
        context.close()
    assert found == []
