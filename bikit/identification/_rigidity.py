"""Which firms the BLM model puts on a common scale, decided by the generic rank.

A worker has one unknown and a firm two, and any set of them keeps two degrees of freedom for
location and scale. Whiteley (1989) shows that the rows of such a system are generically
independent exactly when no subset has more matches than workers + 2 firms - 2. The pebble game
checks that count, so the rank is exact and no matrix is formed.
"""

from itertools import combinations

import numpy as np

from bikit._base import distinct
from bikit.network import grouped, merged_snowballs
from bikit.panel import Graph

_LAYERS = 20  # of the fringe. A chain has thousands, and is quicker left to the game


class _PebbleGame:
    """Each unknown is a pebble, and each independent match uses one up.

    ``spent[v]`` lists the other ends of the matches that v's pebbles cover. Firms that turn out
    to share a scale are contracted into one.
    """

    def __init__(self, graph: Graph) -> None:
        self.n_workers = graph.n_workers
        self.free = [1] * graph.n_workers + [2] * graph.n_firms
        self.spent: list[list[int]] = [[] for _ in range(graph.n_nodes)]
        self.leader = list(range(graph.n_nodes))

    def find(self, node: int) -> int:
        leader = self.leader
        while leader[node] != node:
            leader[node] = leader[leader[node]]
            node = leader[node]
        return node

    def fetch(self, pair: tuple[int, int]) -> list[int]:
        """Bring a free pebble to the pair. Return nothing, or on failure the nodes searched."""
        came_from = dict.fromkeys(pair, (-1, -1))
        queue = list(pair)
        for node in queue:
            for slot, end in enumerate(self.spent[node]):
                end = self.find(end)
                if end in came_from:
                    continue
                came_from[end] = node, slot
                if not self.free[end]:
                    queue.append(end)
                    continue
                self.free[end] -= 1
                while end not in pair:  # reverse the path
                    previous, slot = came_from[end]
                    del self.spent[previous][slot]
                    self.spent[end].append(previous)
                    end = previous
                self.free[end] += 1
                return []
        return queue

    def is_loose(self, one: int, other: int) -> bool:
        """Whether a node and a firm have over two degrees of freedom. If not, contract them."""
        pair = one, other = self.find(one), self.find(other)
        if one == other:
            return False
        while self.free[one] + self.free[other] < 3:
            if rigid := self.fetch(pair):
                for node in rigid:
                    self.free[node] = 0
                    self.spent[node] = []
                    if node < self.n_workers:  # may still link other firms to each other
                        self.spent[node].append(other)
                    else:
                        self.leader[node] = other
                self.free[other] = 2
                return False
        return True

    def add_match(self, worker: int, firm: int) -> None:
        if self.is_loose(worker, firm):
            self.free[worker] -= 1
            self.spent[worker].append(firm)


def common_scales(graph: Graph) -> np.ndarray:
    """Label the firms so that two share a label exactly when their scales are tied together.

    A firm with two matches, or a worker with one, has an unknown for each and so ties no others
    together. The game is played without them. Such a firm then joins a group that has both of its
    workers, as in a snowball.
    """
    inner = _without_fringe(graph)
    workers, worker = distinct(inner.worker)
    firms, firm = distinct(inner.firm)
    label = np.arange(graph.n_firms)
    label[firms] = firms[_leaders(Graph(worker, firm, len(workers), len(firms)))]
    label = distinct(label)[1]
    while (merged := merged_snowballs(grouped(graph, label))).max() < label.max():
        label = merged[label]
    return label


def _without_fringe(graph: Graph) -> Graph:
    for _ in range(_LAYERS):
        inner = (graph.firm_degree[graph.firm] > 2) & (graph.worker_degree[graph.worker] > 1)
        if inner.all():
            break
        graph = graph.keeping(inner)
    return graph


def _leaders(graph: Graph) -> np.ndarray:
    """For each firm, one firm that stands for all on its scale."""
    game = _PebbleGame(graph)
    firms_of: list[list[int]] = [[] for _ in range(graph.n_workers)]
    for worker, firm in zip(graph.worker.tolist(), graph.firm_node.tolist(), strict=True):
        game.add_match(worker, firm)
        firms_of[worker].append(firm)
    for firms in firms_of:  # sets with just enough matches have not been contracted yet
        for pair in combinations({game.find(firm) for firm in firms}, 2):
            game.is_loose(*pair)
    leaders = [game.find(node) for node in range(graph.n_workers, graph.n_nodes)]
    return np.array(leaders, dtype=np.int64) - graph.n_workers
