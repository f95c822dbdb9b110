"""Conjugate gradients for several right-hand sides at once, which SciPy does not offer."""

import numpy as np
from scipy import sparse


def conjugate_gradients(
    matrix: sparse.csr_matrix, b: np.ndarray, tolerance: float, most: int
) -> tuple[np.ndarray | None, int]:
    """Solve a consistent, positive semi-definite system with a diagonal preconditioner.

    Returns the solution, or None if ``most`` iterations do not shrink every column's residual by
    the factor ``tolerance``, and the number of iterations.
    """

    def dot(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->j", u, v)

    scale = 1 / np.sqrt(matrix.diagonal())
    matrix = sparse.diags(scale) @ matrix @ sparse.diags(scale)
    residual = np.ascontiguousarray(b * scale[:, None])
    x, direction = np.zeros_like(residual), residual.copy()
    size = dot(residual, residual)
    goal = tolerance**2 * size
    for iteration in range(most):
        if not (busy := size > goal).any():
            return x * scale[:, None], iteration
        image = matrix @ direction
        step = np.divide(size, dot(direction, image), out=np.zeros_like(size), where=busy)
        x += step * direction
        image *= step
        residual -= image
        size, before = dot(residual, residual), size
        direction *= np.divide(size, before, out=np.zeros_like(size), where=busy)
        direction += residual
    return None, most
