import os
import shutil

import pytest

from tests.web.client import Site

_OFF_THE_NETWORK = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture
def site(rig):
    return Site(rig)


@pytest.fixture
async def browser():
    if not (chromium := shutil.which(os.environ.get("CHROMIUM", "chromium"))):
        pytest.skip("needs chromium")
    from playwright.async_api import async_playwright, expect

    expect.set_options(timeout=30_000)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=_OFF_THE_NETWORK)
        yield browser
        await browser.close()


@pytest.fixture
async def page(browser):
    """A script error, or anything that the Content-Security-Policy blocks, fails the test."""
    page = await browser.new_page(viewport={"width": 1280, "height": 800})
    faults = []
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda line: "Failed to load resource" in line.text or faults.append(line.text))
    yield page
    assert not [fault for fault in faults if not fault.startswith("[DOM]")]
