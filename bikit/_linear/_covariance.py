"""Clustered covariances.

In go scores with one row an observation. Scores in one cluster may be dependent, so they are added
up before they are squared. With two ways of clustering, pairs of rows that share both would count
twice, and are taken off once (Cameron, Gelbach and Miller 2011).
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bikit._base import Names, distinct, listed
from bikit.errors import DataError
from bikit.tables import encode, get_column

FEW_CLUSTERS = 30


def clustered(keys: Sequence[np.ndarray], scores: np.ndarray) -> np.ndarray:
    """Σ SS', where S adds up the scores that have a key. Each array gives every score one key."""
    n = max(int(key.max(initial=0)) for key in keys) + 1
    if n > 4 * len(scores):
        keys = np.split(distinct(np.concatenate(keys))[1], len(keys))
    n = max(int(key.max(initial=0)) for key in keys) + 1
    sums = np.array([sum(np.bincount(key, column, n) for key in keys) for column in scores.T])
    return sums @ sums.T


@dataclass(frozen=True)
class Clusters:
    """One or two ways of grouping the rows, each as codes from zero."""

    names: list[Hashable]
    codes: list[np.ndarray]

    @classmethod
    def of(cls, frame: pd.DataFrame, cluster: Names) -> "Clusters":
        """From one or two columns that have no missing value."""
        if len(names := list(dict.fromkeys(listed(cluster)))) not in (1, 2):
            raise DataError(f"cluster must name one column or two, not {cluster!r}.")
        codes = [encode(get_column(frame, name, "group"))[0] for name in names]
        for name, code in zip(names, codes, strict=True):
            if not code.any():
                raise DataError(f"The column {name!r} makes one cluster, and errors take several.")
        return cls(names, codes)

    @property
    def count(self) -> int:
        """Of the coarser way. Intervals use Student's t with one degree of freedom less."""
        return min(int(code.max()) + 1 for code in self.codes)

    def describe(self) -> str:
        ways = zip(self.names, self.codes, strict=True)
        return "clustered by " + " and ".join(f"{name} ({code.max() + 1:,})" for name, code in ways)

    def notes(self) -> list[str]:
        """Unequal clusters count for less: as many as equal ones of the same concentration."""
        worth = min(len(code) ** 2 / (np.bincount(code) ** 2.0).sum() for code in self.codes)
        if worth >= FEW_CLUSTERS:
            return []
        return [
            f"There are few clusters: {self.count:,}, worth about {worth:.0f} of equal size. The "
            "standard errors are then noisy and tend to be too small. Cluster at a finer level if "
            "errors are independent there, or read the intervals as too short."
        ]

    def combine(self, covariance: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Apply a one-way covariance to each way. The sum gets no negative eigenvalue."""
        if len(self.codes) == 1:
            return covariance(self.codes[0])
        one, other = self.codes
        both = distinct(one * (other.max() + 1) + other)[1]
        ways = covariance(one) + covariance(other)
        size = np.sqrt(ways.diagonal()).clip(1e-150)  # so that the repair does not depend on units
        values, vectors = np.linalg.eigh((ways - covariance(both)) / np.outer(size, size))
        return (vectors * values.clip(0)) @ vectors.T * np.outer(size, size)

    def covariance(self, influence: np.ndarray) -> np.ndarray:
        """Of the sum of these rows, with the usual factor G/(G - 1) for G clusters."""
        return self.combine(lambda code: clustered([code], influence) * (1 + 1 / code.max()))
