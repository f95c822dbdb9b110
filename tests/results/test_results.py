import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bikit as bk
from bikit.results import inference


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


def regression(clusters=None):
    """A fit by statsmodels, and the same numbers as an Estimate."""
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(60, 3)) @ rng.normal(size=(3, 3)), columns=["a", "b", "c"])
    model = sm.OLS(x @ [0.3, 0.2, 0] + rng.normal(size=60), x)
    if clusters is None:
        peer = model.fit(cov_type="HC1")
    else:
        peer = model.fit(cov_type="cluster", cov_kwds={"groups": x.index % clusters}, use_t=True)
    freedom = clusters and clusters - 1
    return peer, bk.Estimate(**inference(peer.params, peer.cov_params(), freedom))


@pytest.mark.parametrize("clusters", [None, 8])
@pytest.mark.parametrize("hypothesis", ["a = b", "c", "a=b=c", "2*a - b = -1e-1, c + 1 = .5*a"])
def test_wald_tests_and_intervals_agree_with_statsmodels(hypothesis, clusters):
    peer, fit = regression(clusters)
    test = fit.wald_test(hypothesis)
    chi_squared = peer.wald_test(hypothesis, use_f=False, scalar=True)
    assert test["statistic"] == pytest.approx(chi_squared.statistic)
    assert test["p_value"] == pytest.approx(peer.wald_test(hypothesis, scalar=True).pvalue)
    assert np.allclose(fit.conf_int(0.9), peer.conf_int(0.1))
    assert np.allclose(fit.cov_params(), peer.cov_params())


def test_a_test_rejects_at_the_ends_of_each_parameters_own_interval():
    peer, _ = regression()
    freedom = pd.Series({"a": 3.0, "b": 40.0, "c": np.inf})
    fit = bk.Estimate(**inference(peer.params, peer.cov_params(), freedom))
    for name, end in fit.conf_int()["high"].items():
        assert fit.wald_test(f"{name} = {end}")["p_value"] == pytest.approx(0.05)
    assert fit.wald_test(["a", "b"])["df_denom"] == 3


def test_a_hypothesis_may_use_any_name():
    names = ["age", "I((age - 40)**2)", "xc × yc", "C(k)[T.a,b=1]", "age-1", 2001]
    fit = bk.Estimate(**inference(pd.Series(np.arange(1.0, 7), names), np.eye(6)))
    for name, value in fit.params.iloc[:-1].items():
        assert fit.wald_test(f"{name} = `2001`")["statistic"] == pytest.approx((6 - value) ** 2 / 2)
    assert fit.wald_test("age = 2001")["statistic"] == pytest.approx(2000**2)


@pytest.mark.parametrize(
    "wrong", ["", "a =", "a,", "ab", "a b", "a*b", "a > 0", "a == b", "z", None]
)
def test_a_hypothesis_that_cannot_be_read_is_refused(wrong):
    with pytest.raises(bk.DataError, match=r"Cannot read .* 'a', 'b', 'c'"):
        regression()[1].wald_test(wrong)


def test_what_cannot_be_tested_is_refused(result):
    for empty in ("1 = 1", "a = a", "a = b, b = a"):
        with pytest.raises(bk.DataError, match="no parameter, or repeats"):
            regression()[1].wald_test(empty)
    with pytest.raises(bk.NotIdentifiedError, match="singular"):
        regression(clusters=3)[1].wald_test("a, b, c")
    assert result.wald_test("$y^$")["statistic"] == pytest.approx(4)
    with pytest.raises(bk.NotIdentifiedError, match="missing"):  # it has standard errors alone
        result.wald_test("<b>x</b> = $y^$")


def test_a_missing_variance_spoils_only_its_own_parameter():
    fit = bk.Estimate(**inference(pd.Series({"a": 1.0, "b": 2.0}), [[-1, 0], [0, 4]]))
    assert fit.cov_params().isna().to_numpy().tolist() == [[True, True], [True, False]]
    assert fit.wald_test("b")["statistic"] == pytest.approx(1)
