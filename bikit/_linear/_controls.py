"""Controls beside the dummies, in a basis in which they are easy to work with.

With Z the dummies and X the controls, write X = ZΓ + U, where U is what the effects leave. The
basis is chosen so that U is orthonormal. A regression on everything then has the coefficients
c = U'Wy, the effects of the dummies alone less Γc, and the hat matrix P + UU'W, with P that of the
dummies. Only X's mean in each match and the firms' part of Γ are stored.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bikit._base import at_once, blocks, summing
from bikit._linear._dummies import Dummies


@dataclass(frozen=True, eq=False)
class Controls:
    """Here c is a matrix, with a column for each set of coefficients."""

    dummies: Dummies
    means: sparse.csr_matrix  # of the columns, by match
    basis: np.ndarray  # which takes the columns to X
    on_firms: np.ndarray  # the rows of Γ that follow the workers'

    @classmethod
    def fitted(cls, dummies: Dummies, means: sparse.csr_matrix) -> "Controls":
        """In the basis of the columns themselves."""
        k, n = means.shape[1], dummies.n_workers
        controls = cls(dummies, means, np.eye(k), np.empty((dummies.n_nodes - n, k)))
        for some in controls.in_blocks():
            x = means[:, some].toarray()
            sums = dummies.z.T @ (dummies.weight[:, None] * controls._less_workers(x))
            sums[:n] = 0  # which they are, but for rounding
            controls.on_firms[:, some] = dummies.solve(sums)[n:]
        return controls

    def in_basis(self, basis: np.ndarray) -> "Controls":
        return replace(self, basis=self.basis @ basis, on_firms=self.on_firms @ basis)

    def in_blocks(self) -> Iterator[slice]:
        return blocks(len(self.basis), at_once(len(self.dummies.weight)))

    def unit_columns(self) -> Iterator[np.ndarray]:
        """The columns of the identity, a few at a time."""
        identity = np.eye(len(self.basis))
        return (identity[:, some] for some in self.in_blocks())

    @cached_property
    def firms(self) -> sparse.csr_matrix:
        """The columns of Z that follow the workers'."""
        return self.dummies.z[:, self.dummies.n_workers :]

    def _less_workers(self, values: np.ndarray) -> np.ndarray:
        return values - (self.dummies.average @ values).take(self.dummies.nodes[0], axis=0)

    def _less_firms(self, c: np.ndarray) -> np.ndarray:
        return self.means @ (self.basis @ c) - self.firms @ (self.on_firms @ c)

    def effects(self, c: np.ndarray) -> np.ndarray:
        """Γc: the effects that fit Xc."""
        return np.vstack([self.dummies.average @ self._less_firms(c), self.on_firms @ c])

    def residuals(self, c: np.ndarray) -> np.ndarray:
        """Each match's mean of Uc."""
        return self._less_workers(self._less_firms(c))

    def transposed(self, sums: np.ndarray) -> np.ndarray:
        """The transpose of `residuals`, times columns over the matches."""
        by_worker = summing(self.dummies.nodes[0], np.ones(len(sums))) @ sums
        sums = sums - self.dummies.average.T @ by_worker
        return self.basis.T @ (self.means.T @ sums) - self.on_firms.T @ (self.firms.T @ sums)

    def moved_by(self, reach: np.ndarray) -> np.ndarray:
        """How c moves weighted sums l of the effects, which is -Γ'l, from their ZS⁻¹l."""
        return -self.basis.T @ (self.means.T @ (self.dummies.weight[:, None] * reach))

    def gram(self) -> np.ndarray:
        """The part of U'WU that lies between matches."""
        weight = self.dummies.weight[:, None]
        return np.hstack([self.transposed(weight * self.residuals(c)) for c in self.unit_columns()])
