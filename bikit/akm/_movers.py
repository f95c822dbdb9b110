"""The movers' network, on which the sketch does its solves.

Stayers say nothing about firm effects, so they enter only through the weight of each firm.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bikit._base import blocks, distinct, pair_keys, seeds
from bikit._linear import Regression, TwoWay
from bikit.panel import Graph

_TOLERANCE = 1e-5  # far below the noise of a draw
_CELLS_AT_ONCE = 4_000_000


def _by_home(graph: Graph, moves: np.ndarray) -> tuple[np.ndarray, Graph]:
    """The movers' matches and their graph. Workers of one firm are put side by side, which spares
    most cache misses."""
    matches, home = np.flatnonzero(moves), np.zeros(graph.n_workers, dtype=np.int64)
    home[graph.worker] = graph.firm
    keys = pair_keys(home, np.arange(graph.n_workers), graph.n_workers)
    ids, worker = distinct(keys[graph.worker[matches]])
    order = np.argsort(worker, kind="stable")
    matches = matches[order]
    ends = worker[order].astype(np.int32), graph.firm[matches].astype(np.int32)
    return matches, Graph(*ends, len(ids), graph.n_firms)


class Movers:
    """The network, and each weighting of the sample as it acts on that network.

    Attributes
    ----------
    moves : whether each match of the sample is a mover's
    matches : where each match of this network is in the sample
    """

    def __init__(self, model: Regression, weights: list[np.ndarray]) -> None:
        graph = model.graph
        self.moves = moves = graph.worker_degree[graph.worker] > 1
        self.matches, inner = _by_home(graph, moves)
        self.twoway = TwoWay(inner, model.twoway.weight[self.matches])
        self.twoway.laplacian.keep_only_solves()
        # One solve settles the route, so that every process takes the same one.
        self.twoway.respond(np.cos(np.arange(inner.n_matches) ** 2.0), _TOLERANCE)
        self.quick = 0 < self.twoway.laplacian.iterations < 100
        self.shares = []
        for weight in weights:
            share = weight / weight.sum()
            staying = np.bincount(graph.firm, share * ~moves)
            ends, shape = (inner.worker, inner.firm), (inner.n_workers, inner.n_firms)
            moving = sparse.csr_matrix((share[self.matches], ends), shape)
            of_worker, of_firm = (np.bincount(end, share[self.matches]) for end in ends)
            self.shares.append((moving, staying, of_worker, of_firm + staying))

    def in_blocks(self, columns: int) -> Iterator[slice]:
        return blocks(columns, min(_CELLS_AT_ONCE // len(self.matches), 64))

    def signs(self, seed: int, draws: int) -> Iterator[np.ndarray]:
        n = len(self.matches)
        return seeds.signs(np.random.default_rng(seed), n, draws, min(_CELLS_AT_ONCE // n, 32))

    def solve(self, totals: np.ndarray) -> np.ndarray:
        """Where convergence is quick, the network is well conditioned and single precision does."""
        tolerance = 10 * _TOLERANCE if self.quick else _TOLERANCE
        return self.twoway.laplacian.solve(totals, tolerance, self.quick)

    def on_all_matches(self, values: np.ndarray, of_stayers: float) -> np.ndarray:
        whole = np.full(len(self.moves), of_stayers, dtype=values.dtype)
        whole[self.matches] = values
        return whole

    def leverages(self, matches: np.ndarray) -> np.ndarray:
        """Of some matches of the whole sample, by a solve for each."""
        place = self.on_all_matches(np.arange(len(self.matches)), 0)[matches]
        found = np.empty(len(matches))
        for block in self.in_blocks(len(matches)):
            z = self.twoway.design[place[block]]
            found[block] = (z @ self.twoway.laplacian.solve(z.T.toarray("C"), 1e-9)).diagonal()
        return found * self.twoway.weight[place]

    def products(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """For each weighting, the three moments between two sets of potentials, summed over draws.

        A stayer's α moves with minus the ψ of the firm.
        """
        (a, p), (b, q) = self.twoway.effects(one), self.twoway.effects(other)
        ab, pq = np.einsum("ij,ij->i", a, b), np.einsum("ij,ij->i", p, q)
        found = []
        for moving, staying, of_worker, of_firm in self.shares:
            mean_p, mean_q = of_firm @ p, of_firm @ q
            mean_a, mean_b = of_worker @ a - staying @ p, of_worker @ b - staying @ q
            cross = np.einsum("ij,ij->", a, moving @ q)
            cross += cross if one is other else np.einsum("ij,ij->", b, moving @ p)
            cov = (cross - mean_a @ mean_q - mean_b @ mean_p) / 2 - staying @ pq
            var_worker = of_worker @ ab + staying @ pq - mean_a @ mean_b
            found.append([of_firm @ pq - mean_p @ mean_q, var_worker, cov])
        return np.array(found)
