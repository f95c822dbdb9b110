"""The sieve of tensor-product polynomials, equation (4.1), with the constraints (C.1).

The Bernstein basis defines the constraints. The arithmetic uses Legendre polynomials, which span
the same functions, and in which a small complementarity only rescales some columns.
"""

from collections.abc import Sequence
from functools import cache, cached_property, reduce
from math import comb

import numpy as np
from numpy.polynomial import legendre


def bernstein(t: np.ndarray, degree: int) -> np.ndarray:
    """The basis on [0, 1], as columns."""
    return np.column_stack(
        [comb(degree, j) * t**j * (1 - t) ** (degree - j) for j in range(degree + 1)]
    )


def tensor(factors: Sequence[np.ndarray]) -> np.ndarray:
    """Row by row, all products of one column from each factor."""
    return reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), factors)


@cache
def _operators(degree: int, n_skills: int) -> tuple[np.ndarray, np.ndarray]:
    """Differentiation along each axis of [-1, 1]ᵈ, and the second differences of (C.1)."""
    one, grid = np.eye(degree + 1), np.linspace(0, 1, degree + 1)
    to_bernstein = np.linalg.solve(
        bernstein(grid, degree), legendre.legvander(2 * grid - 1, degree)
    )
    slope, bend = np.vstack([legendre.legder(one), 0 * grid]), np.diff(to_bernstein, 2, axis=0)
    bend[:, :2] = 0  # exactly, for what is linear along the axis

    def along(k: int, own: np.ndarray, others: np.ndarray) -> np.ndarray:
        return reduce(np.kron, [own if j == k else others for j in range(n_skills)])

    axes = range(n_skills)
    return np.array([along(k, slope, one) for k in axes]), np.vstack(
        [along(k, bend, to_bernstein) for k in axes]
    )


class Sieve:
    """Polynomials of one degree in each skill, on the box that the sample spans."""

    def __init__(self, x: np.ndarray, degree: int) -> None:
        self.degree, self.n_skills = degree, x.shape[1]
        self.low, self.high = np.transpose([(column.min(), column.max()) for column in x.T])
        slopes, self.convexity = _operators(degree, self.n_skills)
        self.slopes = slopes * (2 / (self.high - self.low))[:, None, None]
        self.size = (degree + 1) ** self.n_skills

    def basis(self, x: np.ndarray) -> np.ndarray:
        t = 2 * (x - self.low) / (self.high - self.low) - 1
        return tensor([legendre.legvander(column, self.degree) for column in t.T])

    @cached_property
    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Points about the box's centre, and the matrix from values there to coefficients."""
        line = legendre.leggauss(self.degree + 1)[0]
        grid = np.stack(np.meshgrid(*[line] * self.n_skills), axis=-1).reshape(self.size, -1)
        offsets = grid * (self.high - self.low) / 2
        return offsets, np.linalg.inv(self.basis(offsets + (self.low + self.high) / 2))

    def span(self, a: np.ndarray) -> np.ndarray:
        """A basis of the coefficients that A allows, for the wage and then for each demand.

        They must obey ∇w = Ay + b. This is analytic in A, so a complex step differentiates it.
        """
        (n_skills, n_demands), p = a.shape, self.size
        if n_skills > n_demands:
            return self._through_indices(a)
        inverse = a.T @ np.linalg.inv(a @ a.T) if n_skills < n_demands else np.linalg.inv(a)
        matrix = np.zeros((1 + n_demands, p, p + n_demands), dtype=a.dtype)
        matrix[0, :, :p] = np.eye(p)
        matrix[1:, 1:, :p] = np.tensordot(inverse, self.slopes[:, 1:], 1)
        matrix[1:, 0, p:] = np.eye(n_demands)  # free constants, which stand for b
        matrix = matrix.reshape(-1, p + n_demands)
        if n_skills == n_demands:
            return matrix
        idle = (np.eye(n_demands) - inverse @ a) @ np.linalg.svd(a.real)[2][n_skills:].T
        return np.hstack([matrix, np.kron(np.vstack([0 * idle[:1], idle]), np.eye(p)[:, 1:])])

    def _through_indices(self, a: np.ndarray) -> np.ndarray:
        """With more skills than demands, w = g(A'x) + b'x and y = ∇g, for a polynomial g."""
        offsets, to_coefficients = self.nodes
        index, n = offsets @ a, a.shape[1]
        unit = abs(index.real).max(axis=0)
        powers = np.array(
            [j for j in np.ndindex((self.degree + 1,) * n) if 2 <= sum(j) <= self.degree]
        )
        values = np.zeros((1 + n, self.size, len(powers) + 1 + a.shape[0] + n), dtype=a.dtype)
        values[0, :, : len(powers)] = ((index / unit)[:, None] ** powers).prod(axis=2)
        values[0, :, len(powers) : -n] = np.column_stack([np.ones(self.size), offsets])
        for k, step in enumerate(np.eye(n, dtype=int)):
            lower = ((index / unit)[:, None] ** np.maximum(powers - step, 0)).prod(axis=2)
            values[1 + k, :, : len(powers)] = lower * powers[:, k] / unit[k]
            values[1 + k, :, k - n] = 1
        return (to_coefficients @ values).reshape((1 + n) * self.size, -1)

    def linear(self, a: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """b = ∇w - Ay, read off the constant term."""
        rows = coefficients.reshape(-1, self.size)
        return self.slopes[:, 0] @ rows[0] - a @ rows[1:, 0]
