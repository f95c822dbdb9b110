"""The problem sets' own tests are fair. Their cells run in this process, without nbgrader."""

import ast
import re
import tomllib
from functools import cache
from pathlib import Path

import nbformat
import pytest
from course import FOLDER, run

from bikit.classroom import run_apart

SOURCES = {path.stem: path for path in sorted(FOLDER.with_name("marking").rglob("*.ipynb"))}
HIDDEN = re.compile(r"(?s) *### BEGIN HIDDEN TESTS.*### END HIDDEN TESTS")
SOLUTION = re.compile(r"(?s)### BEGIN SOLUTION.*?### END SOLUTION")
MISTAKES = {
    path.stem: tomllib.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).with_name("mistakes").glob("*.toml"))
}
# What the text of each problem set says that it hands to the student.
HANDED_OVER = {
    "ps1-crippa": {"split_ratings", "ratings", "held", "packing"},
    "ps2-kline": {"two_seasons"},
    "ps3-bonhomme-dano": {"simulate"},
    "ps4-diamond-agarwal": {"teacher_market", "teachers"},
    "ps5-kim-lee": {"baseball_market"},
}


@cache
def code(name, role=None):
    """The sources by cell's name: all, or those with the role "solution" or "grade"."""
    cells = [cell for cell in nbformat.read(SOURCES[name], 4).cells if cell.cell_type == "code"]
    return {
        cell.metadata.nbgrader.grade_id: cell.source
        for cell in cells
        if role is None or cell.metadata.nbgrader[role]
    }


def answered(name, answers):
    """A student's names, once she has run the imports and her answers."""
    namespace = {}
    run(code(name)["imports"], namespace)
    run(answers, namespace)
    return namespace


def model(name):
    return "\n".join(code(name, "solution").values())


@pytest.fixture(scope="module", autouse=True)
def provided_functions():
    for name in SOURCES:
        for source in code(name).values():
            if "classroom.provided" in source:
                run(source, answered(name, "pass"))


@pytest.mark.parametrize("name", SOURCES)
def test_the_model_passes_whatever_else_she_has_named(name):
    """Every name that the given cells use, `len` and `sum` too, is first given another value."""
    given = [text for cell, text in code(name).items() if cell not in code(name, "solution")]
    nodes = [node for text in given for node in ast.walk(ast.parse(text))]
    words = {node.id for node in nodes if isinstance(node, ast.Name)} - {"print"}
    asked = re.findall(r"(?m)^def (\w+)", model(name))
    solved = answered(name, model(name))
    hers = {word: object() for word in words} | {word: solved[word] for word in asked}
    run(given[0], hers)
    before = dict(hers)
    for text in given[1:]:
        run(text, hers)
        for word in HANDED_OVER[name]:
            hers[word] = before[word]  # she may use even these names again
    assert hers == before | {"_": None}


@pytest.mark.parametrize("name", SOURCES)
def test_no_test_passes_without_an_answer_and_each_has_its_mistakes(name):
    blank = answered(name, SOLUTION.sub("raise NotImplementedError", model(name)))
    for source in code(name, "grade").values():
        with pytest.raises(NotImplementedError):
            run(source, blank)
    assert MISTAKES[name].keys() == code(name, "grade").keys()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a mistake may divide by zero
@pytest.mark.parametrize(
    ("name", "test", "mistake"),
    [
        pytest.param(name, test, mistake, id=f"{name}-{test}-{number}")
        for name, tests in MISTAKES.items()
        for test, mistakes in tests.items()
        for number, mistake in enumerate(mistakes)
    ],
)
def test_the_visible_checks_show_a_usual_mistake(name, test, mistake):
    assert model(name).count(mistake["right"]) == 1
    hers = answered(name, model(name).replace(mistake["right"], mistake["wrong"]))
    with pytest.raises(AssertionError):
        run(HIDDEN.sub("", code(name)[test]), hers)


@pytest.mark.parametrize("seed", range(28, 34))
def test_a_right_simulated_estimate_passes_with_her_own_draws(seed):
    """With too small a step for the slopes, the search stalls at three of these seeds."""
    name = "ps4-diamond-agarwal"
    assert model(name).count("default_rng(0)") == 1
    hers = answered(name, model(name).replace("default_rng(0)", f"default_rng({seed})"))
    run(code(name)["test-fit-teachers"], hers)


def test_a_check_that_is_run_too_early_names_what_it_lacks():
    with pytest.raises(NameError, match="run the cell that defines estimate"):
        run_apart(lambda estimate: None)
