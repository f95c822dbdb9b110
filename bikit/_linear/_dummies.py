"""Least squares on sets of dummies: workers and firms, or workers, destinations and origins.

Z has a row for each match and a column for each effect, called a node. Raising every worker's
effect while lowering the others changes no fitted value. If each column is scaled by that move, the
rows of S = Z'WZ add up to zero, and so S is a graph Laplacian.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy import sparse

from bikit._base import summing, totals
from bikit._linear._laplacian import Laplacian
from bikit.panel import Graph

Pairs = tuple[np.ndarray, np.ndarray]
_NONE = np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Dummies:
    """One weighted observation a match. Effects are a vector over nodes, with the workers first.

    Attributes
    ----------
    nodes : for each set of dummies, each match's node
    ties : pairs of nodes whose levels the data leave apart, as those of two components. They are
        tied, which changes nothing that the data identify.
    pairs : more pairs of nodes at which the inverse of S will be wanted
    """

    nodes: Sequence[np.ndarray]
    weight: np.ndarray
    n_workers: int
    n_nodes: int
    ties: Pairs = _NONE
    pairs: Pairs = _NONE

    @classmethod
    def two_way(cls, graph: Graph, weight: np.ndarray) -> "Dummies":
        ties = _NONE
        if graph.n_components > 1:
            first = np.unique(graph.component, return_index=True)[1]
            ties = first[:-1], first[1:]
        return cls([graph.worker, graph.firm_node], weight, graph.n_workers, graph.n_nodes, ties)

    def wanting(self, one: np.ndarray, other: np.ndarray) -> "Dummies":
        """With these pairs of nodes too."""
        apart = one != other
        pairs = np.r_[self.pairs[0], one[apart]], np.r_[self.pairs[1], other[apart]]
        return replace(self, pairs=pairs) if apart.any() else self

    @cached_property
    def z(self) -> sparse.csr_matrix:
        columns = np.column_stack(self.nodes).ravel()
        starts = len(self.nodes) * np.arange(len(self.weight) + 1)
        shape = len(self.weight), self.n_nodes
        return sparse.csr_matrix((np.ones(len(columns)), columns, starts), shape)

    @cached_property
    def move(self) -> np.ndarray:
        """The change of the effects that leaves every fitted value as it is."""
        return np.where(np.arange(self.n_nodes) < self.n_workers, len(self.nodes) - 1.0, -1.0)

    @cached_property
    def laplacian(self) -> Laplacian:
        edges = [
            (tail, head, -self.move[tail[0]] * self.move[head[0]] * self.weight)
            for tail, head in combinations(self.nodes, 2)
        ]
        for (tail, head), weight in (self.ties, self.weight.mean()), (self.pairs, 0.0):
            if len(tail):
                edges.append((tail, head, np.full(len(tail), weight)))
        return Laplacian(self.n_nodes, *_joined(edges))

    def solve(self, b: np.ndarray, tolerance: float = 1e-12) -> np.ndarray:
        """S⁻¹b, for a vector or for columns."""
        move = self.move if b.ndim == 1 else self.move[:, None]
        effects = self.laplacian.solve(move * b, tolerance)
        effects *= move
        return effects

    def fit(self, means: np.ndarray) -> np.ndarray:
        """The effects, up to their level, from each match's mean outcome."""
        level = np.average(means, weights=self.weight)
        sums = self.weight * (means - level)
        effects = self.solve(
            reduce(np.add, (totals(node, sums, self.n_nodes) for node in self.nodes))
        )
        effects[: self.n_workers] += level
        return effects

    def fitted(self, effects: np.ndarray) -> np.ndarray:
        """Z times a vector, for which Z is not worth building."""
        return reduce(np.add, (effects[node] for node in self.nodes))

    @cached_property
    def average(self) -> sparse.csr_matrix:
        """It takes values by match to each worker's mean."""
        worker = self.nodes[0]
        return summing(worker, self.weight / np.bincount(worker, self.weight)[worker]).tocsr()


def _joined(edges: list[Any]) -> Any:
    """Several sets of tails, heads and weights as one."""
    return edges[0] if len(edges) == 1 else map(np.concatenate, zip(*edges, strict=True))


class Entries:
    """Some entries of S⁻¹, or of the sandwich S⁻¹Z'ΩZS⁻¹ for a sparse Ω over the matches.

    They are those on the diagonal, between the nodes of a match, and at the dummies' ``pairs``,
    which must cover any two matches that Ω links.
    """

    def __init__(self, dummies: Dummies, omega: sparse.spmatrix | None = None) -> None:
        self.dummies, laplacian = dummies, dummies.laplacian
        if omega is None:
            self.values = laplacian.inverse()
            return
        middle, move = omega.tocoo(), dummies.move
        edges = []
        for left, right in product(dummies.nodes, repeat=2):
            tail, head = left[middle.row], right[middle.col]
            once = tail < head
            edges.append(
                (tail[once], head[once], -move[left[0]] * move[right[0]] * middle.data[once])
            )
        self.values = laplacian.sandwich(*_joined(edges))

    def at(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        move = self.dummies.move
        if one is other:
            return (move**2 * self.values[: len(move)])[one]
        return move[one] * move[other] * self.values[self.dummies.laplacian.place(one, other)]

    def of_matches(self) -> np.ndarray:
        """z'(·)z for each match."""
        nodes = self.dummies.nodes
        own = reduce(np.add, (self.at(node, node) for node in nodes))
        return own + 2 * sum(self.at(*pair) for pair in combinations(nodes, 2))

    def between(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The same for pairs of matches."""
        pairs = product(self.dummies.nodes, repeat=2)
        return reduce(np.add, (self.at(left[one], right[other]) for left, right in pairs))
