"""Simulated wages on a network, and markets in which workers choose their moves."""

import numpy as np
import pandas as pd

from bikit._base import checks, seeds
from bikit.akm import _components
from bikit.errors import DataError
from bikit.network import careers
from bikit.panel import Panel, matches_of, panel_of
from bikit.results import Simulation

__all__ = ["auctions", "selection", "true_components", "wages"]


def _standard(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    spread = _components.variance(values, weights) ** 0.5
    return (values - np.average(values, weights=weights)) / (spread if spread > 1e-12 else 1.0)


def wages(
    network: Panel,
    *,
    firm_sd: float = 0.155,
    worker_sd: float = 0.33,
    sorting: float = 0.28,
    size_premium: float = 0.4,
    noise: float = 0.13,
    heteroskedasticity: float = 1.0,
    persistence: float = 0.0,
    n_groups: int | None = None,
    dispersion: float = 0.0,
    seed: seeds.Seed = 0,
    noise_seed: seeds.Seed | None = None,
) -> Simulation[Panel]:
    """Give each row of a network the wage α + ψ + ε. The defaults are close to Veneto's.

    Parameters
    ----------
    network : Panel
    firm_sd, worker_sd : float
        The standard deviations of ψ and α over rows.
    sorting : float
        The correlation of a worker's α with the mean ψ of that worker's rows.
    size_premium : float
        About the correlation, over rows, of ψ with log firm size.
    noise : float
        The errors' root mean square.
    heteroskedasticity : float
        The errors' variance is proportional to the firm's rows to the power of minus half of this.
    persistence : float
        The share of the errors' variance that is a match effect, common to a match's rows.
    n_groups : int, optional
        Put firms on this many evenly spaced rungs, without a size premium.
    dispersion : float
        With groups, the share of var_firm that lies within them.
    seed : int or Generator
        For the effects and, unless ``noise_seed`` is given, the errors.
    noise_seed : int or Generator, optional
        Vary this alone to redraw the errors in a fixed market.

    Returns
    -------
    Simulation
        The network's panel with the outcome ``wage``, and the true ``alpha`` and ``psi``; with
        groups, also each firm's ``group``.
    """
    sample = matches_of(network)
    graph, rng = sample.graph, seeds.generator(seed, "effects")
    sorting = checks.between("sorting", sorting, -1, 1)
    premium = checks.between("size_premium", size_premium, -1, 1)
    persistence = checks.between("persistence", persistence, 0, 1)
    size, tenure = np.bincount(sample.firm), np.bincount(sample.worker)
    psi, alpha = rng.normal(size=graph.n_firms), rng.normal(size=graph.n_workers)
    truth = {}
    if n_groups is None:
        psi = premium * _standard(np.log(size), size) + np.sqrt(1 - premium**2) * psi
    else:
        group = rng.permutation(graph.n_firms) % checks.whole("n_groups", n_groups)
        inside = checks.between("dispersion", dispersion, 0, 1)
        psi = np.sqrt(1 - inside) * _standard(group, size) + np.sqrt(inside) * psi
        truth["group"] = pd.Series(group, sample.firms)
    psi = _standard(psi, size)
    employers = _standard(np.bincount(sample.worker, psi[sample.firm]) / tenure, tenure)
    alpha = _standard(sorting * employers + np.sqrt(1 - sorting**2) * alpha, tenure)
    psi *= checks.between("firm_sd", firm_sd, 0)
    alpha *= checks.between("worker_sd", worker_sd, 0)

    rng = seeds.generator(seed if noise_seed is None else noise_seed, "errors")
    variance = size[sample.firm] ** (-checks.between("heteroskedasticity", heteroskedasticity) / 2)
    errors = np.sqrt(persistence) * rng.normal(size=graph.n_matches)[sample.match]
    sample.single("Simulating wages")
    errors += np.sqrt(1 - persistence) * rng.normal(size=sample.n_obs)
    errors *= checks.between("noise", noise, 0) * np.sqrt(variance / variance.mean())
    wage = alpha[sample.worker] + psi[sample.firm] + errors
    truth |= {"alpha": pd.Series(alpha, sample.workers), "psi": pd.Series(psi, sample.firms)}
    return Simulation(panel_of(sample.with_outcome(wage, "wage")), truth)


def true_components(panel: Panel, truth: dict[str, pd.Series]) -> pd.Series:
    """The components of the true effects over a panel's rows, such as ``result.panel``."""
    sample = matches_of(panel)
    alpha, psi = truth["alpha"].reindex(sample.workers), truth["psi"].reindex(sample.firms)
    if alpha.isna().any() or psi.isna().any():
        raise DataError("The panel has agents that the truth lacks. Use the same simulation.")
    alpha, psi = alpha.to_numpy()[sample.worker], psi.to_numpy()[sample.firm]
    signal = _components.moments(psi, alpha, sample.weights)
    noise = _components.variance(sample.y - alpha - psi, sample.weights)
    return _components.table({"truth": signal}, noise + _components.SIGNAL @ signal)["truth"]


def selection(
    n_workers: int = 20_000,
    n_firms: int = 10,
    *,
    match_sd: float = 0.15,
    on_match: float = 0.0,
    on_shock: float = 0.0,
    noise: float = 0.1,
    n_periods: int = 2,
    seed: seeds.Seed = 0,
) -> Simulation[Panel]:
    """A market for Kline's Propositions 1 and 2, in which workers decide whether to move.

    Worker i would earn α + ψ + m + ε at a firm, where the match effect m is fixed for the pair
    and ε is new each period. Halfway through, each gets an offer from a random other firm, and
    tends to accept if its ψ is higher. That much is allowed by the AKM model.

    Parameters
    ----------
    n_workers, n_firms : int
        Firm effects are evenly spaced from -0.25 to 0.25.
    match_sd : float
        The standard deviation of m.
    on_match : float
        How much the gain in m counts in the decision, relative to the gain in ψ. Unless this is
        zero, Assumption 4 and Proposition 2 fail.
    on_shock : float
        How much a low ε in the last period before the offer pushes a worker out. Unless this is
        zero, Assumption 2 and both propositions fail.
    noise : float
        The standard deviation of ε.
    n_periods : int
    seed : int or Generator

    Returns
    -------
    Simulation
        A panel; ``alpha`` and ``psi``, whose differences are the average effects for everyone;
        and ``effect_on_movers``, the mean causal effect among those who took each edge.
    """
    n, n_firms = checks.whole("n_workers", n_workers), checks.whole("n_firms", n_firms, 2)
    n_periods, rng = checks.whole("n_periods", n_periods, 2), seeds.generator(seed, "selection")
    psi, origin = np.linspace(-0.25, 0.25, n_firms), rng.integers(n_firms, size=n)
    offer = (origin + rng.integers(1, n_firms, size=n)) % n_firms
    alpha = 0.5 * psi[origin] + rng.normal(0, 0.3, n)
    old, new = rng.normal(0, checks.between("match_sd", match_sd, 0), (2, n))
    shocks = rng.normal(0, checks.between("noise", noise, 0), (n, n_periods))
    gain = psi[offer] - psi[origin]
    appeal = gain + checks.between("on_match", on_match) * (new - old)
    appeal -= checks.between("on_shock", on_shock) * shocks[:, n_periods // 2 - 1]
    moves = appeal + rng.logistic(-0.1, 0.15, n) > 0
    moved = moves[:, None] & (np.arange(n_periods) >= n_periods // 2)
    firm = np.where(moved, offer[:, None], origin[:, None])
    wage = alpha[:, None] + psi[firm] + np.where(moved, new[:, None], old[:, None]) + shocks
    effects = pd.DataFrame({"origin": origin, "destination": offer, "effect": gain + new - old})
    truth = {
        "alpha": pd.Series(alpha),
        "psi": pd.Series(psi),
        "effect_on_movers": effects[moves].groupby(["origin", "destination"])["effect"].mean(),
    }
    frame = careers(list(firm.T)).assign(wage=wage.ravel())
    return Simulation(Panel(frame, outcome="wage", time="period"), truth)


def auctions(
    n_workers: int = 5_000,
    n_firms: int = 200,
    *,
    bargaining: float = 0.5,
    offers: float = 3.0,
    n_hires: int = 4,
    noise: float = 0.1,
    seed: seeds.Seed = 0,
) -> Simulation[Panel]:
    """Hiring wages set by sequential auctions (Kline 2024, section 6.1).

    Workers meet firms at random, and move when the new firm is more productive. With b the
    bargaining power, κ the offers and F̄ the share of firms above, a firm of productivity p has

        ψ = b ln p + I(p),   λ = (1 - b) ln p - I(p),   I(p) = ∫ (1 - b)²κF̄/(1 + κbF̄) d ln p,

    where the integral runs upwards from p. Unemployment acts as a firm just below the lowest.

    Parameters
    ----------
    n_workers, n_firms : int
        Log productivities are evenly spaced quantiles of a normal with standard deviation 0.3.
    bargaining : float
        The workers' bargaining power, from 0 to 1.
    offers : float
        κ: the offers that a worker expects for each layoff.
    n_hires : int
        For each worker.
    noise : float
        The errors' standard deviation.
    seed : int or Generator

    Returns
    -------
    Simulation
        A panel whose column ``came_from`` is missing after unemployment; and each firm's ``psi``,
        ``lambda`` and ``log_productivity``, the ``unemployment`` effect, and ``alpha``.
    """
    from scipy.special import ndtri

    n, n_firms = checks.whole("n_workers", n_workers), checks.whole("n_firms", n_firms, 2)
    power = checks.between("bargaining", bargaining, 0, 1)
    kappa = checks.between("offers", offers, 0)
    rng = seeds.generator(seed, "auctions")
    log_p = 0.3 * ndtri((np.arange(n_firms) + 0.5) / n_firms)
    log_p = np.r_[log_p[0] - 0.05, log_p]  # rung 0 is unemployment
    above = 1 - np.arange(n_firms + 1) / n_firms
    slope = (1 - power) ** 2 * kappa * above / (1 + kappa * power * above)
    option = np.cumsum((slope * np.r_[np.diff(log_p), 0])[::-1])[::-1]
    psi, lam = power * log_p + option, (1 - power) * log_p - option

    rung, origins, destinations = np.zeros(n, dtype=int), [], []
    for _ in range(checks.whole("n_hires", n_hires)):
        rung = rung * (rng.random(n) * (1 + kappa * above[rung]) >= 1)  # laid off before poached
        origins.append(rung)
        destinations.append(rung := rng.integers(rung + 1, n_firms + 1))
    frame = careers(destinations).rename(columns={"period": "hire"})
    origin = np.ravel(origins, "F")
    alpha = rng.normal(0, 0.3, n)
    wage = alpha[frame["worker"]] + psi[frame["firm"]] + lam[origin]
    frame["came_from"] = pd.Series(origin, dtype="Int64").where(origin > 0)
    frame["wage"] = wage + rng.normal(0, checks.between("noise", noise, 0), len(frame))
    firms = {"psi": psi, "lambda": lam, "log_productivity": log_p}
    truth = {name: pd.Series(values).iloc[1:] for name, values in firms.items()}
    truth |= {"unemployment": float(lam[0]), "alpha": pd.Series(alpha)}
    return Simulation(Panel(frame, outcome="wage", time="hire"), truth)
