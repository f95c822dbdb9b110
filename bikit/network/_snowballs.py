"""Seed-and-Snowballs connectivity (Crippa 2025, Definition 3)."""

from collections import Counter
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bikit._base import pair_keys, unique
from bikit.network._cycles import find_cycles
from bikit.panel import Graph, Panel, component_labels, matches_of
from bikit.tables import position_of

_MERGE_ROUNDS = 50


class Snowball(NamedTuple):
    workers: pd.Series
    firms: pd.Series


def _grow(graph: Graph, seed: int) -> tuple[dict[int, int], dict[int, int]]:
    """The round in which each worker and each firm joins, for those who do."""
    links = graph.adjacency
    offset = graph.n_workers

    def partners(node: int) -> list[int]:
        return links.indices[links.indptr[node] : links.indptr[node + 1]].tolist()

    workers: dict[int, int] = {}
    firms = {seed: 0}
    queue = [seed]
    known: Counter[int] = Counter()
    for firm in queue:
        for worker in partners(offset + firm):
            if worker in workers:
                continue
            workers[worker] = firms[firm]
            for other in partners(worker):
                known[other] += 1
                if known[other] == 2 and other - offset not in firms:
                    firms[other - offset] = firms[firm] + 1
                    queue.append(other - offset)
    return workers, firms


def snowball(panel: Panel, seed_firm: Hashable) -> Snowball:
    """Grow a snowball: add every worker of its firms, then every firm with two of its workers.

    Returns
    -------
    workers, firms : Series
        The round, counted from 0, in which each agent joins. Those never reached are left out.
    """
    sample = matches_of(panel)
    graph = sample.graph
    workers, firms = _grow(graph, position_of(sample.firms, seed_firm, "firm"))
    return Snowball(
        pd.Series(list(workers.values()), sample.workers[list(workers)], name="round"),
        pd.Series(list(firms.values()), sample.firms[list(firms)], name="round"),
    )


def find_seed(graph: Graph) -> int | None:
    if graph.n_components > 1:
        return None
    movers = graph.keeping(graph.worker_degree[graph.worker] > 1)
    tried = np.zeros(graph.n_firms, dtype=bool)
    for seed in np.argsort(-movers.firm_degree, kind="stable").tolist():
        if not tried[seed]:  # a firm inside a stalled snowball stalls too
            reached = _grow(movers, seed)[1]
            if len(reached) == graph.n_firms:
                return seed
            tried[list(reached)] = True
    return None


def snowball_seed(panel: Panel) -> Hashable | None:
    """A firm whose snowball reaches everyone, or None if there is no such firm."""
    sample = matches_of(panel)
    seed = find_seed(sample.graph)
    return None if seed is None else sample.firms[[seed]].tolist()[0]


def grouped(graph: Graph, group: np.ndarray) -> Graph:
    """The network of workers and groups of firms, without workers who stay inside one group."""
    n_groups = int(group.max()) + 1
    keys = unique(pair_keys(graph.worker, group[graph.firm], n_groups))
    return Graph(*np.divmod(keys, n_groups), graph.n_workers, n_groups).of_movers[1]


def _firms_on_cycles(graph: Graph, rng: np.random.Generator) -> np.ndarray:
    """Two rows, with firms that share two workers. All, or a sample if careers are long."""
    if graph.worker_degree @ graph.worker_degree > 10 * graph.n_matches:
        return graph.firm[find_cycles(graph, 200_000, rng).matches[:, :2].T]
    shared = graph.biadjacency.T @ graph.biadjacency
    return np.array(sparse.triu(shared > 1, 1).nonzero())


def merged_snowballs(graph: Graph) -> np.ndarray:
    """Group the firms by merging, again and again, any two groups that share two workers.

    A long chain may need more rounds than are run, and is then left in several groups.
    """
    rng = np.random.default_rng(0)  # picks which merges come first, not where they end
    group = np.arange(graph.n_firms)
    graph = graph.of_movers[1]
    for _ in range(_MERGE_ROUNDS):
        pairs = _firms_on_cycles(graph, rng)
        if not pairs.size:
            break
        merged = component_labels(graph.n_firms, *pairs)
        group = merged[group]
        graph = grouped(graph, merged)
    return group
