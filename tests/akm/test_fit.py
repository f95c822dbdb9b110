import numpy as np
import pandas as pd
import pytest
from dense import Dense
from markets import careers, rate_error, rebuilt, ring, shuffled

import bikit as bk
from bikit import akm
from bikit._linear import _laplacian
from bikit.network import from_matches


@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_dense_weighted_least_squares(seed):
    fit = akm.fit(careers(seed), ["x", "kind"])
    dense, frame = Dense(fit.panel, ["x", "kind"]), fit.panel.frame
    assert fit.params.index.tolist() == ["x", "kind=b", "kind=c"]
    np.testing.assert_allclose(fit.params, dense.beta, atol=1e-10)
    np.testing.assert_allclose(fit.residuals, dense.e, atol=1e-10)
    effects = frame["worker"].map(fit.worker_effects) + frame["firm"].map(fit.firm_effects)
    np.testing.assert_allclose(effects + dense.Z @ dense.beta, fit.fitted, atol=1e-10)

    scores = (
        pd.DataFrame(dense.full[-3:].T * dense.e[:, None]).groupby(frame["worker"].to_numpy()).sum()
    )
    within = len(frame) - fit.panel.n_workers
    variance = (scores**2).sum() * within / (within - fit.panel.n_firms + 1 - 3)
    np.testing.assert_allclose(fit.std_errors, np.sqrt(variance))


@pytest.mark.parametrize(
    ("options", "side", "agents"),
    [
        ({}, "firm", None),
        ({"zero": "worker_mean"}, "worker", None),
        ({"reference": 2}, "firm", [2]),
        ({"reference": [1, 3]}, "firm", [1, 3]),
    ],
)
def test_normalisations_and_their_variances(options, side, agents):
    fit = akm.fit(careers(0).leave_out_connected(), **options)
    dense, frame = Dense(fit.panel), fit.panel.frame
    share = dense.w * (frame[side].isin(agents).to_numpy() if agents else 1)
    effects = fit.firm_effects if side == "firm" else fit.worker_effects
    assert share @ frame[side].map(effects) == pytest.approx(0, abs=1e-9)

    origin = share / share.sum() @ (dense.F if side == "firm" else -dense.D) @ dense.H
    weights = dense.H[fit.panel.n_workers :] - origin
    np.testing.assert_allclose(weights @ dense.raw, fit.firm_effects, atol=1e-10)
    if side == "firm":  # stayers' noise, which the fit imputes, plays no part
        expected = np.diag(weights @ dense.omega() @ weights.T)
        np.testing.assert_allclose(fit.firm_variances("leave_out"), expected, atol=1e-10)


def test_firm_standard_errors_measure_the_sampling_error():
    network = bk.network.simulate.economy(1500, 120, n_markets=2).largest_connected()

    def experiment(rng):
        panel, truth = akm.simulate.wages(network, heteroskedasticity=0, noise_seed=rng)
        fit = akm.fit(panel, zero="worker_mean")
        return ((fit.firm_effects - truth["psi"]) ** 2 - fit.firm_std_errors**2).mean()

    draws = bk.montecarlo.run(experiment, 200)["value"]
    assert abs(draws.mean()) < 4 * draws.sem()


def test_a_control_tied_to_the_worker_effect_is_recovered_and_covered():
    draws = bk.montecarlo.run(lambda rng: akm.fit(careers(rng, 300, 15), "x").tidy().loc["x"], 200)
    covered = (draws["low"] < 0.5) & (draws["high"] > 0.5)
    assert covered.mean() == pytest.approx(0.95, abs=3 * rate_error(0.95, 200))


@pytest.mark.parametrize("control", ["later", "C(period)", "flag"])
def test_a_single_year_dummy(control):
    panel = akm.simulate.wages(bk.network.simulate.economy(500, 40, n_markets=2), noise=0).data
    frame = panel.frame.assign(later=lambda f: f["period"], flag=lambda f: f["period"] == 1)
    fit = akm.fit(
        rebuilt(panel, frame.assign(wage=frame["wage"] + 0.07 * frame["later"])), [control]
    )
    assert fit.params.tolist() == pytest.approx([0.07])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (lambda f: f["worker"] * 1.7, "'new' is collinear with the worker and firm effects, so"),
        (lambda f: np.cos(f["firm"]), "'new' is collinear with the worker and firm effects, so"),
        (lambda f: 1e6, "'new' is collinear"),
        (lambda f: 2 * f["x"] - f["worker"], "'new' is collinear with .* and 'x'"),
        (lambda f: "plant" + f["firm"].astype(str), "'new=plant1' is collinear"),
        (lambda f: f["x"].astype(str), "text that looks like numbers"),
        (lambda f: f["x"] / (f["t"] > 0), "infinite"),
    ],
)
def test_bad_controls_are_named(values, message):
    panel = careers(0)
    with pytest.raises(bk.DataError, match=message):
        akm.fit(rebuilt(panel, panel.frame.assign(new=values)), ["x", "new"])


def test_large_controls_and_missing_ones():
    panel = careers(1)
    moved = rebuilt(panel, panel.frame.assign(x=lambda f: (1e4 + f["x"]) * 1e6))
    assert 1e6 * akm.fit(moved, ["x"]).params["x"] == pytest.approx(
        akm.fit(panel, ["x"]).params["x"]
    )
    gaps = rebuilt(panel, panel.frame.assign(x=lambda f: f["x"].mask(f.index < 3)))
    assert "3 with missing x" in repr(akm.fit(gaps, ["x"]))


def test_two_equal_components_give_one_answer():
    panel = from_matches({1: {"C": 0, "D": 5}, 2: {"A": 0, "B": 2}})
    for seed in range(5):
        assert akm.fit(shuffled(panel, seed)).firm_effects.to_dict() == pytest.approx(
            {"A": -1, "B": 1}
        )


def test_a_very_long_chain():
    loop = ring(50_000)
    panel, truth = akm.simulate.wages(loop.subset(np.arange(loop.n_obs) > 0), noise=0)
    fit = akm.fit(panel)
    np.testing.assert_allclose(fit.firm_effects, truth["psi"], atol=1e-8)
    with pytest.raises(bk.NotIdentifiedError, match="no cycle"):
        fit.firm_variances()


@pytest.mark.parametrize("kind", ["robust", "leave_out"])
def test_sketched_variances_centre_on_the_exact_ones(kind):
    fit = akm.fit(careers(3, 50, 18), zero="worker_mean")
    draws = pd.DataFrame([fit.firm_variances(kind, method="sketch", seed=s) for s in range(60)])
    assert (abs(draws.mean() - fit.firm_variances(kind)) < 4 * draws.sem()).all()
    if kind == "robust":
        assert (draws.std() / draws.mean()).mean() < 1.2 * (2 / 100) ** 0.5


def test_past_the_exact_inverse_each_method_has_a_way_out(monkeypatch):
    panel = akm.simulate.wages(bk.network.simulate.economy(1500, 120)).data
    monkeypatch.setattr(_laplacian.memory, "capacity", lambda: 3_000)
    monkeypatch.setattr(_laplacian, "_SMALL", 0)
    fit, linear = akm.fit(panel), bk.differencing.linear(panel)
    for refused, advice in [
        (lambda: fit.firm_std_errors, r"firm_variances\(method='sketch'\)"),
        (lambda: akm.edge_effects(panel, method="exact"), "Use method='sketch'"),
        (lambda: akm.decompose(panel, method="exact"), "Use method='sketch'"),
        (lambda: akm.bounds(panel), "akm.decompose"),
        (lambda: linear.moment(firm=2), "'homoskedastic'"),
    ]:
        with pytest.raises(bk.DataError, match=f"memory holds.*{advice}"):
            refused()
    assert "sketched" in fit.plot().axes[0].get_title()
    assert "sketched" in repr(akm.edge_effects(panel)) and akm.decompose(panel).method == "sketch"
