"""Configurations that share an agent are dependent, and a variance must count each such pair."""

from collections.abc import Hashable
from itertools import combinations

import numpy as np
import pandas as pd

from bikit._base import distinct
from bikit._linear import clustered
from bikit.tables import encode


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
