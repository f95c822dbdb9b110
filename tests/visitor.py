"""A JupyterLab with settings of its own, started as run.py starts it, and a browser to visit it."""

import os
import runpy
import secrets
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

RUN_PY = runpy.run_path(str(Path(__file__).parents[1] / "run.py"))["LAB"]
QUIET = ["background-networking", "component-update", "sync", "quic"]
KERNEL = "jupyterapp.shell.currentWidget.sessionContext.session.kernel"
ALL_RUN = """() => [...jupyterapp.shell.currentWidget.content.model.cells]
    .every(cell => cell.type !== 'code' || cell.executionCount)"""


def chromium(playwright):
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    flags = ["--no-first-run", *(f"--disable-{name}" for name in QUIET)]
    return path and playwright.chromium.launch(executable_path=path, args=flags)


class Lab:
    """Serves `folder`, by default home/lessons, while it is open."""

    def __init__(self, home, browser, folder=None, command=(sys.executable, "-m", *RUN_PY)):
        self.home = home
        self.browser = browser
        self.folder = folder or home / "lessons"
        self.command = [word for word in command if "root_dir" not in word]
        self.token = secrets.token_hex()

    def __enter__(self):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port = probe.getsockname()[1]
        options = [
            "--no-browser",
            "--allow-root",
            "--ip=127.0.0.1",
            f"--port={self.port}",
            "--ServerApp.port_retries=0",
            f"--ServerApp.root_dir={self.folder}",
            f"--IdentityProvider.token={self.token}",
            "--LabApp.expose_app_in_browser=True",
            "--LabApp.news_url=",  # stay off the network; the prompt does not depend on this
            "--LabApp.extension_manager=readonly",
            "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        ]
        kinds = ("CONFIG", "DATA", "RUNTIME")
        variables = os.environ | {f"JUPYTER_{kind}_DIR": str(self.home / kind) for kind in kinds}
        variables.pop("TQDM_DISABLE", None)
        log = self.home / "log"
        with log.open("w") as file:
            command = [*self.command, *options]
            self.server = subprocess.Popen(command, env=variables, stdout=file, stderr=file)
        deadline = time.monotonic() + 120
        while "is running at" not in log.read_text():
            if self.server.poll() is not None or time.monotonic() > deadline:
                self.__exit__()
                raise RuntimeError(log.read_text())
            time.sleep(0.2)
        return self

    def __exit__(self, *error):
        self.server.terminate()
        try:
            self.server.wait(30)
        except subprocess.TimeoutExpired:  # it hangs if a kernel is just restarting
            self.server.kill()

    def restart(self):
        self.__exit__()
        self.__enter__()

    def __call__(self, name, browser=None, status="| Idle"):
        """A new page with this notebook open."""
        page = (browser or self.browser).new_page(viewport={"width": 1200, "height": 900})
        page.set_default_timeout(180_000)
        page.goto(f"http://127.0.0.1:{self.port}/lab/tree/{name}?token={self.token}&reset")
        page.get_by_text(status).first.wait_for()
        return page


def choose(page, menu, item):
    page.get_by_role("menubar").get_by_text(menu, exact=True).click()
    page.locator(".lm-Menu").get_by_text(item, exact=True).click()


def run_all(page):
    choose(page, "Run", "Run All Cells")
    page.get_by_text("| Busy").wait_for()
    page.wait_for_function(ALL_RUN)
