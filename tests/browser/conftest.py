"""A real JupyterLab on the loopback interface, and real browsers to visit it."""

import os
import shutil

import pytest
from course import FOLDER
from visitor import Lab, chromium


@pytest.fixture(scope="module")
def playwright():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=120_000)
    with sync_playwright() as running:
        yield running


@pytest.fixture(scope="module")
def browser(playwright):
    return chromium(playwright) or pytest.skip("Chromium is not installed")


@pytest.fixture(scope="module")
def firefox(playwright):
    """The system's own Firefox, which Playwright drives by WebDriver BiDi."""
    if not (path := shutil.which("firefox-esr") or shutil.which("firefox")):
        pytest.skip("Firefox is not installed")
    return playwright.firefox.launch(channel="moz-firefox", executable_path=path)


@pytest.fixture(scope="module")
def lab(browser, tmp_path_factory):
    """JupyterLab on a copy of the lessons. Called with a lesson's name, it returns the page."""
    home = tmp_path_factory.mktemp("lab")
    shutil.copytree(FOLDER, home / "lessons")
    with Lab(home, browser) as server:
        yield server


@pytest.fixture(scope="session")
def scripts():
    if not (folder := os.environ.get("BIKIT_NODE_MODULES")):
        pytest.skip("BIKIT_NODE_MODULES does not name a folder with reveal.js and mathjax")
    return folder


@pytest.fixture
def offline_page(browser):
    """A page with no network, which must meet no failed request and no failed script."""
    context, failures = browser.new_context(offline=True), []
    page = context.new_page()
    page.set_default_timeout(120_000)
    page.on("requestfailed", lambda request: failures.append((request.url, request.failure)))
    page.on("pageerror", lambda error: failures.append((page.url, str(error))))
    yield page
    context.close()
    assert not [failure for failure in failures if "ERR_ABORTED" not in failure[1]]
