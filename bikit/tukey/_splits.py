"""Drawing labelled cycles, and pooling the sums of several such draws.

Held-out labels split the matches at random, so they are drawn many times. Other labels are the case
of a single split that holds nothing out.
"""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bikit._base import blocks, progress
from bikit.network import find_cycles, pack_cycles
from bikit.panel import Graph
from bikit.tukey import _inference, _labels


class Cycles(NamedTuple):
    """The cycles of one split."""

    total: int  # from which they were drawn
    counted: bool  # or else that total is an estimate
    signs: np.ndarray  # of every cycle drawn, for its workers and for its firms
    matches: np.ndarray  # of the cycles that have a label, as is the next
    deltas: np.ndarray


@dataclass(frozen=True)
class Plan:
    """All that decides the cycles. A fit keeps this, which is far smaller than they are."""

    graph: Graph
    y: np.ndarray
    labels: str
    ranks: dict[str, np.ndarray]
    n_held: int
    splits: int
    disjoint: bool
    limit: int  # of cycles in a split
    start: np.random.Generator  # as it was before the first draw

    def draw(self, rng: np.random.Generator) -> Iterator[Cycles]:
        return (self._split(rng) for _ in progress.steps(range(self.splits), "split", self.splits))

    @cached_property
    def deltas(self) -> np.ndarray:
        """A row of Δ₁ and one of Δ₂, from the same draws made again."""
        return np.hstack([cycles.deltas for cycles in self.draw(deepcopy(self.start))])

    def _split(self, rng: np.random.Generator) -> Cycles:
        graph, y, ranks = self.graph, self.y, self.ranks
        if self.labels == "held_out":
            held = rng.permutation(graph.n_matches) < self.n_held
            ranks = _labels.held_out_means(graph.keeping(held), y[held]) | ranks
            graph, y = graph.keeping(~held), y[~held]
        matches, total, counted = self._find(graph, rng)
        signs = _labels.signs(self.labels, graph, matches, y, ranks, rng).astype(np.float16)
        sign = signs[0] * signs[1]  # Definition 5
        matches, sign = matches[abs(sign) == 1], sign[abs(sign) == 1]
        deltas = np.empty((2, len(sign)))
        for part in blocks(len(sign), 100_000):
            deltas[:, part] = sign[part] * np.array(_inference.deltas(y[matches[part]]))
        return Cycles(total, counted, signs, matches, deltas)

    def _find(self, graph: Graph, rng: np.random.Generator) -> tuple[np.ndarray, int, bool]:
        if self.disjoint:
            packed = pack_cycles(graph, rng, self.limit)
            return packed, len(packed), True
        found = find_cycles(graph, self.limit, rng)
        return found.matches.astype(np.int32), found.total, found.counted


@dataclass(frozen=True)
class Sums:
    """What is kept of a split: sums over its cycles of the three terms Δ₁ + bΔ₂, Δ₂ and 1."""

    total: int
    counted: bool
    signs: np.ndarray
    b: float
    sums: np.ndarray
    squares: np.ndarray  # of each cycle's products with itself
    covariance: np.ndarray

    @classmethod
    def of(cls, cycles: Cycles, disjoint: bool) -> "Sums":
        delta_1, delta_2 = cycles.deltas
        # Any b would do, but one that makes the terms small loses no digits.
        b = -(delta_1 @ delta_2) / (delta_2 @ delta_2 or 1.0)
        terms = np.array([delta_1 + b * delta_2, delta_2, np.ones(len(delta_1))])
        covariance = squares = _inference.independent(terms)
        if len(delta_1) and not disjoint:
            covariance = _inference.overlapping(cycles.matches, terms)
        sums = terms.sum(axis=1)
        return cls(cycles.total, cycles.counted, cycles.signs, b, sums, squares, covariance)


def pooled(splits: Sequence[Sums], b: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sums, squares and covariance over all splits, at one b. The last is a bound.

    However S sums depend on each other, their total has at most S times the sum of their
    variances. But the variance that comes from thinning is independent, and counts once.
    """
    sums, squares, covariance = np.zeros(3), np.zeros((3, 3)), np.zeros((3, 3))
    for split in splits:
        move = np.eye(3)
        move[0, 1] = b - split.b
        thinning = max(1 - split.signs.shape[1] / max(split.total, 1), 0) * split.squares
        sums += move @ split.sums
        squares += move @ split.squares @ move.T
        covariance += move @ (len(splits) * (split.covariance - thinning) + thinning) @ move.T
    return sums, squares, covariance
