"""Least squares on worker, destination and origin dummies.

Unlike two sets of dummies, three have no rank condition that can be read off a graph. So the
identified sample is found numerically, with random vectors.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from bikit._base import blocks, distinct, incidence, ranges, summing
from bikit._linear import ConjugateGradients, inverse_of
from bikit.errors import ConvergenceError
from bikit.panel import Graph

_MAX_ITERATIONS = 20_000
_ROWS_AT_ONCE = 50_000


class ThreeWay:
    """Worker effects are taken out by demeaning. θ stacks destination and origin effects."""

    def __init__(self, codes: np.ndarray, weight: np.ndarray) -> None:
        worker, self.destination, origin = (distinct(c)[1] for c in codes)
        self.n_destinations, self.weight = self.destination.max() + 1, weight
        self.origin = origin + self.n_destinations
        self.worker, self.share = worker, weight / np.bincount(worker, weight)[worker]
        dummies = incidence(self.destination, self.origin, self.origin.max() + 1, sign=1.0)
        self.design = sparse.csr_matrix(self.demeaned(dummies))
        self.normal = (self.design.T @ sparse.diags(weight) @ self.design).tocsr()

    def demeaned(self, values: np.ndarray) -> np.ndarray:
        return values - (summing(self.worker, self.share) @ values)[self.worker]

    @cached_property
    def _iterative(self) -> ConjugateGradients:
        return ConjugateGradients(self.normal)

    def solve(self, b: np.ndarray, tolerance: float = 1e-12) -> np.ndarray:
        x = self._iterative.solve(b, tolerance, _MAX_ITERATIONS)[0]
        if x is None:
            raise ConvergenceError(
                f"Conjugate gradients did not converge in {_MAX_ITERATIONS:,} iterations. The "
                "network of hires is very thin; try keeping only the larger firms."
            )
        return x

    def fit(self, values: np.ndarray, tolerance: float = 1e-12) -> tuple[np.ndarray, np.ndarray]:
        """θ and the residuals, for columns of values."""
        within = self.demeaned(values)
        theta = self.solve(self.design.T @ (self.weight[:, None] * within), tolerance)
        return theta, within - self.design @ theta

    def inverse(self) -> np.ndarray:
        """Dense, with the first destination and the first origin held at zero."""
        held, matrix = [0, self.n_destinations], self.normal.toarray("F")
        matrix[held], matrix[:, held] = 0, 0
        matrix[held, held] = 1
        inverse = inverse_of(matrix)
        inverse[held, held] = 0
        return inverse

    def leverage(self, inverse: np.ndarray) -> np.ndarray:
        found = self.share.copy()
        for rows in blocks(len(found), _ROWS_AT_ONCE):
            x = self.design[rows]
            count = np.diff(x.indptr)
            row = np.repeat(np.arange(len(count)), count)
            a, b = np.repeat(np.arange(x.nnz), count[row]), ranges(x.indptr[row], count[row])
            terms = x.data[a] * x.data[b] * inverse[x.indices[a], x.indices[b]]
            found[rows] += self.weight[rows] * np.bincount(row[a], terms, len(count))
        return found


def _pruned(codes: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """The rows that pass the graph's necessary conditions: in the networks of workers with
    destinations and with origins, they lie in the largest component and are no bridge."""
    while True:
        before = len(keep)
        for side in (1, 2):
            if not len(keep):
                return keep
            n = codes[side].max() + 1
            keys, match = distinct(codes[0, keep] * n + codes[side, keep])
            graph, rows = Graph(*np.divmod(keys, n), codes[0].max() + 1, n), np.bincount(match)
            keep = keep[
                (graph.in_largest_component(rows) & ((rows > 1) | ~graph.is_bridge()))[match]
            ]
        if len(keep) == before:
            return keep


def identified_rows(codes: np.ndarray) -> np.ndarray:
    """Rows on which both sets of effects are identified, and stay so without any one row."""
    rng, keep = np.random.default_rng(0), np.arange(codes.shape[1])
    while len(keep := _pruned(codes, keep)):
        model = ThreeWay(codes[:, keep], np.ones(len(keep)))
        # A random outcome leaves a residual in every row, except where the leverage is one.
        good = abs(model.fit(rng.normal(size=(len(keep), 2)))[1]).max(axis=1) > 1e-6
        if good.all():
            # Effects that a random null vector moves together have identified differences.
            probe = rng.normal(size=(model.normal.shape[0], 2))
            null = probe - model.solve(model.normal @ probe)
            marks = np.hstack([null[model.destination], null[model.origin]])
            kind = distinct(marks.round(4) @ np.sqrt([2, 3, 5, 7]))[1]
            centre = np.median(marks[kind == np.bincount(kind).argmax()], axis=0)
            good = abs(marks - centre).max(axis=1) < 1e-5
            if good.all():
                break
        keep = keep[good]
    return keep
