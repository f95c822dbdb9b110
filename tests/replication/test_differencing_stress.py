"""Coverage of the logit estimators on designs that the package's simulators never draw.

Run with -s to print the table of docs/differencing.md.
"""

from itertools import product
from math import prod

import numpy as np
import pandas as pd
import pytest
from markets import draws, rate_error
from scipy.special import expit

import bikit as bk
from bikit import differencing as fd

THETA = 0.5
# Few values keep the dynamic logit quick.
LEVELS = {"skewed": [0.5, 2, 9], "discrete": [0, 1], "weak": [-0.1, 0.1]}


def covariate(rng, design, level):
    """Tied to the effects in every design. A weak one barely moves the outcome."""
    noise = rng.normal(size=level.shape)
    if design == "skewed":
        return np.exp(level / 3 + noise)
    if design == "discrete":
        return (level / 2 + noise > 1.4).astype(float)
    return (level / 2 + noise) * (0.1 if design == "weak" else 1.0)


def outcome(rng, index):
    return (rng.random(index.shape) < expit(index)).astype(int)


def careers(rng, design, n=1200, n_firms=30):
    """Skewed effects with sorting. Unequal: Zipf's law for firms, and 2 to 12 rows a worker."""
    rows = rng.geometric(0.5, n).clip(max=11) + 1 if design == "unequal" else np.full(n, 2)
    worker = np.repeat(np.arange(n), rows)
    size = 1 / np.arange(1, n_firms + 1) ** (design == "unequal")
    firm = rng.choice(n_firms, len(worker), p=size / size.sum())
    psi = rng.exponential(0.7, n_firms)
    psi -= psi.mean()
    alpha = np.bincount(worker, psi[firm]) / rows + rng.exponential(size=n) - 1
    level = alpha[worker] + psi[firm]
    x = covariate(rng, design, level)
    frame = pd.DataFrame({"worker": worker, "firm": firm, "x": x, "level": level})
    return frame.assign(y=outcome(rng, level + THETA * x))


def network_logit(rng, design):
    frame = careers(rng, design, *{"unequal": (250, 20), "small": (120, 3)}.get(design, ()))
    return fd.network_logit(bk.Panel(frame, outcome="y"), "x")


def conditional_logit(rng, design):
    frame = careers(rng, design, 100 if design == "small" else 600, n_firms=1)
    return fd.conditional_logit(frame, "x", group="worker", outcome="y")


def tetrad_logit(rng, design, two_sided=False):
    """Unequal: a few hubs, or few sellers for many buyers."""
    if two_sided:
        buyers, sellers = {"unequal": (150, 8), "small": (15, 12)}.get(design, (45, 30))
        i, j = np.divmod(np.arange(buyers * sellers), sellers)
    else:
        buyers, sellers = 0, 20 if design == "small" else 55
        i, j = np.triu_indices(sellers, 1)
    a = rng.exponential(1.2 if design == "unequal" else 0.5, buyers + sellers)
    level = a[i] + a[buyers + j] - 2 * a.mean()
    x = covariate(rng, design, level)
    table = pd.DataFrame({"i": i, "j": j, "x": x, "link": outcome(rng, level - 2.7 + THETA * x)})
    return fd.tetrad_logit(table, covariates="x", two_sided=two_sided)


def two_sided(rng, design):
    return tetrad_logit(rng, design, two_sided=True)


def dynamic_model(y, a, theta, x):
    lags = x[0], *y
    indices = (a + theta[0] * lags[t] + theta[1] * x[t + 1] for t in range(3))
    return prod(expit((2 * one - 1) * index) for one, index in zip(y, indices, strict=True))


def gmm(rng, design):
    """A dynamic logit, which has no conditional likelihood. Unequal: effects of -3 or 1."""
    n = 150 if design == "small" else 2000
    a = rng.choice([-3, 1], n) if design == "unequal" else rng.exponential(size=n) - 1
    x = covariate(rng, design, np.tile(a, (3, 1)))
    levels = np.array(LEVELS.get(design, [-1, 1]))
    x = levels[abs(x[..., None] - levels).argmin(axis=-1)]
    y = [outcome(rng, a)]
    for period in x:
        y.append(outcome(rng, a + THETA * y[-1] + THETA * period))
    frame = pd.DataFrame(np.vstack([y, x]).T, columns=["y0", "y1", "y2", "y3", "x1", "x2", "x3"])
    columns = {"observed": ["y1", "y2", "y3"], "covariates": ["y0", "x1", "x2", "x3"]}
    outcomes = list(product((0, 1), repeat=3))
    return fd.gmm(
        frame, dynamic_model, outcomes, {"lag": 0, "x": 0}, np.linspace(-4, 4, 17), **columns
    )


def partial_effect(rng, design):
    """Its covariate is binary by definition, so the designs change the effects and the signal."""
    n = 100 if design == "small" else 1500
    a = {"skewed": rng.lognormal(size=n) - 2, "unequal": rng.choice([-3, 1], n)}.get(design)
    a = np.repeat(rng.normal(size=n) if a is None else a, 2)
    x = (a / 2 + rng.normal(size=2 * n) > (1.4 if design == "discrete" else 0)).astype(int)
    theta, (i, t) = THETA / (10 if design == "weak" else 1), np.divmod(np.arange(2 * n), 2)
    frame = pd.DataFrame({"i": i, "t": t, "x": x, "y": outcome(rng, a + theta * x)})
    truth = (expit(a + theta) - expit(a))[::2][x[::2] != x[1::2]].mean()
    return fd.partial_effect(frame, "x", group="i", outcome="y", time="t"), truth


def trials(estimator, design, n):
    """A row for each sample and parameter. A refusal is a miss of the first parameter."""

    def experiment(rng):
        try:
            fit = estimator(rng, design)
        except (bk.NotIdentifiedError, bk.ConvergenceError):
            return pd.DataFrame({"covers": [False], "noted": False, "refused": True})
        fit, truth = fit if isinstance(fit, tuple) else (fit, THETA)
        table = fit.tidy().reset_index(drop=True)
        return pd.DataFrame(
            {
                "covers": (table["low"] < truth) & (truth < table["high"]),
                "noted": bool(fit.notes),
                "refused": False,
                "error": abs(table["estimate"] - truth),
                "length": table["high"] - table["low"],
            }
        )

    table = bk.montecarlo.run(experiment, n).astype(float)
    means = table.groupby(level=1).mean()
    # A normal error's mean size is 0.798 standard deviations, and the interval is 3.92 long.
    means["length"] *= 0.798 / 3.92 / means.pop("error")
    print(f"\n{estimator.__name__}, {design}:", means.round(3).to_dict("list"))
    return table, means


ESTIMATORS = [conditional_logit, network_logit, tetrad_logit, two_sided, gmm, partial_effect]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_intervals_cover_and_are_no_longer_than_the_errors_call_for(estimator):
    """Coverage of 92% to 97% and a length within a tenth, both up to Monte Carlo error."""
    n = draws(60 if estimator is gmm else 120, 600)
    designs = ["skewed", "discrete", "unequal", "weak"]
    each = pd.concat(trials(estimator, design, n)[1] for design in designs)
    for means, samples in (each, n), (each.groupby(level=0).mean(), 4 * n):
        assert (means["covers"] >= 0.92 - 2 * rate_error(0.92, samples)).all()
        assert (means["covers"] <= 0.97 + 2 * rate_error(0.97, samples)).all()
        assert (abs(np.log(means["length"])) <= 0.1 + 2 * 0.755 / np.sqrt(samples)).all()


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_a_small_sample_seldom_misses_without_a_note(estimator):
    table, _ = trials(estimator, "small", draws(60, 200))
    silent_miss = (table[["covers", "noted", "refused"]] == 0).all(axis=1)
    assert silent_miss.groupby("replication").any().mean() <= 0.10


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_notes_are_rare_with_a_normal_covariate(estimator):
    _, means = trials(estimator, "plain", draws(40, 100))
    assert (means["noted"] + means["refused"]).max() < 0.05


def test_close_roots_are_noted_and_the_robust_set_covers():
    """Everyone starts at zero, and the trend is such that a false root lies beside the true one."""
    truth = {"lag": 1.0, "trend": 0.3}

    def experiment(rng):
        a = rng.logistic(0, 0.8, 4000)
        frame = pd.DataFrame({"y0": np.zeros(len(a), int), "x1": 0, "x2": 1, "x3": 2})
        for t in range(3):
            frame[f"y{t + 1}"] = outcome(
                rng, a + truth["lag"] * frame[f"y{t}"] + truth["trend"] * t
            )
        columns = {"observed": ["y1", "y2", "y3"], "covariates": ["y0", "x1", "x2", "x3"]}
        outcomes, start = list(product((0, 1), repeat=3)), {"lag": 0.5, "trend": 0}
        fit = fd.gmm(frame, dynamic_model, outcomes, start, np.linspace(-4, 4, 17), **columns)
        pieces = fit.robust_set("lag")
        return {
            "noted": "weak_identification" in [note.kind for note in fit.notes],
            "roots": len(fit.roots),
            "Wald": abs(fit.params["lag"] - 1) < 1.96 * fit.std_errors["lag"],
            "covers": any(low < 1 < high for low, high in pieces),
            "length": sum(high - low for low, high in pieces),
        }

    n = draws(30, 100)
    table = bk.montecarlo.run(experiment, n)
    print("\nclose roots:", table.mean().round(3).to_dict())
    assert table["noted"].mean() >= 0.9 - 2 * rate_error(0.9, n)
    assert table["covers"].mean() == pytest.approx(0.95, abs=3 * rate_error(0.95, n))
    assert (
        table["length"].max() < 2
    )  # so that it never holds both no dependence and twice the truth
