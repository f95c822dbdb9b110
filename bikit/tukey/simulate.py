"""Simulated Tukey markets, and the Monte Carlo of Crippa (2025, section 6)."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from bikit import montecarlo
from bikit._base import checks, seeds
from bikit.panel import Panel, matches_of
from bikit.results import Simulation, critical_value
from bikit.tukey._inference import Moments, deltas

__all__ = ["cycles", "monte_carlo", "outcomes"]

_MEAN = np.array([1.0, 3.0, 1.0, 3.0])
_COVARIANCE = np.array([[2, 0, 1, 1], [0, 2, 1, 1], [1, 1, 2, 0], [1, 1, 0, 2]]) / 2


def outcomes(
    network: Panel,
    beta: float = 0.0,
    *,
    noise: float = 1.0,
    relevance: float = 0.8,
    heteroskedastic: bool = False,
    seed: seeds.Seed = 0,
) -> Simulation[Panel]:
    """Give each match of a network a Tukey outcome, with standard normal productivities.

    Parameters
    ----------
    network : Panel
        Only its matches are used.
    beta : float
    noise : float
        The errors' standard deviation.
    relevance : float
        The correlation of each instrument with the productivity that it stands for.
    heteroskedastic : bool
        Let the errors' variance be proportional to exp((α + ψ)/√2).
    seed : int or Generator

    Returns
    -------
    Simulation
        A panel with the instruments ``worker_signal`` and ``firm_signal``, and the true
        ``beta``, ``alpha`` and ``psi``.
    """
    sample = matches_of(network)
    beta = checks.between("beta", beta)
    noise = checks.between("noise", noise, 0)
    relevance = checks.between("relevance", relevance, -1, 1)
    graph = sample.graph
    rng = seeds.generator(seed, "outcomes")
    true, blur = rng.normal(size=(2, graph.n_nodes))
    signal = relevance * true + np.sqrt(1 - relevance**2) * blur
    alpha = true[graph.worker]
    psi = true[graph.firm_node]
    variance = np.exp(heteroskedastic * (alpha + psi) / np.sqrt(2))
    errors = noise * np.sqrt(variance / variance.mean()) * rng.normal(size=graph.n_matches)
    frame = sample.match_ids().assign(
        outcome=alpha + psi + beta * alpha * psi + errors,
        worker_signal=signal[graph.worker],
        firm_signal=signal[graph.firm_node],
    )
    truth = {
        "beta": beta,
        "alpha": pd.Series(true[: graph.n_workers], sample.workers),
        "psi": pd.Series(true[graph.n_workers :], sample.firms),
    }
    return Simulation(Panel(frame, outcome="outcome"), truth)


def _design(n_cycles: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Step 1: each cycle's two α and two ψ, higher first, and a uniform draw for its label."""
    values, vectors = np.linalg.eigh(_COVARIANCE)  # singular, so it has no Cholesky factor
    root = (vectors * np.sqrt(np.where(values > 1e-12, values, 0))) @ vectors.T
    drawn = _MEAN + rng.normal(size=(checks.whole("n_cycles", n_cycles), 4)) @ root
    return -np.sort(-drawn[:, :2]), -np.sort(-drawn[:, 2:]), rng.random(n_cycles)


def _theta(alpha: np.ndarray, psi: np.ndarray, beta: float) -> np.ndarray:
    worker = np.repeat(alpha, 2, axis=1)
    firm = np.tile(psi, 2)
    return worker + firm + checks.between("beta", beta) * worker * firm


def _signs(coin: np.ndarray, accuracy: float) -> np.ndarray:
    return np.where(coin < checks.between("accuracy", accuracy, 0, 1), 1.0, -1.0)


def cycles(
    n_cycles: int,
    beta: float = 0.0,
    *,
    noise: float = 1.0,
    accuracy: float = 1.0,
    seed: seeds.Seed = 0,
) -> Simulation[Panel]:
    """One sample from the paper's design: separate cycles, each of two workers and two firms.

    Parameters
    ----------
    n_cycles : int
        The paper's L.
    beta : float
    noise : float
        The errors' standard deviation, σ.
    accuracy : float
        The paper's p: the chance that ``worker_signal`` ranks a cycle's workers rightly.
        ``firm_signal`` is always right, so 1 gives the oracle labels and 0.5 useless ones.
    seed : int or Generator

    Returns
    -------
    Simulation
        As for `outcomes`.
    """
    rng = seeds.generator(seed, "outcomes")
    alpha, psi, coin = _design(n_cycles, rng)
    errors = checks.between("noise", noise, 0) * rng.normal(size=(n_cycles, 4))
    first = 2 * np.arange(n_cycles)[:, None]
    columns = {
        "worker": first + np.array([0, 0, 1, 1]),
        "firm": first + np.array([0, 1, 0, 1]),
        "outcome": _theta(alpha, psi, beta) + errors,
        "worker_signal": np.outer(_signs(coin, accuracy), [1, 1, -1, -1]),
        "firm_signal": np.tile([1.0, -1.0], 2 * n_cycles),
    }
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    truth = {"beta": beta, "alpha": pd.Series(alpha.ravel()), "psi": pd.Series(psi.ravel())}
    return Simulation(Panel(frame, outcome="outcome"), truth)


def monte_carlo(
    n_cycles: Sequence[int] = (100, 500, 1000, 5000),
    noise: Sequence[float] = (0.5, 1, 2),
    accuracy: Sequence[float] = (1, 0.85, 0.65, 0.5),
    *,
    replications: int = 10_000,
    level: float = 0.9,
    seed: seeds.Seed = 0,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """The paper's Tables 1 to 3, with the robust set beside them. The defaults are the paper's.

    Productivities and labels are drawn once for each number of cycles, and its cells share their
    errors. Another seed therefore moves a cell by more than its Monte Carlo error.

    Returns
    -------
    DataFrame
        Indexed by ``noise``, ``n_cycles`` and ``accuracy``.
        At β = 0: ``mse``, ``median_se`` (median squared error), the Wald interval's mean ``width``
        and ``median_width``, and the tests' ``size`` and ``robust_size``.
        At β = 1: the tests' ``power`` and ``robust_power`` against zero, and the ``coverage`` and
        ``robust_coverage`` of the two confidence sets.
    """
    z = critical_value(level)
    rng = seeds.generator(seed, "design")
    sigma = np.array([checks.between("noise", s, 0, ends=False) for s in np.atleast_1d(noise)])
    sizes = [checks.whole("n_cycles", n, 2) for n in np.atleast_1d(n_cycles)]
    shares = np.atleast_1d(accuracy)
    tables = [_cells(n, sigma, shares, z, replications, rng, n_jobs) for n in sizes]
    return pd.concat(tables).sort_index(ascending=[True, True, False])


def _cells(
    n_cycles: int,
    sigma: np.ndarray,
    accuracy: np.ndarray,
    z: float,
    replications: int,
    rng: np.random.Generator,
    n_jobs: int | None,
) -> pd.DataFrame:
    alpha, psi, coin = _design(n_cycles, rng)
    theta = np.array([_theta(alpha, psi, beta) for beta in (0, 1)])[:, None, None]
    signs = np.array([_signs(coin, p) for p in accuracy])

    def experiment(rng: np.random.Generator) -> np.ndarray:
        """Step 2, on the axes β, σ, p and cycle."""
        y = theta + sigma[:, None, None, None] * rng.normal(size=(n_cycles, 4))
        delta_1, delta_2 = deltas(np.moveaxis(y, -1, 0))
        return np.ravel(Moments.of(signs * delta_1, signs * delta_2))

    draws = montecarlo.run(experiment, replications, seed=rng, n_jobs=n_jobs).to_numpy()
    by_beta = draws.reshape(replications, len(Moments._fields), 2, -1).transpose(2, 1, 0, 3)
    null, alternative = map(Moments._make, by_beta)
    width = 2 * z * null.std_error
    by_draw = {
        "size": abs(null.beta) > z * null.std_error,
        "robust_size": abs(null.robust_statistic(0)) > z,
        "power": abs(alternative.beta) > z * alternative.std_error,
        "robust_power": abs(alternative.robust_statistic(0)) > z,
        "coverage": abs(alternative.beta - 1) <= z * alternative.std_error,
        "robust_coverage": abs(alternative.robust_statistic(1)) <= z,
    }
    columns = {
        "mse": (null.beta**2).mean(0),
        "median_se": np.median(null.beta**2, 0),
        "width": width.mean(0),
        "median_width": np.median(width, 0),
    } | {name: events.mean(0) for name, events in by_draw.items()}
    cells = product(sigma, [n_cycles], accuracy.astype(float))
    return pd.DataFrame(
        columns, pd.MultiIndex.from_tuples(cells, names=["noise", "n_cycles", "accuracy"])
    )
