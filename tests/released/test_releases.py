"""Programs, answer keys and lessons that were written against a release keep working."""

import json
import operator
import re
import subprocess
import tomllib
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import release
from course import FOLDER, SOLUTION, cells, run, run_lesson

from bikit.classroom import check

HERE = Path(__file__).parent
PINNED = {
    path.parent.name: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(HERE.glob("*/offered.json"))
}
EXERCISES = [
    pytest.param(path, number, entry, id=f"{path.parent.name}-{number}")
    for path in sorted(HERE.glob("*/*.toml"))
    for number, entry in tomllib.loads(path.read_text(encoding="utf-8")).items()
]
SEARCHES = [  # which stop at about five digits
    *("assortative", "conditional_logit", "fixed_effects_logit", "gaussian_ml", "grouped"),
    *("network_logit", "partial_effect", "productivities", "tetrad_logit", "transport"),
    "wage_change",
]
MOVED = {  # numbers that may differ from a release's by this share, since they are computed anew
    r"^decompose: std_error": 0.15,  # from random probes, which leave about a tenth
    r"^decompose, sketch: (homoskedastic|leave_out)": 0.03,  # within the draws' stated error
    r"^decompose, impute: leave_out": 0.03,  # corrected: the weaker assumption about stayers
    r"^(transport|ratios).*: (std_error|low|high)": 0.15,  # corrected: exact Hessian, Student's t
}
BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def each(part):
    """Run a test for every entry of this part of every release."""
    cases = [(commit, name) for commit, offered in PINNED.items() for name in offered[part]]
    return pytest.mark.parametrize(("commit", "name"), cases)


def breaks(old, new):
    """Why some call that fitted the old parameters would fail, or mean something else."""
    found, now = [], {name: (kind, default) for name, kind, default in new}
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            found.append(f"{name} is gone")
        elif kind in BY_PLACE and (place >= len(new) or new[place][0] != name):
            found.append(f"{name} has moved")
        elif now[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            found.append(f"{name} is passed differently")
        elif default not in (None, now[name][1]):
            found.append(f"{name} has another default")
    for name, kind, default in new:
        if default is None and not kind.startswith("VAR") and name not in [p[0] for p in old]:
            found.append(f"{name} is new and required")
    return found


def assert_members_kept(old, new):
    assert not old.keys() - new.keys()
    for name, parameters in old.items():
        assert (parameters is None) == (new[name] is None), name
        assert not breaks(parameters or [], new[name] or []), name


@pytest.mark.parametrize(
    ("changed", "fine"),
    [
        (lambda a, b=1, d=3, *, c=2, e=4: 0, True),
        (lambda a=0, b=1, c=2: 0, True),
        (lambda a, *, c=2: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=5, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, d: 0, False),
    ],
)
def test_the_comparison_tells_additions_from_breaks(changed, fine):
    old = release.parameters(lambda a, b=1, *, c=2: 0)
    assert (not breaks(old, release.parameters(changed))) == fine


@each("names")
def test_public_names(commit, name):
    module, member = import_module(name.split(":")[0]), name.split(":")[1]
    assert member in module.__all__
    old, new = PINNED[commit]["names"][name], release.describe(getattr(module, member))
    assert not breaks(old.get("parameters", []), new.get("parameters", []))
    assert set(old.get("bases", [])) <= set(new.get("bases", []))
    assert (old.get("value"), old.get("fields")) == (new.get("value"), new.get("fields"))
    assert_members_kept(old.get("members", {}), new.get("members", {}))


@each("commands")
def test_flags(commit, name):
    old, new = PINNED[commit]["commands"][name], release.usage(*name.split())
    for flag, was in old.items():
        assert was["takes a value"] == new[flag]["takes a value"], flag
        assert set(was["choices"]) <= set(new[flag]["choices"]), flag
    required = [
        {flag for flag, about in flags.items() if about["required"]} for flags in (old, new)
    ]
    assert required[1] <= required[0]


@cache
def result_of(name):
    return release.CALLS[name]()


@each("calls")
def test_results(commit, name):
    old, result = PINNED[commit]["calls"][name], result_of(name)
    assert_members_kept(old["members"], release.outcome(result)["members"])
    table = release.table_of(result)
    exact = name.split(",")[0] not in SEARCHES
    for column, rows in old["numbers"].items():
        now = {row: table[column][row] for row in rows}
        moved = [size for pattern, size in MOVED.items() if re.search(pattern, f"{name}: {column}")]
        if column in ("low", "high") and moved:  # by a share of the interval's width
            ends = (pd.Series(old["numbers"][end]) for end in ("high", "low"))
            assert (abs(pd.Series(now) - pd.Series(rows)) <= moved[0] * operator.sub(*ends)).all()
        else:
            size = max([*moved, 1e-8 if exact else 1e-5])
            assert now == pytest.approx(rows, rel=size, abs=1e-10 if exact else 1e-8), column


def right_answer(entry):
    """The value, or a function that knows the answer to each of the entry's cases."""
    if "cases" not in entry:
        return entry["answer"]
    return lambda *given: next(
        case["answer"]
        for case in entry["cases"]
        if all(map(np.array_equal, given, case["arguments"]))
    )


@pytest.mark.parametrize(("stored", "number", "entry"), EXERCISES)
def test_exercises_resolve_in_the_shipped_key_and_in_a_stored_one(stored, number, entry):
    assert check(number, right_answer(entry), stored)
    assert "cases" in entry or check(number, entry["answer"])  # today's cases may be others
    for key in (None, stored):
        assert not check(number, "something else", key)


def code_of(path):
    text = "\n".join(cell.source for cell in cells(path, "markdown"))
    return [cell.source for cell in cells(path, "code")], SOLUTION.findall(text)


@pytest.mark.long
@each("lessons")
def test_a_students_copy_of_a_lesson_runs(commit, name, tmp_path, monkeypatch):
    lesson = FOLDER / name
    assert lesson.exists()
    command = ["git", "show", f"{commit}:lessons/{lesson.name}"]
    shown = subprocess.run(command, cwd=FOLDER, capture_output=True)
    if shown.returncode:
        pytest.skip("this checkout lacks the release's history")
    (copy := tmp_path / lesson.name).write_bytes(shown.stdout)
    if code_of(copy) == code_of(lesson):
        pytest.skip("its code is that of today's lesson, which the other tests run")
    namespace = run_lesson(copy)[0]
    monkeypatch.chdir(FOLDER)
    for solution in code_of(copy)[1]:
        assert run(solution, dict(namespace)).correct, solution
