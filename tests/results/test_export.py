import io
import json

import numpy as np
import pandas as pd
import pytest
from markets import careers, rebuilt

import bikit as bk

NASTY = ["=1+1", "<b>x</b>", r"$\frac$ & 5%_", "007", "-5", "@home", "[1]"]


@pytest.fixture(scope="module")
def result():
    return bk.akm.decompose(careers(0), standard_errors=True)


def test_csv_and_json_hold_every_digit(result):
    back = pd.read_csv(io.StringIO(result.to_csv()), index_col=0, float_precision="round_trip")
    np.testing.assert_array_equal(back, result.tidy())
    content = json.loads(result.to_json())
    np.testing.assert_array_equal(
        pd.DataFrame(content["table"]).set_index("component"), result.tidy()
    )
    assert content["diagnostics"] == dict(result.diagnostics)


def test_results_side_by_side(result):
    both = {"A & B": result, "fit": bk.akm.fit(careers(0), ["x"])}
    table = bk.side_by_side(both)
    assert table.loc["x", ("fit", "std_error")] == both["fit"].std_errors["x"]
    lines = bk.export(both, format="latex", digits=2).splitlines()
    k = lines.index(r"\midrule")
    assert lines[k - 1 : k + 3 : 3] == [
        r" & A \& B & fit \\",
        rf" & ({result.std_errors.iloc[0]:.2f}) &  \\",
    ]
    assert lines[k + 1] == rf"var\_firm & {result.params.iloc[0]:.2f} &  \\"
    assert json.loads(bk.export(both, format="json"))["table"][0]["fit estimate"] is None


def test_every_kind_of_result_exports():
    panel = careers(1, 200, weights=False)
    market = bk.transport.simulate.market(300).data
    made = [
        bk.identify(panel),
        bk.akm.fit(panel),
        bk.akm.bounds(panel),
        bk.akm.grouped(panel, 2),
        bk.akm.event_study(panel, window=1),
    ]
    made += [
        bk.tukey.estimate(panel, labels="held_out"),
        bk.differencing.linear(panel, ["x"]),
        bk.transport.estimate(market, "w", "xc", "yc"),
    ]
    for result in made:
        rows = len(json.loads(result.to_json())["table"])
        assert (
            rows == len(result.to_csv().splitlines()) - 1 == result.to_latex().count(r"\\") - 1 > 0
        )


def test_ids_stay_text(tmp_path):
    effects = pd.Series(-0.5, pd.Index([*NASTY, 2**60 + 1], name="=id"), name="effect")
    cells = pd.read_csv(io.StringIO(bk.export(effects, format="csv")), dtype=str)
    assert cells["'=id"].tolist() == ["'=1+1", *NASTY[1:5], "'@home", "[1]", str(2**60 + 1)]
    assert cells["effect"].eq("-0.5").all()
    bk.export(effects, tmp_path / "e.xlsx")
    assert bk.read_table(tmp_path / "e.xlsx")["=id"].tolist() == [*NASTY, str(2**60 + 1)]
    latex = bk.export(effects, format="latex")
    assert r"\$\textbackslash{}frac\$ \& 5\%\_ & $-$0.5000" in latex and "\n{[}1]" in latex


def test_names_stay_text_in_html_and_figures():
    panel = careers(2)
    frame = panel.frame.rename(columns={"x": NASTY[1]}).assign(**{NASTY[2]: lambda f: f["t"] ** 2})
    panel = rebuilt(panel, frame.assign(firm=frame["firm"].map(dict(enumerate(NASTY)))))
    for result in (bk.akm.fit(panel, NASTY[1:3]), bk.differencing.linear(panel, NASTY[1:3])):
        assert "&lt;b&gt;x" in result._repr_html_() and "<b>" not in result._repr_html_()
        result.plot().savefig(io.BytesIO())  # matplotlib raises on \frac read as mathematics
    bk.network.draw(panel).savefig(io.BytesIO())


def test_no_file_is_overwritten_unasked_or_left_half_written(result, tmp_path, monkeypatch):
    path = tmp_path / "table.csv"
    path.write_text("mine")
    with pytest.raises(bk.DataError, match="overwrite=True"):
        result.to_csv(path)

    def full_disk(self, content):
        self.write_text("half")
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.write_bytes", full_disk)
        for target in (path, tmp_path / "new.csv"):
            with pytest.raises(bk.DataError, match="No space"):
                result.to_csv(target, overwrite=True)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "mine"
    result.to_csv(path, overwrite=True)
    assert path.read_text() == result.to_csv()
