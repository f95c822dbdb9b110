"""Simulated many-to-one markets, and the Monte Carlo of Diamond and Agarwal (2017, section 5)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bikit import montecarlo
from bikit._base import checks, seeds
from bikit.assortative._errors import both_sides
from bikit.assortative._estimate import estimate
from bikit.assortative._market import stable_match
from bikit.results import Simulation

__all__ = ["market", "monte_carlo"]

_DESIGNS = {1: ([1.0], [1.0]), 2: ([1.0, 2.0], [-1.0, 2.0])}


def market(
    n_firms: int = 500,
    capacity: int | tuple[int, int] = (1, 10),
    alpha: Sequence[float] = (1.0,),
    beta: Sequence[float] = (1.0,),
    *,
    worker_noise: float = 1.0,
    firm_noise: float = 1.0,
    errors: Any = "normal",
    skewed: bool = False,
    seed: seeds.Seed = 0,
) -> Simulation[pd.DataFrame]:
    """A stable match on the indices x'α + ε and z'β + η, with as many workers as places.

    Parameters
    ----------
    n_firms : int
    capacity : int, or (least, most)
        A range is drawn from uniformly.
    alpha, beta : sequence of float
        One coefficient for each trait. Traits are independent, with mean zero and variance one.
    worker_noise, firm_noise : float
        Multiply the errors. `estimate` then finds the coefficients divided by these.
    errors
        As in `estimate`.
    skewed : bool
        Make the first trait of each side exponential, where it would be normal.
    seed : int or Generator

    Returns
    -------
    Simulation
        A table with the columns ``firm``, ``x1``, … and ``z1``, …; and the true ``params``,
        ``worker_index`` and ``firm_index``.
    """
    least, most = capacity if isinstance(capacity, tuple) else (capacity, capacity)
    most = checks.whole("the largest capacity", most, checks.whole("capacity", least))
    rng = seeds.generator(seed, "market")
    places = rng.integers(least, most + 1, checks.whole("n_firms", n_firms))
    of_workers, of_firms = both_sides(errors)

    def traits(n: int, coefficients: Sequence[float], letter: str) -> pd.DataFrame:
        drawn = rng.normal(size=(n, np.size(coefficients)))
        if skewed:
            drawn[:, 0] = rng.exponential(size=n) - 1
        return pd.DataFrame(drawn).rename(columns=lambda k: f"{letter}{k + 1}")

    x = traits(places.sum(), alpha, "x")
    v = x @ np.ravel(alpha)
    v += checks.between("worker_noise", worker_noise, 0) * of_workers.draw(len(x), rng)
    z = traits(n_firms, beta, "z")
    u = z @ np.ravel(beta)
    u += checks.between("firm_noise", firm_noise, 0) * of_firms.draw(len(z), rng)
    frame = pd.DataFrame({"firm": stable_match(v, u, places)}).join(x).join(z, on="firm")
    params = pd.Series(np.r_[alpha, beta], frame.columns[1:], dtype=float)
    return Simulation(frame, {"params": params, "worker_index": v, "firm_index": u})


def monte_carlo(
    n_traits: int = 1,
    n_firms: int = 500,
    max_capacity: int = 10,
    *,
    replications: int = 500,
    seed: seeds.Seed = 0,
    n_jobs: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """One block of the paper's Table 1.

    ``options`` go to `estimate`. The paper's estimator is ``moments="paper", method="simulated",
    weighting="identity"``; it does not state its weights. Its traits have means of 1 and 2, which
    cancel from the difference between observed and predicted moments.

    Returns
    -------
    DataFrame
        By trait: ``truth``, ``bias``, ``rmse`` with its Monte Carlo ``rmse_error``, the mean
        ``std_error``, and the ``coverage`` of the 95% Wald interval.
    """
    checks.choice("n_traits", n_traits, _DESIGNS)
    alpha, beta = _DESIGNS[n_traits]

    def experiment(rng: np.random.Generator) -> pd.DataFrame:
        frame, truth = market(n_firms, (1, max_capacity), alpha, beta, seed=rng)
        true = truth["params"]
        names = list(true.index)
        fit = estimate(frame, "firm", names[:n_traits], names[n_traits:], seed=rng, **options)
        error = fit.params - true
        columns = {"truth": true, "bias": error, "square": error**2, "std_error": fit.std_errors}
        return pd.DataFrame(columns | {"coverage": abs(error) <= 1.959964 * fit.std_errors})

    groups = montecarlo.run(experiment, replications, seed=seed, n_jobs=n_jobs).groupby(level=1)
    table = groups.mean().assign(rmse=groups["square"].mean() ** 0.5)
    table["rmse_error"] = groups["square"].sem() / (2 * table["rmse"])
    return table[["truth", "bias", "rmse", "rmse_error", "std_error", "coverage"]].rename_axis(
        "trait"
    )
