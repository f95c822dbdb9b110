"""The sieve of tensor-product polynomials, equation (4.1), with the constraints (C.1).

The Bernstein basis defines the constraints. The arithmetic uses Legendre polynomials, which span
the same functions, and in which a small complementarity only rescales some columns.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import pairwise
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


def describe(degree: int, knots: int) -> str:
    return f"{degree} with {knots} knots" if knots else str(degree)


def _quantile_knots(values: np.ndarray, count: int, degree: int) -> list[float]:
    """Fewer, where ties would leave a piece too few distinct values to fit a polynomial."""
    if not count:
        return []
    distinct, knots, used = np.unique(values), [], 0
    for knot in np.quantile(values, np.arange(1, count + 1) / (count + 1)):
        below = int(np.searchsorted(distinct, knot))
        if min(below - used, len(distinct) - below) > degree:
            knots.append(knot)
            used = below
    return knots


def _hinges(t: np.ndarray, knots: np.ndarray, power: int) -> np.ndarray:
    """Powers of the distance past each knot, towards the nearer end of [-1, 1]."""
    return np.maximum(np.copysign(1, knots) * (t[:, None] - knots), 0) ** power


class Sieve:
    """Polynomials of one degree in each skill, on the box that the sample spans.

    Each knot adds a hinge in one skill, so that the wage is a spline along it. Hinges are not
    multiplied by other skills: the corners of a grid of knots would often hold no worker.
    The wage uses the first ``n_wage_terms`` of the basis. The rest are the hinges' derivatives.
    """

    def __init__(self, x: np.ndarray, degree: int, knots: int = 0) -> None:
        self.degree, self.n_skills = degree, x.shape[1]
        self.low, self.high = np.transpose([(column.min(), column.max()) for column in x.T])
        self.places = [np.array(_quantile_knots(t, knots, degree)) for t in self._in_box(x).T]
        self.knots = max(map(len, self.places))
        self.owners = np.repeat(range(self.n_skills), [len(at) for at in self.places])
        self.n_wage_terms = (degree + 1) ** self.n_skills + len(self.owners)
        self.size = self.n_wage_terms + len(self.owners)

    def n_curved_terms(self, skill: int) -> int:
        """The wage's terms that make its slope in one skill vary."""
        per_skill = self.degree + 1
        return self.degree * per_skill ** (self.n_skills - 1) - 1 + len(self.places[skill])

    def _in_box(self, x: np.ndarray) -> np.ndarray:
        return 2 * (x - self.low) / (self.high - self.low) - 1

    def basis(self, x: np.ndarray) -> np.ndarray:
        t = self._in_box(x).T
        polynomials = tensor([legendre.legvander(column, self.degree) for column in t])
        hinges = [
            _hinges(column, at, power)
            for power in (self.degree, self.degree - 1)
            for column, at in zip(t, self.places, strict=True)
        ]
        return np.hstack([polynomials, *hinges]) if len(self.owners) else polynomials

    def _along(self, k: int, own: np.ndarray, others: np.ndarray) -> np.ndarray:
        return reduce(np.kron, [own if j == k else others for j in range(self.n_skills)])

    @cached_property
    def slopes(self) -> np.ndarray:
        """For each skill, the matrix from the wage's coefficients to those of its derivative."""
        one, n_hinges = np.eye(self.degree + 1), len(self.owners)
        slope = np.vstack([legendre.legder(one), 0 * one[0]])
        of_hinges = self.degree * np.copysign(1, np.concatenate(self.places))
        found = np.zeros((self.n_skills, self.size, self.size))
        plain, hinges = self.n_wage_terms - n_hinges, np.arange(n_hinges)
        found[:, :plain, :plain] = [self._along(k, slope, one) for k in range(self.n_skills)]
        found[self.owners, self.n_wage_terms + hinges, plain + hinges] = of_hinges
        return found * (2 / (self.high - self.low))[:, None, None]

    @cached_property
    def convexity(self) -> np.ndarray:
        """(C.1): second differences of Bernstein coefficients, on each piece between knots."""
        degree, grid, rows = self.degree, np.linspace(0, 1, self.degree + 1), []
        from_values = np.linalg.inv(bernstein(grid, degree))
        across = from_values @ legendre.legvander(2 * grid - 1, degree)
        bends = np.diff(from_values, 2, axis=0)
        for k, at in enumerate(self.places):
            for low, high in pairwise([-1, *at, 1]):
                t = low + (high - low) * grid
                bend = bends @ legendre.legvander(t, degree)
                bend[:, :2] = 0  # exactly, for what is linear along the axis
                plain = self._along(k, bend, across)
                hinges = np.zeros((len(plain), 2 * len(self.owners)))
                hinges[:, np.flatnonzero(self.owners == k)] = self._along(
                    k, bends @ _hinges(t, at, degree), across[:, :1]
                )
                rows.append(np.hstack([plain, hinges]))
        return np.vstack(rows)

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
        (n_skills, n_demands), p, q = a.shape, self.size, self.n_wage_terms
        if n_skills > n_demands:
            return self._through_indices(a)
        inverse = a.T @ np.linalg.inv(a @ a.T) if n_skills < n_demands else np.linalg.inv(a)
        matrix = np.zeros((1 + n_demands, p, q + n_demands), dtype=a.dtype)
        matrix[0, :, :q] = np.eye(p, q)
        matrix[1:, 1:, :q] = np.tensordot(inverse, self.slopes[:, 1:, :q], 1)
        matrix[1:, 0, q:] = np.eye(n_demands)  # free constants, which stand for b
        matrix = matrix.reshape(-1, q + n_demands)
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
