import io
import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from markets import careers, rebuilt

import bikit as bk
from bikit.results import _latex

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


def compiled(table, folder):
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    page = "\\documentclass{article}\\usepackage{booktabs}\\begin{document}\n%s\\end{document}"
    (folder / "paper.tex").write_text(page % table, encoding="utf-8")
    command = ["pdflatex", "-interaction=batchmode", "-draftmode", "paper.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True)
    log = (folder / "paper.log").read_text(encoding="latin-1")
    return done.returncode == 0 and "Missing character" not in log


def latex_of(names):
    return bk.export(pd.Series(-3.2e-5, names, name="effect"), format="latex")


def test_latex_compiles_or_says_what_it_needs(tmp_path):
    names = ["Zażółć gęślą", "Þórður Guðmundsson", "Ελληνικά Πετρέλαια", "Mu\u0308ller", *NASTY]
    letters = map(chr, [*range(0x21, 0x7F), *range(0xA1, 0x500), *range(0x2010, 0x20B0)])
    claimed = [letter for letter in letters if not _latex._needs([_latex._text(letter)])]
    assert latex_of(names).startswith(r"\begin")
    assert compiled(latex_of(names + claimed), tmp_path)
    assert not compiled(latex_of(["Газпром"]), tmp_path)
    assert latex_of(["Газпром"]).startswith("% Compile with lualatex")


def test_small_numbers_and_years_in_latex():
    table = pd.DataFrame({"year": [2020] * 3, "slope": [-3.2e-5, 0.25, 1e-17]})
    assert bk.export(table, format="latex").splitlines()[4:7] == [
        r"2020 & $-3.20\times10^{-5}$ \\",
        r"2020 & 0.2500 \\",
        r"2020 & 0.0000 \\",
    ]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame(np.zeros((1, 16_384)), ["one more"]), "16,385 columns"),
        (pd.Series(["x" * 40_000]), "40,000 characters"),
    ],
)
def test_excel_is_never_cut(tmp_path, table, message):
    with pytest.raises(bk.DataError, match=message):
        bk.export(table, tmp_path / "wide.xlsx")


@pytest.mark.parametrize("ending", ["parquet", "dta"])
@pytest.mark.parametrize(
    "spell", [int, lambda j: 2**40 + j, lambda j: 2**60 + j, "Łódź 0{}".format]
)
def test_effects_merge_back(tmp_path, monkeypatch, ending, spell):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    frame = careers(0).frame
    frame["firm"] = frame["firm"].map(spell)
    effects = bk.akm.fit(bk.Panel(frame, outcome="y")).firm_effects
    bk.export(effects, f"~/effects.{ending}")
    back = bk.read_table(tmp_path / f"effects.{ending}").set_index("firm").iloc[:, 0]
    assert dict(zip(back.index.astype(effects.index.dtype), back, strict=True)) == effects.to_dict()


def test_stata_gets_names_that_it_allows(tmp_path):
    bk.export(
        pd.DataFrame([[1, 2, 3]], columns=["95% low", "95%_low", "x" * 40]), tmp_path / "t.dta"
    )
    assert list(pd.read_stata(tmp_path / "t.dta")) == ["_95__low", "_95__low_2", "x" * 32]
