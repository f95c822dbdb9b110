"""The variance of a sum of scores, of which some depend on each other.

Each row of scores has members: its cluster, the workers of a configuration, the matches of a
cycle. Rows without a common member are independent, so the variance is Σ ss' over every two rows
that share one. Adding the scores up by member and squaring counts such a pair once for each member
that it shares. Inclusion and exclusion, over the sets of members, leaves it counted once. For two
ways of clustering that is the formula of Cameron, Gelbach and Miller (2011).
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations, product
from math import comb, isqrt

import numpy as np
import pandas as pd
from scipy import sparse

from bikit._base import Names, Note, distinct, listed
from bikit.errors import DataError
from bikit.tables import encode, get_column

FEW_CLUSTERS = 30
_BATCH = 100  # n rows are sorted in √n/100 batches, which bounds both memory and passes

Overlap = tuple[int, sparse.spmatrix]  # a multiplier, and a matrix that adds up rows by set


def overlaps(members: np.ndarray, most_shared: int | None = None) -> Iterator[Overlap]:
    """The terms of the inclusion and exclusion, for `overlapping`.

    ``members`` has a row of different codes for each score, padded with -1. If two rows never share
    more than ``most_shared``, larger sets add only each row's product with itself, and one last
    term stands for them all. Rows must then have no padding.
    """
    members = np.sort(members, axis=1)
    n_rows, width = members.shape
    most_shared = most_shared or width
    n_members = int(members.max(initial=0)) + 1
    n_batches = isqrt(n_rows) // _BATCH + 1
    batch_of = np.where(members.T < 0, -1, members.T % n_batches)  # and of a set that starts there
    for size, batch in product(range(1, most_shared + 1), range(n_batches)):
        starting = [np.flatnonzero(column == batch) for column in batch_of]
        rows = []
        sets = []
        for columns in combinations(range(width), size):
            rows.append(starting[columns[0]])
            sets.append(members.take(rows[-1], axis=0)[:, columns])
        first, *others = np.concatenate(sets).T
        key = first.astype(np.int64)
        for member in others:
            key = distinct(key * n_members + member)[1]
        entries = np.ones(len(key)), (key, np.concatenate(rows))
        yield (-1) ** (size + 1), sparse.coo_matrix(entries, (key.max(initial=0) + 1, n_rows))
    yield (-1) ** most_shared * comb(width - 1, most_shared), sparse.identity(n_rows)


def overlapping(scores: np.ndarray, terms: Iterable[Overlap]) -> np.ndarray:
    """Σ ss' over every two rows that share a member, given their `overlaps`."""
    covariance = np.zeros((scores.shape[1],) * 2)
    for multiplier, add_up in terms:
        sums = add_up @ scores
        covariance += multiplier * sums.T @ sums
    return covariance


def cluster_factor(code: np.ndarray) -> float:
    """G/(G - 1), for codes of G clusters.

    Scores add up to zero at the estimate. If clusters are alike, that takes one of the G squares.
    """
    return 1 + 1 / code.max()


def effective_number(loads: np.ndarray) -> np.ndarray:
    """How many equal units would be as concentrated as these, for each column of loads."""
    return loads.sum(axis=0) ** 2 / (loads**2.0).sum(axis=0).clip(1e-300)


def too_few(worth: float, units: str, remedy: str, least: float = FEW_CLUSTERS) -> list[Note]:
    """A note if a variance rests on few independent units. ``units`` begins its first sentence."""
    text = (
        f"{units}, worth about {worth:.0f} of equal size. The standard errors are then noisy and "
        f"tend to be too small. {remedy}, or read the intervals as too short."
    )
    return [Note(text, "few_clusters")] if worth < least else []


@dataclass(frozen=True)
class Clusters:
    """One or two ways of grouping the rows, each as codes from zero."""

    names: list[Hashable]
    codes: list[np.ndarray]

    @classmethod
    def of(cls, frame: pd.DataFrame, cluster: Names) -> "Clusters":
        """From one or two columns that have no missing value."""
        names = list(dict.fromkeys(listed(cluster)))
        if len(names) not in (1, 2):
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

    def notes(self) -> list[Note]:
        """A note if they are few. Unequal clusters count for less."""
        worth = min(float(effective_number(np.bincount(code))) for code in self.codes)
        remedy = "Cluster at a finer level if errors are independent there"
        return too_few(worth, f"There are few clusters: {self.count:,}", remedy)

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
        return self.combine(
            lambda code: overlapping(influence, overlaps(code[:, None])) * cluster_factor(code)
        )
