"""The core that is left when elimination by rounds stops paying, factored in dense blocks.

A front holds the matrix [[A, E], [E', U]] on its own nodes and its boundary. With X = A⁻¹E it
passes U - E'X up to its parent. On the way down it receives the inverse G on its boundary, and
extends it by -XG and A⁻¹ + XGX'. The last node is the ground, and is left out of the matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from bikit._base import threads
from bikit._linear._elimination import Edges, Entries, totals
from bikit._linear._fronts import Plan
from bikit.errors import ConvergenceError


@dataclass
class _Front:
    own: np.ndarray
    boundary: np.ndarray
    parent: int
    in_parent: np.ndarray  # where the boundary sits in the parent's block
    edges: np.ndarray  # the graph's edges that enter here, and where they sit in the block
    cells: tuple[np.ndarray, np.ndarray]

    @property
    def size(self) -> int:
        return len(self.own) + len(self.boundary)


def _fronts(graph: Edges, plan: Plan) -> list[_Front]:
    front_of = np.full(graph.n, -1)
    for k, own in enumerate(plan.own):
        front_of[own] = k
    enters = np.minimum(front_of[graph.tail], front_of[graph.head])  # -1 at the ground
    order = np.argsort(enters, kind="stable")
    groups = np.split(order, np.searchsorted(enters[order], np.arange(len(plan.own))))[1:]
    place, fronts = np.zeros(graph.n, dtype=np.int64), []
    for own, boundary, parent, edges in zip(*plan, groups, strict=True):
        above = np.r_[plan.own[parent], plan.boundary[parent]]
        place[above] = np.arange(len(above))
        in_parent = place[boundary]
        place[np.r_[own, boundary]] = np.arange(len(own) + len(boundary))
        cells = place[graph.tail[edges]], place[graph.head[edges]]
        fronts.append(_Front(own, boundary, parent, in_parent, edges, cells))
    return fronts


def _inverse_of(block: np.ndarray) -> np.ndarray:
    factor, failed = lapack.dpotrf(block)
    if failed:
        raise ConvergenceError(
            "The network's Laplacian is singular to working precision, because its weights "
            "differ by too many orders of magnitude. Check or trim the weights."
        )
    upper = lapack.dpotri(factor, overwrite_c=True)[0]
    upper += np.triu(upper, 1).T
    return upper.T


def _joined(own: np.ndarray, across: np.ndarray, boundary: np.ndarray) -> np.ndarray:
    return np.block([[own, across], [across.T, boundary]]) if len(boundary) else own


class Core:
    def __init__(self, graph: Edges, plan: Plan) -> None:
        self.graph, self.fronts = graph, _fronts(graph, plan)
        self.inverses: list[np.ndarray] = []  # A⁻¹
        self.loadings: list[np.ndarray] = []  # X

        def factor(k: int, a: np.ndarray, e: np.ndarray) -> np.ndarray:
            self.inverses.append(_inverse_of(a))
            self.loadings.append(self.inverses[k] @ e)
            return e.T @ self.loadings[k]

        self.small = plan.largest < 1_500
        with threads.single(self.small):
            self._upwards(Entries(np.zeros(graph.n), graph.weight), factor)

    def _upwards(
        self, values: Entries, step: Callable[[int, np.ndarray, np.ndarray], np.ndarray]
    ) -> None:
        """Assemble each front of a Laplacian. ``step`` says what to take off its boundary."""
        graph = self.graph
        waiting: dict[int, np.ndarray] = {}
        diagonal = values.nodes + totals(graph.tail, values.edges, graph.n)
        diagonal += totals(graph.head, values.edges, graph.n)
        for k, front in enumerate(self.fronts):
            n = len(front.own)
            block = waiting.pop(k) if k in waiting else np.zeros((front.size, front.size))
            block[front.cells] -= values.edges[front.edges]
            block[front.cells[::-1]] -= values.edges[front.edges]
            block[np.arange(n), np.arange(n)] += diagonal[front.own]
            update = block[n:, n:] - step(k, block[:n, :n], block[:n, n:])
            if front.parent >= 0:
                if front.parent not in waiting:
                    waiting[front.parent] = np.zeros((self.fronts[front.parent].size,) * 2)
                for row, values_in_row in zip(front.in_parent, update, strict=True):
                    waiting[front.parent][row][front.in_parent] += values_in_row

    def _downwards(
        self, n_matrices: int, step: Callable[..., tuple[np.ndarray, ...]]
    ) -> list[Entries]:
        """Extend matrices from each boundary to its whole front, and read off their entries."""
        graph = self.graph
        found = [Entries(np.zeros(graph.n), np.zeros(len(graph.tail))) for _ in range(n_matrices)]
        last_child = {front.parent: k for k, front in reversed(list(enumerate(self.fronts)))}
        blocks: dict[int, tuple[np.ndarray, ...]] = {-1: (np.empty((0, 0)),) * n_matrices}
        for k, front in reversed(list(enumerate(self.fronts))):
            known = [b[front.in_parent].take(front.in_parent, 1) for b in blocks[front.parent]]
            if last_child[front.parent] == k:
                del blocks[front.parent]
            whole = step(k, *known)
            for entries, block in zip(found, whole, strict=True):
                entries.nodes[front.own] = block.diagonal()[: len(front.own)]
                entries.edges[front.edges] = block[front.cells]
            if k in last_child:
                blocks[k] = whole
        return found

    def solve(self, b: np.ndarray) -> np.ndarray:
        x = b.copy()
        x[-1] = 0
        steps = list(zip(self.fronts, self.inverses, self.loadings, strict=True))
        with threads.single(self.small):
            for front, _, loading in steps:
                x[front.boundary] -= loading.T @ x[front.own]
            for front, inverse, loading in reversed(steps):
                x[front.own] = inverse @ x[front.own] - loading @ x[front.boundary]
        return x

    def _extend(self, k: int, g: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = self.loadings[k]
        xg = x @ g
        return _joined(self.inverses[k] + xg @ x.T if len(g) else self.inverses[k], -xg, g), xg

    def inverse(self) -> Entries:
        with threads.single(self.small):
            return self._downwards(1, lambda k, g: self._extend(k, g)[:1])[0]

    def sandwich(self, change: Entries) -> list[Entries]:
        """The inverse, and minus its derivative in the direction of a change in the matrix."""
        moved = []

        def up(k: int, da: np.ndarray, de: np.ndarray) -> np.ndarray:
            inverse, x = self.inverses[k], self.loadings[k]
            gap = de - da @ x
            moved.append((inverse @ da @ inverse, inverse @ gap))
            return np.vstack([de, x]).T @ np.vstack([x, gap])

        def down(k: int, g: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, ...]:
            (own, dx), x = moved.pop(), self.loadings[k]
            whole, xg = self._extend(k, g)
            across = dx @ g - x @ v
            if len(g):
                own -= across @ x.T + xg @ dx.T
            return whole, _joined(own, across, v)

        with threads.single(self.small):
            self._upwards(change, up)
            return self._downwards(2, down)
