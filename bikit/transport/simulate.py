"""The designs of Kim and Lee (2026): section 6, Appendix D, and cohorts like section 7's."""

from collections.abc import Iterator, Sequence
from functools import cache
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bikit import montecarlo, tables
from bikit._base import checks, seeds
from bikit.errors import DataError
from bikit.results import Simulation
from bikit.transport._equilibrium import as_matrix, assign, curvature, gaussian_equilibrium
from bikit.transport._estimate import estimate
from bikit.transport._gaussian import gaussian_ml
from bikit.transport._normality import normal_scores

__all__ = ["cohorts", "market", "monte_carlo", "wage_moments"]

_SKILLS = ["xc", "xm"]
_DEMANDS = ["yc", "ym"]
_DESIGNS = {"gaussian": (-0.4, -0.5), "gumbel": (1.3, 1.4), "mixture": (0.4, 0.5)}
_ERRORS = ["normal", "gamma", "correlated", "mixture", "heteroskedastic"]
_SUBMARKET = 1_500


def _correlation(rho: float) -> np.ndarray:
    return np.array([[1, rho], [rho, 1]])


def _normal(n: int, covariance: Any, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=(n, len(covariance))) @ np.linalg.cholesky(covariance).T


def _gumbel(n: int, shape: float, rng: np.random.Generator) -> np.ndarray:
    """The Gumbel copula, as a mixture over a positive stable variable; the second margin
    flipped."""
    angle = rng.uniform(0, np.pi, n)
    a = 1 / shape
    stable = np.sin(a * angle) / np.sin(angle) ** shape
    stable *= (np.sin((1 - a) * angle) / rng.exponential(size=n)) ** (shape - 1)
    u = np.exp(-((rng.exponential(size=(n, 2)) / stable[:, None]) ** a))
    return np.column_stack([u[:, 0], 1 - u[:, 1]])


def _traits(n: int, design: str, parameter: float, rng: np.random.Generator) -> np.ndarray:
    if design == "gumbel":
        return ndtri(_gumbel(n, parameter, rng))
    drawn = _normal(n, _correlation(parameter), rng)
    if design == "gaussian":
        return drawn
    return np.where(rng.random((n, 1)) < 0.5, drawn + 1, drawn * [1, -1] - 1)


def _errors(x: np.ndarray, kind: str, rng: np.random.Generator) -> np.ndarray:
    n = len(x)
    sizes = np.array([2.0, 1, 1])
    if kind == "gamma":
        return sizes * (rng.exponential(size=(n, 3)) - 1)
    if kind == "correlated":
        return _normal(n, [[2, 1, 1], [1, 1, 0.5], [1, 0.5, 1]], rng)
    if kind == "mixture":  # weights of 3/4 and 1/4 give it mean zero
        shift = np.where(rng.random((n, 1)) < 0.75, 1, -3)
        return shift + _normal(n, [[1, 0.7, 0.7], [0.7, 1, 0.3], [0.7, 0.3, 1]], rng)
    spread = np.exp(np.tanh(x[:, :1]) - 0.35) if kind == "heteroskedastic" else 1
    return spread * sizes * rng.normal(size=(n, 3))


def _table(x: np.ndarray, outcomes: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        np.column_stack([outcomes[:, 0], x, outcomes[:, 1:]]), columns=["w", *_SKILLS, *_DEMANDS]
    )


def market(
    n: int = 3_000,
    design: str = "gaussian",
    errors: str = "normal",
    *,
    complementarity: Any = (0.5, 0.2),
    linear: Sequence[float] = (1.7, -0.4),
    noise: float = 1.0,
    seed: seeds.Seed = 0,
) -> Simulation[pd.DataFrame]:
    """A market in equilibrium, with wages and demands measured with error.

    Parameters
    ----------
    n : int
    design : {"gaussian", "gumbel", "mixture"}
        The distribution of skills and demands. The last two are solved by `assign`.
    errors : {"normal", "gamma", "correlated", "mixture", "heteroskedastic"}
        The first four are the paper's. In the last, the errors grow with ``xc``.
    complementarity : array
        A, or its diagonal.
    linear : sequence of float
    noise : float
        Multiplies all errors.
    seed : int or Generator

    Returns
    -------
    Simulation
        A table with the wage ``w``, skills ``xc`` and ``xm``, and demands ``yc`` and ``ym``; and
        the true ``complementarity``, ``linear`` and error-free ``equilibrium``.
    """
    checks.choice("design", design, _DESIGNS)
    checks.choice("errors", errors, _ERRORS)
    n = checks.whole("n", n)
    rng = seeds.generator(seed, "market")
    a = as_matrix(complementarity, 2, 2)
    of_skills, of_demands = _DESIGNS[design]
    x = _traits(n, design, of_skills, rng)
    if design == "gaussian":
        m, transport = gaussian_equilibrium(a, _correlation(of_skills), _correlation(of_demands))
        exact = np.column_stack([(x @ m * x).sum(axis=1) / 2 + x @ linear + 30, x @ transport.T])
    else:
        y = _traits(n, design, of_demands, rng)
        job, wages, _ = assign(x, y, a, linear)
        exact = np.column_stack([wages - wages.mean() + 30, y[job]])
    observed = exact + checks.between("noise", noise, 0) * _errors(x, errors, rng)
    truth = {
        "complementarity": pd.DataFrame(a, _SKILLS, _DEMANDS),
        "linear": pd.Series(linear, _SKILLS),
    }
    return Simulation(_table(x, observed), truth | {"equilibrium": _table(x, exact)})


def monte_carlo(
    design: str = "gaussian",
    errors: str = "normal",
    *,
    n: int = 3_000,
    replications: int = 1_000,
    draws_a_market: int = 1,
    degree: int = 3,
    seed: seeds.Seed = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """One of the paper's Tables III to V. The defaults give Table III.

    ``draws_a_market`` reuses each equilibrium with fresh errors, since solving it is the slow part.
    In the mixture design the Gaussian estimators get normal scores, as in the paper.

    Returns
    -------
    DataFrame
        By ``parameter`` and ``estimator``: ``bias`` and ``rmse``, their Monte Carlo errors, and
        the ``coverage`` of 95% intervals.
    """
    checks.choice("errors", errors, _ERRORS)
    each = checks.whole("draws_a_market", draws_a_market)
    names = "w", _SKILLS, _DEMANDS

    def one_sample(frame: pd.DataFrame, true: np.ndarray) -> Iterator[pd.DataFrame]:
        scores = normal_scores(frame, _SKILLS + _DEMANDS) if design == "mixture" else frame
        fits: dict = {"ML": gaussian_ml(scores, *names, "original")} if design == "gaussian" else {}
        fits["ML*"] = gaussian_ml(scores, *names)
        for method in "sml", "sls", "sgls":
            fits[method.upper()] = estimate(frame, *names, method, degree)
        for estimator, fit in fits.items():
            error = fit.params - true
            ends = fit.conf_int()
            covered = (ends["low"] <= true) & (true <= ends["high"])
            table = pd.DataFrame({"bias": error, "square": error**2, "coverage": covered})
            yield table.assign(parameter=error.index, estimator=estimator)

    def experiment(rng: np.random.Generator) -> pd.DataFrame:
        exact, truth = market(n, design, noise=0, seed=rng)
        x = exact[_SKILLS].to_numpy()
        outcomes = exact[["w", *_DEMANDS]].to_numpy()
        true = np.r_[np.diag(truth["complementarity"]), truth["linear"]]
        frames = [_table(x, outcomes + _errors(x, errors, rng)) for _ in range(each)]
        tables = pd.concat(table for frame in frames for table in one_sample(frame, true))
        return tables.groupby(["parameter", "estimator"], sort=False).mean()

    markets = ceil(checks.whole("replications", replications) / each)
    draws = montecarlo.run(experiment, markets, seed=seed, n_jobs=n_jobs)
    groups = draws.groupby(["parameter", "estimator"], sort=False)
    mean = groups.mean()
    rmse = mean["square"] ** 0.5
    return mean[["bias"]].assign(
        bias_error=groups["bias"].sem(),
        rmse=rmse,
        rmse_error=groups["square"].sem() / (2 * rmse),
        coverage=mean["coverage"],
    )


def cohorts(*, noise: float = 4.0, seed: seeds.Seed = 0) -> Simulation[dict[str, pd.DataFrame]]:
    """Two simulated cohorts, "1990/91" and "2009/10", calibrated to Tables VII and IX.

    Sizes, means, standard deviations and correlations are about those of Table VII, and the
    technology is the SML column of Table IX. The rest is our choice: cognitive traits are skewed
    to the right, a fifth of the demands' variance is error, the mean wage is 16, and ``noise`` is
    the standard deviation of its error. Each cohort is several markets of at most 1,500 workers.
    """
    rng = seeds.generator(seed, "cohorts")
    traits = tables.published("kim_lee_table_7").set_index(["period", "trait"])
    technology = tables.published("kim_lee_table_9").query("estimator == 'SML'").set_index("period")
    noise = checks.between("noise", noise, 0)
    frames = {}
    truth = {}
    for period, rho in (("1990/91", -0.40), ("2009/10", -0.52)):
        n = traits.loc[period, "n"].iloc[0]
        mean, sd = traits.loc[period, ["mean", "sd"]].to_numpy().T
        a, b = np.split(technology.loc[period, "estimate"].to_numpy(), 2)
        drawn = np.hstack([_normal(n, _correlation(r), rng) for r in (rho, -0.49 / 0.8)])
        drawn[:, ::2] = np.exp(0.2 * drawn[:, ::2])
        drawn = mean + sd * np.sqrt([1, 1, 0.8, 0.8]) * (drawn - drawn.mean(0)) / drawn.std(0)
        parts = []
        for rows in np.array_split(drawn, ceil(n / _SUBMARKET)):
            job, wages, _ = assign(rows[:, :2], rows[:, 2:], a, b)
            parts.append(np.column_stack([wages - wages.mean() + 16, rows[job, 2:]]))
        errors = rng.normal(size=(n, 3)) * np.r_[noise, sd[2:] * np.sqrt(0.2)]
        frames[period] = _table(drawn[:, :2], np.vstack(parts) + errors)
        truth[period] = np.r_[a, b]
    return Simulation(frames, {"params": pd.DataFrame(truth, ["xc × yc", "xm × ym", *_SKILLS])})


def wage_moments(
    design: str = "gaussian",
    values: Sequence[float] = (0.2, 0.4, 0.6, 0.8, 1.0),
    *,
    n: int = 1_000,
    seed: seeds.Seed = 0,
) -> pd.DataFrame:
    """Appendix D: the ``skewness`` and ``variance`` of wages over a grid of both complementarities.

    Parameters
    ----------
    design : {"gaussian", "gumbel", "uniform"}
        Normal traits, in closed form; or the Gumbel copula with normal or with uniform margins.
    values : sequence of float
        Positive values that each complementarity takes.
    n : int
        The size of the one simulated market that is solved at every point.
    seed : int or Generator
    """
    checks.choice("design", design, ["gaussian", "gumbel", "uniform"])
    if not len(values) or min(values) <= 0:
        raise DataError(f"values must be positive complementarities, not {values!r}.")
    rng = seeds.generator(seed, "market")
    x = _gumbel(n, 1.25, rng)
    y = _gumbel(n, 2.5, rng)
    if design == "gumbel":  # centred, since a stray mean would add a linear term
        x = ndtri(x) - ndtri(x).mean(axis=0)
        y = ndtri(y) - ndtri(y).mean(axis=0)

    @cache
    def second_and_third(ratio: float) -> tuple[float, float]:
        """The central moments of wages for A = diag(1, ratio). Scaling A only scales wages."""
        if design == "gaussian":
            skills = _correlation(-0.2)
            form = curvature(np.diag([1, ratio]), skills, _correlation(-0.6)) @ skills
            return np.trace(form @ form) / 2, np.trace(form @ form @ form)
        wages = assign(x, y, [1, ratio]).wages
        return wages.var(), np.mean((wages - wages.mean()) ** 3)

    grid = pd.MultiIndex.from_product([values, values], names=["cognitive", "manual"]).unique()
    rows = []
    for cognitive, manual in grid:
        second, third = second_and_third(round(manual / cognitive, 12))
        rows.append({"skewness": third / second**1.5, "variance": cognitive**2 * second})
    return pd.DataFrame(rows, grid)
