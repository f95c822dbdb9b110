import ast
import operator
import re
import runpy
import tomllib
from pathlib import Path

import pytest
from course import LESSONS, cells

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


def number(lesson):
    return lesson.name.split("-")[0].removeprefix("0")


def used_in(lesson):
    """What a lesson's code cells call, and every attribute that they read."""
    nodes = [node for cell in cells(lesson, "code") for node in ast.walk(ast.parse(cell.source))]
    called = {ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)}
    return called | {f".{node.attr}" for node in nodes if isinstance(node, ast.Attribute)}


def test_each_function_of_the_papers_is_run_in_its_lesson():
    used = {number(lesson): used_in(lesson) for lesson in LESSONS}
    text = (ROOT / "docs" / "equations.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\|.*\| ([^|]*) \| (\d[\db, ]*) \|$", text)
    assert len(rows) == len(re.findall(r"(?m)^\|.* \| .* \| .*\|$", text)) - 5  # the headers
    for names, lessons in rows:
        run = set().union(*(used[lesson] for lesson in lessons.split(", ")))
        assert set(re.findall("`(.*?)`", names)) <= run, lessons


def test_the_readme_and_the_lecturers_notes_have_every_lesson():
    readme, notes = (p.read_text(encoding="utf-8") for p in (PAGES[0], ROOT / "docs/teaching.md"))
    for lesson in LESSONS:
        assert f"(lessons/{lesson.name})" in readme and f"\n| {number(lesson)} | " in notes


def test_every_kind_of_note_is_in_the_manual():
    page = (ROOT / "docs" / "notes.md").read_text(encoding="utf-8")
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in ROOT.glob("bikit/**/*.py"))
    calls = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call)]
    notes = [call for call in calls if getattr(call.func, "id", "") == "Note"]
    kinds = {call.args[-1].value for call in notes if isinstance(call.args[-1], ast.Constant)}
    assert len(kinds) > 40 and not {kind for kind in kinds if f"`{kind}`" not in page}
