"""Bounds on ranks in the seriation model."""

from graphlib import TopologicalSorter

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from bikit import style
from bikit._base import checks
from bikit.errors import DataError
from bikit.identification import plots
from bikit.panel import Graph, Panel, component_labels, matches_of
from bikit.results import Result, by_side

_MAX_AGENTS = 50_000  # the closure takes up to one bit for every pair


class RankBounds(Result):
    """Each agent's ``lowest`` and ``highest`` possible rank; rank 1 is the least productive.

    Attributes
    ----------
    workers, firms : DataFrame
    """

    workers: pd.DataFrame
    firms: pd.DataFrame

    _title = "Bounds on ranks (1 is the least productive)"

    def tidy(self) -> pd.DataFrame:
        """Workers and firms in one table."""
        return by_side(self.workers, self.firms)

    def plot(self) -> "style.Figure":
        """Draw each agent's range of ranks."""
        return plots.draw_rank_ranges(self.workers, self.firms)


def rank_bounds(panel: Panel) -> RankBounds:
    """Bound each agent's rank, assuming only that outcomes rise strictly with both productivities.

    Two agents with a common partner are ranked by their noiseless outcomes there, and these
    comparisons are chained. Agents with equal outcomes are tied and span the ranks of the tie.
    Outcomes at different partners are not compared, so the bounds are valid but may not be sharp.

    Raises
    ------
    DataError
        If the comparisons contradict each other, as noise will make them.

    Examples
    --------
    >>> from bikit.network import from_matches
    >>> rank_bounds(from_matches({"A": {"X": 1}, "B": {"X": 2, "Y": 5}, "C": {"Y": 4}})).workers
            lowest  highest
    worker
    A            1        2
    B            3        3
    C            1        2
    """
    sample = matches_of(panel)
    graph = sample.graph
    theta = sample.match_means
    return RankBounds(
        workers=_worker_bounds(graph, theta, sample.workers, "worker"),
        firms=_worker_bounds(graph.transposed(), theta, sample.firms, "firm"),
        diagnostics=sample.facts,
        notes=sample.notes,
    )


def _worker_bounds(graph: Graph, theta: np.ndarray, ids: pd.Index, side: str) -> pd.DataFrame:
    n = graph.n_workers
    if n > _MAX_AGENTS:
        raise DataError(
            f"Rank bounds compare all pairs, and {n:,} {side}s are past the limit of "
            f"{_MAX_AGENTS:,}. Take one market at a time, with panel.subset."
        )
    order = np.lexsort((theta, graph.firm))
    worker = graph.worker[order]
    firm = graph.firm[order]
    theta = theta[order]
    colleagues = firm[1:] == firm[:-1]
    tied = np.diff(theta) <= 1e-12 * np.maximum(abs(theta[1:]), abs(theta[:-1]))
    group = component_labels(n, worker[:-1][colleagues & tied], worker[1:][colleagues & tied])
    worse = group[worker[:-1][colleagues & ~tied]]
    better = group[worker[1:][colleagues & ~tied]]

    links = sparse.coo_matrix((np.ones(len(worse)), (worse, better)), shape=(n, n))
    loop = csgraph.connected_components(links, connection="strong")[1]
    if (circular := loop[worse] == loop[better]).any():
        raise DataError(
            f"The outcomes rank {side}s in a circle, among them "
            f"{checks.examples(ids[np.isin(group, worse[circular])])}. No increasing interaction "
            "function fits them: they are noisy, or the seriation model does not hold."
        )
    lowest = 1 + _n_behind(group, worse, better)
    highest = n - _n_behind(group, better, worse)
    return pd.DataFrame({"lowest": lowest, "highest": highest}, ids)


def _n_behind(group: np.ndarray, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """How many agents have a directed path to each agent. Sets of agents are bits of integers."""
    size = np.bincount(group).tolist()
    sources: dict[int, set[int]] = {node: set() for node in range(len(size))}
    for one, other in zip(tail.tolist(), head.tolist(), strict=True):
        sources[other].add(one)
    with_self: dict[int, int] = {}
    count = np.zeros(len(size), dtype=np.int64)
    used = 0
    for node in TopologicalSorter(sources).static_order():
        behind = 0
        for source in sources[node]:
            behind |= with_self[source]
        with_self[node] = behind | ((1 << size[node]) - 1) << used
        count[node] = behind.bit_count()
        used = used + size[node]
    return count[group]
