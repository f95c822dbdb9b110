"""Controls beside worker and firm effects, in a basis in which they are easy to work with.

With Z the dummies and X the controls, write X = ZΓ + X̃, where X̃ is what the effects leave. The
basis is chosen so that X̃ is orthonormal, and is then called U. A regression on everything has the
coefficients c = U'Wy, the effects of the two-way fit less Γc, and the hat matrix P + UU'W, with P
that of the dummies alone. Γ's firm part is stored, and U if it is small enough. The rest is rebuilt
where it is needed.
"""

from collections.abc import Hashable, Iterator

import numpy as np
from scipy import linalg, sparse

from bikit._base import blocks, checks, indicators, summing
from bikit._linear._design import Block, collinear, pivots, spread
from bikit._linear._twoway import TwoWay
from bikit.panel import Matches

_CELLS_AT_ONCE = 6_000_000
_KEPT = 40_000_000  # cells of U
_IN_CACHE = 400_000  # cells
_ABSORBED = "the worker and firm effects"


class Controls:
    """Columns that others make redundant are left out. An entry with none left is an error,
    unless ``strict`` is off.

    Attributes
    ----------
    names, redundant : the columns that are in, in the order given, and those that are not
    to_user : takes coefficients on U to coefficients on the named columns
    centre : those columns' means, which are taken out here
    unexplained : the share of what is new in each column that the effects and dummies leave
    firm_part : the firm effects in Γ
    """

    firm_part: np.ndarray
    centre: np.ndarray
    _own: np.ndarray
    _u: np.ndarray | None

    def __init__(self, sample: Matches, twoway: TwoWay, given: list[Block], strict: bool) -> None:
        self.sample, self.twoway = sample, twoway
        graph = sample.graph
        share = twoway.weight / np.bincount(graph.worker, twoway.weight)[graph.worker]
        self._careers = sparse.csr_matrix((share, (graph.worker, graph.firm)))
        self._from_firms = -sparse.vstack(
            [self._careers, sparse.identity(graph.n_firms, format="csr")]
        )

        # Dummies go first, so that a number which they absorb takes the blame. They go in reverse,
        # so that a redundant set loses its first level, as a single category does.
        places = [(b, j) for b, block in enumerate(given) for j in range(len(block.names))]
        order = sorted(places, key=lambda p: (1, *p) if given[p[0]].is_dense else (0, p[0], -p[1]))
        while order:
            gram, scale, loadings = self._partial_out(given, order)
            if (kept := (left := pivots(gram, scale)) > 0).all():
                break
            if strict:
                _require_each_entry(
                    given, order, kept, loadings.T @ gram @ loadings, scale @ loadings**2
                )
            order = [place for place, keep in zip(order, kept, strict=True) if keep]

        self.names: list[Hashable] = [given[b].names[j] for b, j in sorted(order)]
        self.redundant = [given[b].names[j] for b, j in sorted(set(places) - set(order))]
        if order:
            as_given = sorted(range(len(order)), key=order.__getitem__)
            self._basis = linalg.solve_triangular(linalg.cholesky(gram), np.eye(len(order)))
            self.to_user = linalg.solve_triangular(loadings, self._basis)[as_given]
            self.firm_part = self.firm_part @ self._basis
            if self._u is not None:
                for rows in self._row_blocks(len(self._u)):
                    self._u[rows] = self._u[rows] @ self._basis
            self.centre, self.unexplained = self.centre[as_given], (left / self._own)[as_given]

    def _partial_out(self, given: list[Block], order: list) -> tuple[np.ndarray, ...]:
        """X̃'WX̃, each column's sum of squares, and the triangle from columns to working columns."""
        sample, w, k = self.sample, self.sample.w, len(order)
        dummies = [given[b].values[:, j] for b, j in order if not given[b].is_dense]
        numbers = [given[b].values[:, j] for b, j in order if given[b].is_dense]
        self._sparse = sparse.hstack([sparse.csc_matrix((len(w), 0)), *dummies], format="csr")
        dense, means, triangle, squares, own = _straightened(numbers, w)
        self._dense, self._shift = dense, np.r_[self._sparse.T @ w / w.sum(), 0 * means]
        self.centre = np.r_[self._shift[: len(dummies)], means]

        by_worker = summing(sample.worker, w / np.bincount(sample.worker, w)[sample.worker])
        self._worker_means = by_worker.tocsr() @ self._sparse, by_worker @ dense
        self._basis = np.eye(k)
        self.firm_part = self._fit_firm_part()
        scale = np.r_[spread(self._sparse, w), squares]
        self._own = np.r_[scale[: len(dummies)], own]
        return self._gram(), scale, linalg.block_diag(np.eye(len(dummies)), triangle)

    def _fit_firm_part(self) -> np.ndarray:
        """From X less each worker's mean, whose sums are zero for workers and not for firms."""
        sample, (dummies, numbers) = self.sample, self._worker_means
        of_rows = summing(sample.firm, sample.w)
        of_workers = self._careers.T @ sparse.diags(np.bincount(sample.worker, sample.w))
        dummies = (of_rows @ self._sparse - of_workers @ dummies).toarray()
        found = np.hstack([dummies, of_rows @ self._dense - of_workers @ numbers])
        for block in self.column_blocks():
            found[:, block] = self.twoway.laplacian.solve_from(sample.n_workers, found[:, block])
        return found

    def _gram(self) -> np.ndarray:
        """X̃'WX̃. X̃ is kept on the way, if there is room."""
        w, k = self.sample.w, len(self._basis)
        gram, self._u = np.zeros((k, k)), np.empty((len(w), k)) if len(w) * k <= _KEPT else None
        for rows in self._row_blocks(len(w)):
            left = self._rebuilt(indicators(np.arange(rows.start, rows.stop), len(w)))
            if self._u is not None:
                self._u[rows] = left
            left *= np.sqrt(w[rows, None])
            gram += left.T @ left
        return gram

    def column_blocks(self) -> Iterator[slice]:
        return blocks(len(self._basis), _CELLS_AT_ONCE // len(self.sample.w))

    def _row_blocks(self, n: int) -> Iterator[slice]:
        return blocks(n, max(_IN_CACHE // len(self._basis), 2_000))

    def _combine(self, dummies: sparse.spmatrix, dense: np.ndarray, c: np.ndarray) -> np.ndarray:
        c, n = self._basis @ c, dummies.shape[1]
        if not n:
            return dense @ c
        found = dummies @ c[:n]
        found -= self._shift @ c
        if dense.size:
            found += dense @ c[n:]
        return found

    def values(self, c: np.ndarray) -> np.ndarray:
        """Xc by row, with mean zero. Here and below, c may have several columns."""
        return self._combine(self._sparse, self._dense, c)

    def potentials(self, c: np.ndarray) -> np.ndarray:
        """Γc: the worker and firm effects that fit Xc."""
        (dummies, dense), psi = self._worker_means, self.firm_part @ c
        found = self._from_firms @ psi
        found[: len(dense)] += self._combine(dummies, dense, c)
        return found

    def residuals(self, c: np.ndarray) -> np.ndarray:
        """Uc."""
        if self._u is not None:
            return self._u @ c
        return self.values(c) - (self.twoway.design @ self.potentials(c)).take(self.sample.match, 0)

    def gather(self, values: np.ndarray) -> np.ndarray:
        """X'W times columns over the rows. For residuals of a two-way fit, this is also U'W."""
        weighted = self.sample.w[:, None] * values
        sums = np.vstack([self._sparse.T @ weighted, self._dense.T @ weighted])
        return self._basis.T @ (sums - np.outer(self._shift, self.sample.w @ values))

    def summed(self, sums: sparse.csr_matrix) -> np.ndarray:
        """A sparse matrix over the rows times U: it may pick rows, or add up clusters."""
        return self._rebuilt(sums) if self._u is None else sums @ self._u

    def _rebuilt(self, sums: sparse.csr_matrix) -> np.ndarray:
        """The same from X: each row less its firm's effect, and less the worker's mean of that."""
        sample, basis, n = self.sample, self._basis, self._sparse.shape[1]
        workers = _onto(sums, sample.worker, sample.n_workers)
        found = (
            workers @ self._careers - _onto(sums, sample.firm, sample.n_firms)
        ) @ self.firm_part
        if n:
            found += (sums @ self._sparse - workers @ self._worker_means[0]) @ basis[:n]
        if self._dense.size:
            found += (sums @ self._dense - workers @ self._worker_means[1]) @ basis[n:]
        return found

    def products(self, group: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Σ pq' over groups of rows, where p adds up one × U and q adds up other × U."""
        first, total = summing(group, one).tocsr(), np.zeros(self._basis.shape)
        second = first if other is one else summing(group, other).tocsr()
        for block in self._row_blocks(first.shape[0]):
            p = self.summed(first[block])
            total += p.T @ (p if other is one else self.summed(second[block]))
        return total


def _onto(sums: sparse.csr_matrix, agent: np.ndarray, n: int) -> sparse.csr_matrix:
    """A matrix over the rows as one over their workers, or their firms."""
    return sparse.csr_matrix((sums.data, agent[sums.indices], sums.indptr), (sums.shape[0], n))


def _straightened(columns: list[np.ndarray], w: np.ndarray) -> tuple[np.ndarray, ...]:
    """Centred columns Q, their means, a triangle R with X = QR, Q's sums of squares, and how much
    of each the earlier columns leave.

    Year, year² and year³ are too alike for any product of two to tell them apart. Such columns
    are made orthogonal row by row, and what is then only rounding error becomes zero.
    """
    means = np.array([w @ column for column in columns]) / w.sum()
    centred, gram = np.empty((len(w), len(columns))), np.zeros((len(columns),) * 2)
    for rows in blocks(len(w), _IN_CACHE // len(columns)) if columns else ():
        some = np.array([column[rows] for column in columns])
        some -= means[:, None]
        centred[rows] = some.T
        gram += some * w[rows] @ some.T
    triangle, squares = np.eye(len(columns)), gram.diagonal().copy()
    raw = squares + w.sum() * means**2
    if not (own := pivots(gram, 1e4 * squares + 1e-16 * raw)).all():
        own, q = squares, centred.T.copy()
        for k, column in enumerate(q):
            for _ in range(2):  # the second pass removes the rounding error of the first
                slopes = q[:k] @ (w * column) / squares[:k]
                column -= slopes @ q[:k] + w @ column / w.sum()
                triangle[:k, k] += slopes
            squares[k] = w @ column**2
            if squares[k] <= 1e-27 * raw[k]:
                column[:], squares[k] = 0, 1
        centred[:] = q.T
    return centred, means, triangle, squares, own


def _require_each_entry(
    given: list[Block], order: list, kept: np.ndarray, gram: np.ndarray, scale: np.ndarray
) -> None:
    names = [given[b].names[j] for b, j in order]
    alive = {given[b].entry for (b, _), keep in zip(order, kept, strict=True) if keep}
    for b, block in enumerate(given):
        if block.names and block.entry not in alive:
            k = order.index((b, 0))
            earlier = np.flatnonzero(kept[:k])
            part = np.r_[earlier, k]
            raise collinear(gram[np.ix_(part, part)], scale[k], [names[j] for j in part], _ABSORBED)


def redundancy_notes(names: list[Hashable]) -> list[str]:
    if not names:
        return []
    return [
        f"Left out as collinear with the effects and the other controls: "
        f"{checks.examples(names, 6)}{f' ({len(names)} in all)' if len(names) > 6 else ''}. The "
        "effects absorb what they measure, so another choice of level would move the effects."
    ]
