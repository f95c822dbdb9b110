"""A real JupyterLab on the loopback interface, and a real Chromium to visit it."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time

import pytest
from course import FOLDER

QUIET = ["background-networking", "component-update", "sync", "quic"]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if path is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in QUIET)]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture(scope="module")
def lab(browser, tmp_path_factory):
    """A function that opens a copy of a lesson and returns the page."""
    home, token = tmp_path_factory.mktemp("lab"), secrets.token_hex()
    shutil.copytree(FOLDER, home / "lessons")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        f"--port={port}",
        "--ServerApp.port_retries=0",
        f"--ServerApp.root_dir={home / 'lessons'}",
        f"--IdentityProvider.token={token}",
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.news_url=",  # stay off the network; the prompt does not depend on this
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    private = {f"JUPYTER_{kind}_DIR": str(home / kind) for kind in ("CONFIG", "DATA", "RUNTIME")}
    command = [sys.executable, "-m", "jupyterlab", *options]
    with (home / "log").open("w") as log:
        server = subprocess.Popen(command, env=os.environ | private, stdout=log, stderr=log)

    def open_lesson(name):
        page = browser.new_page(viewport={"width": 1200, "height": 900})
        page.set_default_timeout(180_000)
        page.goto(f"http://127.0.0.1:{port}/lab/tree/{name}?token={token}&reset")
        page.get_by_text("| Idle").wait_for()
        return page

    try:
        deadline = time.monotonic() + 120
        while "is running at" not in (home / "log").read_text():
            assert server.poll() is None and time.monotonic() < deadline, (home / "log").read_text()
            time.sleep(0.2)
        yield open_lesson
    finally:
        server.terminate()
        server.wait()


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
