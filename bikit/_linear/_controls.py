"""Controls beside worker and firm effects, in a basis in which they are easy to work with.

With Z the dummies and X the controls, write X = ZΓ + X̃, where X̃ is what the effects leave. The
basis is chosen so that X̃ is orthonormal, and is then called U. A regression on everything has the
coefficients c = U'Wy, the effects of the two-way fit less Γc, and the hat matrix P + UU'W, with P
that of the dummies alone. Only Γ's firm part is stored: U and the rest are rebuilt where needed.
"""

from collections.abc import Hashable, Iterator

import numpy as np
from scipy import linalg, sparse

from bikit._base import blocks, checks, indicators, summing
from bikit._linear._design import Block, collinear, pivots, spread
from bikit._linear._twoway import TwoWay
from bikit.panel import Matches

_CELLS_AT_ONCE = 6_000_000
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

    def __init__(self, sample: Matches, twoway: TwoWay, given: list[Block], strict: bool) -> None:
        self.sample, self.twoway = sample, twoway
        share = sample.w / np.bincount(sample.worker, sample.w)[sample.worker]
        self._by_worker = summing(sample.worker, share).tocsr()
        self._careers = self._by_worker @ indicators(sample.firm, sample.n_firms)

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
        self._worker_means = self._by_worker @ self._sparse, self._by_worker @ dense

        self._basis, self.firm_part = np.eye(k), np.empty((sample.n_firms, k))
        gram, by_match = np.empty((k, k)), summing(sample.match, w).tocsr()
        for block in self.column_blocks():
            x = self.values(self._basis[:, block])
            potentials = self.twoway.respond(by_match @ x)
            self.firm_part[:, block] = self.twoway.effects(potentials)[1]
            x -= (self.twoway.design @ potentials).take(sample.match, 0)
            gram[:, block] = self.gather(x)
        scale = np.r_[spread(self._sparse, w), squares]
        self._own = np.r_[scale[: len(dummies)], own]
        return (gram + gram.T) / 2, scale, linalg.block_diag(np.eye(len(dummies)), triangle)

    def column_blocks(self) -> Iterator[slice]:
        return blocks(len(self._basis), _CELLS_AT_ONCE // len(self.sample.w))

    def _combine(self, dummies: sparse.spmatrix, dense: np.ndarray, c: np.ndarray) -> np.ndarray:
        c, n = self._basis @ c, dummies.shape[1]
        return dense @ c[n:] + (dummies @ c[:n] - self._shift @ c) if n else dense @ c

    def values(self, c: np.ndarray) -> np.ndarray:
        """Xc by row, with mean zero. Here and below, c may have several columns."""
        return self._combine(self._sparse, self._dense, c)

    def potentials(self, c: np.ndarray) -> np.ndarray:
        """Γc: the worker and firm effects that fit Xc."""
        psi = self.firm_part @ c
        return np.concatenate([self._combine(*self._worker_means, c) - self._careers @ psi, -psi])

    def residuals(self, c: np.ndarray) -> np.ndarray:
        """Uc."""
        return self.values(c) - (self.twoway.design @ self.potentials(c)).take(self.sample.match, 0)

    def gather(self, values: np.ndarray) -> np.ndarray:
        """X'W times columns over the rows. For residuals of a two-way fit, this is also U'W."""
        weighted = self.sample.w[:, None] * values
        sums = np.vstack([self._sparse.T @ weighted, self._dense.T @ weighted])
        return self._basis.T @ (sums - np.outer(self._shift, self.sample.w @ values))

    def summed(self, sums: sparse.csr_matrix) -> np.ndarray:
        """A sparse matrix over the rows times U: it may pick rows, or add up clusters."""

        def onto(code: np.ndarray, n: int) -> sparse.csr_matrix:
            return sparse.csr_matrix((sums.data, code[sums.indices], sums.indptr), (len(own), n))

        own = sums @ self._dense
        workers = onto(self.sample.worker, self.sample.n_workers)
        firms = onto(self.sample.firm, self.sample.n_firms) - workers @ self._careers
        dummies, n = sums @ self._sparse - workers @ self._worker_means[0], self._sparse.shape[1]
        found = (own - workers @ self._worker_means[1]) @ self._basis[n:] - firms @ self.firm_part
        return found + dummies @ self._basis[:n] if n else found

    def products(self, group: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Σ pq' over groups of rows, where p adds up one × U and q adds up other × U."""
        k, sums = len(self._basis), [summing(group, values).tocsr() for values in (one, other)]
        total = np.zeros((k, k))
        for block in blocks(sums[0].shape[0], _CELLS_AT_ONCE // k):
            p = self.summed(sums[0][block])
            total += p.T @ (p if other is one else self.summed(sums[1][block]))
        return total


def _straightened(columns: list[np.ndarray], w: np.ndarray) -> tuple[np.ndarray, ...]:
    """Centred columns Q, their means, a triangle R with X = QR, Q's sums of squares, and how much
    of each the earlier columns leave.

    Year, year² and year³ are too alike for any product of two to tell them apart. Such columns
    are made orthogonal row by row, and what is then only rounding error becomes zero.
    """
    q, triangle = np.reshape(columns, (len(columns), len(w))), np.eye(len(columns))
    raw = np.einsum("kn,kn,n->k", q, q, w)
    means = q @ w / w.sum()
    q -= means[:, None]
    gram = q * w @ q.T
    squares = gram.diagonal().copy()
    if not (own := pivots(gram, 1e4 * squares + 1e-16 * raw)).all():
        own = squares
        for k, column in enumerate(q):
            for _ in range(2):  # the second pass removes the rounding error of the first
                slopes = q[:k] @ (w * column) / squares[:k]
                column -= slopes @ q[:k] + w @ column / w.sum()
                triangle[:k, k] += slopes
            squares[k] = w @ column**2
            if squares[k] <= 1e-27 * raw[k]:
                column[:], squares[k] = 0, 1
    return np.ascontiguousarray(q.T), means, triangle, squares, own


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
