"""The problem sets, released, graded and exported by the commands in docs/teaching.md."""

import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from course import FOLDER

from bikit.classroom import write_problems
from bikit.cli import main

NAMES = sorted(path.name for path in (FOLDER.with_name("marking") / "problems").glob("ps*"))


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    folder = tmp_path_factory.mktemp("course")
    assert main(["problems", str(folder)]) == 0
    return folder


def read(course, step, name):
    return nbformat.read(course / step / name / f"{name}.ipynb", 4)


def nbgrader(course, *words):
    subprocess.run([sys.executable, "-m", "nbgrader", *words], cwd=course, check=True)


@pytest.mark.parametrize("name", NAMES)
def test_the_students_version_gives_nothing_away(course, name):
    source, release = read(course, "source", name), read(course, "release", name)
    assert sum(cell.metadata.get("nbgrader", {}).get("points", 0) for cell in release.cells) == 100
    for full, given in zip(source.cells, release.cells, strict=True):
        role = full.metadata.get("nbgrader", {})
        assert "### BEGIN" not in given.source and not given.get("outputs")
        if role.get("solution") or role.get("grade"):
            assert len(given.source) < len(full.source), role["grade_id"]


@pytest.mark.long
@pytest.mark.parametrize("name", NAMES)
def test_full_marks_none_and_part(course, name):
    mistake = tomllib.loads(
        (Path(__file__).parent / "mistakes" / f"{name}.toml").read_text("utf-8")
    )
    for student in ("model", "blank", "mistaken"):
        work = read(course, "release", name)
        for cell, solved in zip(work.cells, read(course, "source", name).cells, strict=True):
            if student != "blank" and cell.metadata.get("nbgrader", {}).get("solution"):
                cell.source = solved.source
            if student == "mistaken":
                cell.source = cell.source.replace(mistake["right"], mistake["wrong"])
        (folder := course / "submitted" / student / name).mkdir(parents=True)
        nbformat.write(work, folder / f"{name}.ipynb")
    nbgrader(course, "autograde", name)
    nbgrader(course, "export")

    marks = pd.read_csv(course / "grades.csv").set_index(["assignment", "student_id"])["score"]
    roles = [cell.metadata.get("nbgrader", {}) for cell in work.cells]
    automatic = sum(role.get("points", 0) for role in roles if not role.get("solution"))
    assert 0 == marks[name, "blank"] < marks[name, "mistaken"] < marks[name, "model"] == automatic


def test_a_lecturers_edits_stay(course):
    assert len(NAMES) == 5
    edited = [course / "nbgrader_config.py", *course.glob(f"release/{NAMES[0]}/*.ipynb")]
    for path in edited:
        path.write_bytes(path.read_bytes() + b"\n")
    before = [path.read_bytes() for path in edited]
    actions = write_problems(course)
    assert [path.read_bytes() for path in edited] == before
    assert set(actions.values()) == {"kept your version", "up to date", "already there"}
