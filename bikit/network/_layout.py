"""Where to put the nodes of a drawing."""

import numpy as np
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from bikit.panel import Graph


def two_rows(graph: Graph) -> np.ndarray:
    """Workers above firms, in the order of their ids unless another order has fewer crossings."""

    def spread(order: np.ndarray) -> np.ndarray:
        return (np.argsort(order) + 0.5) / len(order)

    def crossings(places: tuple[np.ndarray, np.ndarray]) -> int:
        top = places[0][graph.worker]
        bottom = places[1][graph.firm]
        return int(((top[:, None] < top) & (bottom[:, None] > bottom)).sum())

    top = spread(np.arange(graph.n_workers))
    bottom = spread(np.arange(graph.n_firms))
    tried = [(top, bottom)]
    of_worker, of_firm = np.split(graph.component, [graph.n_workers])
    for _ in range(6 if graph.n_matches <= 2_000 else 0):  # move each towards its partners
        top = spread(np.lexsort((graph.biadjacency @ bottom / graph.worker_degree, of_worker)))
        bottom = spread(np.lexsort((graph.biadjacency.T @ top / graph.firm_degree, of_firm)))
        tried.append((top, bottom))
    top, bottom = min(tried, key=crossings) if len(tried) > 1 else tried[0]
    return np.column_stack([np.r_[top, bottom], np.arange(graph.n_nodes) < graph.n_workers])


def islands(graph: Graph) -> np.ndarray:
    """A spring layout of each component, with the components packed side by side by size."""
    parts = [np.flatnonzero(graph.component == c) for c in range(graph.n_components)]
    parts.sort(key=len, reverse=True)
    sides = np.sqrt([len(part) for part in parts])
    height = max(sides[0], np.sqrt(graph.n_nodes / 1.5))
    places = np.zeros((graph.n_nodes, 2))
    left = used = column = 0.0
    for part, side in zip(parts, sides, strict=True):
        if used + side > height + 1e-9:
            left = left + column
            used = 0.0
            column = 0.0
        points = _by_distance(graph, part)
        points = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9)
        places[part] = [left + 0.3, height - used - side + 0.3] + points * (side - 0.6)
        used = used + side
        column = max(column, side)
    return places


def _by_distance(graph: Graph, nodes: np.ndarray) -> np.ndarray:
    """Points whose distances mimic those in the network, by stress majorisation.

    This is the aim of networkx's Kamada-Kawai layout, which is too slow for a slider.
    """
    wanted = csgraph.shortest_path(graph.adjacency[nodes][:, nodes], unweighted=True)
    weight = 1 / np.where(wanted > 0, wanted, np.inf) ** 2
    centred = wanted**2 - (wanted**2).mean(axis=0)
    values, vectors = np.linalg.eigh(centred.mean(axis=1)[:, None] - centred)
    points = vectors[:, :-3:-1] * np.sqrt(abs(values[:-3:-1]) / 2)
    points += np.random.default_rng(0).normal(0, 0.1, points.shape)  # separates twins
    inverse = np.linalg.inv(np.diag(weight.sum(axis=1)) - weight + 1)
    for _ in range(60):
        push = weight * wanted / np.maximum(cdist(points, points), 1e-9)
        points = inverse @ (push.sum(axis=1)[:, None] * points - push @ points)
    return points
