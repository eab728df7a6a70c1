"""A page in Chromium that may ask nothing of any other address."""

import contextlib

from playwright.sync_api import sync_playwright

QUIET_CHROMIUM = "--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"


@contextlib.contextmanager
def page_in(chromium, url):
    """`page.faults` gathers the page's errors, and anything that it asks of another address."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET_CHROMIUM)
        page = browser.new_page(viewport={"width": 1500, "height": 900})
        page.faults = []
        page.on("pageerror", lambda e: page.faults.append(e))
        page.on("request", lambda request: request.url.startswith(url) or page.faults.append(request.url))
        page.set_default_timeout(120_000)
        page.goto(url)
        yield page
        browser.close()
