"""The package away from its checkout. The dependencies are those of this environment."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]


def source(how, scratch):
    if how == "wheel":  # by way of the source distribution
        subprocess.check_call(
            [sys.executable, "-m", "build", "--no-isolation", "-o", scratch, ROOT]
        )
        return next(scratch.glob("*.whl"))
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("this is no git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.long
@pytest.mark.parametrize("how", ["wheel", "git"])
def test_the_command_and_a_lesson_run(how, tmp_path):
    site, origin = tmp_path / "site", source(how, tmp_path)
    subprocess.check_call(
        [
            *PIP,
            "install",
            "--no-deps",
            "--no-build-isolation",
            "--no-index",
            "--target",
            site,
            origin,
        ]
    )

    def run(*command):
        return subprocess.check_output(
            command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, encoding="utf-8"
        )

    code = "import bikit; print(bikit.__file__, len(bikit.tables.baseball_salaries()))"
    assert run(sys.executable, "-c", code).strip() == f"{site / 'bikit' / '__init__.py'} 26321"
    bikit = shutil.which("bikit", path=site / "bin")
    run(bikit, "lessons", "course")
    decks = run(bikit, "slides", "decks", "--still").splitlines()
    assert len(decks) == len([*ROOT.glob("lessons/*.ipynb")])
    columns = ["--worker", "person", "--firm", "employer", "--outcome", "monthly pay"]
    assert "var_firm" in run(
        bikit, "decompose", "course/example-jobs.csv", *columns, "--missing", "NA"
    )
    if how == "git":
        return
    run(sys.executable, "-m", "pytest", "--nbval", "course/16-your-own-data.ipynb")
    assert run(bikit, "problems", "graded").count("generated") == 5
    assert (tmp_path / run(bikit, "book", "book", "--still").strip()).is_file()
    assert (site / "share/jupyter/labextensions/bikit-deck/static/lab/index.js").is_file()
    assert not (site / "etc").exists(), "bikit changes no setting of JupyterLab"
