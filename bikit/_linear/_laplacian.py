"""Solves with a graph Laplacian, and exact entries of its inverse.

In go a graph's edges and weights. Out come solutions of Lx = b, and the entries of L⁻¹ and of
L⁻¹ΩL⁻¹ on the diagonal and the edges, which are all that leverages and bias terms need.
"""

from functools import cached_property

import numpy as np

from bikit._base import memory
from bikit._linear import _fronts
from bikit._linear._conjugate import ConjugateGradients
from bikit._linear._core import Core
from bikit._linear._elimination import Edges, Entries, Round, independent_set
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

    ``simple`` promises that no edge is repeated and that each tail comes before its head.
    """

    def __init__(
        self, n: int, tail: np.ndarray, head: np.ndarray, weight: np.ndarray, simple: bool = False
    ) -> None:
        self._left, self._place = Edges(n, tail, head, weight), None
        if not simple:
            self._left, self._place = Edges.merging(n, tail, head, weight)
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
            if most >= 20 and left.n > block and _fronts.is_hopeless(left.laplacian(), block):
                return False
            # Rounds order nodes less well than the plan does, which tells in a large core.
            enough = 20 if left.n > 5_000 else 80
            if left.n <= 200 or most > enough or len(left.tail) > 0.02 * left.n**2:
                break
            self._eliminate(most)
        return self._plan.largest <= block and self._plan.cells <= _room()

    @cached_property
    def _plan(self) -> _fronts.Plan:
        return _fronts.plan(self._left.laplacian()[:-1, :-1])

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
        for step in self._rounds:
            del step.hub, step.end, step.rest, step.spoke, step.weight, step.starts
            del step.rest_place, step.pair_place

    def describe(self) -> str:
        if self._core is None:
            return f"conjugate gradients, {self.iterations:,} iterations"
        return f"direct, largest dense block {self._plan.largest:,}"

    def solve(self, b: np.ndarray, tolerance: float = 1e-12, single: bool = False) -> np.ndarray:
        """An x with Lx = b, for a vector or for columns that each sum to zero.

        ``single`` first tries to iterate in single precision, which needs a loose tolerance.
        """
        return self._solve(b.reshape(len(b), -1), 0, tolerance, single).reshape(b.shape)

    def solve_from(self, first: int, b: np.ndarray) -> np.ndarray:
        """`solve` for columns that are zero before the node ``first``. Both b and x start there.

        This spares most of the first round, in which most workers go.
        """
        if not self._light[0]:
            return self.solve(np.vstack([np.zeros((first, b.shape[1])), b]))[first:]
        step = self._rounds[0]
        hubs, ends = (
            slice(np.searchsorted(nodes, first), None) for nodes in (step.gone, step.kept)
        )
        gone, kept, average = step.gone[hubs] - first, step.kept[ends] - first, step.average[hubs]
        rest = average.T @ b[gone]
        rest[ends] += b[kept]
        left, x = self._solve(rest, 1), np.empty(b.shape)
        x[gone], x[kept] = b[gone] / step.pivot[hubs, None] + average @ left, left[ends]
        return x

    def _solve(
        self, b: np.ndarray, done: int, tolerance: float = 1e-12, single: bool = False
    ) -> np.ndarray:
        """On the graph that is left when so many rounds are done."""
        if self._core is None and (n := self._light[1].n) > _SMALL:
            x = self._iterate(b, done, tolerance, min(_PATIENCE, n // 8), single)
            if x is None and not self.fits(MAX_BLOCK // 3):
                x = self._iterate(b, done, tolerance, _MAX_ITERATIONS)
                if x is None:
                    raise ConvergenceError(
                        f"Conjugate gradients did not converge in {_MAX_ITERATIONS:,} iterations, "
                        "and the network is too large to factor. Check for extreme weights."
                    )
            if x is not None:
                return x
        core = self.factor()
        parts, rest = _reduce(self._rounds[done:], b)
        return _restore(self._rounds[done:], parts, core.solve(rest))

    @cached_property
    def _iterative(self) -> ConjugateGradients:
        return ConjugateGradients(self._light[1].laplacian())

    def _iterate(
        self, b: np.ndarray, done: int, tolerance: float, most: int, single: bool = False
    ) -> np.ndarray | None:
        rounds = self._rounds[done : self._light[0]]
        parts, rest = _reduce(rounds, b)
        x, self.iterations = self._iterative.solve(
            rest - rest.mean(axis=0), tolerance, most, single
        )
        return None if x is None else _restore(rounds, parts, x)

    def inverse(self) -> Entries:
        """The inverse on the diagonal, and on the edges in the order given."""
        entries = self.factor().inverse()
        for step in reversed(self._rounds):
            entries = step.inverse(entries)
        return self._as_given(entries)

    def sandwich(self, edges: np.ndarray, nodes: np.ndarray | None = None) -> Entries:
        """The same entries of L⁻¹ΩL⁻¹, which is minus the derivative of (L + tΩ)⁻¹.

        Ω is the Laplacian with the weights ``edges``, of any sign, plus the diagonal ``nodes``.
        """
        core = self.factor()
        n = core.graph.n + sum(len(step.gone) for step in self._rounds)
        merged = edges if self._place is None else np.bincount(self._place, edges)
        change = Entries(np.zeros(n) if nodes is None else nodes, merged)
        pushed = []
        for step in self._rounds:
            change, part = step.push(change)
            pushed.append(part)
        inverse, entries = core.inverse(), core.sandwich(change)
        for step in reversed(self._rounds):
            inverse, entries = step.pull(inverse, entries, pushed.pop())
        return self._as_given(entries)

    def _as_given(self, entries: Entries) -> Entries:
        if self._place is None:
            return entries
        return Entries(entries.nodes, entries.edges[self._place])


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


def across(entries: Entries, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """The variance of each edge's difference. For the inverse, its effective resistance."""
    return entries.nodes[tail] + entries.nodes[head] - 2 * entries.edges
