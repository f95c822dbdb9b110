import pickle

import numpy as np
import pandas as pd
import pytest
from dense import Dense
from markets import careers, rebuilt, reference_file, renamed, shuffled, unbiased

import bikit as bk
from bikit import akm
from bikit._leave_out import _estimate, _sketch
from bikit.network import from_matches
from bikit.network.simulate import economy

MOMENTS = ["var_firm", "var_worker", "cov"]


@pytest.fixture(scope="module")
def veneto():
    names = ["worker", "firm", "year", "wage"]
    table = pd.read_csv(reference_file("veneto_extract.csv"), names=names, usecols=range(4))
    return bk.Panel(table, outcome="wage", time="year")


PEER = {"convention": "LeaveOutTwoWay"}


@pytest.mark.parametrize(
    ("options", "column", "expected"),
    [
        ({}, "plug_in", [0.019821054, 0.103537564, -0.003909045]),
        ({}, "homoskedastic", [0.013554844, 0.088310757, 0.001784583]),
        ({}, "leave_out", [0.010288591, 0.085231655, 0.004614664]),
        (PEER, "leave_out", [0.010288774, 0.085204044, 0.004629313]),
        (PEER | {"controls": ["C(year)"]}, "leave_out", [0.009835440, 0.085670694, 0.004634720]),
    ],
)
def test_veneto_extract(veneto, options, column, expected):
    result = akm.decompose(veneto, **options)
    sample = result.panel
    assert (sample.n_obs, sample.n_workers, sample.n_firms, sample.n_movers) == (
        56044,
        28022,
        1684,
        6414,
    )
    np.testing.assert_allclose(result.components.loc[MOMENTS, column], expected, rtol=0, atol=2e-7)


def test_every_digit_of_the_leaveouttwoway_vignette(veneto):
    table = akm.decompose(veneto, **PEER).components.loc[MOMENTS].map("{:.5g}".format)
    assert table["plug_in"].tolist() == ["0.019821", "0.10354", "-0.0039091"]
    assert table["leave_out"].tolist() == ["0.010289", "0.085204", "0.0046293"]


@pytest.mark.parametrize("leave_out", ["match", "observation"])
@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_refitting_without_each_unit(seed, leave_out):
    controls = ["x", "kind"] if seed % 2 else []
    result = akm.decompose(careers(seed, weights=seed > 0), controls, leave_out, by="kind")
    dense = Dense(result.panel, controls)
    np.testing.assert_allclose(
        result.components.loc[MOMENTS], dense.components(leave_out), atol=1e-10
    )
    inside = dense.components(leave_out, (dense.frame["kind"] == "b").to_numpy())
    np.testing.assert_allclose(result.subgroups.loc["b"].loc[MOMENTS], inside, atol=1e-10)


def test_long_spells_add_up():
    panel = akm.simulate.wages(
        economy(600, 40, 0.04, n_periods=25, n_markets=2), persistence=0.3
    ).data
    frame = panel.frame.assign(age=lambda f: (f["period"] + f["worker"] % 30) ** 2 / 1000)
    result = akm.decompose(rebuilt(panel, frame.assign(wage=frame["wage"] + frame["age"])), ["age"])
    terms = result.accounting()
    assert len(terms) == 8
    np.testing.assert_allclose(terms.iloc[:-1].sum(), result.panel.frame["wage"].var(ddof=0))
    assert result.shares().loc["firms", "leave_out"] == pytest.approx(
        result.params["var_firm"] / result.panel.frame["wage"].var(ddof=0)
    )
    assert result.shares("signal").index.tolist() == ["firms", "workers", "sorting"]


@pytest.mark.parametrize("method", ["exact", "sketch"])
def test_order_shift_and_scale(method):
    def table(panel):
        return (
            akm.decompose(panel, ["x"], method=method, standard_errors=True, draws=50)
            .tidy()
            .drop("corr")
        )

    panel = careers(5, 150)
    base, frame = table(panel), panel.frame
    pd.testing.assert_frame_equal(table(shuffled(panel)), base)
    changed = rebuilt(panel, frame.assign(y=3 * frame["y"] + 100, w=7 * frame["w"]))
    pd.testing.assert_frame_equal(table(changed), 9 * base)


def test_names_do_not_matter():
    panel = careers(6)
    pd.testing.assert_frame_equal(*(akm.decompose(p).components for p in (panel, renamed(panel))))


def test_a_tree_says_what_can_still_be_done():
    with pytest.raises(bk.NotIdentifiedError, match="can still be fitted"):
        akm.decompose(from_matches({1: {"A": 1, "B": 2}, 2: {"B": 1, "C": 3}}))


def test_a_negative_variance_is_reported_as_it_is():
    result = akm.decompose(from_matches({1: {"A": 0, "B": 2}, 2: {"A": 9, "B": 8}}))
    assert result.params["var_firm"] == pytest.approx(2 * -1 / 4)
    assert np.isnan(result.params["corr"]) and "var_firm is negative" in repr(result)


def test_no_bias_under_heteroskedastic_errors_that_are_correlated_inside_matches():
    network = economy(1500, 200, 0.12, n_periods=4, n_markets=2).leave_out_connected()

    def experiment(rng):
        panel, truth = akm.simulate.wages(network, persistence=0.6, noise=0.2, noise_seed=rng)
        errors = akm.decompose(panel).components.sub(
            akm.simulate.true_components(panel, truth), axis=0
        )
        errors["by_row"] = akm.decompose(panel, leave_out="observation").params
        errors["by_row"] -= akm.simulate.true_components(panel, truth)
        return errors.loc[["var_firm", "cov"]].unstack()

    verdict = unbiased(bk.montecarlo.run(experiment, 200))
    assert [name for name, fine in verdict.items() if fine] == [
        ("leave_out", "var_firm"),
        ("leave_out", "cov"),
    ]


@pytest.mark.parametrize("leave_out", ["match", "observation"])
def test_the_sketch_is_centred_on_the_exact_answer_and_knows_its_error(leave_out, monkeypatch):
    monkeypatch.setattr(_sketch, "_GOAL", np.inf)  # draws alone: see test_sketch.py for more
    panel = akm.simulate.wages(economy(1500, 150, 0.15, n_periods=3, n_markets=2), noise=0.2).data
    exact = akm.decompose(panel, leave_out=leave_out, by="period")

    def experiment(rng):
        sketch = akm.decompose(panel, (), leave_out, "sketch", by="period", draws=40, seed=rng)
        gaps = (sketch.components - exact.components).loc[MOMENTS].iloc[:, 1:].unstack()
        inside = (sketch.subgroups - exact.subgroups).loc[0, "leave_out"][MOMENTS]
        return [
            sketch.simulation_errors["var_firm"] ** 2 - gaps["leave_out", "var_firm"] ** 2,
            *gaps,
            *inside,
        ]

    assert unbiased(bk.montecarlo.run(experiment, 40)).all()


def test_auto_sketches_when_the_core_is_too_large(monkeypatch):
    panel = akm.simulate.wages(economy(3000, 300)).data
    assert akm.decompose(panel).method == "exact"
    monkeypatch.setattr(_estimate, "AUTO_BLOCK", 20)
    result = akm.decompose(panel, draws=20)
    assert result.method == "sketch" and "simulation error" in repr(result)
    assert result.components.equals(akm.decompose(panel, draws=20, n_jobs=2).components)


def test_arguments_are_checked_on_either_route():
    for options, message in [
        ({"draws": -5}, "draws must be"),
        ({"leave_out": "firm"}, "list of columns"),
        ({"leave_out": []}, "list of columns"),
        ({"leave_out": ["frim"]}, "Did you mean 'firm'"),
        ({"leave_out": "worker", "method": "sketch"}, "need the exact route"),
        ({"between": "knid"}, "Did you mean 'kind'"),
    ]:
        with pytest.raises(bk.DataError, match=message):
            akm.decompose(careers(0), **options)


def test_robust_intervals_use_the_fit_at_hand_and_leave_a_generator_alone():
    panel, rng = careers(0, 200, 30), np.random.default_rng(0)
    result = akm.decompose(panel, method="sketch", draws=60, seed=rng)
    state, intervals = rng.bit_generator.state, result.robust_intervals()
    assert rng.bit_generator.state == state
    again = akm.decompose(
        panel, (), "match", "sketch", True, draws=60, seed=np.random.default_rng(0)
    )
    pd.testing.assert_frame_equal(intervals, again.robust_intervals())
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).robust_intervals(), intervals)
