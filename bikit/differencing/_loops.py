"""Finding configurations C and F in a large network, without visiting the uninformative ones.

A step is a worker's row with y = 1 at one firm and row with y = 0 at another. Read it as an arrow
between the firms. Two or three steps by different workers that form a loop leave every agent's
total unchanged if all their outcomes are flipped. Those are the informative configurations.
"""

from typing import NamedTuple

import numpy as np

from bikit._base import distinct, ranges
from bikit.errors import DataError
from bikit.panel import Matches

MAX_PAIRS = 30_000_000  # of one worker's rows, or matches
_MAX_WEDGES = 10_000_000


class Loops(NamedTuple):
    steps: np.ndarray  # one row a loop
    weight: np.ndarray
    stands_for: np.ndarray  # one, unless loops were sampled


def _crossed(left: np.ndarray, right: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Every pair of positions at which two sorted arrays of codes below n agree."""
    count = np.bincount(right, minlength=n)
    if (total := count[left].sum()) > MAX_PAIRS:
        raise DataError(
            f"The workers' rows form {total:,} pairs, and the limit is {MAX_PAIRS:,}. Keep fewer "
            "rows for each worker."
        )
    starts = np.cumsum(count) - count
    return np.repeat(np.arange(len(left)), count[left]), ranges(starts[left], count[left])


class Steps:
    """All steps, sorted by arrow, and for each arrow its ``traffic``: the pairs of rows that could
    have been steps along it either way. That does not depend on outcomes, so it may set weights."""

    def __init__(self, sample: Matches, y: np.ndarray, x: np.ndarray) -> None:
        graph = sample.graph
        self.n = sample.n_firms
        rows = np.flatnonzero(graph.worker_degree[sample.worker] > 1)
        rows = rows[np.lexsort((*x[rows].round(9).T, sample.match[rows]))]
        ones = rows[y[rows]]
        zeros = rows[~y[rows]]
        a, b = _crossed(sample.worker[ones], sample.worker[zeros], sample.n_workers)
        one = ones[a]
        zero = zeros[b]
        key = sample.firm[one] * self.n + sample.firm[zero]
        order = np.flatnonzero(sample.firm[one] != sample.firm[zero])
        order = order[np.argsort(key[order], kind="stable")]
        self.worker = sample.worker[one[order]]
        self.d = x[one[order]] - x[zero[order]]
        self.keys, self.start, self.count = np.unique(
            key[order], return_index=True, return_counts=True
        )
        self.tail, self.head = np.divmod(self.keys, self.n)

        a, b = _crossed(graph.worker, graph.worker, sample.n_workers)
        place = self.find(graph.firm[a], graph.firm[b])
        pairs = sample.match_rows[a] * sample.match_rows[b]
        self.traffic = np.bincount(place[place >= 0], pairs[place >= 0], len(self.keys))

    def find(self, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
        """The number of each arrow, or -1."""
        key = tail * self.n + head
        place = np.searchsorted(self.keys, key)
        return np.where(np.append(self.keys, -1)[place] == key, place, -1)

    def pairs(self, most: int, rng: np.random.Generator) -> Loops:
        back = self.find(self.head, self.tail)
        there = np.flatnonzero((back >= 0) & (self.tail < self.head))
        arrows = np.column_stack([there, back[there]])
        return self._loops(arrows, 2 / self.traffic[there], 1.0, most, rng)

    def triangles(self, most: int, rng: np.random.Generator) -> Loops:
        """Each is found at its firm of lowest degree, as an arrow in and an arrow out."""
        degree = np.bincount(np.r_[self.tail, self.head], minlength=self.n)
        rank = np.argsort(np.argsort(degree, kind="stable"))
        rises = rank[self.head] > rank[self.tail]
        out = np.flatnonzero(rises)
        into = np.flatnonzero(~rises)
        fan = np.bincount(self.tail[out], minlength=self.n)
        count = fan[self.head[into]]
        first = (np.cumsum(fan) - fan)[self.head[into]]
        total = int(count.sum())
        if total <= _MAX_WEDGES:
            wedge = np.arange(total)
        else:
            wedge = np.sort(rng.integers(total, size=_MAX_WEDGES))
        which = np.searchsorted(np.cumsum(count), wedge, side="right")
        a = into[which]
        b = out[first[which] + wedge - (np.cumsum(count) - count)[which]]
        c = self.find(self.head[b], self.tail[a])
        arrows = np.column_stack([a, b, c])[c >= 0]
        weight = self.traffic[arrows].prod(axis=1) ** (-2 / 3)
        return self._loops(arrows, weight, max(total / _MAX_WEDGES, 1.0), most, rng)

    def _loops(
        self,
        arrows: np.ndarray,
        weight: np.ndarray,
        stands_for: float,
        most: int,
        rng: np.random.Generator,
    ) -> Loops:
        """Every choice of one step on each arrow or, past ``most``, a sample by weight.

        A step that lies in many loops would swamp the rest, so the weights are scaled down until
        the average step has a total of at most one.
        """
        size = self.count[arrows].prod(axis=1)
        involved = self.count[distinct(arrows.ravel())[0]].sum()
        weight = weight * min(stands_for, involved / (arrows.shape[1] * (weight @ size) or 1.0))
        rate = np.ones(len(size))
        if size.sum(dtype=float) > most:
            rate = np.minimum(1.0, weight * most / (weight @ size))
        drawn = np.where(rate < 1, rng.poisson(rate * size), size)
        cell = np.repeat(np.arange(len(size)), drawn)
        number = ranges(np.zeros_like(drawn), drawn)
        number = np.where(rate[cell] < 1, rng.integers(size[cell]), number)
        steps = np.empty((len(cell), arrows.shape[1]), dtype=np.int64)
        for k, arrow in enumerate(arrows[cell].T):
            number, offset = np.divmod(number, self.count[arrow])
            steps[:, k] = self.start[arrow] + offset
        workers = self.worker[steps]
        apart = (workers != np.roll(workers, 1, axis=1)).all(axis=1)
        return Loops(steps[apart], (weight / rate)[cell[apart]], stands_for / rate[cell[apart]])
