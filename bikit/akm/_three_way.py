"""The hires on which worker, destination and origin effects are identified.

Unlike two sets of dummies, three have no rank condition that can be read off a graph. So the
sample is found numerically, with random vectors.
"""

import numpy as np
from scipy import sparse

from bikit._base import distinct, incidence, summing
from bikit._linear import ConjugateGradients
from bikit.errors import ConvergenceError
from bikit.panel import Graph

_MAX_ITERATIONS = 20_000


def _solve(normal: sparse.csr_matrix, b: np.ndarray) -> np.ndarray:
    x = ConjugateGradients(normal).solve(b, 1e-12, _MAX_ITERATIONS)[0]
    if x is None:
        raise ConvergenceError(
            f"Conjugate gradients did not converge in {_MAX_ITERATIONS:,} iterations. The "
            "network of hires is very thin; try keeping only the larger firms."
        )
    return x


def _less_workers(worker: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values - (summing(worker, 1 / np.bincount(worker)[worker]) @ values)[worker]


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
        worker, destination, origin = (distinct(code)[1] for code in codes[:, keep])
        origin += destination.max() + 1
        dummies = incidence(destination, origin, origin.max() + 1, sign=1.0)
        design = sparse.csr_matrix(_less_workers(worker, dummies))
        normal = (design.T @ design).tocsr()
        # A random outcome leaves a residual in every row, except where the leverage is one.
        outcome = _less_workers(worker, rng.normal(size=(len(keep), 2)))
        good = abs(outcome - design @ _solve(normal, design.T @ outcome)).max(axis=1) > 1e-6
        if good.all():
            # Effects that a random null vector moves together have identified differences.
            probe = rng.normal(size=(normal.shape[0], 2))
            null = probe - _solve(normal, normal @ probe)
            marks = np.hstack([null[destination], null[origin]])
            kind = distinct(marks.round(4) @ np.sqrt([2, 3, 5, 7]))[1]
            centre = np.median(marks[kind == np.bincount(kind).argmax()], axis=0)
            good = abs(marks - centre).max(axis=1) < 1e-5
            if good.all():
                break
        keep = keep[good]
    return keep
