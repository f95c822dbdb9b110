from functools import partial

import numpy as np
import optimiser
import pandas as pd
import pytest
from markets import rate_error, unbiased

import bikit as bk
from bikit import transport
from bikit.transport import estimate, simulate

SKILLS, DEMANDS = ["xc", "xm"], ["yc", "ym"]
NAMES = ("w", SKILLS, DEMANDS)
METHODS = ["sls", "sml", "sgls"]


@pytest.fixture(scope="module")
def frame():
    return simulate.market(1_000, "gumbel", "correlated").data


def linear_market(a, seed=0, n=4_000):
    """Any dimensions: demands are linear in A'x, and the wage is the integral of Ay + b."""
    rng, (d, k) = np.random.default_rng(seed), a.shape
    x, b = rng.normal(size=(n, d)), np.linspace(1, -1, d)
    y = x @ a
    w = (y**2).sum(axis=1) / 2 + x @ b
    columns = ["w", *(f"x{j}" for j in range(d)), *(f"y{j}" for j in range(k))]
    values = np.column_stack([w + rng.normal(size=n), x, y + 0.5 * rng.normal(size=(n, k))])
    return pd.DataFrame(values, columns=columns), columns[1 : d + 1], columns[d + 1 :], b


@pytest.mark.parametrize("diagonal", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_a_general_optimiser_finds_the_same_estimate(frame, method, diagonal):
    fit = estimate(frame, *NAMES, method, 3, diagonal)
    weights = np.linalg.inv(fit.error_covariance(frame))
    other = optimiser.solve(frame, SKILLS, DEMANDS, method, 3, diagonal, weights)
    assert (abs(fit.params - other) < 0.01 * fit.std_errors).all()


def test_the_convexity_constraints_bind_and_hold():
    frame = simulate.market(200, noise=2, complementarity=[1.0, 0.8]).data
    fit, loose = (estimate(frame, *NAMES, "sls", 4, convex=convex) for convex in (True, False))
    assert int(fit.diagnostics["binding constraints"]) > 0
    other = optimiser.solve(frame, SKILLS, DEMANDS, "sls", 4)
    assert (abs(fit.params - other) < 0.01 * fit.std_errors).all()
    axes = [np.linspace(frame[name].min(), frame[name].max(), 30) for name in SKILLS]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)

    def least_bend(result):
        return min(np.diff(result.wage(grid).reshape(30, 30), 2, axis=k).min() for k in (0, 1))

    assert least_bend(fit) > -1e-9 > least_bend(loose)


def test_the_wage_has_the_gradient_that_the_assignment_implies(frame):
    fit, x = estimate(frame, *NAMES, diagonal=False), frame[SKILLS].to_numpy()[:9]
    gradient = np.transpose([fit.wage(x + h) - fit.wage(x - h) for h in 1e-5 * np.eye(2)]) / 2e-5
    implied = fit.assignment(x) @ fit.complementarity.T + fit.linear
    np.testing.assert_allclose(gradient, implied, atol=1e-6)


@pytest.mark.parametrize(
    "a",
    [
        [[0.8]],
        np.diag([1, 0.7, 0.5]),
        [[1, 0.3], [-0.2, 0.7]],
        [[1, 0.2], [0.3, 0.8], [0.5, -0.5]],
        [[1.0], [0.5]],
    ],
    ids=["1x1", "3x3", "full", "3x2", "2x1"],
)
def test_any_dimensions_recover_the_truth(a):
    a = np.array(a)
    frame, skills, demands, b = linear_market(a)
    fit = estimate(frame, "w", skills, demands, diagonal=False)
    assert (abs(fit.params - np.r_[a.ravel(), b]) < 4 * fit.std_errors).all()
    assert fit.std_errors.max() < 0.1


def test_more_demands_than_skills():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2, 5_000)
    exact = pd.DataFrame({"w": x**2 / 2 + x**3 / 6 + x, "y0": x, "y1": x**2})
    frame = (exact + 0.1 * rng.normal(size=exact.shape)).assign(x=x)
    fit = estimate(frame, "w", "x", ["y0", "y1"], diagonal=False)
    assert (abs(fit.params - [1, 0.5, 1]) < 4 * fit.std_errors).all()
    assert fit.std_errors.max() < 0.1


def test_row_order_shifts_and_scales(frame):
    for method in METHODS:
        fit = estimate(frame, *NAMES, method)
        mixed = estimate(frame.sample(frac=1, random_state=0), *NAMES, method)
        np.testing.assert_allclose(mixed.tidy(), fit.tidy(), atol=1e-5)
    moved = frame.assign(w=3e6 * frame["w"] + 1, xc=2 * frame["xc"] - 5e4, ym=frame["ym"] / 4)
    general = partial(transport.gaussian_ml, variant="general")
    for call in (estimate, partial(estimate, method="sml"), general):
        expected = call(frame, *NAMES).tidy().mul([1.5e6, 12e6, 1.5e6, 3e6], axis=0)
        gap = (call(moved, *NAMES).tidy() - expected).div(expected["std_error"], axis=0)
        assert gap.abs().max(axis=None) < 1e-3  # where the searches stop


def test_estimators_that_depend_on_units_say_so(frame):
    assert "all but ignores" in estimate(frame.assign(w=1e4 * frame["w"]), *NAMES, "sls").notes[0]
    for factor in (0.25, 3):
        with pytest.raises(bk.DataError, match="variance one"):
            transport.gaussian_ml(frame.assign(yc=factor * frame["yc"]), *NAMES)
    assert (
        "variance one" in transport.gaussian_ml(frame.assign(yc=frame["yc"] / 1.5), *NAMES).notes[0]
    )
    assert not transport.gaussian_ml(frame, *NAMES).notes


def test_gls_learns_a_positive_definite_variance_and_gains_from_it():
    frame = simulate.market(20_000, errors="heteroskedastic").data
    fit = estimate(frame, *NAMES)
    sigma = fit.error_covariance([[-1.5, 0], [1.5, 0], [50, -50]])
    assert np.linalg.eigvalsh(sigma).min() > 0 and sigma[1, 0, 0] > 10 * sigma[0, 0, 0]
    assert (fit.std_errors < estimate(frame, *NAMES, "sls").std_errors).all()


def test_theorems_2_and_3_agree_where_the_series_can_fit_the_variance():
    fit = estimate(simulate.market(50_000, errors="correlated").data, *NAMES)
    np.testing.assert_allclose(fit.efficient_std_errors, fit.std_errors, rtol=0.15)


def test_an_information_criterion_picks_the_degree():
    assert estimate(simulate.market().data, *NAMES, degree="bic").degree == 2  # a quadratic wage
    bent = estimate(simulate.market(1_500, "mixture", noise=0.1).data, *NAMES, "sls", "bic")
    assert bent.degree > 2 and bent.criteria["bic"].idxmin() == bent.degree


@pytest.mark.long
def test_a_complementarity_at_the_boundary_is_flagged_and_profiled():
    def experiment(rng):
        frame = simulate.market(500, complementarity=[0.5, 0.02], seed=rng).data
        fit = estimate(frame, *NAMES, "sls", 2)
        low, high = fit.conf_int().loc["xm × ym"]
        if flagged := bool(fit.at_boundary):
            assert fit.params["xm × ym"] == low == 0 and np.isnan(fit.std_errors["xm × ym"])
            assert "at_boundary" in [note.kind for note in fit.notes]
        return {"flagged": flagged, "covered": low <= 0.02 <= high}

    rates = bk.montecarlo.run(experiment, 100).mean()
    assert rates["flagged"] > 0.2 and rates["covered"] > 0.95 - 4 * rate_error(0.95, 100)


def test_inside_the_profile_interval_is_close_to_walds():
    fit = estimate(simulate.market(20_000).data, *NAMES)
    gap = fit.conf_int().loc["xc × yc"] - np.array(fit.profile_interval("xc × yc"))
    assert abs(gap).max() < 0.1 * fit.std_errors["xc × yc"]


@pytest.mark.parametrize(
    ("variant", "errors"), [("corrected", "normal"), ("general", "correlated")]
)
def test_gaussian_ml_is_unbiased_in_its_own_model(variant, errors):
    def experiment(rng):
        fit = transport.gaussian_ml(simulate.market(errors=errors, seed=rng).data, *NAMES, variant)
        return (fit.params - [0.5, 0.2, 1.7, -0.4]) / fit.std_errors

    assert unbiased(bk.montecarlo.run(experiment, 40)).all()


def test_each_source_of_wage_change_is_told_from_the_others():
    def fitted(**technology):
        return estimate(simulate.market(5_000, noise=0.01, **technology).data, *NAMES, "sls", 2)

    base = fitted()
    changes = {"task_biased": {"complementarity": [2, 0.2]}, "skill_biased": {"linear": (3, -0.4)}}
    for source, technology in changes.items():
        change = transport.wage_change(base, fitted(**technology))
        table, parts = change.tidy(), change.contributions()
        size = table["actual"].abs().max()
        assert (table["predicted"] - table["actual"]).abs().max() < 0.05 * size
        np.testing.assert_allclose(parts.sum(axis=1), table["predicted"], atol=1e-12)
        assert parts.drop(columns=source).abs().max(axis=None) < 0.15 * size
    assert len(change.plot().axes) == 4


def test_data_that_cannot_be_used(frame):
    with pytest.raises(bk.DataError, match="'xm' is collinear"):
        estimate(frame.assign(xm=1 - 2 * frame["xc"]), *NAMES)
    with pytest.raises(bk.DataError, match="25 rows are too few for degree 3"):
        estimate(frame.head(25), *NAMES)
    with pytest.raises(bk.DataError, match="'xc' takes too few values"):
        estimate(frame.assign(xc=frame["xc"] > 0), *NAMES)
    with pytest.raises(bk.DataError, match="limits are 625 terms"):
        estimate(frame, *NAMES, degree=40)
    with pytest.raises(bk.DataError, match="diagonal=False"):
        estimate(frame, "w", SKILLS, "yc")
