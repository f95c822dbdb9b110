"""A bipartite graph as two integer arrays, and the connectivity that a Panel needs of it.

Nodes are numbered workers first, then firms. Nothing here loops over nodes or matches in Python.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bikit._base import numbered


def component_labels(n: int, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """Connected components of any undirected graph on n nodes."""
    links = sparse.coo_matrix((np.ones(len(tail)), (tail, head)), shape=(n, n))
    links.has_canonical_format = True  # spares a sort: repeated edges do no harm here
    return csgraph.connected_components(links.tocsr(), directed=False)[1].astype(np.int64)


def breadth_first_forest(
    n: int, tail: np.ndarray, head: np.ndarray, roots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Visiting order and parents. An extra node n is the parent of the roots and of itself."""
    ends = np.r_[tail, np.full(len(roots), n)], np.r_[head, roots]
    links = sparse.csr_matrix((np.ones(len(ends[0])), ends), shape=(n + 1, n + 1))
    order, parent = csgraph.breadth_first_order(links, n, directed=False)
    return order.astype(np.int64), np.where(parent < 0, n, parent).astype(np.int64)


def sum_to_root(values: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """Each node's total over its path to the root, the last node, whose own value is zero."""
    root = len(parent) - 1
    while (parent != root).any():  # pointer doubling: log(depth) rounds
        values, parent = values + values[parent], parent[parent]
    return values


def over_subtrees(operation: np.ufunc, values: np.ndarray, parent: np.ndarray) -> np.ndarray:
    """Reduce values over each node's subtree. The result at the root is meaningless."""
    root = len(parent) - 1
    values = values.copy()
    while len(below := np.flatnonzero(parent != root)):
        operation.at(values, parent[below], values[below])
        parent = parent[parent]
    return values


@dataclass(frozen=True, eq=False)
class Graph:
    """Distinct matches ``(worker[m], firm[m])``. Agents without a match are allowed."""

    worker: np.ndarray
    firm: np.ndarray
    n_workers: int
    n_firms: int

    @property
    def n_nodes(self) -> int:
        return self.n_workers + self.n_firms

    @property
    def n_matches(self) -> int:
        return len(self.worker)

    @cached_property
    def firm_node(self) -> np.ndarray:
        return self.firm + self.n_workers

    @cached_property
    def worker_degree(self) -> np.ndarray:
        return np.bincount(self.worker, minlength=self.n_workers)

    @cached_property
    def firm_degree(self) -> np.ndarray:
        return np.bincount(self.firm, minlength=self.n_firms)

    @cached_property
    def biadjacency(self) -> sparse.csr_matrix:
        ones = np.ones(self.n_matches)
        return sparse.csr_matrix((ones, (self.worker, self.firm)), (self.n_workers, self.n_firms))

    @cached_property
    def adjacency(self) -> sparse.csr_matrix:
        return sparse.bmat([[None, self.biadjacency], [self.biadjacency.T, None]], format="csr")

    @cached_property
    def component(self) -> np.ndarray:
        """Found among the firms, with each worker standing at one of them."""
        home = np.full(self.n_workers, -1)
        home[self.worker] = self.firm
        away = np.flatnonzero(home[self.worker] != self.firm)
        of_firms = component_labels(self.n_firms, home[self.worker[away]], self.firm[away])
        of_workers, alone = of_firms[home], np.flatnonzero(home < 0)
        of_workers[alone] = of_firms.max() + 1 + np.arange(len(alone))
        return np.r_[of_workers, of_firms]

    @cached_property
    def n_components(self) -> int:
        return int(self.component.max()) + 1

    @property
    def cycle_rank(self) -> int:
        """The number of independent cycles."""
        return self.n_matches - self.n_nodes + self.n_components

    def transposed(self) -> "Graph":
        return Graph(self.firm, self.worker, self.n_firms, self.n_workers)

    def keeping(self, matches: np.ndarray) -> "Graph":
        """The same agents with some of the matches."""
        return Graph(self.worker[matches], self.firm[matches], self.n_workers, self.n_firms)

    def ranked_components(self, rows: np.ndarray) -> np.ndarray:
        """Each node's component, numbered by most firms, then most rows, then first firm."""
        n, of_firm = self.n_components, self.component[self.n_workers :]
        if n == 1:
            return self.component
        first = np.full(n, self.n_firms)
        np.minimum.at(first, of_firm, np.arange(self.n_firms))
        n_rows = np.bincount(self.component[self.worker], rows, n)
        order = np.lexsort((first, -n_rows, -np.bincount(of_firm, minlength=n)))
        return np.argsort(order)[self.component]

    def in_largest_component(self, rows: np.ndarray) -> np.ndarray:
        """Which matches lie in the largest component; ``rows`` counts each match's rows."""
        return self.ranked_components(rows)[self.worker] == 0

    def forest(self) -> tuple[np.ndarray, np.ndarray]:
        roots = np.unique(self.component, return_index=True)[1]
        return breadth_first_forest(self.n_nodes, self.worker, self.firm_node, roots)

    @cached_property
    def block(self) -> np.ndarray:
        """Label matches so that two share a label when a cycle passes through both.

        This is Tarjan and Vishkin's method, which works from any spanning tree and so needs
        no depth-first search. A tree edge is known by its lower end.
        """
        n, tail, head = self.n_nodes, self.worker, self.firm_node
        order, parent = self.forest()
        size = over_subtrees(np.add, np.ones(n + 1, dtype=np.int64), parent)

        # Preorder numbers. Breadth-first order lists siblings together.
        nodes = order[1:]
        before = np.cumsum(size[nodes]) - size[nodes]
        eldest = np.r_[True, parent[nodes[1:]] != parent[nodes[:-1]]]
        offset = np.zeros(n + 1, dtype=np.int64)
        offset[nodes] = 1 + before - np.maximum.accumulate(np.where(eldest, before, 0))
        preorder = sum_to_root(offset, parent)

        # The extreme numbers that each subtree reaches through an edge outside the tree.
        chord = (parent[tail] != head) & (parent[head] != tail)
        ends, others = np.r_[tail[chord], head[chord]], np.r_[head[chord], tail[chord]]
        low, high = preorder.copy(), preorder.copy()
        np.minimum.at(low, ends, preorder[others])
        np.maximum.at(high, ends, preorder[others])
        low, high = over_subtrees(np.minimum, low, parent), over_subtrees(np.maximum, high, parent)

        # Join an edge to its parent's if its subtree reaches outside the parent's subtree.
        escapes = (low < preorder[parent]) | (high >= preorder[parent] + size[parent])
        child = np.flatnonzero(escapes & (parent != n))
        labels = component_labels(n, np.r_[tail[chord], child], np.r_[head[chord], parent[child]])
        return labels[np.where(parent[head] == tail, head, tail)]

    def is_bridge(self) -> np.ndarray:
        return np.bincount(self.block)[self.block] == 1

    def is_cut_vertex(self) -> np.ndarray:
        """Which nodes have matches in more than one block."""
        ends, blocks = np.r_[self.worker, self.firm_node], np.r_[self.block, self.block]
        some_block = np.zeros(self.n_nodes, dtype=np.int64)
        some_block[ends] = blocks
        return np.bincount(ends[blocks != some_block[ends]], minlength=self.n_nodes) > 0

    @cached_property
    def of_movers(self) -> tuple[np.ndarray, "Graph"]:
        """The movers' matches, and their network. Stayers neither cut nor connect anything."""
        moves = self.worker_degree > 1
        matches = np.flatnonzero(moves[self.worker])
        worker = numbered(moves)[self.worker[matches]]
        return matches, Graph(worker, self.firm[matches], int(moves.sum()), self.n_firms)
