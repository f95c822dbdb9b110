"""The core that is left when elimination by rounds stops paying, factored in dense strips.

A strip holds the square A on its own nodes, and E on its boundary. With X = EA⁻¹, eliminating it
takes XE' off the boundary. On the way back the inverse G is known on the boundary, and is extended
by -GX and A⁻¹ + X'GX. The last node is the ground, and is left out of the matrix.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from bikit._base import progress, threads, totals
from bikit._linear._elimination import Edges, Entries
from bikit._linear._fronts import Plan
from bikit._linear._strips import Strip, Strips
from bikit.errors import ConvergenceError


def _mirrored(square: np.ndarray) -> np.ndarray:
    """The symmetric matrix with this lower triangle."""
    return np.where(np.tri(len(square), dtype=bool), square, square.T)


def _inverse_of(square: np.ndarray) -> np.ndarray:
    """Of a positive definite matrix, from its lower triangle."""
    factor, failed = lapack.dpotrf(square, lower=True)
    if failed:
        raise ConvergenceError(
            "The network's equations are singular to working precision, because its weights "
            "differ by too many orders of magnitude. Check or trim the weights."
        )
    return _mirrored(lapack.dpotri(factor, lower=True, overwrite_c=True)[0])


def _with_progress(strips: list[Strip]) -> Iterator[Strip]:
    work = np.cumsum([0, *(strip.work for strip in strips)])
    with progress.bar(100, "%") as bar:
        for strip, step in zip(strips, np.diff(100 * work // work[-1]), strict=True):
            yield strip
            bar.update(int(step))


class Core:
    def __init__(self, graph: Edges, plan: Plan) -> None:
        self.graph, self.strips, self.small = graph, Strips(plan), plan.largest < 1_500
        rank = self.strips.rank
        self._inner = graph.head < len(rank)  # the edges that do not end at the ground
        ends = rank[graph.tail[self._inner]], rank[graph.head[self._inner]]
        self._edge_cells = self.strips.cells(np.maximum(*ends), np.minimum(*ends))
        self._node_cells = self.strips.cells(rank, rank)

        self._factor = self._assembled(graph.weight)
        with threads.single(self.small):
            for strip in self._sweep():  # A and E give way to A⁻¹ and X
                a, e = strip.of(self._factor)
                a[:] = _inverse_of(a)
                x = e @ a
                self.strips.subtract(self._factor, strip, x, e)
                e[:] = x

    def _sweep(self, backwards: bool = False) -> Iterable[Strip]:
        strips = self.strips.all[::-1] if backwards else self.strips.all
        return strips if self.small else _with_progress(strips)

    def _assembled(self, weight: np.ndarray) -> np.ndarray:
        """The Laplacian with these weights on the edges."""
        graph, matrix = self.graph, np.zeros(self.strips.size)
        degree = totals(graph.tail, weight, graph.n)
        degree += totals(graph.head, weight, graph.n)
        matrix[self._node_cells] = degree[:-1]
        matrix[self._edge_cells] = -weight[self._inner]
        return matrix

    def _entries(self, matrix: np.ndarray) -> Entries:
        edges = np.zeros(len(self._inner))
        edges[self._inner] = matrix[self._edge_cells]
        return Entries(np.append(matrix[self._node_cells], 0.0), edges)

    def solve(self, b: np.ndarray) -> np.ndarray:
        y = b[self.strips.order]
        with threads.single(self.small):
            for strip in self.strips.all:
                y[strip.boundary] -= strip.of(self._factor)[1] @ y[strip.own]
            for strip in reversed(self.strips.all):
                inverse, x = strip.of(self._factor)
                y[strip.own] = inverse @ y[strip.own] - x.T @ y[strip.boundary]
        return np.vstack([y[self.strips.rank], np.zeros(b.shape[1])])

    @cached_property
    def _inverse(self) -> np.ndarray:
        g = np.empty(self.strips.size)
        with threads.single(self.small):
            for strip in self._sweep(backwards=True):
                (inverse, x), (square, below) = strip.of(self._factor), strip.of(g)
                below[:] = -self.strips.times(g, strip, x)
                square[:] = inverse - x.T @ below
        return g

    def inverse(self) -> Entries:
        return self._entries(self._inverse)

    def sandwich(self, change: np.ndarray) -> Entries:
        """Minus the derivative of the inverse, in the direction of a change in the weights."""
        g, v, times = self._inverse, self._assembled(change), self.strips.times
        with threads.single(self.small):
            for strip in self._sweep():  # dA and dE give way to -d(A⁻¹) and dX
                (inverse, x), (square, de) = strip.of(self._factor), strip.of(v)
                da = _mirrored(square)
                gap = de - x @ da
                self.strips.subtract(v, strip, np.hstack([de, x]), np.hstack([x, gap]))
                square[:], de[:] = inverse @ da @ inverse, gap @ inverse
            for strip in self._sweep(backwards=True):  # and those to -dG
                x, (square, dx) = strip.of(self._factor)[1], strip.of(v)
                below = times(g, strip, dx) - times(v, strip, x)
                square += strip.of(g)[1].T @ dx - below.T @ x
                dx[:] = below
        return self._entries(v)
