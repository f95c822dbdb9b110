"""An estimate of Σ(x), the errors' covariance given skills, that is always positive definite."""

from bisect import bisect

import numpy as np

from bikit.transport._model import worth
from bikit.transport._sieve import bernstein, tensor
from bikit.transport._system import Fitted

_LEAST = 0.05  # the smallest variance in any direction, relative to the pooled one
_ROWS_A_TERM = {1: 200, 2: 200, 3: 1_000, 4: 2_000}  # that each degree needs
_RANKS = np.linspace(0, 1, 41)  # between these quantiles a skill's rank is interpolated


def pooled(residuals: np.ndarray) -> np.ndarray:
    """A tiny ridge keeps it invertible when some equation fits exactly."""
    return residuals.T @ residuals / len(residuals) + 1e-12 * np.eye(residuals.shape[1])


class Variance:
    """Series least squares of the residuals' products on Bernstein polynomials in skills' ranks.

    That basis is positive, so it is enough to make each coefficient matrix positive definite.
    """

    def __init__(self, fitted: Fitted, constant: bool) -> None:
        x = fitted.system.model.x.values
        weights = fitted.system.model.weights
        n, m = fitted.residuals.shape
        needs = [rows * (degree + 1) ** x.shape[1] for degree, rows in _ROWS_A_TERM.items()]
        self.degree = 0 if constant else bisect(needs, worth(weights))
        self.quantiles = np.sort(x, axis=0)[np.rint(_RANKS * (n - 1)).astype(int)].T

        root = np.linalg.cholesky(pooled(fitted.residuals))
        white = fitted.residuals @ np.linalg.inv(root).T  # they carry the weights' roots already
        basis = self._basis(x)
        sums = basis.T @ tensor([white, white])
        coefficients = np.linalg.pinv(basis.T * weights @ basis, 1e-10) @ sums
        values, vectors = np.linalg.eigh(coefficients.reshape(-1, m, m))
        # The floor raises small variances. Shrinking the others leaves their mean as it was.
        values = values.clip(_LEAST)
        values *= m * n / (weights @ basis @ values).sum()
        vectors = root @ vectors
        self.matrices = vectors * values[:, None] @ vectors.transpose(0, 2, 1)

    def _basis(self, x: np.ndarray) -> np.ndarray:
        ranks = [np.interp(x[:, j], cuts, _RANKS) for j, cuts in enumerate(self.quantiles)]
        return tensor([bernstein(rank, self.degree) for rank in ranks])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.tensordot(self._basis(x), self.matrices, 1)
