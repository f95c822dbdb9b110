import numpy as np
import pandas as pd
import pytest
from markets import rate_error, unbiased
from scipy import stats

import bikit as bk
from bikit import assortative
from bikit.assortative import estimate, simulate

TRAITS = ("firm", ["x1", "x2"], ["z1", "z2"])


@pytest.fixture(scope="module")
def frame():
    return simulate.market(400, alpha=[1, 2], beta=[-1, 2]).data


@pytest.fixture(scope="module")
def fit(frame):
    return estimate(frame, *TRAITS)


def paper_moments(x, z, firm):
    """Equations (8) and (10), written out."""
    x, z = x - x.mean(axis=0), z - pd.DataFrame(z).groupby(firm).first().mean().to_numpy()
    within = x - pd.DataFrame(x).groupby(firm).transform("mean").to_numpy()
    return np.r_[(x.T @ z).ravel(), (within**2).sum(axis=0)] / len(x)


@pytest.mark.parametrize("errors", ["normal", "gumbel"])
def test_quadrature_is_the_mean_over_simulated_matches(errors):
    frame = simulate.market(20_000, (1, 10), [1, 0.5], [1, -1], errors=errors, skewed=True).data
    fit = estimate(frame, *TRAITS, moments="paper", errors=errors)
    x, firms = frame[["x1", "x2"]].to_numpy(), frame.groupby("firm")
    z, law = (
        firms[["z1", "z2"]].first().to_numpy(),
        stats.norm if errors == "normal" else stats.gumbel_r,
    )

    def experiment(rng):
        v = x @ fit.params[:2] + law.rvs(size=len(x), random_state=rng)
        u = z @ fit.params[2:] + law.rvs(size=len(z), random_state=rng)
        firm = assortative.stable_match(v, u, firms.size())
        return paper_moments(x, z[firm], firm)

    observed = paper_moments(x, frame[["z1", "z2"]].to_numpy(), frame["firm"].to_numpy())
    np.testing.assert_allclose(fit.moments["observed"], observed)
    assert unbiased(bk.montecarlo.run(experiment, 30), fit.moments["predicted"].to_numpy()).all()


def skewed_market(n_firms, capacity, seed=0):
    rng = np.random.default_rng(seed)
    x, z = rng.lognormal(size=n_firms * capacity), rng.normal(size=n_firms)
    v, u = x + rng.normal(size=len(x)), z + rng.normal(size=n_firms)
    firm = assortative.stable_match(v, u, capacity)
    return pd.DataFrame({"firm": firm, "x": x, "z": z[firm]})


@pytest.mark.parametrize(("n_firms", "capacity"), [(12, 100), (200, 6), (1_100, 6)])
def test_predicted_moments_are_those_of_the_finite_market(n_firms, capacity):
    """Equation (13) alone misses these by a standard deviation or more."""
    frame = skewed_market(n_firms, capacity)
    fit = estimate(frame, "firm", "x", "z")
    x, z = frame[["x"]].to_numpy(), frame.groupby("firm")[["z"]].first().to_numpy()

    def experiment(rng):
        v, u = (
            t[:, 0] * b + rng.normal(size=len(t)) for t, b in zip((x, z), fit.params, strict=True)
        )
        firm = assortative.stable_match(v, u, capacity)
        return paper_moments(x, z[firm], firm)

    assert unbiased(bk.montecarlo.run(experiment, 60), fit.moments["predicted"].to_numpy()).all()


def test_the_bootstrap_is_centred_on_the_corrected_estimate():
    fit = estimate(skewed_market(12, 100), "firm", "x", "z")
    above = fit.bootstrap(100).draws["x"] > fit.params["x"]  # twelve firms leave β's draws skewed
    assert abs(above.mean() - 0.5) < 4 * rate_error(0.5, 100)


def test_a_weak_first_trait_is_noted_and_another_can_set_the_sign():
    frame = simulate.market(200, alpha=[0, 1], beta=[1]).data
    for sign in (1, -1):
        data, traits = frame.assign(x1=sign * frame["x1"]), ("firm", ["x1", "x2"], "z1")
        assert "positive='x2'" in estimate(data, *traits).notes[0]
        for errors in ("normal", "gumbel"):
            fit = estimate(data, *traits, positive="x2", errors=errors)
            assert not fit.notes and (fit.params[1:] > 0.5).all()
            assert (fit.bootstrap(10).draws[["x2", "z1"]] > 0).all(axis=None)


def test_positive_only_chooses_between_mirror_images(frame, fit):
    mirrored = estimate(frame, *TRAITS, positive="z1")
    pd.testing.assert_series_equal(mirrored.params, -fit.params)
    pd.testing.assert_series_equal(mirrored.std_errors, fit.std_errors)
    with pytest.raises(bk.DataError, match=r"positive.*'x1'"):
        estimate(frame, *TRAITS, positive="height")


def test_an_outlier_is_noted_and_ranks_are_the_remedy():
    frame = simulate.market(200).data
    frame.loc[frame["x1"].idxmax(), "x1"] = 50
    assert "One worker makes" in repr(estimate(frame, "firm", "x1", "z1"))
    ranked = frame.assign(rank=frame["x1"].rank())
    fit = estimate(ranked, "firm", "x1", "z1", moments=[("rank", "z1"), ("rank", "rank")])
    assert not fit.notes and (abs(fit.params - 1) < 4 * fit.std_errors).all()


def test_names_do_not_matter_where_firms_look_alike():
    frame = simulate.market(200, 4).data.round()
    one, other = (
        estimate(frame.assign(firm=sign * frame["firm"]), "firm", "x1", "z1") for sign in (1, -1)
    )
    pd.testing.assert_frame_equal(one.tidy(), other.tidy())


@pytest.mark.parametrize("errors", ["logistic", "gumbel", stats.t(5)])
def test_other_errors_recover_the_truth(errors):
    frame, truth = simulate.market(5_000, alpha=[1, -1], beta=[2, 1], errors=errors, skewed=True)
    fit = estimate(frame, *TRAITS, errors=errors)
    assert (abs(fit.params - truth["params"]) < 4 * fit.std_errors).all()
    assert fit.std_errors.max() < 0.1


def test_simulated_moments_and_the_users_own_agree_with_quadrature():
    frame, names = simulate.market(300).data, ("firm", "x1", "z1")
    fit = estimate(frame, *names)
    pairs = estimate(frame, *names, moments=[("x1", "z1"), ("x1", "x1")])
    np.testing.assert_allclose(pairs.tidy(), fit.tidy())
    for options in ({}, {"moments": paper_moments}):
        other = estimate(frame, *names, method="simulated", **options)
        assert (abs(other.params - fit.params) < 4 * fit.std_errors / np.sqrt(100)).all()


def test_row_order_names_and_units_do_not_matter(frame, fit):
    mixed = frame.sample(frac=1, random_state=1)
    pd.testing.assert_frame_equal(estimate(mixed, *TRAITS).tidy(), fit.tidy())
    scaled = estimate(frame.assign(x2=10 * frame["x2"] + 3, z1=frame["z1"] / 4 - 7), *TRAITS)
    np.testing.assert_allclose(scaled.params, fit.params * [1, 0.1, 4, 1], rtol=1e-4)
    named = estimate(frame.assign(firm=frame["firm"].map(lambda j: f"f{j * 7 % 401}")), *TRAITS)
    pd.testing.assert_frame_equal(named.tidy(), fit.tidy())
    assert (
        estimate(frame.assign(x1=-frame["x1"]), *TRAITS).params * [1, -1, -1, -1]
    ).to_numpy() == pytest.approx(fit.params.to_numpy(), abs=0.02)


def test_the_bootstrap_agrees_with_the_sandwich(fit):
    bootstrap = fit.bootstrap(150)
    error = np.sqrt(
        1 / (2 * 150) + 1 / (2 * 300)
    )  # each is a standard deviation of that many draws
    assert (abs(np.log(bootstrap.std_errors / fit.std_errors)) < 4 * error).all()
    interval = bootstrap.conf_int()
    assert ((interval["low"] < fit.params) & (fit.params < interval["high"])).all()


def test_overidentification_is_sized_and_detects_two_separate_markets():
    def p_value(rng):
        frame = simulate.market(300, (1, 5), [1, 1], [1, 1], seed=rng).data
        return estimate(frame, *TRAITS, seed=rng).overidentification["p_value"]

    assert stats.kstest(bk.montecarlo.run(p_value, 80)["value"], "uniform").pvalue > 0.001
    one, other = (
        simulate.market(300, alpha=a, beta=a, seed=k).data for k, a in enumerate(([2, 0], [0, 2]))
    )
    both = pd.concat([one, other.assign(firm=other["firm"] + 300)])
    assert estimate(both, *TRAITS).overidentification["p_value"] < 1e-6


def test_what_the_estimates_are_for(frame, fit):
    index = frame[["x1", "x2"]] @ fit.params[:2]
    assert fit.explained["worker"] == pytest.approx(1 - 1 / (1 + index.var(ddof=0)))
    chance = fit.choice_probability({"z2": [0, 1]}, {"z2": 0})
    np.testing.assert_allclose(chance, stats.norm.cdf([0, fit.params["z2"] / np.sqrt(2)]))
    assert (fit.counterfactual({"z2": 3.0}, draws=5)["change"].abs() < 1e-9).all(axis=None)
    change = fit.counterfactual({"z2": {7: 1.0}})["change"]
    assert change.loc[7, "x2"] > 0.2 and change["x2"].drop(7).mean() < 0
    np.testing.assert_allclose(frame.groupby("firm").size() @ change, 0, atol=1e-8)


def test_logistic_errors_give_their_own_choice_probability(frame):
    fit, rng = estimate(frame, *TRAITS, errors="logistic"), np.random.default_rng(0)
    wins = pd.Series(fit.params["x1"] + rng.logistic(size=200_000) > rng.logistic(size=200_000))
    assert unbiased(wins, fit.choice_probability({"x1": 1}, {"x1": 0}))


def test_data_that_cannot_be_used(frame):
    with pytest.raises(bk.NotIdentifiedError, match=r"one worker.*assortative\.ratios"):
        estimate(simulate.market(100, 1).data, "firm", "x1", "z1")
    with pytest.raises(bk.DataError, match="'x2' varies within"):
        estimate(frame, "firm", "x1", "x2")
    for side in ((["x1", "one"], "z1"), ("x1", ["z1", "one"])):
        with pytest.raises(bk.DataError, match="'one' is constant"):
            estimate(frame.assign(one=1), "firm", *side)
    with pytest.raises(bk.DataError, match="'twice' is collinear"):
        estimate(frame.assign(twice=2 * frame["x1"]), "firm", ["x1", "twice"], "z1")
    with pytest.raises(bk.NotIdentifiedError, match="trough"):
        estimate(frame, *TRAITS, moments="sorting")
    holed = frame.assign(x1=frame["x1"].mask(frame.index < 3))
    assert estimate(holed, *TRAITS).diagnostics["dropped"] == "3 with missing x1"
