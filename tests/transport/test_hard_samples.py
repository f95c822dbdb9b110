"""Weak signals, skewed skills, weights and clusters."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from markets import reference_file
from scipy import interpolate, optimize, stats

import bikit as bk
from bikit.transport import estimate, gaussian_ml, simulate, wage_change
from bikit.transport._profile import conditional_critical_value
from bikit.transport._search import descend

NAMES = "w", ["xc", "xm"], ["yc", "ym"]
PIAAC = "wage", ["numeracy", "literacy"], ["numeracy_use", "reading_use"]


@pytest.fixture(scope="module")
def frame():
    return simulate.market(1_500).data


@pytest.fixture(scope="module")
def piaac():
    return pd.read_csv(reference_file("piaac_belgium.csv"))


def skewed(seed=0, n=2_000):
    y, *errors = np.random.default_rng(seed).normal(size=(3, n, 2))
    x = np.exp(0.7 * y)
    wage = (x * np.log(x) - x) / 0.7 @ [0.5, 0.2] + errors[0][:, 0] / 2
    return pd.DataFrame(np.c_[wage, x, y + errors[1] / 2], columns=["w", "xc", "xm", "yc", "ym"])


def one_skill(slope, n=1_000):
    """Wages have curvature one, and the demand has exactly this slope in the sample."""
    x, *errors = np.random.default_rng(0).normal(size=(3, n))
    terms = np.vander(x, 4)
    noise = (
        np.transpose(errors) - terms @ np.linalg.lstsq(terms, np.transpose(errors), rcond=None)[0]
    )
    return pd.DataFrame({"x": x, "w": x**2 / 2 + noise[:, 0], "y": slope * x + noise[:, 1]})


def least_on_a_grid(problem):
    sizes = np.geomspace(1e-4, 1e3, 8)
    return min(problem.given(np.diag(a)).distance for a in product([*sizes, *-sizes], repeat=2))


def test_piaac_shows_no_complementarity(piaac):
    fit = estimate(piaac, *PIAAC)
    assert len(fit.at_boundary) == 2 and not fit.complementarity.any(axis=None)
    ends = fit.conf_int()
    assert (ends["low"][:2] == 0).all() and ends["high"][:2].between(0.01, 1).all()
    # With no curvature the wage is linear, and b is close to its least-squares slope.
    slopes = np.linalg.lstsq(piaac[PIAAC[1]].assign(one=1), piaac["wage"], rcond=None)[0][:2]
    assert (abs(fit.linear - slopes) < fit.std_errors[2:]).all()
    full = estimate(piaac, *PIAAC, diagonal=False)
    assert abs(full.complementarity).max(axis=None) < 1 and "singular" in full.notes[-1]


@pytest.mark.long
@pytest.mark.parametrize("seed", range(10))
def test_no_point_on_a_grid_beats_the_search_in_resamples_of_piaac(piaac, seed):
    resample = piaac.sample(frac=1, replace=True, random_state=seed)
    fit = estimate(resample, *PIAAC)
    problem, best, *_ = fit._minimum
    assert best.distance <= least_on_a_grid(problem) + 1e-3
    assert abs(fit.params).max() < 10
    full = estimate(resample, *PIAAC, diagonal=False)
    assert full.unbounded or abs(full.params).max() < 10


def test_a_descent_comes_back_from_infinity_with_the_other_sign():
    problem, best, *_ = estimate(one_skill(-0.5), "w", "x", "y")._minimum
    found, settled = descend(problem, problem.given(np.array([[0.3]])), 1e-9)
    assert settled and best.a < 0 and found.a == pytest.approx(best.a, rel=1e-3)


@pytest.mark.parametrize("slope", [0.03, -0.03])
def test_an_unbounded_complementarity_has_fiellers_set(slope):
    data = one_skill(slope)
    fit = estimate(data, "w", "x", "y", "sml", 2, convex=False)
    assert fit.params["x × y"] == pytest.approx(1 / slope, rel=1e-3)
    assert fit.unbounded == ("x × y", "x") and fit.std_errors.isna().all()
    assert "do not bound" in fit.notes[0]

    # (curvature - α·slope)² = χ² × its variance. The sandwich differs from these by about 5%.
    of_curvature, of_slope = 2 / len(data), 1 / len(data)
    roots = np.roots([slope**2 - 3.84 * of_slope, -2 * slope, 1 - 3.84 * of_curvature])
    (left, below), (above, right) = fit.profile_set("x × y")
    assert (left, right) == (-np.inf, np.inf)
    np.testing.assert_allclose([below, above], np.sort(roots), rtol=0.15)
    assert tuple(fit.conf_int().iloc[0]) == ((above, right) if slope > 0 else (left, below))
    assert fit.conf_int().loc["x"].tolist() == [-np.inf, np.inf]


def test_a_full_matrix_is_unbounded_if_a_demand_is_noise(frame):
    noise = frame.assign(ym=np.random.default_rng(0).normal(size=len(frame)))
    fit = estimate(noise, *NAMES, diagonal=False)
    assert len(fit.unbounded) == 6 and np.isinf(fit.conf_int()).all(axis=None)
    assert "do not bound A" in wage_change(fit, fit, log=False, market_size=50).notes[0]


@pytest.mark.parametrize("signal", [5, 30, 1e6])
def test_the_conditional_critical_value_against_simulation(signal):
    rng, value = np.random.default_rng(0), conditional_critical_value(0.95, 11, signal)
    own, others = rng.chisquare([[1], [10]], (2, 100_000))
    strength = max(signal + 10 - value, 0)  # at the end of the interval
    total = own + others + strength
    ratio = (total - 2 * strength + np.sqrt(total**2 - 4 * others * strength)) / 2
    assert abs(np.mean(ratio > value) - 0.05) < 4 * np.sqrt(0.05 * 0.95 / 100_000)


def test_the_spline_fit_is_that_of_scipys_b_splines():
    data = skewed().assign(w=lambda d: d["w"] - 0.2 * d["xm"] * (np.log(d["xm"]) - 1) / 0.7)
    x, w, y = data[["xc", "w", "yc"]].to_numpy().T
    knots = np.r_[[x.min()] * 4, np.quantile(x, [0.25, 0.5, 0.75]), [x.max()] * 4]
    splines = interpolate.BSpline(knots, np.eye(7), 3)

    def squares(alpha):
        design = np.block([[splines(x), 0 * x[:, None]], [splines(x, 1) / alpha, x[:, None] ** 0]])
        return np.linalg.lstsq(design, np.r_[w, y], rcond=None)[1][0]

    fit = estimate(data, "w", "xc", "yc", "sls", knots=3, convex=False)
    best = optimize.minimize_scalar(squares, bounds=(0.1, 2), options={"xatol": 1e-8})
    assert fit.params.iloc[0] == pytest.approx(best.x, abs=0.01 * fit.std_errors.iloc[0])


def test_a_spline_wage_is_convex_and_has_the_right_gradient():
    data = skewed(n=400)
    fit = estimate(data, *NAMES, knots=5)
    assert int(fit.diagnostics["binding constraints"]) > 0
    axes = [np.linspace(data[name].min(), data[name].max(), 60) for name in NAMES[1]]
    x = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    assert min(np.diff(fit.wage(x).reshape(60, 60), 2, axis=k).min() for k in (0, 1)) > -1e-7
    gradient = np.transpose([fit.wage(x + h) - fit.wage(x - h) for h in 1e-5 * np.eye(2)]) / 2e-5
    implied = fit.assignment(x) @ fit.complementarity.T + fit.linear
    np.testing.assert_allclose(gradient, implied, atol=1e-5)


def test_the_projection_on_convex_wages_is_exact_where_constraints_repeat():
    """Neighbouring pieces of a spline share constraints, which SciPy's quick solver can trip on."""
    x, *errors = np.random.default_rng(0).normal(size=(3, 3_000, 2))
    wage = np.log(np.cosh(4 * x)).sum(axis=1) / 8 + errors[0][:, 0]
    columns = np.c_[wage, x, np.tanh(4 * x) + errors[1] / 2]
    data = pd.DataFrame(columns, columns=["w", "xc", "xm", "yc", "ym"])
    objective = estimate(data, *NAMES, "sls", knots=5)._minimum.objective
    for a in product(np.geomspace(0.05, 2, 25), repeat=2):
        best = objective.given(np.diag(a))
        assert abs(best.gap @ (objective.target - best.gap)) < 1e-4  # a right angle
        assert (objective.sieve.convexity @ best.by_equation[:, 0]).min() > -1e-7


def test_a_stiff_sieve_is_noted_and_a_criterion_mends_it():
    stiff, chosen = (estimate(skewed(), *NAMES, degree=degree) for degree in (3, "bic"))
    assert (
        "degree='bic'" in stiff.notes[0]
        and 0.5 - stiff.params.iloc[0] > 4 * stiff.std_errors.iloc[0]
    )
    assert chosen.knots and not chosen.notes
    assert (abs(chosen.params - [0.5, 0.2, 0, 0]) < 4 * chosen.std_errors).all()


def test_a_criterion_passes_over_a_sieve_that_cannot_be_fitted():
    data = skewed()
    data.loc[0] = 60 * (np.log(60) - 1), 60, 60, np.log(60) / 0.7, np.log(60) / 0.7
    with pytest.raises(bk.DataError, match="collinear"):
        estimate(data, *NAMES, degree=6)
    assert "degree 6" in estimate(data, *NAMES, degree="bic").diagnostics["could not be fitted"]


def kinds(fit):
    return [note.kind for note in fit.notes]


def test_a_pile_of_wages_at_either_end_is_noted_and_rounding_is_not(frame):
    wage = frame["w"]
    for call in estimate, gaussian_ml:
        for end, limits in {"highest": (0, 0.97), "lowest": (0.03, 1)}.items():
            notes = call(frame.assign(w=wage.clip(*wage.quantile(limits))), *NAMES).notes
            assert notes[0].kind == "capped_wages" and f"the {end} wage" in notes[0]
    for coarse in wage.round(), pd.qcut(wage, 10, labels=False):
        assert "capped_wages" not in kinds(estimate(frame.assign(w=coarse), *NAMES))


def test_demands_in_the_wrong_order_reject_the_diagonal():
    data = simulate.market(noise=0.3).data
    assert "off_diagonal" in kinds(estimate(data, "w", ["xc", "xm"], ["ym", "yc"]))
    assert not estimate(data, "w", ["xc", "xm"], ["ym", "yc"], diagonal=False).notes


def test_the_covariance_gives_the_error_of_b_at_other_origins_of_the_demands(frame):
    """Adding one to a demand takes its complementarity off b."""
    for call in estimate, partial(gaussian_ml, variant="general"):
        test = call(frame, *NAMES).wald_test("xc = xc × yc")
        moved = call(frame.assign(yc=frame["yc"] + 1), *NAMES)
        assert test["statistic"] == pytest.approx(moved.wald_test("xc")["statistic"], rel=1e-3)


def test_ties_leave_fewer_knots(frame):
    coarse = frame.assign(xc=frame["xc"].round().clip(-2, 2), xm=frame["xm"].round().clip(-2, 2))
    fit = estimate(coarse, *NAMES, knots=4)
    assert fit.knots == 0 and fit.params.equals(estimate(coarse, *NAMES).params)


@pytest.mark.parametrize("method", ["sls", "sml"])
def test_whole_weights_are_repeated_rows_in_one_cluster(frame, method):
    counts = np.random.default_rng(0).integers(4, size=len(frame))
    weighted = estimate(frame.assign(n=counts / 7), *NAMES, method, weights="n")
    repeated = estimate(
        frame.loc[frame.index.repeat(counts)].reset_index(), *NAMES, method, cluster="index"
    )
    assert (abs(weighted.params - repeated.params) < 0.01 * weighted.std_errors).all()
    np.testing.assert_allclose(weighted.std_errors, repeated.std_errors, rtol=0.01)
    assert "zero weight" in weighted.diagnostics["dropped"]

    before = estimate(frame.assign(w=frame["w"] + 5 * frame["xc"].abs()), *NAMES)
    one, other = (wage_change(before, f, market_size=50).tidy() for f in (weighted, repeated))
    np.testing.assert_allclose(one["actual"], other["actual"], atol=2e-3)  # a gap between wages


def test_clustered_errors_are_a_jackknifes_with_students_t():
    data = simulate.market(3_000, noise=0.3).data
    data["job"] = pd.qcut(data["xc"], 12, labels=False)
    fit = estimate(data, *NAMES, "sls", 2, cluster="job")
    without = [estimate(data[data["job"] != k], *NAMES, "sls", 2).params for k in range(12)]
    jackknife = np.linalg.norm(np.subtract(without, fit.params.to_numpy()), axis=0)
    np.testing.assert_allclose(fit.std_errors, jackknife, rtol=0.05)  # one step for a whole fit
    half = fit.conf_int()["high"] - fit.params
    np.testing.assert_allclose(half, stats.t.ppf(0.975, 11) * fit.std_errors)
    assert "few clusters" in fit.notes[0]


def test_clusters_change_only_the_errors(frame):
    rng = np.random.default_rng(0)
    data = frame.assign(
        job=rng.integers(60, size=len(frame)), town=rng.integers(40, size=len(frame))
    )
    fit, plain = estimate(data, *NAMES, cluster=["job", "town"]), estimate(data, *NAMES)
    assert fit.params.equals(plain.params) and fit.efficient_std_errors is None
    assert fit.diagnostics["standard errors"] == "clustered by job (60) and town (40)"
    with pytest.raises(bk.DataError, match="one cluster"):
        estimate(frame.assign(job=1), *NAMES, cluster="job")
