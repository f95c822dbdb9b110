from functools import partial
from itertools import combinations, product
from math import prod

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space
from scipy.optimize import minimize
from scipy.special import expit, ndtr, ndtri

import bikit as bk
from bikit import differencing as fd
from bikit.differencing._projection import Tables, project


def patterns(n):
    return list(product((0, 1), repeat=n))


def chance(y, indices, link=expit):
    return prod(link((2 * one - 1) * index) for one, index in zip(y, indices, strict=True))


def static(y, a, theta, x, link=expit):
    return chance(y, [a + theta * value for value in x], link)


def dynamic(y, a, theta, x):
    """x holds the initial outcome, and then each period's covariate."""
    lags = x[0], *y[:-1]
    return chance(y, [a + theta[0] * lags[t] + theta[1] * x[t + 1] for t in range(len(y))])


def people(n, periods, seed=0, lag=0.0):
    rng = np.random.default_rng(seed)
    x = rng.integers(3, size=(n, periods)) - 1.0
    a = x.mean(axis=1) + rng.exponential(size=n) - 1.3
    columns = {"y0": a + rng.logistic(size=n) > 0}
    for t in range(1, periods + 1):
        index = a + lag * columns[f"y{t - 1}"] + 0.7 * x[:, t - 1]
        columns |= {f"x{t}": x[:, t - 1], f"y{t}": index + rng.logistic(size=n) > 0}
    return pd.DataFrame(columns)


def two_periods(frame, model=static, start=0.0, **options):
    options = {"observed": ["y1", "y2"], "covariates": ["x1", "x2"]} | options
    return fd.gmm(frame, model, patterns(2), start, **options)


def test_it_agrees_with_network_logit_on_spells():
    frame = people(200, 3).assign(x2=lambda f: f["x2"] + np.sin(f.index))
    long = pd.wide_to_long(frame.drop(columns="y0").reset_index(), ["x", "y"], "index", "t")
    panel = bk.Panel(long.reset_index().assign(firm=0), worker="index", outcome="y")
    fit = fd.gmm(
        frame, static, patterns(3), 0, observed=["y1", "y2", "y3"], covariates=["x1", "x2", "x3"]
    )
    expected = fd.network_logit(panel, "x")
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-5)
    np.testing.assert_allclose(fit.std_errors, expected.std_errors, rtol=1e-3)
    assert fit.diagnostics["informative"] == f"{expected.counts['spells']} rows" and not fit.notes


@pytest.mark.parametrize(("kind", "size"), [("pairs", 2), ("loops", 3)])
def test_it_agrees_with_network_logit_on_movers_who_overlap(kind, size):
    """Configurations C and F. Routes are equally busy, so network_logit weights them alike."""
    frame = people(90, 2).drop(columns="y0").assign(x1=0, x2=lambda f: f["x2"] > 0).astype(int)
    frame = frame.rename_axis("worker").reset_index()
    route = frame["worker"] % 3 * (size == 3)
    frame = frame.assign(firm1=route, firm2=(route + 1) % size)
    long = pd.wide_to_long(frame, ["x", "y", "firm"], "worker", "t").reset_index()
    expected = fd.network_logit(bk.Panel(long, outcome="y"), "x", use=[kind])

    switchers = frame.query("y1 != y2")  # the others add only zeros
    routes = switchers.groupby("firm1").groups.values()
    teams = np.array([*(combinations(switchers.index, 2) if size == 2 else product(*routes))])
    rows = pd.concat(
        [frame.loc[t].reset_index().add_suffix(k) for k, t in enumerate(teams.T)], axis=1
    )
    firms = [0, 1, 0, 1] if size == 2 else [0, 1, 1, 2, 2, 0]

    def model(y, a, theta, x):
        return chance(y, [a[n // 2] + a[size + j] + theta * x[n] for n, j in enumerate(firms)])

    y, x = ([f"{v}{t}{k}" for k in range(size) for t in (1, 2)] for v in "yx")
    members = [f"worker{k}" for k in range(size)]
    fit = fd.gmm(
        rows, model, patterns(2 * size), 0, 2 * size, observed=y, covariates=x, members=members
    )
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-4)
    np.testing.assert_allclose(fit.std_errors, expected.std_errors, rtol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_moments_are_restrictions_that_hold_beyond_the_grid(seed):
    rng, outcomes = np.random.default_rng(seed), patterns(3)
    theta, x = rng.normal(size=2), np.r_[seed % 2, rng.normal(size=3)]
    tables = Tables(dynamic, outcomes, np.linspace(-4, 4, 40), x[None], theta)
    functions = project(tables, theta, np.ones(2)).functions[0]
    basis = fd.find_restrictions(partial(dynamic, x=x), outcomes, theta).functions.to_numpy()
    assert basis.shape[1] == 2 == np.linalg.matrix_rank(functions, 1e-4)  # Honoré and Weidner
    np.testing.assert_allclose(basis @ np.linalg.pinv(basis) @ functions, functions, atol=1e-7)
    for a in (-9, 0.3, 7):
        np.testing.assert_allclose(
            [dynamic(y, a, theta, x) for y in outcomes] @ functions, 0, atol=1e-8
        )


def test_a_dynamic_logit_is_recovered_from_any_start():
    columns = {"observed": ["y1", "y2", "y3"], "covariates": ["y0", "x1", "x2", "x3"]}
    frame = people(50_000, 3, lag=1.0)
    fit, *others = (
        fd.gmm(frame, dynamic, patterns(3), {"lag": lag, "x": x}, **columns)
        for lag, x in [(0, 0), (-2, 2), (3, -1)]
    )
    assert (abs(fit.params - [1.0, 0.7]) < 4 * fit.std_errors).all() and not fit.notes
    assert (fit.std_errors < 0.05).all() and list(fit.params.index) == ["lag", "x"]
    np.testing.assert_allclose(fit.moments.sum(), 0, atol=1e-3)
    for other in others:
        np.testing.assert_allclose(other.tidy(), fit.tidy(), rtol=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        lambda y, a, theta, x: expit((2 * np.array(y) - 1) * (a + theta * x)).prod(),
        lambda y, a, theta, x: np.prod([static([y[t]], a, theta, [x[t]]) for t in (0, 1)]),
        lambda y, a, theta, x: static(y, a, theta, x, lambda v: 1 - expit(-v)),
    ],
    ids=["fails on arrays", "wrong on arrays", "loses digits"],
)
def test_the_way_a_model_is_written_does_not_matter(model):
    frame = people(300, 2)
    np.testing.assert_allclose(two_periods(frame, model).tidy(), two_periods(frame).tidy(), 1e-4)


def test_effects_far_from_the_grid_are_noted_and_a_wider_grid_mends_it():
    frame = people(300, 2)
    far = frame.assign(x1=frame["x1"] + 40, x2=frame["x2"] + 40)
    assert "wider grid" in two_periods(far).notes[0]
    mended = two_periods(far, effects=np.linspace(-35, 5, 60))
    np.testing.assert_allclose(mended.tidy(), two_periods(frame).tidy(), 1e-3)
    assert not mended.notes


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        ({}, {"model": partial(static, link=ndtr)}, bk.NotIdentifiedError, "No restriction"),
        ({"x2": lambda f: f["x1"]}, {}, bk.NotIdentifiedError, "No restriction"),
        ({"y2": lambda f: f["y1"]}, {}, bk.NotIdentifiedError, "No restriction"),
        ({"x1": 0, "x2": 0}, {}, bk.NotIdentifiedError, "do not depend on 'theta'"),
        (
            {"x1": lambda f: f["y1"], "x2": lambda f: f["y2"]},
            {},
            bk.NotIdentifiedError,
            "runs away",
        ),
        (
            {},
            {"model": lambda y, a, t, x: static(y, a, t[0] + t[1], x), "start": [0, 0]},
            bk.NotIdentifiedError,
            r"theta\[1\].*apart from",
        ),
        ({"y1": 2}, {}, bk.DataError, r"hold \(2, "),
        ({"x1": "a"}, {}, bk.DataError, "'x1'"),
        ({}, {"covariates": ["C(x1)", "x2"]}, bk.DataError, r"C\(x1\)"),
        ({}, {"observed": "y1"}, bk.DataError, "an entry for each column"),
        ({}, {"start": np.nan}, bk.DataError, "start must be"),
        ({}, {"model": lambda y, a, t, x: 0.3}, bk.DataError, "add up to 1.2"),
        ({"i": 1, "j": 1}, {"members": ["i", "j"]}, bk.DataError, "members must differ"),
        (
            {"x1": np.arange(600)},
            {"model": lambda y, a, t, x: float(static(y, float(a), t, x))},
            bk.DataError,
            "may be an array",
        ),
    ],
)
def test_errors_say_why(change, options, error, message):
    with pytest.raises(error, match=message):
        two_periods(people(600, 2).assign(**change), **options)


def test_the_moments_do_not_jump_where_the_model_has_extra_restrictions():
    x = np.array([[0.0, -1, 0, 1]])
    tables, units = Tables(dynamic, patterns(3), np.linspace(-4, 4, 40), x, np.ones(2)), np.ones(2)
    near, at = (np.array([lag, 0.5]) for lag in (1e-3, 1e-11))
    usual = project(tables, near, units)
    assert usual.n_restrictions == 2 < project(tables, at, units).n_restrictions
    capped = project(tables, at, units, usual.n_restrictions)
    np.testing.assert_allclose(capped.functions, usual.functions, atol=0.01)


def bonuses(counts):
    """A dynamic logit with a trend, from how often each of the eight histories occurs."""
    frame = pd.DataFrame(np.repeat(patterns(3), counts, axis=0), columns=["y1", "y2", "y3"])
    frame = frame.assign(y0=0, x1=0, x2=1, x3=2)
    columns = {"observed": ["y1", "y2", "y3"], "covariates": ["y0", "x1", "x2", "x3"]}
    return fd.gmm(frame, dynamic, patterns(3), {"lag": 0.5, "trend": 0}, **columns)


def expected_counts(theta, n=5000):
    effects = 1.5 * ndtri(np.linspace(0.005, 0.995, 100))
    return np.array(
        [round(n * dynamic(y, effects, theta, [0, 0, 1, 2]).mean()) for y in patterns(3)]
    )


def statistic(counts, theta):
    """m'V⁻¹m, for any basis of the restrictions."""
    table = [dynamic(y, np.linspace(-4, 4, 30), theta, [0, 0, 1, 2]) for y in patterns(3)]
    phi = null_space(np.transpose(table))
    return counts @ phi @ np.linalg.solve(phi.T * counts @ phi, counts @ phi)


@pytest.mark.parametrize(("trend", "kind"), [(0.7, "weak_identification"), (-0.5, "several_roots")])
def test_another_root_is_found_and_shown(trend, kind):
    counts = np.random.default_rng(0).poisson(expected_counts([1, trend]))
    fit = bonuses(counts)
    assert [note.kind for note in fit.notes] == [kind] and len(fit.roots) == 2
    assert fit.roots.iloc[0].tolist() == fit.params.tolist()
    assert np.ptp(fit.roots["lag"]) > 0.1
    assert all(statistic(counts, theta) < 1e-5 for theta in fit.roots.to_numpy())
    assert f"({fit.roots['lag'][1]:.3g}, " in fit.notes[0]
    for lag in fit.roots["lag"]:
        assert any(low < lag < high for low, high in fit.robust_set("lag"))


def test_merged_roots_give_the_nearest_point_and_a_set_that_inverts_the_test():
    counts = expected_counts([1, 0.3]) + np.array([0, 0, 30, 0, 0, 0, 0, 0])
    fit = bonuses(counts)
    least = minimize(partial(statistic, counts), [1, 0.3], method="Nelder-Mead").fun
    assert 0.1 < least == pytest.approx(statistic(counts, fit.params.to_numpy()), abs=0.02)
    assert fit.std_errors.isna().all()
    assert [note.kind for note in fit.notes] == ["weak_identification"]
    [ends] = fit.robust_set("lag", 0.9)
    for lag in ends:
        profile = min(statistic(counts, [lag, trend]) for trend in np.linspace(-0.1, 0.7, 400))
        assert profile == pytest.approx(max(2.7055, least + 1), abs=0.03)
    with pytest.raises(bk.DataError, match="'lag', 'trend'"):
        fit.robust_set("slope")


def test_a_model_that_the_data_reject_is_not_blamed_on_separation():
    counts = expected_counts([1, 0.3]) + np.array([0, 0, 150, 0, 0, 0, 0, 0])
    with pytest.raises(bk.ConvergenceError, match="reject every θ"):
        bonuses(counts)


def test_with_one_parameter_the_set_inverts_the_score_test():
    frame = people(300, 2)
    change, switch = frame["x2"] - frame["x1"], frame["y1"] != frame["y2"]
    [ends] = two_periods(frame).robust_set("theta")
    for theta in ends:
        scores = switch * change * (frame["y2"] - expit(theta * change))
        assert scores.sum() ** 2 / (scores @ scores) == pytest.approx(3.8415, abs=1e-3)
