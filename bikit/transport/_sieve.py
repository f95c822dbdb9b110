"""The sieve of tensor-product polynomials, equation (4.1), with the constraints (C.1).

The Bernstein basis defines the constraints. The arithmetic uses Legendre polynomials, which span
the same functions, and in which a small complementarity only rescales some columns.
"""

from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import pairwise, product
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
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), factors)


def describe(degree: int, knots: int) -> str:
    return f"{degree} with {knots} knots" if knots else str(degree)


def _quantile_knots(values: np.ndarray, count: int, degree: int) -> list[float]:
    """Fewer, where ties would leave a piece too few distinct values to fit a polynomial."""
    distinct = np.unique(values)
    knots = []
    used = 0
    for knot in np.quantile(values, np.arange(1, count + 1) / (count + 1)):
        below = int(np.searchsorted(distinct, knot))
        if min(below - used, len(distinct) - below) > degree:
            knots.append(knot)
            used = below
    return knots


class Sieve:
    """Polynomials of one degree in each skill, on the box that the sample spans.

    Each knot adds a hinge in one skill, so that the wage is a spline along it. Hinges are not
    multiplied by other skills: the corners of a grid of knots would often hold no worker.
    The basis has the polynomials, the hinges, and the hinges' derivatives, which only demands use.
    """

    def __init__(self, x: np.ndarray, degree: int, knots: int) -> None:
        self.degree = degree
        self.n_skills = x.shape[1]
        self.low = x.min(axis=0)
        self.width = x.max(axis=0) - self.low
        self.places = [_quantile_knots(t, knots, degree) for t in self._in_box(x).T]
        counts = [len(places) for places in self.places]
        self.knots = max(counts)
        self.hinges = np.concatenate(self.places)
        self.owners = np.repeat(range(self.n_skills), counts)  # each hinge's skill
        self.total_degrees = np.indices([degree + 1] * self.n_skills).sum(axis=0).ravel()
        self.n_wage_terms = len(self.total_degrees) + len(self.hinges)
        self.size = self.n_wage_terms + len(self.hinges)

    def _in_box(self, x: np.ndarray) -> np.ndarray:
        return 2 * (x - self.low) / self.width - 1

    def _terms(self, t: np.ndarray) -> np.ndarray:
        """At points of [-1, 1]. A hinge is a power of the distance past its knot, outwards."""
        polynomials = tensor([legendre.legvander(column, self.degree) for column in t.T])
        past = np.maximum(np.copysign(1, self.hinges) * (t[:, self.owners] - self.hinges), 0)
        return np.hstack([polynomials, past**self.degree, past ** (self.degree - 1)])

    def basis(self, x: np.ndarray) -> np.ndarray:
        return self._terms(self._in_box(x))

    def _along(self, skill: int, own: np.ndarray, others: np.ndarray) -> list[np.ndarray]:
        return [own if j == skill else others for j in range(self.n_skills)]

    @cached_property
    def slopes(self) -> np.ndarray:
        """For each skill, the matrix from the wage's coefficients to those of its derivative."""
        same = np.eye(self.degree + 1)
        derivative = np.vstack([legendre.legder(same), 0 * same[0]])
        slopes = np.zeros((self.n_skills, self.size, self.size))
        plain = len(self.total_degrees)
        for skill, slope in enumerate(slopes):
            slope[:plain, :plain] = reduce(np.kron, self._along(skill, derivative, same))
        hinge = np.arange(plain, self.n_wage_terms)
        slopes[self.owners, hinge + len(hinge), hinge] = np.copysign(self.degree, self.hinges)
        return slopes * 2 / self.width[:, None, None]

    @cached_property
    def convexity(self) -> np.ndarray:
        """(C.1): second differences of Bernstein coefficients, on each piece between knots."""
        grid = np.linspace(0, 1, self.degree + 1)
        to_bernstein = np.linalg.inv(bernstein(grid, self.degree))  # from values on the grid
        to_bends = np.diff(to_bernstein, 2, axis=0)
        pieces = []
        for skill, places in enumerate(self.places):
            from_values = reduce(np.kron, self._along(skill, to_bends, to_bernstein))
            for low, high in pairwise([-1, *places, 1]):
                axes = self._along(skill, low + (high - low) * grid, 2 * grid - 1)
                pieces.append(from_values @ self._terms(np.array([*product(*axes)])))
        rows = np.vstack(pieces)
        return rows * (abs(rows) > 1e-11)  # exactly zero, for what is linear along the axis
