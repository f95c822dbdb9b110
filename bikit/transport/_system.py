"""The equations for the wage and the demands on one sieve, in standard units."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bikit._linear import Standardised
from bikit.errors import DataError
from bikit.transport._data import Data, worth
from bikit.transport._problem import Problem, Solution
from bikit.transport._search import FINE, minimum
from bikit.transport._sieve import Sieve, describe

MAX_TERMS = 625
_MAX_CELLS = 400_000_000


def obstacle(data: Data, degree: int, knots: int, rows_a_term: int) -> str | None:
    """Why this sieve cannot be fitted, if it cannot."""
    (n, d), advice = data.x.shape, "Lower the degree, or use fewer skills."
    terms = (degree + 1) ** d + 2 * knots * d
    sieve = describe(degree, knots)
    if knots and d > len(data.demands):
        return "Knots need at least as many demands as skills. Raise the degree instead."
    if terms > MAX_TERMS or n * terms > _MAX_CELLS:
        return (
            f"Degree {sieve} in {d} skills has {terms:,} terms. The limits are {MAX_TERMS} terms, "
            f"and {_MAX_CELLS:,} terms times rows. {advice}"
        )
    if (rows := round(worth(data.weights))) < (needed := rows_a_term * terms):
        sample = f"{n:,} rows" if rows == n else f"{n:,} rows, whose weights leave {rows:,},"
        return f"{sample} are too few for degree {sieve}, which needs {needed}. {advice}"
    for name, column in zip(data.skills, data.x.T, strict=True):
        if len(set(column[:50].tolist())) <= degree and len(np.unique(column)) <= degree:
            return f"The skill {name!r} takes too few values for degree {degree}. {advice}"
    return None


class Model(NamedTuple):
    """What all sieves for one sample share. ``y`` holds the wage and then the demands."""

    data: Data
    x: Standardised
    y: Standardised
    diagonal: bool
    convex: bool

    @classmethod
    def of(cls, data: Data, diagonal: bool, convex: bool) -> "Model":
        y = Standardised.of(data.outcomes, [data.wage, *data.demands])
        return cls(data, Standardised.of(data.x, data.skills), y, bool(diagonal), bool(convex))

    @property
    def free(self) -> np.ndarray:
        shape = len(self.data.skills), len(self.data.demands)
        return np.eye(*shape, dtype=bool) if self.diagonal else np.ones(shape, dtype=bool)

    @property
    def units(self) -> np.ndarray:
        """What takes each entry of A back to the user's units."""
        return self.y.scale[0] / np.outer(self.x.scale, self.y.scale[1:])


class Step(NamedTuple):
    """One weighted fit. ``weight`` is one matrix over the equations, or one for each row."""

    system: "System"
    weight: np.ndarray
    factor: np.ndarray  # R with R'R the weighted Gram matrix of the orthonormal basis
    problem: Problem
    solution: Solution
    residuals: np.ndarray


class System:
    """Every row is multiplied by the root of its weight, and the basis is made orthonormal."""

    def __init__(self, model: Model, degree: int, knots: int) -> None:
        if reason := obstacle(model.data, degree, knots, rows_a_term=2):
            raise DataError(reason)
        self.model, self.sieve = model, Sieve(model.x.values, degree, knots)
        roots = np.sqrt(model.data.weights)[:, None]
        self.outcomes = roots * model.y.values
        self.basis, self.upper = _orthonormal(roots * self.sieve.basis(model.x.values))

    def fit(
        self, weight: np.ndarray, start: np.ndarray, thorough: bool = True, tolerance: float = FINE
    ) -> Step:
        model, size = self.model, self.sieve.size
        if weight.ndim == 2:
            factor = np.kron(np.linalg.cholesky(weight).T, np.eye(size))
        else:
            factor = np.linalg.cholesky(_weighted_gram(self.basis, weight)).T
        sums = self.basis.T @ times(weight, self.outcomes)
        target = linalg.solve_triangular(factor, sums.T.ravel(), trans="T")
        root = (factor.reshape(-1, size) @ self.upper).reshape(factor.shape)
        problem = Problem(self.sieve, root, target, model.free, model.diagonal, model.convex)
        solution = minimum(problem, start, thorough, tolerance)
        fitted = self.basis @ (self.upper @ solution.coefficients.reshape(-1, size).T)
        return Step(self, weight, factor, problem, solution, self.outcomes - fitted)


def times(weight: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return rows @ weight if weight.ndim == 2 else np.einsum("nab,nb->na", weight, rows)


def _orthonormal(basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and R. The quick route, through the Gram matrix, is taken where it is accurate."""
    gram = basis.T @ basis
    size = np.sqrt(gram.diagonal())
    if size.all() and np.linalg.eigvalsh(gram / np.outer(size, size))[0] > 1e-7:
        upper = np.linalg.cholesky(gram).T
        return basis @ np.linalg.inv(upper), upper
    orthonormal, upper = linalg.qr(basis, mode="economic", overwrite_a=True)
    if not size.all() or np.linalg.cond(upper / size) > 1e9:
        raise DataError(
            "The sieve's terms are collinear in these data, as when one skill is close to a "
            "function of another, or has a far outlier. Lower the degree, or transform the skills."
        )
    return orthonormal, upper


def _weighted_gram(basis: np.ndarray, weight: np.ndarray) -> np.ndarray:
    m, p = weight.shape[1], basis.shape[1]
    gram = np.empty((m, p, m, p))
    for j, k in combinations_with_replacement(range(m), 2):
        gram[j, :, k] = gram[k, :, j] = basis.T @ (basis * weight[:, [j], k])
    return gram.reshape(m * p, m * p)
