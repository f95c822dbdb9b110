"""Four-cycles: two workers who were both matched with the same two firms.

A cycle is held as a row of four match numbers, in the order (i, j), (i, j'), (i', j), (i', j')
with i < i' and j < j'. That is their sorted order, as matches are sorted by worker and firm.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bikit._base import checks, distinct, ranges, seeds
from bikit.errors import DataError
from bikit.panel import Graph, Panel, matches_of

MAX_CYCLES = 1_000_000
_MAX_PATHS = 30_000_000  # two-match paths that a thinned search may visit
_PATHS_AT_ONCE = 500_000  # to bound the memory


class Drawn(NamedTuple):
    """Some or all of a network's cycles. ``total`` is an estimate unless ``counted``."""

    matches: np.ndarray
    total: int
    counted: bool


def _place_in_run(keys: np.ndarray) -> np.ndarray:
    """For sorted keys, how many equal ones come before each."""
    place = np.arange(len(keys))
    return place - np.maximum.accumulate(place * (np.diff(keys, prepend=-1) > 0))


class _Paths:
    """The paths top - middle - end, in which top has the highest degree of the three.

    Each cycle is exactly one pair of such paths with the same top and end. Ordering by degree
    keeps large firms out of the middle, where they would make a path of every two employees.
    """

    def __init__(self, graph: Graph, group: np.ndarray | None = None) -> None:
        degree = np.r_[graph.worker_degree, graph.firm_degree]
        rank = distinct(degree * len(degree) + np.arange(len(degree)))[1]
        match = np.flatnonzero((degree[graph.worker] > 1) & (degree[graph.firm_node] > 1))
        middle = np.r_[graph.worker[match], graph.firm_node[match]]
        end = np.roll(middle, len(match))
        fan = middle if group is None else middle * (int(group.max()) + 1) + group[end]
        order = np.argsort(fan * len(rank) + rank[end])
        self.end = end[order]
        self.match = np.r_[match, match][order].astype(np.int32)
        place = _place_in_run(fan[order])
        self.start = np.arange(len(fan)) - place
        self.count = np.where(rank[self.end] > rank[middle[order]], place, 0)
        self.n_nodes = graph.n_nodes

    def bundles(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Batches of paths, sorted by top and end: their two matches, and for each path the
        number of earlier paths with which it closes a cycle."""
        tops = np.flatnonzero(self.count)
        tops = tops[np.argsort(self.end[tops], kind="stable")]
        before = np.cumsum(self.count[tops]) - self.count[tops]
        batch = before[np.searchsorted(self.end[tops], self.end[tops])] // _PATHS_AT_ONCE
        for part in np.split(tops, np.flatnonzero(np.diff(batch)) + 1):
            first = np.repeat(part, self.count[part])
            second = ranges(self.start[part], self.count[part])
            key = self.end[first] * self.n_nodes + self.end[second]
            order = np.argsort(key, kind="stable")
            yield self.match[first[order]], self.match[second[order]], _place_in_run(key[order])

    def n_cycles(self) -> int:
        return sum(int(earlier.sum()) for _, _, earlier in self.bundles())

    def cycles(self, numbers: np.ndarray) -> np.ndarray:
        """The cycles with the given sorted numbers, in the order that `bundles` meets them."""
        cycles = []
        passed = 0
        for first, second, earlier in self.bundles():
            upto = passed + np.cumsum(earlier)
            reached = passed + int(earlier.sum())
            here = numbers[slice(*np.searchsorted(numbers, [passed, reached]))]
            one = np.searchsorted(upto, here, side="right")
            other = one - (upto[one] - here)
            cycles.append(np.column_stack([first[one], second[one], first[other], second[other]]))
            passed = reached
        return np.sort(np.concatenate(cycles), axis=1)


def find_cycles(graph: Graph, limit: int, rng: np.random.Generator) -> Drawn:
    """Every cycle or, past the limit, a random sample. The choice never looks at outcomes.

    Where even counting would take too long, agents are first dealt into random groups, and only
    cycles whose top and end fall in one group are considered.
    """
    paths = _Paths(graph)
    n_groups = -(-int(paths.count.sum()) // max(_MAX_PATHS, 10 * graph.n_matches))
    if n_groups > 1:
        paths = _Paths(graph, rng.integers(n_groups, size=graph.n_nodes))
    total = paths.n_cycles()
    if total <= limit:
        numbers = np.arange(total)
    else:
        numbers = np.sort(rng.choice(total, limit, replace=False, shuffle=False))
    return Drawn(paths.cycles(numbers), total * max(n_groups, 1), counted=n_groups <= 1)


def any_cycle(graph: Graph) -> bool:
    return any(earlier.any() for _, _, earlier in _Paths(graph).bundles())


def pack_cycles(graph: Graph, limit: int, rng: np.random.Generator) -> Drawn:
    """A random set of cycles that share no match, and to which no cycle can be added."""
    free = np.ones(graph.n_matches, dtype=bool)
    packed = [np.empty((0, 4), dtype=np.int64)]
    while any_cycle(rest := graph.keeping(free)):
        queue = np.flatnonzero(free)[rng.permutation(find_cycles(rest, limit, rng).matches)]
        while len(queue):  # take each cycle that is first in line for all four of its matches
            place = np.arange(len(queue))
            first = np.full(graph.n_matches, len(queue))
            np.minimum.at(first, queue.ravel(), np.repeat(place, 4))
            packed.append(queue[(first[queue] == place[:, None]).all(axis=1)])
            free[packed[-1]] = False
            queue = queue[free[queue].all(axis=1)]
    matches = np.concatenate(packed)
    return Drawn(matches, len(matches), counted=True)


def count_four_cycles(panel: Panel) -> int:
    """The number of 4-cycles, counted without listing them.

    Examples
    --------
    >>> from bikit.network import from_matches
    >>> count_four_cycles(from_matches({worker: ["X", "Y"] for worker in "abcd"}))
    6
    """
    return _Paths(matches_of(panel).graph).n_cycles()


def four_cycles(
    panel: Panel, *, disjoint: bool = False, seed: seeds.Seed = 0, max_cycles: int = MAX_CYCLES
) -> pd.DataFrame:
    """List the 4-cycles: columns ``worker_1``, ``worker_2``, ``firm_1``, ``firm_2``.

    Parameters
    ----------
    panel : Panel
    disjoint : bool
        List cycles that share no match, chosen in random order until no more fit. Such a packing
        need not be the largest possible.
    seed : int or Generator
        Decides the packing.
    max_cycles : int
        Refuse to list all cycles of a network that has more than this.
    """
    sample = matches_of(panel)
    graph = sample.graph
    max_cycles = checks.whole("max_cycles", max_cycles)
    if disjoint:
        cycles = pack_cycles(graph, max_cycles, seeds.generator(seed, "cycles")).matches
    else:
        paths = _Paths(graph)
        total = paths.n_cycles()
        if total > max_cycles:
            raise DataError(
                f"The network has {total:,} 4-cycles, more than max_cycles={max_cycles:,}. "
                "Raise it, ask for disjoint=True, or use count_four_cycles."
            )
        cycles = paths.cycles(np.arange(total))
    cycles = cycles[np.lexsort((cycles[:, 3], cycles[:, 0]))]
    ids = sample.match_ids()
    one, other = (ids.iloc[cycles[:, k]].reset_index(drop=True) for k in (0, 3))
    table = one.add_suffix("_1").join(other.add_suffix("_2"))
    return table[["worker_1", "worker_2", "firm_1", "firm_2"]]


def fundamental_cycles(graph: Graph) -> Iterator[list[int]]:
    """Independent cycles of any length, each as its nodes in order, starting at a worker.

    Each closes one match outside a breadth-first spanning forest through that forest.
    """
    parent = graph.forest()[1]
    tail = graph.worker
    head = graph.firm_node
    chord = (parent[tail] != head) & (parent[head] != tail)
    up = parent.tolist()
    for worker, firm in zip(tail[chord].tolist(), head[chord].tolist(), strict=True):
        left = [worker]
        right = [firm]  # their depths differ by one
        while left[-1] != up[right[-1]] and right[-1] != up[left[-1]]:
            left.append(up[left[-1]])
            right.append(up[right[-1]])
        yield left + right[::-1]
