"""Gaussian elimination on a graph Laplacian, many nodes at a time.

Removing a node whose edges have weights w and total d joins each two of its neighbours by an edge
of weight w·w'/d. What is left is again a Laplacian, so nothing is ever subtracted. Nodes that are
not neighbours do not interfere, and one round removes a whole set of them in array operations.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bikit._base import distinct, pair_keys, ranges, totals


class Entries(NamedTuple):
    """A symmetric matrix on the diagonal and on the edges of a graph."""

    nodes: np.ndarray
    edges: np.ndarray


@dataclass(frozen=True, eq=False)
class Edges:
    """A weighted graph without repeated edges, each with its tail before its head."""

    n: int
    tail: np.ndarray
    head: np.ndarray
    weight: np.ndarray

    @classmethod
    def merging(
        cls, n: int, tail: np.ndarray, head: np.ndarray, weight: np.ndarray
    ) -> tuple["Edges", np.ndarray]:
        """Add up repeated edges. Also return where each given edge went."""
        keys = pair_keys(np.minimum(tail, head), np.maximum(tail, head), n)
        if (tail < head).all() and (np.diff(keys) > 0).all():  # as a panel's matches are
            return cls(n, tail, head, weight), np.arange(len(keys))
        keys, place = distinct(keys)
        low, high = np.divmod(keys, n)
        return cls(n, low, high, totals(place, weight, len(keys))), place

    @cached_property
    def degree(self) -> np.ndarray:
        return np.bincount(self.tail, minlength=self.n) + np.bincount(self.head, minlength=self.n)

    @cached_property
    def keys(self) -> np.ndarray:
        return pair_keys(self.tail, self.head, self.n)

    def pattern(self) -> sparse.csr_matrix:
        """The Laplacian with weights of one, so that edges of weight zero count too."""
        return Edges(self.n, self.tail, self.head, np.ones(len(self.tail))).laplacian()

    def laplacian(self) -> sparse.csr_matrix:
        total = totals(self.tail, self.weight, self.n) + totals(self.head, self.weight, self.n)
        nodes, values = np.arange(self.n), np.r_[-self.weight, total, -self.weight]
        cells = np.r_[self.head, nodes, self.tail], np.r_[self.tail, nodes, self.head]
        return sparse.csr_matrix((values, cells), (self.n, self.n))


def independent_set(graph: Edges, most: int) -> np.ndarray:
    """Nodes of degree up to ``most``, no two of them adjacent, with low degrees preferred."""

    def rank(node: np.ndarray) -> np.ndarray:
        """Ties are scrambled. Taken in order, a chain would lose only one node a round."""
        return (graph.degree[node] << 32) + (node.astype(np.int64) * 2654435761 & 2**32 - 1)

    free, chosen = graph.degree <= most, np.zeros(graph.n, dtype=bool)
    tail, head = graph.tail, graph.head
    for _ in range(3):
        rivals = np.flatnonzero(free[tail] & free[head])
        tail, head = tail[rivals], head[rivals]
        wins = free.copy()
        wins[np.where(rank(tail) < rank(head), head, tail)] = False
        chosen |= wins
        free &= ~wins
        free[head[wins[tail]]] = free[tail[wins[head]]] = False
    return chosen


class Round:
    """The removal of one independent set. A spoke is an edge from a removed node, its hub."""

    def __init__(self, graph: Edges, chosen: np.ndarray) -> None:
        self.gone, self.kept = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        n_gone, n_kept = len(self.gone), len(self.kept)
        # Hubs are numbered below zero, so that a spoke's lower end is its hub.
        number = np.empty(graph.n, dtype=np.int32)  # places are most of a large panel's memory
        number[self.gone] = np.arange(-n_gone, 0, dtype=np.int32)
        number[self.kept] = np.arange(n_kept, dtype=np.int32)
        ends = number[graph.tail], number[graph.head]
        low, high = np.minimum(*ends), np.maximum(*ends)
        rest, spoke = np.flatnonzero(low >= 0), np.flatnonzero(low < 0)
        spoke = spoke[np.argsort(low[spoke], kind="stable")]
        self.hub, self.end, self.weight = low[spoke] + n_gone, high[spoke], graph.weight[spoke]
        self.rest, self.spoke = rest.astype(np.int32), spoke.astype(np.int32)
        self.pivot = self._by_hub(self.weight)
        self.share = self.weight / self.pivot.take(self.hub)
        self.starts = np.zeros(n_gone + 1, dtype=np.int32)
        np.cumsum(graph.degree[self.gone], out=self.starts[1:])
        self.average = sparse.csr_matrix((self.share, self.end, self.starts), (n_gone, n_kept))

        one, other = self._pairs()
        self.left, place = Edges.merging(
            n_kept,
            np.r_[low[rest], self.end[one]],
            np.r_[high[rest], self.end[other]],
            np.r_[graph.weight[rest], self.weight[one] * self.share[other]],
        )
        self.n_left = len(self.left.tail)
        self.rest_place, self.pair_place = np.split(place.astype(np.int32), [len(rest)])

    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """Every two spokes of one hub. They are cheaper to list again than to keep."""
        later = np.flatnonzero(self.hub[1:] == self.hub[:-1]) + 1  # all but each hub's first
        first = self.starts[self.hub[later]]
        return np.repeat(later, later - first), ranges(first, later - first)

    def _by_hub(self, values: np.ndarray) -> np.ndarray:
        return totals(self.hub, values, len(self.gone))

    def _spread(self, inverse: Entries, share: np.ndarray) -> np.ndarray:
        """For each spoke, the sum over its hub's spokes of share × inverse[end, other end]."""
        (one, other), n = self._pairs(), len(self.hub)
        between = inverse.edges[self.pair_place]
        own = share * inverse.nodes[self.end]
        return own + totals(one, between * share[other], n) + totals(other, between * share[one], n)

    def _extended(self, left: Entries, hubs: np.ndarray, spokes: np.ndarray) -> Entries:
        nodes = np.empty(len(self.gone) + len(self.kept))
        edges = np.empty(len(self.rest) + len(self.spoke))
        nodes[self.gone], nodes[self.kept] = hubs, left.nodes
        edges[self.spoke], edges[self.rest] = spokes, left.edges[self.rest_place]
        return Entries(nodes, edges)

    def inverse(self, left: Entries) -> Entries:
        """Takahashi's recurrence: the inverse before this round from the inverse after it."""
        spokes = self._spread(left, self.share)
        return self._extended(left, 1 / self.pivot + self._by_hub(self.share * spokes), spokes)

    def push(self, change: np.ndarray) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
        """Differentiate the round, for a change in the edges' weights."""
        weight = change[self.spoke]
        pivot = self._by_hub(weight)
        share = (weight - self.share * pivot[self.hub]) / self.pivot[self.hub]
        one, other = self._pairs()
        fill = weight[one] * self.share[other] + self.weight[one] * share[other]
        edges = totals(self.pair_place, fill, self.n_left)
        edges[self.rest_place] += change[self.rest]
        return edges, (pivot, share)

    def pull(
        self, inverse: Entries, sandwich: Entries, pushed: tuple[np.ndarray, np.ndarray]
    ) -> tuple[Entries, Entries]:
        """`inverse`, together with minus its derivative."""
        pivot, share = pushed
        spokes = self._spread(inverse, self.share)
        moved = self._spread(sandwich, self.share) - self._spread(inverse, share)
        hubs = 1 / self.pivot + self._by_hub(self.share * spokes)
        moved_hubs = pivot / self.pivot**2 + self._by_hub(self.share * moved - share * spokes)
        return self._extended(inverse, hubs, spokes), self._extended(sandwich, moved_hubs, moved)
