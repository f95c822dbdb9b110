import io
import json
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from markets import careers

import bikit as bk
from bikit.cli import main

SIDES = ["--worker", "worker", "--firm", "firm"]
DECOMPOSE = ["decompose", "jobs.csv", *SIDES, "--outcome", "y"]


@pytest.fixture(autouse=True)
def panel(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel = careers(0)
    panel.frame.to_csv("jobs.csv", index=False, sep=";", decimal=",")
    return panel


def test_decompose_gives_the_librarys_answer(panel, capsys):
    options = [
        "--weights",
        "w",
        "--controls",
        "X",
        "C(t)",
        "--format",
        "json",
        "--effects",
        "e.csv",
    ]
    assert main([*DECOMPOSE, *options]) == 0
    out, err = capsys.readouterr()
    expected = bk.akm.decompose(panel, ["x", "C(t)"])
    np.testing.assert_allclose(pd.DataFrame(json.loads(out)["table"])["leave_out"], expected.params)
    effects = pd.read_csv("e.csv", index_col=["side", "id"])["effect"]
    assert effects["firm"].to_dict() == pytest.approx(expected.firm_effects.to_dict())
    assert "Reading jobs.csv" in err


@pytest.mark.parametrize(
    "split", [shlex.split, str.split], ids=["sh", "cmd.exe, which leaves single quotes on"]
)
def test_terms_groups_and_rules_as_they_are_typed(panel, capsys, split):
    typed = (
        "--weights w --controls 'C(t)' 'C(kind):I((x - 1)**2)' --by kind --sample maximal "
        "--stayers impute --sep ';' --format csv"
    )
    assert main([*DECOMPOSE, *split(typed)]) == 0
    controls = ["C(t)", "C(kind):I((x - 1)**2)"]
    expected = bk.akm.decompose(panel, controls, by="kind", sample="maximal", stayers="impute")
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(
        table["leave_out"], [*expected.params, *expected.subgroups["leave_out"]]
    )


def test_advice_in_notes_and_errors_names_flags(capsys):
    """Worker 0 holds a cycle together, and is a cut vertex only for the sake of firm C."""
    jobs = ["0A", "0B", "0C", "1A", "1B"]
    pd.DataFrame([[*job, k % 3] for k, job in enumerate(jobs * 2)]).to_csv(
        "jobs.csv", header=["worker", "firm", "y"], index=False
    )
    assert main(DECOMPOSE) == 3
    assert "--sample maximal" in capsys.readouterr().err
    assert main([*DECOMPOSE, "--sample", "maximal"]) == 0

    rng, frame = np.random.default_rng(0), careers(0, 600).frame
    frame["y"] = frame.assign(e=rng.normal(size=len(frame))).groupby("worker")["e"].cumsum()
    frame.to_csv("jobs.csv", index=False)
    assert main([*DECOMPOSE, "--time", "t", "--format", "json", "--quiet"]) == 0
    assert "--stayers impute" in capsys.readouterr().out


def test_a_code_beside_an_id_called_na(panel, capsys):
    frame = panel.frame.replace({"firm": {0: "NA", 1: "-9.0"}})
    frame.assign(y=frame["y"].mask(frame.index == 0, -9)).to_csv("jobs.csv", index=False)
    assert main([*DECOMPOSE, "--missing", "-9"]) == 1
    assert main([*DECOMPOSE, "--missing", "-9", "--missing", "--effects", "e.dta"]) == 0
    effects = pd.read_stata("e.dta").query("side == 'firm'")
    assert set(effects["id"]) == {"NA", *"23456"}
    assert "1 with missing outcome" in capsys.readouterr().err


def test_identify_as_a_program(panel):
    done = subprocess.run(
        [sys.executable, "-m", "bikit", "identify", "jobs.csv", *SIDES, "--quiet"],
        capture_output=True,
        encoding="utf-8",
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout == f"{bk.identify(panel)}\n"


@pytest.mark.parametrize(
    ("content", "more", "code", "message"),
    [
        ("worker,firm,yy\n1,A,2\n", [], 1, "Did you mean 'yy'"),
        (
            "worker,firm,y\n1,NA,2\n",
            [],
            1,
            "--missing 'NA' if it is missing, or with --missing alone",
        ),
        ("worker;firm;y\n1;A;1.234\n", [], 1, "--decimal '.' or --decimal ','"),
        ("worker,firm,y\n1,A,1\n1,NA,2\n", ["--missing"], 3, "cycle"),
        ("", ["--output", "jobs.csv", "--overwrite"], 1, "different files"),
        ("", ["--effects", "e.sav"], 1, "End it in .csv"),
        ("", ["--output", "no/where.csv"], 1, "no folder"),
    ],
)
def test_a_mistake_gets_a_message_and_an_exit_code(tmp_path, capsys, content, more, code, message):
    (tmp_path / "jobs.csv").write_text(content)
    assert main([*DECOMPOSE, *more]) == code
    out, err = capsys.readouterr()
    assert not out and message in err
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("jobs.csv", content)]


def test_it_overwrites_only_when_asked(tmp_path, capsys):
    (path := tmp_path / "t.tex").write_text("mine")
    assert main([*DECOMPOSE, "--output", "t.tex", "--effects", "e.csv"]) == 1
    assert "pass --overwrite" in capsys.readouterr().err
    assert path.read_text() == "mine" and not (tmp_path / "e.csv").exists()
    assert main([*DECOMPOSE, "--output", "t.tex", "--overwrite"]) == 0
    assert r"\begin{tabular}" in path.read_text()


def test_an_interrupt_leaves_nothing(tmp_path, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(bk.akm, "decompose", interrupted)
    assert main([*DECOMPOSE, "--output", "t.csv"]) == 130
    assert not (tmp_path / "t.csv").exists()


@pytest.mark.parametrize(
    "command", ["decompose", "identify", "lessons", "slides", "links", "book", "problems"]
)
def test_help_and_wrong_usage(command, capsys):
    for arguments, code in (([command, "--help"], 0), ([command], 2)):
        with pytest.raises(SystemExit, match=str(code)):
            main(arguments)
        assert f"usage: bikit {command}" in "".join(capsys.readouterr())


WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["ipywidgets", "nbformat", "nbconvert", "nbclient", "dask"]))
sys.modules.update(dict.fromkeys(["myst_nb", "nbgrader"]))
from bikit.cli import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        (["lessons", "course"], 0, "copied"),
        (["links", "https://example.org/course"], 0, "mybinder.org"),
        (["slides", "decks"], 1, 'pip install ".[lessons]"'),
        (["book", "site"], 1, 'pip install ".[teaching]"'),
        (["problems", "course"], 1, 'pip install ".[teaching]"'),
    ],
)
def test_a_plain_install_hands_out_the_course_and_names_a_missing_extra(
    tmp_path, words, code, said
):
    command = [sys.executable, "-c", WITHOUT_EXTRAS, *words]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == code and said in done.stdout + done.stderr


def test_units_parts_and_the_table_of_effects(panel, capsys):
    typed = "--leave-out firm,t --between kind --sample all --table shrunk.csv --format csv"
    assert main([*DECOMPOSE, "--weights", "w", *typed.split()]) == 0
    expected = bk.akm.decompose(panel, leave_out=["firm", "t"], between="kind", sample="all")
    table = pd.read_csv(io.StringIO(capsys.readouterr().out), index_col=[0, 1])["leave_out"]
    np.testing.assert_allclose(table["(within kind)"][:3], expected.between["within"])
    np.testing.assert_allclose(pd.read_csv("shrunk.csv")["shrunk"], expected.effects()["shrunk"])
    assert main([*DECOMPOSE, "--table", "shrunk.csv"]) == 1
