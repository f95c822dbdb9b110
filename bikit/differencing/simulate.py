"""Simulated networks in which the covariate is correlated with the effects."""

import numpy as np
import pandas as pd

from bikit._base import checks, seeds
from bikit.panel import Matches, Panel, matches_of, panel_of
from bikit.results import Simulation

__all__ = ["ces", "dyads", "linear", "logit"]


def _outcomes(
    network: Matches, x: np.ndarray, y: np.ndarray, effects: np.ndarray, **truth: float
) -> Simulation[Panel]:
    sample = network.with_outcome(x, "x").with_outcome(y, "y")
    alpha, psi = np.split(effects, [network.n_workers])
    agents = {"alpha": pd.Series(alpha, network.workers), "psi": pd.Series(psi, network.firms)}
    return Simulation(panel_of(sample), truth | agents)


def linear(
    network: Panel, beta: float = 1.0, *, noise: float = 1.0, seed: seeds.Seed = 0
) -> Simulation[Panel]:
    """Give each row y = α + ψ + βx + ε, with normal α and ε, and skewed ψ.

    ψ is exponential, with mean zero and variance one. The covariate is (α + ψ)/2 plus a standard
    normal. Returns the panel with columns ``x`` and ``y``, and ``beta``, ``alpha`` and ``psi``.
    """
    sample = matches_of(network)
    graph = sample.graph
    rng = seeds.generator(seed, "outcomes")
    effects = np.r_[rng.normal(size=graph.n_workers), rng.exponential(size=graph.n_firms) - 1]
    level = (effects[graph.worker] + effects[graph.firm_node])[sample.match]
    x = level / 2 + rng.normal(size=len(level))
    errors = rng.normal(size=len(level))
    y = level + checks.between("beta", beta) * x + checks.between("noise", noise, 0) * errors
    return _outcomes(sample, x, y, effects, beta=beta)


def ces(
    network: Panel,
    gamma: float = 0.5,
    rho: float = 0.5,
    *,
    scale: float = 1.0,
    noise: float = 0.2,
    seed: seeds.Seed = 0,
) -> Simulation[Panel]:
    """Give each row the log wage y = ln λ + ln(ρα^γ + (1 - ρ)ψ^γ)/γ + ε of equation (4).

    The paper states this model and derives no estimator for it.

    Parameters
    ----------
    network : Panel
    gamma : float
        From -20 to 20. Zero gives the additive model (3), in ln α and ln ψ. Below it, log wages
        rise more with a worker's effect at better firms.
    rho : float
        The worker's weight, between zero and one.
    scale : float
        λ.
    noise : float
        The standard deviation of the normal ε. ln α and ln ψ are standard normal.
    seed : int or Generator

    Returns
    -------
    Simulation
        The panel with a column ``y``; the parameters, ``alpha`` and ``psi``; and
        ``worker_elasticity``, the mean over rows of ∂y/∂ln α. That of ψ is one minus this.
    """
    gamma = checks.between("gamma", gamma, -20, 20)
    noise = checks.between("noise", noise, 0)
    rho = checks.between("rho", rho, 0, 1, ends=False)
    scale = checks.between("scale", scale, 0, ends=False)
    sample = matches_of(network)
    rng = seeds.generator(seed, "outcomes")
    alpha = rng.lognormal(size=sample.n_workers)
    psi = rng.lognormal(size=sample.n_firms)
    gap = np.log(alpha[sample.worker] / psi[sample.firm])
    excess = rho * np.expm1(gamma * gap)  # ρ(α/ψ)^γ + 1 - ρ, less one: exact for a small γ too
    y = np.log(scale * psi[sample.firm]) + (np.log1p(excess) / gamma if gamma else rho * gap)
    y += noise * rng.normal(size=len(y))
    truth = {
        "gamma": gamma,
        "rho": rho,
        "scale": scale,
        "noise": noise,
        "alpha": pd.Series(alpha, sample.workers),
        "psi": pd.Series(psi, sample.firms),
        "worker_elasticity": float(np.mean((rho + excess) / (1 + excess))),
    }
    return Simulation(panel_of(sample.with_outcome(y, "y")), truth)


def logit(
    network: Panel,
    theta: float = 1.0,
    *,
    heterogeneity: float = 1.0,
    within_spells: bool = True,
    seed: seeds.Seed = 0,
) -> Simulation[Panel]:
    """Give each row a binary outcome with P(y = 1) = Λ(α + ψ + θx).

    Parameters
    ----------
    network : Panel
    theta : float
    heterogeneity : float
        The standard deviation of α + ψ. The covariate is half of that sum plus a standard normal.
    within_spells : bool
        Whether the covariate changes within a match. If not, only movers are informative.
    seed : int or Generator

    Returns
    -------
    Simulation
        The panel with columns ``x`` and ``y``, and the true ``theta``, ``alpha`` and ``psi``.
    """
    sample = matches_of(network)
    graph = sample.graph
    rng = seeds.generator(seed, "outcomes")
    spread = checks.between("heterogeneity", heterogeneity, 0) / np.sqrt(2)
    effects = spread * rng.normal(size=graph.n_nodes)
    level = (effects[graph.worker] + effects[graph.firm_node])[sample.match]
    own = rng.normal(size=sample.n_obs)
    x = level / 2 + (own if within_spells else own[sample.match])
    y = level + checks.between("theta", theta) * x + rng.logistic(size=len(x)) > 0
    return _outcomes(sample, x, y.astype(float), effects, theta=theta)


def dyads(
    n_agents: int,
    density: float = 0.1,
    theta: float = -1.0,
    *,
    heterogeneity: float = 0.7,
    seed: seeds.Seed = 0,
) -> Simulation[pd.DataFrame]:
    """An undirected network with P(link) = Λ(aᵢ + aⱼ + θ × distance).

    Agents lie on a line, and those far from its middle are the more sociable, which hides the
    effect of distance from an ordinary logit.

    Parameters
    ----------
    n_agents : int
        At most 5,000.
    density : float
        The expected share of pairs that are linked.
    theta : float
    heterogeneity : float
        The standard deviation of the effects.
    seed : int or Generator

    Returns
    -------
    Simulation
        A table with columns ``i``, ``j``, ``link`` and ``distance``; ``theta`` and ``effects``.
    """
    from scipy.optimize import brentq
    from scipy.special import expit

    n = int(checks.between("n_agents", checks.whole("n_agents", n_agents), 4, 5_000))
    density = checks.between("density", density, 0, 1, ends=False)
    rng = seeds.generator(seed, "dyads")
    place = rng.normal(size=n)
    effects = (abs(place) / 0.6 + rng.normal(size=n)) / np.sqrt(2)
    effects *= checks.between("heterogeneity", heterogeneity, 0)
    i, j = np.triu_indices(n, 1)
    distance = abs(place[i] - place[j])
    index = effects[i] + effects[j] + checks.between("theta", theta) * distance
    level = brentq(lambda c: expit(index + c).mean() - density, -700, 700)
    link = index + level + rng.logistic(size=len(i)) > 0
    table = pd.DataFrame({"i": i, "j": j, "link": link.astype(int), "distance": distance})
    return Simulation(table, {"theta": theta, "effects": pd.Series(effects + level / 2)})
