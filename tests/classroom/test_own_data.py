"""Lesson 16 on files that are not its example, run in this process as Run All would run it."""

import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from course import FOLDER, cells, run

import bikit as bk
from bikit.classroom._chooser import _MADE

LESSON = FOLDER / "16-your-own-data.ipynb"
EXPORT = {"FOLDER = None": 'FOLDER = "results"'}


@pytest.fixture
def rows(tmp_path, monkeypatch):
    """Her jobs, with the example's columns. She works in a folder with the example in it."""
    shutil.copy(FOLDER / "example-jobs.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    network = bk.network.simulate.mobility(200, 8, 0.5, n_periods=4)
    frame = bk.akm.simulate.wages(network).data.frame
    columns = {"Person": frame["worker"], "Employer": frame["firm"], "Year": frame["period"]}
    age = 25 + frame["worker"] % 30 + frame["period"]
    return pd.DataFrame(columns | {"Monthly pay": frame["wage"], "Age": age})


def run_all(lesson, edits, file=None):
    """Start a new kernel, pick a file if one is given, and run all that uses the choice."""
    _MADE.clear()
    namespace = {}
    for cell in cells(lesson, "code"):
        source = cell.source
        if "bk.assortative" in source:
            break
        for old, new in edits.items():
            source = source.replace(old, new)
        run(source, namespace)
        if file and "= choose_data(" in source:
            namespace["choice"]._file.value = file
    return namespace


@pytest.mark.parametrize(
    ("change", "said"),
    [
        pytest.param(lambda rows: rows[rows["Year"] < 2], "period", id="two years"),
        pytest.param(lambda rows: rows[rows["Year"] == 0], "move", id="one year"),
        pytest.param(lambda rows: rows.assign(Employer=rows["Person"] % 8), "move", id="no mover"),
        pytest.param(lambda rows: rows.drop(columns=["Year", "Age"]), "time", id="no time"),
    ],
)
def test_a_step_that_cannot_use_her_file_says_so_and_the_lesson_goes_on(rows, change, said, capsys):
    change(rows).to_csv("mine.csv", index=False)
    run_all(LESSON, EXPORT, "mine.csv")
    assert said in capsys.readouterr().out


def test_ages_in_bands_get_a_dummy_each(rows):
    bands = np.where(rows["Age"] < 40, "under 40", "40 or more")
    rows.assign(Age=bands).to_csv("mine.csv", index=False)
    namespace = run_all(LESSON, {}, "mine.csv")
    assert namespace["CONTROLS"] == ["C(`Year`)", "C(`Age`)"] and namespace["result"]


def test_exports_name_their_source_and_replace_nothing(rows, tmp_path, capsys):
    def exports():
        return {path.name: path.read_bytes() for path in tmp_path.glob("results/mine-*")}

    rows.to_csv("mine.csv", index=False)
    run_all(LESSON, EXPORT, "mine.csv")
    hers = exports()
    assert b"mine.csv" in hers["mine-csv-table.tex"]
    assert json.loads(hers["mine-csv-decomposition.json"])["diagnostics"]["source"] == "mine.csv"
    assert set(bk.read_table(hers["mine-csv-firm-effects.xlsx"])["source"]) == {"mine.csv"}

    run_all(LESSON, EXPORT)
    assert capsys.readouterr().out.count("already exists") == 3
    run_all(LESSON, EXPORT | {"overwrite=False": "overwrite=True"}, "example-jobs.csv")
    assert exports() == hers and len(list(tmp_path.glob("results/*"))) == 6


def test_the_released_copy_exports_her_results_again_after_a_restart(rows, tmp_path):
    command = ["git", "show", f"204d26f:lessons/{LESSON.name}"]
    shown = subprocess.run(command, cwd=FOLDER, capture_output=True)
    if shown.returncode:
        pytest.skip("this checkout lacks the release's history")
    copy = tmp_path / LESSON.name
    copy.write_bytes(shown.stdout)
    edits = EXPORT | {
        end: f"{end[:-1]}, overwrite=True)" for end in ('.tex")', '.json")', '.xlsx")')
    }
    table = tmp_path / "results" / "table.tex"

    rows.to_csv("mine.csv", index=False)
    run_all(copy, edits, "mine.csv")
    hers = table.read_text(encoding="utf-8")
    table.write_text("to be replaced")
    run_all(copy, edits)
    assert table.read_text(encoding="utf-8") == hers and "source: mine.csv" in hers
