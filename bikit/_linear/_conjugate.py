"""Conjugate gradients for several right-hand sides at once, which SciPy does not offer."""

import numpy as np
from scipy import sparse


def _dot(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Row by row, as a column."""
    return (u[:, None, :] @ v[:, :, None])[:, 0]


class ConjugateGradients:
    """For a consistent, positive semi-definite system, with a diagonal preconditioner."""

    def __init__(self, matrix: sparse.csr_matrix) -> None:
        diagonal = matrix.diagonal()
        self.scale = np.where(diagonal > 0, diagonal, np.inf) ** -0.5  # an empty row stays zero
        self.matrix = matrix.tocsr(copy=True)
        self.matrix.data *= self.scale.repeat(np.diff(self.matrix.indptr))
        self.matrix.data *= self.scale[self.matrix.indices]

    def solve(self, b: np.ndarray, tolerance: float, most: int) -> tuple[np.ndarray | None, int]:
        """The solution, or None if ``most`` iterations do not shrink every column's residual by
        the factor ``tolerance``; and the number of iterations."""
        matrix = self.matrix
        residual = np.ascontiguousarray(b.T * self.scale)
        unit = abs(residual).max(axis=1, keepdims=True).clip(1e-300)
        residual = residual / unit
        x, direction = np.zeros_like(residual), residual.copy()
        size = _dot(residual, residual)
        goal = tolerance**2 * size
        for iteration in range(most):
            if not (busy := size > goal).any():
                return np.ascontiguousarray((x * unit * self.scale).T), iteration
            image = np.ascontiguousarray((matrix @ direction.T).T)
            step = size / np.where(busy, _dot(direction, image), np.inf)  # a finished one rests
            x += step * direction
            residual -= step * image
            size, before = _dot(residual, residual), size
            direction *= size / np.where(busy, before, np.inf)
            direction += residual
        return None, most
