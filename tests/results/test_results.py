import dataclasses
import json
import pickle

import pandas as pd
import pytest

import bikit as bk


@pytest.fixture
def result():
    index = ["<b>x</b>", "$y^$"]
    return bk.Estimate(
        params=pd.Series([1.0, 2.0], index),
        std_errors=pd.Series([0.5, 1.0], index),
        diagnostics={"sample": "<10 rows>"},
        notes=("Take care.",),
    )


def test_interval(result):
    assert result.conf_int(0.9).iloc[0].tolist() == pytest.approx([0.177573, 1.822427], abs=1e-6)
    with pytest.raises(bk.DataError, match="strictly between 0 and 1, not 95"):
        result.conf_int(95)


def test_results_are_immutable(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.params = None
    with pytest.raises(TypeError):
        result.diagnostics["sample"] = ""
    params = result.params
    params.iloc[0] = 9.0
    assert result.params.iloc[0] == 1.0


def test_reprs_show_diagnostics_and_keep_names_as_text(result):
    assert "sample: <10 rows>" in repr(result) and "Take care." in repr(result)
    html = result._repr_html_()
    assert "&lt;b&gt;x" in html and "&lt;10 rows&gt;" in html and "<b>" not in html
    assert result.plot()._repr_png_().startswith(b"\x89PNG")  # $y^$ is not valid mathematics


def test_notes_and_diagnostics_survive_json_and_pickle():
    result = bk.Result(diagnostics={"sample": "3 rows"}, notes=(bk.Note("Few rows.", "few"),))
    assert json.loads(json.dumps([result.diagnostics, result.notes])) == [
        {"sample": "3 rows"},
        ["Few rows."],
    ]
    diagnostics, notes = pickle.loads(pickle.dumps((result.diagnostics, result.notes)))
    assert (diagnostics, notes, notes[0].kind) == ({"sample": "3 rows"}, ("Few rows.",), "few")
    with pytest.raises(TypeError, match="read-only"):
        result.diagnostics["sample"] = "4 rows"
