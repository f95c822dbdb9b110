"""Noiseless outcomes of each model on a given network."""

import numpy as np
import pandas as pd

from bikit._base import checks, seeds
from bikit.panel import Panel, matches_of
from bikit.results import Simulation

__all__ = ["outcomes"]


def outcomes(
    network: Panel, model: str, *, beta: float = 0.5, seed: seeds.Seed = 0
) -> Simulation[Panel]:
    """Draw productivities and give each match of a network its noiseless outcome.

    The truth follows the normalisation of `recover`: the first worker has α = 0 or, in the BLM
    model, the first firm has a = b = 1.

    Parameters
    ----------
    network : Panel
    model : {"twfe", "tukey", "blm", "seriation"}
        Seriation uses αψ + sin(α + ψ)/2 + α + ψ, which rises in both arguments and whose
        cross-derivative varies from match to match.
    beta : float
        The Tukey model's interaction.
    seed : int or Generator

    Returns
    -------
    Simulation
        A panel, and ``alpha`` with ``psi`` (and ``beta``), or with ``a`` and ``b``.
    """
    sample = matches_of(network)
    checks.choice("model", model, ["twfe", "tukey", "blm", "seriation"])
    graph = sample.graph
    rng = seeds.generator(seed, "outcomes")
    alpha = np.r_[0.0, rng.uniform(0, 2, graph.n_workers - 1)]
    psi, slope = np.c_[[1.0, 1.0], rng.uniform(0.5, 2.5, (2, graph.n_firms - 1))]
    x = alpha[graph.worker]
    z = psi[graph.firm]
    truth: dict[str, object] = {"alpha": pd.Series(alpha, sample.workers)}
    if model == "blm":
        theta = z + slope[graph.firm] * x
        truth |= {"a": pd.Series(psi, sample.firms), "b": pd.Series(slope, sample.firms)}
    else:
        theta = x + z
        truth["psi"] = pd.Series(psi, sample.firms)
    if model == "tukey":
        truth["beta"] = beta = checks.between("beta", beta)
        theta += beta * x * z
    if model == "seriation":
        theta += x * z + np.sin(x + z) / 2
    return Simulation(Panel(sample.match_ids().assign(outcome=theta), outcome="outcome"), truth)
