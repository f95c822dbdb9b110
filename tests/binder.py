"""Follow a link of `bikit links` as Binder does, in the environment that .ci/binder makes."""

import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from urllib.parse import parse_qs, urlsplit

from playwright.sync_api import sync_playwright
from visitor import Lab, chromium, run_all


def main():
    links = subprocess.check_output(["bikit", "links", "https://github.com/OWNER/REPO"], text=True)
    (notebook,) = parse_qs(urlsplit(links.split()[1]).query)["labpath"]
    with sync_playwright() as playwright, TemporaryDirectory() as home:
        browser = chromium(playwright)
        assert browser, "Chromium is not installed"
        with Lab(Path(home), browser, Path.cwd(), ["jupyter-lab"]) as lab:
            page = lab(notebook)
            root = page.evaluate("jupyterapp.serviceManager.contents.get('')")["content"]
            assert {"lessons", "marking"} & {entry["name"] for entry in root} == {"lessons"}
            run_all(page)
            page.get_by_role("button", name="Present").click()
            page.keyboard.press("ArrowRight")
            page.locator(".bikit-slide .noUi-handle").wait_for()
            assert not page.get_by_text("official Jupyter news").count()
    print(f"{notebook} opens, runs and presents.")


if __name__ == "__main__":
    main()
