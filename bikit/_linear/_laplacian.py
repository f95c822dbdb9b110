"""Solves with a graph Laplacian, and exact entries of its inverse.

In go a graph's edges and weights. Out come solutions of Lx = b, and the entries of L⁻¹ and of
L⁻¹ΩL⁻¹ on the diagonal and the edges, which are all that leverages and bias terms need.
"""

from functools import cached_property

import numpy as np

from bikit._base import memory, pair_keys, totals
from bikit._linear import _fronts
from bikit._linear._conjugate import ConjugateGradients
from bikit._linear._core import Core
from bikit._linear._elimination import Edges, Round, independent_set
from bikit.errors import ConvergenceError, DataError

MAX_BLOCK = 15_000  # nodes in one dense block
_BYTES_A_CELL = 30  # for the factor, the inverse and a sandwich in all
_SMALL = 1_200  # a core that is quicker to factor than to iterate on
_PATIENCE = 600  # iterations before a direct solve is tried, or fewer on a small core
_MAX_ITERATIONS = 50_000


class Laplacian:
    """The Laplacian L of a connected graph with positive weights.

    Nodes of low degree are eliminated in rounds. What is left, the core, is solved by conjugate
    gradients, or is factored if it is small, badly connected, or the inverse is wanted.

    L is singular, so one node, the ground, is held at zero. Which one depends on the route. Use
    only what does not depend on it: differences of a solution, and the variance of differences.
    Repeated edges add up. An edge of weight zero only asks for that entry of the inverse.
    """

    def __init__(self, n: int, tail: np.ndarray, head: np.ndarray, weight: np.ndarray) -> None:
        self._graph = self._left = Edges.merging(n, tail, head, weight)[0]
        self._rounds: list[Round] = []
        self._core: Core | None = None
        self.iterations = 0
        while self._left.n > 200 and self._eliminate(4, least=self._left.n // 20):
            pass
        self._light = len(self._rounds), self._left

    def _eliminate(self, most: int, least: int = 0) -> bool:
        chosen = independent_set(self._left, most)
        if chosen.sum() <= least:
            return False
        self._rounds.append(Round(self._left, chosen))
        self._left = self._rounds[-1].left
        if len(self._rounds) > 1:
            del self._rounds[-2].left
        return True

    def fits(self, block: int = MAX_BLOCK) -> bool:
        """Whether the factor fits in memory, with no dense block of more nodes than this.

        It allocates none.
        """
        block = min(block, _largest_block())
        while "_plan" not in vars(self):
            left = self._left
            most = max(int(np.quantile(left.degree, 0.25)), left.degree.min() + 2)
            if most >= 20 and left.n > block and _fronts.is_hopeless(left.pattern(), block):
                return False
            # Rounds order nodes less well than the plan does, which tells in a large core.
            enough = 20 if left.n > 5_000 else 80
            if left.n <= 200 or most > enough or len(left.tail) > 0.02 * left.n**2:
                break
            self._eliminate(most)
        return self._plan.largest <= block and self._plan.cells <= _room()

    @cached_property
    def _plan(self) -> _fronts.Plan:
        return _fronts.plan(self._left.pattern()[:-1, :-1])

    def factor(self, advice: str = "Use method='sketch'.") -> Core:
        """``advice`` says what the user can do if the network is too large."""
        if self._core is None:
            if not self.fits():
                raise DataError(f"The exact inverse of this network needs {self._need()}. {advice}")
            self._core = Core(self._left, self._plan)
        return self._core

    def _need(self) -> str:
        """Why it does not fit."""
        limit, memory_holds = _largest_block(), "what memory holds here"
        if "_plan" in vars(self) and self._plan.largest <= limit:
            return (
                f"{self._plan.cells * _BYTES_A_CELL / 2**30:.1f} GB, which is past {memory_holds}"
            )
        past = "the limit" if limit == MAX_BLOCK else memory_holds
        return f"a dense block of over {limit:,} nodes, which is past {past}"

    def keep_only_solves(self) -> None:
        """Forget what `inverse` and `sandwich` need, which is over half of the memory."""
        del self._graph
        for step in self._rounds:
            del step.hub, step.end, step.rest, step.spoke, step.weight, step.starts
            del step.rest_place, step.pair_place

    def describe(self) -> str:
        if self._core is None:
            return f"conjugate gradients, {self.iterations:,} iterations"
        return f"direct, largest dense block {self._plan.largest:,}"

    def solve(self, b: np.ndarray, tolerance: float = 1e-12) -> np.ndarray:
        """An x with Lx = b, for a vector or for columns that each sum to zero."""
        columns = b.reshape(len(b), -1)
        if self._core is None and (n := self._light[1].n) > _SMALL:
            x = self._iterate(columns, tolerance, min(_PATIENCE, n // 8))
            if x is None and not self.fits(MAX_BLOCK // 3):
                x = self._iterate(columns, tolerance, _MAX_ITERATIONS)
                if x is None:
                    raise ConvergenceError(
                        f"Conjugate gradients did not converge in {_MAX_ITERATIONS:,} iterations, "
                        "and the network is too large to factor. Check for extreme weights."
                    )
            if x is not None:
                return x.reshape(b.shape)
        core = self.factor()
        parts, rest = _reduce(self._rounds, columns)
        return _restore(self._rounds, parts, core.solve(rest)).reshape(b.shape)

    @cached_property
    def _iterative(self) -> ConjugateGradients:
        return ConjugateGradients(self._light[1].laplacian())

    def _iterate(self, b: np.ndarray, tolerance: float, most: int) -> np.ndarray | None:
        rounds = self._rounds[: self._light[0]]
        parts, rest = _reduce(rounds, b)
        x, self.iterations = self._iterative.solve(rest - rest.mean(axis=0), tolerance, most)
        return None if x is None else _restore(rounds, parts, x)

    def place(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Where `inverse` and `sandwich` hold these entries, of the diagonal or of edges."""
        graph, apart = self._graph, np.flatnonzero(one != other)
        low = np.minimum(one, other).astype(np.int64)
        keys = pair_keys(low[apart], np.maximum(one, other)[apart], graph.n)
        low[apart] = graph.n + np.searchsorted(graph.keys, keys)
        return low

    def inverse(self) -> np.ndarray:
        """The inverse on the diagonal, and then on the edges."""
        entries = self.factor().inverse()
        for step in reversed(self._rounds):
            entries = step.inverse(entries)
        return np.concatenate(entries)

    def sandwich(self, tail: np.ndarray, head: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """The same entries of L⁻¹ΩL⁻¹, which is minus the derivative of (L + tΩ)⁻¹.

        Ω is the Laplacian with these weights, of any sign, on some of the edges.
        """
        core, graph = self.factor(), self._graph
        change = totals(self.place(tail, head) - graph.n, weight, len(graph.tail))
        pushed = []
        for step in self._rounds:
            change, part = step.push(change)
            pushed.append(part)
        inverse, entries = core.inverse(), core.sandwich(change)
        for step in reversed(self._rounds):
            inverse, entries = step.pull(inverse, entries, pushed.pop())
        return np.concatenate(entries)


def _room() -> float:
    """For the factor, in numbers."""
    return memory.capacity() / _BYTES_A_CELL


def _largest_block() -> int:
    return int(min(MAX_BLOCK, _room() ** 0.5))


def _reduce(rounds: list[Round], b: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    parts = []
    for step in rounds:
        own = b.take(step.gone, 0)
        b = b.take(step.kept, 0) + step.average.T @ own
        parts.append(own / step.pivot[:, None])
    return parts, b


def _rows_of(matrix: np.ndarray) -> np.ndarray:
    """Each row as one item, since NumPy scatters short rows slowly."""
    return np.ascontiguousarray(matrix).view(f"V{8 * matrix.shape[1]}")[:, 0]


def _restore(rounds: list[Round], parts: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    for step, own in zip(reversed(rounds), reversed(parts), strict=True):
        whole = np.empty((len(step.gone) + len(step.kept), x.shape[1]))
        own += step.average @ x
        _rows_of(whole)[step.gone], _rows_of(whole)[step.kept] = _rows_of(own), _rows_of(x)
        x = whole
    return x
