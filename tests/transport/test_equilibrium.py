from itertools import permutations

import numpy as np
import pytest
from markets import unbiased
from scipy import optimize, stats

import bikit as bk
from bikit import transport

COV_X, COV_Y = np.array([[1, -0.4], [-0.4, 1]]), np.array([[1, -0.5], [-0.5, 1]])


def test_the_closed_form_at_section_6s_values():
    m, t = transport.gaussian_equilibrium([0.5, 0.2], COV_X, COV_Y)
    np.testing.assert_allclose(m, [[0.49276, -0.01746], [-0.01746, 0.19238]], atol=5e-6)
    np.testing.assert_allclose(t @ COV_X @ t.T, COV_Y)


@pytest.mark.parametrize("seed", range(8))
def test_the_assignment_is_optimal_stable_and_exhausts_the_surplus(seed):
    rng = np.random.default_rng(seed)
    x, y, a, b = (rng.normal(size=shape) for shape in ((7, 3), (7, 2), (3, 2), 3))
    surplus, workers = x @ a @ y.T + (x @ b)[:, None], np.arange(7)
    job, wages, profits = transport.assign(x, y, a, b)
    best = max(surplus[workers, jobs].sum() for jobs in permutations(workers))
    assert sorted(job) == list(workers) and surplus[workers, job].sum() == pytest.approx(best)
    assert (wages[:, None] + profits >= surplus - 1e-9).all()  # no pair would leave together
    assert wages.sum() + profits.sum() == pytest.approx(best)  # duality


def test_the_sample_equilibrium_approaches_the_closed_form():
    m, t = transport.gaussian_equilibrium([0.5, 0.2], COV_X, COV_Y)
    rng, gaps = np.random.default_rng(0), []
    for n in (40, 200, 1_000):
        x, y = (rng.multivariate_normal([0, 0], cov, n) for cov in (COV_X, COV_Y))
        job, wages, _ = transport.assign(x, y, [0.5, 0.2])
        gaps.append([np.mean((y[job] - x @ t.T) ** 2), np.var(wages - (x @ m * x).sum(axis=1) / 2)])
    assert (np.diff(gaps, axis=0) < 0).all() and (np.divide(gaps[-1], gaps[0]) < 0.25).all()


def test_the_designs_have_the_papers_distributions():
    x = transport.simulate.market(1_500, "gumbel").data
    assert stats.kstest(x["xc"], "norm").pvalue > 0.001
    tau = stats.kendalltau(x["xc"], x["xm"]).statistic
    assert abs(tau + (1 - 1 / 1.3)) < 4 * np.sqrt(4 / (9 * 1_500))
    for errors in ("normal", "gamma", "correlated", "mixture", "heteroskedastic"):
        frame, truth = transport.simulate.market(20_000, errors=errors)
        assert unbiased((frame - truth["equilibrium"])[["w", "yc", "ym"]]).all()


def test_appendix_d_surfaces():
    table = transport.simulate.wage_moments("gaussian", [0.2, 0.5, 1.0])
    m = transport.gaussian_equilibrium([1.0, 0.2], [[1, -0.2], [-0.2, 1]], [[1, -0.6], [-0.6, 1]])[
        0
    ]

    def experiment(rng):
        x = rng.multivariate_normal([0, 0], [[1, -0.2], [-0.2, 1]], 50_000)
        wages = (x @ m * x).sum(axis=1) / 2
        return {"skewness": stats.skew(wages), "variance": wages.var()}

    assert unbiased(bk.montecarlo.run(experiment, 20), table.loc[1.0, 0.2]).all()
    assert len(set(table["skewness"].idxmin())) == 1  # least where the complementarities are equal
    other = transport.simulate.wage_moments("gumbel", [0.2, 1.0], n=200)
    assert other["variance"].idxmax() == (1.0, 1.0)
    assert len(transport.plots.surfaces({"normal": table, "Gumbel": other}).axes) == 8


def test_mardia_against_the_n_by_n_formula_and_normal_scores():
    frame = transport.simulate.market(300, "mixture").data
    x = frame[["xc", "xm"]].to_numpy() - frame[["xc", "xm"]].mean().to_numpy()
    c = x @ np.linalg.solve(x.T @ x / 300, x.T)
    expected = [300 * (c**3).mean() / 6, ((c.diagonal() ** 2).mean() - 8) * np.sqrt(300 / 64)]
    np.testing.assert_allclose(transport.mardia(x)["statistic"], expected)
    scored = transport.normal_scores(frame, "xc")
    np.testing.assert_allclose(scored["xc"], stats.norm.ppf(stats.rankdata(frame["xc"]) / 301))
    assert scored["xm"].equals(frame["xm"])


def test_markets_that_cannot_be_solved():
    with pytest.raises(bk.DataError, match="400 GB of memory"):
        transport.assign(np.zeros(100_000), np.zeros(100_000), [1])
    with pytest.raises(bk.DataError, match="2 workers and 3 jobs"):
        transport.assign([1, 2], [1, 2, 3], [1])
    with pytest.raises(bk.DataError, match="invertible"):
        transport.gaussian_equilibrium([1, 0], COV_X, COV_Y)


@pytest.mark.parametrize("size", [1e4, 1e7, 1e12])
def test_one_huge_pair_leaves_the_others_matched_as_they_were(size):
    (x, y), a = np.random.default_rng(0).normal(size=(2, 100, 2)), np.array([0.5, 0.2])
    x[0] = y[0] = size
    others = optimize.linear_sum_assignment(x[1:] * a @ y[1:].T, maximize=True)[1]
    assert transport.assign(x, y, a).job.tolist() == [0, *(1 + others)]


@pytest.mark.parametrize("seed", range(3))
def test_very_skewed_traits_match_by_rank_at_stable_wages(seed):
    x, y = np.random.default_rng(seed).lognormal(0, 3.5, (2, 200))
    job, wages, profits = transport.assign(x, y, [1])
    assert (np.diff(y[job][x.argsort()]) > 0).all()
    assert (wages[:, None] + profits >= np.outer(x, y) * (1 - 1e-9) - 1e-9).all()
