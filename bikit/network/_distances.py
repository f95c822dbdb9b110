"""How far apart the agents of one side are."""

from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph

from bikit._base import progress
from bikit.panel import Graph, Panel, matches_of

_PAIRS_AT_ONCE = 4_000_000


class Diameters(NamedTuple):
    workers: float
    firms: float


def diameters(panel: Panel) -> Diameters:
    """The longest shortest path between two ``workers``, and between two ``firms``.

    Lengths count matches, so agents who share a partner are at distance 2 (Crippa 2025,
    Definition 4). Both are infinite in a disconnected network.

    Examples
    --------
    >>> from bikit.network import from_matches
    >>> diameters(from_matches({"Ann": "X", "Bo": ["X", "Y"], "Cy": "Y"}))
    Diameters(workers=4, firms=2)
    """
    sample = matches_of(panel)
    graph = sample.graph
    if graph.n_components > 1:
        return Diameters(np.inf, np.inf)
    is_worker = np.arange(graph.n_nodes) < graph.n_workers
    return Diameters(_diameter(graph, is_worker), _diameter(graph, ~is_worker))


def _diameter(graph: Graph, side: np.ndarray) -> int:
    """Search from few nodes: no one is farther from the side than its distance to a searched
    node plus that node's own greatest distance, which soon rules most agents out.

    The searches start in turn at an agent who may be remote, and at a node that may be central.
    """
    degree = np.diff(graph.adjacency.indptr)
    at_most = np.where(side, graph.n_nodes, 0)
    at_least = np.zeros(graph.n_nodes)
    longest = 0
    for _ in progress.steps(count(), "search"):
        if at_most.max() <= longest:
            break
        for node in (int(at_most.argmax()), int((at_least + 1 / (1 + degree)).argmin())):
            distance = csgraph.dijkstra(graph.adjacency, indices=node)  # each match has length one
            farthest = int(distance[side].max())
            at_most = np.minimum(at_most, distance + farthest)
            at_least = np.maximum(at_least, np.maximum(farthest - distance, distance * side[node]))
            at_least[node] = np.inf  # it is not searched again
            longest = max(longest, farthest if side[node] else 0)
    return longest


def meets_every_worker(graph: Graph) -> np.ndarray:
    """Which workers share a firm with every other worker."""
    reach = np.bincount(graph.worker, (graph.firm_degree - 1.0)[graph.firm], graph.n_workers)
    if reach.max() < graph.n_workers - 1:
        return np.zeros(graph.n_workers, dtype=bool)
    links = graph.biadjacency
    # Workers with the same firms have the same answer. Random sums tell the sets of firms apart.
    marks = np.random.default_rng(0).integers(2**63, size=graph.n_firms, dtype=np.uint64)
    signature = np.add.reduceat(marks[links.indices], links.indptr[:-1])
    _, example, kind = np.unique(signature, return_index=True, return_inverse=True)
    hopeful = example[reach[example] >= graph.n_workers - 1]
    others = example[np.argsort(reach[example])]  # the hardest to meet come first
    while len(hopeful) and len(others):
        batch, others = np.split(others, [max(1, _PAIRS_AT_ONCE // len(hopeful))])
        hopeful = hopeful[np.diff((links[hopeful] @ links[batch].T).indptr) == len(batch)]
    return np.isin(kind, kind[hopeful])
