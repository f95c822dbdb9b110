"""Every public estimator at its usual size and at ten times that, for `methods.py growth`.

Each entry takes the factor, 1 or 10, makes its data, and returns the work to time.
"""

from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit

import bikit as bk
from bikit import akm, assortative, differencing, identification, network, transport, tukey
from bikit.network.simulate import economy, erdos_renyi, mobility

SIGNALS = "worker_signal", "firm_signal"
SKILLS = "w", ["xc", "xm"], ["yc", "ym"]


@cache
def wages(n):
    """40,000 rows, over four periods."""
    panel = akm.simulate.wages(economy(10_000 * n, 1_000 * n, 0.15, n_periods=4, n_markets=10 * n))
    frame = panel.data.frame.assign(size=lambda f: np.log(f["firm"].map(f["firm"].value_counts())))
    return bk.Panel(frame, outcome="wage", time="period")


@cache
def ratings(n):
    """20,000 matches. The market grows, and each agent's number of partners does not."""
    return tukey.simulate.outcomes(erdos_renyi(1_000 * n, 400 * n, 0.05 / n), beta=0.5).data


@cache
def noiseless(n, model):
    return identification.simulate.outcomes(erdos_renyi(300 * n, 30 * n, 0.2 / n), model).data


@cache
def choices(n):
    return differencing.simulate.logit(economy(10_000 * n, 1_000 * n, 0.5, n_markets=10 * n)).data


@cache
def skills(n):
    return transport.simulate.market(3_000 * n).data


@cache
def schools(n):
    return assortative.simulate.market(2_000 * n).data


def long_groups(n):
    panel = differencing.simulate.logit(mobility(100, 2, 0, n_periods=200 * n)).data
    return partial(differencing.conditional_logit, panel, ["x"])


def partial_effect(n):
    frame = choices(n).frame.assign(x=lambda f: f["x"] > 0)
    return partial(
        differencing.partial_effect, frame, "x", group="worker", outcome="y", time="period"
    )


def gmm(n):
    def model(y, a, theta, x):
        first, second = (expit((2 * y[t] - 1) * (a + theta * x[t])) for t in (0, 1))
        return first * second

    wide = choices(n).frame.pivot(index="worker", columns="period", values=["x", "y"])
    frame = pd.DataFrame(wide.to_numpy()[::5], columns=["x1", "x2", "y1", "y2"])
    columns = {"observed": ["y1", "y2"], "covariates": ["x1", "x2"]}
    return partial(differencing.gmm, frame, model, list(product((0, 1), repeat=2)), 0.5, **columns)


def tetrads(n):
    """Ten times the dyads, with as many links an agent."""
    agents = round(150 * n**0.5)
    dyads = differencing.simulate.dyads(agents, density=8 / agents).data
    return partial(differencing.tetrad_logit, dyads, covariates=["distance"])


def on(data, task, *arguments, **options):
    return lambda n: partial(task, data(n), *arguments, **options)


def assign(n):
    frame = skills(1)[: 300 * n]
    return partial(transport.assign, frame[SKILLS[1]], frame[SKILLS[2]], [2, 1])


def relabel(n):
    return partial(tukey.plots.random_labels, tukey.estimate(ratings(n), *SIGNALS, "disjoint"))


def wage_change(n):
    fits = [transport.estimate(skills(n)[k::2], *SKILLS) for k in (0, 1)]
    return partial(transport.wage_change, *fits, log=False)


CASES = {
    "identify": on(wages, bk.identify),
    "recover, Tukey": on(
        lambda n: noiseless(n, "tukey").largest_connected(), identification.recover, "tukey"
    ),
    "recover, BLM": on(
        lambda n: noiseless(n, "blm").largest_connected(), identification.recover, "blm"
    ),
    "beta_set": on(lambda n: noiseless(n, "tukey"), identification.beta_set),
    "rank_bounds": on(lambda n: noiseless(n, "seriation"), identification.rank_bounds),
    "count_four_cycles": on(ratings, network.count_four_cycles),
    "diameters": on(lambda n: wages(n).largest_connected(), network.diameters),
    "snowball_seed": on(lambda n: wages(n).largest_connected(), network.snowball_seed),
    "cut_vertices": on(wages, network.cut_vertices),
    "tukey.estimate": on(ratings, tukey.estimate, *SIGNALS),
    "the same, disjoint": on(ratings, tukey.estimate, *SIGNALS, "disjoint"),
    "the same, held out": on(ratings, tukey.estimate, labels="held_out"),
    "random_labels": relabel,
    "productivities": on(ratings, tukey.productivities, 0.5),
    "twfe_projection": on(ratings, tukey.twfe_projection),
    "akm.fit": on(wages, akm.fit, ["C(period)"]),
    "its firms' errors": on(wages, lambda panel: akm.fit(panel).firm_std_errors),
    "decompose": on(wages, akm.decompose, ["C(period)"]),
    "with standard errors": on(wages, akm.decompose, standard_errors=True),
    "bounds": on(wages, akm.bounds),
    "project": on(wages, akm.project, ["size"]),
    "edge_effects": on(wages, lambda panel: akm.edge_effects(panel).goodness_of_fit()),
    "event_study": on(wages, akm.event_study),
    "split_sample": on(wages, akm.split_sample),
    "thinning": on(wages, akm.thinning),
    "grouped, fixed": on(wages, akm.grouped, model="fixed"),
    "grouped, cre": on(wages, akm.grouped, model="cre"),
    "grouped, mixture": on(wages, akm.grouped),
    "hiring_origins": on(
        lambda n: akm.simulate.auctions(5_000 * n, 200 * n).data, akm.hiring_origins, "came_from"
    ),
    "differencing.linear": on(wages, lambda panel: differencing.linear(panel).moment(firm=2)),
    "conditional_logit": on(choices, differencing.conditional_logit, ["x"]),
    "the same, long groups": long_groups,
    "network_logit": on(choices, differencing.network_logit, ["x"]),
    "fixed_effects_logit": on(choices, differencing.fixed_effects_logit, ["x"]),
    "partial_effect": partial_effect,
    "tetrad_logit": tetrads,
    "gmm": gmm,
    "assortative.estimate": on(schools, assortative.estimate, "firm", "x1", "z1"),
    "assortative.ratios": on(
        lambda n: assortative.simulate.market(2_000 * n, alpha=(1, 1)).data,
        assortative.ratios,
        ["x1", "x2"],
        ["z1"],
        "firm",
    ),
    "transport.estimate": on(skills, transport.estimate, *SKILLS),
    "gaussian_ml": on(skills, transport.gaussian_ml, *SKILLS),
    "mardia": on(lambda n: skills(n)[SKILLS[1]], transport.mardia),
    "assign": assign,
    "wage_change": wage_change,
}
