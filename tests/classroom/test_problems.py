"""A course is laid out, graded and exported by the commands in docs/exercises.md."""

import io
import os
import shutil
import subprocess
import sys
import tarfile
from copy import deepcopy

import nbformat
import pandas as pd
import pytest
from course import FOLDER
from nbgrader.api import Gradebook

from bikit.classroom import write_problems
from bikit.cli import main

NAMES = sorted(path.name for path in (FOLDER.with_name("marking") / "problems").glob("ps*"))
QUICKEST = "ps5-kim-lee"


@pytest.fixture(scope="module")
def course(tmp_path_factory):
    folder = tmp_path_factory.mktemp("course")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", os.defpath)  # the environment is not activated
        assert main(["problems", str(folder)]) == 0
    return folder


def read(course, step, name):
    return nbformat.read(course / step / name / f"{name}.ipynb", 4)


def role(cell):
    return cell.metadata.get("nbgrader", {})


def named(work, name):
    return next(cell for cell in work.cells if role(cell).get("grade_id") == name)


def solved(course, name):
    """The students' version, with the model answers filled in."""
    work = read(course, "release", name)
    for cell, full in zip(work.cells, read(course, "source", name).cells, strict=True):
        if role(cell)["solution"]:
            cell.source = full.source
    return work


def submit(course, student, name, work):
    folder = course / "submitted" / student / name
    folder.mkdir(parents=True)
    text = work if isinstance(work, str) else nbformat.writes(work)
    (folder / f"{name}.ipynb").write_text(text, encoding="utf-8")


def grade(course, name, *flags):
    """Each student's points, and what the lecturer was told."""
    nbgrader = [sys.executable, "-m", "nbgrader"]
    command = [*nbgrader, "autograde", name, *flags]
    log = subprocess.run(command, cwd=course, capture_output=True, text=True).stderr
    subprocess.run([*nbgrader, "export"], cwd=course, check=True)
    marks = pd.read_csv(course / "grades.csv").set_index(["assignment", "student_id"])
    return marks["score"][name], log


@pytest.mark.parametrize("name", NAMES)
def test_the_students_version_gives_nothing_away(course, name):
    source, release = read(course, "source", name), read(course, "release", name)
    assert sum(role(cell).get("points", 0) for cell in release.cells) == 100
    assert "Run All Cells" in release.cells[0].source
    for full, given in zip(source.cells, release.cells, strict=True):
        assert "### BEGIN" not in given.source and not given.get("outputs")
        if role(full)["solution"] or role(full)["grade"]:
            assert len(given.source) < len(full.source), role(full)["grade_id"]
        if given.cell_type == "code":
            compile(given.source, name, "exec")


def test_the_folder_that_students_open_has_no_key_or_problem_set():
    assert not list(FOLDER.rglob("*.toml")) and not list(FOLDER.rglob("ps*"))


@pytest.mark.long
def test_a_class_with_every_kind_of_accident_is_marked(course):
    students = ["blank", "copier", "deleter", "hanger", "quitter", "stripper", "warner"]
    work = {student: solved(course, QUICKEST) for student in students}
    work["blank"] = read(course, "release", QUICKEST)
    work["a-broken-file"] = nbformat.writes(work["blank"])[:500]

    cells = work["copier"].cells
    for name in ("shares", "shares-tests", "market"):
        original = named(work["copier"], name)
        cells.insert(cells.index(original) + 1, deepcopy(original))
    cells[cells.index(named(work["copier"], "market")) + 1].source = "YOUR ANSWER HERE"
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"  # JupyterLab gives a pasted cell a new id

    # Her answer is in a cell of her own, so a restored test must come after that.
    work["deleter"].cells.remove(named(work["deleter"], "sieve-tests"))
    for name in ("imports", "hitters", "profile-tests", "baseball"):
        work["deleter"].cells.remove(named(work["deleter"], name))
    named(work["deleter"], "sieve").metadata.clear()

    named(work["hanger"], "profile").source = "def profile(*given):\n    while True:\n        pass"
    named(work["quitter"], "shares").source = "import os\nos._exit(1)"
    for cell in work["stripper"].cells:
        cell.metadata.clear()
    warner = named(work["warner"], "shares")
    warner.source = warner.source.replace("    joint =", "    np.ones(1) / 0\n    joint =")
    for student, notebook in work.items():
        submit(course, student, QUICKEST, notebook)

    # The limit is short only for the student whose code hangs.
    others, log = grade(course, QUICKEST, "--CourseDirectory.student_id_exclude=hanger")
    assert others[["copier", "deleter", "stripper", "warner"]].tolist() == [60] * 4
    assert others["blank"] == 0
    assert "copier has 2 of the cell shares." in log
    assert "deleter has 0 of the cell sieve-tests." in log
    assert "for student 'a-broken-file'" in log and "for student 'quitter'" in log
    marks, log = grade(course, QUICKEST, "--student=hanger", "--Execute.timeout=10")
    assert marks["hanger"] == 52
    with Gradebook(f"sqlite:///{course / 'gradebook.db'}") as book:
        for student, cell in (("copier", "market"), ("deleter", "baseball")):
            assert book.find_grade(cell, QUICKEST, QUICKEST, student).needs_manual_grade


def test_a_lecturers_edits_stay(course):
    assert len(NAMES) == 5
    edited = [course / "nbgrader_config.py", *course.glob(f"release/{NAMES[0]}/*.ipynb")]
    for path in edited:
        path.write_bytes(path.read_bytes() + b"\n")
    before = [path.read_bytes() for path in edited]
    actions = write_problems(course)
    assert [path.read_bytes() for path in edited] == before
    assert set(actions.values()) == {"kept your version", "up to date", "already there"}


@pytest.fixture
def old_course(tmp_path):
    """A course that release 204d26f has laid out."""
    command = ["git", "archive", "204d26f", "bikit", "lessons/problems"]
    archive = subprocess.run(command, cwd=FOLDER.parent, capture_output=True)
    if archive.returncode:
        pytest.skip("this checkout lacks the release's history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(tmp_path, filter="data")
    subprocess.run([sys.executable, "-m", "bikit", "problems", "course"], cwd=tmp_path, check=True)
    assert "mend_submission" not in (tmp_path / "course" / "nbgrader_config.py").read_text()
    return tmp_path / "course"


@pytest.mark.long
def test_a_course_from_the_last_release_loses_nothing_and_can_take_the_new_tests(old_course):
    def contents():
        return {path: path.read_bytes() for path in old_course.rglob("*") if path.is_file()}

    submit(old_course, "early", QUICKEST, solved(old_course, QUICKEST))
    assert grade(old_course, QUICKEST)[0]["early"] == 60
    with Gradebook(f"sqlite:///{old_course / 'gradebook.db'}") as book:
        book.find_grade("market", QUICKEST, QUICKEST, "early").manual_score = 9
        book.db.commit()
    work = solved(old_course, QUICKEST)
    answer = named(work, "profile")  # right, with a helper whose name the old test overwrites
    answer.source = "design = sieve\n" + answer.source.replace("sieve(x, 2)", "design(x, 2)")
    submit(old_course, "late", QUICKEST, work)

    before = contents()
    assert main(["problems", str(old_course)]) == 0
    assert contents() == before
    assert grade(old_course, QUICKEST)[0].to_dict() == {"early": 69, "late": 52}

    (old_course / "nbgrader_config.py").unlink()
    for step in ("source", "release"):
        shutil.rmtree(old_course / step / QUICKEST)
    assert main(["problems", str(old_course)]) == 0
    assert grade(old_course, QUICKEST, "--force")[0].to_dict() == {"early": 69, "late": 60}
