"""An estimate of Σ(x), the errors' covariance given skills, that is always positive definite."""

import numpy as np

from bikit.transport._data import worth
from bikit.transport._sieve import bernstein, tensor

_LEAST = 0.05  # the smallest variance in any direction, relative to the pooled one
_ROWS_A_TERM = {1: 200, 2: 200, 3: 1_000, 4: 2_000}  # that each degree needs


def pooled(residuals: np.ndarray) -> np.ndarray:
    """A tiny ridge keeps it invertible when some equation fits exactly."""
    return residuals.T @ residuals / len(residuals) + 1e-12 * np.eye(residuals.shape[1])


class Variance:
    """Series least squares of the residuals' products on Bernstein polynomials in skills' ranks.

    That basis is positive, so it is enough to make each coefficient matrix positive definite.
    The residuals come multiplied by the roots of their rows' weights.
    """

    def __init__(
        self, x: np.ndarray, residuals: np.ndarray, weights: np.ndarray, constant: bool
    ) -> None:
        (n, m), self.levels = residuals.shape, np.linspace(0, 1, 41)
        affordable = (
            worth(weights) >= rows * (k + 1) ** x.shape[1] for k, rows in _ROWS_A_TERM.items()
        )
        self.degree = 0 if constant else sum(affordable)
        self.knots = np.sort(x, axis=0)[np.rint(self.levels * (n - 1)).astype(int)].T
        root = np.linalg.cholesky(pooled(residuals))
        self.matrices = (root @ root.T)[None]
        if self.degree:
            white, basis = residuals @ np.linalg.inv(root).T, self._basis(x)
            gram = basis.T * weights @ basis
            found = np.linalg.pinv(gram, 1e-10) @ (basis.T @ tensor([white, white]))
            values, vectors = np.linalg.eigh(found.reshape(-1, m, m))
            # The floor raises small variances. Shrinking the others leaves their mean as it was.
            floored = np.maximum(values, _LEAST)
            floored *= m / (weights @ basis / n @ floored.sum(axis=1))
            vectors = root @ vectors
            self.matrices = vectors * floored[:, None] @ vectors.transpose(0, 2, 1)

    def _basis(self, x: np.ndarray) -> np.ndarray:
        ranks = (
            np.interp(column, knots, self.levels)
            for column, knots in zip(x.T, self.knots, strict=True)
        )
        return tensor([bernstein(rank, self.degree) for rank in ranks])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.tensordot(self._basis(x), self.matrices, 1)
