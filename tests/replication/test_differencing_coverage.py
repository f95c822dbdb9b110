"""Bias and coverage of the logit estimators, with effects correlated with the covariate."""

import pytest
from markets import unbiased

import bikit as bk
from bikit import differencing as fd
from bikit.network.simulate import economy, mobility

NETWORKS = {
    "sparse": lambda: economy(8000, 1500, 0.9, n_markets=150),
    "dense": lambda: mobility(500, 12, 0.9),
}


def check(fit_one, theta, draws=400):
    def experiment(rng):
        fit = fit_one(rng)
        return {**fit.tidy().iloc[0], "noted": bool(fit.notes)}

    table = bk.montecarlo.run(experiment, draws)
    assert table["noted"].mean() < 0.05
    assert unbiased(table["estimate"], theta)
    assert 0.92 <= ((table["low"] < theta) & (theta < table["high"])).mean() <= 0.98


@pytest.mark.parametrize(("name", "within"), [("sparse", False), ("dense", False), ("dense", True)])
def test_network_logit(name, within):
    network = NETWORKS[name]()
    check(
        lambda rng: fd.network_logit(
            fd.simulate.logit(network, 0.5, within_spells=within, seed=rng).data, "x"
        ),
        0.5,
    )


@pytest.mark.parametrize(("n_agents", "density"), [(120, 0.02), (40, 0.3)])
def test_tetrad_logit(n_agents, density):
    check(
        lambda rng: fd.tetrad_logit(
            fd.simulate.dyads(n_agents, density, -0.5, seed=rng).data, covariates="distance"
        ),
        -0.5,
    )
