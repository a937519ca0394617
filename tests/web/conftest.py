import asyncio
import contextlib
import threading
from dataclasses import dataclass

import pytest
from playwright.sync_api import sync_playwright

from slopewatch.daemon.web import serve
from tests.reports.saga import saga  # noqa: F401
from tests.support.waiting import require_program


@pytest.fixture(scope="module")
def browser():
    """Not for the session: while Playwright runs, no other test can start an event loop."""
    program = require_program("chromium", "chromium")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@dataclass
class Tab:
    page: object
    complaints: list  # errors and warnings in the console, and uncaught exceptions
    requests: list

    def overflows(self):
        return self.page.evaluate("document.documentElement.scrollWidth > innerWidth")


@pytest.fixture
def open_tab(browser):
    def opened(url, width=1280):
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.set_default_timeout(60_000)
        tab = Tab(page, [], [])
        page.on("console", lambda message: tab.complaints.append(message.text))
        page.on("pageerror", lambda error: tab.complaints.append(str(error)))
        page.on("request", lambda request: tab.requests.append(request.url))
        page.clock.install()
        page.goto(url)
        return tab

    yield opened
    for context in browser.contexts:
        context.close()


@pytest.fixture
def serving():
    """Gives a context manager that serves the page from another thread, and yields its URL."""

    @contextlib.contextmanager
    def served(config, status, recent=None):
        loop = asyncio.new_event_loop()
        thread = threading.Thread(target=loop.run_forever)
        thread.start()
        stack = contextlib.AsyncExitStack()
        try:
            entering = stack.enter_async_context(serve(config, lambda: status, recent))
            yield asyncio.run_coroutine_threadsafe(entering, loop).result()
        finally:
            asyncio.run_coroutine_threadsafe(stack.aclose(), loop).result()
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()

    return served
