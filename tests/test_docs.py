import operator
import re
import runpy
import tomllib
from pathlib import Path

import pytest

import bikit as bk

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_reference_is_current():
    pages = runpy.run_path(ROOT / "docs" / "build_reference.py")["pages"]()
    saved = {p.name: p.read_text(encoding="utf-8") for p in (ROOT / "docs" / "reference").iterdir()}
    assert pages == saved, "run python docs/build_reference.py"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_names_exist(page):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\(([^):#]+)[)#]", text):
        assert (page.parent / target).exists(), target
    for name in re.findall(r"`bk\.([\w.]+)", text):
        assert operator.attrgetter(name)(bk) is not None


def test_binder_pins_everything_that_the_lessons_need():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    needed = project["dependencies"] + project["optional-dependencies"]["lessons"]
    pins = (ROOT / "binder" / "requirements.txt").read_text().splitlines()
    assert {pin.split("==")[0] for pin in pins} == {name.split(">=")[0] for name in needed}
