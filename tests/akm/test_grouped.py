import tracemalloc

import numpy as np
import pandas as pd
import pytest
from markets import kinds, rate_error, rebuilt, renamed, shuffled, unbiased
from scipy.stats import norm

import bikit as bk
from bikit import akm
from bikit.akm.simulate import true_components, wages
from bikit.network.simulate import mobility


def unequal_spells(n_workers=3000, n_firms=30):
    """Low-numbered firms keep their workers in the data for longer."""
    network = mobility(n_workers, n_firms, 0.15, n_periods=5)
    frame = network.frame
    return network.subset(frame["period"] < 2 + 3 * (frame["worker"] % 3 > 0))


def typed(network, rng, interaction=0.0, levels=(-0.4, 0.0, 0.4)):
    """Three types of worker, sorted over three groups of firms."""
    frame = network.frame
    psi = (frame["firm"] % 3 - 1) * 0.3
    tilt = psi.groupby(frame["worker"]).first()
    kind = np.digitize(tilt + rng.normal(0, 0.5, len(tilt)), [-0.25, 0.25])
    alpha = np.array(levels)[kind]
    signal = alpha[frame["worker"]] * (1 + interaction * psi) + psi
    truth = {"alpha": pd.Series(alpha), "psi": psi.groupby(frame["firm"]).first()}
    return bk.Panel(frame.assign(y=signal + rng.normal(0, 0.15, len(frame))), outcome="y"), truth


@pytest.mark.parametrize("model", ["fixed", "cre", "mixture"])
def test_a_grouped_truth_is_recovered_with_unequal_spells(model):
    network = unequal_spells()

    def experiment(rng):
        panel, truth = typed(network, rng)
        result = akm.grouped(panel, 3, model, n_types=3, n_starts=2, seed=rng)
        assert (result.firm_groups == panel.firms % 3 + 1).all()
        return result.params - true_components(panel, truth)

    assert unbiased(bk.montecarlo.run(experiment, 25)).all()


def test_the_mixture_finds_no_worker_variance_where_there_is_none():
    panel = typed(mobility(10_000, 30, 0.3), np.random.default_rng(0), levels=(0, 0, 0))[0]
    # The variance of α is the covariance of a worker's two rows, whose standard error is σ²/√N.
    assert akm.grouped(panel, 3).params["var_worker"] < 4 * 0.15**2 / np.sqrt(10_000)


def test_interactions_are_recovered():
    panel = typed(unequal_spells(9000), np.random.default_rng(0), interaction=1.0)[0]
    result = akm.grouped(panel, 3, n_types=3, interactions=True)
    alpha, psi = np.array([[-0.4], [0], [0.4]]), np.array([-0.3, 0, 0.3])
    rows = result.type_shares * result.groups["share"] * panel.n_obs
    error = 2 * 0.15 / np.sqrt(rows)  # not knowing the types may double it
    assert (abs(result.type_means - (alpha + psi + alpha * psi)) < 4 * error).all(axis=None)


def test_grouping_understates_var_firm_and_random_effects_recover_it():
    frame = mobility(12_000, 300, 0.3).frame

    def experiment(rng):
        panel, truth = wages(bk.Panel(frame), n_groups=3, dispersion=0.4, seed=rng)
        panel = rebuilt(panel, panel.frame.assign(g=frame["firm"].map(truth["group"])))
        true = true_components(panel, truth)
        fits = {
            "fixed": akm.grouped(panel, 3, "fixed", n_starts=1),
            "cre": akm.grouped(panel, 3, "cre", n_starts=1),
            "known": akm.grouped(panel, model="cre", groups="g"),
        }
        return pd.concat({name: fit.params - true for name, fit in fits.items()})

    draws = bk.montecarlo.run(experiment, 25)
    assert draws["fixed", "var_firm"].mean() < -4 * draws["fixed", "var_firm"].sem()
    assert unbiased(draws.drop(columns=[c for c in draws if c[0] == "fixed"])).all()


@pytest.mark.parametrize("interactions", [False, True])
def test_the_likelihood_never_falls(interactions):
    panel = wages(bk.network.simulate.economy(3000, 300)).data
    result = akm.grouped(panel, 5, n_types=4, interactions=interactions, reclassify=3)
    assert len(result.log_likelihood) > 10 and result.log_likelihood.diff().min() > -1e-8
    assert result.diagnostics["reclassified"] != "0 firms"


def test_the_likelihood_is_that_of_the_normal_mixture():
    panel, rng = (
        typed(unequal_spells(200, 9), np.random.default_rng(0))[0],
        np.random.default_rng(1),
    )
    frame, group = panel.frame, np.arange(9) % 3
    mixture = akm._mixture.Mixture(bk.panel.matches_of(panel), frame["y"].to_numpy(), group, True)
    mean, sd, prior = rng.normal(size=(2, 3)), rng.uniform(0.5, 1, (2, 3)), np.array([0.3, 0.7])
    at = group[frame["firm"]]
    density = pd.DataFrame(norm.pdf(frame["y"].to_numpy(), mean[:, at], sd[:, at]).T)
    expected = np.log(density.groupby(frame["worker"].to_numpy()).prod() @ prior).sum()
    p = akm._mixture.Parameters(mean, 2 * np.log(sd), np.log(prior)[:, None] + np.zeros(12))
    assert mixture.expect(p)[1] == pytest.approx(expected)


def test_reclassification_repairs_misplaced_firms():
    panel = typed(unequal_spells(), np.random.default_rng(0))[0]
    frame = panel.frame.assign(g=lambda f: (f["firm"] + (f["firm"] < 4)) % 3)
    result = akm.grouped(rebuilt(panel, frame), groups="g", n_types=3, reclassify=10)
    assert (result.firm_groups == panel.firms % 3 + 1).all()


@pytest.mark.parametrize("model", ["fixed", "cre", "mixture"])
def test_order_names_shift_scale_and_controls(model):
    panel = typed(unequal_spells(600), np.random.default_rng(0))[0]
    frame = panel.frame

    def table(panel):
        return akm.grouped(panel, 3, model, ["period"], n_types=3).params.drop("corr")

    base = table(panel)
    moved = rebuilt(panel, frame.assign(y=2 * frame["y"] + 5 + 0.01 * frame["period"]))
    np.testing.assert_allclose(table(renamed(shuffled(panel))), base, rtol=1e-5)
    np.testing.assert_allclose(table(moved), 4 * base, rtol=1e-5)


def test_weights_count_as_in_decompose():
    panel = typed(unequal_spells(600), np.random.default_rng(0))[0]
    frame = panel.frame.assign(w=lambda f: 1 + f["firm"] % 3 + f["period"], g=lambda f: f["firm"])
    weighted = bk.Panel(frame, outcome="y", weights="w")
    own = akm.grouped(weighted, model="fixed", groups="g").params
    assert own[["var_firm", "cov"]].tolist() == pytest.approx(
        akm.decompose(weighted).components.loc[["var_firm", "cov"], "plug_in"].tolist()
    )


def test_refusals():
    panel = typed(mobility(300, 6, 0.3), np.random.default_rng(0))[0]
    with pytest.raises(bk.NotIdentifiedError, match="fewer groups"):
        akm.grouped(panel, 7)
    with pytest.raises(bk.DataError, match="'period' varies within"):
        akm.grouped(panel, groups="period")
    with pytest.raises(bk.NotIdentifiedError, match="Nobody changes firm"):
        akm.grouped(panel.subset(panel.frame["period"] == 0), 2)


def test_the_memory_of_random_effects_grows_with_the_rows():
    rng = np.random.default_rng(0)
    worker, firm = np.divmod(np.arange(100 * 400), 400)
    frame = pd.DataFrame({"worker": worker, "firm": firm})
    y = rng.normal(size=100)[worker] + firm % 3 + rng.normal(size=len(frame))
    panel = bk.Panel(frame.assign(y=y), outcome="y")
    tracemalloc.start()
    akm.grouped(panel, 3, "cre", n_starts=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1600 * len(frame)  # one number for each pair of a worker's firms takes 3,200


def test_a_type_seldom_collapses_on_clean_data():
    network = mobility(1000, 30, 0.3)

    def experiment(rng):
        result = akm.grouped(wages(network, noise_seed=rng).data, 3, n_starts=1, seed=rng)
        return {"noted": "collapsed_type" in kinds(result)}

    assert bk.montecarlo.run(experiment, 20)["noted"].mean() < 0.02 + 3 * rate_error(0.02, 20)
