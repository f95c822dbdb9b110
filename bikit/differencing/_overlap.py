"""Configurations that share an agent are dependent, and a variance must count each such pair."""

from collections.abc import Hashable, Iterable
from itertools import combinations

import numpy as np
import pandas as pd

from bikit._base import checks, distinct
from bikit._linear import clustered
from bikit.tables import encode

_FEW = 40  # below this, 95% intervals covered as little as 85% in simulations


def pooled_ids(frame: pd.DataFrame, columns: list[Hashable]) -> tuple[np.ndarray, int]:
    """Codes for columns in which an id means the same agent, and the number of agents."""
    codes, ids = encode(pd.concat([frame[c].astype(object) for c in columns]).infer_objects())
    return codes.reshape(len(columns), -1).T, len(ids)


def overlapping(parts: list[tuple[np.ndarray, np.ndarray]], n_agents: int) -> np.ndarray:
    """Σ ss' over every two configurations that share an agent, by inclusion and exclusion.

    Each part has the scores and the agents of some configurations, one a row.
    """
    meat = np.zeros((parts[0][0].shape[1],) * 2)
    parts = [(scores, np.sort(agents, axis=1)) for scores, agents in parts]
    for size in range(1, max(agents.shape[1] for _, agents in parts) + 1):
        subsets = [
            (scores, agents[:, columns])
            for scores, agents in parts
            for columns in combinations(range(agents.shape[1]), size)
        ]
        scores, members = map(np.concatenate, zip(*subsets, strict=True))
        key = members[:, 0]
        for column in members.T[1:]:
            key = (key if size == 2 else distinct(key)[1]) * n_agents + column
        meat -= (-1) ** size * clustered([key], scores)
    return meat


def by_agent(agents: Iterable[np.ndarray], scores: np.ndarray, n_agents: int) -> np.ndarray:
    """Each agent's total score. Each array names one agent of every configuration."""
    totals = np.zeros((n_agents, scores.shape[1]))
    for agent in agents:
        totals += np.column_stack([np.bincount(agent, column, n_agents) for column in scores.T])
    return totals


def rests_on_few(loads: np.ndarray, names: list[Hashable], agents: str) -> list[str]:
    """A note if few independent agents carry a parameter, however many configurations they form.

    ``loads`` has each agent's total of absolute scores. Unequal agents count for less: as many as
    equal ones of the same concentration.
    """
    worth = loads.sum(axis=0) ** 2 / (loads**2).sum(axis=0).clip(1e-300)
    if worth.min() >= _FEW:
        return []
    few = checks.examples(name for name, n in zip(names, worth, strict=True) if n < _FEW)
    return [
        f"The estimate of {few} rests on few {agents}, worth about {worth.min():.0f} of equal "
        "weight, so its interval may be too short. Use more data, merge a rare category, or take "
        "logs of a skewed covariate."
    ]
